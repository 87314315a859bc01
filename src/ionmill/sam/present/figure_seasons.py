"""Mixing ratios through the seasons and through the mission, with the Mars years told apart."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib import colormaps
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from ionmill.common.plotting import (
    BLACK,
    BLUE,
    GREY,
    TWO_COLUMNS,
    VERMILION,
    NothingToDrawError,
    new_figure,
)
from ionmill.sam.constants import published
from ionmill.sam.flag import is_sound
from ionmill.sam.model.names import GASES, LABELS
from ionmill.sam.model.season import mars_year, solar_longitude
from ionmill.sam.present.tables import is_tuned_to_level2

MODE_STYLES = {"unit": (VERMILION, "s"), "fractional": (BLUE, "o")}
_PANELS = (*GASES, "N2/Ar", "O2/Ar")
_UNITS = {"O2": (1e6, "ppmv"), "CO": (1e6, "ppmv")}
_PERCENT = (100, "vol. %")
_YEAR_MARKERS = "Dv^<>Pp"
_LEVEL2 = "level 2"
#: Midway between the sols of the paper's two experiments.
_PAPER_SOL = 61


def seasons(level2: xr.Dataset, results: xr.Dataset) -> Figure:
    """Each gas against solar longitude."""
    figure = _gases_against("ls", "Solar longitude Lₛ (°)", level2, results)
    for axes in figure.axes[: len(_PANELS)]:
        axes.set(xlim=(-5, 365), xticks=range(0, 361, 90))
    return figure


def mission(level2: xr.Dataset, results: xr.Dataset) -> Figure:
    """Each gas against sol."""
    return _gases_against("sol", "Sol", level2, results)


def _gases_against(axis: str, label: str, level2: xr.Dataset, results: xr.Dataset) -> Figure:
    if "vmr" not in level2 and "vmr" not in results:
        raise NothingToDrawError("the archive gave no mixing ratio")
    points = pd.concat([*_archive_points(level2), *_our_points(results)], ignore_index=True)
    points = points.dropna(subset="value").assign(year=lambda table: mars_year(table.sol))
    years = sorted(set(points.year[points.is_sound]))
    colours = colormaps["plasma"](np.linspace(0, 0.82, len(years)))
    styles = {
        year: (colour, _YEAR_MARKERS[year % len(_YEAR_MARKERS)])
        for year, colour in zip(years, colours, strict=True)
    }
    figure = new_figure(TWO_COLUMNS, 5.6)
    grid = figure.add_gridspec(3, 3)
    for place, quantity in enumerate(_PANELS):
        axes = figure.add_subplot(grid[place])
        scale, unit = _UNITS.get(quantity, _PERCENT) if quantity in GASES else (1, "")
        own = points[points.quantity == quantity]
        own = own.assign(x=own[axis], value=scale * own.value, error=scale * own.error)
        _draw_published(axes, axis, quantity, scale)
        _draw_sound(axes, own[own.is_sound], styles)
        _draw_flagged(axes, own[~own.is_sound])
        name = "/".join(LABELS[gas] for gas in quantity.split("/"))
        axes.set(xlabel=label, ylabel=f"{name} ({unit})" if unit else name)
        axes.set_title(f"({'abcdefg'[place]})", loc="left")
    key = figure.add_subplot(grid[2, 1:])
    key.axis("off")
    if is_tuned_to_level2(results):
        key.text(0.5, -0.1, "Constants fitted to level 2", ha="center", color=VERMILION, size=7)
    key.legend(handles=_key(points, styles), loc="center", ncols=2).set_in_layout(False)
    return figure


def _archive_points(level2: xr.Dataset) -> list[pd.DataFrame]:
    if "vmr" not in level2:
        return []
    vmr, error, sound = (
        one.to_pandas() for one in (level2.vmr, level2.vmr_error, is_sound(level2))
    )
    assert isinstance(vmr, pd.DataFrame) and isinstance(error, pd.DataFrame)
    # The archive's error of CO2 ignores that the gases sum to 1, and would fill the panel.
    error = error.assign(
        CO2=np.sqrt((error.where(sound)[list(GASES[1:])] ** 2).sum(axis=1, skipna=False))
    )
    tables = []
    for quantity in _PANELS:
        gases = quantity.split("/")
        value = vmr[gases[0]] / (vmr.Ar if gases[1:] else 1)
        columns = {
            "value": value.where(np.isfinite(value)),
            "error": value * np.sqrt(((error[gases] / vmr[gases]) ** 2).sum(axis=1)),
            "is_sound": sound[gases].all(axis=1),
            "is_open": (level2.revised_n2_constant.values == 1) & ("N2" in gases),
        }
        places = {"sol": level2.sol.values, "ls": level2.ls.values}
        tables.append(pd.DataFrame(columns).assign(quantity=quantity, source=_LEVEL2, **places))
    return tables


def _our_points(results: xr.Dataset) -> list[pd.DataFrame]:
    tables = []
    for quantity in _PANELS if "vmr" in results else ():
        name = "vmr" if quantity in GASES else "to_argon"
        for mode in MODE_STYLES:
            ours = results.sel(gas=quantity.split("/")[0], scan_mode=mode)
            columns = {
                **{"value": ours[name].values, "error": ours[f"{name}_error"].values},
                **{"sol": ours.sol.values, "ls": ours.ls.values},
                "is_open": ours.dead_time.values == "uncorrected",
            }
            tables.append(
                pd.DataFrame(columns).assign(quantity=quantity, source=mode, is_sound=True)
            )
    return tables


def _published(source: str, quantity: str) -> tuple[float, float]:
    """The errors of a ratio's two gases are taken as independent."""
    values, errors = np.transpose([published(source)[gas] for gas in quantity.split("/")])
    value = values[0] / values[1:].prod()
    return float(value), float(value * np.sqrt(np.sum((errors / values) ** 2)))


