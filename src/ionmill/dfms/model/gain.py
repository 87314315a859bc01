"""The MCP's gain at a spectrum's time, and at the place where its ions enter."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ionmill.dfms.model.arrays import Floats, Indices, Mask, Times, days
from ionmill.dfms.model.detector import ELECTRONS_PER_COUNT, PIXELS, ROWS


@dataclass(frozen=True)
class History:
    """A gain that is linear in time between epochs, and constant before and after them."""

    epochs: Floats
    #: By epoch, and for a pixel gain by pixel.
    values: Floats

    def between(self, day: Floats) -> tuple[Indices, Indices, Floats]:
        """The epochs before and after each day, and the weight of the later."""
        place = np.interp(day, self.epochs, np.arange(len(self.epochs)))
        before = place.astype(np.intp)
        return before, np.minimum(before + 1, len(self.epochs) - 1), place - before

    def days_outside(self, day: Floats) -> Floats:
        return np.abs(day - np.clip(day, self.epochs[0], self.epochs[-1]))


@dataclass(frozen=True)
class GainModel:
    level: int
    #: How the pixel gain is corrected for: "forward", "division" or "none".
    correction: str
    #: Whether the gains hold at all times, and not only near their epochs.
    is_constant: bool
    #: By row and step.
    steps: dict[tuple[int, int], History]
    #: By row and the first step of a group of steps. Without one, the MCP is evenly sensitive.
    pixels: dict[tuple[int, int], History]

    @property
    def is_divided(self) -> bool:
        return self.correction == "division"

    def ions_per_count(self, times: Times, steps: Floats) -> tuple[Floats, Floats]:
        """Equation 1 of Dhooghe et al. 2021 without Δt, by spectrum and row: NaN for a step that
        has no gain. Also the days by which the spectrum lies outside the epochs of its gains."""
        day = days(times)
        # Level 3 is in ions already, and has no tables.
        scale = np.full((len(day), len(ROWS)), 1.0 if self.level == 3 else np.nan)
        outside = np.zeros_like(scale)
        for (row, step), history in self.steps.items():
            if not (chosen := steps == step).any():
                continue
            gain = np.interp(day[chosen], history.epochs, history.values)
            scale[chosen, row] = ELECTRONS_PER_COUNT / gain
            outside[chosen, row] = history.days_outside(day[chosen])
        for row in range(len(ROWS)):
            for chosen, history in self._pixel_histories(row, steps):
                beyond = history.days_outside(day[chosen])
                outside[chosen, row] = np.maximum(outside[chosen, row], beyond)
        return scale, np.zeros_like(scale) if self.is_constant else outside

    def pixel_gain(self, times: Times, row: int, steps: Floats) -> Floats:
        """The relative gain by spectrum and pixel."""
        gain = np.ones((len(times), PIXELS))
        for chosen, history in self._pixel_histories(row, steps):
            before, after, weight = history.between(days(times[chosen]))
            earlier, later = history.values[before], history.values[after]
            gain[chosen] = earlier + weight[:, None] * (later - earlier)
        return gain

    def _pixel_histories(self, row: int, steps: Floats) -> Iterator[tuple[Mask, History]]:
        """Each pixel gain of a row, and the spectra to which it applies."""
        first_steps = sorted(first for own_row, first in self.pixels if own_row == row)
        # The lowest group also takes the steps below its first.
        group = np.searchsorted(first_steps[1:], steps, side="right")
        for index, first in enumerate(first_steps):
            if (chosen := group == index).any():
                yield chosen, self.pixels[row, first]


def gaussian_smooth(values: Floats, variance: float) -> Floats:
    """The mean over a Gaussian along the last axis, whose ends are continued flat.

    scipy.ndimage does the same, but takes longer to import than a small job takes to run.
    """
    reach = int(6 * np.sqrt(variance)) + 1
    weights = np.exp(-(np.arange(-reach, reach + 1) ** 2) / max(2 * variance, 1e-12))
    length = values.shape[-1]
    padded = values[..., np.clip(np.arange(-reach, length + reach), 0, length - 1)]
    return sliding_window_view(padded, len(weights), axis=-1) @ (weights / weights.sum())
