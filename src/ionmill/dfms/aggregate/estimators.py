"""Two averages of a ratio: `wla`, as published, and `counts`, which has no bias at low counts."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ionmill.dfms.aggregate.pairs import Measurements, Pairs
from ionmill.dfms.model.arrays import Floats


@dataclass(frozen=True)
class Estimate:
    """A ratio of areas with its random error, from `n` pairs."""

    value: float
    error: float
    n: int
    #: For `counts`: what one standard error of each measurement does to the value, and what the
    #: residuals of each cluster do. They carry the covariance into whatever uses the value.
    noise: Floats | None = None
    scatter: Floats | None = None

    def times(self, factor: float) -> "Estimate":
        noise, scatter = (
            None if part is None else factor * part for part in (self.noise, self.scatter)
        )
        return Estimate(factor * self.value, factor * self.error, self.n, noise, scatter)


def weighted_log_average(ratios: ArrayLike, relative_errors: ArrayLike) -> tuple[float, float]:
    """The average and its error (Dhooghe et al. 2021, Appendix C)."""
    weights = np.asarray(relative_errors, dtype=float) ** -2
    average = float(np.exp(np.average(np.log(ratios), weights=weights)))
    return average, average / float(np.sqrt(weights.sum()))


def wla(measured: Measurements, pairs: Pairs, coefficient: Estimate | None) -> Estimate | None:
    """Appendix C with Poisson errors, which by Appendix A also hold for a share of m/z 38.

    A pair with an area of 0 or less has no logarithm, and is left out.
    """
    x, y = pairs.ions(measured, coefficient.value if coefficient else 0.0)
    if not _is_detected(measured, pairs, y) or (pairs.removed is not None and not coefficient):
        return None
    positive = (x > 0) & (y > 0)
    x, y = x[positive], y[positive]
    return (
        Estimate(*weighted_log_average(x / y, np.sqrt(1 / x + 1 / y)), len(x)) if len(x) else None
    )


def counts(measured: Measurements, pairs: Pairs, coefficient: Estimate | None) -> Estimate | None:
    """The ratio of the summed areas. Its error is the larger of the propagated counting and fit
    errors, and of what the pairs' scatter implies (the HC2 sandwich estimator, by cluster)."""
    x, y = pairs.ions(measured, coefficient.value if coefficient else 0.0)
    if not _is_detected(measured, pairs, y) or (pairs.removed is not None and not coefficient):
        return None
    total, size = y.sum(), len(measured.ions)
    value = x.sum() / total
    gradient = np.bincount(pairs.numerator, minlength=size) - value * np.bincount(
        pairs.denominator, minlength=size
    )
    cluster = measured.cluster[pairs.denominator]
    leverage = np.clip(np.bincount(cluster, y, measured.clusters) / total, 0, 0.9)
    scatter = np.bincount(cluster, x - value * y, measured.clusters) / np.sqrt(1 - leverage)
    noise = gradient * measured.error
    if pairs.removed is not None and coefficient is not None:
        effect = value if pairs.removed_from_denominator else -1.0
        noise += (
            effect * coefficient.value * np.bincount(pairs.removed, minlength=size) * measured.error
        )
        by_coefficient = effect * measured.ions[pairs.removed].sum()
        noise += by_coefficient * coefficient.noise
        scatter += by_coefficient * coefficient.scatter
    return _from_parts(value, len(pairs), noise / total, scatter / total)


Estimator = Callable[[Measurements, Pairs, Estimate | None], Estimate | None]
ESTIMATORS: dict[str, Estimator] = {"wla": wla, "counts": counts}


def combine(estimates: Sequence[Estimate]) -> Estimate:
    """The weighted logarithmic average of estimates. Those of `counts` may share measurements."""
    values = np.array([estimate.value for estimate in estimates])
    relative = np.array([estimate.error for estimate in estimates]) / values
    average, error = weighted_log_average(values, relative)
    n = sum(estimate.n for estimate in estimates)
    if estimates[0].noise is None:
        return Estimate(average, error, n)
    slopes = average / values * relative**-2 / (relative**-2).sum()
    noise = (slopes[:, None] * np.array([estimate.noise for estimate in estimates])).sum(axis=0)
    scatter = (slopes[:, None] * np.array([estimate.scatter for estimate in estimates])).sum(axis=0)
    return _from_parts(average, n, noise, scatter)


def remainder_error(
    alpha: Floats, random_38: Floats, systematic_38: float, r: float, r_error: float
) -> Floats:
    """The relative error of H37Cl+ once CS2++ is removed, with α = H37Cl+/CS2++ (Appendix A).

    The errors of the signal at m/z 38 are relative.
    """
    method = r_error / r / (alpha * np.sqrt(1 + r))
    return np.sqrt((1 + alpha) / alpha * random_38**2 + systematic_38**2 + method**2)


def _is_detected(measured: Measurements, pairs: Pairs, denominators: Floats) -> bool:
    """A ratio to noise is no number."""
    return bool(denominators.sum() > 3 * np.sqrt((measured.error[pairs.denominator] ** 2).sum()))


def _from_parts(value: float, n: int, noise: Floats, scatter: Floats) -> Estimate:
    error = np.sqrt(max((noise**2).sum(), (scatter**2).sum()))
    return Estimate(float(value), float(error), n, noise, scatter)
