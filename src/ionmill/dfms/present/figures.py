"""Figures 1 to 8 and A1 of Dhooghe et al. 2021."""

from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import ListedColormap, LogNorm, Normalize
from matplotlib.dates import AutoDateLocator, DateFormatter, date2num
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, MaxNLocator

from ionmill.common.plotting import (
    BLACK,
    BLUE,
    GREEN,
    GREY,
    ONE_COLUMN,
    ORANGE,
    PALETTE,
    TWO_COLUMNS,
    VERMILION,
    NothingToDrawError,
    new_figure,
    plain,
)
from ionmill.common.resources import load_resource
from ionmill.common.tables import with_error
from ionmill.dfms.aggregate.bins import moving_average
from ionmill.dfms.aggregate.series import pairs_of
from ionmill.dfms.model.arrays import Floats
from ionmill.dfms.model.detector import ROWS
from ionmill.dfms.model.ions import (
    COMA,
    GAMMA_35,
    GAMMA_37,
    HCL,
    PAPER_SIGNALS,
    signal_label,
)
from ionmill.dfms.model.response import delta_37cl
from ionmill.dfms.present.thinning import few_log_ticks, visible
from ionmill.dfms.read.literature import read_literature

_RATE = "s⁻¹"
# The errors of single pairs must not hide those of the moving averages.
_PALE_VERMILION = "#F0C3A0"


