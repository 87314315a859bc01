"""Ion traces: chosen m/z against time, and which scans were taken as background and as sample."""

from itertools import cycle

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
    PURPLE,
    SKY,
    TWO_COLUMNS,
    VERMILION,
    NothingToDrawError,
    new_figure,
)
from ionmill.sam.measure.scans import ScanKind
from ionmill.sam.present.evidence_tables import trace_table
from ionmill.sam.present.tables import interval_table

_MARKERS = "os^D"
_COLOURS = (GREEN, BLUE, VERMILION, PURPLE, SKY, BLACK, ORANGE)
_SHADES = {"Background": GREY, "Sample region": ORANGE}
#: The length of the mark at the start of each kind of scan, as a share of the panel.
_TICKS = {ScanKind.UNIT: 0.03, ScanKind.FRACTIONAL: 0.07, ScanKind.PARTIAL: 0.015}
#: Readings of zero are drawn here, below one count.
_FLOOR = 20


def intervals(scans: xr.Dataset) -> Figure:
    """One panel for each experiment, with or without a result."""
    if "scan" not in scans.dims:
        raise NothingToDrawError("the archive holds no level 1 table of an atmospheric experiment")
    numbers = np.unique(scans.experiment)
    columns = min(len(numbers), 2 if len(numbers) <= 4 else 3)
    rows = -(-len(numbers) // columns)
    figure = new_figure(TWO_COLUMNS, 1.0 + 1.7 * rows)
    panels = list(figure.subplots(rows, columns, squeeze=False).flat)
    for number, axes in zip(numbers, panels, strict=False):
        own = scans.isel(scan=scans.experiment.values == number)
        draw_intervals(axes, own)
        axes.set_title(f"Experiment {number}, sol {int(own.sol[0])}", loc="left")
    for axes in panels[len(numbers) :]:
        axes.remove()
    for axes in panels[len(numbers) - columns : len(numbers)]:
        axes.set_xlabel("Time from the first reading (s)")
    figure.supylabel("Rate (counts s⁻¹)", fontsize=8)
    add_key(figure, scans)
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
    traces = trace_table(scans)
    for mz, (colour, marker) in _styles(scans).items():
        own = traces[traces.mz == mz]
        rate = own.rate.fillna(_FLOOR).clip(lower=_FLOOR)
        is_saturated, is_averaged = own.saturated == 1, own.averaged == 1
        for chosen, symbol, size, face in (
            (is_averaged, marker, 1.8, colour),
            (~is_averaged & ~is_saturated, "x", 2.2, colour),
            (is_saturated, "v", 3.5, "none"),
        ):
            if chosen.any():
                axes.plot(
                    own.time[chosen], rate[chosen], symbol, c=colour, ms=size, mfc=face, mew=0.5
                )
    for kind, length in _TICKS.items():
        starts = scans.start.values[scans.kind.values == kind]
        axes.vlines(starts, 0, length, BLACK, linewidth=0.3, transform=axes.get_xaxis_transform())
    axes.axhline(float(scans.saturation_rate[0]), color=BLACK, linestyle=":", linewidth=0.6)
    axes.set(yscale="log", ylim=(_FLOOR / 8, 2e8))


def _styles(scans: xr.Dataset) -> dict[float, tuple[str, str]]:
    return dict(zip(scans.trace.values, zip(cycle(_COLOURS), cycle(_MARKERS)), strict=False))


def add_key(figure: Figure, scans: xr.Dataset) -> None:
    def symbol(label: str, marker: str, colour: str = BLACK, face: str | None = None) -> Line2D:
        return Line2D([], [], color=colour, marker=marker, mfc=face, ls="", mew=0.5, label=label)

    handles = [
        *(symbol(f"m/z {mz:g}", marker, colour) for mz, (colour, marker) in _styles(scans).items()),
        symbol("Not averaged", "x"),
        symbol("Saturated", "v", face="none"),
        Line2D([], [], color=BLACK, linestyle=":", linewidth=0.6, label="Saturation rate"),
        symbol("Scan (long: fractional)", "|"),
        *(Patch(color=c, alpha=0.25, linewidth=0, label=name) for name, c in _SHADES.items()),
    ]
    figure.legend(handles=handles, loc="outside lower center", ncols=5, handlelength=1.2)
