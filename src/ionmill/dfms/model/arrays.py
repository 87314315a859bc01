"""The kinds of array that the DFMS modules pass to each other."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Singles = NDArray[np.float32]
Indices = NDArray[np.intp]
Mask = NDArray[np.bool_]
Times = NDArray[np.datetime64]


def days(times: Times) -> Floats:
    """Days from a fixed time before the mission."""
    return (times - np.datetime64("2014-01-01")) / np.timedelta64(1, "D")
