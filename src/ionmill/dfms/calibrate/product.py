"""The calibration as a dataset, and back."""

from typing import Any

import numpy as np
import xarray as xr

from ionmill.common.provenance import described
from ionmill.dfms.calibrate.learn import Lesson
from ionmill.dfms.calibrate.naming import Signal
from ionmill.dfms.calibrate.position import Sightings
from ionmill.dfms.calibrate.track import mean_times, stack_of
from ionmill.dfms.model.detector import PIXELS, ROWS
from ionmill.dfms.model.instrument import SHAPE_NAMES, TAIL_OFFSETS, Instrument, Mass, Peak, Readout
from ionmill.dfms.model.ions import mass_groups
from ionmill.dfms.model.peak_rows import BELOW_P0, WINDOW

Variables = dict[str, tuple[Any, ...]]

_SHAPE_LONG_NAMES = {
    "zoom": "zoom factor",
    "core_width": "width w of the narrow Gaussian exp(-(x/w)^2), in pixels",
    "wing_width": "width w of the wide Gaussian, in pixels",
    "wing_share": "share of a peak's area in the wide Gaussian",
}
# The attributes of Peak that a fit needs, by the names of their variables.
_PEAK = {
    "fitted_mz": ("mz", "mass over charge at which a peak is fitted, in u/e"),
    "fitted_share": ("share", "usual share of a spectrum's ions"),
    "fitted_share_variance": ("share_variance", "variance of that share"),
}
_MASS = {
    "usual_ions": ("ions", "mean number of ions in a spectrum and row"),
    "usual_ions_variance": ("ions_variance", "variance of that number"),
    "log_dispersion": ("log_dispersion", "logarithm of the factor on the zoom by mass"),
}


def instrument_dataset(instrument: Instrument, level: int) -> xr.Dataset:
    mass_over_charge = described("commanded mass over charge, in u/e")
    coordinates = {
        "row": ("row", ROWS, described("LEDA row", None)),
        "pixel": ("pixel", np.arange(1, PIXELS + 1), described("LEDA pixel")),
        "tail_offset": ("tail_offset", TAIL_OFFSETS, described("pixels from a peak")),
        "commanded_mass": ("commanded_mass", list(instrument.masses), mass_over_charge),
        "epoch_start": (
            "epoch",
            instrument.epoch_start,
            described("time from which an epoch's p0 holds", None),
        ),
    }
    variables = _position(instrument) | _shape(instrument) | _readout(instrument.readout, level)
    return xr.Dataset(variables | _peaks(list(instrument.masses.values())), coordinates)


def instrument_of(calibration: xr.Dataset, listed_ions: list[str]) -> Instrument:
    """One from an earlier release has no peaks of its own, and gets the listed ones."""
    values = {str(name): variable.values for name, variable in calibration.variables.items()}
    groups = {group.mass: group for group in mass_groups(listed_ions)}
    masses = {}
    for index, commanded in enumerate(values["commanded_mass"].tolist()):
        if "fitted_mz" in values:
            mass = _stored_mass(values, index)
        else:
            mass = Mass.listed(groups[commanded]) if commanded in groups else Mass(commanded)
        mass.p0_offset = values["p0_offset"][index]
        mass.log_width = np.log(values["width_factor"][index])
        masses[commanded] = mass
    instrument = Instrument(
        masses=masses,
        readout=Readout(),
        reference_temperature=float(values["reference_temperature"]),
        epoch_start=values["epoch_start"].astype("datetime64[us]"),
        p0=values["p0"],
        p0_error=values["p0_error"],
        p0_by_temperature=np.array([values["p0_slope"], values["p0_curvature"]]),
        log_shape=np.log([values[name] for name in SHAPE_NAMES]),
        shape_slope=np.array([values[f"{name}_slope"] for name in SHAPE_NAMES]),
        beam_width=float(values["beam_width"].mean()),
    )
    if "fitted_mz" in values:
        instrument.readout = Readout(values["offset_pattern"].T, values["bad_pixel"].T)
        instrument.p0_scatter = float(values["p0_scatter"])
        instrument.row_scatter = float(values["p0_row_scatter"])
        instrument.tail = values["beam_tail"]
    return instrument


