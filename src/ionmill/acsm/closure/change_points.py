"""Steps in a daily series that also wanders with the weather and the season.

Steps are sought one by one, with the moving-sum statistic: the level of the month after a day less
that of the month before. A season changes little in that time.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ionmill.acsm.model.noise import Floats

#: The fewest values on either side of a step.
FEWEST_ON_A_SIDE = 5
_WINDOW, _MOST_STEPS = 30, 6
# A year offers about 25 independent chances of a false step.
_SIGMAS = 3.5
# Dust or sea salt can spoil the closure for some days.
_TRIMMED_SHARE, _CLIPPED_SIGMAS = 0.2, 3
_MAD_TO_SIGMA, _HIGHEST_CORRELATION = 1.4826, 0.9


@dataclass(frozen=True)
class Step:
    #: The index of the first value after it.
    index: int
    size: float


def find_steps(series: Floats, least: float) -> list[Step]:
    """The significant steps of at least this size, in order of time."""
    rest, steps = series.copy(), []
    places = range(FEWEST_ON_A_SIDE, len(series) - FEWEST_ON_A_SIDE + 1)
    while places and len(steps) < _MOST_STEPS:
        index = max(places, key=lambda place: abs(_jump(rest, place)) / _error(rest, place))
        index = _refined(rest, index)
        size = _jump(rest, index)
        rest[index:] -= size
        sigma, correlation = _noise(rest)
        # The mean of a first-order autoregressive series scatters by this much more.
        error = sigma * np.sqrt((1 + correlation) / (1 - correlation)) * _error(rest, index)
        if abs(size) < max(least, _SIGMAS * error):
            break
        steps.append(Step(index, size))
    return sorted(steps, key=lambda step: step.index)


def _sides(series: Floats, index: int) -> tuple[Floats, Floats]:
    return series[max(index - _WINDOW, 0) : index], series[index : index + _WINDOW]


def _trimmed_mean(values: Floats) -> float:
    cut = int(_TRIMMED_SHARE * len(values))
    return float(np.sort(values)[cut : len(values) - cut].mean())


def _jump(series: Floats, index: int) -> float:
    before, after = _sides(series, index)
    return _trimmed_mean(after) - _trimmed_mean(before)


def _error(series: Floats, index: int) -> float:
    """Of the jump, for independent values that scatter by 1."""
    return float(np.sqrt(sum(1 / len(side) for side in _sides(series, index))))


def _noise(series: Floats) -> tuple[float, float]:
    """The scatter about a running median, which follows other steps, and its lag-1 correlation."""
    level = pd.Series(series).rolling(2 * _WINDOW + 1, center=True, min_periods=1).median()
    residuals = series - level.to_numpy()
    sigma = _MAD_TO_SIGMA * float(np.median(np.abs(residuals)))
    if not sigma:
        return 0.0, 0.0
    clipped = residuals.clip(-_CLIPPED_SIGMAS * sigma, _CLIPPED_SIGMAS * sigma)
    correlation = clipped[1:] @ clipped[:-1] / (clipped @ clipped)
    return sigma, float(np.clip(correlation, 0, _HIGHEST_CORRELATION))


def _refined(series: Floats, index: int) -> int:
    """The likeliest day nearby: least absolute deviations, after prewhitening."""
    size, days = _jump(series, index), np.arange(len(series))
    near = slice(max(index - _WINDOW, 0), index + _WINDOW)
    level = _trimmed_mean(_sides(series, index)[0])
    _, correlation = _noise(series - size * (days >= index))

    def misfit(place: int) -> float:
        residuals = (series - level - size * (days >= place))[near]
        return float(np.abs(residuals[1:] - correlation * residuals[:-1]).sum())

    first = max(index - _WINDOW // 2, FEWEST_ON_A_SIDE)
    last = min(index + _WINDOW // 2, len(series) - FEWEST_ON_A_SIDE)
    return min(range(first, last + 1), key=misfit)
