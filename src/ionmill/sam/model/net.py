"""Background subtraction and the allowance for pressure drift, for one experiment."""

from dataclasses import dataclass, replace

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from scipy.special import chdtri

from ionmill.sam.model.intervals import Role
from ionmill.sam.model.names import MASSES
from ionmill.sam.model.scans import ScanKind

#: Their signals are proportional to the pressure, which that of m/z 22 is not.
DRIFT_MASSES = (12, 40, 45, 46)
#: Scatter widens an error only if counting alone would give as much less often than this.
SCATTER_PROBABILITY = 0.01

Floats = NDArray[np.float64]
M22 = MASSES.index(22)


@dataclass(frozen=True)
class NetSignals:
    """The unflagged sample scans of one mode. Arrays are scan by MASSES."""

    #: Positions among the experiment's scans.
    scans: NDArray[np.int64]
    region: NDArray[np.int32]
    #: Above the background, and at the pressure under which m/z 22 was read. NaN if not read.
    net: Floats
    #: The counting variance of `net`, without the background's.
    variance: Floats
    #: The factor that the drift has put on each signal.
    drift: Floats
    #: By mass. It is shared by all scans, so it does not average down.
    background_variance: Floats

    def select(self, chosen: NDArray[np.bool_] | list[int]) -> "NetSignals":
        by_scan = ("scans", "region", "net", "variance", "drift")
        return replace(self, **{name: getattr(self, name)[chosen] for name in by_scan})


def excess_variance(chi_square: Floats, freedom: int | NDArray[np.int64]) -> Floats:
    """The factor on a variance: reduced chi-square where it is significant, else 1."""
    degrees = np.maximum(freedom, 1)
    is_significant = (np.asarray(freedom) > 0) & (chi_square > chdtri(degrees, SCATTER_PROBABILITY))
    return np.where(is_significant, chi_square / degrees, 1.0)


def net_signals(scans: xr.Dataset, *, drift_correction: bool = True) -> dict[int, NetSignals]:
    """The net signals of each mode, by its position in MODES, that has any."""
    kind, role, is_good = scans.kind.values, scans.role.values, scans.qc.values == 0
    signal, variance = scans.signal.values, scans.signal_random_error.values**2
    net = np.full(signal.shape, np.nan)
    background_variance = {}
    for mode in (ScanKind.UNIT, ScanKind.FRACTIONAL):
        sample, quiet = (
            is_good & (kind == mode) & (role == r) for r in (Role.SAMPLE, Role.BACKGROUND)
        )
        if sample.any() and quiet.any():
            mean, background_variance[int(mode)] = _background(signal[quiet], variance[quiet])
            net[sample] = signal[sample] - mean
    is_used = np.isfinite(net[:, M22])
    drift = np.ones(signal.shape)
    for region in np.unique(scans.region.values[is_used]) if drift_correction else ():
        members = is_used & (scans.region.values == region)
        times = scans.peak_time.values[members]
        drift[members] = _drift(net[members], variance[members], times, kind[members])
    everything = (scans.region.values, net * drift, variance * drift**2, drift)
    return {
        mode: NetSignals(np.arange(len(kind)), *everything, shared).select(is_used & (kind == mode))
        for mode, shared in background_variance.items()
    }


def _background(signal: Floats, variance: Floats) -> tuple[Floats, Floats]:
    """The mean of each mass over the background scans, and the variance of that mean."""
    count = np.isfinite(signal).sum(0)
    with np.errstate(invalid="ignore", divide="ignore"):
        mean, counting = np.nansum(signal, 0) / count, np.nansum(variance, 0) / count
        chi_square = np.nansum((signal - mean) ** 2, 0) / counting
        return mean, counting / count * excess_variance(chi_square, count - 1)


def _drift(net: Floats, variance: Floats, times: Floats, kind: NDArray[np.int8]) -> Floats:
    """The factors that bring each mass of one region's scans to the time of their m/z 22.

    The logarithm of the pressure is a polynomial in time, shared by all masses and both modes.
    """
    repeats = np.bincount(kind).max()
    degree = 2 if repeats >= 6 else 1
    origin, span = times[:, M22].mean(), max(float(np.ptp(times[:, M22])), 1.0)
    powers = ((np.nan_to_num(times - origin)) / span)[..., None] ** np.arange(1, degree + 1)
    design, target = [], []
    for mode in np.unique(kind):
        for mass in map(MASSES.index, DRIFT_MASSES):
            rows = (kind == mode) & (net[:, mass] > 10 * np.sqrt(variance[:, mass]))
            if rows.sum() > 1:
                # Each mass and mode has a level of its own, which its mean takes out.
                weight = net[rows, mass].mean() / np.sqrt(variance[rows, mass].mean())
                logarithm = np.log(net[rows, mass])
                design.append(weight * (powers[rows, mass] - powers[rows, mass].mean(0)))
                target.append(weight * (logarithm - logarithm.mean()))
    if not design:
        return np.ones(net.shape)
    trend = powers @ np.linalg.lstsq(np.concatenate(design), np.concatenate(target))[0]
    return np.asarray(np.exp(trend[:, [M22]] - trend))
