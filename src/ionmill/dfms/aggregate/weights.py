"""The weight of each pair in `counts`: 1 where counting is all the noise, and less where it is not.

At 15 ions a spectrum, the readout noise of a weak day or of the noisier row outweighs its ions.
A weight that followed a pair's own noise would bias the ratio, so each comes from other scans.
"""

import numpy as np

from ionmill.dfms.aggregate.measurements import Measurements, sums
from ionmill.dfms.aggregate.pairs import Pairs
from ionmill.dfms.model.arrays import Floats, Indices

# A day's few noisy scans may say that there is no signal at all.
_LEAST_SIGNAL = 0.1


def noise_weights(measured: Measurements, pairs: Pairs) -> Floats:
    """The share of counting in the variance that is to be expected of x − R y."""
    above, below = pairs.numerator, pairs.denominator
    x, y = measured.rate[above], measured.rate[below]
    if not (x.sum() > 0 and y.sum() > 0):
        return np.ones(len(pairs))
    ratio = x.sum() / y.sum()
    readout = measured.fit_error[above] ** 2 + (ratio * measured.fit_error[below]) ** 2

    alike = _numbered(measured.mode[below], measured.row[below])
    day = _numbered(alike, measured.time[below].astype("datetime64[D]").astype(np.intp))
    scan = _numbered(day, measured.cluster[below])
    signal = np.maximum(_from_other_scans(y, alike, day, scan), _LEAST_SIGNAL * y.mean())
    counting = (
        ratio * signal / measured.seconds[above] + ratio**2 * signal / measured.seconds[below]
    )
    return counting / (counting + _from_other_scans(readout, alike, day, scan))


def _from_other_scans(values: Floats, alike: Indices, day: Indices, scan: Indices) -> Floats:
    """The mean over the day's other scans. The mission's mean counts as one more of them."""

    def total(group: Indices, of: Floats) -> Floats:
        return sums(group, of)[group]

    ones = np.ones(len(values))
    mission = total(alike, values) / total(alike, ones)
    others = total(day, values) - total(scan, values)
    return (others + mission) / (total(day, ones) - total(scan, ones) + 1)


def _numbered(first: Indices, second: Indices) -> Indices:
    """A number from 0 for each distinct pair of labels."""
    second = second - second.min()
    return np.unique(first * (second.max() + 1) + second, return_inverse=True)[1]
