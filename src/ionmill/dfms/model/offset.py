"""The LEDA's offset: a cubic in pixel, fitted where there is no peak, and a fixed pattern."""

from collections.abc import Sequence

import numpy as np

from ionmill.common.jit import in_threads
from ionmill.dfms.model import kernels
from ionmill.dfms.model.arrays import Floats, Indices, Mask, Singles
from ionmill.dfms.model.detector import PIXELS, ROWS
from ionmill.dfms.model.instrument import Readout


class OffsetModel:
    #: A readout with an offset step of this many σ is kept out of any calibration.
    CLEAR_STEP = 7.0

    def __init__(
        self, pixel_ranges: Sequence[tuple[int, int]], readout: Readout | None = None
    ) -> None:
        self.readout = readout or Readout()
        pixels = np.arange(1, PIXELS + 1)
        self.used = np.any([(low <= pixels) & (pixels <= high) for low, high in pixel_ranges], 0)
        used = self.used & self.readout.good
        basis = np.array([_orthonormal_cubics(of_row) for of_row in used])
        #: The error of the fitted offset by row and pixel, in units of the noise.
        self.error = np.linalg.norm(basis, axis=1)
        self._tables = [
            np.ascontiguousarray(table, np.float32)
            for table in (basis, used, _step_weights(basis, used))
        ]
        self._fillings = [
            (row, pixel, *_interpolation(pixel, self.readout.good[row]))
            for row, pixel in np.argwhere(~self.readout.good)
        ]

    def remove(
        self, counts: Singles, scale: Floats, threads: int = 1
    ) -> tuple[Singles, Floats, Floats]:
        """Readouts less their offset and times `scale`, their noise, and their offset step in σ.

        The last two axes of `counts` are the row and the pixel. Bad pixels are interpolated.
        """
        signal, statistics = self.measure(counts, scale, threads)
        return signal, statistics[..., kernels.NOISE], statistics[..., kernels.STEP]

    def measure(
        self, counts: Singles, scale: Floats, threads: int = 1, *, level: int = 2
    ) -> tuple[Singles, Floats]:
        """As `remove`, with all the statistics of `kernels.remove_offsets`."""
        flat = np.require(counts.reshape(-1, len(ROWS), PIXELS), np.float32, ["C", "W"])
        scales = np.array(np.broadcast_to(scale, counts.shape[:-1]), dtype=float, order="C")
        signal, statistics = np.empty_like(flat), np.empty((len(flat), len(ROWS), 4))
        records = [flat, scales.reshape(-1, len(ROWS)), signal, statistics]
        pattern = np.ascontiguousarray(self.readout.pattern, np.float32)
        in_threads(kernels.remove_offsets, threads, records, *self._tables, pattern, level == 3)
        for row, pixel, neighbours, weights in self._fillings:
            signal[:, row, pixel] = (signal[:, row, neighbours] * weights).sum(axis=1)
        return signal.reshape(counts.shape), statistics.reshape(*counts.shape[:-1], 4)


def _orthonormal_cubics(used: Mask) -> Floats:
    powers = np.vander(np.arange(1, PIXELS + 1) / PIXELS - 0.5, 4)
    _, triangle = np.linalg.qr(powers[used])
    return (powers @ np.linalg.inv(triangle)).T


def _interpolation(pixel: int, good: Mask) -> tuple[Indices, Floats]:
    """Up to three good pixels on either side, and their weights in Lagrange's polynomial."""
    below, above = np.flatnonzero(good[:pixel]), pixel + np.flatnonzero(good[pixel:])
    each_side = min(len(below), len(above), 3)
    neighbours = np.concatenate([below[::-1][: each_side or 1], above[: each_side or 1]])
    powers = np.vander((neighbours - pixel).astype(float), increasing=True)
    return neighbours, np.linalg.inv(powers)[0]


def _step_weights(basis: Floats, used: Mask) -> Floats:
    """One over the size of what the cubic cannot take up of a unit step after each pixel."""
    before = np.cumsum(used, axis=1)
    after: Floats = before[:, -1:] - before
    left_over = before - (np.cumsum(basis * used[:, None], axis=2) ** 2).sum(axis=1)
    # One or two odd pixels at an end are not a step.
    testable = (before > 2) & (after > 2)
    return np.where(testable, 1 / np.sqrt(np.maximum(left_over, 1e-9)), 0.0)
