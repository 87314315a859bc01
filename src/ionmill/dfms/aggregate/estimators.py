"""Two averages of a ratio: `wla`, as published, and `counts`, which has no bias at low counts."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ionmill.dfms.aggregate.measurements import Measurements, sums
from ionmill.dfms.aggregate.pairs import Pairs
from ionmill.dfms.model.arrays import Floats

#: A denominator counts as detected from this many times its error.
DETECTION_SIGMA = 3.0
#: A cluster that holds the whole denominator has no residual to scale up.
MAX_LEVERAGE = 0.9


@dataclass(frozen=True)
class Estimate:
    """A ratio of areas with its random error, from `n` pairs."""

    value: float
    error: float
    n: int
    #: The derivative by each measurement. It carries the covariance into whatever uses the value.
    gradient: Floats
    #: For `counts`: what the residuals of each cluster do to the value.
    scatter: Floats | None = None

    def times(self, factor: float) -> "Estimate":
        scatter = None if self.scatter is None else factor * self.scatter
        gradient = factor * self.gradient
        return Estimate(factor * self.value, abs(factor) * self.error, self.n, gradient, scatter)


def weighted_log_average(ratios: ArrayLike, relative_errors: ArrayLike) -> tuple[float, float]:
    """The average and its error (Dhooghe et al. 2021, Appendix C)."""
    weights = np.asarray(relative_errors, dtype=float) ** -2
    average = float(np.exp(np.average(np.log(ratios), weights=weights)))
    return average, average / float(np.sqrt(weights.sum()))


def wla(measured: Measurements, pairs: Pairs, coefficient: Estimate | None) -> Estimate | None:
    """Appendix C with Poisson errors, which by Appendix A also hold for a share of m/z 38.

    A pair with an area of 0 or less has no logarithm, and is left out.
    """
    if not _can_average(measured, pairs, coefficient):
        return None
    x, y = pairs.rates(measured, coefficient.value if coefficient else 0.0)
    positive = (x > 0) & (y > 0)
    if not positive.any():
        return None
    pairs, x, y = pairs.take(positive), x[positive], y[positive]
    numerator_ions = x * measured.seconds[pairs.numerator]
    denominator_ions = y * measured.seconds[pairs.denominator]
    variance = 1 / numerator_ions + 1 / denominator_ions
    value, error = weighted_log_average(x / y, np.sqrt(variance))
    share = value / variance / (1 / variance).sum()
    gradient, _ = _gradient(measured, pairs, share / x, -share / y, coefficient)
    return Estimate(value, error, len(pairs), gradient)


def counts(measured: Measurements, pairs: Pairs, coefficient: Estimate | None) -> Estimate | None:
    """The ratio of the summed rates, with the scatter of the HC2 sandwich estimator, by cluster."""
    if not _can_average(measured, pairs, coefficient):
        return None
    x, y = pairs.rates(measured, coefficient.value if coefficient else 0.0)
    x, y = pairs.weight * x, pairs.weight * y
    total = y.sum()
    value = x.sum() / total
    by_x = pairs.weight / total
    gradient, by_coefficient = _gradient(measured, pairs, by_x, -value * by_x, coefficient)

    cluster, clusters = measured.cluster[pairs.denominator], measured.cluster.max() + 1
    leverage = np.clip(np.bincount(cluster, y, clusters) / total, 0, MAX_LEVERAGE)
    scatter = np.bincount(cluster, x - value * y, clusters) / np.sqrt(1 - leverage) / total
    if coefficient and coefficient.scatter is not None:
        scatter += by_coefficient * coefficient.scatter
    return propagated(measured, value, len(pairs), gradient, scatter)


Estimator = Callable[[Measurements, Pairs, Estimate | None], Estimate | None]
ESTIMATORS: dict[str, Estimator] = {"wla": wla, "counts": counts}


def propagated(
    measured: Measurements, value: float, n: int, gradient: Floats, scatter: Floats
) -> Estimate:
    """With the larger of the counting and fit errors and of what the scatter implies, and with the
    errors that all spectra share, which no scatter shows."""
    variance = max(((gradient * measured.error) ** 2).sum(), (scatter**2).sum())
    error = np.hypot(np.sqrt(variance), measured.shared_error(gradient))
    return Estimate(float(value), float(error), n, gradient, scatter)


def combine(measured: Measurements, estimates: Sequence[Estimate]) -> Estimate:
    """The weighted logarithmic average of estimates. Those of `counts` may share measurements."""
    values = np.array([estimate.value for estimate in estimates])
    relative = np.array([estimate.error for estimate in estimates]) / values
    average, error = weighted_log_average(values, relative)
    n = sum(estimate.n for estimate in estimates)
    slopes = average / values * relative**-2 / (relative**-2).sum()
    gradient = slopes @ np.array([estimate.gradient for estimate in estimates])
    if estimates[0].scatter is None:
        return Estimate(average, error, n, gradient)
    scatter = slopes @ np.array([estimate.scatter for estimate in estimates])
    return propagated(measured, average, n, gradient, scatter)


def remainder_error(
    alpha: Floats, random_38: Floats, systematic_38: float, r: float, r_error: float
) -> Floats:
    """The relative error of H37Cl+ once CS2++ is removed, with α = H37Cl+/CS2++ (Appendix A).

    The errors of the signal at m/z 38 are relative.
    """
    method = r_error / r / (alpha * np.sqrt(1 + r))
    return np.sqrt((1 + alpha) / alpha * random_38**2 + systematic_38**2 + method**2)


def _can_average(measured: Measurements, pairs: Pairs, coefficient: Estimate | None) -> bool:
    """A ratio to noise is no number, and m/z 38 cannot be split without its coefficient."""
    if pairs.removed is not None and coefficient is None:
        return False
    _, y = pairs.rates(measured, coefficient.value if coefficient else 0.0)
    noise = np.linalg.norm(pairs.weight * measured.error[pairs.denominator])
    of_calibration = pairs.weight @ measured.calibration_error[pairs.denominator]
    return bool(pairs.weight @ y > DETECTION_SIGMA * np.hypot(noise, of_calibration))


def _gradient(
    measured: Measurements, pairs: Pairs, by_x: Floats, by_y: Floats, coefficient: Estimate | None
) -> tuple[Floats, float]:
    """From the derivatives by numerators and denominators, those by measurement and coefficient."""
    size = len(measured)
    gradient = sums(pairs.numerator, by_x, size) + sums(pairs.denominator, by_y, size)
    if pairs.removed is None or coefficient is None:
        return gradient, 0.0
    by_taken = -by_y if pairs.removed_from_denominator else -by_x
    gradient += sums(pairs.removed, by_taken * coefficient.value, size)
    by_coefficient = float(by_taken @ measured.rate[pairs.removed])
    return gradient + by_coefficient * coefficient.gradient, by_coefficient
