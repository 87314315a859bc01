"""Fewer points and ticks: a mission has more than a figure can show, and each takes time."""

import numpy as np
from matplotlib.axis import Axis
from matplotlib.ticker import LogLocator, NullLocator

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


def few_log_ticks(axis: Axis) -> None:
    """No minor ticks; over a short range, further labelled ones. Call it after plotting."""
    low, high = axis.get_view_interval()
    if high / low < 300:
        multiples = (1, 2, 5) if high / low > 5 else (1, 1.5, 2, 3, 5, 7)
        axis.set_major_locator(LogLocator(subs=multiples, numticks=20))
        axis.set_major_formatter("{x:g}")
    axis.set_minor_locator(NullLocator())
