"""The content of calibration.nc: the model, its ions and errors, and the data that it rests on."""

from typing import Any

import numpy as np
import xarray as xr

from ionmill.common.checks import record_checks
from ionmill.common.provenance import described, note
from ionmill.dfms.calibrate.coarse import mean_times, stack_of
from ionmill.dfms.calibrate.fit import FitResult
from ionmill.dfms.calibrate.result.checks import calibration_checks
from ionmill.dfms.calibrate.result.errors import error_variables
from ionmill.dfms.calibrate.result.stored import Variables, instrument_dataset
from ionmill.dfms.identify.naming import Signal, name_peaks
from ionmill.dfms.model.arrays import Mask
from ionmill.dfms.model.detector import ROWS
from ionmill.dfms.model.instrument import DEAD, HOT, Instrument
from ionmill.dfms.model.peak_rows import BELOW_P0, WINDOW
from ionmill.dfms.settings import DfmsSettings

# A stack whose p0 has a larger error than this, in pixels, would only clutter the figure.
_LARGEST_STACK_ERROR = 2.0


def calibration_dataset(
    result: FitResult, is_identified: Mask, level: int, settings: DfmsSettings
) -> xr.Dataset:
    is_fitted = {
        mz: mass.is_listed or settings.survey or mz in settings.masses
        for mz, mass in result.model.masses.items()
    }
    reported = [mass for mz, mass in result.model.masses.items() if is_fitted[mz]]
    masses, signals = name_peaks(reported, result.scale_errors)
    model = result.model.with_masses(masses)
    clear = described("1 where only one p0 explains the peaks")
    used = described("0 if it only served to calibrate")
    variables = {
        "is_identified": (("epoch", "row"), is_identified.astype(np.int8), clear),
        "is_fitted": ("commanded_mass", np.array([*is_fitted.values()], np.int8), used),
    }
    variables |= error_variables(result, masses) | _signals(signals)
    variables |= _coadded(result, model, signals) | _stacks(result)
    calibration = instrument_dataset(model, level).assign(variables).set_coords("stack_time")
    record_checks(calibration, calibration_checks(result, masses, level, settings.fit))
    spectra = int(calibration.pooled_spectra.max("row").sum())
    note(calibration, "calibration", *_description(model, spectra, signals))
    for switch in (switch for switch, is_on in settings.fit.learn if not is_on):
        note(calibration, "corrections_skipped", f"by dfms.fit.learn.{switch}")
    for row in np.array(ROWS)[~is_identified.all(axis=0)]:
        text = f"at times the peaks of row {row} cannot be identified; those spectra are flagged"
        note(calibration, "warnings", text)
    return calibration


def _description(model: Instrument, spectra: int, signals: list[Signal]) -> list[str]:
    sample = f"{spectra} spectra at {len(model.masses)} masses"
    lines = [f"detector, p0, zoom and peak shape fitted to {sample}"]
    for before in np.flatnonzero(np.diff(model.segment)):
        when = np.datetime_as_string(model.epoch_start[before + 1], "m")
        lines.append(f"p0 steps by {np.diff(model.p0[:, 0])[before]:+.1f} pixels by {when}")
    if model.p0_scatter:
        lines.append(f"p0 scatters by {model.p0_scatter:.2f} pixels between spectra")
    if model.tail.any():
        lines.append(f"{model.tail.sum():.1%} of a peak's ions enter in its tails")
    lines += [f"a satellite peak: {each}" for each in model.satellites]
    if model.memory:
        lines.append(f"{model.memory:.2%} of the previous spectrum is subtracted as memory")
    for row, faults in zip(ROWS, model.readout.faults, strict=True):
        for kind, fault in (("hot", HOT), ("dead", DEAD)):
            if pixels := ", ".join(map(str, np.flatnonzero(faults == fault) + 1)):
                lines.append(f"{kind} pixels of row {row}, which are left out: {pixels}")
    if found := [signal.name for signal in signals if signal.candidates is not None]:
        lines.append(f"{len(found)} ions found{': ' + ', '.join(found) if len(found) < 9 else ''}")
    return lines


