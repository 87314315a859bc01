"""Ions and neutral densities against time."""

from collections.abc import Sequence

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.dates import date2num
from matplotlib.figure import Figure
from matplotlib.ticker import NullLocator

from ionmill.common.plotting import (
    GREY,
    PALETTE,
    TWO_COLUMNS,
    NothingToDrawError,
    new_figure,
    plain,
)
from ionmill.dfms.aggregate.ions import ion_series
from ionmill.dfms.densities.step import density_table
from ionmill.dfms.flag.by_mass import find_signal, label_of
from ionmill.dfms.model.arrays import Floats, Times
from ionmill.dfms.model.response import listed_ratios
from ionmill.dfms.settings import DfmsSettings

_STRONGEST = 5
_POINTS = {"markersize": 2, "markeredgewidth": 0, "linestyle": "", "rasterized": True}


def ions_to_draw(ions: xr.Dataset, settings: DfmsSettings) -> list[str]:
    """Those of `plot_ions`, or else of `ratios`, or else the strongest."""
    of_ratios = [ion.name for pair in listed_ratios(settings.ratios).values() for ion in pair]
    if wanted := settings.plot_ions or of_ratios:
        return list(dict.fromkeys(wanted))[: len(PALETTE)]
    return ions.mean_rate.to_series().nlargest(_STRONGEST).index.tolist()


def ions_against_time(rates: xr.Dataset, names: Sequence[str]) -> Figure:
    """Any fitted ions, by their formulae or their names in `ions.csv`."""
    signals = {name: find_signal(name, rates.ion.values) for name in names}
    if not any(signals.values()):
        raise NothingToDrawError(f"ions.csv does not list {', '.join(names) or 'any ion'}")
    figure = new_figure(TWO_COLUMNS, 3.6)
    axes = figure.subplots()
    for index, (name, signal) in enumerate(signals.items()):
        if signal is None:
            axes.plot([], [], " ", label=f"{plain(name)}: not found")
            continue
        series = ion_series(rates, signal).query("rate > 0")
        kept, flagged = series.query("qc == 0"), series.query("qc != 0")
        axes.plot(date2num(flagged["time"].to_numpy()), flagged["rate"], "o", c=GREY, **_POINTS)
        columns = (kept[column].to_numpy() for column in ("time", "rate", "random_error"))
        _with_errors(axes, *columns, index, label_of(signal))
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
        columns = (own[column].to_numpy() for column in ("time", "density", "error"))
        _with_errors(axes, *columns, index, plain(str(parent)[:20]))
    _finish(axes, "Density (cm⁻³)")
    return figure


def _with_errors(
    axes: Axes, times: Times, values: Floats, errors: Floats, index: int, label: str
) -> None:
    days, colour = date2num(times), PALETTE[index % len(PALETTE)]
    # One broken line draws far faster than a bar for each point. Its ends keep the axis in bounds.
    ends = values[:, None] + errors[:, None] * np.array([-1, 1, np.nan])
    ends = np.maximum(ends, values[:, None] / 3)
    axes.plot(days.repeat(3), ends.ravel(), color=colour, linewidth=0.3, rasterized=True)
    marker = "os^vD"[index // len(PALETTE) % 5]
    axes.plot(days, values, marker, color=colour, label=label, **_POINTS)


def _finish(axes: Axes, quantity: str) -> None:
    axes.xaxis_date()
    axes.set(xlabel="Time (UTC)", ylabel=quantity, yscale="log")
    axes.yaxis.set_minor_locator(NullLocator())
    axes.legend(
        ncols=7, markerscale=2.5, loc="lower center", bbox_to_anchor=(0.5, 1), handletextpad=0.1
    )
