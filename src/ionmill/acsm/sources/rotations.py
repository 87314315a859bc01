"""Rotational ambiguity: the solutions G T⁻¹ and T F, which fit as well as G and F do.

T is feasible if the rotated series are non-negative and the rotated profiles within their bounds,
each to within its noise. The rows of T sum to 1, so the profiles still do. Every constraint has
the form t · v + z √(tᵀ C t) ≥ 0, where t is a row of T or a column of T⁻¹, C is the covariance of
v, and z is the easing.
"""

from dataclasses import dataclass
from itertools import combinations

import numpy as np
from numpy.typing import NDArray

from ionmill.acsm.model.noise import Floats
from ionmill.acsm.sources.barrier import central_point
from ionmill.acsm.sources.solver import Bounds, Fit, Problem

# The weights of the objective against the barrier. The last leaves a share within about 10⁻³, and
# comes twice so that the easing can follow.
_WEIGHTS = (3e2, 2e3, 1e4, 6e4, 6e4)
# The rise of Q at two standard errors of one quantity.
_ALLOWED_RISE = 4.0
_LARGEST_EASING = 3.0
_RANDOM_DIRECTIONS, _RESTARTS = 24, 2


@dataclass(frozen=True)
class _Side:
    """The constraints on the rows of T, or on the columns of T⁻¹."""

    #: Factor × element × constraint.
    vectors: Floats
    #: Element × element × constraint.
    covariance: Floats
    #: By factor: whether its bounds are those at zero, on which the truth may well lie.
    is_free: NDArray[np.bool_]

    def eased(self, rows: Floats, easing: Floats, grows: bool = True) -> tuple[Floats, Floats]:
        """The tangents v + z C t / √(tᵀ C t), which never overstep a constraint, and their z.

        Of N elements that are truly zero, noise puts the lowest about √(2 ln N) errors below.
        So z `grows` with those that are within an error of zero. Their count is divided by the
        number of factors, as an extreme touches that many by itself.
        """
        spread = np.tensordot(rows, self.covariance, 1)
        errors = np.sqrt(np.abs(rows[:, None] @ spread))
        if grows:
            near = (rows[:, None] @ self.vectors < errors).sum(axis=(1, 2)) * self.is_free
            expected = np.sqrt(2 * np.log(np.maximum(near / len(rows), 1)))
            easing = np.maximum(easing, np.minimum(expected, _LARGEST_EASING))
        spread *= easing[:, None, None] / errors
        spread += self.vectors
        return spread, easing


@dataclass(frozen=True)
class _Path:
    #: A T well inside the region, from which another search may start.
    waypoint: Floats
    end: Floats


class FeasibleRegion:
    """The rotations of a fit. `misfit` is Q over its expected value."""

    def __init__(self, problem: Problem, bounds: Bounds, fit: Fit, misfit: float) -> None:
        factors, is_free = len(fit.profiles), np.array(np.isinf(bounds.upper).all(axis=1))
        # Where the fit is worse than the errors allow, they are scaled up by the Birge ratio.
        weights = problem.weights(fit) / max(1.0, misfit)
        of_series = _covariances(weights, fit.profiles, fit.series.sum(axis=1).max())
        of_profiles = _covariances(weights.T, fit.series.T, 1.0)
        #: Run × factor: the variance of the series, were the profiles known.
        self.series_variance = np.diagonal(of_series)
        self._rows = _Side(_profile_vectors(fit.profiles, bounds), np.tile(of_profiles, 2), is_free)
        # One further constraint keeps each share from falling below zero.
        vectors = np.tile(np.vstack([fit.series, fit.shares]).T, (factors, 1, 1))
        covariance = np.dstack([of_series, 1e-12 * np.eye(factors)])
        self._columns = _Side(vectors, covariance, np.ones(factors, bool))
        self._identity = identity = np.eye(factors)
        self._basis = np.kron(identity, identity[:, 1:] - identity[:, :1])
        # An extreme touches a bound for each free element of T. Together they may raise Q so far.
        least = np.full(factors, np.sqrt(_ALLOWED_RISE / max(self._basis.shape[1], 1)))
        self._easings = [side.eased(identity, least)[1] for side in (self._rows, self._columns)]

    def extremes(self, shares: Floats, random: np.random.Generator) -> list[Floats]:
        """Rotations that span the region. `shares` has the fit's for all runs, then any periods.

        They give each factor, and each pair of factors, its least and its greatest share. Others,
        in random directions, reach the extremes of the profiles and series.
        """
        identity, none = self._identity, 0 * self._identity
        if len(identity) == 1:
            return []
        singles = [sign * row for row in identity for sign in (1, -1)]
        pairs = [sign * (a + b) for a, b in combinations(identity, 2) for sign in (1, -1)]
        objectives = [np.outer(group, shares[0]) for group in (*singles, *pairs)]
        paths = [self._follow(identity, none, objective) for objective in objectives]
        for _ in range(_RANDOM_DIRECTIONS):
            direction = random.normal(size=identity.shape) / len(identity)
            for on_rows, on_columns in ((direction, none), (none, direction * shares[0])):
                start = paths[random.integers(len(paths))].waypoint
                paths.append(self._follow(start, on_rows, on_columns))
        # The region is not convex, and may have lobes. So each share is sought again from the
        # places that have come nearest.
        inverses = np.linalg.inv([path.end for path in paths])
        for period in shares:
            for group in singles:
                for index in np.argsort(period @ inverses @ group)[-_RESTARTS:]:
                    paths.append(self._follow(paths[index].waypoint, none, np.outer(group, period)))
        return [path.end for path in paths]

    def _follow(self, start: Floats, on_rows: Floats, on_columns: Floats) -> _Path:
        """Maximise Σ on_rows ∘ T + Σ on_columns ∘ (T⁻¹)ᵀ along the central path."""
        points, (of_rows, of_columns) = [start], self._easings
        for weight in _WEIGHTS:
            # Every waypoint has the first easing, and so is feasible for every other search.
            grows = len(points) > 1
            rows, of_rows = self._rows.eased(points[-1], of_rows, grows)
            columns, of_columns = self._columns.eased(
                np.linalg.inv(points[-1]).T.astype(float), of_columns, grows
            )
            sides = (rows, weight * on_rows, columns, weight * on_columns)
            points.append(central_point(points[-1], *sides, self._basis))
        return _Path(points[1], points[-1])


def _covariances(weights: Floats, design: Floats, largest: float) -> Floats:
    """The inverse of the normal matrix of each row of `weights`, with the rows as the last axis.

    What the data leave open gets the error `largest`.
    """
    factors = len(design)
    pairs = (design[:, None] * design).reshape(factors**2, -1)
    eigenvalues, axes = np.linalg.eigh((weights @ pairs.T).reshape(-1, factors, factors))
    variances = 1 / np.maximum(eigenvalues, largest**-2)
    return np.ascontiguousarray(np.einsum("iac,ic,ibc->abi", axes, variances, axes))


def _profile_vectors(profiles: Floats, bounds: Bounds) -> Floats:
    """The v of each factor's lower bounds, and then of its upper bounds."""
    is_anchored = np.isfinite(bounds.upper)
    anchored_sums = (is_anchored @ profiles.T)[:, :, None]
    above = profiles - anchored_sums * bounds.lower[:, None]
    below = anchored_sums * np.where(is_anchored, bounds.upper, 0)[:, None] - profiles
    # Where there is no upper bound, t · v is the sum of t, which is 1.
    return np.concatenate([above, np.where(is_anchored[:, None], below, 1.0)], axis=2)
