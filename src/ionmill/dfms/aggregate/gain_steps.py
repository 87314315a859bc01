"""The error of the table of step gains, which a ratio has where its ions are at different steps."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from ionmill.dfms.aggregate.estimators import Estimate, counts
from ionmill.dfms.aggregate.measurements import Measurements
from ionmill.dfms.aggregate.pairs import Pairs

_FEWEST_PAIRS = 10


@dataclass(frozen=True)
class StepErrors:
    #: The relative error of the ratio of any two steps' gains, where the data do not tell.
    assumed: float
    #: That of some steps against the commonest, which itself has 0.
    measured: dict[int, float]

    def of(self, estimate: Estimate, measured: Measurements) -> float:
        """The error of a ratio. The steps' parts add linearly, as all systematic errors do."""
        by_step = np.bincount(measured.gain_step, estimate.gradient * measured.rate)
        # A gain that all ions share cancels, but for rounding.
        by_step[np.abs(by_step) < 1e-9 * abs(estimate.value)] = 0
        told = sum(abs(by_step[step]) * error for step, error in self.measured.items())
        rest = np.delete(by_step, list(self.measured))
        # Ions at two such steps bring in one ratio of gains, not two.
        return float(told + self.assumed * (np.abs(rest).sum() + abs(rest.sum())) / 2)


def step_errors(measured: Measurements, ratios: Iterable[Pairs], assumed: float) -> StepErrors:
    """A ratio that is measured both at one step and across two shows how far the table is off.

    That is weighed against the assumed error. What comes out is not corrected for, as the ratio
    may have changed with the gas that made DFMS choose the step.
    """
    if not len(measured):
        return StepErrors(assumed, {})
    commonest = int(np.bincount(measured.gain_step).argmax())
    errors = {commonest: 0.0}
    direct = [pairs for pairs in ratios if pairs.removed is None]
    for step in set(np.unique(measured.gain_step).tolist()) - {commonest}:
        seen = [each for pairs in direct for each in _offsets(measured, pairs, step, commonest)]
        if seen and assumed:
            offset, variance = min(seen, key=lambda each: each[1])
            weight = assumed**2 / (assumed**2 + variance)
            errors[step] = float(np.sqrt((weight * offset) ** 2 + weight * variance))
    return StepErrors(assumed, errors)


def _offsets(
    measured: Measurements, pairs: Pairs, step: int, commonest: int
) -> Iterable[tuple[float, float]]:
    """The logarithm of the ratio across the two steps over that at one step, and its variance."""
    above, below = measured.gain_step[pairs.numerator], measured.gain_step[pairs.denominator]
    alike = counts(measured, pairs.take(above == below), None)
    for first, second in ((step, commonest), (commonest, step)):
        across = counts(measured, pairs.take((above == first) & (below == second)), None)
        if not (alike and across) or min(alike.n, across.n) < _FEWEST_PAIRS:
            continue
        if min(alike.value, across.value) > 0:
            variance = (alike.error / alike.value) ** 2 + (across.error / across.value) ** 2
            yield float(np.log(across.value / alike.value)), variance
