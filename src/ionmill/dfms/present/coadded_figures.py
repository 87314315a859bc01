"""The co-added spectra: each mass with its fitted ions and residuals, and all side by side."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FixedLocator, MaxNLocator, NullLocator

from ionmill.common.plotting import (
    BLACK,
    BLUE,
    GREY,
    SKY,
    TWO_COLUMNS,
    VERMILION,
    NothingToDrawError,
    new_figure,
)
from ionmill.dfms.flag.by_mass import label_of
from ionmill.dfms.model.arrays import Floats
from ionmill.dfms.model.detector import ROWS
from ionmill.dfms.model.ions import mass_groups

_COLUMNS, _MASSES_ON_A_PAGE, _MASSES_IN_A_STRIP = 2, 6, 14
_ROW_COLOURS = (BLUE, VERMILION)


def coadded_pages(calibration: xr.Dataset) -> list[list[float]]:
    """The fitted masses, in pages. The first has the paper's."""
    if "pooled_signal" not in calibration:
        return [[]]
    used = (calibration.is_fitted > 0) & (calibration.pooled_spectra > 0).any("row")
    masses = calibration.commanded_mass.values[used.values].tolist()
    of_paper = [group.mass for group in mass_groups() if group.mass in masses]
    others = [mass for mass in masses if mass not in of_paper]
    pages = [others[at : at + _MASSES_ON_A_PAGE] for at in range(0, len(others), _MASSES_ON_A_PAGE)]
    return [of_paper, *pages] if of_paper or not pages else pages


