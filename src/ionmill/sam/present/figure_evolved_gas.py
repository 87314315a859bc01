"""Thermograms, and the temperatures of the releases of every run."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from ionmill.common.plotting import (
    BLACK,
    BLUE,
    GREY,
    PALETTE,
    SKY,
    TWO_COLUMNS,
    VERMILION,
    NothingToDrawError,
    new_figure,
    plain,
)
from ionmill.sam.evolved.releases import ReleaseFlag
from ionmill.sam.present.evolved_gas import FAULTS, drawn_runs, mass_label, shown_masses

TEMPERATURE_LABEL = "Oven temperature (°C)"
_COLUMNS = 4
#: A correction shows in a panel from this share of the rate on.
_VISIBLE_CORRECTION = 0.03
_MARKERS = "osD^vPX*"


def thermograms(product: xr.Dataset, releases: xr.Dataset) -> Figure:
    """A block of panels for each drawn run, with a panel for each m/z."""
    if "rate" not in product:
        raise NothingToDrawError("the archive holds no usable evolved-gas run")
    runs = [product.sel(experiment=name) for name in drawn_runs(product)]
    masses = [shown_masses(run) or run.mz.values.tolist() for run in runs]
    rows = np.cumsum([0, *(-(-len(own) // _COLUMNS) for own in masses)])
    figure = new_figure(TWO_COLUMNS, 0.8 + (1.45 if len(runs) == 1 else 1.05) * rows[-1])
    grid, table = figure.add_gridspec(rows[-1], _COLUMNS), releases.to_dataframe()
    table["is_fragment"] = table.qc & ReleaseFlag.POSSIBLE_FRAGMENT.value != 0
    for run, own, first_row in zip(runs, masses, rows, strict=False):
        name = str(run.experiment.item())
        for place, mz in enumerate(own):
            axes = figure.add_subplot(grid[first_row * _COLUMNS + place])
            _draw_thermogram(
                axes, run.sel(mz=mz), table[(table.experiment == name) & (table.mz == mz)]
            )
            axes.set_title(f"{plain(name[-14:])}: {mass_label(mz)}", loc="right", size=6.5, pad=2)
    figure.supylabel("Rate (10⁶ counts s⁻¹)", fontsize=8)
    title = TEMPERATURE_LABEL
    if len(runs) < product.sizes["experiment"]:
        title += f". {len(runs)} of {product.sizes['experiment']} runs: see sam.evolved_gas.drawn"
    handles = [
        Line2D([], [], color=BLUE, label="Rate"),
        Line2D([], [], color=VERMILION, label="Rebuilt from weak ions"),
        Line2D([], [], color=GREY, label="Before correction"),
        Line2D([], [], color=BLACK, marker="x", mew=0.5, ls="", label="Saturated"),
        Patch(color=SKY, alpha=0.4, linewidth=0, label="Release"),
        Line2D([], [], color=BLACK, marker="v", ls="", label="Peak"),
        Line2D([], [], color=BLACK, marker="v", mfc="white", mew=0.5, ls="", label="Fragment?"),
    ]
    key = {"ncols": len(handles), "title": title, "title_fontsize": 8, "columnspacing": 0.9}
    figure.legend(handles=handles, loc="outside lower center", **key)
    return figure


def _draw_thermogram(axes: Axes, trace: xr.Dataset, releases: pd.DataFrame) -> None:
    trace = trace.isel(scan=trace.rate.notnull().values)
    celsius, seconds = trace.temperature.values, trace.seconds.values
    rate, observed, background = (
        trace[name].values / 1e6 for name in ("rate", "observed_rate", "background")
    )
    if (abs(rate - observed) > _VISIBLE_CORRECTION * rate).any():
        axes.plot(celsius, observed, color=GREY, lw=0.5)
    is_rebuilt, is_saturated = trace.rebuilt.values == 1, trace.qc.values != 0
    axes.plot(celsius, rate, color=BLUE, lw=0.5)
    if is_rebuilt.any():
        axes.plot(celsius, np.where(is_rebuilt, rate, np.nan), color=VERMILION, lw=0.8)
    if is_saturated.any():
        axes.plot(celsius[is_saturated], rate[is_saturated], "x", color=BLACK, ms=2, mew=0.4)
    for row in releases.itertuples():
        inside = (seconds >= row.start_s) & (seconds <= row.end_s)
        axes.fill_between(celsius, background, rate, inside, color=SKY, alpha=0.4, linewidth=0)
        face = "white" if row.is_fragment else BLACK
        place = axes.get_xaxis_transform()
        axes.plot(row.peak_c, 0.96, "v", color=BLACK, mfc=face, mew=0.5, transform=place)
    axes.set_ylim(0, 1.15 * np.max([rate, observed], initial=1e-4))
    axes.xaxis.set_major_locator(MaxNLocator(4, steps=[1, 2, 3, 5]))
    axes.yaxis.set_major_locator(MaxNLocator(3, steps=[1, 2, 5]))


def releases(product: xr.Dataset, found: xr.Dataset) -> Figure:
    """A row for each run, with each gas's releases along the temperature."""
    if "rate" not in product:
        raise NothingToDrawError("the archive holds no usable evolved-gas run")
    names, table = product.experiment.values.tolist(), found.to_dataframe()
    shown = {(name, mz) for name in names for mz in shown_masses(product.sel(experiment=name))}
    is_shown = [pair in shown for pair in zip(table.experiment, table.mz, strict=True)]
    table = table[np.array(is_shown, bool) & (table.qc & ReleaseFlag.POSSIBLE_FRAGMENT.value == 0)]
    figure = new_figure(TWO_COLUMNS, 1.2 + min(0.45 * len(names), max(7.0, 0.11 * len(names))))
    axes = figure.subplots()
    groups = list(table.groupby("mz"))
    for number, (_, own) in enumerate(groups):
        colour, marker = PALETTE[number % 7], _MARKERS[number % len(_MARKERS)]
        height = own.experiment.map(names.index) + 0.8 * ((number + 0.5) / len(groups) - 0.5)
        axes.hlines(height, own.start_c, own.end_c, colour, linewidth=0.5)
        label = mass_label(own.mz.iloc[0])
        is_sound = own.qc & FAULTS.value == 0
        axes.plot(own.peak_c[is_sound], height[is_sound], marker, color=colour, label=label)
        axes.plot(own.peak_c[~is_sound], height[~is_sound], marker, color=colour, mfc="white")
    axes.set_yticks(range(len(names)), [plain(name[-30:]) for name in names])
    axes.hlines(
        np.arange(len(names) - 1) + 0.5, 0, 1, GREY, lw=0.3, transform=axes.get_yaxis_transform()
    )
    coldest, hottest = float(product.temperature.min()), float(product.temperature.max())
    axes.set(
        xlabel=TEMPERATURE_LABEL, xlim=(coldest - 10, hottest + 10), ylim=(len(names) - 0.5, -0.5)
    )
    if groups:
        figure.legend(loc="outside upper center", ncols=5)
    return figure


def raw_thermograms(traces: pd.DataFrame, masses: Sequence[float], title: str) -> Figure:
    """The rows of `ionmill traces` against the temperature, with a panel for each m/z."""
    columns = min(len(masses), 3)
    rows = -(-len(masses) // columns)
    figure = new_figure(TWO_COLUMNS, 0.9 + 1.6 * rows)
    for place, mz in enumerate(masses, start=1):
        axes, own = figure.add_subplot(rows, columns, place), traces[traces.mz == mz]
        axes.plot(own.temperature, own.rate / 1e6, ".", color=BLUE, ms=1.2)
        saturated = own[own.saturated == 1]
        axes.plot(saturated.temperature, saturated.rate / 1e6, "x", color=VERMILION, ms=2, mew=0.4)
        axes.set_ylim(bottom=0)
        axes.set_title(f"m/z {mz:g}", loc="right")
    figure.suptitle(f"{plain(title)}, uncorrected; crosses are saturated", fontsize=8)
    figure.supxlabel(TEMPERATURE_LABEL, fontsize=8)
    figure.supylabel("Rate (10⁶ counts s⁻¹)", fontsize=8)
    return figure
