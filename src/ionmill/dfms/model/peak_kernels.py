"""The inner loops of the peak fit. `signal.peaks` sizes their arrays, and explains the method.

A record is one LEDA row of one spectrum.
"""

import math

import numpy as np

from ionmill.common.jit import helper, kernel
from ionmill.dfms.model.arrays import Floats, Singles
from ionmill.dfms.model.peak_rows import (
    BELOW_P0,
    GAIN_TABLE,
    LARGEST_SHIFT,
    NOISE,
    P0,
    PAD,
    PADDED,
    ROW,
    SHIFT_PRIOR,
    WINDOW,
    add,
    clear,
    cut,
    differentiate,
    dot,
    draw_peaks,
    invert,
    multiply,
    new_scratch,
    unsigned,
)

#: The first columns of `located`. Each peak's ions follow, then their covariance with the shift.
SHIFT, SHIFT_VARIANCE, GAIN_SLOPE, LOCATED_IONS = range(4)
#: The variance of a signal over that of counting alone, from the MCP's pulse heights.
PULSE_FACTOR = 4 / 3
# The share of its height by which a peak may depart from the model at a reduced χ² of 1.
_MODEL_TOLERANCE = 0.01


@helper
def _posterior(
    log_density: Floats, reach: int, weights: Floats, moments: Floats
) -> tuple[float, float]:
    """The mean and variance of a shift from its log density at −reach … reach pixels, and the
    weights that give, of anything else that is known there, the mean and its covariance."""
    count = 2 * reach + 1
    best = 0
    for index in range(count):
        weights[index] = moments[index] = 0.0
        if log_density[index] > log_density[best]:
            best = index
    if 0 < best < count - 1:
        below, above = log_density[best - 1], log_density[best + 1]
        curvature = 2 * log_density[best] - below - above
        if curvature > 2.5:
            # Too narrow for the grid: take the parabola through the three highest.
            x = (above - below) / (2 * curvature)
            weights[best - 1], weights[best + 1] = x * (x - 1) / 2, x * (x + 1) / 2
            weights[best] = 1 - x * x
            moments[best - 1], moments[best + 1] = (x - 0.5) / curvature, (x + 0.5) / curvature
            moments[best] = -2 * x / curvature
            return best - reach + x, 1 / curvature
    total = mean = square = 0.0
    for index in range(count):
        weights[index] = math.exp(max(log_density[index] - log_density[best], -40.0))
        total += weights[index]
        mean += weights[index] * (index - reach)
        square += weights[index] * (index - reach) ** 2
    for index in range(count):
        weights[index] /= total
        moments[index] = weights[index] * (index - reach - mean / total)
    return mean / total, max(square / total - (mean / total) ** 2, 1e-6)


