"""What users look at first: composition, daily cycles and the organics."""

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from ionmill.acsm import aggregate
from ionmill.acsm.flag.validity import is_valid, valid_runs
from ionmill.acsm.model.species import SPECIES, TRACERS
from ionmill.acsm.present.figures import MASS, SPECIES_STYLE, label_time, legend_above, letter
from ionmill.common.plotting import (
    GREEN,
    GREY,
    PURPLE,
    TWO_COLUMNS,
    NothingToDrawError,
    new_figure,
    plain,
)

_STYLE = SPECIES_STYLE | {"Chl": ("Chl", PURPLE)}
_PERIODS = {"10min": "10 min", "1h": "1 h", "3h": "3 h", "6h": "6 h", "1D": "1 day", "7D": "7 day"}
_MOST_BARS, _MASS_CLASSES = 150, 10
# An f value of organics closer to their noise says little.
_LEAST_SIGMAS = 3
_MOST_POINTS = 5000
_ROUND = (1, 2, 5, 10)


def _masses(species: xr.Dataset) -> pd.DataFrame:
    """The valid runs that have all of the species which most runs have."""
    table = valid_runs(species)[list(SPECIES)].to_dataframe()
    table = table.loc[:, table.notna().mean() > 0.5].dropna()
    if not {"Org", "NO3", "SO4"} <= set(table) or table.empty:
        raise NothingToDrawError("most valid runs lack organics, nitrate or sulfate")
    return table


def _stack_shares(axes: Axes, edges: np.ndarray, means: pd.DataFrame) -> None:
    positive = means.clip(lower=0)
    shares = 100 * positive.div(positive.sum(axis=1), axis=0)
    base = np.zeros(len(means) + 1)
    for name in means:
        label, colour = _STYLE[str(name)]
        top = base + np.append(shares[name].fillna(0), 0)
        axes.fill_between(edges, base, top, step="post", color=colour, lw=0, label=label)
        base = top
    axes.set(xlim=edges[[0, -1]], ylim=(0, 100))


