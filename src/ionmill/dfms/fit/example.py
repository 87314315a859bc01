"""Sums of a few consecutive spectra with their fits, for Figure 1 of Dhooghe et al. 2021."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from ionmill.common.provenance import described, inherit
from ionmill.dfms.calibrate.stacks import stack
from ionmill.dfms.model.detector import PIXELS, pixels_from_p0
from ionmill.dfms.model.optics import optics_at
from ionmill.dfms.settings import DfmsSettings
from ionmill.dfms.signal.peaks import cut_windows, fit_windows
from ionmill.dfms.signal.prepared import Prepared

# The paper's choices.
_MASSES, _SPECTRA, _ROW = (35.0, 36.0, 37.0, 38.0), 13, 1


def sum_spectra(
    parts: Sequence[xr.Dataset], gains: xr.Dataset, calibration: xr.Dataset, settings: DfmsSettings
) -> xr.Dataset:
    """Row B at m/z 35 to 38, on the day with most of them that is nearest to `example_date`."""
    source = Prepared(parts, gains, settings)
    records = source.records[source.records["commanded_mass"].isin(_MASSES)]
    day = records["time"].dt.floor("D")
    masses_on_day = records["commanded_mass"].groupby(day).transform("nunique")
    distance = (day - settings.example_date).abs()[masses_on_day == masses_on_day.max()]
    chosen = (
        records[day == day[distance.idxmin()]].groupby("commanded_mass").head(_SPECTRA)
        if len(day)
        else records
    )

    mass_of = {name: mass for mass in _MASSES for name in source.groups[mass].signals}
    ions = list(mass_of)
    mz, summed = np.full((2, len(_MASSES), PIXELS), np.nan)
    fitted, count = np.full((len(ions), PIXELS), np.nan), np.zeros(len(_MASSES), np.int32)
    for mass, of_mass in chosen.groupby("commanded_mass"):
        index, group = _MASSES.index(mass), source.groups[mass]
        total = stack(source, of_mass.index.to_numpy(), np.zeros(len(of_mass), dtype=np.intp))
        count[index] = total.spectra[0, _ROW]
        if count[index]:
            optics = optics_at(calibration, _ROW, mass, total.time, total.temperature)
            windows = cut_windows(
                source,
                group,
                _ROW,
                total.time,
                optics.p0,
                total.ions[:, _ROW],
                total.noise[:, _ROW],
            )
            fit = fit_windows(
                source, windows, optics, settings.fit.shift_prior_px, settings.fit.width_prior
            )
            (pixels,) = windows.pixels
            per_pixel = 1 / pixels_from_p0(np.e, 1.0, optics.zoom)
            mz[index, pixels - 1] = mass * np.exp((pixels - optics.p0 - fit.shift) * per_pixel)
            summed[index, pixels - 1] = windows.ions[0]
            components = fit.components(0, pixels - pixels[0])
            for name, blend in group.signals.items():
                fitted[ions.index(name), pixels - 1] = components[blend].sum(axis=0)

    example = xr.Dataset(
        {
            "mz": (("commanded_mass", "pixel"), mz, described("mass over charge, in u/e")),
            "signal": (
                ("commanded_mass", "pixel"),
                summed,
                described("ions per pixel in the sum, row B"),
            ),
            "spectra": ("commanded_mass", count, described("spectra in the sum")),
            "fitted": (("ion", "pixel"), fitted, described("each ion's fitted share of the sum")),
            "ion_mass": (
                "ion",
                list(mass_of.values()),
                described("commanded mass"),
            ),
        },
        coords={
            "commanded_mass": (
                "commanded_mass",
                list(_MASSES),
                described("commanded mass over charge, in u/e"),
            ),
            "pixel": ("pixel", np.arange(1, PIXELS + 1), described("LEDA pixel")),
            "ion": ions,
        },
        attrs={"day": f"{chosen['time'].min():%Y-%m-%d}" if len(chosen) else "none"},
    )
    return inherit(example, [calibration])
