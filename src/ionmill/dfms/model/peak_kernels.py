"""The inner loops of the peak fit. `signal.peaks` sizes their arrays, and explains the method.

A record is one LEDA row of one spectrum. Its signal is cloud ⊛ (gain × beam), after De Keyser et
al. 2019a: ions enter in a Gaussian beam with a tail, the MCP amplifies each by the gain where it
enters, and the electrons spread in a double Gaussian.
"""

import math

import numpy as np
from numpy.typing import NDArray

from ionmill.common.jit import helper, kernel

Singles = NDArray[np.float32]
Floats = NDArray[np.float64]

#: The pixels that are fitted, and how many of them lie below p0.
WINDOW, BELOW_P0 = 160, 64
#: The columns of `given`. BLUR is the variance of the position, and the priors are variances too.
P0, ZOOM_FACTOR, CORE_WIDTH, WING_WIDTH, WING_SHARE, NOISE, ROW, GAIN_TABLE = range(8)
BLUR, SHIFT_PRIOR, WIDENING_PRIOR, BASELINE_PRIOR = range(8, 12)
#: The first columns of `located`. Each peak's ions follow, then their covariance with the shift.
SHIFT, SHIFT_VARIANCE, GAIN_SLOPE, LOCATED_IONS = range(4)
#: The variance of a signal over that of counting alone, from the MCP's pulse heights.
PULSE_FACTOR = 4 / 3

# A peak is computed up to this distance, and rows of pixels are padded by twice as much.
_REACH = 48
_PAD = 2 * _REACH
_PADDED = WINDOW + 2 * _PAD
_LARGEST_SHIFT = 14
# The share of its height by which a peak may depart from the model at a reduced χ² of 1.
_MODEL_TOLERANCE = 0.01
# The rows of `scratch`.
_CLOUD, _BEAM, _SPREAD, _ENTRY = range(4)
_at = np.uint64  # Unsigned indices spare numba's test for negative ones.


@helper
def _add_gaussian(
    rows: Singles, row: int, centre: float, variance: float, area: float
) -> tuple[int, int]:
    """Add a Gaussian, and give its range. Each value is the last times a ratio."""
    reach = min(5.0 * math.sqrt(variance), _REACH - 1.0)
    first, end = int(centre - reach) + 1, int(centre + reach) + 1
    x, inverse = first - centre, 0.5 / variance
    value = area * math.sqrt(inverse / math.pi) * math.exp(-x * x * inverse)
    ratio, decay = math.exp(-(2.0 * x + 1.0) * inverse), math.exp(-2.0 * inverse)
    for pixel in range(first, end):
        rows[row, _at(pixel)] += value
        value *= ratio
        ratio *= decay
    return first, end


@helper
def _clear(rows: Singles, row: int) -> None:
    for pixel in range(rows.shape[1]):
        rows[row, pixel] = 0


@helper
def _convolve(
    scratch: Singles, taps: int, first: int, end: int, shape: int, out: Singles, row: int, at: int
) -> None:
    """Add the convolution of two rows of `scratch`, both centred on _PAD, to `out` around `at`."""
    # Slices, which the compiler can tell apart, let it vectorise the inner loop.
    target = out[row, at - _REACH : at + _REACH]
    for tap in range(first, min(end, _PAD + _REACH - 3), 4):
        a, b = scratch[taps, tap], scratch[taps, tap + 1]
        c, d = scratch[taps, tap + 2], scratch[taps, tap + 3]
        moved = scratch[shape, _PAD + _REACH - 3 - tap :]
        for x in range(2 * _REACH):
            target[x] += a * moved[x + 3] + b * moved[x + 2] + c * moved[x + 1] + d * moved[x]


