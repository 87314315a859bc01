"""Ions and neutral densities against time."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.dates import date2num
from matplotlib.figure import Figure

from ionmill.common.plotting import (
    GREY,
    PALETTE,
    TWO_COLUMNS,
    NothingToDrawError,
    new_figure,
    plain,
)
from ionmill.dfms.densities.step import density_table
from ionmill.dfms.flag.by_mass import find_signal, label_of
from ionmill.dfms.model.arrays import Floats
from ionmill.dfms.present.thinning import few_log_ticks, visible

_POINTS: dict[str, Any] = {
    "markersize": 2,
    "markeredgewidth": 0,
    "linestyle": "",
    "rasterized": True,
}


def ions_against_time(series: xr.Dataset, names: Sequence[str]) -> Figure:
    """Ions of `ion_series.nc`, by their formulae or their names in `ions.csv`."""
    signals = {name: find_signal(name, series.ion.values) for name in names}
    if not any(signals.values()):
        raise NothingToDrawError(f"ions.csv does not list {', '.join(names) or 'any ion'}")
    days, flagged = date2num(series.time.values).repeat(2), series.qc.values.ravel() != 0
    series = series[["rate", "rate_random_error"]].load()
    figure = new_figure(TWO_COLUMNS, 3.6)
    axes = figure.subplots()
    for index, (name, signal) in enumerate(signals.items()):
        if signal is None:
            axes.plot([], [], " ", label=f"{plain(name)}: not found")
            continue
        rate, error = (values.values.ravel() for values in series.sel(ion=signal).values())
        grey, kept = ((rate > 0) & (flagged == state) for state in (True, False))
        grey = np.flatnonzero(grey)[visible(days[grey], np.log(rate[grey]))]
        axes.plot(days[grey], rate[grey], "o", color=GREY, **_POINTS)
        _with_errors(axes, days[kept], rate[kept], error[kept], index, label_of(signal))
    axes.plot([], [], "o", color=GREY, label="flagged", **_POINTS)
    _finish(axes, "Ions per second")
    return figure


def densities_against_time(densities: xr.Dataset) -> Figure:
    table = density_table(densities).query("density > 0")
    if table.empty:
        raise NothingToDrawError("the measured ions determine no parent of dfms.sensitivities")
    figure = new_figure(TWO_COLUMNS, 3.6)
    axes = figure.subplots()
    for index, (parent, own) in enumerate(table.groupby("parent", sort=False)):
        days, density, error = (own[column].to_numpy() for column in ("time", "density", "error"))
        _with_errors(axes, date2num(days), density, error, index, plain(str(parent)[:20]))
    _finish(axes, "Density (cm⁻³)")
    return figure


def _with_errors(
    axes: Axes, days: Floats, values: Floats, errors: Floats, index: int, label: str
) -> None:
    shown, colour = visible(days, np.log(values)), PALETTE[index % len(PALETTE)]
    days, values, errors = days[shown], values[shown], errors[shown]
    # One broken line draws far faster than a bar for each point. Its ends keep the axis in bounds.
    ends = values[:, None] + errors[:, None] * np.array([-1, 1, np.nan])
    ends = np.maximum(ends, values[:, None] / 3)
    axes.plot(days.repeat(3), ends.ravel(), color=colour, linewidth=0.3, rasterized=True)
    marker = "os^vD"[index // len(PALETTE) % 5]
    axes.plot(days, values, marker, color=colour, label=label, **_POINTS)


def _finish(axes: Axes, quantity: str) -> None:
    axes.xaxis_date()
    axes.set(xlabel="Time (UTC)", ylabel=quantity, yscale="log")
    few_log_ticks(axes.yaxis)
    axes.legend(
        ncols=7, markerscale=2.5, loc="lower center", bbox_to_anchor=(0.5, 1), handletextpad=0.1
    )
