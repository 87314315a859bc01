"""The bits of `qc`."""

from enum import IntFlag

import numpy as np
from numpy.typing import NDArray

from ionmill.dfms.model.arrays import Mask


class Quality(IntFlag):
    OFF_POINTING = 1
    GEOMETRY_MISSING = 2
    ILLUMINATION_CHANGE = 4
    LEDA_RATIO_RANGE = 8
    LEDA_IONS_DIFFER = 16
    LEDA_BREAK = 32
    DUST_LISTED = 64
    DUST_DETECTED = 128
    OFFSET_STEP = 256
    LABEL_QUALITY = 512
    FAILED_FIT = 1024
    EXCLUDED_PERIOD = 2048
    OUTSIDE_WINDOW = 4096
    NO_GAIN = 8192
    PEAKS_UNIDENTIFIED = 16384
    SATURATED = 32768
    BACKGROUND_PERIOD = 65536


#: A spectrum with these flags alone is sound, but does not show the comet.
NOT_OF_THE_COMET = (
    Quality.OFF_POINTING
    | Quality.GEOMETRY_MISSING
    | Quality.OUTSIDE_WINDOW
    | Quality.BACKGROUND_PERIOD
)


def shows_background(qc: NDArray[np.integer]) -> Mask:
    """Whether a spectrum is a sound one of the period `dfms.background`."""
    return (qc & Quality.BACKGROUND_PERIOD != 0) & (qc | NOT_OF_THE_COMET == NOT_OF_THE_COMET)
