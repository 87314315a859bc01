"""Draw peaks in rows of pixels, and the small algebra on them, for the kernels of the peak fit.

A peak is cloud ⊛ (gain × beam), after De Keyser et al. 2019a: ions enter in a Gaussian beam with a
tail, the MCP amplifies each by the gain where it enters, and the electrons spread in a double
Gaussian.
"""

import math

import numpy as np

from ionmill.common.jit import helper
from ionmill.dfms.model.arrays import Floats, Singles

#: The pixels that are fitted, and how many of them lie below p0.
WINDOW, BELOW_P0 = 160, 64
#: The columns of `given`. BLUR is the variance of the position, and the priors are variances too.
P0, ZOOM_FACTOR, CORE_WIDTH, WING_WIDTH, WING_SHARE, NOISE, ROW, GAIN_TABLE = range(8)
SPREAD_TABLE, BLUR, SHIFT_PRIOR, WIDENING_PRIOR, BASELINE_PRIOR = range(8, 13)
#: In pixels². Pixels cannot sample a narrower electron cloud.
LEAST_CLOUD_VARIANCE = 0.3

# A peak is computed up to this distance, and rows of pixels are padded by twice as much.
_REACH = 48
PAD = 2 * _REACH
PADDED = WINDOW + 2 * PAD
LARGEST_SHIFT = 14
# The rows of `scratch`.
_CLOUD, _BEAM, _SPREAD, _ENTRY = range(4)
unsigned = np.uint64  # Unsigned indices spare numba's test for negative ones.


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
        rows[row, unsigned(pixel)] += value
        value *= ratio
        ratio *= decay
    return first, end


@helper
def clear(rows: Singles, row: int) -> None:
    for pixel in range(rows.shape[1]):
        rows[row, pixel] = 0


@helper
def _convolve(
    scratch: Singles, taps: int, first: int, end: int, shape: int, out: Singles, row: int, at: int
) -> None:
    """Add the convolution of two rows of `scratch`, both centred on PAD, to `out` around `at`."""
    # Slices, which the compiler can tell apart, let it vectorise the inner loop.
    target = out[row, at - _REACH : at + _REACH]
    for tap in range(first, min(end, PAD + _REACH - 3), 4):
        a, b = scratch[taps, tap], scratch[taps, tap + 1]
        c, d = scratch[taps, tap + 2], scratch[taps, tap + 3]
        moved = scratch[shape, PAD + _REACH - 3 - tap :]
        for x in range(2 * _REACH):
            target[x] += a * moved[x + 3] + b * moved[x + 2] + c * moved[x + 1] + d * moved[x]


@helper
def draw_peaks(
    given: Floats,
    offsets: Floats,
    gain: Singles,
    beam_variance: float,
    spreads: Floats,
    scratch: Singles,
    shapes: Singles,
    gain_slopes: Floats,
) -> None:
    """The signal of one ion of each peak, in a padded window; and d ln(signal)/d position."""
    tail_range = _set_spread(scratch, spreads[int(given[SPREAD_TABLE])])
    clear(scratch, _CLOUD)
    for width, area in (
        (given[CORE_WIDTH], 1 - given[WING_SHARE]),
        (given[WING_WIDTH], given[WING_SHARE]),
    ):
        cloud_variance = max(width * width / 2 - beam_variance, LEAST_CLOUD_VARIANCE)
        _add_gaussian(scratch, _CLOUD, PAD, cloud_variance, area)
    variance, nearest_p0 = beam_variance + given[BLUR], round(given[P0])
    for peak in range(len(offsets)):
        from_p0 = given[P0] - nearest_p0 + offsets[peak] * given[ZOOM_FACTOR]
        from_p0 = min(max(from_p0, -BELOW_P0 - _REACH / 2), WINDOW - BELOW_P0 + _REACH / 2)
        nearest = round(from_p0)
        clear(scratch, _ENTRY)
        centre = PAD + from_p0 - nearest
        if tail_range[0] == tail_range[1]:
            first, end = _add_gaussian(scratch, _ENTRY, centre, variance, 1.0)
        else:
            clear(scratch, _BEAM)
            first, end = _add_gaussian(scratch, _BEAM, centre, variance, 1.0)
            _convolve(scratch, _BEAM, first, end, _SPREAD, scratch, _ENTRY, PAD)
            first = max(first + tail_range[0], PAD - _REACH)
            end = min(end + tail_range[1], PAD + _REACH)
        # The pixel of the LEDA, counted from 0, that lies under index 0.
        origin = nearest_p0 - 1 + nearest - PAD
        first, end = max(first, -origin), min(end, len(gain) - origin)
        entering, gain_there = scratch[_ENTRY, first:], gain[origin + first :]
        for x in range(end - first):
            entering[x] *= gain_there[x]
        middle = min(max(origin + PAD, 2), len(gain) - 3)
        above, below = gain[middle + 1] + gain[middle + 2], gain[middle - 1] + gain[middle - 2]
        gain_slopes[peak] = (above - below) / (1.5 * (above + below))
        clear(shapes, peak)
        _convolve(scratch, _ENTRY, first, end, _CLOUD, shapes, peak, PAD + BELOW_P0 + nearest)


@helper
def new_scratch() -> Singles:
    """Rows to work in."""
    return np.zeros((4, 2 * PAD + 8), np.float32)


@helper
def _set_spread(scratch: Singles, spread: Floats) -> tuple[int, int]:
    """Gives the range of distances that the tail and the satellites cover."""
    middle = len(spread) // 2
    low = high = 0
    for index in range(len(spread)):
        scratch[_SPREAD, PAD - middle + index] = spread[index]
        if spread[index] != 0:
            low, high = min(low, index - middle), max(high, index - middle)
    return low, high


@helper
def cut(pixels: Singles, p0: float, out: Singles, row: int) -> None:
    """Copy the window around p0, and as much again as the largest shift, into a padded row."""
    origin = round(p0) - 1 - BELOW_P0 - PAD
    clear(out, row)
    first = max(PAD - LARGEST_SHIFT, -origin)
    end = min(PAD + WINDOW + LARGEST_SHIFT, len(pixels) - origin)
    source, target = pixels[origin + first :], out[row, first:]
    for x in range(end - first):
        target[x] = source[x]


@helper
def dot(rows: Singles, first: int, second: int, shift: int = 0) -> np.float32:
    total, moved = np.float32(0), unsigned(PAD + shift)
    for x in range(unsigned(WINDOW)):
        total += rows[first, unsigned(PAD) + x] * rows[second, moved + x]
    return total


@helper
def add(rows: Singles, target: int, source: int, factor: float) -> None:
    single = np.float32(factor)
    for x in range(PAD, PAD + WINDOW):
        rows[target, x] += single * rows[source, x]


@helper
def differentiate(rows: Singles, source: int, target: int) -> None:
    """The change for a move by one pixel towards higher ones."""
    for x in range(PAD, PAD + WINDOW):
        near = rows[source, x - 1] - rows[source, x + 1]
        far = rows[source, x - 2] - rows[source, x + 2]
        farthest = rows[source, x - 3] - rows[source, x + 3]
        rows[target, x] = np.float32(1 / 60) * (
            np.float32(45) * near - np.float32(9) * far + farthest
        )


@helper
def invert(matrix: Floats) -> None:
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
def multiply(matrix: Floats, vector: Floats, out: Floats) -> float:
    """out = matrix · vector. Gives vector · out."""
    form = 0.0
    for i in range(len(vector)):
        total = 0.0
        for j in range(len(vector)):
            total += matrix[i, j] * vector[j]
        out[i] = total
        form += total * vector[i]
    return form