@kernel(
    "void(f4[:, ::1], f8[:, ::1], f8[:, ::1],"
    " f8[::1], f4[:, ::1], f8, f8[:, ::1], f8[:, ::1], f8, f8)"
)
def locate(
    signal: Singles,
    given: Floats,
    located: Floats,
    offsets: Floats,
    gains: Singles,
    beam_variance: float,
    spreads: Floats,
    composition: Floats,
    usual_ions: float,
    ions_variance: float,
) -> None:
    """The posterior of each record's shift from P0, with the areas integrated out.

    Their prior is the usual `composition` (each peak's share, and the variance of that), which
    keeps a strong peak from being taken for its weak neighbour.
    """
    peaks = len(offsets)
    data, usual, slope = peaks, peaks + 1, peaks + 2
    rows = np.zeros((peaks + 3, PADDED), np.float32)
    scratch = new_scratch()
    shifts = 2 * LARGEST_SHIFT + 1
    matches, log_density, weights = np.empty((shifts, peaks)), np.empty(shifts), np.empty(shifts)
    inverse, gain_slopes = np.empty((peaks, peaks)), np.empty(peaks)
    moments, prior_inverse, own = np.empty(shifts), np.empty((peaks, peaks)), np.empty(peaks)
    pull, vector, ions = np.empty(peaks), np.empty(peaks), np.empty(peaks)

    for record in range(len(signal)):
        known, prior = given[record], given[record, SHIFT_PRIOR]
        gain = gains[int(known[GAIN_TABLE])]
        draw_peaks(known, offsets, gain, beam_variance, spreads, scratch, rows, gain_slopes)
        cut(signal[record], known[P0], rows, data)
        clear(rows, usual)
        for peak in range(peaks):
            add(rows, usual, peak, composition[peak, 0])
        differentiate(rows, usual, slope)
        power, steepness = dot(rows, usual, usual), dot(rows, slope, slope)
        reach = min(max(3, int(3.5 * math.sqrt(prior)) + 1), LARGEST_SHIFT)

        # A first guess of the number of ions: a matched filter, blurred by the prior.
        matched = total_weight = 0.0
        for index in range(2 * reach + 1):
            weight = math.exp(-0.5 * min((index - reach) ** 2 / prior, 80.0))
            total_weight += weight
            for peak in range(peaks):
                matches[index, peak] = dot(rows, peak, data, index - reach)
                matched += weight * composition[peak, 0] * matches[index, peak]
        blurred_power = power / math.sqrt(1 + 2 * prior * steepness / power)
        shrinkage = ions_variance / (ions_variance + known[NOISE] ** 2 / blurred_power)
        guess = usual_ions + shrinkage * (matched / total_weight / blurred_power - usual_ions)
        guess = max(guess, 0.1 * known[NOISE])

        # The scatter of the ions' own positions acts as further noise.
        noise = known[NOISE] ** 2 + PULSE_FACTOR * beam_variance * guess * steepness
        # So does the model's error, or in a strong spectrum it would outweigh the composition.
        noise += (_MODEL_TOLERANCE * guess) ** 2 * power
        for i in range(peaks):
            vector[i] = guess * composition[i, 0]
            for j in range(peaks):
                prior_inverse[i, j] = (0.3 * guess) ** 2 * composition[i, 0] * composition[j, 0]
            prior_inverse[i, i] += guess**2 * composition[i, 1] + PULSE_FACTOR * vector[i]
        invert(prior_inverse)
        multiply(prior_inverse, vector, pull)
        for i in range(peaks):
            for j in range(i + 1):
                inverse[i, j] = inverse[j, i] = prior_inverse[i, j] + dot(rows, i, j) / noise
        invert(inverse)

        for index in range(2 * reach + 1):
            for peak in range(peaks):
                vector[peak] = matches[index, peak] / noise + pull[peak]
            explained = multiply(inverse, vector, ions)
            log_density[index] = 0.5 * (explained - (index - reach) ** 2 / prior)
        located[record, SHIFT], located[record, SHIFT_VARIANCE] = _posterior(
            log_density, reach, weights, moments
        )
        for peak in range(peaks):
            vector[peak] = pull[peak]
            for index in range(2 * reach + 1):
                vector[peak] += weights[index] * matches[index, peak] / noise
        multiply(inverse, vector, ions)
        sloping = squares = 0.0
        for peak in range(peaks):
            located[record, LOCATED_IONS + peak] = ions[peak]
            sloping += composition[peak, 0] ** 2 * gain_slopes[peak]
            squares += composition[peak, 0] ** 2
        located[record, GAIN_SLOPE] = sloping / squares

        # Neighbours can trade area for a shift. The other row shares that, but for counting noise.
        for peak in range(peaks):
            vector[peak] = 0.0
            for index in range(2 * reach + 1):
                vector[peak] += moments[index] * matches[index, peak] / noise
        multiply(inverse, vector, ions)
        multiply(prior_inverse, ions, own)
        for peak in range(peaks):
            counting = PULSE_FACTOR * guess * composition[peak, 0] * own[peak]
            located[record, LOCATED_IONS + peaks + peak] = ions[peak] - counting


