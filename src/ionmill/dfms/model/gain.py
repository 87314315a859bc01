"""The MCP's gain at a spectrum's time, and at the place where its ions enter."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import gaussian_filter1d

from ionmill.dfms.model.arrays import Floats, Indices, Times, days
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
    #: By row and step, and by row. A row without a pixel gain is evenly sensitive.
    steps: dict[tuple[int, int], History]
    pixels: dict[int, History]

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
            chosen = steps == step
            gain = np.interp(day[chosen], history.epochs, history.values)
            scale[chosen, row] = ELECTRONS_PER_COUNT / gain
            outside[chosen, row] = history.days_outside(day[chosen])
        for row, history in self.pixels.items():
            outside[:, row] = np.maximum(outside[:, row], history.days_outside(day))
        return scale, np.zeros_like(scale) if self.is_constant else outside

    def divide(self, signal: NDArray[np.float32], times: Times) -> None:
        """The classical correction, in place, where it is the one in use."""
        for row, history in self.pixels.items() if self.is_divided else ():
            before, after, weight = history.between(days(times))
            earlier, later = history.values[before], history.values[after]
            signal[:, row] /= earlier + weight[:, None] * (later - earlier)

    def seen_by_beam(self, times: Times, row: int, centres: Floats, variance: float) -> Floats:
        """The mean gain G over a Gaussian beam at each centre, (ln G)′ and (ln G)″."""
        if self.is_divided or row not in self.pixels:
            return np.stack([np.ones_like(centres), *np.zeros((2, *centres.shape))])
        history = self.pixels[row]
        smooth = gaussian_filter1d(history.values, np.sqrt(variance), mode="nearest", radius=20)
        before, after, weight = (array[:, None] for array in history.between(days(times)))
        index = np.clip(centres, 2, PIXELS - 1) - 1
        nearest = np.rint(index).astype(int)
        low, middle, high = (
            np.log(smooth[before, pixel] * (1 - weight) + smooth[after, pixel] * weight)
            for pixel in (nearest - 1, nearest, nearest + 1)
        )
        # The parabola through the three.
        slope, curvature, x = (high - low) / 2, high - 2 * middle + low, index - nearest
        gain = np.exp(middle + x * (slope + x * curvature / 2))
        return np.stack([gain, slope + x * curvature, curvature])
