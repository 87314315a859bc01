"""Find saturated peaks.

Past about 4.7e6 counts/s the detector's reading falls as the true rate rises, down to zero, so
a low reading proves nothing. Saturation shows in a peak's height, its shape or the weaker ions
of its gas.
"""

import numpy as np
from numpy.typing import NDArray

from ionmill.sam.model.names import Floats

# A true peak's top never sags this far below both of its flanks.
HOLLOW_DEPTH = 0.25
# Just past the fold the top sags less, and the steps of 0.1 may miss the rim, where the rate
# reaches the limit. So a shallower sag counts between flanks that are above half the limit.
SHALLOW_DEPTH = 0.05
# Below these rates a flank may be noise, or the tail of a neighbour.
BRIGHT_FLANK, VISIBLE_FLANK = 5e4, 1e4
# Parent, a weaker ion of the same molecule, and a safe lower bound on their ratio.
RELATIVES = ((44, 22, 100.0), (44, 45, 50.0), (40, 20, 4.0), (18, 17, 2.0))
# OH+ is at least this share of H2O+.
LEAST_OH_SHARE = 0.2


def saturated_peaks(windows: Floats, limit: float, integration_time: float) -> NDArray[np.bool_]:
    """Scan by m/z from 1, given the nine readings around each m/z (NaN where none was made)."""
    centre = windows[..., 4]
    saturated = np.fmax.reduce(windows, axis=-1) >= limit
    saturated |= _hollow(windows, limit, integration_time)
    for parent, weaker, ratio in RELATIVES:
        own, other = centre[:, parent - 1], centre[:, weaker - 1]
        is_implied = (other * ratio >= limit) | ((other > VISIBLE_FLANK) & (own < 0.01 * other))
        is_implied |= saturated[:, weaker - 1]
        saturated[:, parent - 1] |= is_implied & ~np.isnan(own)
    # Under a saturated m/z 18, water's fragment cannot truly be faint.
    saturated[:, 17 - 1] |= saturated[:, 18 - 1] & (centre[:, 17 - 1] < LEAST_OH_SHARE * limit)
    return saturated


def _hollow(windows: Floats, limit: float, integration_time: float) -> NDArray[np.bool_]:
    """The top lies well below both flanks, or reads zero between two visible ones."""
    finite = np.where(np.isinf(windows), np.nan, windows)
    top = finite[..., 3:6]
    flank = np.minimum(np.fmax.reduce(finite[..., :3], -1), np.fmax.reduce(finite[..., 6:], -1))
    sag = flank - top.mean(-1)
    depth = np.where(flank > limit / 2, SHALLOW_DEPTH, HOLLOW_DEPTH)
    is_deep = sag > np.maximum(depth * flank, 6 * np.sqrt(flank / integration_time))
    return ((flank > BRIGHT_FLANK) & is_deep) | ((flank > VISIBLE_FLANK) & (top.min(-1) == 0))
