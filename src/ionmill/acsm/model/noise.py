"""Random errors: from the counting of ions, or from the scatter of a series."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]

CHARGES_PER_COULOMB = 6.24e18
#: Fewer runs do not show their scatter.
FEWEST_FOR_SCATTER = 12
#: Fewer runs do not show how the noise depends on the signal.
FEWEST_FOR_LAW = 30
_MEDIAN_TO_SIGMA = 1.4826
_OUTLIER_SIGMAS = 4
_RUNS_PER_LEVEL, _MOST_LEVELS = 100, 10
# One estimate of the electronic noise replaces another only if they clearly differ.
_DRIFT_RATIO, _EXCESS_RATIO = 1.5, 1.15


def current_of_one_ion(dwell_s: Floats, gain: Floats) -> Floats:
    """In amperes: ions = amperes × 6.24e18 × dwell / gain (ACTRIS)."""
    return gain / (CHARGES_PER_COULOMB * dwell_s)


def difference_variance(
    sample_plus_filter: Floats, variance_per_signal: Floats | float, electronic: Floats | float
) -> Floats:
    """The counting errors of sample and filter, and the electronic noise, in quadrature.

    An error of 1.2 √ions is a `variance_per_signal` of 1.2² times the signal of one ion.
    """
    variance = sample_plus_filter.clip(min=0)
    variance *= variance_per_signal
    variance += np.square(electronic)
    return variance


def electronic_noise(closed: Floats, difference: Floats, counting_variance: Floats) -> float:
    """From an empty m/z: the standard deviation of its filter signal over the runs (ACTRIS).

    With enough runs, two corrections apply. If drifts or spikes inflate that deviation, the scatter
    from run to run is used. If the difference scatters more, as the sample spectrum has electronic
    noise too, its excess over the counting noise is used.
    """
    closed = closed[np.isfinite(closed)]
    noise = float(closed.std(ddof=1)) if len(closed) > 1 else 0.0
    if len(closed) < FEWEST_FOR_LAW:
        return noise
    if noise > _DRIFT_RATIO * (short_term := scatter(closed)):
        noise = short_term
    beyond_counting = scatter(difference) ** 2 - np.nanmedian(counting_variance)
    if beyond_counting > (_EXCESS_RATIO * noise) ** 2:
        noise = float(np.sqrt(beyond_counting))
    return noise


def fit_noise_law(level: Floats, variance: Floats) -> tuple[float, float]:
    """Slope and floor of variance = slope × level + floor, over the m/z of a spectrum.

    Least absolute deviations in the logarithm, so that a few outlying m/z do not count.
    """
    level = level.clip(min=0)
    # The level at which the two terms are equal.
    crossovers = level.max() * np.geomspace(1e-9, 1, 300)
    log_slopes = np.log(variance / (level + crossovers[:, None]))
    log_slope = np.median(log_slopes, axis=1)
    misfit = np.abs(log_slopes - log_slope[:, None]).sum(axis=1)
    best = int(misfit.argmin())
    slope = float(np.exp(log_slope[best]))
    return slope, slope * float(crossovers[best])


def robust_deviation(residuals: Floats) -> float:
    """The root mean square after sigma clipping, from the median absolute deviation."""
    sigma = _MEDIAN_TO_SIGMA * np.median(np.abs(residuals))
    kept = residuals[np.abs(residuals) <= _OUTLIER_SIGMAS * sigma]
    return float(np.sqrt(np.mean(kept**2)))


def levels_and_residuals(series: Floats) -> tuple[Floats, Floats]:
    """Of each three runs in a row: their mean, and their second difference as a run's noise.

    The second difference does not see a straight trend, and white noise leaves the two unrelated.
    """
    before, middle, after = series[:-2], series[1:-1], series[2:]
    return (before + middle + after) / 3, (before - 2 * middle + after) / np.sqrt(6)


def scatter(series: Floats) -> float:
    """The standard deviation from run to run. NaN for too few runs."""
    series = series[np.isfinite(series)].astype(float)
    if len(series) < FEWEST_FOR_SCATTER:
        return np.nan
    return robust_deviation(levels_and_residuals(series)[1])


def scatter_by_level(series: Floats) -> Floats:
    """Each run's error, as the scatter of the runs at a similar level.

    It is an upper bound: quick changes of the air count as noise.
    """
    errors = np.full(len(series), np.nan)
    known = np.isfinite(series)
    if known.sum() < FEWEST_FOR_SCATTER:
        return errors
    levels, residuals = levels_and_residuals(series[known])
    count = np.clip(len(levels) // _RUNS_PER_LEVEL, 1, _MOST_LEVELS)
    groups = np.array_split(np.argsort(levels), count)
    centres = [levels[group[len(group) // 2]] for group in groups]
    deviations = [robust_deviation(residuals[group]) for group in groups]
    errors[known] = np.interp(np.pad(levels, 1, "edge"), centres, deviations)
    return np.where(errors > 0, errors, np.nan)


def run_lengths(time: NDArray[np.datetime64]) -> Floats:
    """In seconds, as the median step of the runs around each. NaN for a single run."""
    steps = np.diff(time) / np.timedelta64(1, "s")
    if not len(steps):
        return np.full(len(time), np.nan)
    around = np.lib.stride_tricks.sliding_window_view(np.pad(steps, (3, 2), "reflect"), 5)
    return np.median(around, axis=1)


def runs_by_length(time: NDArray[np.datetime64]) -> list[NDArray[np.bool_]]:
    """Groups of runs of similar length, and so of similar noise."""
    if len(time) < 2:
        return [np.ones(len(time), dtype=bool)]
    lengths = run_lengths(time)
    octaves = np.round(np.log2(lengths / np.median(lengths)))
    return [octaves == octave for octave in np.unique(octaves)]


def estimated_errors(series: Floats, groups: list[NDArray[np.bool_]]) -> Floats:
    """The scatter by level, within each group of runs that is large enough, else over all."""
    errors = scatter_by_level(series)
    for group in groups if len(groups) > 1 else []:
        own = scatter_by_level(series[group])
        errors[group] = np.where(np.isnan(own), errors[group], own)
    return errors


def error_in_clean_air(values: Floats, errors: Floats) -> float:
    """The median error of the cleanest tenth of the runs."""
    known = np.isfinite(values) & np.isfinite(errors)
    if not known.any():
        return np.nan
    cleanest = values[known] <= np.quantile(values[known], 0.1)
    return float(np.median(errors[known][cleanest]))
