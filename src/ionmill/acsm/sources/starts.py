"""Fits from random starts, and which factor of one fit is which of another."""

import numpy as np

from ionmill.acsm.model.noise import Floats
from ionmill.acsm.sources.analysis import Analysis
from ionmill.acsm.sources.solver import Bounds, Fit, Problem, solve


def random_start(problem: Problem, bounds: Bounds, random: np.random.Generator) -> Floats:
    """Anchored elements lie anywhere within their bounds. Free ones scatter about the mean."""
    mean = problem.values.clip(min=0).sum(axis=0)
    mean = mean / mean.sum() if mean.any() else np.full(len(mean), 1 / len(mean))
    is_anchored = np.isfinite(bounds.upper)
    within = random.uniform(bounds.lower, np.where(is_anchored, bounds.upper, 1))
    return np.where(is_anchored, within, mean * random.exponential(size=within.shape))


def from_starts(
    problem: Problem, bounds: Bounds, starts: int, random: np.random.Generator
) -> list[Fit]:
    """The best first."""
    fits = [solve(problem, bounds, random_start(problem, bounds, random)) for _ in range(starts)]
    return sorted(fits, key=lambda fit: fit.loss)


def unanchored(factors: int, columns: int) -> Bounds:
    return Bounds.around(np.full((factors, columns), np.nan), 0.0)


def ordering_column(analysis: Analysis) -> int:
    """The column by which free factors are ordered."""
    column = analysis.column(analysis.settings.order_by_mz)
    return int(analysis.problem.values.sum(axis=0).argmax()) if column is None else column


def ordered(fit: Fit, anchored: int, column: int) -> Fit:
    """With the free factors in falling order of their share at a column."""
    free = anchored + np.argsort(-fit.profiles[anchored:, column], kind="stable")
    return fit.in_order(np.concatenate([np.arange(anchored), free]))


def matching(profiles: Floats, like: Floats, anchored: int) -> np.ndarray:
    """The order in which free profiles are most like others, by the Hungarian method."""
    from scipy.optimize import linear_sum_assignment

    # The roots give the weak ions a say, as their smaller errors do in the fit.
    similarity = np.sqrt(like[anchored:]) @ np.sqrt(profiles[anchored:]).T
    free = anchored + linear_sum_assignment(similarity, maximize=True)[1]
    return np.concatenate([np.arange(anchored), free])


def matched(fit: Fit, like: Fit, anchored: int) -> Fit:
    return fit.in_order(matching(fit.profiles, like.profiles, anchored))
