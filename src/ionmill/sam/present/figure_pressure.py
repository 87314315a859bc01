"""Figures 1 and 2 of Franz et al. 2015: m/z 22 grows faster than the pressure."""

import numpy as np
import xarray as xr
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
from ionmill.common.tables import with_error
from ionmill.sam.calibrate.points import region_points
from ionmill.sam.constants import paper_constants
from ionmill.sam.measure.scans import ScanKind
from ionmill.sam.measure.step import join
from ionmill.sam.model.names import MODES, Floats

_NEEDS = "this needs a pressure series under sam.calibration, or two reprocessed regions"
_SIGNALS = {"unit": "rate (10⁵ counts s⁻¹)", "fractional": "peak area (10⁵)"}


def _pressure_points(product: xr.Dataset) -> xr.Dataset:
    """The pressure series of a calibration, or the regions of the experiments' scans."""
    if "point" in product.dims:
        series = product.isel(point=product.purpose.values == "pressure_series")
        return series.assign_attrs(origin="Pressure series")
    numbers = np.unique(product.experiment).tolist() if "scan" in product.dims else []
    runs = (product.isel(scan=product.experiment.values == number) for number in numbers)
    points = join([point for run in runs for point in region_points(run)], "point")
    if not points.sizes.get("point"):
        raise NothingToDrawError(_NEEDS)
    return points.assign_attrs(product.attrs, origin="Experiments")


def _of_mode(points: xr.Dataset, mode: int) -> xr.Dataset:
    """In order of pressure, for which m/z 45 stands."""
    is_known = points.net.sel(mass=45).notnull().values
    chosen = points.isel(point=(points.kind.values == mode) & is_known)
    return chosen.isel(point=np.argsort(chosen.net.sel(mass=45).values))


def _ratio(points: xr.Dataset, above: int, below: int) -> tuple[Floats, Floats]:
    pair = points.sel(mass=[above, below])
    relative = (
        np.hypot(pair.net_random_error.values, pair.background_error.values) / pair.net.values
    )
    ratio = pair.net.values[:, 0] / pair.net.values[:, 1]
    return ratio, ratio * np.hypot(*relative.T)


def spectra(product: xr.Dataset) -> Figure:
    """Figure 1: the spectra at the lowest and the highest pressure."""
    points = _pressure_points(product)
    series = _of_mode(points, ScanKind.FRACTIONAL)
    if series.sizes["point"] < 2:
        raise NothingToDrawError(f"{_NEEDS}, with fractional scans")
    ends = series.isel(point=[0, -1])
    figure = new_figure(TWO_COLUMNS, 4.2)
    panels = figure.subplot_mosaic([["all", "all"], ["22", "45"]])
    for row, (name, colour, dashes) in enumerate((("lowest", BLUE, "--"), ("highest", BLACK, "-"))):
        rate = ends.spectrum.values[row]
        label = f"{points.origin}, {name} pressure"
        panels["all"].plot(ends.mz, np.maximum(rate, 1), dashes, color=colour, lw=0.7, label=label)
        for mass in (22, 45):
            near = abs(ends.mz.values - mass) < 0.55
            panels[str(mass)].plot(ends.mz[near], rate[near] / 1e5, f"o{dashes}", color=colour)
    panels["all"].set(yscale="log", ylim=(1e3, 3e8), xlim=(10.5, 47.5), xlabel="m/z")
    panels["all"].set_ylabel("Net rate (counts s⁻¹)")
    panels["all"].set_title("(a)", loc="left")
    panels["all"].legend(loc="upper left", ncols=2)
    if (ends.net.sel(mass=44).isnull()).all():
        panels["all"].text(44, 6e7, "saturated", ha="center", fontsize=7)
    for letter, mass in (("b", 22), ("c", 45)):
        _mark_growth(panels[str(mass)], ends, mass, letter)
    return figure


