"""Runs as intervals of time, and means over intervals. Times are in seconds."""

import numpy as np
from numpy.typing import NDArray

from ionmill.acsm.model.noise import Floats, run_lengths

Times = NDArray[np.datetime64]
# Unless the user says so, a longer step from run to run is a gap.
_LONGEST_RUN_S = 3 * 3600


def seconds(time: Times) -> Floats:
    return (time - np.datetime64("2000-01-01")) / np.timedelta64(1, "s")


def run_starts(ends: Times, run_seconds: float | None = None) -> Times:
    """A run lasts the usual step of those around it, and starts no earlier than the last one ends.

    Where no step tells the length, the start is the end.
    """
    lengths = np.full(len(ends), run_seconds) if run_seconds else run_lengths(ends)
    if not run_seconds:
        steps = np.diff(seconds(ends))
        short = steps[steps <= _LONGEST_RUN_S]
        lengths = np.where(
            lengths <= _LONGEST_RUN_S, lengths, np.median(short) if len(short) else 0
        )
    starts = ends - np.round(lengths * 1e6).astype("timedelta64[us]")
    starts[1:] = np.maximum(starts[1:], ends[:-1])
    return starts


def overlaps(
    starts: Floats, ends: Floats, bin_starts: Floats, bin_ends: Floats
) -> tuple[NDArray[np.int_], NDArray[np.int_], Floats]:
    """Each pair of an interval and a bin that overlap, as their indices and the time in common.

    The bins are in order, and do not overlap each other.
    """
    first = np.searchsorted(bin_ends, starts, side="right")
    counts = np.maximum(np.searchsorted(bin_starts, ends, side="left") - first, 0)
    interval = np.repeat(np.arange(len(starts)), counts)
    bins = first[interval] + np.arange(len(interval)) - (np.cumsum(counts) - counts)[interval]
    common = np.minimum(ends[interval], bin_ends[bins])
    return interval, bins, common - np.maximum(starts[interval], bin_starts[bins])


def weighted_means(
    values: Floats, bins: NDArray[np.int_], weights: Floats, size: int
) -> tuple[Floats, Floats]:
    """The mean of the finite values in each of `size` bins, and the sum of their weights."""
    known = np.isfinite(values)
    total = np.bincount(bins[known], weights[known], size).astype(float)
    sums = np.bincount(bins[known], (values * weights)[known], size)
    return sums / np.where(total > 0, total, np.nan), total
