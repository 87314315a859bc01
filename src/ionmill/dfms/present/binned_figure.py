"""The ratios in bins of time, of distance and of heliocentric distance."""

from collections.abc import Mapping
from datetime import datetime

import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter, date2num
from matplotlib.figure import Figure

from ionmill.common.plotting import (
    BLUE,
    GREEN,
    GREY,
    ORANGE,
    TWO_COLUMNS,
    NothingToDrawError,
    new_figure,
    plain,
)
from ionmill.dfms.aggregate.bins import AXES, binned_table
from ionmill.dfms.flag.by_mass import label_of
from ionmill.dfms.model.ions import CL, GAMMA_35, PAPER_RATIOS
from ionmill.dfms.present.thinning import few_log_ticks

_MOST_RATIOS = 5
_LABELS = ("Time (UTC)", "Distance from the comet (km)", "Distance from the Sun (au)")

Periods = Mapping[str, tuple[datetime, datetime]]


def ratios_to_draw(ratios: xr.Dataset) -> list[str]:
    names = [CL, GAMMA_35, *(str(name) for name in ratios.ratio.values if name not in PAPER_RATIOS)]
    return [name for name in names if ratios.n.sel(ratio=name).any()][:_MOST_RATIOS]


def ratios_in_bins(binned: xr.Dataset, ratios: xr.Dataset, periods: Periods) -> Figure:
    names, table = ratios_to_draw(ratios), binned_table(binned).dropna(subset="counts")
    if not table["ratio"].isin(names).any():
        raise NothingToDrawError("no bin has a ratio whose denominator is detected")
    table["time"] = date2num(table["time"].to_numpy())
    figure = new_figure(TWO_COLUMNS, 0.9 + 1.5 * len(names))
    panels = figure.subplots(
        len(names), 3, sharex="col", sharey="row", squeeze=False, width_ratios=(1.7, 1, 1)
    )
    for name, row in zip(names, panels, strict=True):
        averages = ratios.sel(ratio=name, row="A+B", estimator="counts")
        for axes, (by, column) in zip(row, AXES.items(), strict=True):
            axes.axhline(float(averages.raw.sel(subset="all")), color=GREY, linewidth=0.8)
            _bins(axes, table[(table["ratio"] == name) & (table["by"] == by)], column)
        _periods(row[0], averages, periods)
        row[0].set_ylabel(f"{label_of(name)}, areas")

    in_time, in_distance, _ = panels[-1]
    in_time.xaxis.set_major_locator(locator := AutoDateLocator(minticks=3, maxticks=7))
    in_time.xaxis.set_major_formatter(ConciseDateFormatter(locator))
    if (table["by"] == "distance").any():
        in_distance.set_xscale("log")
        few_log_ticks(in_distance.xaxis)
    for axes, label in zip(panels[-1], _LABELS, strict=True):
        axes.set_xlabel(label)
    panels[0, 0].legend(ncols=2, loc="lower center", bbox_to_anchor=(0.5, 1))
    return figure


def _bins(axes: Axes, bins: pd.DataFrame, column: str) -> None:
    for estimator, colour, marker in (("wla", GREEN, "^"), ("counts", BLUE, "o")):
        points = bins[column], bins[estimator], bins[f"{estimator}_error"]
        axes.errorbar(*points, fmt=marker, color=colour, ms=2.5, elinewidth=0.7, label=estimator)


def _periods(axes: Axes, averages: xr.Dataset, periods: Periods) -> None:
    """Each as a box of ±1σ, as far as it lies within the data."""
    first, last = axes.get_xlim()
    for name, edges in periods.items():
        own = averages.sel(subset=name)
        if own.n:
            start, end = date2num(list(edges)).clip(first, last)
            value, error = float(own.raw), float(own.raw_random_error)
            axes.fill_between([start, end], value - error, value + error, color=ORANGE, alpha=0.35)
            top = axes.get_xaxis_transform()
            axes.text((start + end) / 2, 0.02, plain(name), transform=top, ha="center", size=6)
    axes.set_xlim(first, last)
