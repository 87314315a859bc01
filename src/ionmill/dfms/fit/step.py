"""Fit every spectrum and LEDA row with the calibration, a chunk of the archive at a time."""

import json
from collections.abc import Sequence
from functools import cache

import numpy as np
import pandas as pd
import xarray as xr

from ionmill.common.blocks import is_large, lazy_variable
from ionmill.common.provenance import Rejection, described, inherit, note, reject, rejections
from ionmill.dfms.calibrate.result.stored import instrument_of
from ionmill.dfms.fit.layout import Areas, rate_variables
from ionmill.dfms.model.arrays import Floats, Indices, Singles
from ionmill.dfms.model.detector import INTEGRATION_TIME, ROWS
from ionmill.dfms.model.gain import GainModel
from ionmill.dfms.model.instrument import Instrument, Mass
from ionmill.dfms.model.offset import OffsetModel
from ionmill.dfms.read.spectra import VARIABLES, describe
from ionmill.dfms.settings import DfmsSettings
from ionmill.dfms.signal import selection
from ionmill.dfms.signal.gain_tables import describe_correction, gain_model
from ionmill.dfms.signal.peaks import PeakFit, baseline_pull, fit_peaks
from ionmill.dfms.signal.prepared import (
    REPEATED,
    Batch,
    Selection,
    fetch,
    filled_temperature,
    prepare,
    select,
)
from ionmill.errors import NoUsableInputError

_BY_ROW = {
    "reduced_chi2": "squared residuals over what noise, counting and a 1 % shape error explain",
    "shift": "pixels from the calibrated position",
    "shift_prior": "standard deviation of the shift, as the calibration expects it",
    "width_factor": "peak width over the calibrated one",
    "noise": "readout noise in ions per pixel; none if the gain step has no gain",
    "offset_step": "significance of the largest step in the offset, in standard deviations",
    "peak_counts": "highest reading of any pixel, in ADC counts; none at level 3",
    "days_outside_gains": "days by which the spectrum lies outside the epochs of the gain tables",
}
_DIVISION_WARNING = (
    "the spectra are divided by the pixel gain, which bends a strong peak into its neighbours: on "
    "synthetic data, ratios are 1 % off where H34S+ is 2.5 times 35Cl+, and up to 7 % off where it "
    "is 10 times. Level 2 with the forward model has no such bias"
)
# As coordinates, they leave the dataset fit for arithmetic.
_LABELS = ("time", "file", "ion_source", "ion_candidates", "ion_note")
_OTHER_LEVEL, _OTHER_MASS = "of the level that is not used", "at a mass that is not fitted"


def fit_spectra(
    parts: Sequence[xr.Dataset],
    gains: xr.Dataset,
    calibration: xr.Dataset,
    settings: DfmsSettings,
    threads: int = 1,
) -> tuple[xr.Dataset, list[Rejection]]:
    """Fit the ions of every spectrum and LEDA row.

    Parameters
    ----------
    parts : sequence of xarray.Dataset
        The spectra, from `read_archive`.
    gains, calibration : xarray.Dataset
        From `find_gains` and `calibrate`.
    settings : DfmsSettings
        Its `fit`, `ions` and `offset_pixels` are used.
    threads : int, optional
        The number of threads to fit in. The result does not depend on it.

    Returns
    -------
    rates : xarray.Dataset
        The content of fits.nc. `rate` and its errors (1σ) are in ions per second, by spectrum, row
        and ion, and NaN for the ions of other masses. `shift` is in pixels.
    left_out : list of (str, str)
        The files that were not fitted, each with its reason.

    Raises
    ------
    IonmillError
        If no spectrum is at a mass that is fitted.
    """
    chunk = fit_chunk(parts, gains, calibration, settings, threads)
    return collect([chunk], gains, calibration, settings)


def fitted_masses(calibration: xr.Dataset, settings: DfmsSettings) -> tuple[Instrument, list[Mass]]:
    instrument = instrument_of(calibration, settings.ions)
    masses = list(instrument.masses.values())
    if "is_fitted" in calibration:
        masses = [m for m, on in zip(masses, calibration.is_fitted.values, strict=True) if on]
    return instrument, masses


