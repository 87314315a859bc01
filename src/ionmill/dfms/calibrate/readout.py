"""Learn the offset's fixed pattern, and the hot and dead pixels, from residuals by LEDA pixel."""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ionmill.dfms.model.arrays import Floats, Indices, Mask
from ionmill.dfms.model.detector import PIXELS, ROWS
from ionmill.dfms.model.peak_rows import WINDOW
from ionmill.dfms.signal.peaks import PeakFit
from ionmill.dfms.signal.prepared import Batch

# In standard errors.
_CLEAR_PATTERN, _CLEAR_FAULT = 4.0, 6.0
# A pixel whose response is off by more than this share is left out.
_WORST_RESPONSE = 0.3
# The share of a peak's height by which its model may be wrong in all spectra alike.
_MODEL_TOLERANCE = 0.002
_DAMPING = 0.1


@dataclass
class FirstLook:
    """What the mean spectra of the masses show without any model. By row and pixel."""

    pattern: Floats
    #: By how much a hot pixel stands out; 0 for any other.
    spikes: Floats
    #: By row: the variance of the pattern from pixel to pixel; 0 unless it is significant.
    roughness: Floats
    #: The readout noise of the quieter row, in the units of the pattern.
    noise: float
    #: The pixels that no peak reaches, where the pattern needs no model.
    is_outer: Mask


@dataclass
class PixelSums:
    """What one mass's residuals say of a row's pattern, on the pixels from `start` on."""

    start: int
    normal: Floats
    gradient: Floats
    #: By peak and pixel: the ions that a unit of the pattern adds to a spectrum's fit.
    response: Floats


def mean_spectrum(batch: Batch) -> tuple[Floats, Floats, Floats]:
    """In units of the pattern, by row and pixel; then by row its variance, and one spectrum's."""
    weights = np.where(batch.is_sound, batch.pattern_unit / batch.noise**2, 0)
    precision = np.where(batch.is_sound, weights * batch.pattern_unit, 0).sum(axis=0) + 1e-30
    sums = [
        weights[is_sound, row].astype(np.float32) @ batch.ions[is_sound, row]
        for row, is_sound in enumerate(batch.is_sound.T)
    ]
    return (
        np.array(sums) / precision[:, None],
        1 / precision,
        (batch.is_sound.sum(axis=0) + 1e-3) / precision,
    )


def first_look(spectra: list[tuple[Floats, Floats, Floats]], is_outer: Mask) -> FirstLook:
    """From each mass's `mean_spectrum`. `is_outer` marks the pixels that no peak reaches."""
    all_means, all_variances, of_one = map(np.array, zip(*spectra, strict=True))
    noise = float(np.sqrt(np.median(of_one, axis=0).min()))
    pattern, no_spikes = np.zeros((2, len(ROWS), PIXELS))
    look = FirstLook(pattern, no_spikes, np.zeros(len(ROWS)), noise, is_outer)
    for row in range(len(ROWS)):
        is_seen = all_variances[:, row] < 1e20
        means, variances = all_means[is_seen, row], all_variances[is_seen, row]
        if not is_seen.any():
            continue
        variance = 1 / (1 / variances).sum()
        overall = variance * (means / variances[:, None]).sum(axis=0)
        # Differences of neighbours do not see what the cubic has left.
        neighbours = np.diff(overall)[is_outer[1:] & is_outer[:-1]]
        robust = (1.4826 * np.median(np.abs(neighbours))) ** 2 / 2
        spread = float(np.minimum(neighbours**2 / 2, 16 * robust).mean())
        is_rough = spread > variance * (1 + _CLEAR_PATTERN * np.sqrt(3 / len(neighbours)))
        look.roughness[row] = (spread - variance) * is_rough

        local = _running_median(means, 5)
        spikes = np.median(means - local, axis=0)
        error = np.sqrt(look.roughness[row] + 2 * np.median(variances) / len(means))
        # The top of a peak stands out too, but by little of its height.
        limit = np.maximum(_CLEAR_FAULT * error, 0.5 * np.median(np.abs(local), axis=0))
        look.spikes[row] = np.where(np.abs(spikes) > limit, spikes, 0)

        trust = look.roughness[row] / (look.roughness[row] + variance)
        look.pattern[row] = overall * is_outer * np.where(look.spikes[row], 1, trust)
    return look


