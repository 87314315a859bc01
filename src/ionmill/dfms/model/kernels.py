"""The inner loop of the offset's fit. `OffsetModel` sizes its arrays."""

import math

import numpy as np
from numpy.typing import NDArray

from ionmill.common.jit import kernel

Singles = NDArray[np.float32]
Floats = NDArray[np.float64]

#: The last axis of `statistics`.
NOISE, STEP, HIGHEST_COUNT, PATTERN_UNIT = range(4)


@kernel(
    "void(f4[:, :, ::1], f8[:, ::1], f4[:, :, ::1], f8[:, :, ::1],"
    " f4[:, :, ::1], f4[:, ::1], f4[:, ::1], f4[:, ::1], b1)"
)
def remove_offsets(
    counts: Singles,
    scale: Floats,
    signal: Singles,
    statistics: Floats,
    basis: Singles,
    used: Singles,
    step_weights: Singles,
    pattern: Singles,
    pattern_follows_noise: bool,
) -> None:
    """Take a cubic and the fixed pattern from each readout, and scale what is left.

    A row's four polynomials in `basis` are orthonormal on the pixels where `used` is 1.
    """
    pixels = counts.shape[2]
    rest = np.empty(pixels, np.float32)
    for row in range(counts.shape[1]):
        freedom = used[row].sum() - 4
        a_used_pixel = np.argmax(used[row])
        for record in range(len(counts)):
            # Single precision suffices once the level, of some 50,000 counts, is gone.
            level = counts[record, row, a_used_pixel]
            c0 = c1 = c2 = c3 = np.float32(0)
            for pixel in range(pixels):
                value = (counts[record, row, pixel] - level) * used[row, pixel]
                c0 += value * basis[row, 0, pixel]
                c1 += value * basis[row, 1, pixel]
                c2 += value * basis[row, 2, pixel]
                c3 += value * basis[row, 3, pixel]
            squares = np.float32(0)
            for pixel in range(pixels):
                low_orders = c0 * basis[row, 0, pixel] + c1 * basis[row, 1, pixel]
                high_orders = c2 * basis[row, 2, pixel] + c3 * basis[row, 3, pixel]
                value = (counts[record, row, pixel] - level) - (low_orders + high_orders)
                rest[pixel] = value
                squares += value * value * used[row, pixel]

            unit = np.float32(math.sqrt(squares / freedom) if pattern_follows_noise else 1.0)
            factor, squares = np.float32(scale[record, row]), np.float32(0)
            for pixel in range(pixels):
                value = rest[pixel] - unit * pattern[row, pixel]
                signal[record, row, pixel] = value * factor
                rest[pixel] = value * used[row, pixel]
                squares += rest[pixel] * rest[pixel]

            # Each running sum must wait for the last, so steps are sought at every second pixel.
            running = largest = highest = np.float32(0)
            for pixel in range(1, pixels, 2):
                running += rest[pixel - 1] + rest[pixel]
                largest = max(largest, abs(running) * step_weights[row, pixel])
                highest = max(
                    highest, max(counts[record, row, pixel - 1], counts[record, row, pixel])
                )
            # The step's significance is taken against the noise that remains without it.
            remaining = max(squares - largest**2, 1e-6 * squares) / (freedom - 1)
            statistics[record, row, NOISE] = math.sqrt(squares / freedom) * factor
            statistics[record, row, STEP] = largest / math.sqrt(remaining) if squares > 0 else 0.0
            statistics[record, row, HIGHEST_COUNT] = highest
            statistics[record, row, PATTERN_UNIT] = unit * factor