def _draw_published(axes: Axes, axis: str, quantity: str, scale: float) -> None:
    mean, error = (scale * number for number in _published("trainer2019", quantity))
    axes.axhspan(mean - error, mean + error, color=GREY, alpha=0.3, linewidth=0)
    axes.use_sticky_edges = False
    place = _PAPER_SOL if axis == "sol" else solar_longitude(_PAPER_SOL)
    value, error = (scale * number for number in _published("franz2015", quantity))
    bar = None if quantity == "CO2" else error
    axes.errorbar(place, value, bar, fmt="*", color=BLACK, ms=6, mew=0, elinewidth=0.6, zorder=4)


def _draw_sound(axes: Axes, points: pd.DataFrame, styles: dict[Any, tuple[Any, str]]) -> None:
    for (source, year, is_open), own in points.groupby(["source", "year", "is_open"]):
        colour, marker = styles[year]
        axes.errorbar(
            *(own.x.to_numpy(), own.value.to_numpy(), own.error.to_numpy()),
            fmt=marker if source == _LEVEL2 else MODE_STYLES[str(source)][1],
            color=colour,
            markerfacecolor="white" if is_open else colour,
            markeredgecolor=colour if source == _LEVEL2 or is_open else BLACK,
            markersize=3.5,
            markeredgewidth=0.6,
            elinewidth=0.5,
            zorder=2 if source == _LEVEL2 else 3,
        )


def _draw_flagged(axes: Axes, points: pd.DataFrame) -> None:
    """Without their errors. Those beyond the sound values lie on the panel's edge."""
    low, high = axes.get_ylim()
    shown = points.value.clip(low, high)
    axes.plot(points.x, shown, "x", c=GREY, mew=0.7, zorder=2.5, clip_on=False, in_layout=False)
    axes.set_ylim(low, high)


def _key(points: pd.DataFrame, styles: dict[Any, tuple[Any, str]]) -> list[Artist]:
    def symbol(label: str, marker: str, colour: Any, face: Any = None, size: float = 3.5) -> Line2D:
        return Line2D(
            [], [], c=colour, marker=marker, mfc=face, ms=size, ls="", mew=0.6, label=label
        )

    is_ours, sound = points.source != _LEVEL2, points.is_sound
    entries: list[tuple[Any, Artist]] = [
        *((True, symbol(f"Mars year {year}", mark, tone)) for year, (tone, mark) in styles.items()),
        *(
            ((points.source == mode).any(), symbol(f"Reprocessed, {mode} scans", mark, BLACK, GREY))
            for mode, (_, mark) in MODE_STYLES.items()
        ),
        ((is_ours & points.is_open).any(), symbol("Dead time uncorrected", "o", GREY, "white")),
        (
            (~is_ours & sound & points.is_open).any(),
            symbol("Level 2, N₂ constant of 2017", "D", BLACK, "white"),
        ),
        (not sound.all(), symbol("Level 2, flagged", "x", GREY)),
        (True, symbol("Franz et al. 2015", "*", BLACK, size=5)),
        (True, Patch(color=GREY, alpha=0.3, linewidth=0, label="Annual mean, Trainer et al. 2019")),
    ]
    return [handle for is_shown, handle in entries if is_shown]
