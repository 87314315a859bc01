"""Positive matrix factorisation, X ≈ G F, by alternating bounded least squares.

Each half step forms the weighted normal equations of every run, or of every m/z, and solves them
by coordinate descent (hierarchical alternating least squares). Nesterov's extrapolation, restarted
whenever Q rises, speeds up the alternation. Robust mode is Huber's loss, by iterative reweighting.

In the kernels both G and F have a row for each factor, so that the inner loops vectorise.
"""

from dataclasses import dataclass, replace

import numpy as np
import scipy.linalg  # noqa: F401 (its BLAS, which the kernels call, must be loaded to be limited)
from threadpoolctl import threadpool_limits

from ionmill.acsm.model.noise import Floats
from ionmill.common.jit import helper, kernel

# A sweep costs far less than forming the equations, and there are fewer m/z than runs.
_SERIES_SWEEPS, _PROFILE_SWEEPS = 10, 30
# A fit has converged when Q has changed by less than this share of itself over so many iterations.
_TOLERANCE, _PATIENCE = 2e-5, 10
# Without noise Q falls for ever. So a Q under this, for each cell, counts as this.
_NEGLIGIBLE_Q = 1e-3


@dataclass(frozen=True)
class Problem:
    """A matrix, run × m/z, and how it is to be fitted."""

    #: 0 where a value is missing.
    values: Floats
    #: 1 / error, and 0 where a value is missing.
    inverse_errors: Floats
    #: Residuals beyond this many errors are weighted down.
    outlier_limit: float
    max_iterations: int

    def of_runs(self, runs: slice) -> "Problem":
        return replace(self, values=self.values[runs], inverse_errors=self.inverse_errors[runs])

    def expected_q(self, factors: int) -> int:
        """The number of cells, less that of the fitted values."""
        known = self.inverse_errors > 0
        return int(known.sum() - factors * (known.any(axis=0).sum() + known.any(axis=1).sum()))

    def can_carry(self, factors: int) -> bool:
        return self.expected_q(factors) > 0 and bool((self.values > 0).any())

    def scaled_residuals(self, fit: "Fit") -> Floats:
        return (self.values - fit.series @ fit.profiles) * self.inverse_errors

    def weights(self, fit: "Fit") -> Floats:
        """1 / error², and less for the outliers."""
        excess = np.abs(self.scaled_residuals(fit)) / self.outlier_limit
        return self.inverse_errors**2 / np.maximum(excess, 1)


@dataclass(frozen=True)
class Bounds:
    """Factor × m/z. Where `upper` is finite a profile is anchored, and those elements sum to 1."""

    lower: Floats
    upper: Floats

    @classmethod
    def around(cls, references: Floats, a: Floats | float) -> "Bounds":
        """Within ± a of each reference, as a share of each element. Free where that is NaN."""
        a, is_free = np.reshape(a, (-1, 1)), np.isnan(references)
        lower, upper = references * np.maximum(1 - a, 0), references * (1 + a)
        return cls(np.where(is_free, 0.0, lower), np.where(is_free, np.inf, upper))


@dataclass(frozen=True)
class Fit:
    #: Run × factor, in the unit of the matrix.
    series: Floats
    #: Factor × m/z. Each sums to 1.
    profiles: Floats
    #: What was minimised: Σ r², where an r beyond the outlier limit c counts as 2c|r| − c².
    loss: float
    converged: bool

    @property
    def shares(self) -> Floats:
        return self.series.sum(axis=0) / self.series.sum()

    def in_order(self, order: np.ndarray) -> "Fit":
        return replace(self, series=self.series[:, order], profiles=self.profiles[order])


def one_blas_thread() -> threadpool_limits:
    """BLAS adds in another order with more threads, and a fit may then end at another rotation."""
    return threadpool_limits(1)


def solve(problem: Problem, bounds: Bounds, start: Floats, counts: Floats | None = None) -> Fit:
    """Fit from the profiles `start`.

    `counts` says how often each run was drawn in a bootstrap. A run that was not drawn has no
    say in the profiles, but is fitted by them.
    """
    values, inverse_errors = problem.values, problem.inverse_errors
    counts = np.ones(len(values)) if counts is None else counts
    arrays = (values, inverse_errors, counts, bounds.lower, bounds.upper, start)
    series, profiles, loss, converged = _alternate(
        *(np.require(array, float, ["C", "W"]) for array in arrays),
        # The kernel divides the limit by itself.
        min(problem.outlier_limit, 1e100),
        problem.max_iterations,
    )
    totals = profiles.sum(axis=1, keepdims=True)
    # A factor that the fit has no use for keeps its first profile, with no mass.
    profiles = np.where(totals > 0, profiles, start)
    return Fit((series * totals).T, profiles / profiles.sum(axis=1, keepdims=True), loss, converged)


@helper
def _pair(first: int, second: int) -> int:
    """The place of an element of a symmetric matrix whose lower triangle is packed by rows."""
    row, column = max(first, second), min(first, second)
    return row * (row + 1) // 2 + column


@helper
def _products(rows: Floats, counts: Floats) -> tuple[Floats, Floats]:
    """The product of each pair of rows, and each row alone, times the counts."""
    factors, size = rows.shape
    pairs, singles = np.empty((_pair(factors, 0), size)), np.empty((factors, size))
    for k in range(factors):
        for i in range(size):
            singles[k, i] = rows[k, i] * counts[i]
        for other in range(k + 1):
            product = pairs[_pair(k, other)]
            for i in range(size):
                product[i] = singles[k, i] * rows[other, i]
    return pairs, singles