def composition(species: xr.Dataset) -> Figure:
    """Mass shares against time, and against total mass."""
    table = _masses(species)
    figure = new_figure(TWO_COLUMNS, 2.7)
    in_time, by_mass = figure.subplots(1, 2, width_ratios=[1.7, 1], sharey=True)

    time = table.index.to_series()
    finest = max((time.iloc[-1] - time.iloc[0]) / _MOST_BARS, time.diff().median())
    period = next((each for each in _PERIODS if pd.Timedelta(each) >= finest), "7D")
    step = pd.Timedelta(period if len(table) > 1 else "10min")
    means = table.resample(step, closed="right", label="left").mean()
    edges = means.index.append(means.index[-1:] + step).to_numpy()
    _stack_shares(in_time, edges, means)
    label_time(in_time, time.to_numpy(), f"; {_PERIODS[period]} means" if len(table) > 1 else "")
    in_time.set_ylabel("Share of the mass (%)")
    legend_above(in_time, len(_STYLE))

    total = table.sum(axis=1)
    classes = np.ceil(total.rank(method="first", pct=True) * min(_MASS_CLASSES, len(table)) - 1e-9)
    edges = np.arange(classes.nunique() + 1)
    _stack_shares(by_mass, edges, table.groupby(classes).mean())
    medians = [f"{float(f'{median:.2g}'):g}" for median in total.groupby(classes).median()]
    every = -(-max(map(len, medians)) // 3)
    by_mass.set_xticks(edges[:-1:every] + 0.5, medians[::every])
    by_mass.set_xlabel(f"Median total of each class ({MASS})")
    letter([in_time, by_mass])
    return figure


def daily_cycles(species: xr.Dataset) -> Figure:
    cycles = aggregate.daily_cycles(species)
    names = [name for name in SPECIES if (cycles["species"] == name).sum() > 1]
    if not names:
        raise NothingToDrawError("the valid runs lie in fewer than two hours of the day")
    figure = new_figure(TWO_COLUMNS, 2.0)
    panels = figure.subplots(1, len(names), squeeze=False)[0]
    for axes, name in zip(panels, names, strict=True):
        label, colour = _STYLE[name]
        cycle = cycles[cycles["species"] == name].set_index("hour").reindex(range(24))
        hours = cycle.index + 0.5
        axes.plot(hours, cycle["p50"], ".-", color=colour, ms=2, label="Median")
        axes.plot(hours, cycle["mean"], ":", color=colour, label="Mean")
        quartiles = cycle["p25"], cycle["p75"]
        axes.fill_between(hours, *quartiles, color=colour, alpha=0.25, lw=0, label="Quartiles")
        axes.set(title=label, xlim=(0, 24), xticks=(0, 12, 24))
        axes.set_ylim(bottom=min(axes.get_ylim()[0], 0))
        axes.yaxis.set_major_locator(MaxNLocator(4, steps=_ROUND))
    panels[0].set_ylabel(f"Mass ({MASS})")
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside right center")
    figure.supxlabel(plain(f"Hour of the day ({cycles['zone'].iloc[0]})"), fontsize=8)
    return figure


def organics(species: xr.Dataset, matrix: xr.Dataset) -> Figure:
    """f44 against f43 and f60, and the mean spectrum."""
    shares = _tracers(species)
    pairs = [name for name in ("f43", "f60") if shares[["f44", name]].notna().all(axis=1).any()]
    rows: list = [pairs] if pairs else []
    if "mean" in matrix:
        rows.append(["spectrum"] * max(len(pairs), 1))
    if not rows:
        raise NothingToDrawError("no valid run has an organic spectrum, or f44 above the noise")
    figure = new_figure(TWO_COLUMNS, 2.2 * len(rows))
    axes = figure.subplot_mosaic(rows)
    # Drawn in order of time, the last runs would hide the others.
    shares, start = shares.sample(frac=1, random_state=0), shares.index.min()
    for name in pairs:
        size = 4 if len(shares) > 500 else 14
        days = (shares.index - start) / pd.Timedelta(days=1)
        points = axes[name].scatter(shares[name], shares["f44"], size, days, lw=0, rasterized=True)
        axes[name].set(xlabel=name, ylabel="f44")
        axes[name].xaxis.set_major_locator(MaxNLocator(6, steps=_ROUND))
    if pairs and len(shares) > 1:
        label = f"Days since {start:%Y-%m-%d}"
        figure.colorbar(points, ax=axes[pairs[-1]], label=label, pad=0.02)
    if "mean" in matrix:
        _spectrum(axes["spectrum"], matrix)
    letter(list(axes.values()))
    return figure


def _tracers(species: xr.Dataset) -> pd.DataFrame:
    noise = species.get("Org_random_error", 0)
    shown = ~(species["Org"] < _LEAST_SIGMAS * noise) & is_valid(species, "Org")
    columns = {name: species[name].values for name in TRACERS if name in species}
    table = pd.DataFrame(columns, species["time"].values, list(TRACERS), float)[shown.values]
    table = table.dropna(subset="f44")
    return table.iloc[:: len(table) // _MOST_POINTS + 1]


def _spectrum(axes: Axes, matrix: xr.Dataset) -> None:
    mz, mean, is_copy = (matrix[name].values for name in ("mz", "mean", "copy_of_44"))
    is_copy = is_copy & (mz != 44)
    width = min(200 / max(np.ptp(mz), 1), 3)
    axes.vlines(mz[~is_copy], 0, mean[~is_copy], GREEN, lw=width)
    if is_copy.any():
        axes.vlines(mz[is_copy], 0, mean[is_copy], GREY, lw=width, label="Copied from m/z 44")
        legend_above(axes, 1)
    beside = np.pad(mean, 1)
    crests = np.flatnonzero((mean >= beside[:-2]) & (mean >= beside[2:]))
    for peak in crests[np.argsort(mean[crests])[-6:]]:
        axes.text(mz[peak], mean[peak], str(mz[peak]), ha="center", va="bottom", fontsize=6)
    axes.margins(y=0.12)
    axes.set_ylim(bottom=min(mean.min(), 0))
    axes.set(xlabel="m/z", ylabel=f"Mean organics ({MASS})")