def signal_variables(signals: list[Signal]) -> Variables:
    def text(values: list[str], long_name: str) -> tuple[Any, ...]:
        return "ion", np.array(values, dtype=object), described(long_name, None)

    return {
        "ion": text([s.name for s in signals], "ion, or ions that DFMS cannot separate"),
        "ion_mz": ("ion", [s.mz for s in signals], described("mass over charge, in u/e")),
        "ion_mass": ("ion", [s.mass for s in signals], described("commanded mass, in u/e")),
        "ion_source": text(
            ["found" if s.is_found else "listed" for s in signals],
            "listed, or found in the spectra",
        ),
        "ion_candidates": text(
            [" | ".join(s.candidates) for s in signals], "formulae that fit, the likeliest first"
        ),
        "ion_note": text([s.note for s in signals], "what to know of the ion"),
    }


def pooled_variables(lesson: Lesson, instrument: Instrument, signals: list[Signal]) -> Variables:
    """Each mass's mean spectrum, aligned on its peaks, with its fitted ions and residual."""
    masses, names = list(instrument.masses), [signal.name for signal in signals]
    mz, signal, residual, error = np.full((4, len(masses), len(ROWS), WINDOW), np.nan, np.float32)
    fitted = np.full((len(names), len(ROWS), WINDOW), np.nan, np.float32)
    spectra = np.zeros((len(masses), len(ROWS)), np.int32)
    for each in lesson.solution.equations:
        for model in each.models:
            pool, mass = model.pool, each.mass
            at = masses.index(mass.mass), pool.row
            mz[at] = mass.mz_at((np.arange(WINDOW) - model.origin) / model.zoom_factor)
            components = pool.ions[:, None] * model.templates
            signal[at], residual[at], spectra[at] = pool.signal, pool.residual, pool.spectra
            error[at] = np.sqrt(pool.noise_variance + model.counting_variance)
            # The pool's own model lacks the pixel gain, which the fits had.
            whole = np.abs(components).sum(axis=0)
            lacking = pool.signal - pool.residual - components.sum(axis=0)
            components += np.abs(components) * lacking / (whole + 3 * error[at])
            for name, component in zip(mass.signals, mass.membership @ components, strict=True):
                if name in names:
                    fitted[names.index(name), pool.row] = component
    dims, unit = ("commanded_mass", "row", "offset"), "ions per pixel and spectrum"
    return {
        "offset": ("offset", np.arange(WINDOW) - BELOW_P0, described("pixels from p0")),
        "pooled_mz": (dims, mz, described("mass over charge, in u/e")),
        "pooled_signal": (dims, signal, described(f"weighted mean spectrum, in {unit}")),
        "pooled_residual": (dims, residual, described(f"that less its fits, in {unit}")),
        "pooled_error": (dims, error, described(f"its readout and counting noise, in {unit}")),
        "pooled_spectra": (dims[:2], spectra, described("spectra in the mean")),
        "pooled_fit": (("ion", *dims[1:]), fitted, described(f"each ion's part of it, in {unit}")),
    }


def stack_variables(by_mass: list[Sightings], instrument: Instrument) -> Variables:
    """What the spectra of each listed mass, epoch and bin of temperature say of p0 and width."""
    pieces = []
    for seen in (each for each in by_mass if each.is_listed[0]):
        labels = stack_of(seen.times, seen.temperature, instrument.epoch_start)
        weights = 1 / (seen.variance + instrument.p0_scatter**2)
        total, p0, width = (
            np.array([np.bincount(labels, row) for row in (weights * values).T], float).T
            for values in (1.0, seen.p0, np.nan_to_num(seen.width_factor, nan=1.0))
        )
        total[total < 0.25] = np.nan
        p0 = p0 / total + instrument.masses[seen.mass[0]].p0_offset
        temperature = np.bincount(labels, seen.temperature) / np.bincount(labels)
        mass = np.full(len(total), seen.mass[0])
        pieces.append((mean_times(seen.times, labels), temperature, mass, p0, total, width / total))
    time, temperature, mass, p0, total, width = map(np.concatenate, zip(*pieces, strict=True))
    dims, of_stack = ("stack", "row"), "of a group of spectra"
    return {
        "stack_time": ("stack", time, described(f"mean time {of_stack}", None)),
        "stack_temperature": ("stack", temperature, described(f"temperature {of_stack}", "degC")),
        "stack_mass": ("stack", mass, described(f"commanded mass {of_stack}")),
        "stack_p0": (dims, p0, described(f"p0 {of_stack}")),
        "stack_p0_error": (dims, total**-0.5, described("error of its p0")),
        "stack_width_factor": (dims, width, described("its width over that common to all masses")),
    }


