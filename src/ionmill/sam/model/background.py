"""How far a background that moves would have gone by the time of the sample."""

from dataclasses import dataclass

import numpy as np

from ionmill.sam.model.names import Floats

#: In σ: a trend counts from the first, and a mass is apart from the others' from the second.
REAL_SIGMAS, APART_SIGMAS = 4.0, 3.0
#: The σ of a change that the background's scans cannot show. Its whole loss is then 3σ.
PRIOR_CHANGE = 1 / 3


@dataclass(frozen=True)
class Trend:
    """By mass: a line through the background scans of one mode."""

    level: Floats
    slope: Floats
    slope_variance: Floats
    #: From the middle of the background to that of the sample.
    seconds_to_sample: Floats


def fit_trend(times: Floats, signal: Floats, error: Floats, sample_time: Floats) -> Trend:
    """The first three are scan by mass, for one scan or more."""
    offsets = times - times.mean(0)
    spread = np.maximum((offsets**2).sum(0), 1e-12)
    level, slope = signal.mean(0), (offsets * signal).sum(0) / spread
    scatter = ((signal - level - slope * offsets) ** 2).sum(0) / max(len(signal) - 2, 1)
    variance = np.maximum(np.maximum((error**2).mean(0), scatter), 1.0)
    return Trend(level, slope, variance / spread, sample_time - times.mean(0))


def background_changes(trends: list[Trend]) -> Floats:
    """Mode by mass: the change that an experiment's trends imply; zero where none is real.

    A faint mass hides a trend that would still matter minutes later. So it takes the trend that
    all masses share, as in an instrument that pumps down, unless its own slope contradicts that.
    """
    level = np.array([trend.level for trend in trends])
    slope = np.array([trend.slope for trend in trends])
    variance = np.array([trend.slope_variance for trend in trends])
    seconds = np.array([trend.seconds_to_sample for trend in trends])
    shared_rate = _shared_rate(level, slope, variance)
    is_apart = _sigmas(slope - shared_rate * level, variance) > APART_SIGMAS
    slope = np.where(
        _sigmas(slope, variance) > REAL_SIGMAS, slope, np.where(is_apart, 0, shared_rate * level)
    )
    # A background can fall no further than to zero.
    return np.asarray(np.maximum(slope * seconds, -level))


def unseen_change(trends: list[Trend]) -> float:
    """The σ of the share by which the whole background may have changed by the time of the sample.

    It is the error of the trend that all masses share, carried forward, under a normal prior.
    """
    precision = sum(
        np.nansum((one.level / one.seconds_to_sample) ** 2 / one.slope_variance) for one in trends
    )
    return float((precision + PRIOR_CHANGE**-2) ** -0.5)


def _shared_rate(level: Floats, slope: Floats, variance: Floats) -> float:
    """The share by which most masses change in a second; zero if chance may have made it."""
    weights = np.nansum(level**2 / variance, axis=0)
    sums = np.nansum(level * slope / variance, axis=0)
    weights, sums = weights[weights > 0], sums[weights > 0]
    # One mass that moves alone must not be taken for a common trend.
    while len(weights) > 1:
        rest_weights, rest_sums = weights.sum() - weights, sums.sum() - sums
        error = np.sqrt(1 / weights + 1 / rest_weights)
        sigmas = abs(sums / weights - rest_sums / rest_weights) / error
        if sigmas.max() < APART_SIGMAS:
            break
        weights, sums = np.delete([weights, sums], sigmas.argmax(), axis=1)
    is_real = abs(sums.sum()) > REAL_SIGMAS * np.sqrt(weights.sum())
    return float(sums.sum() / weights.sum()) if is_real else 0.0


def _sigmas(slope: Floats, variance: Floats) -> Floats:
    """By mass: the significance of a slope, in σ, with the modes combined."""
    return np.asarray(abs((slope / np.sqrt(variance)).sum(0)) / np.sqrt(len(slope)))