def _signals(signals: list[Signal]) -> Variables:
    def text(values: list[str], long_name: str) -> tuple[Any, ...]:
        return "ion", np.array(values, dtype=object), described(long_name, None)

    measured = described("mass over charge at which a found peak lies, in u/e")
    error = described("its error, with that of the mass scale, in u/e")
    sources = ["listed" if s.candidates is None else "found" for s in signals]
    candidates = [" | ".join(s.candidates or []) for s in signals]
    return {
        "ion": text([s.name for s in signals], "ion, or ions that DFMS cannot separate"),
        "ion_mz": ("ion", [s.mz for s in signals], described("mass over charge, in u/e")),
        "ion_measured_mz": ("ion", [s.measured_mz for s in signals], measured),
        "ion_measured_mz_error": ("ion", [s.mz_error for s in signals], error),
        "ion_mass": ("ion", [s.mass for s in signals], described("commanded mass, in u/e")),
        "ion_source": text(sources, "listed, or found in the spectra"),
        "ion_candidates": text(candidates, "formulae that fit, the likeliest first"),
        "ion_note": text([s.note for s in signals], "what to know of the ion"),
    }


def _coadded(result: FitResult, instrument: Instrument, signals: list[Signal]) -> Variables:
    """Each mass's co-added spectrum, with its fitted ions and residual."""
    masses, names = list(instrument.masses), [signal.name for signal in signals]
    mz, signal, residual, error = np.full((4, len(masses), len(ROWS), WINDOW), np.nan, np.float32)
    fitted = np.full((len(names), len(ROWS), WINDOW), np.nan, np.float32)
    spectra = np.zeros((len(masses), len(ROWS)), np.int32)
    for model in (model for fit in result.masses for model in fit.coadded):
        data, mass = model.data, instrument.masses[model.mass.mass]
        at = masses.index(mass.mass), data.row
        mz[at] = mass.mz_at((np.arange(WINDOW) - model.origin) / model.zoom_factor)
        signal[at], residual[at], spectra[at] = data.signal, data.residual, len(data.times)
        error[at] = np.sqrt(data.noise_variance + np.diag(model.counting_covariance).repeat(2) / 4)
        # The peaks share what their model lacks of the spectra's fits, which had the pixel gain.
        peaks = data.ions[:, None] * model.templates
        lacking = data.signal - data.residual - peaks.sum(axis=0)
        peaks += np.abs(peaks) * lacking / (np.abs(peaks).sum(axis=0) + 3 * error[at])
        for name, values in zip(mass.signals, mass.membership @ peaks, strict=True):
            fitted[names.index(name), data.row] = values
    dims, unit = ("commanded_mass", "row", "offset"), "ions per pixel and spectrum"
    return {
        "offset": ("offset", np.arange(WINDOW) - BELOW_P0, described("pixels from p0")),
        "pooled_mz": (dims, mz, described("mass over charge, in u/e")),
        "pooled_signal": (dims, signal, described(f"co-added spectrum, in {unit}")),
        "pooled_residual": (dims, residual, described(f"that less its fits, in {unit}")),
        "pooled_error": (dims, error, described(f"its readout and counting noise, in {unit}")),
        "pooled_spectra": (dims[:2], spectra, described("spectra that were co-added")),
        "pooled_fit": (("ion", *dims[1:]), fitted, described(f"each ion's part of it, in {unit}")),
    }


def _stacks(result: FitResult) -> Variables:
    """The mean measured p0 and width of each listed mass, epoch and kelvin."""
    model, pieces = result.model, []
    for mass, centres in ((fit.mass, fit.centres) for fit in result.masses):
        if not (centres and mass.is_listed):
            continue
        stack = stack_of(centres.times, centres.temperature, model.epoch_start)
        weights = 1 / (centres.variance + model.p0_scatter**2)
        total, p0, width = (
            np.array([np.bincount(stack, row) for row in (weights * values).T], float).T
            for values in (1.0, centres.p0, np.nan_to_num(centres.width_factor, nan=1.0))
        )
        total[total < _LARGEST_STACK_ERROR**-2] = np.nan
        temperature = np.bincount(stack, centres.temperature) / np.bincount(stack)
        labels = mean_times(centres.times, stack), temperature, np.full(len(total), mass.mass)
        pieces.append((*labels, p0 / total + mass.p0_offset, total**-0.5, width / total))
    time, temperature, masses, p0, error, width = map(np.concatenate, zip(*pieces, strict=True))
    dims, of_stack = ("stack", "row"), "of a group of spectra"
    return {
        "stack_time": ("stack", time, described(f"mean time {of_stack}", None)),
        "stack_temperature": ("stack", temperature, described(f"temperature {of_stack}", "degC")),
        "stack_mass": ("stack", masses, described(f"commanded mass {of_stack}")),
        "stack_p0": (dims, p0, described(f"p0 {of_stack}")),
        "stack_p0_error": (dims, error, described("error of its p0")),
        "stack_width_factor": (dims, width, described("its width over that common to all masses")),
    }
