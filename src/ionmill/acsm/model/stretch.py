"""Find where a series is significantly negative: a scan statistic, then CUSUM change points."""

import math
from dataclasses import dataclass

import numpy as np

from ionmill.acsm.model.noise import (
    FEWEST_FOR_SCATTER,
    Floats,
    levels_and_residuals,
    robust_deviation,
)

#: A stretch counts if noise alone would make one with less than this probability.
SIGNIFICANT = 0.01
# No single run may count for more standard deviations, so that spikes prove nothing.
_MOST_SIGMAS = 3.0
_SHORTEST = 5
_LENGTH_RATIO = 1.2
_BLOCKS, _FEWEST_BLOCKS = (2, 4, 8, 16), 10
# Onsets within this log-likelihood of the best make up a range of about 95 %.
_ONSET_LIKELIHOOD = 3.0


@dataclass(frozen=True)
class Stretch:
    """Runs from `start` to before `stop`."""

    start: int
    stop: int
    earliest_start: int
    latest_start: int


def in_sigmas(signal: Floats, errors: Floats) -> Floats:
    """Signal over error, clipped. Errors that the scatter proves too small are widened."""
    sigmas = signal / errors
    if len(sigmas) < FEWEST_FOR_SCATTER:
        return sigmas.clip(-_MOST_SIGMAS, _MOST_SIGMAS)
    # Changes of the air add least to the scatter where the signal is smallest.
    levels, residuals = levels_and_residuals(sigmas)
    quietest = np.argsort(np.abs(levels))[: max(len(levels) // 3, FEWEST_FOR_SCATTER)]
    sigmas = sigmas / max(robust_deviation(residuals[quietest]), 1)
    clipped = sigmas.clip(-_MOST_SIGMAS, _MOST_SIGMAS)
    return clipped / max(_noise_of_sums(clipped), 1)


def _noise_of_sums(sigmas: Floats) -> float:
    """The noise that a run adds to a long sum: more than 1 with heavy tails, or autocorrelation."""
    deviations = [levels_and_residuals(sigmas)[1].std()]
    for size in _BLOCKS:
        if len(sigmas) >= _FEWEST_BLOCKS * size:
            means = np.convolve(sigmas, np.ones(size) / size, "valid")
            residuals = [levels_and_residuals(means[first::size])[1] for first in range(size)]
            deviations.append(robust_deviation(np.concatenate(residuals)) * math.sqrt(size))
    return max(deviations)


def deepest_window(sigmas: Floats) -> tuple[float, float, slice]:
    """The window whose sum is the most standard deviations below zero.

    Returns that depth, a bound on the chance that noise makes such a window anywhere in the
    series (Bonferroni's, over the windows tried), and the window.
    """
    sums = np.concatenate([[0], np.cumsum(-sigmas)])
    depth, window, tried = -np.inf, slice(0, 0), 0
    length = len(sigmas)
    while length >= _SHORTEST:
        depths = (sums[length:] - sums[:-length]) / math.sqrt(length)
        start = int(depths.argmax())
        if depths[start] > depth:
            depth, window = float(depths[start]), slice(start, start + length)
        tried += len(depths)
        length = int(length / _LENGTH_RATIO)
    if not tried:
        return np.nan, np.nan, window
    chance_of_one = math.erfc(depth / math.sqrt(2)) / 2
    return depth, min(tried * chance_of_one, 1.0), window


def significant_stretch(sigmas: Floats) -> Stretch | None:
    """From the start of the first significant episode to the end of the last."""
    if not (main := _episode(sigmas)):
        return None
    first, stop = main, main.stop
    while earlier := _episode(sigmas[: first.start]):
        first = earlier
    while later := _episode(sigmas[stop:]):
        stop += later.stop
    return Stretch(first.start, stop, first.earliest_start, first.latest_start)


def _episode(sigmas: Floats) -> Stretch | None:
    """The likeliest ends of a shift below zero, against a mean of zero (Page 1954)."""
    _, chance, window = deepest_window(sigmas)
    if not chance < SIGNIFICANT:
        return None
    # A small shift, so that a slow onset is not dated to when it became large.
    shift = min(-sigmas[window].mean(), 1.0)
    likelihood = np.concatenate([[0], np.cumsum(shift * (-sigmas - shift / 2))])
    stop = int(np.argmax(likelihood - np.minimum.accumulate(likelihood)))
    start = int(likelihood[:stop].argmin())
    likely = np.flatnonzero(likelihood[:stop] <= likelihood[start] + _ONSET_LIKELIHOOD)
    # Runs next to the stretch that are negative without a break belong to it, however faintly.
    while start > 0 and sigmas[start - 1] < 0:
        start -= 1
    while stop < len(sigmas) and sigmas[stop] < 0:
        stop += 1
    return Stretch(start, stop, min(int(likely[0]), start), int(likely[-1]))
