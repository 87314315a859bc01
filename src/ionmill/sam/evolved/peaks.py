"""Find and integrate the releases in one m/z's trace, as a chromatography integrator would.

Peaks are found by their prominence. Each is followed down to its feet, where a window on either
side gives a straight background. Peaks that overlap are parted by a perpendicular drop.
"""

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
from scipy.ndimage import median_filter, uniform_filter1d
from scipy.optimize import isotonic_regression

from ionmill.sam.model.names import Floats, Mask

Window = tuple[float, float]

#: Readings in the moving mean. The wider means find the weaker releases.
SMOOTHING_WIDTHS = (5, 15, 45)
#: A peak's prominence must exceed the background's own wander by this many σ of the moving mean.
#: Noise alone reaches about 5σ once in a trace.
DETECTION_SIGMAS = 6.0
#: Two maxima are separate releases if the valley lies this share of the lower one below it.
LEAST_VALLEY = 0.25
#: At a peak's foot the trace is within the first share of the peak's height from the background,
#: and falls by less than the second share over the next half width of the peak.
FOOT_HEIGHT, FOOT_FALL = 0.05, 0.005
#: A background drifts by less than this factor. A trace that ends higher is still releasing gas.
LARGEST_DRIFT = 2.0
#: A peak's temperature comes from the narrowest moving mean in which it stands this many σ high.
PEAK_SIGMAS = 15.0
MAD_TO_SIGMA = 1.4826


@dataclass(frozen=True)
class Trace:
    """The readings at one m/z: times in seconds, and rates in counts per second."""

    time: Floats
    rate: Floats
    variance: Floats

    def smoothed(self, width: int) -> tuple[Floats, Floats]:
        """The moving mean, without single spikes, and its σ."""
        mean = uniform_filter1d(median_filter(self.rate, 3, mode="mirror"), width, mode="reflect")
        return mean, np.sqrt(uniform_filter1d(self.variance, width, mode="reflect") / width)

    def within(self, window: Window) -> Mask:
        """The readings in a window or, if it has none, the nearest one."""
        distance = np.maximum(window[0] - self.time, self.time - window[1])
        return np.asarray(distance <= max(distance.min(), 0))


@dataclass(frozen=True)
class Limits:
    """Where a release is integrated, and the windows that give its background, in seconds."""

    start: float
    end: float
    before: Window
    #: None if the run ends before the release does. The background is then held level.
    after: Window | None

    @property
    def overlaps(self) -> bool:
        """Whether another release lies between this one and a window."""
        return self.start > self.before[1] or bool(self.after and self.end < self.after[0])


@dataclass(frozen=True)
class Integral:
    """A release's net counts, with their errors (1σ)."""

    counts: float
    random_error: float
    #: The time that each reading stands for within the limits.
    seconds: Floats
    #: The same, but negative in the windows, so that `weights @ rate` is net of the background.
    weights: Floats
    #: The background under each reading, in counts per second.
    background: Floats
    #: The σ of the counts if the background changes at an unknown time between the windows.
    background_error: float


def find_releases(trace: Trace, least_height: float) -> list[Limits]:
    """The releases in time order. `least_height` is the wander of the background, as a share."""
    found: dict[int, Limits] = {}
    for width in (width for width in SMOOTHING_WIDTHS if 4 * width <= len(trace.time)):
        mean, sigma = trace.smoothed(width)
        known = list(found.values())
        for peak, net, is_open in _peaks(mean, sigma, least_height):
            if not any(one.start <= trace.time[peak] <= one.end for one in known):
                wander = least_height * (mean - net) + 4 * sigma
                found[peak] = _limits(trace.time, net, sigma, wander, peak, is_open=is_open)
    for left, right in pairwise(sorted(found)):
        if found[left].end > found[right].start:
            mean, _ = trace.smoothed(SMOOTHING_WIDTHS[0])
            valley = float(trace.time[left + np.argmin(mean[left : right + 1])])
            found[left] = replace(found[left], end=min(found[left].end, valley))
            found[right] = replace(found[right], start=max(found[right].start, valley))
    return [found[peak] for peak in sorted(found)]


def _peaks(mean: Floats, sigma: Floats, least_height: float) -> list[tuple[int, Floats, bool]]:
    """Each peak's position, the trace above its background, and whether the run's end cuts it."""
    # The end of the trace may be the top of a release.
    is_top = np.r_[False, np.diff(mean) > 0] & np.r_[np.diff(mean) <= 0, True]
    hull = lower_hull(mean)
    is_high = mean - mean.min() > DETECTION_SIGMAS * sigma
    peaks = []
    for peak in np.flatnonzero(is_top & is_high).tolist():
        earlier, later = mean[:peak].min(), mean[peak:].min()
        is_open = later > LARGEST_DRIFT * earlier + DETECTION_SIGMAS * sigma[-1]
        is_open &= later - earlier > FOOT_HEIGHT * (mean[peak] - earlier)
        closed = np.append(mean, earlier) if is_open else mean
        prominence = _prominence(closed, peak)
        if prominence < DETECTION_SIGMAS * sigma[peak]:
            continue
        background = lower_hull(closed)[: len(mean)] if is_open else hull
        is_real = prominence > least_height * background[peak] + DETECTION_SIGMAS * sigma[peak]
        if is_real and prominence > LEAST_VALLEY * (mean[peak] - background[peak]):
            peaks.append((peak, mean - background, bool(is_open)))
    return peaks