def fitted_records(
    parts: Sequence[xr.Dataset], gain: GainModel, calibration: xr.Dataset, masses: list[float]
) -> Selection:
    """The spectra of some masses, with a temperature that does not depend on the chunk."""
    chosen = select(parts, gain.level, masses)
    known = calibration.stack_time.values, calibration.stack_temperature.values
    chosen.records["known_temperature"] = filled_temperature(chosen.records, *known)
    return chosen


def fit_chunk(
    parts: Sequence[xr.Dataset],
    gains: xr.Dataset,
    calibration: xr.Dataset,
    settings: DfmsSettings,
    threads: int = 1,
) -> xr.Dataset:
    """The ions in the spectra of some parts, for `collect`. A spectrum's lie together."""
    if not parts:
        return xr.Dataset(attrs={"passed_over": "{}"})
    gain = gain_model(gains, settings.fit.mcp_correction)
    instrument, masses = fitted_masses(calibration, settings)
    chosen = fitted_records(parts, gain, calibration, [mass.mass for mass in masses])
    records, offset = chosen.records, OffsetModel(settings.offset_pixels, instrument.readout)
    signals = pd.Series({mass.mass: len(mass.signals) for mass in masses})
    counts = signals[records["commanded_mass"]].to_numpy()
    first = np.cumsum(counts) - counts
    by_row = np.full((len(_BY_ROW), len(records), len(ROWS)), np.nan, np.float32)
    ions, variance = np.full((2, counts.sum(), len(ROWS)), np.nan, np.float32)
    for rows in selection.batches(records):
        raw = fetch(parts, records.iloc[rows], gain)
        batch, mass = prepare(raw, offset, threads), instrument.masses[raw.mass]
        fit = fit_peaks(batch, instrument, settings.fit)
        by_row[:, rows] = [*_diagnostics(batch, fit), raw.days_outside_gains]
        peaks = first[rows, None] + np.arange(len(mass.signals))
        ions[peaks], variance[peaks] = _by_signal(fit, mass.membership)

    variables = {
        "ions": (("peak", "row"), ions, described("ions in a peak")),
        "variance": (("peak", "row"), variance, described("their variance from the fit")),
        "peaks": ("spectrum", counts.astype(np.int32), described("peaks of the spectrum")),
        "time": ("spectrum", records["time"].to_numpy(), {"long_name": "start of the integration"}),
        "file": ("spectrum", selection.file_names(parts, records), {"long_name": "product file"}),
    }
    for (name, long_name), values in zip(_BY_ROW.items(), by_row, strict=True):
        variables[name] = ("spectrum", "row"), values, described(long_name)
    for name in VARIABLES:
        variables[name] = "spectrum", records[name].to_numpy(), describe(name)
    passed_over = {_OTHER_LEVEL: chosen.at_other_level, _OTHER_MASS: chosen.at_other_masses}
    chunk = xr.Dataset(variables, attrs={"passed_over": json.dumps(passed_over)})
    reject(chunk, chosen.rejected)
    return chunk


def collect(
    chunks: Sequence[xr.Dataset], gains: xr.Dataset, calibration: xr.Dataset, settings: DfmsSettings
) -> tuple[xr.Dataset, list[Rejection]]:
    """All the chunks as rates, by time; and the products that were left out."""
    gain = gain_model(gains, settings.fit.mcp_correction)
    instrument, masses = fitted_masses(calibration, settings)
    left_out = rejections(*chunks)
    filled = [chunk for chunk in chunks if chunk.sizes.get("spectrum")]
    if not filled:
        listed = ", ".join(f"{mass.mass:g}" for mass in masses)
        reason = f"the archive has no level {gain.level} spectrum at m/z {listed}"
        raise NoUsableInputError(reason, left_out)
    part, position, repeated = _in_order(filled)
    left_out += [(file, REPEATED) for file in repeated]
    order = np.cumsum([0, *(chunk.sizes["spectrum"] for chunk in filled)])[part] + position

    def joined(name: str) -> np.ndarray:
        return np.concatenate([chunk.variables[name].values for chunk in filled])

    @cache
    def areas() -> Areas:
        counts = joined("peaks")
        return Areas(joined("ions"), joined("variance"), (np.cumsum(counts) - counts)[order])

    def file_names(at: Indices) -> np.ndarray:
        records = pd.DataFrame({"part": part[at], "position": position[at]})
        return selection.file_names(filled, records)

    rates = xr.Dataset(attrs=_attributes(chunks, gains, gain))
    for name in ("time", *VARIABLES, *_BY_ROW):
        like = filled[0].variables[name]
        rates[name] = like.dims, joined(name)[order], like.attrs
    # A whole survey's rates and file names stay in the chunks until they are used.
    rates.update(rate_variables(rates, areas, masses, calibration))
    files = lazy_variable(("spectrum",), order.shape, object, file_names, filled[0].file.attrs)
    rates["file"] = files if is_large(rates.rate) else files.load()
    identified = calibration.is_identified.values[instrument.epoch_of(rates.time.values)]
    rates["is_identified"] = ("spectrum", "row"), identified, calibration.is_identified.attrs
    rates["row"] = "row", ROWS, {"long_name": "LEDA row"}
    rates = rates.set_coords([name for name in _LABELS if name in rates])
    _describe(rates, gain, instrument)
    return inherit(rates, [calibration]), left_out


