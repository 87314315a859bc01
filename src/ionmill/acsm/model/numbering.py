"""Runs that have no clock. Every product needs a time, so run n gets second n of 1970."""

import numpy as np
from numpy.typing import NDArray

Times = NDArray[np.datetime64]
_ORIGIN, _SECOND = np.datetime64("1970-01-01", "us"), np.timedelta64(1, "s")
NO_CLOCK = (
    "the runs have no times, and are numbered. Tables that need a time show run n at second n of "
    "1970, and their hours and days mean nothing"
)


def as_times(numbers: NDArray) -> Times:
    return _ORIGIN + numbers.astype(int) * _SECOND


def is_numbered(time: Times) -> bool:
    """No ACSM ran in 1970."""
    return bool(len(time) and (time < np.datetime64("1971")).all())


def as_numbers(time: Times) -> NDArray[np.int32]:
    return ((time - _ORIGIN) // _SECOND).astype(np.int32)
