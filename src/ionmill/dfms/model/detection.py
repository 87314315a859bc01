"""Where a peak is sought, when it counts as detected, and when two can be told apart."""

import numpy as np

from ionmill.dfms.model.arrays import Floats, Indices
from ionmill.dfms.model.instrument import Mass, Peak
from ionmill.dfms.model.ions import BLEND_PIXELS
from ionmill.dfms.model.peak_rows import BELOW_P0, WINDOW

#: The pixels from p0 at which peaks are sought: the window, less two peak widths at either end.
PLACES = np.arange(8 - BELOW_P0, WINDOW - BELOW_P0 - 8)
#: The factors on the nominal dispersion that heavy masses may have (assumed).
DISPERSIONS = np.arange(0.55, 1.105, 0.01)
#: From this significance on, in σ, a peak is there, and can tell its own position.
DETECTED = 3.0
#: The significance from which a peak is an ion, in σ. Noise gives one in a hundred surveys.
CLEAR_ION = 4.5
#: Within so many pixels, about three widths, a peak that is not fitted adds to its neighbour.
NEIGHBOURING = 11.0
#: Peaks share their cores within so many pixels.
OVERLAPPING = 4.5
#: A found peak is inseparable from a listed one that holds it at the least distance allowed.
INSEPARABLE = BLEND_PIXELS + 0.5
#: A peak that was rejected so often is not tried again, so that the search ends.
REJECTIONS = 2


def nearest(places: Floats | Indices, others: Floats | Indices) -> Floats:
    """The distance from each place to the nearest of the others."""
    return np.abs(places[:, None] - others).min(axis=1, initial=np.inf)


def inseparable(mass: Mass) -> list[tuple[Peak, Peak]]:
    """The pairs of a listed and a found peak that are too close to be told apart."""
    is_close = np.abs(mass.offsets[:, None] - mass.offsets) < INSEPARABLE
    pairs = np.argwhere(is_close & np.outer(~mass.is_found, mass.is_found))
    return [(mass.peaks[listed], mass.peaks[found]) for listed, found in pairs]
