"""The unflagged rates of some ions as flat arrays, with the errors that they share."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import xarray as xr

from ionmill.dfms.aggregate.background import background_of
from ionmill.dfms.flag.by_mass import (
    CalibrationErrors,
    MassRates,
    by_mass,
    calibration_errors,
    durations,
    modes,
)
from ionmill.dfms.model.arrays import Floats, Indices, Mask, Times

_EPOCH = np.datetime64(0, "us")
_FLAT: dict[str, type] = {
    **dict.fromkeys(["ion", "row", "spectrum"], np.intp),
    **dict.fromkeys(["rate", "error", "fit_error", "total"], float),
    **dict.fromkeys(["calibration_error", "background_error"], float),
    "has_background": bool,
}


@dataclass(frozen=True)
class Measurements:
    """One entry for each ion, row and spectrum. An ion's lie together, by row and then time."""

    names: list[str]
    #: The commanded mass of each ion that was fitted.
    masses: dict[str, float]
    ion: Indices
    row: Indices
    #: The position along the dimension `spectrum` of the rates.
    spectrum: Indices
    time: Times
    mode: Indices
    gain_step: Indices
    seconds: Floats
    #: In ions per second, less the background.
    rate: Floats
    error: Floats
    fit_error: Floats
    #: The rate of all ions of the spectrum, and the calibration's errors by ion.
    total: Floats
    calibration: CalibrationErrors
    calibration_error: Floats
    #: Shared by an ion's measurements in one row and mode.
    background_error: Floats
    has_background: Mask
    #: The longest time between the spectra of a pair.
    reach: np.timedelta64
    #: What is close enough to be paired sees the same gas, and so scatters together.
    cluster: Indices

    def __len__(self) -> int:
        return len(self.rate)

    def of(self, ion: str) -> Indices:
        if ion not in self.names:
            return np.arange(0)
        return np.flatnonzero(self.ion == self.names.index(ion))

    def nearest(self, ion: str, to: Indices, *, other_row: bool = False) -> Indices:
        """For each measurement, the ion's closest in time in the same mode and row, or -1.

        Modes may differ in emission current, so their rates cannot be compared.
        """
        found, of_ion = np.full(len(to), -1), self.of(ion)
        offered = 2 * self.mode[of_ion] + (self.row[of_ion] ^ other_row)
        wanted = 2 * self.mode[to] + self.row[to]
        for kind in np.unique(offered):
            candidates, asking = of_ion[offered == kind], wanted == kind
            closest = nearest_time(self.time[candidates], self.time[to[asking]], self.reach)
            found[asking] = np.where(closest >= 0, candidates[closest], -1)
        return found

    def shared_error(self, gradient: Floats) -> float:
        """What the errors of the calibration and of the background do to a result."""
        return float(np.linalg.norm(self.shared_errors(gradient)))

    def shared_errors(self, gradient: Floats) -> Floats:
        """The same by source: the offset's, the leaks', and each of `background_source`."""
        by_offset, by_leak = np.zeros((2, 2 * len(self.names)))
        for channel, own in enumerate(self._channels):
            by_offset[channel] = gradient[own] @ self.rate_per_offset_ion[own]
            by_leak[channel] = gradient[own] @ self.total[own]
        errors = [self.calibration.shifts(by_offset.reshape(-1, 2), by_leak.reshape(-1, 2))]
        if sources := 2 * len(self.background_modes) * len(self.names):
            errors.append(sums(self.background_source, gradient * self.background_error, sources))
        return np.concatenate(errors)

    @cached_property
    def background_source(self) -> Indices:
        """The background of each ion, mode and row has an error of its own, in this order."""
        mode = np.searchsorted(self.background_modes[:-1], self.mode)
        return 2 * (len(self.background_modes) * self.ion + mode) + self.row

    @cached_property
    def background_modes(self) -> Indices:
        """The modes that have a background, in rising order."""
        return np.unique(self.mode[self.has_background])

    @cached_property
    def _channels(self) -> list[slice]:
        """By ion and then row: where its measurements lie."""
        channel = 2 * self.ion + self.row
        places = (np.flatnonzero(channel == each) for each in range(2 * len(self.names)))
        return [slice(at[0], at[-1] + 1) if len(at) else slice(0) for at in places]

    @cached_property
    def rate_per_offset_ion(self) -> Floats:
        """An error of the offset is in the background too, and goes with it."""
        return np.where(self.has_background, 0, 1 / self.seconds)


def sums(group: Indices, values: Floats, groups: int = 0) -> Floats:
    return np.bincount(group, values, groups).astype(float, copy=False)


def nearest_time(times: Times, wanted: Times, reach: np.timedelta64) -> Indices:
    """The position of the closest of the rising times, or -1 beyond the reach (Appendix B)."""
    after = np.minimum(np.searchsorted(times, wanted), len(times) - 1)
    before = np.maximum(after - 1, 0)
    best = np.where(abs(times[before] - wanted) <= abs(times[after] - wanted), before, after)
    return np.where(abs(times[best] - wanted) <= reach, best, -1)


def measurements(rates: xr.Dataset, ions: Sequence[str], pairing_minutes: float) -> Measurements:
    """Those of the named ions. One that was not fitted has none."""
    names, mode = list(dict.fromkeys(ions)), modes(rates)
    qc = rates.qc.transpose("spectrum", "row").values
    pieces: list[dict[str, np.ndarray]] = [{key: np.empty(0, kind) for key, kind in _FLAT.items()}]
    masses = {}
    for block in by_mass(rates, names):
        for column, name in enumerate(block.ions):
            if name in names:
                pieces.append(_flat(block, column, names.index(name), qc, mode))
                masses[name] = block.mass
    flat = {key: np.concatenate([piece[key] for piece in pieces]) for key in _FLAT}

    spectrum, reach = flat["spectrum"], np.timedelta64(round(pairing_minutes * 60e6), "us")
    time = rates.time.values[spectrum]
    return Measurements(
        names=names,
        masses=masses,
        calibration=calibration_errors(rates).of(
            np.maximum(rates.indexes["ion"].get_indexer(names), 0)
        ),
        time=time,
        mode=mode[spectrum],
        gain_step=np.fmax(rates.gain_step.values[spectrum], 0).astype(np.intp),
        seconds=durations(rates)[spectrum],
        reach=reach,
        cluster=np.unique((time - _EPOCH) // reach, return_inverse=True)[1],
        **flat,
    )


def _flat(
    block: MassRates, column: int, ion: int, qc: Indices, mode: Indices
) -> dict[str, np.ndarray]:
    block = block.only(column)
    usable = np.isfinite(block.rate + block.error)[..., 0] & (qc[block.spectra] == 0)
    row, position = np.nonzero(usable.T)
    at, background = (position, row, 0), background_of(block, qc, mode)
    return {
        "ion": np.full(len(row), ion),
        "row": row,
        "spectrum": block.spectra[position],
        "rate": block.rate[at] - background.rate[at],
        "error": block.error[at],
        "fit_error": block.fit_error[at],
        "total": block.total[position, row],
        "calibration_error": block.calibration_error[at],
        "background_error": background.error[at],
        "has_background": background.known[at],
    }