def _position(instrument: Instrument) -> Variables:
    slope, curvature = instrument.p0_by_temperature
    offsets = [mass.p0_offset for mass in instrument.masses.values()]
    reference = described("magnet temperature at which the values hold", "degC")
    return {
        "reference_temperature": ((), instrument.reference_temperature, reference),
        "p0": (("epoch", "row"), instrument.p0, described("pixel of the commanded mass")),
        "p0_error": (("epoch", "row"), instrument.p0_error, described("error of p0")),
        "p0_slope": ("row", slope, described("term of p0 in temperature", "K-1")),
        "p0_curvature": ("row", curvature, described("term of p0 in temperature squared", "K-2")),
        "p0_offset": (("commanded_mass", "row"), offsets, described("term of p0 by mass")),
        "p0_scatter": ((), instrument.p0_scatter, described("scatter of p0 between spectra")),
        "p0_row_scatter": ((), instrument.row_scatter, described("each row's own scatter of p0")),
    }


def _shape(instrument: Instrument) -> Variables:
    widths = np.exp([mass.log_width for mass in instrument.masses.values()])
    beam = np.full(len(ROWS), np.sqrt(2 * instrument.beam_variance))
    variables: Variables = {
        "width_factor": (("commanded_mass", "row"), widths, described("factor of both widths")),
        "beam_width": ("row", beam, described("width w of the ion beam, in pixels")),
        "beam_tail": ("tail_offset", instrument.tail, described("share of the ions in the tail")),
    }
    for index, name in enumerate(SHAPE_NAMES):
        value, slope = np.exp(instrument.log_shape[index]), instrument.shape_slope[index]
        change = described(f"relative change of {name} with temperature", "K-1")
        variables[name] = ("row", value, described(_SHAPE_LONG_NAMES[name]))
        variables[f"{name}_slope"] = ("row", slope, change)
    return variables


def _readout(readout: Readout, level: int) -> Variables:
    unit = "ADC counts" if level == 2 else "units of a spectrum's noise"
    faults = described("pixels that are left out of the fits", None)
    meanings = {"flag_values": np.arange(3, dtype=np.int8), "flag_meanings": "good hot dead"}
    pattern = described(f"what the offset has beside its cubic, in {unit}")
    return {
        "offset_pattern": (("pixel", "row"), readout.pattern.T, pattern),
        "bad_pixel": (("pixel", "row"), readout.faults.T, faults | meanings),
    }


def _peaks(masses: list[Mass]) -> Variables:
    peaks = [peak for mass in masses for peak in mass.peaks]
    commanded = [mass.mass for mass in masses for _ in mass.peaks]
    signals = np.array([peak.signal for peak in peaks], dtype=object)
    variables: Variables = {
        "fitted_mass": ("fitted_peak", commanded, described("commanded mass of a fitted peak")),
        "fitted_ion": ("fitted_peak", signals, described("the ion that it is, if reported", None)),
    }
    for dim, things, table in (("fitted_peak", peaks, _PEAK), ("commanded_mass", masses, _MASS)):
        for name, (attribute, long_name) in table.items():
            variables[name] = (
                dim,
                [getattr(each, attribute) for each in things],
                described(long_name),
            )
    return variables


def _stored_mass(values: dict[str, np.ndarray], index: int) -> Mass:
    def stored(table: dict[str, tuple[str, str]], at: int) -> dict[str, Any]:
        return {attribute: float(values[name][at]) for name, (attribute, _) in table.items()}

    mass = Mass(float(values["commanded_mass"][index]), **stored(_MASS, index))
    for at in np.flatnonzero(values["fitted_mass"] == mass.mass):
        mass.peaks.append(Peak(signal=str(values["fitted_ion"][at]), **stored(_PEAK, int(at))))
    return mass