def pixel_sums(batch: Batch, fit: PeakFit, trust: Floats, row: int) -> PixelSums:
    """Least squares for a change of the pattern, with each spectrum's own fit left free."""
    used = np.flatnonzero(trust[:, row] > 0)
    unit, noise = batch.pattern_unit[used, row], batch.noise[used, row]
    ions = np.maximum(np.median(fit.ions[used, row].sum(axis=1)), 0)
    # Under strong peaks, counting noise and the model's errors hide the pattern.
    hidden = 0.003 * ions + len(used) * (_MODEL_TOLERANCE * 0.1 * ions) ** 2
    weights = trust[used, row] * unit / (noise**2 + hidden)
    first = fit.first_pixel[used, row]
    start, length = first.min(), np.ptp(first) + WINDOW
    pixels = (first - start)[:, None] + np.arange(WINDOW)
    gradient = _sum_by_pixel(pixels, weights[:, None] * fit.residuals[used, row, 0], length)

    # The first spectra are spread over the archive, and stand for all in the normal matrix.
    count = int((used < len(fit.design)).sum())
    design, inverse = fit.design[used[:count], row], fit.inverse[used[:count], row]
    information = weights * unit
    information = information[:count] * information.sum() / information[:count].sum()
    on_leda = np.zeros((count, design.shape[1], length), np.float32)
    for spectrum, at in enumerate(first[:count] - start):
        on_leda[spectrum, :, at : at + WINDOW] = design[spectrum]
    responses = inverse.astype(np.float32) @ on_leda
    weighted = responses * information[:, None, None].astype(np.float32)
    normal = -(on_leda.reshape(-1, length).T @ weighted.reshape(-1, length))
    # The baseline's column is 1 on each good pixel of the window.
    # At the ends, other spectra may reach pixels that these do not.
    of_all = _sum_by_pixel(pixels, np.repeat(weights * unit, WINDOW), length)
    normal[np.diag_indices(length)] += np.maximum(information @ on_leda[:, -1], of_all)
    response = np.tensordot(unit[:count] / count, responses[:, :-3], 1)
    return PixelSums(int(start), normal, gradient, response)


def solve_pattern(
    sums: list[PixelSums], weights: Floats, present: Floats, prior_variance: Floats
) -> tuple[Floats, Floats]:
    """One row's pattern from pixel to pixel, and independent modes of its error."""
    margin = WINDOW  # A window may overhang the row.
    start = min(each.start for each in sums)
    size = max(each.start + len(each.gradient) for each in sums) - start
    normal, gradient = np.zeros((size, size)), np.zeros(size)
    for each, weight in zip(sums, weights, strict=True):
        own = slice(each.start - start, each.start - start + len(each.gradient))
        normal[own, own] += weight * each.normal
        gradient[own] += weight * each.gradient
    covered = slice(margin + start, margin + start + size)
    pattern, prior = np.pad(present, margin), np.sqrt(np.pad(prior_variance, margin)[covered])
    is_free = prior > 0
    scaled = normal * np.outer(prior, prior) + np.eye(size)
    factor = np.linalg.cholesky(scaled)
    modes = np.zeros((len(pattern), size))
    modes[covered] = prior[:, None] * np.linalg.inv(factor).T
    # The normal matrix is that of a few spectra, and a full step could overshoot.
    damped = scaled + _DAMPING * np.diag(np.diag(scaled) - 1)
    pull = prior * gradient - is_free * pattern[covered] / np.where(is_free, prior, 1)
    pattern[covered] += prior * np.linalg.solve(damped, pull)
    return pattern[margin:-margin], modes[margin:-margin]


def response_sums(batch: Batch, fit: PeakFit, row: int, spectra: int) -> Floats:
    """By pixel: Σw, Σwm, Σwr, Σwm² and Σwmr, of the model m and residual r in pattern units."""
    chi2 = np.where(batch.is_sound[:spectra, row], fit.reduced_chi2[:spectra, row], np.inf)
    # A dead pixel spoils a fit, but less than ions that it does not expect.
    usual = np.median(chi2[np.isfinite(chi2)]) if np.isfinite(chi2).any() else 0.0
    used = np.flatnonzero(chi2 < 30 * max(usual, 1))
    pixels = np.clip(fit.first_pixel[used, row, None] + np.arange(WINDOW), 0, PIXELS - 1)
    unit = batch.pattern_unit[used, row, None]
    residual = fit.residuals[used, row, 0]
    model = batch.ions[used[:, None], row, pixels] - residual
    noise = batch.noise[used, row, None] ** 2 * np.maximum(fit.reduced_chi2[used, row, None], 1)
    weights = unit**2 / (noise + (0.05 * model.max(axis=1, keepdims=True)) ** 2)
    model, residual = model / unit, residual / unit
    terms = (1.0, model, residual, model**2, model * residual)
    spread = np.ones_like(model) * weights
    return np.array([_sum_by_pixel(pixels, spread * term, PIXELS) for term in terms])


def dead_pixels(sums: Floats) -> Mask:
    """Of one row, from its `response_sums`: the pixels that answer unlike their neighbours."""
    weight, model, residual, squares, products = sums
    # Any pattern goes into the intercept.
    information = np.maximum(squares - model**2 / (weight + 1e-30), 0) + 1.0
    slope = (products - model * residual / (weight + 1e-30)) / information
    around = _running_median(slope, 7)
    departure = np.abs(slope - around)
    # Where the neighbours are far off too, it is the model that is wrong.
    is_odd = (departure > _WORST_RESPONSE) & (np.abs(around) < _WORST_RESPONSE)
    significance = np.where(is_odd, departure * np.sqrt(information), 0)
    # A dead pixel also bends the fit around it, so only the worst of a stretch is taken.
    worst_nearby = sliding_window_view(np.pad(significance, 6), 13).max(axis=1)
    return (significance > _CLEAR_FAULT) & (significance == worst_nearby)


def _sum_by_pixel(pixels: Indices, values: Floats, length: int) -> Floats:
    return np.bincount(pixels.ravel(), values.ravel(), length).astype(float, copy=False)


def _running_median(values: Floats, width: int) -> Floats:
    reach = np.arange(-(width // 2), values.shape[-1] + width // 2)
    padded = values[..., np.clip(reach, 0, values.shape[-1] - 1)]
    return np.sort(sliding_window_view(padded, width, axis=-1))[..., width // 2]
