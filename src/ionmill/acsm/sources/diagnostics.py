"""How well a fit describes the matrix: the statistics behind the checks."""

import numpy as np

from ionmill.acsm.model.noise import Floats
from ionmill.acsm.sources.analysis import Analysis
from ionmill.acsm.sources.solver import Bounds, Fit, Problem, solve
from ionmill.acsm.sources.starts import from_starts, unanchored

Statistics = dict[str, Floats | float]
# Data without noise leave residuals of rounding, which are no yardstick for a pattern.
_LEAST_VARIANCE = 1e-4
# Fits that have converged to one minimum differ by less than this share of Q.
_SAME_Q = 1e-3
_STARTS_WITH_FEWER = 2


def fits_as_well(fit: Fit, best: Fit) -> bool:
    return fit.loss <= (1 + _SAME_Q) * best.loss + 4


def residual_statistics(analysis: Analysis, fit: Fit) -> Statistics:
    """By the errors before down-weighting, with which Q has its expected value."""
    problem = analysis.problem
    known, limit = problem.inverse_errors > 0, problem.outlier_limit
    size = np.abs(problem.scaled_residuals(fit)) * analysis.downweighting
    squares = size**2
    return {
        "q": squares.sum(),
        "q_robust": (size * np.minimum(size, limit)).sum(),
        "q_expected": float(problem.expected_q(len(fit.profiles))),
        "q_by_run": squares.sum(axis=1) / known.sum(axis=1),
        "q_by_mz": squares.sum(axis=0) / np.where(known.any(axis=0), known.sum(axis=0), np.nan),
    }


def diagnose(analysis: Analysis, fit: Fit, random: np.random.Generator) -> Statistics:
    """Test the fit against others with an anchor freed, or a factor less."""
    problem, (factors, columns) = analysis.problem, fit.profiles.shape
    free = solve(problem, unanchored(factors, columns), fit.profiles) if analysis.anchored else fit
    with_fewer = np.inf
    if factors > 1:
        bounds = unanchored(factors - 1, columns)
        with_fewer = from_starts(problem, bounds, _STARTS_WITH_FEWER, random)[0].loss
    gains = np.zeros(factors)
    for anchor in range(analysis.anchored):
        references = analysis.references.copy()
        references[anchor] = np.nan
        freed = solve(problem, Bounds.around(references, analysis.a), fit.profiles)
        gains[anchor] = max(fit.loss - freed.loss, 0)
    # By chance, freeing n values gains χ² with n degrees of freedom. This is five σ above that.
    by_chance = (columns + 5 * np.sqrt(2 * columns)) * _variance(analysis, free)
    residuals = _clipped(problem.scaled_residuals(fit), problem)
    strongest = np.linalg.eigvalsh(residuals.T @ residuals)[-1]
    return {
        "last_factor_gain": (with_fewer - free.loss) / _gain_from_noise(analysis, free),
        "anchor_gain": gains / max(fit.loss, by_chance),
        "anchor_significance": gains / (by_chance + _SAME_Q * fit.loss),
        "pattern_share": strongest / max((residuals**2).sum(), 1e-300),
        "pattern_significance": strongest / _gain_from_noise(analysis, fit),
    }


def _clipped(residuals: Floats, problem: Problem) -> Floats:
    """Single outliers are no pattern, and robust mode has dealt with them."""
    return residuals.clip(-problem.outlier_limit, problem.outlier_limit)


def _variance(analysis: Analysis, fit: Fit) -> float:
    """Of the scaled residuals. The tests rest on it, so that errors may be off by any factor."""
    problem = analysis.problem
    residuals = _clipped(problem.scaled_residuals(fit) * analysis.downweighting, problem)
    return max((residuals**2).sum() / problem.expected_q(len(fit.profiles)), _LEAST_VARIANCE)


def _gain_from_noise(analysis: Analysis, fit: Fit) -> float:
    """What a factor takes off Q in pure noise: the square of its largest singular value.

    That is the upper edge of the Marchenko–Pastur law, σ² (√runs + √columns)².
    """
    return _variance(analysis, fit) * np.sqrt(analysis.problem.values.shape).sum() ** 2
