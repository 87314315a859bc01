"""The MCP's gain at a spectrum's time, and at the place where its ions enter."""

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from scipy.ndimage import gaussian_filter1d

from ionmill.dfms.model.arrays import Floats, Indices, Times, days
from ionmill.dfms.model.detector import ELECTRONS_PER_COUNT, PIXELS, ROWS


class GainModel:
    """Gains are linear in time between epochs, and constant before the first and after the last."""

    def __init__(self, gains: xr.Dataset, correction: str) -> None:
        self.level = int(gains.level)
        self.is_divided = self.level == 3 or correction == "division"
        self.is_forward = correction == "forward" and not self.is_divided and "pixel_gain" in gains
        #: A user's tables of one epoch are meant to hold throughout; recovered ones are not.
        self.is_constant = gains.attrs["gain_source"] == "level2" and all(
            table.count("epoch").max() == 1 for table in gains.data_vars.values() if table.ndim
        )
        self._steps: dict[tuple[int, int], tuple[Floats, Floats]] = {}
        self._pixels: list[tuple[Floats, Floats]] = []
        if self.level == 3:
            return
        epochs = days(gains.time.values)
        for row in range(len(ROWS)):
            for step, table in zip(
                gains.step.values, gains.step_gain.values[:, row].T, strict=True
            ):
                if (known := np.isfinite(table)).any():
                    self._steps[row, int(step)] = epochs[known], table[known]
            if "pixel_gain" in gains and correction != "none":
                known = np.isfinite(gains.pixel_gain.values[:, row, 0])
                if not known.any():
                    self._steps = {
                        key: value for key, value in self._steps.items() if key[0] != row
                    }
                tables = (
                    gains.pixel_gain.values[known, row] if known.any() else np.ones((1, PIXELS))
                )
                self._pixels.append((epochs[known] if known.any() else epochs[:1], tables))

    @property
    def description(self) -> str | None:
        """How the position-dependent degradation is corrected, if it is."""
        if self.level == 3:
            return "MCP degradation, as divided out in level 3"
        if not self._pixels:
            return None
        how = "in the forward model" if self.is_forward else "by division by the pixel gain"
        return f"MCP degradation, {how}"

    def ions_per_count(self, times: Times, steps: Floats) -> tuple[Floats, Floats]:
        """Equation 1 of Dhooghe et al. 2021 without Δt, by spectrum and row: NaN for a step that
        has no gain. Also the days by which the spectrum lies outside the epochs of its gains."""
        scale, outside = np.full((len(times), len(ROWS)), np.nan), np.zeros((len(times), len(ROWS)))
        if self.level == 3:
            return np.ones_like(scale), outside
        day = days(times)
        for (row, step), (epochs, table) in self._steps.items():
            if (chosen := steps == step).any():
                scale[chosen, row] = ELECTRONS_PER_COUNT / np.interp(day[chosen], epochs, table)
                outside[chosen, row] = self._outside(day[chosen], epochs)
        for row, (epochs, _) in enumerate(self._pixels):
            outside[:, row] = np.maximum(outside[:, row], self._outside(day, epochs))
        return scale, outside

    def divide(self, signal: NDArray[np.float32], times: Times) -> None:
        """The classical correction, in place, where it is the one in use."""
        for row, (epochs, tables) in enumerate(self._pixels if self.is_divided else []):
            before, after, weight = _between(days(times), epochs)
            signal[:, row] /= tables[before] + weight[:, None] * (tables[after] - tables[before])

    def seen_by_beam(self, times: Times, row: int, centres: Floats, variance: float) -> Floats:
        """The mean gain G over a Gaussian beam at each centre, (ln G)′ and (ln G)″."""
        if not self.is_forward:
            return np.stack([np.ones_like(centres), *np.zeros((2, *centres.shape))])
        epochs, tables = self._pixels[row]
        smooth = gaussian_filter1d(tables, np.sqrt(variance), mode="nearest", radius=20)
        before, after, weight = (array[:, None, None] for array in _between(days(times), epochs))
        index = np.clip(centres, 2, PIXELS - 1) - 1
        nearest = np.rint(index).astype(int)
        pixels = nearest[..., None] + np.array([-1, 0, 1])
        low, middle, high = np.moveaxis(
            np.log(smooth[before, pixels] * (1 - weight) + smooth[after, pixels] * weight), -1, 0
        )
        slope, curvature, x = (high - low) / 2, high - 2 * middle + low, index - nearest
        return np.stack(
            [np.exp(middle + x * (slope + x * curvature / 2)), slope + x * curvature, curvature]
        )

    def _outside(self, day: Floats, epochs: Floats) -> Floats:
        if self.is_constant:
            return np.zeros_like(day)
        return np.abs(day - np.clip(day, epochs[0], epochs[-1]))


def _between(day: Floats, epochs: Floats) -> tuple[Indices, Indices, Floats]:
    """The epochs before and after each day, and the weight of the later."""
    place = np.interp(day, epochs, np.arange(len(epochs)))
    before = place.astype(np.intp)
    return before, np.minimum(before + 1, len(epochs) - 1), place - before
