"""The offset's fixed-pattern noise, and the hot and dead pixels, from residuals by LEDA pixel."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ionmill.dfms.model.arrays import Floats, Indices, Mask
from ionmill.dfms.model.detector import PIXELS, ROWS
from ionmill.dfms.model.instrument import DEAD, GOOD, HOT, Readout
from ionmill.dfms.model.peak_rows import WINDOW
from ionmill.dfms.signal.coadd import CoaddedModel, binned
from ionmill.dfms.signal.peaks import PeakFit
from ionmill.dfms.signal.prepared import Batch

# In σ: of a pattern, which is one test, and of a bad pixel, which is one in a thousand.
_CLEAR_PATTERN, _CLEAR_FAULT = 4.0, 6.0
# The standard deviation of a normal distribution over its median absolute deviation.
_MAD_TO_SD = 1.4826
# A pixel whose response is off by more than this fraction is left out. Wear is smoother than that.
_WORST_RESPONSE = 0.3
# For each ion of a peak: the counting variance of a pixel under it, and the error of its model
# there, which is alike in all spectra. Both hide the pattern.
_VARIANCE_PER_ION, _ERROR_PER_ION = 0.003, 2e-4
# A mass whose χ² is over this multiple of the lower quartile of all has ions that are not fitted
# yet, and must not pass them on to the pattern.
_OUTLYING_MASS = 1.5
# A dead pixel raises a fit's χ² by less than this factor; ions that it does not expect, by more.
_OUTLYING_SPECTRUM = 30.0
# The model may be off by this fraction of its peak, so that no strong spectrum decides alone.
_RESPONSE_ERROR = 0.05
# Levenberg-Marquardt's λ. The normal matrix is that of a few spectra, and could overshoot.
_DAMPING = 0.03


@dataclass(frozen=True)
class PatternEquations:
    """The normal equations that one mass gives for a row's pattern, on some pixels."""

    model: CoaddedModel
    #: A window may overhang the row, so these count from WINDOW pixels before it.
    pixels: slice
    normal: Floats
    gradient: Floats
    #: By peak and pixel: the ions that a unit of the pattern adds to a spectrum's fit.
    response: Floats


def estimate_readout(batches: Iterable[Batch], is_empty: Mask) -> tuple[Readout, float]:
    """What the masses' mean spectra show without a model; and the noise of the quieter row.

    The pattern is given on the pixels that are empty of peaks, and its variance on the others.
    """
    all_means, all_weights, counts = map(np.array, zip(*map(_mean_spectrum, batches), strict=True))
    pattern, variance, spikes = np.zeros((3, len(ROWS), PIXELS))
    for row in np.flatnonzero(counts.any(axis=0)):
        is_seen = counts[:, row] > 0
        means, weights = all_means[is_seen, row], all_weights[is_seen, row]
        mean, noise_variance = np.average(means, axis=0, weights=weights), 1 / weights.sum()
        # Differences of neighbours do not see what the cubic has left. Hot pixels are clipped.
        differences = np.diff(mean)[is_empty[1:] & is_empty[:-1]] / np.sqrt(2)
        limit = _CLEAR_PATTERN * _MAD_TO_SD * np.median(np.abs(differences))
        excess = np.minimum(differences**2, limit**2).mean() - noise_variance
        excess *= excess > _CLEAR_PATTERN * noise_variance * np.sqrt(3 / len(differences))

        smooth = _running(np.median, means, 5)
        height = np.median(means - smooth, axis=0)
        error = np.sqrt(excess + 2 * np.median(1 / weights) / len(means))
        # The top of a peak stands out too, but by less than half of its height.
        is_spike = np.abs(height) > np.fmax(_CLEAR_FAULT * error, np.median(np.abs(smooth), 0) / 2)
        spikes[row] = height * is_spike
        pattern[row] = is_empty * mean * np.where(is_spike, 1, excess / (excess + noise_variance))
        variance[row] = ~is_empty * np.maximum(excess, spikes[row] ** 2)
    faults = np.select([spikes > 0, spikes < 0], [HOT, DEAD], GOOD).astype(np.int8)
    noise = np.sqrt(np.median((counts + 1e-3) / all_weights, axis=0).min())
    return Readout(pattern, faults, variance), float(noise)


