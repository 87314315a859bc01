"""Which scans of each experiment were taken as background and as sample."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from ionmill.common.plotting import (
    BLACK,
    BLUE,
    GREEN,
    GREY,
    ORANGE,
    TWO_COLUMNS,
    VERMILION,
    NothingToDrawError,
    new_figure,
)
from ionmill.sam.measure.intervals import Role
from ionmill.sam.measure.scans import ScanKind
from ionmill.sam.present.tables import interval_table

_MASSES = {40: (VERMILION, "s"), 22: (BLUE, "o"), 14: (GREEN, "^")}
_SHADES = {"Background": GREY, "Sample region": ORANGE}
#: Readings of zero are drawn here, below one count.
_FLOOR = 20


def intervals(scans: xr.Dataset) -> Figure:
    """One panel for each experiment, with or without a result."""
    if "scan" not in scans.dims:
        raise NothingToDrawError("the archive holds no level 1 table of an atmospheric experiment")
    numbers = np.unique(scans.experiment)
    columns = min(len(numbers), 2 if len(numbers) <= 4 else 3)
    rows = -(-len(numbers) // columns)
    figure = new_figure(TWO_COLUMNS, 0.9 + 1.6 * rows)
    panels = list(figure.subplots(rows, columns, squeeze=False).flat)
    for number, axes in zip(numbers, panels, strict=False):
        own = scans.isel(scan=scans.experiment.values == number)
        draw_intervals(axes, own)
        axes.set_title(f"Experiment {number}, sol {int(own.sol[0])}", loc="left")
    for axes in panels[len(numbers) :]:
        axes.remove()
    for axes in panels[len(numbers) - columns : len(numbers)]:
        axes.set_xlabel("Time from the first reading (s)")
    figure.supylabel("Rate (counts s$^{-1}$)", fontsize=8)
    add_key(figure)
    return figure


def draw_intervals(axes: Axes, scans: xr.Dataset) -> None:
    """One experiment's flagged scans."""
    for row in interval_table(scans).itertuples():
        is_background = row.interval == "background"
        shade = _SHADES["Background" if is_background else "Sample region"]
        axes.axvspan(row.start, row.end, color=shade, alpha=0.25, linewidth=0)
        if not is_background:
            place = ((row.start + row.end) / 2, 0.9, row.interval.split()[1])
            axes.text(*place, transform=axes.get_xaxis_transform(), ha="center", fontsize=7)
    whole = scans.isel(scan=scans.kind.values != ScanKind.PARTIAL)
    is_flagged = (whole.qc.values != 0) & (whole.role.values != Role.UNUSED)
    for mass, (colour, marker) in _MASSES.items():
        time = whole.peak_time.sel(mass=mass).values
        rate = np.maximum(whole.centre_rate.sel(mass=mass).values, _FLOOR)
        axes.plot(time[~is_flagged], rate[~is_flagged], marker, color=colour, markersize=1.6)
        axes.plot(time[is_flagged], rate[is_flagged], "x", color=colour, markersize=2.5, mew=0.5)
    axes.set(yscale="log", ylim=(_FLOOR / 2, 5e7))


def add_key(figure: Figure) -> None:
    handles = [
        *(
            Line2D([], [], color=colour, marker=marker, linestyle="", label=f"$m/z$ {mass}")
            for mass, (colour, marker) in _MASSES.items()
        ),
        Line2D([], [], color=BLACK, marker="x", linestyle="", mew=0.5, label="Flagged scan"),
        *(Patch(color=c, alpha=0.25, linewidth=0, label=name) for name, c in _SHADES.items()),
    ]
    figure.legend(handles=handles, loc="outside lower center", ncols=6, handlelength=1.2)
