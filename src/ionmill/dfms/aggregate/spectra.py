"""The mean of chosen spectra of one mass, aligned on their peaks, with the mean of their fits."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr

from ionmill.common.provenance import described
from ionmill.dfms.fit.step import fitted_masses
from ionmill.dfms.model.arrays import Floats, Mask
from ionmill.dfms.model.detector import NOMINAL_ZOOM, ROWS
from ionmill.dfms.model.instrument import Instrument
from ionmill.dfms.model.offset import OffsetModel
from ionmill.dfms.model.peak_rows import BELOW_P0, WINDOW
from ionmill.dfms.settings import DfmsSettings, FitSettings
from ionmill.dfms.signal import selection
from ionmill.dfms.signal.gain_tables import gain_model
from ionmill.dfms.signal.peaks import fit_peaks
from ionmill.dfms.signal.prepared import Batch, fetch, prepare

# Fewer spectra cannot tell their own scatter.
_FEWEST_FOR_SCATTER = 10


def coadded_spectrum(
    parts: Sequence[xr.Dataset],
    records: pd.DataFrame,
    used: Mask,
    gains: xr.Dataset,
    calibration: xr.Dataset,
    settings: DfmsSettings,
) -> xr.Dataset:
    """`records` are from `fitted_records`, and `used` runs over them and the rows."""
    gain = gain_model(gains, settings.fit.mcp_correction)
    instrument, _ = fitted_masses(calibration, settings)
    mass = instrument.masses[records["commanded_mass"].iloc[0]]
    offset = OffsetModel(settings.offset_pixels, instrument.readout)
    sums: dict[str, Floats] = {}
    for rows in selection.batches(records):
        batch = prepare(fetch(parts, records.iloc[rows], gain), offset)
        for name, values in _sums(batch, used[rows], instrument, settings.fit).items():
            sums[name] = sums.get(name, 0) + values

    n = sums.pop("n")
    mean = {name: (values.T / np.where(n > 0, n, np.nan)).T for name, values in sums.items()}
    scatter = (mean["squares"] - mean["residual"] ** 2) * (n / np.maximum(n - 1, 1))[:, None]
    variance = np.where(
        n[:, None] < _FEWEST_FOR_SCATTER, np.fmax(scatter, mean["noise_variance"]), scatter
    )
    by_pixel = ("row", "offset")
    variables = {
        "signal": (by_pixel, mean["fit"] + mean["residual"], "mean ions per pixel in a spectrum"),
        "error": (by_pixel, np.sqrt(variance / np.maximum(n, 1)[:, None]), "error of the residual"),
        "fit": (by_pixel, mean["fit"], "mean of the spectra's fits, with their baselines"),
        "residual": (by_pixel, mean["residual"], "signal less fit"),
        "ion_fit": (("row", "ion", "offset"), mean["ion_fit"], "each ion's part of the fit"),
        "spectra": ("row", n.astype(np.int32), "spectra in the mean"),
    }
    coordinates = {
        "row": ("row", ROWS, described("LEDA row", None)),
        "offset": ("offset", np.arange(WINDOW) - BELOW_P0, described("pixels from p0")),
        "ion": np.array(mass.signals, dtype=str),
        "mz": (by_pixel, mass.mz_at(mean["from_p0"]), described("mass over charge, in u/e")),
    }
    described_variables = {
        name: (dims, values, described(text)) for name, (dims, values, text) in variables.items()
    }
    return xr.Dataset(described_variables, coordinates, {"commanded_mass": mass.mass})


def _sums(
    batch: Batch, used: Mask, instrument: Instrument, settings: FitSettings
) -> dict[str, Floats]:
    """Over the used spectra, by row. They are moved by whole pixels, so no noise is smoothed."""
    mass = instrument.masses[batch.mass]
    fit = fit_peaks(batch, instrument, settings, designs=len(used))
    used = used & np.isfinite(batch.noise) & np.isfinite(fit.solution).all(axis=-1)

    def total(values: np.ndarray) -> Floats:
        where = np.expand_dims(used, tuple(range(2, values.ndim)))
        return values.sum(axis=0, where=where, dtype=float)

    columns = total(fit.solution[..., None].astype(np.float32) * fit.design)
    drawn_at = (fit.p0 + fit.guided_shift)[..., None]
    zoom = instrument.shape_at(mass, batch.temperature)[0, ..., None]
    from_p0 = np.arange(WINDOW) - BELOW_P0 - (drawn_at - np.rint(drawn_at))
    return {
        "n": used.sum(axis=0),
        "fit": columns.sum(axis=1),
        "ion_fit": mass.membership @ columns[:, : len(mass.peaks)],
        "residual": total(fit.residuals[:, :, 0]),
        "squares": total(fit.residuals[:, :, 0] ** 2),
        "noise_variance": total(batch.noise[..., None] ** 2),
        "from_p0": total(from_p0 * NOMINAL_ZOOM / zoom),
    }
