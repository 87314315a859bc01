"""Associate the spectra of two ions in time (Dhooghe et al. 2021, Appendix B)."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ionmill.dfms.aggregate.measurements import Measurements
from ionmill.dfms.model.arrays import Floats, Indices, Mask
from ionmill.dfms.model.ions import BLEND_38


@dataclass(frozen=True)
class Pairs:
    """Indices into the measurements. `removed` is the ion of which a multiple is taken off the
    signal at m/z 38, be that the numerator or the denominator (Appendix A)."""

    numerator: Indices
    denominator: Indices
    #: In the sums of `counts`.
    weight: Floats
    removed: Indices | None = None
    removed_from_denominator: bool = False

    def __len__(self) -> int:
        return len(self.numerator)

    def take(self, chosen: Mask) -> Self:
        removed = None if self.removed is None else self.removed[chosen]
        numerator, denominator = self.numerator[chosen], self.denominator[chosen]
        return replace(
            self,
            numerator=numerator,
            denominator=denominator,
            weight=self.weight[chosen],
            removed=removed,
        )

    def rates(self, measured: Measurements, coefficient: float) -> tuple[Floats, Floats]:
        """The numerators and denominators."""
        x, y = measured.rate[self.numerator], measured.rate[self.denominator]
        if self.removed is None:
            return x, y
        taken = coefficient * measured.rate[self.removed]
        return (x, y - taken) if self.removed_from_denominator else (x - taken, y)


def pair(
    measured: Measurements, numerator: str, denominator: str, removed: str | None = None
) -> Pairs:
    """Each measurement of the numerator with the denominator's closest in the same mode and row."""
    first = measured.of(numerator)
    pairs = Pairs(first, measured.nearest(denominator, first), np.ones(len(first)))
    pairs = pairs.take(pairs.denominator >= 0)
    if removed is None:
        return pairs
    below = denominator == BLEND_38
    third = measured.nearest(removed, pairs.denominator if below else pairs.numerator)
    return replace(pairs, removed=third, removed_from_denominator=below).take(third >= 0)


def hcl_dominated(
    measured: Measurements, at: Indices, threshold: float, *, by_other_row: bool
) -> Mask:
    """Whether H35Cl+/CS2+ exceeds the threshold at some measurements (Appendix A).

    Choosing by a row's own noisy counts favours those that came out high, and so biases a ratio to
    H35Cl+. The other row counts other ions of the same gas, and decides where it can.
    """
    dominated = np.zeros(len(at), dtype=bool)
    for other_row in (False, True) if by_other_row else (False,):
        hcl, cs2 = (measured.nearest(ion, at, other_row=other_row) for ion in ("H35Cl+", "CS2+"))
        known = (hcl >= 0) & (cs2 >= 0)
        dominated[known] = measured.rate[hcl[known]] > threshold * measured.rate[cs2[known]]
    return dominated