def _mark_growth(axes: Axes, ends: xr.Dataset, mass: int, letter: str) -> None:
    peak = ends.sel(mass=mass)
    growth = float(peak.net[1] / peak.net[0])
    error = growth * float(np.hypot(*(peak.net_random_error / peak.net).values))
    low, high = ends.spectrum.sel(mz=mass).values / 1e5
    box = [mass - 0.3, mass + 0.3]
    axes.fill_between(box, low, high, color=VERMILION, alpha=0.25, linewidth=0)
    axes.set_title(f"({letter}) m/z {mass}: area × {with_error(growth, error)}", loc="left")
    axes.set(xlabel="m/z", ylabel="Net rate (10⁵ counts s⁻¹)", ylim=(0, None))


def m22_correction(product: xr.Dataset) -> Figure:
    """Figure 2: the ratios against pressure, and the correction factor of equation 2."""
    points = _pressure_points(product)
    modes = [mode for mode in (1, 0) if _of_mode(points, mode).sizes["point"] > 1]
    if not modes:
        raise NothingToDrawError(_NEEDS)
    figure = new_figure(TWO_COLUMNS, 0.2 + 2.2 * len(modes))
    rows = figure.subplots(len(modes), 2, squeeze=False)
    for mode, (left, right), letters in zip(modes, rows, ("ab", "cd"), strict=False):
        series, name = _of_mode(points, mode), MODES[mode]
        pressure = series.net.sel(mass=45).values / 1e5
        for above, below, colour, marker in ((22, 45, VERMILION, "o"), (45, 46, BLUE, "s")):
            ratio, error = _ratio(series, above, below)
            if np.isfinite(ratio).any():
                mean = np.nanmean(ratio)
                label = f"{above}/{below}, mean {mean:.3f}"
                left.errorbar(
                    pressure, ratio / mean, error / mean, fmt=marker, c=colour, label=label
                )
        left.margins(y=0.3)
        left.axhline(1, color=GREY, linewidth=0.5, zorder=0)
        left.set(xlabel=f"m/z 45 {_SIGNALS[name]}", ylabel="Ratio over its mean")
        _draw_correction(right, series, mode)
        for letter, axes in zip(letters, (left, right), strict=True):
            axes.set_title(f"({letter}) {name.capitalize()} scans", loc="left")
        left.legend(loc="upper left", ncols=2, columnspacing=1, handletextpad=0.2)
        right.legend(loc="lower left")
    return figure


def _draw_correction(axes: Axes, series: xr.Dataset, mode: int) -> None:
    interpretation, paper = paper_constants(series)
    lines = {
        f"Franz et al. 2015, {interpretation} interpretation": (paper.values[mode, :2], BLACK, "--")
    }
    if "derived" in series and series.derived.values[mode, 0]:
        lines["Derived here"] = (series.constants.values[mode, :2], VERMILION, "-")
    m22 = series.net.sel(mass=22).values * series.m22_spread.values
    span = np.linspace(0, 1.1 * m22.max(), 30)
    if len(lines) > 1:
        basis = np.vander(span, 2)
        covariance = series.constants_covariance.values[mode, :2, :2]
        width = np.sqrt(((basis @ covariance) * basis).sum(1))
        middle = basis @ lines["Derived here"][0]
        axes.fill_between(
            span / 1e5, middle - width, middle + width, color=VERMILION, alpha=0.15, lw=0
        )
    for name, (line, colour, dashes) in lines.items():
        axes.plot(span / 1e5, np.polyval(line, span), dashes, color=colour, label=name)
    # The true ratio is unknown: take the one that puts the points, on average, on the last line.
    ratio, error = _ratio(series, 45, 22)
    scale = np.average(np.polyval(line, m22) / ratio, weights=error**-2)
    axes.errorbar(
        m22 / 1e5, scale * ratio, scale * error, fmt="o", c=VERMILION, label=series.origin
    )
    axes.set(xlabel=f"Observed m/z 22 {_SIGNALS[MODES[mode]]}", xlim=(0, span[-1] / 1e5))
    axes.set_ylabel("Correction factor F₂₂")
