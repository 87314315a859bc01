"""Sums of a few consecutive spectra with their fits, for Figure 1 of Dhooghe et al. 2021."""

from collections.abc import Sequence
from datetime import datetime

import numpy as np
import pandas as pd
import xarray as xr

from ionmill.common.provenance import described, inherit
from ionmill.dfms.fit.step import fitted_masses, fitted_records
from ionmill.dfms.model.detector import NOMINAL_ZOOM, PIXELS
from ionmill.dfms.model.instrument import Instrument
from ionmill.dfms.model.offset import OffsetModel
from ionmill.dfms.model.peak_rows import BELOW_P0, WINDOW
from ionmill.dfms.settings import DfmsSettings, FitSettings
from ionmill.dfms.signal.gain_tables import gain_model
from ionmill.dfms.signal.peaks import fit_peaks
from ionmill.dfms.signal.prepared import Batch, fetch, prepare

# The paper's choices.
_MASSES, _SPECTRA, _ROW = [35.0, 36.0, 37.0, 38.0], 13, 1
# Pixels shown on either side of the outermost peaks.
_MARGIN = 18


def _example_records(records: pd.DataFrame, date: datetime) -> pd.DataFrame:
    """The first spectra at m/z 35 to 38, on the day with most of them that is nearest the date."""
    records = records[records["commanded_mass"].isin(_MASSES)]
    if records.empty:
        return records
    day = records["time"].dt.floor("D")
    masses_on_day = records["commanded_mass"].groupby(day).transform("nunique")
    distance = (day - date).abs()[masses_on_day == masses_on_day.max()]
    return records[day == day[distance.idxmin()]].groupby("commanded_mass").head(_SPECTRA)


def sum_spectra(
    parts: Sequence[xr.Dataset], gains: xr.Dataset, calibration: xr.Dataset, settings: DfmsSettings
) -> xr.Dataset:
    """Row B of a few spectra near `example_date`, aligned on their peaks."""
    gain = gain_model(gains, settings.fit.mcp_correction)
    instrument, masses = fitted_masses(calibration, settings)
    offset = OffsetModel(settings.offset_pixels, instrument.readout)
    records = fitted_records(parts, gain, calibration, _MASSES).records
    chosen = _example_records(records, settings.example_date)

    mass_of = {name: mass.mass for mass in masses if mass.mass in _MASSES for name in mass.signals}
    mz, summed = np.full((2, len(_MASSES), PIXELS), np.nan)
    fitted, count = np.full((len(mass_of), PIXELS), np.nan), np.zeros(len(_MASSES), np.int32)
    for mass, of_mass in chosen.groupby("commanded_mass"):
        index, batch = _MASSES.index(mass), prepare(fetch(parts, of_mass, gain), offset)
        count[index] = batch.is_sound[:, _ROW].sum()
        if count[index]:
            own = [place for place, at in enumerate(mass_of.values()) if at == mass]
            pixels, *curves = _aligned_sum(batch, instrument, settings.fit)
            mz[index, pixels], summed[index, pixels], fitted[np.ix_(np.array(own), pixels)] = curves

    by_pixel = ("commanded_mass", "pixel")
    variables = {
        "mz": (by_pixel, mz, described("mass over charge, in u/e")),
        "signal": (by_pixel, summed, described("ions per pixel in the sum, row B")),
        "spectra": ("commanded_mass", count, described("spectra in the sum")),
        "fitted": (("ion", "pixel"), fitted, described("each ion's fitted share of the sum")),
        "ion_mass": ("ion", list(mass_of.values()), described("commanded mass")),
    }
    coordinates = {
        "commanded_mass": (
            "commanded_mass",
            _MASSES,
            described("commanded mass over charge, in u/e"),
        ),
        "pixel": ("pixel", np.arange(1, PIXELS + 1), described("LEDA pixel")),
        "ion": np.array(list(mass_of), dtype=object),
    }
    day = f"{chosen['time'].min():%Y-%m-%d}" if len(chosen) else "none"
    return inherit(xr.Dataset(variables, coordinates, {"day": day}), [calibration])


def _aligned_sum(
    batch: Batch, instrument: Instrument, settings: FitSettings
) -> tuple[np.ndarray, ...]:
    """The pixels around the peaks; and there the m/z, the summed signal, and each signal's fit."""
    mass, used = instrument.masses[batch.mass], batch.is_sound[:, _ROW]
    fit = fit_peaks(batch, instrument, settings, designs=len(used))
    design, solution = fit.design[used, _ROW], fit.solution[used, _ROW]
    columns = np.einsum("sc,scp->cp", solution, design)
    signal = columns.sum(axis=0) + fit.residuals[used, _ROW, 0].sum(axis=0)

    drawn_at = (fit.p0 + fit.guided_shift)[used, _ROW]
    from_p0 = np.arange(WINDOW) - BELOW_P0 - np.mean(drawn_at - np.rint(drawn_at))
    zoom = instrument.shape_at(mass, batch.temperature)[0, :, _ROW].mean()
    pixels = int(np.median(fit.first_pixel[used, _ROW])) + np.arange(WINDOW)
    shown = (from_p0 > mass.offsets[0] - _MARGIN) & (from_p0 < mass.offsets[-1] + _MARGIN)
    shown &= (pixels >= 0) & (pixels < PIXELS)
    mz = mass.mz_at(from_p0 * NOMINAL_ZOOM / zoom)
    return pixels[shown], mz[shown], signal[shown], (mass.membership @ columns[:-3])[:, shown]
