"""The fitted rates one commanded mass at a time, as plain arrays. Later stages read them so."""

from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cache

import numpy as np
import xarray as xr

from ionmill.common.blocks import DIMENSIONS, blocks_of, is_large
from ionmill.common.provenance import described
from ionmill.dfms.model.arrays import Floats, Indices
from ionmill.dfms.model.ions import Ion, parse_ion, signal_label
from ionmill.errors import ConfigError

#: Joins the ions of a signal that DFMS cannot separate.
BLENDED = " & "

_BY_ION = ("rate", "rate_random_error", "rate_fit_error")


@dataclass(frozen=True)
class CalibrationErrors:
    """What 1σ of each independent error of the calibration does to the ions.

    The last axis runs over those errors, and the others over ions and rows.
    """

    #: In ions per spectrum.
    offset: Floats
    #: As a share of all ions of the spectrum.
    leak: Floats

    def error(self, by_offset: Floats, by_leak: Floats) -> float:
        """The error of a result, from its derivatives by ion and row."""
        return float(np.linalg.norm(self.shifts(by_offset, by_leak)))

    def shifts(self, by_offset: Floats, by_leak: Floats) -> Floats:
        """What each of the errors does to that result."""
        offset = np.tensordot(by_offset, self.offset, by_offset.ndim)
        leak = np.tensordot(by_leak, self.leak, by_leak.ndim)
        return np.concatenate([offset, leak])

    def of(self, ions: int | Indices) -> "CalibrationErrors":
        return CalibrationErrors(self.offset[ions], self.leak[ions])


@dataclass(frozen=True)
class MassRates:
    mass: float
    ions: list[str]
    #: Positions along the dimension `spectrum`, in the order of time, and their integration times.
    spectra: Indices
    seconds: Floats
    #: By spectrum, row and ion, in ions per second.
    rate: Floats
    #: The random error, and its part from readout noise and neighbouring peaks.
    error: Floats
    fit_error: Floats
    #: By spectrum and row: the rate of all ions of the mass.
    total: Floats
    calibration: CalibrationErrors

    @property
    def calibration_error(self) -> Floats:
        """Of each rate. All spectra share it, so it does not average down."""
        offset = np.linalg.norm(self.calibration.offset, axis=-1).T / self.seconds[:, None, None]
        leak = np.linalg.norm(self.calibration.leak, axis=-1).T * self.total[..., None]
        return np.hypot(offset, leak)

    def only(self, column: int) -> "MassRates":
        """One of the ions."""
        one = np.array([column])
        return replace(
            self,
            ions=[self.ions[column]],
            rate=self.rate[..., one],
            error=self.error[..., one],
            fit_error=self.fit_error[..., one],
            calibration=self.calibration.of(one),
        )


def by_mass(rates: xr.Dataset, ions: Collection[str] | None = None) -> Iterator[MassRates]:
    """Every commanded mass that has ions, or those that hold one of the named ions."""
    names, ion_mass = rates.ion.values, ion_list(rates).commanded_mass.values
    seconds, of_calibration = durations(rates), calibration_errors(rates)
    stored = [rates[name].variable.transpose(*DIMENSIONS) for name in _BY_ION]
    # Scattered values of a small variable are read faster all at once.
    stored = [each if is_large(each) else each.compute() for each in stored]
    if ions is not None:
        ion_mass = np.where(np.isin(ion_mass, ion_mass[np.isin(names, list(ions))]), ion_mass, -1)
    for block in blocks_of(rates.commanded_mass.values, ion_mass):
        at = block.spectra, slice(None), block.ions
        rate, error, fit_error = (each[at].values.astype(float, order="C") for each in stored)
        yield MassRates(
            mass=block.mass,
            ions=names[block.ions].tolist(),
            spectra=block.spectra,
            seconds=seconds[block.spectra],
            rate=rate,
            error=error,
            fit_error=fit_error,
            total=np.nansum(rate, axis=2),
            calibration=of_calibration.of(block.ions),
        )


def calibration_errors(rates: xr.Dataset) -> CalibrationErrors:
    """For every ion. A product of an earlier release has none."""
    nothing = np.zeros((rates.sizes["ion"], rates.sizes["row"], 0))
    offset, leak = (
        np.nan_to_num(rates[name].values) if name in rates else nothing
        for name in ("learned_offset_error", "learned_leak_error")
    )
    return CalibrationErrors(offset, leak)


def ion_list(rates: xr.Dataset) -> xr.Dataset:
    """What is known of each fitted signal. In a product of an earlier release, its name says it."""
    names = rates.ion.values.tolist()
    if "ion_mass" in rates:
        keys = ("ion_mz", "ion_mass", "ion_source", "ion_candidates", "ion_note")
        mz, mass, source, candidates, remark = (rates[key].values for key in keys)
    else:
        members = [[parse_ion(part) for part in name.split(BLENDED)] for name in names]
        mz = np.array([np.mean([ion.mz for ion in ions]) for ions in members])
        mass = np.array([ions[0].nominal_mz for ions in members])
        source, candidates, remark = (np.full(len(names), text) for text in ("listed", "", ""))
    variables = {
        "mz": ("ion", mz, described("mass over charge, in u/e")),
        "commanded_mass": ("ion", mass, described("commanded mass over charge, in u/e")),
        "source": ("ion", source, described("listed, or found in the spectra", None)),
        "candidates": ("ion", candidates, described("every formula that fits, best first", None)),
        "note": ("ion", remark, described("what limits its separation from other ions", None)),
    }
    for name in ("measured_mz", "measured_mz_error"):
        if (stored := rates.get(f"ion_{name}")) is not None:
            variables[name] = "ion", stored.values, stored.attrs
    return xr.Dataset(variables, {"ion": names})


def find_signal(ion: str, signals: Iterable[str]) -> str | None:
    """The fitted signal that has this name, or that holds this ion however it is spelled."""
    signals = [str(signal) for signal in signals]
    if ion in signals:
        return ion
    wanted = _ion_or_none(ion)
    for signal in signals if wanted else []:
        if wanted in map(_ion_or_none, signal.split(BLENDED)):
            return signal
    return None


def label_of(name: str) -> str:
    """A signal or a ratio with superscripts and subscripts, where it is named by formulae."""
    try:
        return signal_label(name)
    except ConfigError:
        return name


@cache
def _ion_or_none(name: str) -> Ion | None:
    try:
        return parse_ion(name)
    except ConfigError:
        return None


def modes(rates: xr.Dataset) -> Indices:
    """The instrument mode of each spectrum; 0 in a product that does not record it."""
    if "mode" in rates:
        return rates["mode"].values.astype(np.intp)
    return np.zeros(rates.sizes["spectrum"], np.intp)


def durations(rates: xr.Dataset) -> Floats:
    """The integration time of each spectrum, in seconds."""
    if "integration_time" in rates:
        return rates.integration_time.values.astype(float)
    return np.full(rates.sizes["spectrum"], float(rates.attrs["integration_time_s"]))