def _mean_spectrum(batch: Batch) -> tuple[Floats, Floats, Indices]:
    """In units of the pattern, by row and pixel; by row, its inverse variance and its spectra."""
    weights = np.where(batch.is_sound, batch.pattern_unit / batch.noise**2, 0)
    total = np.where(batch.is_sound, weights * batch.pattern_unit, 0).sum(axis=0) + 1e-30
    sums = [weights[used, row] @ batch.ions[used, row] for row, used in enumerate(batch.is_sound.T)]
    return sums / total[:, None], total, batch.is_sound.sum(axis=0)


def pattern_equations(
    model: CoaddedModel, batch: Batch, fit: PeakFit, robust: Floats
) -> PatternEquations:
    """For a change of the pattern, with each spectrum's own fit projected out."""
    row = model.data.row
    used = np.flatnonzero(robust[:, row] > 0)
    unit, noise = batch.pattern_unit[used, row], batch.noise[used, row]
    ions = np.maximum(np.median(fit.ions[used, row].sum(axis=1)), 0)
    variance = noise**2 + _VARIANCE_PER_ION * ions + len(used) * (_ERROR_PER_ION * ions) ** 2
    weights = robust[used, row] * unit / variance
    first = fit.first_pixel[used, row]
    start, length = first.min(), np.ptp(first) + WINDOW
    gradient = _overlap_add(first - start, weights, fit.residuals[used, row, 0])

    # The first spectra are spread over the archive, and stand for all in the projection.
    few = used[used < len(fit.design)]
    information = (weights * unit)[: len(few)]
    information = information * (weights @ unit) / information.sum()
    design = np.zeros((len(few), fit.design.shape[2], length), np.float32)
    for index, at in enumerate(first[: len(few)] - start):
        design[index, :, at : at + WINDOW] = fit.design[few[index], row]
    responses = fit.inverse[few, row].astype(np.float32) @ design
    weighted = responses * information[:, None, None].astype(np.float32)
    projected = design.reshape(-1, length).T @ weighted.reshape(-1, length)
    # The design's last column is 1 on the good pixels. Other spectra may reach further than these.
    of_all = np.convolve(np.bincount(first - start, weights * unit), np.ones(WINDOW))
    normal = np.diag(np.maximum(information @ design[:, -1], of_all)) - projected
    response = np.tensordot(unit[: len(few)] / len(few), responses[:, : len(model.offsets)], 1)
    covered = slice(WINDOW + start, WINDOW + start + length)
    return PatternEquations(model, covered, normal, gradient, response)


def fit_pattern(
    detector: Readout, equations: Sequence[PatternEquations]
) -> tuple[Readout, list[Floats]]:
    """The detector after a damped step of ridge regression; and by row a square root of the
    pattern's covariance, by the pixels of `PatternEquations` and independent mode."""
    margins = (0, 0), (WINDOW, WINDOW)
    pattern = np.pad(detector.pattern, margins)
    prior_sd = np.sqrt(np.pad(detector.pattern_variance * detector.good, margins))
    modes = [np.zeros((pattern.shape[1], 0))] * len(ROWS)
    for row in range(len(ROWS)):
        if of_row := [each for each in equations if each.model.data.row == row]:
            pattern[row], modes[row] = _ridge_step(of_row, pattern[row], prior_sd[row])
    return replace(detector, pattern=pattern[:, WINDOW:-WINDOW]), modes