def _prominence(values: Floats, peak: int) -> float:
    """A peak's height above the higher of the valleys that part it from higher ground."""
    (before,) = (values[:peak] >= values[peak]).nonzero()
    (after,) = (values[peak:] > values[peak]).nonzero()
    first = before[-1] + 1 if len(before) else 0
    end = peak + after[0] if len(after) else len(values)
    return float(values[peak] - max(values[first : peak + 1].min(), values[peak:end].min()))


def lower_hull(values: Floats) -> Floats:
    """The rubber band, or lower convex hull. Its slopes are the isotonic fit of the steps."""
    slopes = isotonic_regression(np.diff(values)).x
    return np.asarray(values[0] + np.r_[0, np.cumsum(slopes)])


def _limits(
    time: Floats, net: Floats, sigma: Floats, wander: Floats, peak: int, *, is_open: bool
) -> Limits:
    def window(side: slice) -> list[float]:
        return time[side][list(_foot(net[side], sigma[side], wander[side]))].tolist()

    start, first = window(slice(peak, None, -1))
    end, last = window(slice(peak, None))
    if is_open or end == time[-1]:
        return Limits(start, float(time[-1]), (first, start), None)
    return Limits(start, end, (first, start), (end, last))


def _foot(net: Floats, sigma: Floats, wander: Floats) -> tuple[int, int]:
    """Where the background window begins and ends on a flank that starts at its peak."""
    height, last = net[0], len(net) - 1
    half_width = int(np.argmax(np.r_[net[:-1] < height / 2, True]))
    width = max(2 * half_width, 2 * SMOOTHING_WIDTHS[0])
    level = np.maximum(FOOT_FALL * height, 2 * sigma)
    is_low = net < np.maximum(FOOT_HEIGHT * height, wander)
    feet = (
        at
        for at in np.flatnonzero(is_low).tolist()
        if at > half_width and net[at] < net[at : at + width // 2].min() + level[at]
    )
    foot = next(feet, last)
    # The window must not climb the next release.
    rises = net[foot : foot + width] > net[foot] + 4 * np.maximum(FOOT_FALL * height, sigma[foot])
    return foot, foot + max(int(np.argmax(np.r_[rises, True])) - 1, 0)


def integrate(trace: Trace, limits: Limits) -> Integral:
    """The trapezoid rule, above the line through the means of the windows."""
    # Each reading stands for the time up to halfway to its neighbours.
    edges = np.r_[trace.time[0], (trace.time[1:] + trace.time[:-1]) / 2, trace.time[-1]]
    seconds = np.diff(np.clip(edges, limits.start, limits.end))
    before = _window_weights(trace, limits.before)
    after = _window_weights(trace, limits.after) if limits.after else before
    early, late = before @ trace.time, after @ trace.time
    progress = (trace.time - early) / (late - early) if late > early else 0 * trace.time
    change = (after - before) @ trace.rate
    weights = seconds - (seconds @ (1 - progress)) * before - (seconds @ progress) * after
    # The σ of a uniform distribution.
    error = abs(change) * seconds.sum() / np.sqrt(12)
    counts, random = float(weights @ trace.rate), float(np.sqrt(weights**2 @ trace.variance))
    background = before @ trace.rate + progress * change
    return Integral(counts, random, seconds, weights, background, float(error))


def _window_weights(trace: Trace, window: Window) -> Floats:
    """The weights of a window's mean, without its spikes."""
    inside = trace.within(window)
    distance = abs(trace.rate - np.median(trace.rate[inside]))
    noise = np.sqrt(np.median(trace.variance[inside]))
    inside &= distance <= DETECTION_SIGMAS * max(MAD_TO_SIGMA * np.median(distance[inside]), noise)
    return inside / inside.sum()


def peak_times(trace: Trace, limits: Limits, background: Floats) -> tuple[float, Floats]:
    """The time of the net moving mean's maximum, and the times at which noise could put it."""
    inside = trace.within((limits.start, limits.end))
    for width in SMOOTHING_WIDTHS:
        mean = uniform_filter1d(trace.rate - background, width, mode="nearest")[inside]
        top = int(np.argmax(mean))
        sigma = np.sqrt(uniform_filter1d(trace.variance, width)[inside][top] / width)
        if mean[top] > PEAK_SIGMAS * sigma or 3 * width > len(mean) / 3:
            break
    time = trace.time[inside]
    return float(time[top]), time[mean >= mean[top] - 2 * sigma]


def overdispersion(rate: Floats, variance: Floats) -> float:
    """The factor by which the scatter exceeds the counting variance, from second differences."""
    scaled = np.diff(rate, 2) / np.sqrt(6 * variance[1:-1])
    return max(float(MAD_TO_SIGMA * np.median(abs(scaled))) ** 2, 1.0)
