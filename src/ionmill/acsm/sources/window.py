"""Apportion one span of runs: the whole matrix, or a window of rolling PMF."""

from collections.abc import Iterator
from itertools import chain

import numpy as np

from ionmill.acsm.model.noise import Floats
from ionmill.acsm.sources.analysis import Analysis
from ionmill.acsm.sources.criteria import measure_of
from ionmill.acsm.sources.diagnostics import (
    Statistics,
    diagnose,
    fits_as_well,
    residual_statistics,
)
from ionmill.acsm.sources.rotations import FeasibleRegion
from ionmill.acsm.sources.solver import Bounds, Fit, solve
from ionmill.acsm.sources.starts import from_starts, matched, ordered, random_start


def apportion_window(analysis: Analysis, number: int, ordering_column: int) -> Statistics:
    """The variables that `variables.WINDOW` describes. The window's `number` seeds its fits."""
    settings, problem, bounds = analysis.settings, analysis.problem, analysis.bounds
    random = np.random.default_rng([settings.seed, number])
    fits = from_starts(problem, bounds, settings.starts, random)
    best = ordered(fits[0], analysis.anchored, ordering_column)
    equals = [matched(fit, best, analysis.anchored) for fit in fits if fits_as_well(fit, best)]
    residuals = residual_statistics(analysis, best)
    misfit = float(residuals["q_robust"] / residuals["q_expected"])
    region = FeasibleRegion(problem, bounds, best, misfit)
    resampled, tally = _resample(analysis, best, random)
    return {
        **residuals,
        **diagnose(analysis, best, random),
        **_ranges(analysis, best, equals, region, random),
        **resampled,
        **tally,
        "series_variance": resampled["series_variance"] + region.series_variance,
        "converged": float(best.converged),
        "agreeing_starts": float(len(equals)),
    }


def _ranges(
    analysis: Analysis,
    best: Fit,
    equals: list[Fit],
    region: FeasibleRegion,
    random: np.random.Generator,
) -> Statistics:
    """The least and the greatest values among the rotations, and the starts that fit as well."""
    periods, bounds = analysis.periods, analysis.bounds
    distinct = periods[periods.any(axis=1) & ~periods.all(axis=1)]
    shares = _shares(np.vstack([periods[0], distinct]), best.series)
    rotated = (
        (best.series @ np.linalg.inv(rotation), _within(rotation @ best.profiles, bounds))
        for rotation in region.extremes(shares, random)
    )
    ranges: dict[str, Floats] = {}
    for series, profiles in chain(((fit.series, fit.profiles) for fit in equals), rotated):
        single = _shares(periods, series)[:, :, None]
        # Each factor's share on the diagonal, and that of each pair beside it.
        pairs = (single + single.transpose(0, 2, 1)) / (1 + np.eye(len(profiles)))
        values = {"series": series.clip(min=0), "profile": profiles, "share": pairs.clip(0, 1)}
        for name, value in values.items():
            ranges[f"{name}_low"] = np.minimum(ranges.get(f"{name}_low", value), value)
            ranges[f"{name}_high"] = np.maximum(ranges.get(f"{name}_high", value), value)
    return dict(ranges)


def _shares(periods: np.ndarray, series: Floats) -> Floats:
    """Period × factor; 0 in a period without mass."""
    masses = periods @ series
    totals = masses.sum(axis=1, keepdims=True)
    return masses / np.where(totals > 0, totals, np.inf)


def _within(profiles: Floats, bounds: Bounds) -> Floats:
    """Rotations overstep the bounds by their noise."""
    is_anchored = np.isfinite(bounds.upper)
    sums = (profiles * is_anchored).sum(axis=1, keepdims=True).clip(0, 1)
    upper = np.where(is_anchored, bounds.upper, 0) * sums + ~is_anchored
    return profiles.clip(bounds.lower * sums, upper)


def _bootstrap(analysis: Analysis, best: Fit, random: np.random.Generator) -> Iterator[Fit]:
    """Fits to runs that are drawn with replacement.

    For one solution they start from the best fit, and so show its random error. In rolling PMF
    they start at random, so that the criteria have different rotations to choose among.
    """
    settings, problem, runs = analysis.settings, analysis.problem, len(best.series)
    for _ in range(settings.resamples):
        counts = np.bincount(random.integers(runs, size=runs), minlength=runs).astype(float)
        bounds, start = analysis.bounds, best.profiles
        if settings.window_days:
            if settings.random_a:
                bounds = Bounds.around(analysis.references, random.uniform(0, analysis.a))
            start = random_start(problem, bounds, random)
        yield matched(solve(problem, bounds, start, counts), best, analysis.anchored)


def _resample(
    analysis: Analysis, best: Fit, random: np.random.Generator
) -> tuple[Statistics, Statistics]:
    """The estimates with their variances, and the tally of the criteria."""
    settings, is_rolling = analysis.settings, bool(analysis.settings.window_days)
    measures = [measure_of(criterion, analysis) for criterion in settings.criteria]
    limits = np.array([criterion.at_least for criterion in settings.criteria])
    periods = analysis.periods

    def quantities(fit: Fit) -> dict[str, Floats]:
        return {
            "series": fit.series,
            "profile": fit.profiles,
            "share": _shares(periods, fit.series),
        }

    # Departures from the best fit are summed, which keeps their squares exact.
    centre = quantities(best)
    sums = {name: np.zeros((2, *value.shape)) for name, value in centre.items()}
    tested, kept, unconverged = [], 0, 0
    for fit in _bootstrap(analysis, best, random):
        if is_rolling:
            if not fit.converged:
                unconverged += 1
                continue
            tested.append([measure(fit) for measure in measures])
            if (np.array(tested[-1]) < limits).any():
                continue
        kept += 1
        for name, value in quantities(fit).items():
            sums[name] += [value - centre[name], (value - centre[name]) ** 2]
    if not is_rolling:
        tested = [[measure(best) for measure in measures]]

    estimates: Statistics = {}
    for name, (first, second) in sums.items():
        mean = first / max(kept, 1)
        estimates[name] = (centre[name] + mean).clip(min=0) if is_rolling else centre[name]
        estimates[f"{name}_variance"] = (second - kept * mean**2).clip(min=0) / max(kept - 1, 1)
    values = np.array(tested).reshape(len(tested), len(limits))
    tally: Statistics = {
        "fits": float(settings.resamples if is_rolling else 1),
        "kept": float(kept if is_rolling else 1),
        "unconverged": float(unconverged),
        "missed": (values < limits).sum(axis=0).astype(float),
        "untested": np.isnan(values).sum(axis=0).astype(float),
        "criterion_value": np.array([_median(column) for column in values.T]),
    }
    return estimates, tally


def _median(values: Floats) -> float:
    known = values[~np.isnan(values)]
    return float(np.median(known)) if len(known) else np.nan
