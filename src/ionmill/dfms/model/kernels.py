"""The inner loops of the offset and peak fits. Their callers, in this package, size the arrays."""

import math

import numpy as np
from numpy.typing import NDArray

from ionmill.common.jit import helper, kernel

Floats = NDArray[np.float64]

#: The last axis of `peaks`. SHOT is the variance of one ion's position, times its mean signal.
CENTRE, CORE_WIDTH, WING_WIDTH, WING_SHARE, SHOT = range(5)
#: The last axis of `priors`, each a standard deviation.
NOISE, SHIFT_PRIOR, WIDTH_PRIOR, BASELINE_PRIOR = range(4)

#: A fit ends with a step of less than this many standard errors.
TOLERANCE = 0.05
_MAX_ITERATIONS = 25
# The share of its height by which a peak may depart from the model at a reduced χ² of 1.
_MODEL_TOLERANCE = 0.01


@kernel("void(f4[:, ::1], f8[::1], f4[:, ::1], f8[:, ::1], f8[:, ::1], f8[::1], f8[::1])")
def remove_offsets(
    counts: NDArray[np.float32],
    scale: Floats,
    signal: NDArray[np.float32],
    statistics: Floats,
    basis: Floats,
    used: Floats,
    step_weights: Floats,
) -> None:
    """Take a cubic from each readout, and scale it. `statistics` gets the noise and the step's σ.

    The four rows of `basis` are orthonormal on the pixels where `used` is 1.
    """
    pixels = counts.shape[1]
    freedom = used.sum() - 4
    residual = np.empty(pixels)
    for record in range(len(counts)):
        c0 = c1 = c2 = c3 = 0.0
        for pixel in range(pixels):
            value = counts[record, pixel] * used[pixel]
            c0 += value * basis[0, pixel]
            c1 += value * basis[1, pixel]
            c2 += value * basis[2, pixel]
            c3 += value * basis[3, pixel]
        squares = 0.0
        for pixel in range(pixels):
            offset = c0 * basis[0, pixel] + c1 * basis[1, pixel]
            value = counts[record, pixel] - offset - c2 * basis[2, pixel] - c3 * basis[3, pixel]
            signal[record, pixel] = value * scale[record]
            residual[pixel] = value * used[pixel]
            squares += residual[pixel] ** 2
        running = largest = 0.0
        for pixel in range(pixels):
            running += residual[pixel]
            largest = max(largest, abs(running) * step_weights[pixel])
        statistics[record, 0] = math.sqrt(squares / freedom) * scale[record]
        # The step's significance is taken against the noise that remains without it.
        remaining = max(squares - largest**2, 1e-6 * squares) / (freedom - 1)
        statistics[record, 1] = largest / math.sqrt(remaining) if squares > 0 else 0.0


@helper
def _add_gaussian(
    work: Floats, row: int, ions: int, centre: float, width: float, area: float
) -> None:
    """Add a Gaussian to a row, and its derivatives by centre and log width to the rows that follow
    at intervals of `ions`. Each value is the last times a ratio, which spares the exponentials."""
    first = max(0, int(centre - 4.5 * width) + 1)
    end = min(work.shape[1], int(centre + 4.5 * width) + 1)
    inverse = 1.0 / (width * width)
    x = first - centre
    value = area / (width * math.sqrt(math.pi)) * math.exp(-x * x * inverse)
    ratio, decay = math.exp(-(2.0 * x + 1.0) * inverse), math.exp(-2.0 * inverse)
    # Unsigned indices spare numba's test for negative ones.
    shape, by_centre, by_width = np.uint64(row), np.uint64(row + ions), np.uint64(row + 2 * ions)
    for pixel in range(np.uint64(first), np.uint64(max(first, end))):
        slope = 2.0 * inverse * x * value
        work[shape, pixel] += value
        work[by_centre, pixel] += slope
        work[by_width, pixel] += slope * x - value
        value *= ratio
        ratio *= decay
        x += 1.0


@helper
def _dot(work: Floats, first: int, second: int) -> float:
    total = 0.0
    for pixel in range(work.shape[1]):
        total += work[first, pixel] * work[second, pixel]
    return total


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


