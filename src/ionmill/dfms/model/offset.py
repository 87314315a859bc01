"""The LEDA's offset: a cubic in pixel, fitted where there is no peak."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from ionmill.common.jit import in_threads
from ionmill.dfms.model import kernels
from ionmill.dfms.model.arrays import Floats
from ionmill.dfms.model.detector import PIXELS


class OffsetModel:
    #: A readout with an offset step of this many σ is kept out of any calibration.
    CLEAR_STEP = 7.0

    def __init__(self, pixel_ranges: Sequence[tuple[int, int]]) -> None:
        pixels = np.arange(1, PIXELS + 1)
        self.used = np.any([(low <= pixels) & (pixels <= high) for low, high in pixel_ranges], 0)
        powers = np.vander(pixels / PIXELS - 0.5, 4)
        _, triangle = np.linalg.qr(powers[self.used])
        self._basis = np.ascontiguousarray((powers @ np.linalg.inv(triangle)).T)
        #: The error of the fitted offset at each pixel, in units of the noise.
        self.error = np.linalg.norm(self._basis, axis=0)
        # What the cubic cannot take up of a unit step after each pixel.
        before, after = np.cumsum(self.used), self.used.sum() - np.cumsum(self.used)
        left_over = before - (np.cumsum(self._basis * self.used, axis=1) ** 2).sum(axis=0)
        # One or two odd pixels at an end are not a step.
        testable = (before > 2) & (after > 2)
        self._step_weights = np.where(testable, 1 / np.sqrt(np.maximum(left_over, 1e-9)), 0.0)

    def remove(
        self, counts: NDArray[np.float32], scale: Floats, threads: int = 1
    ) -> tuple[NDArray[np.float32], Floats, Floats]:
        """Readouts less their offset and times `scale`, their noise, and their offset step in σ."""
        flat = np.require(counts.reshape(-1, PIXELS), np.float32, ["C", "W"])
        scales = np.array(np.broadcast_to(scale, counts.shape[:-1]), dtype=float).ravel()
        signal, statistics = np.empty_like(flat), np.empty((len(flat), 2))
        shared = self._basis, self.used.astype(float), self._step_weights
        in_threads(kernels.remove_offsets, threads, [flat, scales, signal, statistics], *shared)
        noise, step = statistics.T.reshape(2, *counts.shape[:-1])
        return signal.reshape(counts.shape), noise, step
