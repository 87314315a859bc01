"""The figures of a campaign: Figures 1 and 5 of Tobler et al. 2020, and the diagnosis."""

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.dates import date2num
from matplotlib.figure import Figure

from ionmill.acsm.check.diagnose import diagnosed_runs, ion_balance, usable_runs
from ionmill.acsm.model.species import COLUMNS
from ionmill.acsm.read.times.decode import usual_step
from ionmill.common.plotting import (
    BLACK,
    BLUE,
    GREEN,
    GREY,
    ORANGE,
    PURPLE,
    TWO_COLUMNS,
    VERMILION,
    NothingToDrawError,
    new_figure,
)
from ionmill.common.resources import load_resource

MASS = "µg m⁻³"
#: The field's customary colours, from the colour-blind palette.
SPECIES_STYLE = {
    "Org": ("Org", GREEN),
    "NO3": ("NO₃", BLUE),
    "SO4": ("SO₄", VERMILION),
    "NH4": ("NH₄", ORANGE),
}
ION_COLOURS = {35: BLUE, 36: GREEN}
_DEFAULT_COLOUR = "0.3"
# More points than this cannot be told apart in print.
_MOST_POINTS = 6000


def letter(axes: list[Axes]) -> None:
    for name, panel in zip("abcdefghijkl", axes, strict=False):
        panel.set_title(f"({name})", loc="left", fontweight="bold", pad=3)


def _series(species: xr.Dataset) -> tuple[pd.DataFrame, str]:
    """The runs to draw, with an empty row in each gap, and a remark for the time axis."""
    shown, label = usable_runs(species), ""
    if not shown.sizes["time"]:
        shown, label = species, "; every run is flagged as invalid"
    names = [name for name in (*COLUMNS, "mz35", "mz36") if name in species]
    table = runs = shown[names].to_dataframe()
    averaged = ""
    for hours in (1, 3, 6, 24):
        if len(table) > _MOST_POINTS:
            table = runs.groupby(runs.index.ceil(f"{hours}h")).mean()
            averaged = f"; {hours} h means"
    time = table.index.to_numpy()
    if len(time) > 1:
        steps = pd.Series(np.diff(time) / np.timedelta64(1, "s"))
        # Files of one campaign may differ in the length of their runs.
        usual = steps.rolling(9, center=True, min_periods=1).median()
        gaps = time[:-1][steps > 3 * usual] + np.timedelta64(1, "ms")
        table = table.reindex(np.sort(np.concatenate([time, gaps])))
    return table, averaged + label


def _line(axes: Axes, values: pd.Series, colour: str, label: str | None = None) -> None:
    few = len(values) < 300
    axes.plot(values, color=colour, label=label, lw=0.7 if few else 0.5, marker="." if few else "")


def _zero(axes: Axes) -> None:
    axes.axhline(0, color=BLACK, lw=0.5, zorder=1)


def legend_above(axes: Axes, columns: int) -> None:
    legend = axes.legend(ncols=columns, loc="lower right", bbox_to_anchor=(1, 1), borderaxespad=0)
    for line in legend.get_lines():
        line.set_linewidth(1.5)


def label_time(axes: Axes, time: np.ndarray, remark: str = "") -> None:
    """Matplotlib would name only the last tick's date, which may lie past the data."""
    days = dict.fromkeys(np.datetime_as_string(time[[0, -1]], "D"))
    axes.set_xlabel(f"Time (UTC), {' to '.join(days)}{remark}")
    axes.xaxis.get_offset_text().set_visible(False)


def _fit_time_axis(axes: Axes, table: pd.DataFrame, remark: str) -> None:
    time = table.index.to_numpy()
    label_time(axes, time, remark)
    margin = usual_step(time) or np.timedelta64(30, "m")
    axes.set(xlim=(time[0] - margin, time[-1] + margin))


def time_series(species: xr.Dataset) -> Figure:
    """Figure 1."""
    table, label = _series(species)
    has_spectra = "mz35" in table
    figure = new_figure(TWO_COLUMNS, 5.6 if has_spectra else 3.5)
    ratios = [1.5, 1, 1, 1] if has_spectra else [1.5, 1]
    axes = figure.subplots(len(ratios), sharex=True, height_ratios=ratios)
    above, below = np.zeros(len(table)), np.zeros(len(table))
    for name, (text, colour) in SPECIES_STYLE.items():
        values = table[name].to_numpy()
        if np.isnan(values).all():
            continue
        # Negative values are data: they stack downward.
        for base, part in ((above, values.clip(min=0)), (below, values.clip(max=0))):
            if len(table) < 60:
                width = 0.9 * (
                    usual_step(table.dropna(how="all").index.to_numpy()) or np.timedelta64(10, "m")
                )
                drawn = axes[0].bar(table.index, part, width, base.copy(), color=colour)
            else:
                drawn = axes[0].fill_between(table.index, base, base + part, color=colour, lw=0)
            base += np.nan_to_num(part)
        drawn.set_label(text)
    axes[0].use_sticky_edges = False
    axes[0].set_ylabel(f"Mass ({MASS})")
    legend_above(axes[0], 4)
    _line(axes[1], table["Chl_default"], _DEFAULT_COLOUR)
    axes[1].set_ylabel(f"Chl, {'default' if has_spectra else 'exported'}\n({MASS})")
    for panel, (mz, colour) in zip(axes[2:], ION_COLOURS.items(), strict=False):
        in_amperes = species[f"mz{mz}"].units == "A"
        _line(panel, table[f"mz{mz}"] * (1e12 if in_amperes else 1), colour)
        panel.set_ylabel(f"m/z {mz}\n({'pA' if in_amperes else 'ions cm⁻³'})")
    for panel in axes:
        _zero(panel)
    letter(axes)
    _fit_time_axis(axes[-1], table, label)
    figure.align_ylabels()
    return figure


