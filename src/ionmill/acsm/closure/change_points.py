"""Steps in a daily series that also wanders with the weather and the seasons.

A step is tested by a likelihood ratio, in generalised least squares. The noise is white noise, plus
first-order autoregressive noise (the weather), plus a smooth curve (the seasons). Their mix is
fitted with the step and without it, so a series that wanders much needs a sharper step.
"""

from dataclasses import dataclass
from itertools import product

import numpy as np
import pandas as pd

from ionmill.acsm.model.noise import Floats

_FEWEST_ON_A_SIDE, _MOST_STEPS = 5, 4
# Twice the log likelihood ratio. Chance exceeds it on one day in 10,000, so in 2 to 4 % of years.
_THRESHOLD = 15
# The mixes that are tried: the weather's memory, its share of the noise, and the seasons' variance.
_MEMORY_DAYS, _WEATHER_SHARES, _SEASONS = (1.5, 4, 12), (0.2, 0.7, 0.97), (0.2, 4)
_SEASON_DAYS = 70
# The cost grows with the cube of the length, so a long series is taken in overlapping pieces.
_PIECE, _OVERLAP = 400, 60
# Dust or sea salt can spoil the closure for some days. Most of a step must outlast them.
_EPISODE_WINDOW, _EPISODE_SIGMAS, _MAD_TO_SIGMA = 21, 3.5, 1.4826
_LASTING = 30


@dataclass(frozen=True)
class Step:
    #: The index of the first value after it.
    index: int
    size: float


def find_steps(days: Floats, series: Floats, least: float) -> list[Step]:
    """The significant and lasting steps of at least this size, in order of time."""
    kept, steps = np.flatnonzero(~_is_episode(series)), []
    for first in range(0, max(len(kept) - 2 * _OVERLAP, 1), _PIECE - 2 * _OVERLAP):
        piece = kept[first : first + _PIECE]
        # Of two pieces, the one in which a step lies farther from the edge reports it.
        low = _OVERLAP if first else 0
        high = _PIECE - _OVERLAP if first + _PIECE < len(kept) else _PIECE
        found = _steps_in(days[piece], series[piece], least)
        steps += [
            Step(int(piece[each.index]), each.size) for each in found if low <= each.index < high
        ]
    return sorted(steps, key=lambda step: step.index)


def _is_episode(series: Floats) -> np.ndarray:
    """A Hampel filter. A day beside a step is kept, as it is near the median of its own side."""
    values = pd.Series(series)

    def distances(days: pd.Series, center: bool) -> pd.Series:
        return (days - days.rolling(_EPISODE_WINDOW, 1, center).median()).abs()

    around = distances(values, center=True)
    limit = _EPISODE_SIGMAS * _MAD_TO_SIGMA * around[around > 0].median()
    before, after = distances(values, center=False), distances(values[::-1], center=False)[::-1]
    return ((around > limit) & (before > limit) & (after > limit)).to_numpy()


def _steps_in(days: Floats, series: Floats, least: float) -> list[Step]:
    """One by one: each is taken out before the next is sought."""
    if len(series) < 2 * _FEWEST_ON_A_SIDE or not np.ptp(series):
        return []
    models, rest, steps = _noise_models(days), series - series.mean(), []
    for _ in range(_MOST_STEPS):
        step, significance = _best_step(rest, models)
        if not significance > _THRESHOLD:
            break
        before, after = rest[: step.index][-_LASTING:], rest[step.index :][:_LASTING]
        lasting = np.median(after) - np.median(before)
        if abs(step.size) >= least and lasting / step.size > 0.5:
            steps.append(step)
        rest[step.index :] -= step.size
    return steps


def _noise_models(days: Floats) -> list[tuple[Floats, float]]:
    """For each mix: the inverse covariance with the mean projected out, and its log determinant."""
    lags, models = np.abs(days[:, None] - days), []
    smooth = np.exp(-0.5 * (lags / _SEASON_DAYS) ** 2)
    for memory, share, seasons in product(_MEMORY_DAYS, _WEATHER_SHARES, _SEASONS):
        weather = share * np.exp(-lags / memory)
        covariance = (1 - share) * np.eye(len(days)) + weather + seasons * smooth
        inverse = np.linalg.inv(covariance)
        sums = inverse.sum(axis=0)
        determinant = np.linalg.slogdet(covariance)[1] + np.log(sums.sum())
        models.append((inverse - np.outer(sums, sums) / sums.sum(), float(determinant)))
    return models


def _best_step(series: Floats, models: list[tuple[Floats, float]]) -> tuple[Step, float]:
    """The likeliest step, and twice its log likelihood ratio. The noise's scale is profiled out."""
    places = np.arange(_FEWEST_ON_A_SIDE, len(series) - _FEWEST_ON_A_SIDE + 1)
    without, with_step = [], []
    for weights, determinant in models:
        # A step is 0 before its place and 1 from there, so its products are cumulative sums.
        products = np.cumsum((weights @ series)[::-1])[::-1][places]
        norms = np.cumsum(np.cumsum(weights[::-1, ::-1], 0), 1).diagonal()[::-1][places]
        best = np.argmax(products**2 / norms)
        squares = series @ weights @ series - np.array([0, products[best] ** 2 / norms[best]])
        deviances = (len(series) - 1) * np.log(squares.clip(min=1e-12)) + determinant
        without.append(deviances[0])
        with_step.append((deviances[1], Step(int(places[best]), products[best] / norms[best])))
    deviance, step = min(with_step, key=lambda pair: pair[0])
    return step, min(without) - deviance
