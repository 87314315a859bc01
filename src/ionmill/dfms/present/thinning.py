"""A whole mission has far more points than a figure can show apart."""

import numpy as np

from ionmill.dfms.model.arrays import Floats, Indices

# Cells of about half a marker in the widest panel.
_COLUMNS, _LINES = 400, 200


def visible(x: Floats, y: Floats) -> Indices:
    """The last point in each cell of a grid over all points. The others would lie under it."""
    if not len(x):
        return np.arange(0)
    column, line = (
        ((values - values.min()) / (np.ptp(values) or 1) * (cells - 1)).astype(np.intp)
        for values, cells in ((x, _COLUMNS), (y, _LINES))
    )
    on_top = np.full((_COLUMNS, _LINES), -1)
    on_top[column, line] = np.arange(len(x))
    return np.sort(on_top[on_top >= 0])