@helper
def _descend(
    normal: Floats, right: Floats, unknowns: Floats, lower: Floats, upper: Floats, sweeps: int
) -> None:
    """Coordinate descent on the normal equations of all columns of `unknowns`, in place.

    The first `len(lower)` rows are anchored, and the rest only non-negative.
    """
    factors, size = unknowns.shape
    steps, target = np.empty((factors, size)), np.empty(size)
    for k in range(factors):
        curvature = normal[_pair(k, k)]
        # Where no datum bears on an element, its gradient is zero too.
        floor = 1e-16 * curvature.max() or 1.0
        for i in range(size):
            steps[k, i] = 1 / (curvature[i] if curvature[i] > 0 else floor)
    for _ in range(sweeps):
        for k in range(factors):
            for i in range(size):
                target[i] = right[k, i]
            for other in range(factors):
                coupling = normal[_pair(k, other)]
                for i in range(size):
                    target[i] -= coupling[i] * unknowns[other, i]
            for i in range(size):
                target[i] = unknowns[k, i] + steps[k, i] * target[i]
                unknowns[k, i] = max(target[i], 0.0)
            if k < len(lower):
                _project(target, steps[k], lower[k], upper[k], unknowns[k])


@helper
def _project(target: Floats, steps: Floats, lower: Floats, upper: Floats, profile: Floats) -> None:
    """Set the anchored elements to the best that lie within their bounds and sum to 1.

    This is the continuous quadratic knapsack problem. Newton's method finds the Lagrange
    multiplier of the sum, with bisection as its safeguard.
    """
    least, greatest = 0.0, 0.0
    for j in range(len(target)):
        if upper[j] < np.inf:
            least = min(least, (lower[j] - target[j]) / steps[j])
            greatest = max(greatest, (upper[j] - target[j]) / steps[j])
    multiplier = 0.0
    for _ in range(200):
        excess, slope = -1.0, 0.0
        for j in range(len(target)):
            is_anchored = upper[j] < np.inf
            wanted = target[j] + (multiplier * steps[j] if is_anchored else 0.0)
            profile[j] = min(max(wanted, lower[j]), upper[j])
            excess += profile[j] if is_anchored else 0.0
            slope += steps[j] if is_anchored and profile[j] == wanted else 0.0
        if abs(excess) < 1e-12 or least == greatest:
            return
        if excess > 0:
            greatest = multiplier
        else:
            least = multiplier
        multiplier -= excess / slope
        if not least < multiplier < greatest:
            multiplier = (least + greatest) / 2


@helper
def _reweigh(
    values: Floats,
    inverse_errors: Floats,
    counts: Floats,
    limit: float,
    fitted: Floats,
    weights: Floats,
    weighted: Floats,
) -> float:
    """Return Huber's loss, and set its `weights` and the `weighted` values."""
    loss = 0.0
    for i in range(values.shape[0]):
        of_run = 0.0
        for j in range(values.shape[1]):
            size = abs(values[i, j] - fitted[i, j]) * inverse_errors[i, j]
            clipped = min(size, limit)
            of_run += clipped * (2 * size - clipped)
            weights[i, j] = inverse_errors[i, j] ** 2 * (limit / max(size, limit))
            weighted[i, j] = weights[i, j] * values[i, j]
        loss += counts[i] * of_run
    return loss


@helper
def _extrapolated(now: Floats, before: Floats, momentum: float) -> Floats:
    ahead = np.empty_like(now)
    for k in range(now.shape[0]):
        for i in range(now.shape[1]):
            ahead[k, i] = max(now[k, i] + momentum * (now[k, i] - before[k, i]), 0.0)
    return ahead


@kernel("(f8[:, ::1], f8[:, ::1], f8[::1], f8[:, ::1], f8[:, ::1], f8[:, ::1], f8, i8)")
def _alternate(
    values: Floats,
    inverse_errors: Floats,
    counts: Floats,
    lower: Floats,
    upper: Floats,
    start: Floats,
    limit: float,
    max_iterations: int,
) -> tuple[Floats, Floats, float, bool]:
    (runs, columns), factors = values.shape, len(start)
    anchored = 0
    for k in range(factors):
        if upper[k].min() < np.inf:
            anchored = k + 1
    fitted, weights, weighted = values.copy(), np.empty_like(values), np.empty_like(values)
    _reweigh(values, inverse_errors, counts, limit, fitted, weights, weighted)
    series, profiles, once = np.zeros((factors, runs)), start, np.ones(columns)
    last_series, last_profiles = series, profiles
    losses, falls = np.full(_PATIENCE, np.inf), 0
    loss = np.inf
    for iteration in range(max_iterations):
        momentum = falls / (falls + 1)
        series, last_series = _extrapolated(series, last_series, momentum), series
        profiles, last_profiles = _extrapolated(profiles, last_profiles, momentum), profiles

        pairs, singles = _products(profiles, once)
        normal, right = np.dot(pairs, weights.T), np.dot(singles, weighted.T)
        _descend(normal, right, series, lower[:0], upper[:0], _SERIES_SWEEPS)
        pairs, singles = _products(series, counts)
        normal, right = np.dot(pairs, weights), np.dot(singles, weighted)
        _descend(normal, right, profiles, lower[:anchored], upper[:anchored], _PROFILE_SWEEPS)

        np.dot(series.T, profiles, fitted)
        before = loss
        loss = _reweigh(values, inverse_errors, counts, limit, fitted, weights, weighted)
        falls = falls + 1 if loss <= before and iteration else 0
        losses[iteration % _PATIENCE] = loss
        if losses.max() - losses.min() < _TOLERANCE * max(loss, _NEGLIGIBLE_Q * values.size):
            return series, profiles, loss, True
    return series, profiles, loss, False
