"""The continuum: counts that come with the gas at every m/z, even where it has no ions."""

import numpy as np
import xarray as xr

from ionmill.common.provenance import described
from ionmill.sam.measure.intervals import Role
from ionmill.sam.model.names import (
    BAND_EDGE,
    EMPTY_HIGH,
    EMPTY_LOW,
    MASSES,
    MODES,
    MONITORED,
    Floats,
    Mask,
)

#: An empty mass that stands so many σ above the others holds a real ion, and is left out.
ION_SIGMAS = 3.0
#: The relative error of taking the continuum as flat within a band. It is assumed.
FLATNESS_ERROR = 0.2


def with_continuum(scans: xr.Dataset) -> xr.Dataset:
    """One experiment's flagged scans, with the continuum that each region adds to each signal."""
    if "monitor" not in scans:
        # Earlier releases did not measure it.
        return scans
    kind, role, region = scans.kind.values, scans.role.values, scans.region.values
    level, error = np.zeros((2, len(kind), len(MASSES)))
    is_low = np.array(MASSES) < BAND_EDGE
    for mode in range(len(MODES)):
        is_used = (kind == mode) & (scans.qc.values == 0)
        for number in np.unique(region[is_used & (role == Role.SAMPLE)]):
            members = (kind == mode) & (region == number)
            net, variance = net_monitors(
                scans, is_used & members, is_used & (role == Role.BACKGROUND)
            )
            low, high = (_band(net, variance, masses) for masses in (EMPTY_LOW, EMPTY_HIGH))
            if either := low or high:
                by_mass = np.where(is_low[:, None], low or either, high or either)
                level[members], error[members] = by_mass.T
    dims = ("scan", "mass")
    return scans.assign(
        continuum=(dims, level, described("continuum above the background's", "s-1")),
        continuum_error=(dims, error, described("error of the continuum", "s-1")),
    )


def net_monitors(scans: xr.Dataset, sample: Mask, background: Mask) -> tuple[Floats, Floats]:
    """By monitored mass: the sample's mean less the background's, and its variance."""
    signal, variance = scans.monitor.values, scans.monitor_random_error.values**2
    means, variances = [], []
    for chosen in (sample, background):
        count = np.isfinite(signal[chosen]).sum(0)
        with np.errstate(invalid="ignore", divide="ignore"):
            means.append(np.nansum(signal[chosen], 0) / count)
            variances.append(np.nansum(variance[chosen], 0) / count**2)
    return means[0] - means[1], variances[0] + variances[1]


def _band(net: Floats, variance: Floats, masses: tuple[int, ...]) -> tuple[float, float] | None:
    """The mean of a band's empty masses, and its error. None if none of them is read."""
    known = np.flatnonzero(np.isin(MONITORED, masses) & np.isfinite(net))
    order = known[np.argsort(net[known])]
    while len(order) > 1:
        highest, others = order[-1], order[:-1]
        noise = np.sqrt(variance[highest] + variance[others].mean() / len(others))
        if net[highest] - net[others].mean() <= ION_SIGMAS * noise:
            break
        order = others
    if not len(order):
        return None
    mean, counting = net[order].mean(), np.sqrt(variance[order].mean() / len(order))
    return float(mean), float(np.hypot(counting, FLATNESS_ERROR * mean))


def peak_signals(scans: xr.Dataset) -> Floats:
    """Scan by mass: the signals without the continuum, where that has been measured."""
    return scans.signal.values - (scans.continuum.values if "continuum" in scans else 0)
