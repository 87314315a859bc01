"""The fitted rates one commanded mass at a time, as plain arrays. Later stages read them so."""

from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass
from functools import cache

import numpy as np
import xarray as xr

from ionmill.common.provenance import described
from ionmill.dfms.model.arrays import Floats, Indices
from ionmill.dfms.model.ions import Ion, parse_ion, signal_label
from ionmill.errors import ConfigError

#: Joins the ions of a signal that DFMS cannot separate.
BLENDED = " & "


@dataclass(frozen=True)
class MassRates:
    mass: float
    ions: list[str]
    #: Positions along the dimension `spectrum`, in the order of time.
    spectra: Indices
    #: By spectrum, row and ion, in ions per second.
    rate: Floats
    #: The random error, and its part from readout noise and neighbouring peaks.
    error: Floats
    fit_error: Floats
    #: The error from what the calibration learned, which all spectra of a row and ion share.
    learned_error: Floats

    def only(self, column: int) -> "MassRates":
        """One of the ions."""
        arrays = (self.rate, self.error, self.fit_error, self.learned_error)
        one = (values[..., [column]] for values in arrays)
        return MassRates(self.mass, [self.ions[column]], self.spectra, *one)


def by_mass(rates: xr.Dataset, ions: Collection[str] | None = None) -> Iterator[MassRates]:
    """Every commanded mass, or those that hold one of the ions."""
    names = rates.ion.values
    rate, error = rates.rate.values, rates.rate_random_error.values
    for mass in np.unique(rates.commanded_mass.values):
        spectra = np.flatnonzero(rates.commanded_mass.values == mass)
        columns = np.isfinite(rate[spectra]).any(axis=(0, 1))
        if columns.any() and (ions is None or set(ions) & set(names[columns])):
            here = rate[spectra][..., columns].astype(float)
            yield MassRates(
                float(mass),
                names[columns].tolist(),
                spectra,
                here,
                error[spectra][..., columns].astype(float),
                rates.rate_fit_error.values[spectra][..., columns].astype(float),
                np.zeros_like(here),
            )


def ion_list(rates: xr.Dataset) -> xr.Dataset:
    """The m/z, commanded mass and source of each fitted signal."""
    names = rates.ion.values.tolist()
    members = [[parse_ion(part) for part in name.split(BLENDED)] for name in names]
    mz = [np.mean([ion.mz for ion in ions]) for ions in members]
    variables = {
        "mz": (mz, described("mass over charge, in u/e")),
        "commanded_mass": ([ions[0].nominal_mz for ions in members], described("commanded mass")),
        "source": (["listed"] * len(names), described("listed, or found in the spectra", None)),
    }
    return xr.Dataset({name: ("ion", *each) for name, each in variables.items()}, {"ion": names})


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


def mass_name(mass: float) -> str:
    """How a check names all the ions of a commanded mass."""
    return f"m/z {mass:g}"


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