@kernel(
    "void(f4[:, ::1], f8[:, ::1], f8[:, ::1], f8[:, ::1], f4[:, :, ::1], f8[::1],"
    " f4[:, :, ::1], f4[:, :, ::1], f8[:, :, ::1],"
    " f8[::1], f4[:, ::1], f8, f8[:, ::1], f4[:, ::1])"
)
def solve(
    signal: Singles,
    given: Floats,
    expected: Floats,
    solutions: Floats,
    covariances: Singles,
    reduced_chi2: Floats,
    residuals: Singles,
    designs: Singles,
    inverses: Floats,
    offsets: Floats,
    gains: Singles,
    beam_variance: float,
    spreads: Floats,
    good: Singles,
) -> None:
    """Linear least squares for each peak's ions, then a shift, a widening and a baseline.

    `expected` holds each peak's likely ions, then their covariance with the shift, whose mean
    effect is taken off the signal. The shift and widening are the first and second derivatives of
    the expected signal. The covariance holds what readout noise, and the scatter of the ions'
    positions, add to the counting error. `residuals`, `designs` and `inverses` are filled for as
    many records as they have room.
    """
    peaks = len(offsets)
    size = peaks + 3
    # The rows after the peaks': the other columns of the fit, then three to work in.
    shift, widening, baseline = peaks, peaks + 1, peaks + 2
    rest, mask, slope = size, size + 1, size + 2
    rows = np.zeros((size + 3, PADDED), np.float32)
    scratch = new_scratch()
    inverse, gain_slopes = np.empty((size, size)), np.empty(peaks)
    vector, step = np.empty(size), np.empty(size)
    # χ² is taken where the peaks are.
    first = max(int(offsets.min()) + BELOW_P0 - 18, 0) if peaks else 0
    end = min(int(offsets.max()) + BELOW_P0 + 19, WINDOW) if peaks else WINDOW

    for record in range(len(signal)):
        known, solution = given[record], solutions[record]
        gain, noise = gains[int(known[GAIN_TABLE])], known[NOISE] ** 2
        draw_peaks(known, offsets, gain, beam_variance, spreads, scratch, rows, gain_slopes)
        clear(rows, rest)
        for peak in range(peaks):
            add(rows, rest, peak, expected[record, peak])
        differentiate(rows, rest, shift)
        differentiate(rows, shift, widening)
        for peak in range(peaks):
            add(rows, shift, peak, expected[record, peak] * gain_slopes[peak])
        clear(rows, mask)
        for peak in range(peaks):
            add(rows, mask, peak, expected[record, peaks + peak])
        differentiate(rows, mask, slope)
        cut(signal[record], known[P0], rows, rest)
        add(rows, rest, slope, -1.0)
        for peak in range(peaks):
            add(rows, rest, peak, -expected[record, peaks + peak] * gain_slopes[peak])
        cut(good[int(known[ROW])], known[P0], rows, mask)
        for x in range(PAD, PAD + WINDOW):
            rows[baseline, x] = 1
        for row in range(mask):
            for x in range(PAD, PAD + WINDOW):
                rows[row, x] *= rows[mask, x]

        for i in range(size):
            vector[i] = dot(rows, i, rest)
            for j in range(i + 1):
                inverse[i, j] = inverse[j, i] = dot(rows, i, j)
            inverse[i, i] += 1e-12 if i < peaks else noise / known[SHIFT_PRIOR + i - shift]
        invert(inverse)
        multiply(inverse, vector, solution)
        for i in range(size):
            add(rows, rest, i, -solution[i])
            for j in range(size):
                covariances[record, i, j] = noise * inverse[i, j]

        squares, allowed = 0.0, noise * (end - first - peaks)
        for x in range(PAD + first, PAD + end):
            squares += rows[rest, unsigned(x)] ** 2
        for peak in range(peaks):
            allowed += (_MODEL_TOLERANCE * solution[peak]) ** 2 * dot(rows, peak, peak)
            # The centroid of a peak of N ions scatters, which moves signal to its neighbours.
            jitter = PULSE_FACTOR * beam_variance * solution[peak]
            if jitter > 10 * noise:
                differentiate(rows, peak, slope)
                allowed += jitter * dot(rows, slope, slope)
                for i in range(size):
                    vector[i] = dot(rows, i, slope)
                multiply(inverse, vector, step)
                for i in range(peaks):
                    for j in range(peaks):
                        covariances[record, i, j] += jitter * step[i] * step[j]
        reduced_chi2[record] = squares / allowed

        if record < len(designs):
            for i in range(size):
                for x in range(WINDOW):
                    designs[record, i, x] = rows[i, PAD + x]
                for j in range(size):
                    inverses[record, i, j] = inverse[i, j]
        if record < len(residuals):
            # With, and without, what the shift and the widening explain.
            for x in range(WINDOW):
                residuals[record, 0, x] = rows[rest, PAD + x]
            add(rows, rest, shift, solution[shift])
            add(rows, rest, widening, solution[widening])
            for x in range(WINDOW):
                residuals[record, 1, x] = rows[rest, PAD + x]