def sum_spectra(example_spectra: xr.Dataset) -> Figure:
    """Figure 1."""
    masses = example_spectra.commanded_mass.values[example_spectra.spectra.values > 0]
    if not len(masses):
        raise NothingToDrawError("there is no usable spectrum at m/z 35 to 38")
    figure = new_figure(ONE_COLUMN, 0.6 + 1.35 * len(masses))
    for axes, mass in zip(figure.subplots(len(masses), squeeze=False)[:, 0], masses, strict=True):
        spectrum = example_spectra.sel(commanded_mass=mass)
        fitted = example_spectra.fitted[example_spectra.ion_mass.values == mass]
        axes.plot(spectrum.mz, spectrum.signal, "o", color=BLUE, markersize=1.8, zorder=3)
        axes.plot(spectrum.mz, fitted.sum("ion", skipna=False), color=VERMILION, linewidth=0.8)
        for ion, colour in zip(fitted, [BLACK, GREEN, ORANGE, *PALETTE[4:]] * 2, strict=False):
            axes.plot(spectrum.mz, ion, ":", color=colour, label=signal_label(ion.ion.item()))
        axes.set_ylabel("Ions per pixel")
        axes.set_title(
            f"m/z {mass:g}: {spectrum.spectra.item()} spectra, {example_spectra.day}", loc="left"
        )
        axes.xaxis.set_major_locator(MaxNLocator(5))
        legend_lines = -(-len(fitted) // 3)
        axes.set_ylim(top=(1.05 + 0.3 * legend_lines) * float(spectrum.signal.max()))
        axes.legend(
            loc="upper right", ncols=3, handlelength=1.2, columnspacing=0.8, borderaxespad=0.1
        )
    axes.set_xlabel("m/z (u/e)")
    return figure


def rates(ion_rates: xr.Dataset) -> Figure:
    """Figure 2, from `ion_series.nc`."""
    names = [name for name in PAPER_SIGNALS if name in ion_rates.ion]
    if not names:
        raise NothingToDrawError("there is no spectrum at m/z 35 to 38 or 76")
    figure = new_figure(TWO_COLUMNS, 5.6)
    *by_row, bottom = figure.subplots(3, sharex=True)
    times, flagged = date2num(ion_rates.time.values), ion_rates.qc.values != 0
    for name, colour, marker in zip(names, PALETTE, "os^vD", strict=False):
        rate, error = (ion_rates[key].sel(ion=name).values for key in ("rate", "rate_random_error"))
        for row, axes in enumerate(by_row):
            kept, removed = (
                (rate[:, row] > 0) & (flagged[:, row] == state) for state in (False, True)
            )
            _points(axes, times[removed], rate[removed, row], GREY, marker)
            _points(axes, times[kept], rate[kept, row], colour, marker, signal_label(name))
        seen = (rate > 2 * error).all(axis=1)
        _points(bottom, times[seen], rate[seen, 1] / rate[seen, 0], colour, marker)
    by_row[0].plot([], [], "o", color=GREY, markersize=1.8, markeredgewidth=0, label="flagged")
    by_row[0].legend(
        ncols=6, markerscale=2.5, loc="lower center", bbox_to_anchor=(0.5, 1), handletextpad=0.1
    )
    labels = [*(f"R, LEDA {row} ({_RATE})" for row in ROWS), "LEDA B / LEDA A"]
    for axes, label in zip([*by_row, bottom], labels, strict=True):
        axes.set(yscale="log", ylabel=label)
        few_log_ticks(axes.yaxis)
        if "leda_break" in ion_rates.attrs:
            axes.axvline(
                date2num(np.datetime64(ion_rates.leda_break)),
                color=BLACK,
                linestyle="--",
                linewidth=0.6,
            )
    bottom.axhline(1, color=BLACK, linewidth=0.6)
    bottom.xaxis_date()
    bottom.set_xlabel("Time (UTC)")
    return figure


def correlation(ratio: str, pairs: xr.Dataset, ratios: xr.Dataset) -> Figure:
    """Figures 3, 4, 5, 7 and A1."""
    table = _positive_pairs(pairs, ratio)
    scaled = table["scale_to_10km"].notna().any()
    scale = table["scale_to_10km"] if scaled else 1.0
    table = table.assign(x=table["denominator"] * scale, y=table["numerator"] * scale)
    averages = ratios.sel(
        ratio=ratio, subset="hcl_dominated" if ratio in (HCL, GAMMA_37) else "all"
    )
    days = date2num(table["time"].to_numpy())
    colours = ScalarMappable(Normalize(days.min() - 1, days.max() + 1), "viridis")
    figure = new_figure(TWO_COLUMNS, 3.3)
    panels = figure.subplots(1, 2, sharex=True, sharey=True)
    numerator, denominator = (
        f"R({signal_label(ion)}){' at 10 km' * bool(scaled)} ({_RATE})" for ion in ratio.split("/")
    )
    x, y = table["x"].to_numpy(), table["y"].to_numpy()
    ends = np.array([np.nanmin(x), np.nanmax(x)])
    for index, (axes, row) in enumerate(zip(panels, ROWS, strict=True)):
        own = np.flatnonzero((table["row_index"] == index) & table["x"].notna())
        own = own[visible(np.log(x[own]), np.log(y[own]))]
        _coloured_points(axes, x[own], y[own], days[own], colours)
        for estimator, line, colour in (("wla", "-", BLACK), ("counts", "--", VERMILION)):
            average = averages.sel(row=row, estimator=estimator)
            text = with_error(float(average.raw), float(average.raw_random_error))
            axes.plot(
                ends,
                float(average.raw) * ends,
                line,
                color=colour,
                linewidth=0.8,
                label=f"{estimator}: {text}",
            )
        axes.set(xscale="log", yscale="log", xlabel=denominator, title=f"LEDA {row}")
        axes.legend(loc="upper left")
    panels[0].set_ylabel(numerator)
    few_log_ticks(panels[0].xaxis)
    few_log_ticks(panels[0].yaxis)
    bar = figure.colorbar(colours, ax=panels, pad=0.02, aspect=30)
    bar.ax.yaxis.set_major_locator(AutoDateLocator(minticks=2, maxticks=8))
    bar.ax.yaxis.set_major_formatter(DateFormatter("%Y-%m" if np.ptp(days) > 200 else "%Y-%m-%d"))
    perihelion = date2num(np.datetime64(load_resource("dfms/references.yaml")["perihelion"]))
    if days.min() < perihelion < days.max():
        bar.ax.axhline(perihelion, color=BLACK, linewidth=1.2)
    return figure


def ratio_against_time(pairs: xr.Dataset, binned: xr.Dataset) -> Figure:
    """Figure 6."""
    table = _positive_pairs(pairs, GAMMA_35)
    days = date2num(table["time"].to_numpy())
    ratio = (table["numerator"] / table["denominator"]).to_numpy()
    top = max(1.0, 1.4 * np.quantile(ratio, 0.95))
    shown = visible(days, np.minimum(ratio, 1.1 * top))
    table, days, ratio = table.iloc[shown], days[shown], ratio[shown]
    figure = new_figure(TWO_COLUMNS, 3.2)
    axes = figure.subplots()
    for column, colour, label in (
        ("total_relative_error", _PALE_VERMILION, "total error"),
        ("poisson_relative_error", GREY, "Poisson error"),
    ):
        # One broken line draws far faster than a bar for each pair.
        ends = ratio[:, None] * (1 + table[column].to_numpy()[:, None] * np.array([-1, 1, np.nan]))
        axes.plot(
            days.repeat(3), ends.ravel(), color=colour, linewidth=0.3, label=label, rasterized=True
        )
    distance = table["distance"].to_numpy()
    if (distance > 0).any():
        colours = ScalarMappable(
            LogNorm(0.9 * np.nanmin(distance), 1.1 * np.nanmax(distance)), "cividis_r"
        )
        _coloured_points(axes, days, ratio, distance, colours)
        bar = figure.colorbar(colours, ax=axes, pad=0.02, label="Distance from the comet (km)")
        bar.set_ticks(LogLocator(subs=(1, 2, 5)))
        bar.ax.yaxis.set_major_formatter("{x:g}")
        bar.minorticks_off()
    unplaced = ~(distance > 0)
    axes.plot(days[unplaced], ratio[unplaced], "o", color=GREY, markersize=2, rasterized=True)
    _moving_averages(axes, binned)
    parents = load_resource("dfms/references.yaml")["parents"]
    known = [parent["cl"] / parent["hcl"] for parent in parents if parent["hcl"]]
    axes.axhspan(min(known), max(known), color=GREY, alpha=0.25, linewidth=0, label="HCl and NH₄Cl")
    axes.xaxis_date()
    axes.set(
        xlabel="Time (UTC)",
        ylabel="R(³⁵Cl⁺) / R(H³⁵Cl⁺)",
        ylim=(0, top),
    )
    axes.legend(ncols=5, loc="lower center", bbox_to_anchor=(0.5, 1), columnspacing=1.2)
    return figure


def _moving_averages(axes: Axes, binned: xr.Dataset) -> None:
    average, width = moving_average(binned).query("ratio == @GAMMA_35"), binned.moving_average_days
    days = date2num(average["time"].to_numpy())
    # The line is broken where no window covers the time between two days.
    gaps = np.flatnonzero(np.diff(days) > width) + 1
    for estimator, colour in (("wla", GREEN), ("counts", VERMILION)):
        value, error = (average[name].to_numpy() for name in (estimator, f"{estimator}_error"))
        x, y, error = (np.insert(each, gaps, np.nan) for each in (days, value, error))
        label = f"{width:g} d {estimator}"
        axes.errorbar(
            x, y, error, fmt="o-", color=colour, ms=1.6, capsize=1.2, label=label, zorder=4
        )


def delta_against_others(ratios: xr.Dataset, literature: Path | None) -> Figure:
    """Figure 8."""
    rows: dict[str, tuple[Floats, Floats]] = {}
    for estimator in ("counts", "wla"):
        coma = ratios.sel(ratio=COMA, subset="all", row="A+B", estimator=estimator)
        if coma.n:
            value, error = delta_37cl(float(coma.value), float(coma.value_error))
            rows[f"This run, {estimator}"] = np.array([value]), np.array([error])
    if not rows:
        raise NothingToDrawError("there are no unflagged pairs of spectra for 37Cl/35Cl")
    ours = len(rows)
    value, error = load_resource("dfms/published.yaml")["delta_37cl"]
    rows["67P, Dhooghe et al. 2021"] = np.array([value]), np.array([error])
    groups = [*rows.items(), *(read_literature(literature).items() if literature else [])]
    figure = new_figure(ONE_COLUMN, min(1.1 + 0.2 * len(groups), 9))
    axes = figure.subplots()
    for position, (_, (values, errors)) in enumerate(groups):
        colour = BLUE if position < ours else BLACK
        axes.errorbar(
            values,
            np.full(len(values), position),
            xerr=errors,
            fmt="s",
            color=colour,
            linewidth=0.8,
            capsize=2,
        )
    axes.axvline(0, color=VERMILION, linewidth=0.8, zorder=0, label="ocean chloride")
    axes.set_yticks(range(len(groups)), [plain(name[:40]) for name, _ in groups])
    axes.set(xlabel="δ³⁷Cl (‰)", ylim=(len(groups) - 0.4, -0.6))
    axes.legend(loc="lower center", bbox_to_anchor=(0.5, 1))
    return figure


def _points(axes: Axes, x: Floats, y: Floats, colour: str, marker: str, label: str = "") -> None:
    """For a logarithmic y axis."""
    shown = visible(x, np.log(y))
    axes.plot(x[shown], y[shown], marker, color=colour, label=label, ms=1.8, mew=0, rasterized=True)


def _positive_pairs(pairs: xr.Dataset, ratio: str) -> pd.DataFrame:
    table = pairs_of(pairs, ratio).query("numerator > 0 and denominator > 0")
    if table.empty:
        raise NothingToDrawError(f"there are no unflagged pairs of spectra for {ratio}")
    return table


def _coloured_points(
    axes: Axes, x: Floats, y: Floats, values: Floats, colours: ScalarMappable
) -> None:
    """Points of one colour draw far faster than a scatter plot, so the colours are few."""
    palette = ListedColormap(colours.cmap(np.linspace(0, 1, 32)))
    level = np.floor(np.ma.filled(colours.norm(np.ma.masked_invalid(values)), np.nan) * palette.N)
    for index in range(palette.N):
        if (chosen := level == index).any():
            axes.plot(
                x[chosen],
                y[chosen],
                "o",
                color=palette(index),
                markersize=2.4,
                markeredgewidth=0,
                rasterized=True,
            )