def _in_order(chunks: Sequence[xr.Dataset]) -> tuple[Indices, Indices, list[str]]:
    """The chunk and position of each spectrum, by time; and the files that repeat one of them."""
    found = selection.catalogue(chunks)
    repeated = found["repeated"].to_numpy()
    part, position = (found[name].to_numpy(np.int32)[~repeated] for name in ("part", "position"))
    return part, position, list(selection.file_names(chunks, found[repeated]))


def _by_signal(fit: PeakFit, membership: Floats) -> tuple[Floats, Singles]:
    """The ions and their variance by spectrum, signal and row. A blend is the sum of its peaks."""
    size = fit.solution.shape[-1]
    members = np.pad(membership, ((0, 0), (0, size - membership.shape[1])))
    pairs = (members[:, :, None] * members[:, None]).reshape(len(members), size * size)
    ions = fit.solution.reshape(-1, size) @ members.T
    variance = fit.covariance.reshape(-1, size * size) @ pairs.T.astype(np.float32)
    shape = (*fit.p0.shape, len(members))
    return ions.reshape(shape).swapaxes(1, 2), variance.reshape(shape).swapaxes(1, 2)


def _diagnostics(batch: Batch, fit: PeakFit) -> list[Floats]:
    """In the order of _BY_ROW."""
    return [
        *(fit.reduced_chi2, fit.shift, np.sqrt(fit.location.prior_variance), fit.width_factor),
        *(batch.noise, np.fmax(batch.offset_step, baseline_pull(fit)), batch.highest_count),
    ]


def _attributes(chunks: Sequence[xr.Dataset], gains: xr.Dataset, gain: GainModel) -> dict:
    counts = pd.DataFrame([json.loads(chunk.attrs["passed_over"]) for chunk in chunks]).sum()
    return {
        "integration_time_s": INTEGRATION_TIME,
        "gain_source": gains.attrs["gain_source"],
        "mcp_correction": gain.correction,
        "passed_over": json.dumps({reason: int(n) for reason, n in counts.items() if n}),
    }


def _describe(rates: xr.Dataset, gain: GainModel, instrument: Instrument) -> None:
    applied = ["LEDA offset, as a cubic in pixel", "MCP step gain (equation 1)"]
    if instrument.readout.pattern.any():
        applied.append("the offset's fixed pattern, as fitted to the archive")
    if correction := describe_correction(gain):
        applied.append(correction)
    else:
        text = "MCP degradation, by dfms.fit.mcp_correction: ratios may be 10 % off"
        note(rates, "corrections_skipped", text)
    note(rates, "corrections_applied", *applied)
    if gain.is_divided and correction:
        note(rates, "warnings", _DIVISION_WARNING)
    if gain.is_constant and np.ptp(rates.time.values) > np.timedelta64(60, "D"):
        note(rates, "warnings", "the gain tables have one epoch, so the MCP's ageing is ignored")
    if count := json.loads(rates.attrs["passed_over"]).get(_OTHER_LEVEL):
        text = f"{count} spectra are left out, not being of level {gain.level}; see dfms.source"
        note(rates, "warnings", text)