def _ridge_step(
    equations: list[PatternEquations], pattern: Floats, prior_sd: Floats
) -> tuple[Floats, Floats]:
    chi2 = np.array([_reduced_chi2(each.model) for each in equations])
    weights = np.maximum(chi2 / (_OUTLYING_MASS * max(np.quantile(chi2, 0.25), 1)), 1) ** -2
    normal, gradient = np.zeros((len(pattern), len(pattern))), np.zeros(len(pattern))
    for each, weight in zip(equations, weights, strict=True):
        normal[each.pixels, each.pixels] += weight * each.normal
        gradient[each.pixels] += weight * each.gradient

    # In units of the prior's standard deviation.
    free = np.flatnonzero((prior_sd > 0) & (np.diag(normal) > 0))
    sd, identity = prior_sd[free], np.eye(len(free))
    normal = normal[np.ix_(free, free)] * np.outer(sd, sd)
    damped = normal + _DAMPING * normal * identity + identity
    step, modes = np.zeros(len(pattern)), np.zeros((len(pattern), len(free)))
    step[free] = sd * np.linalg.solve(damped, sd * gradient[free] - pattern[free] / sd)
    modes[free] = sd[:, None] * np.linalg.inv(np.linalg.cholesky(normal + identity)).T
    return pattern + step, modes


def _reduced_chi2(model: CoaddedModel) -> float:
    residual = binned(model.data.residual)
    return float(residual @ model.projection.precision @ residual) / len(residual)


def response_sums(batch: Batch, fit: PeakFit, row: int, spectra: int) -> Floats:
    """To regress each pixel's residual r on its model m: Σw, Σwm, Σwr, Σwm² and Σwmr."""
    chi2 = np.where(batch.is_sound[:spectra, row], fit.reduced_chi2[:spectra, row], np.inf)
    usual = np.median(chi2[np.isfinite(chi2)]) if np.isfinite(chi2).any() else 0.0
    used = np.flatnonzero(chi2 < _OUTLYING_SPECTRUM * max(usual, 1))
    first = np.clip(fit.first_pixel[used, row], 0, PIXELS - WINDOW)
    unit = batch.pattern_unit[used, row, None].astype(np.float32)
    r = fit.residuals[used, row, 0] / unit
    m = sliding_window_view(batch.ions[:, row], WINDOW, axis=1)[used, first] / unit - r
    noise = (batch.noise[used, row] / unit[:, 0]) ** 2 * np.maximum(chi2[used], 1)
    weights = 1 / (noise + (_RESPONSE_ERROR * m.max(axis=1)) ** 2)
    terms = (np.ones_like(m), m, r, m**2, m * r)
    return np.array([_overlap_add(first, weights, term, PIXELS) for term in terms])


def dead_pixels(sums: Floats) -> Mask:
    """From `response_sums` by row: the pixels that respond unlike their neighbours."""
    weight, model, residual, squares, products = sums.swapaxes(0, 1)
    # The slope has a prior of 0 ± 1, and any pattern goes into the intercept.
    information = np.maximum(squares - model**2 / (weight + 1e-30), 0) + 1
    slope = (products - model * residual / (weight + 1e-30)) / information
    around = _running(np.median, slope, 7)
    # Where the neighbours are far off too, it is the model that is wrong.
    is_odd = (np.abs(slope - around) > _WORST_RESPONSE) & (np.abs(around) < _WORST_RESPONSE)
    significance = is_odd * np.abs(slope - around) * np.sqrt(information)
    # A dead pixel bends the fit around it, so only the worst under one peak is taken.
    return (significance > _CLEAR_FAULT) & (significance == _running(np.max, significance, 13))


def _overlap_add(first: Indices, weights: Floats, windows: np.ndarray, length: int = 0) -> Floats:
    """By pixel: the weighted sum of windows that start at their `first`."""
    starts = np.flatnonzero(np.bincount(first))[:, None]
    sums = ((starts == first) * weights.astype(np.float32)) @ windows
    return np.bincount((starts + np.arange(WINDOW)).ravel(), sums.ravel(), length).astype(float)


def _running(statistic: Callable[..., Floats], values: Floats, width: int) -> Floats:
    padded = np.pad(values, ((0, 0), (width // 2, width // 2)), mode="edge")
    return statistic(sliding_window_view(padded, width, axis=1), axis=2)
