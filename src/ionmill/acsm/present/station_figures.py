"""What a station's reviewer looks at: the year on one page, and the mass closure."""

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.dates import date2num
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from ionmill.acsm.check.diagnose import ion_balance, usable_runs
from ionmill.acsm.model import ebas_flags
from ionmill.acsm.model.species import SPECIES
from ionmill.acsm.present.figures import MASS, SPECIES_STYLE, label_time, legend_above, letter
from ionmill.acsm.present.tables import coverage_table
from ionmill.acsm.quantify.record import column
from ionmill.acsm.settings import AcsmSettings
from ionmill.common.plotting import (
    BLACK,
    BLUE,
    GREY,
    PURPLE,
    SKY,
    TWO_COLUMNS,
    VERMILION,
    NothingToDrawError,
    new_figure,
    plain,
)
from ionmill.store import configuration_of

_STYLE = SPECIES_STYLE | {"Chl": ("Chl", PURPLE)}
_CALIBRATIONS = {
    "response_factor": ("RF", BLACK),
    "ionization_efficiency": ("IE", BLACK),
    "rie_NH4": ("RIE NH₄", _STYLE["NH4"][1]),
    "rie_SO4": ("RIE SO₄", VERMILION),
    "ce_Org": ("CE", GREY),
}
_FEWEST_DAYS, _MOST_FLAGS, _MOST_POINTS = 7, 10, 10_000
_HALF_A_DAY = pd.Timedelta(hours=12)


def station_year(species: xr.Dataset, closure: xr.Dataset | None = None) -> Figure:
    """Coverage, flags, calibrations, ion balance and closure, along one time axis."""
    time = species["time"].values
    if np.ptp(time) < np.timedelta64(_FEWEST_DAYS, "D") or "Org_flag" not in species:
        raise NothingToDrawError(f"it needs {_FEWEST_DAYS} days of runs with EBAS flags")
    settings = _settings(species)
    figure = new_figure(TWO_COLUMNS, 7.2)
    panels = figure.subplots(5, sharex=True, height_ratios=[1, 1.1, 0.9, 1, 1.1])
    edges = _coverage(panels[0], species)
    _flags(panels[1], species)
    _calibrations(panels[2], species)
    _daily_balance(panels[3], species, settings.limits.ion_balance)
    if closure is None or "lacking" in closure.attrs:
        _say(panels[4], "No mass closure: it needs an independent mass or volume in acsm.external")
    else:
        _daily_ratio(panels[4], closure, settings.closure.slope)
    panels[4].set_xlim(edges[0], edges[-1])
    label_time(panels[4], time)
    letter(list(panels))
    return figure


def mass_closure(closure: xr.Dataset | None = None) -> Figure:
    """Both series, their daily ratio, one against the other, and the slope of each month."""
    if closure is None or "lacking" in closure.attrs:
        raise NothingToDrawError(closure.lacking if closure is not None else "needs acsm.external")
    settings = _settings(closure)
    figure = new_figure(TWO_COLUMNS, 5.6)
    axes = figure.subplot_mosaic("aa;bb;cd", height_ratios=[1, 1, 1.6])
    units = MASS if closure["acsm"].units.startswith("ug") else "µm³ cm⁻³"
    other = plain(closure["independent"].long_name[:45])
    pairs = closure[["acsm", "independent"]].to_dataframe()
    is_long = np.ptp(pairs.index) > pd.Timedelta(days=40)
    shown = pairs.resample("D" if is_long else "h").mean()
    axes["a"].plot(shown["independent"], ".-", color=GREY, lw=0.6, ms=1, label=other)
    own = closure["acsm"].long_name.capitalize()
    axes["a"].plot(shown["acsm"], ".-", color=BLUE, lw=0.6, ms=1, label=own)
    axes["a"].set_ylabel(f"{'Daily' if is_long else 'Hourly'} mean\n({units})")
    legend_above(axes["a"], 2)
    axes["b"].sharex(axes["a"])
    axes["a"].tick_params(labelbottom=False)
    axes["a"].xaxis.get_offset_text().set_visible(False)
    _daily_ratio(axes["b"], closure, settings.closure.slope)
    label_time(axes["b"], closure["time"].values)
    _scatter(axes["c"], pairs, closure.sel(period="all"))
    axes["c"].set(xlabel=f"Independent ({units})", ylabel=f"ACSM ({units})")
    _monthly_slopes(axes["d"], closure, settings.closure.slope)
    letter(list(axes.values()))
    return figure


def _settings(product: xr.Dataset) -> AcsmSettings:
    """Those behind a product, for the limits of the checks."""
    return AcsmSettings.model_validate({"data": "."} | configuration_of([product]))


def _say(axes: Axes, text: str) -> None:
    axes.text(0.5, 0.5, text, ha="center", va="center", color="0.4", transform=axes.transAxes)
    axes.set_yticks([])


def _band(axes: Axes, limits: tuple[float, float]) -> None:
    axes.axhspan(*limits, color="0.92", lw=0, zorder=0)
    axes.axhline(1, color=BLACK, lw=0.5, zorder=1)


def _coverage(axes: Axes, species: xr.Dataset) -> np.ndarray:
    """Returns the edges of the months."""
    table = coverage_table(species)
    months = table["month"].to_numpy("datetime64[M]")
    edges = date2num(np.append(months, months[-1] + 1).astype("datetime64[D]"))
    width = np.diff(edges) / (len(SPECIES) + 1)
    for place, (name, (label, colour)) in enumerate(_STYLE.items(), start=1):
        axes.bar(edges[:-1] + place * width, table[name], width, color=colour, label=label)
    axes.set(ylim=(0, 100), ylabel="Valid (% of\nthe month)")
    legend_above(axes, len(SPECIES))
    return edges