@helper
def _draw_peaks(
    given: Floats,
    offsets: Floats,
    gain: Singles,
    beam_variance: float,
    tail_range: tuple[int, int],
    scratch: Singles,
    shapes: Singles,
    gain_slopes: Floats,
) -> None:
    """The signal of one ion of each peak, in a padded window; and d ln(signal)/d position."""
    _clear(scratch, _CLOUD)
    for width, area in (
        (given[CORE_WIDTH], 1 - given[WING_SHARE]),
        (given[WING_WIDTH], given[WING_SHARE]),
    ):
        _add_gaussian(scratch, _CLOUD, _PAD, max(width * width / 2 - beam_variance, 0.3), area)
    variance, nearest_p0 = beam_variance + given[BLUR], round(given[P0])
    for peak in range(len(offsets)):
        from_p0 = given[P0] - nearest_p0 + offsets[peak] * given[ZOOM_FACTOR]
        from_p0 = min(max(from_p0, -BELOW_P0 - _REACH / 2), WINDOW - BELOW_P0 + _REACH / 2)
        nearest = round(from_p0)
        _clear(scratch, _ENTRY)
        centre = _PAD + from_p0 - nearest
        if tail_range[0] == tail_range[1]:
            first, end = _add_gaussian(scratch, _ENTRY, centre, variance, 1.0)
        else:
            _clear(scratch, _BEAM)
            first, end = _add_gaussian(scratch, _BEAM, centre, variance, 1.0)
            _convolve(scratch, _BEAM, first, end, _SPREAD, scratch, _ENTRY, _PAD)
            first = max(first + tail_range[0], _PAD - _REACH)
            end = min(end + tail_range[1], _PAD + _REACH)
        # The pixel of the LEDA, counted from 0, that lies under index 0.
        origin = nearest_p0 - 1 + nearest - _PAD
        first, end = max(first, -origin), min(end, len(gain) - origin)
        entering, gain_there = scratch[_ENTRY, first:], gain[origin + first :]
        for x in range(end - first):
            entering[x] *= gain_there[x]
        middle = min(max(origin + _PAD, 2), len(gain) - 3)
        above, below = gain[middle + 1] + gain[middle + 2], gain[middle - 1] + gain[middle - 2]
        gain_slopes[peak] = (above - below) / (1.5 * (above + below))
        _clear(shapes, peak)
        _convolve(scratch, _ENTRY, first, end, _CLOUD, shapes, peak, _PAD + BELOW_P0 + nearest)


@helper
def _new_scratch(spread: Floats) -> tuple[Singles, tuple[int, int]]:
    """Rows to work in, and the range of distances that the tail covers."""
    scratch, middle = np.zeros((4, 2 * _PAD + 8), np.float32), len(spread) // 2
    low = high = 0
    for index in range(len(spread)):
        scratch[_SPREAD, _PAD - middle + index] = spread[index]
        if spread[index] != 0:
            low, high = min(low, index - middle), max(high, index - middle)
    return scratch, (low, high)


@helper
def _cut(pixels: Singles, p0: float, out: Singles, row: int) -> None:
    """Copy the window around p0, and as much again as the largest shift, into a padded row."""
    origin = round(p0) - 1 - BELOW_P0 - _PAD
    _clear(out, row)
    first = max(_PAD - _LARGEST_SHIFT, -origin)
    end = min(_PAD + WINDOW + _LARGEST_SHIFT, len(pixels) - origin)
    source, target = pixels[origin + first :], out[row, first:]
    for x in range(end - first):
        target[x] = source[x]


@helper
def _dot(rows: Singles, first: int, second: int, shift: int = 0) -> np.float32:
    total, moved = np.float32(0), _at(_PAD + shift)
    for x in range(_at(WINDOW)):
        total += rows[first, _at(_PAD) + x] * rows[second, moved + x]
    return total


@helper
def _add(rows: Singles, target: int, source: int, factor: float) -> None:
    single = np.float32(factor)
    for x in range(_PAD, _PAD + WINDOW):
        rows[target, x] += single * rows[source, x]


@helper
def _differentiate(rows: Singles, source: int, target: int) -> None:
    """The change for a move by one pixel towards higher ones."""
    for x in range(_PAD, _PAD + WINDOW):
        near = rows[source, x - 1] - rows[source, x + 1]
        far = rows[source, x - 2] - rows[source, x + 2]
        farthest = rows[source, x - 3] - rows[source, x + 3]
        rows[target, x] = np.float32(1 / 60) * (
            np.float32(45) * near - np.float32(9) * far + farthest
        )


@helper
def _invert(matrix: Floats) -> None:
    """Invert a positive definite matrix in place, by Gauss-Jordan sweeps."""
    size = len(matrix)
    for pivot in range(size):
        inverse = 1.0 / matrix[pivot, pivot]
        matrix[pivot, pivot] = 1.0
        for column in range(size):
            matrix[pivot, column] *= inverse
        for row in range(size):
            if row != pivot:
                factor = matrix[row, pivot]
                matrix[row, pivot] = 0.0
                for column in range(size):
                    matrix[row, column] -= factor * matrix[pivot, column]


