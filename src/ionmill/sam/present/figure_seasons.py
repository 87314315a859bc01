"""Mixing ratios through the seasons and through the mission."""

from typing import Any

import xarray as xr
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ionmill.common.plotting import (
    BLACK,
    BLUE,
    GREY,
    TWO_COLUMNS,
    VERMILION,
    NothingToDrawError,
    new_figure,
)
from ionmill.sam.model.names import GASES, LABELS
from ionmill.sam.present.tables import is_tuned_to_level2

MODE_STYLES = {"unit": (VERMILION, "s"), "fractional": (BLUE, "o")}
_UNITS = {"O2": (1e6, "ppmv"), "CO": (1e6, "ppmv")}
_PERCENT = (100, "vol. %")


def seasons(level2: xr.Dataset, results: xr.Dataset) -> Figure:
    """Each gas against solar longitude."""
    figure = _gases_against("ls", "Solar longitude Lₛ (°)", level2, results)
    for axes in figure.axes[: len(GASES)]:
        axes.set(xlim=(-5, 365), xticks=range(0, 361, 90))
    return figure


def mission(level2: xr.Dataset, results: xr.Dataset) -> Figure:
    """Each gas against sol."""
    return _gases_against("sol", "Sol", level2, results)


def _gases_against(axis: str, label: str, level2: xr.Dataset, results: xr.Dataset) -> Figure:
    if "vmr" not in level2 and "vmr" not in results:
        raise NothingToDrawError("the archive gave no mixing ratio")
    figure = new_figure(TWO_COLUMNS, 4.0)
    *panels, key = figure.subplots(2, 3).flat
    entries: dict[str, Artist] = {}
    for letter, gas, axes in zip("abcde", GASES, panels, strict=True):
        scale, unit = _UNITS.get(gas, _PERCENT)
        if "vmr" in level2:
            _draw_archive(axes, axis, level2.sel(gas=gas), scale)
        if "vmr" in results:
            _draw_ours(axes, axis, results.sel(gas=gas), scale)
        axes.set(xlabel=label, ylabel=f"{LABELS[gas]} ({unit})")
        axes.set_title(f"({letter})", loc="left")
        handles, names = axes.get_legend_handles_labels()
        entries |= dict(zip(names, handles, strict=True))
    key.axis("off")
    if is_tuned_to_level2(results):
        key.text(0.5, 0, "Constants fitted to level 2", ha="center", color=VERMILION, fontsize=7)
    names = sorted(entries)
    key.legend([entries[name] for name in names], names, loc="center").set_in_layout(False)
    return figure


def _draw_archive(axes: Axes, axis: str, level2: xr.Dataset, scale: float) -> None:
    is_flagged = (level2.qc != 0).values
    is_revised = (level2.revised_n2_constant == 1).values & (level2.gas.item() == "N2")
    for name, chosen, face in (
        ("Level 2", ~is_flagged & ~is_revised, GREY),
        ("Level 2, N₂ constant of 2017", ~is_flagged & is_revised, "white"),
    ):
        if chosen.any():
            points = level2.isel(entry=chosen)
            axes.errorbar(
                *(points[axis], scale * points.vmr, scale * points.vmr_error),
                fmt="D",
                color=GREY,
                markerfacecolor=face,
                markeredgewidth=0.7,
                elinewidth=0.5,
                label=name,
            )
    if is_flagged.any():
        # Without their error bars, some of which would fill the panel.
        odd = level2.isel(entry=is_flagged)
        style: dict[str, Any] = {"color": BLACK, "mew": 0.7, "zorder": 2.5}
        axes.plot(odd[axis], scale * odd.vmr, "x", label="Level 2, flagged", **style)


def _draw_ours(axes: Axes, axis: str, results: xr.Dataset, scale: float) -> None:
    is_uncorrected = results.dead_time.values == "uncorrected"
    for mode, (colour, marker) in MODE_STYLES.items():
        ours = results.sel(scan_mode=mode)
        for name, chosen, face in (
            (f"Reprocessed, {mode} scans", ~is_uncorrected, colour),
            (f"Reprocessed, {mode} scans,\ndead time uncorrected", is_uncorrected, "white"),
        ):
            points = ours.isel(experiment=chosen & ours.vmr.notnull().values)
            if points.sizes["experiment"]:
                axes.errorbar(
                    *(points[axis], scale * points.vmr, scale * points.vmr_error),
                    fmt=marker,
                    color=colour,
                    markerfacecolor=face,
                    elinewidth=0.7,
                    zorder=3,
                    label=name,
                )