def coadded_spectra(calibration: xr.Dataset, masses: Sequence[float]) -> Figure:
    """Each mass's mean spectrum with its fitted ions, above the residuals over their errors."""
    if not masses:
        raise NothingToDrawError("calibration.nc has no co-added spectra")
    lines = -(-len(masses) // _COLUMNS)
    figure = new_figure(TWO_COLUMNS, 0.3 + 2.2 * lines)
    grid = figure.add_gridspec(2 * lines, _COLUMNS, height_ratios=[3, 1] * lines)
    for index, mass in enumerate(masses):
        line, column = divmod(index, _COLUMNS)
        above = figure.add_subplot(grid[2 * line, column])
        below = figure.add_subplot(grid[2 * line + 1, column])
        coadded = _of_mass(calibration, mass)
        _spectrum(above, coadded)
        _residuals(below, coadded)
        above.set(xlim=below.get_xlim(), xticks=[])
        above.set_title(f"m/z {mass:g}: {int(coadded.pooled_spectra.max())} spectra", loc="left")
        if column == 0:
            above.set_ylabel("Ions per pixel")
            below.set_ylabel("Residual\n(σ)")
        if index + _COLUMNS >= len(masses):
            below.set_xlabel("m/z (u/e)")
    handles, labels = figure.axes[0].get_legend_handles_labels()
    figure.legend(handles, labels, loc="outside lower center", ncols=4, markerscale=2.5)
    return figure


def first_page(calibration: xr.Dataset) -> Figure:
    return coadded_spectra(calibration, coadded_pages(calibration)[0])


def mean_spectrum(calibration: xr.Dataset) -> Figure:
    """Every mass's co-added spectrum, with its ions named. The gaps between masses are cut out."""
    masses = sorted(mass for page in coadded_pages(calibration) for mass in page)
    if not masses:
        raise NothingToDrawError("calibration.nc has no co-added spectra")
    strips = np.array_split(masses, -(-len(masses) // _MASSES_IN_A_STRIP))
    figure = new_figure(1.5 * TWO_COLUMNS, 0.6 + 2.0 * len(strips))
    for axes, strip in zip(figure.subplots(len(strips), squeeze=False)[:, 0], strips, strict=True):
        spectra = [_of_mass(calibration, mass).mean("row") for mass in strip]
        floor = min(float(each.pooled_error.median()) for each in spectra)
        top = max(float(each.pooled_signal.max()) for each in spectra)
        top = max(top, 10 * floor) * (max(top / floor, 10)) ** 0.45
        for slot, coadded in enumerate(spectra):
            x = slot + np.linspace(-0.48, 0.48, coadded.sizes["offset"])
            axes.fill_between(x, floor, coadded.pooled_signal.clip(min=floor), color=SKY, lw=0)
            _name_ions(axes, x, coadded, floor, gap=len(strips[0]) / 100)
        _logarithmic(axes, floor, top)
        axes.set(xlim=(-0.5, len(strips[0]) - 0.5), ylabel="Ions per pixel")
        axes.set_xticks(range(len(strip)), [f"{mass:g}" for mass in strip])
    axes.set_xlabel("Commanded m/z (u/e), each with the pixels around its ions")
    return figure


def _of_mass(calibration: xr.Dataset, mass: float) -> xr.Dataset:
    names = [name for name in calibration.data_vars if str(name).startswith("pooled_")]
    ions = np.flatnonzero(calibration.ion_mass.values == mass)
    return calibration[names].sel(commanded_mass=mass).isel(ion=ions).load()


def _spectrum(axes: Axes, coadded: xr.Dataset) -> None:
    mean = coadded.mean("row")
    floor = float(mean.pooled_error.median())
    highest = max(float(coadded.pooled_signal.max()), 10 * floor)
    for index, (row, colour) in enumerate(zip(ROWS, _ROW_COLOURS, strict=True)):
        own = coadded.isel(row=index)
        style: dict[str, Any] = {"color": colour, "markersize": 1.6, "markeredgewidth": 0}
        axes.plot(own.pooled_mz, own.pooled_signal, "o", label=f"LEDA {row}", **style)
    mz, ions = mean.pooled_mz.values, mean.pooled_fit.values
    # One broken line draws faster than one for each ion.
    broken = np.pad(ions, ((0, 0), (0, 1)), constant_values=np.nan).ravel()
    axes.plot(np.tile([*mz, np.nan], len(ions)), broken, color=GREY, lw=0.6, label="fitted ions")
    axes.plot(mz, np.nansum(ions, axis=0), color=BLACK, linewidth=0.7, label="their sum")
    _name_ions(axes, mz, mean, floor, gap=0.04 * (np.nanmax(mz) - np.nanmin(mz)))
    # Room for the names. That of a blend, or of a peak with no formula, is twice as long.
    is_long = any("&" in name or name.startswith("m/z") for name in coadded.ion.values)
    headroom = 1.5 if is_long else 0.6
    _logarithmic(axes, floor, highest * (highest / floor) ** headroom)


def _residuals(axes: Axes, coadded: xr.Dataset) -> None:
    pulls = coadded.pooled_residual / coadded.pooled_error
    axes.axhspan(-3, 3, color=GREY, alpha=0.2, linewidth=0)
    for index, colour in enumerate(_ROW_COLOURS):
        axes.plot(coadded.pooled_mz.isel(row=index), pulls.isel(row=index), color=colour, lw=0.5)
    reach = np.fmax(5.0, 1.1 * float(abs(pulls).max()))
    axes.set(xlim=(coadded.pooled_mz.min(), coadded.pooled_mz.max()), ylim=(-reach, reach))
    axes.xaxis.set_major_locator(MaxNLocator(4))
    axes.yaxis.set_major_locator(MaxNLocator(2, symmetric=True))


def _name_ions(axes: Axes, x: Floats, coadded: xr.Dataset, floor: float, gap: float) -> None:
    """Above the spectrum and `gap` apart, with a line to each peak. One in the noise has none."""
    curves = np.nan_to_num(coadded.pooled_fit.values)
    seen = np.flatnonzero(curves.max(axis=1) > floor)
    if not len(seen):
        return
    seen = seen[np.argsort(curves[seen].argmax(axis=1))]
    peaks, tops, total = (
        x[curves[seen].argmax(axis=1)],
        curves[seen].max(axis=1),
        curves.sum(axis=0),
    )
    # Crowded names move apart both ways: the mean of pushing them right, and of pushing them left.
    steps = gap * np.arange(len(seen))
    right = np.maximum.accumulate(peaks - steps)
    left = np.minimum.accumulate((peaks - steps)[::-1])[::-1]
    leaders = []
    for ion, peak, top, place in zip(seen, peaks, tops, (left + right) / 2 + steps, strict=True):
        height = 1.6 * total[np.abs(x - place) <= 1.5 * gap].max(initial=top)
        style: dict[str, Any] = {"rotation": 90, "ha": "center", "va": "bottom", "fontsize": 6}
        name = label_of(str(coadded.ion.values[ion]))
        axes.text(place, height, name, in_layout=False, clip_on=True, **style)
        leaders += [(peak, top), (peak, height / 1.4), (place, height / 1.05), (np.nan, np.nan)]
    axes.plot(*np.transpose(leaders), color=BLACK, linewidth=0.25)


def _logarithmic(axes: Axes, floor: float, top: float) -> None:
    axes.set(yscale="log", ylim=(floor, top))
    powers = np.arange(np.ceil(np.log10(floor)), np.log10(top))
    axes.yaxis.set_major_locator(FixedLocator((10 ** powers[:: len(powers) // 5 + 1]).tolist()))
    axes.yaxis.set_minor_locator(NullLocator())