def corrected_chloride(species: xr.Dataset) -> Figure:
    """Figure 5, with default chloride beside it."""
    if species.attrs["chloride"] == "exported":
        raise NothingToDrawError("the files hold species only, so chloride cannot be corrected")
    if species.attrs["chloride"] == "none":
        raise NothingToDrawError("revised chloride needs acsm.rie_chl_revised or acsm.calibration")
    if "exported" in species:
        species = species.isel(time=species["exported"].values == 0)
    table, label = _series(species)
    figure = new_figure(TWO_COLUMNS, 2.4)
    axes = figure.subplots()
    _line(axes, table["Chl"], PURPLE, "Revised table")
    _line(axes, table["Chl_default"], _DEFAULT_COLOUR, "Default table")
    _zero(axes)
    legend_above(axes, 2)
    axes.set_ylabel(f"Chloride ({MASS})")
    _fit_time_axis(axes, table, label)
    return figure


def chloride_diagnosis(species: xr.Dataset, diagnosis: xr.Dataset) -> Figure:
    runs = diagnosed_runs(species)
    if runs.sizes["time"] < 3:
        raise NothingToDrawError("fewer than three runs pass the flags")
    has_spectra = "mz35" in runs
    if not has_spectra and runs["Chl"].isnull().all():
        raise NothingToDrawError("the files hold no chloride")
    figure = new_figure(TWO_COLUMNS, 4.6 if has_spectra else 2.7)
    layout = "aa;bc" if has_spectra else "ab"
    axes = figure.subplot_mosaic(layout, height_ratios=[1, 1.7] if has_spectra else None)
    _negative_share(axes["a"], runs, diagnosis)
    _balance(axes["b"], runs, diagnosis)
    if has_spectra:
        _correlations(axes["c"], diagnosis)
    letter(list(axes.values()))
    return figure


def _negative_share(axes: Axes, runs: xr.Dataset, diagnosis: xr.Dataset) -> None:
    name, text = ("mz35", "m/z 35") if "mz35" in runs else ("Chl", "chloride")
    signal = runs[name].to_series().dropna()
    span = (runs["time"].values[-1] - runs["time"].values[0]) / np.timedelta64(1, "h")
    hours = 24 if span > 240 else 3 if span > 12 else 1
    share = (signal < 0).groupby(signal.index.floor(f"{hours}h")).mean() * 100
    axes.plot(share.index + pd.Timedelta(hours=hours / 2), share, "o", color=BLUE, ms=2.5)
    axes.axhline(50, color=GREY, lw=0.7, ls=":", label="Noise alone")
    if diagnosis.attrs.get("affected_from_start") == "no":
        axes.axvline(date2num(diagnosis["onset"].values), color=VERMILION, lw=0.8, label="Onset")
        if "onset_earliest" in diagnosis:
            likely = (date2num(diagnosis[f"onset_{end}"].values) for end in ("earliest", "latest"))
            axes.axvspan(*likely, color=VERMILION, alpha=0.2, lw=0)
    edges = share.index.min(), share.index.max() + pd.Timedelta(hours=hours)
    axes.set(xlim=edges if len(share) else None, ylim=(-5, 105))
    label_time(axes, runs["time"].values)
    axes.set_ylabel(f"Runs with negative\n{text} (% in {hours} h)")
    legend_above(axes, 2)


def _balance(axes: Axes, runs: xr.Dataset, diagnosis: xr.Dataset) -> None:
    for table, colour in (("default", _DEFAULT_COLOUR), ("revised", PURPLE)):
        slope = float(diagnosis.get(f"balance_slope_{table}", np.nan))
        if np.isfinite(slope):
            name = table.title() if "mz35" in runs else "Exported"
            label = f"{name}: slope {slope:.2f}, R² {float(diagnosis[f'balance_r2_{table}']):.2f}"
            size = 1.2 if runs.sizes["time"] > 500 else 3
            points = ion_balance(runs, table)
            axes.plot(*points, "o", ms=size, mew=0, color=colour, label=label, rasterized=True)
    low, high = min(axes.get_xlim() + axes.get_ylim()), max(axes.get_xlim() + axes.get_ylim())
    axes.plot([low, high], [low, high], color=BLACK, lw=0.6, label="1:1")
    axes.set(xlim=(low, high), ylim=(low, high + 0.2 * (high - low)))
    axes.set(xlabel=f"Predicted NH₄ ({MASS})", ylabel=f"Measured NH₄ ({MASS})")
    axes.legend(loc="upper left", markerscale=3 if runs.sizes["time"] > 500 else 1)


def _correlations(axes: Axes, diagnosis: xr.Dataset) -> None:
    paper = load_resource("acsm/published.yaml")["r2_with_mz36"]
    r = diagnosis["correlation"].sel(partner=list(paper)).values
    labels = ["NH₄", "23\nNa⁺", "39\nK⁺", "58\nNaCl⁺", "74\nKCl⁺", "Org"]
    positions = np.arange(len(r))
    axes.bar(positions, np.where(r > 0, r**2, 0), 0.6, color=GREEN, label="These data")
    for position in positions[~(r > 0)]:
        text = "no signal" if np.isnan(r[position]) else "r ≤ 0"
        axes.text(position - 0.25, 0.02, text, rotation=90, ha="center", fontsize=6)
    axes.plot(positions, list(paper.values()), "D", color=BLACK, label="Krakow (Tobler et al.)")
    axes.set_xticks(positions, labels)
    axes.set(ylim=(0, 1), ylabel="R² with m/z 36")
    legend_above(axes, 2)
