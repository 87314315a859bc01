"""Associate the spectra of two ions in time (Dhooghe et al. 2021, Appendix B)."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import xarray as xr

from ionmill.dfms.model.arrays import Floats, Indices, Mask
from ionmill.dfms.model.ions import BLEND_38


class Measurements:
    """Every unflagged area, as a number of ions. Each ion's lie together, by row and then time."""

    def __init__(self, rates: xr.Dataset, pairing_minutes: float) -> None:
        self.seconds = float(rates.attrs["integration_time_s"])
        rate = rates.rate.transpose("ion", "row", "spectrum").values
        usable = np.isfinite(rate) & (rates.qc.transpose("row", "spectrum").values == 0)
        self._ion, self.row, self.spectrum = np.nonzero(usable)
        self.ions = rate[usable].astype(float) * self.seconds
        self.error = (
            rates.rate_random_error.transpose("ion", "row", "spectrum").values[usable].astype(float)
            * self.seconds
        )
        self.time = rates.time.values[self.spectrum]
        self.distance = rates.distance.values[self.spectrum]
        self._names = list(rates.ion.values)
        self._reach = np.timedelta64(round(pairing_minutes * 60e6), "us")
        # What is close enough to be paired sees the same gas, and so scatters together.
        spans = (self.time - np.datetime64(0, "us")) // self._reach
        distinct, self.cluster = np.unique(spans, return_inverse=True)
        self.clusters = len(distinct)

    def of(self, ion: str) -> Indices:
        return np.flatnonzero(self._ion == (self._names.index(ion) if ion in self._names else -1))

    def nearest(self, ion: str, to: Indices, *, other_row: bool = False) -> Indices:
        """For each measurement, the ion's closest in time, or -1 if none is close enough."""
        found = np.full(len(to), -1)
        of_ion = self.of(ion)
        for row in (0, 1):
            candidates, asking = of_ion[self.row[of_ion] == (row ^ other_row)], self.row[to] == row
            if len(candidates):
                times, wanted = self.time[candidates], self.time[to[asking]]
                after = np.minimum(np.searchsorted(times, wanted), len(times) - 1)
                before = np.maximum(after - 1, 0)
                best = np.where(
                    abs(times[before] - wanted) <= abs(times[after] - wanted), before, after
                )
                found[asking] = np.where(
                    abs(times[best] - wanted) <= self._reach, candidates[best], -1
                )
        return found


@dataclass(frozen=True)
class Pairs:
    """Indices into the measurements. `removed` is the ion of which a multiple is taken off the
    signal at m/z 38, be that the numerator or the denominator (Appendix A)."""

    numerator: Indices
    denominator: Indices
    removed: Indices | None = None
    removed_from_denominator: bool = False

    def __len__(self) -> int:
        return len(self.numerator)

    def take(self, chosen: Mask) -> Self:
        removed = None if self.removed is None else self.removed[chosen]
        numerator, denominator = self.numerator[chosen], self.denominator[chosen]
        return replace(self, numerator=numerator, denominator=denominator, removed=removed)

    def ions(self, measured: Measurements, coefficient: float) -> tuple[Floats, Floats]:
        """The numerators and denominators."""
        x, y = measured.ions[self.numerator], measured.ions[self.denominator]
        if self.removed is None:
            return x, y
        taken = coefficient * measured.ions[self.removed]
        return (x, y - taken) if self.removed_from_denominator else (x - taken, y)


def pair(
    measured: Measurements, numerator: str, denominator: str, removed: str | None = None
) -> Pairs:
    """Each measurement of the numerator with the denominator's closest in time, in the same row."""
    first = measured.of(numerator)
    pairs = Pairs(first, measured.nearest(denominator, first))
    pairs = pairs.take(pairs.denominator >= 0)
    if removed is None:
        return pairs
    below = denominator == BLEND_38
    third = measured.nearest(removed, pairs.denominator if below else pairs.numerator)
    return Pairs(pairs.numerator, pairs.denominator, third, below).take(third >= 0)


def hcl_dominated(
    measured: Measurements, at: Indices, threshold: float, *, by_other_row: bool
) -> Mask:
    """Whether H35Cl+/CS2+ exceeds the threshold at some measurements (Appendix A).

    Choosing by a row's own noisy counts favours those that came out high, and so biases a ratio to
    H35Cl+. The other row counts other ions of the same gas, and decides where it can.
    """
    dominated = np.zeros(len(at), dtype=bool)
    for other_row in (False, True)[: 1 + by_other_row]:
        hcl, cs2 = (measured.nearest(ion, at, other_row=other_row) for ion in ("H35Cl+", "CS2+"))
        known = (hcl >= 0) & (cs2 >= 0)
        dominated[known] = measured.ions[hcl[known]] > threshold * measured.ions[cs2[known]]
    return dominated