@helper
def _multiply(matrix: Floats, vector: Floats, out: Floats) -> float:
    """out = matrix · vector. Gives vector · out."""
    form = 0.0
    for i in range(len(vector)):
        total = 0.0
        for j in range(len(vector)):
            total += matrix[i, j] * vector[j]
        out[i] = total
        form += total * vector[i]
    return form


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
    "void(f4[:, ::1], f8[:, ::1], f8[:, ::1], f8[::1], f4[:, ::1], f8, f8[::1], f8[:, ::1], f8, f8)"
)
def locate(
    signal: Singles,
    given: Floats,
    located: Floats,
    offsets: Floats,
    gains: Singles,
    beam_variance: float,
    spread: Floats,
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
    rows = np.zeros((peaks + 3, _PADDED), np.float32)
    scratch, tail_range = _new_scratch(spread)
    shifts = 2 * _LARGEST_SHIFT + 1
    matches, log_density, weights = np.empty((shifts, peaks)), np.empty(shifts), np.empty(shifts)
    inverse, gain_slopes = np.empty((peaks, peaks)), np.empty(peaks)
    moments, prior_inverse, own = np.empty(shifts), np.empty((peaks, peaks)), np.empty(peaks)
    pull, vector, ions = np.empty(peaks), np.empty(peaks), np.empty(peaks)

    for record in range(len(signal)):
        known, prior = given[record], given[record, SHIFT_PRIOR]
        gain = gains[int(known[GAIN_TABLE])]
        _draw_peaks(known, offsets, gain, beam_variance, tail_range, scratch, rows, gain_slopes)
        _cut(signal[record], known[P0], rows, data)
        _clear(rows, usual)
        for peak in range(peaks):
            _add(rows, usual, peak, composition[peak, 0])
        _differentiate(rows, usual, slope)
        power, steepness = _dot(rows, usual, usual), _dot(rows, slope, slope)
        reach = min(max(3, int(3.5 * math.sqrt(prior)) + 1), _LARGEST_SHIFT)

        # A first guess of the number of ions: a matched filter, blurred by the prior.
        matched = total_weight = 0.0
        for index in range(2 * reach + 1):
            weight = math.exp(-0.5 * min((index - reach) ** 2 / prior, 80.0))
            total_weight += weight
            for peak in range(peaks):
                matches[index, peak] = _dot(rows, peak, data, index - reach)
                matched += weight * composition[peak, 0] * matches[index, peak]
        blurred_power = power / math.sqrt(1 + 2 * prior * steepness / power)
        trust = ions_variance / (ions_variance + known[NOISE] ** 2 / blurred_power)
        guess = usual_ions + trust * (matched / total_weight / blurred_power - usual_ions)
        guess = max(guess, 0.1 * known[NOISE])

        # The scatter of the ions' own positions acts as further noise.
        noise = known[NOISE] ** 2 + PULSE_FACTOR * beam_variance * guess * steepness
        for i in range(peaks):
            vector[i] = guess * composition[i, 0]
            for j in range(peaks):
                prior_inverse[i, j] = (0.3 * guess) ** 2 * composition[i, 0] * composition[j, 0]
            prior_inverse[i, i] += guess**2 * composition[i, 1] + PULSE_FACTOR * vector[i]
        _invert(prior_inverse)
        _multiply(prior_inverse, vector, pull)
        for i in range(peaks):
            for j in range(i + 1):
                inverse[i, j] = inverse[j, i] = prior_inverse[i, j] + _dot(rows, i, j) / noise
        _invert(inverse)

        for index in range(2 * reach + 1):
            for peak in range(peaks):
                vector[peak] = matches[index, peak] / noise + pull[peak]
            explained = _multiply(inverse, vector, ions)
            log_density[index] = 0.5 * (explained - (index - reach) ** 2 / prior)
        located[record, SHIFT], located[record, SHIFT_VARIANCE] = _posterior(
            log_density, reach, weights, moments
        )
        for peak in range(peaks):
            vector[peak] = pull[peak]
            for index in range(2 * reach + 1):
                vector[peak] += weights[index] * matches[index, peak] / noise
        _multiply(inverse, vector, ions)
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
        _multiply(inverse, vector, ions)
        _multiply(prior_inverse, ions, own)
        for peak in range(peaks):
            counting = PULSE_FACTOR * guess * composition[peak, 0] * own[peak]
            located[record, LOCATED_IONS + peaks + peak] = ions[peak] - counting


@kernel(
    "void(f4[:, ::1], f8[:, ::1], f8[:, ::1], f8[:, ::1], f4[:, :, ::1], f8[::1],"
    " f4[:, :, ::1], f4[:, :, ::1], f8[:, :, ::1],"
    " f8[::1], f4[:, ::1], f8, f8[::1], f4[:, ::1])"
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
    spread: Floats,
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
    rows = np.zeros((size + 3, _PADDED), np.float32)
    scratch, tail_range = _new_scratch(spread)
    inverse, gain_slopes = np.empty((size, size)), np.empty(peaks)
    vector, step = np.empty(size), np.empty(size)
    # χ² is taken where the peaks are.
    first = max(int(offsets.min()) + BELOW_P0 - 18, 0) if peaks else 0
    end = min(int(offsets.max()) + BELOW_P0 + 19, WINDOW) if peaks else WINDOW

    for record in range(len(signal)):
        known, solution = given[record], solutions[record]
        gain, noise = gains[int(known[GAIN_TABLE])], known[NOISE] ** 2
        _draw_peaks(known, offsets, gain, beam_variance, tail_range, scratch, rows, gain_slopes)
        _clear(rows, rest)
        for peak in range(peaks):
            _add(rows, rest, peak, expected[record, peak])
        _differentiate(rows, rest, shift)
        _differentiate(rows, shift, widening)
        for peak in range(peaks):
            _add(rows, shift, peak, expected[record, peak] * gain_slopes[peak])
        _clear(rows, mask)
        for peak in range(peaks):
            _add(rows, mask, peak, expected[record, peaks + peak])
        _differentiate(rows, mask, slope)
        _cut(signal[record], known[P0], rows, rest)
        _add(rows, rest, slope, -1.0)
        for peak in range(peaks):
            _add(rows, rest, peak, -expected[record, peaks + peak] * gain_slopes[peak])
        _cut(good[int(known[ROW])], known[P0], rows, mask)
        for x in range(_PAD, _PAD + WINDOW):
            rows[baseline, x] = 1
        for row in range(mask):
            for x in range(_PAD, _PAD + WINDOW):
                rows[row, x] *= rows[mask, x]

        for i in range(size):
            vector[i] = _dot(rows, i, rest)
            for j in range(i + 1):
                inverse[i, j] = inverse[j, i] = _dot(rows, i, j)
            inverse[i, i] += 1e-12 if i < peaks else noise / known[SHIFT_PRIOR + i - shift]
        _invert(inverse)
        _multiply(inverse, vector, solution)
        for i in range(size):
            _add(rows, rest, i, -solution[i])
            for j in range(size):
                covariances[record, i, j] = noise * inverse[i, j]

        squares, allowed = 0.0, noise * (end - first - peaks)
        for x in range(_PAD + first, _PAD + end):
            squares += rows[rest, _at(x)] ** 2
        for peak in range(peaks):
            allowed += (_MODEL_TOLERANCE * solution[peak]) ** 2 * _dot(rows, peak, peak)
            # The centroid of a peak of N ions scatters, which moves signal to its neighbours.
            jitter = PULSE_FACTOR * beam_variance * solution[peak]
            if jitter > 10 * noise:
                _differentiate(rows, peak, slope)
                allowed += jitter * _dot(rows, slope, slope)
                for i in range(size):
                    vector[i] = _dot(rows, i, slope)
                _multiply(inverse, vector, step)
                for i in range(peaks):
                    for j in range(peaks):
                        covariances[record, i, j] += jitter * step[i] * step[j]
        reduced_chi2[record] = squares / allowed

        if record < len(designs):
            for i in range(size):
                for x in range(WINDOW):
                    designs[record, i, x] = rows[i, _PAD + x]
                for j in range(size):
                    inverses[record, i, j] = inverse[i, j]
        if record < len(residuals):
            # With, and without, what the shift and the widening explain.
            for x in range(WINDOW):
                residuals[record, 0, x] = rows[rest, _PAD + x]
            _add(rows, rest, shift, solution[shift])
            _add(rows, rest, widening, solution[widening])
            for x in range(WINDOW):
                residuals[record, 1, x] = rows[rest, _PAD + x]