@kernel(
    "void(f8[:, ::1], f8[:, :, ::1], f8[:, ::1], f8[:, ::1], f8[:, :, ::1], f8[:, ::1], f8[::1])"
)
def fit_peaks(
    windows: Floats,
    peaks: Floats,
    priors: Floats,
    solutions: Floats,
    covariances: Floats,
    residuals: Floats,
    reduced_chi2: Floats,
) -> None:
    """Gauss-Newton fit of double Gaussians to each window. An area may be negative.

    A solution holds the areas, then the shift, the log width factor and the baseline that the peaks
    share. The covariance holds what the readout noise, and the scatter of the ions' positions, add
    to the counting error. The reduced χ² is NaN where the fit did not settle.
    """
    length, ions = windows.shape[1], peaks.shape[1]
    size = ions + 3
    shift, width, baseline = ions, ions + 1, ions + 2
    # Rows: the three shared columns of the Jacobian, the residual, then three blocks by ion.
    work = np.empty((4 + 3 * ions, length))
    residual, shapes, slopes, widenings = 3, 4, 4 + ions, 4 + 2 * ions
    columns = np.concatenate((np.arange(shapes, slopes), np.arange(3)))
    work[2] = 1.0
    inverse = np.empty((size, size))
    solution, gradient, step = np.empty(size), np.empty(size), np.empty(size)

    for record in range(len(windows)):
        noise = priors[record, NOISE] ** 2
        solution[:] = 0.0
        settled, squares = False, 0.0
        for iteration in range(_MAX_ITERATIONS):
            # The first step has changed nothing but the areas and the baseline.
            if iteration != 1:
                for row in range(shapes, len(work)):
                    for pixel in range(length):
                        work[row, pixel] = 0.0
                factor = math.exp(solution[width])
                for ion in range(ions):
                    centre = peaks[record, ion, CENTRE] + solution[shift]
                    core, wing = peaks[record, ion, CORE_WIDTH], peaks[record, ion, WING_WIDTH]
                    share = peaks[record, ion, WING_SHARE]
                    if (
                        abs(centre) < 1e4
                        and 0.1 < core * factor < 1e3
                        and 0.1 < wing * factor < 1e3
                    ):
                        _add_gaussian(work, shapes + ion, ions, centre, core * factor, 1.0 - share)
                        _add_gaussian(work, shapes + ion, ions, centre, wing * factor, share)
            level = solution[baseline]
            for pixel in range(length):
                work[0, pixel] = work[1, pixel] = 0.0
                work[residual, pixel] = windows[record, pixel] - level
            for ion in range(ions if iteration else 0):
                area = solution[ion]
                for pixel in range(length):
                    work[residual, pixel] -= area * work[shapes + ion, pixel]
                for pixel in range(length):
                    work[0, pixel] += area * work[slopes + ion, pixel]
                for pixel in range(length):
                    work[1, pixel] += area * work[widenings + ion, pixel]

            for i in range(size):
                gradient[i] = _dot(work, columns[i], residual)
                for j in range(i + 1):
                    inverse[i, j] = inverse[j, i] = _dot(work, columns[i], columns[j])
                if i < ions:
                    inverse[i, i] *= 1.0 + 1e-10  # Two ions may all but coincide.
                else:
                    weight = noise / priors[record, SHIFT_PRIOR + i - shift] ** 2
                    inverse[i, i] += weight
                    gradient[i] -= weight * solution[i]
            _invert(inverse)
            decrease = 0.0
            for i in range(size):
                step[i] = 0.0
                for j in range(size):
                    step[i] += inverse[i, j] * gradient[j]
                decrease += step[i] * gradient[i]
            # Beyond a pixel, or a fifth of the width, the linear model does not hold.
            damping = 1.0 / max(1.0, math.fabs(step[shift]), 5.0 * math.fabs(step[width]))
            for i in range(size):
                step[i] *= damping
                solution[i] += step[i]
            squares = _dot(work, residual, residual)
            if not decrease >= 0:
                break
            if iteration and decrease <= TOLERANCE**2 * max(noise, squares / length):
                settled = True
                break

        for pixel in range(length):
            residuals[record, pixel] = work[residual, pixel]
        for i in range(size):
            solutions[record, i] = solution[i]
            for pixel in range(length):
                residuals[record, pixel] -= step[i] * work[columns[i], pixel]
            for j in range(size):
                covariances[record, i, j] = noise * inverse[i, j]
        expected = noise * (length - ions)
        for ion in range(ions):
            expected += (_MODEL_TOLERANCE * solution[ion]) ** 2 * _dot(
                work, shapes + ion, shapes + ion
            )
            # The centroid of a peak of N ions scatters, which moves signal to its neighbours.
            jitter = max(solution[ion], 0.0) * peaks[record, ion, SHOT]
            expected += jitter * _dot(work, slopes + ion, slopes + ion)
            for i in range(size):
                gradient[i] = _dot(work, columns[i], slopes + ion)
            for i in range(size):
                step[i] = 0.0
                for j in range(size):
                    step[i] += inverse[i, j] * gradient[j]
            for i in range(size):
                for j in range(size):
                    covariances[record, i, j] += jitter * step[i] * step[j]
        reduced_chi2[record] = squares / expected if settled else np.nan