def _flags(axes: Axes, species: xr.Dataset) -> None:
    """A row for each flag, marked on the days on which any species has it."""
    days = species["time"].values.astype("datetime64[D]")
    edges, places = np.arange(days[0], days[-1] + 2), (days - days[0]).astype(int)
    raised: ebas_flags.Raised = {}
    for name in (name for name in SPECIES if species[name].notnull().any()):
        for code, where in ebas_flags.unpack_each(species[f"{name}_flag"].values).items():
            raised[code] = raised.get(code, np.False_) | where
    codes = sorted(sorted(raised, key=lambda code: -raised[code].sum())[:_MOST_FLAGS])
    marks = np.zeros((len(codes) + 1, len(edges) - 1))
    marks[0] = np.bincount(places) == 0
    for row, code in enumerate(codes, start=1):
        marks[row, places[raised[code]]] = 2 if code in ebas_flags.VALID else 3
    colours = ListedColormap(["white", GREY, SKY, VERMILION])
    rows = np.arange(len(marks) + 1) - 0.5
    axes.pcolormesh(
        date2num(edges), rows, marks, cmap=colours, vmin=-0.5, vmax=3.5, rasterized=True
    )
    axes.set_yticks(range(len(marks)), ["No run", *map(str, codes)])
    axes.set_ylabel("EBAS flag")
    handles = [Patch(color=SKY, label="Valid"), Patch(color=VERMILION, label="Invalid or missing")]
    axes.legend(handles=handles, ncols=2, loc="lower right", bbox_to_anchor=(1, 1), borderaxespad=0)


def _calibrations(axes: Axes, species: xr.Dataset) -> None:
    for name, (label, colour) in _CALIBRATIONS.items():
        daily = pd.Series(column(species, name), species["time"].values).resample("D").median()
        if daily.notna().any():
            label = f"{label} ({daily.median():.3g})"
            axes.plot(daily / daily.median(), color=colour, label=label, drawstyle="steps-post")
    if not axes.lines:
        _say(axes, "The files and settings give no calibration values")
        return
    low, high = axes.get_ylim()
    axes.set(ylim=(min(low, 0.8), max(high, 1.2)), ylabel="Calibration over\nits median")
    legend_above(axes, len(_CALIBRATIONS))


def _daily_balance(axes: Axes, species: xr.Dataset, limits: tuple[float, float]) -> None:
    runs = usable_runs(species)
    predicted, measured = ion_balance(runs, "revised" if runs.chloride == "revised" else "default")
    both = pd.DataFrame(
        {"predicted": predicted, "measured": measured}, runs["time"].values
    ).dropna()
    if both.empty:
        _say(axes, "No ion balance: no run has valid NH₄, NO₃, SO₄ and chloride")
        return
    sums = both.resample("D").sum().query("predicted > 0")
    ratios = sums["measured"] / sums["predicted"]
    axes.plot(sums.index + _HALF_A_DAY, ratios, "o", ms=1.5, color=_STYLE["NH4"][1])
    _band(axes, limits)
    axes.set(ylim=_ratio_range(ratios.to_numpy()), ylabel="NH₄, measured\nover predicted")


def _ratio_range(ratios: np.ndarray) -> tuple[float, float]:
    return 0, max(2, 1.2 * np.quantile(ratios, 0.95)) if len(ratios) else 2


def _daily_ratio(axes: Axes, closure: xr.Dataset, limits: tuple[float, float]) -> None:
    ratios = closure["daily_ratio"].values
    axes.plot(closure["day"].values + _HALF_A_DAY, ratios, "o", ms=1.5, color=BLUE)
    _band(axes, limits)
    for day, factor in zip(closure["step_day"].values, closure["step_factor"].values, strict=True):
        label = f"{100 * (factor - 1):+.0f} % on {day.astype('datetime64[D]')}"
        axes.axvline(date2num(day), color=VERMILION, lw=0.8, label=label)
    if closure.sizes["step"]:
        legend_above(axes, 4)
    axes.set(ylim=_ratio_range(ratios), ylabel="ACSM over\nindependent")


def _scatter(axes: Axes, pairs: pd.DataFrame, fit: xr.Dataset) -> None:
    shown = pairs.iloc[:: len(pairs) // _MOST_POINTS + 1]
    size = 1.2 if len(shown) > 500 else 3
    axes.plot(shown["independent"], shown["acsm"], "o", ms=size, mew=0, color=BLUE, rasterized=True)
    ends = np.array([min(pairs.min().min(), 0), pairs.max().max()])
    slope, intercept = float(fit["slope"]), float(fit["intercept"])
    label = f"y = {slope:.2f} x {'+' if intercept >= 0 else '−'} {abs(intercept):.2g}"
    axes.plot(ends, ends, color=BLACK, lw=0.6, label="1:1")
    axes.plot(ends, intercept + slope * ends, color=VERMILION, label=label)
    axes.set(xlim=ends, ylim=ends)
    axes.legend(loc="upper left")


def _monthly_slopes(axes: Axes, closure: xr.Dataset, limits: tuple[float, float]) -> None:
    months = closure[["slope", "slope_error"]].to_dataframe().drop("all")
    places = np.arange(len(months))
    axes.errorbar(places, months["slope"], months["slope_error"], fmt="o", color=BLUE, lw=0.7)
    _band(axes, limits)
    every = len(months) // 5 + 1
    axes.set_xticks(places[::every], months.index[::every])
    axes.set(xlabel="Month", ylabel="Slope", ylim=_ratio_range(months["slope"].dropna().to_numpy()))
