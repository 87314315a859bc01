"""Background subtraction and the allowance for pressure drift, for one experiment."""

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from ionmill.sam.measure.continuum import peak_signals
from ionmill.sam.measure.intervals import Role
from ionmill.sam.measure.scans import ScanKind
from ionmill.sam.model.background import Trend, fit_trend, unseen_change
from ionmill.sam.model.estimates import NetSignals, excess_variance
from ionmill.sam.model.names import M22, MASSES, MODES, Floats, Mask

#: Their signals are proportional to the pressure, which that of m/z 22 is not.
DRIFT_MASSES = (12, 40, 45, 46)


def net_signals(
    scans: xr.Dataset, *, drift_correction: bool = True, m36_error: float = 0.0
) -> dict[int, NetSignals]:
    """The net signals of each mode, by its position in MODES, that has any.

    `m36_error` is the relative error of the response at m/z 36.
    """
    kind = scans.kind.values
    signal, variance = peak_signals(scans), scans.signal_random_error.values**2
    net = np.full(signal.shape, np.nan)
    background_variance = {}
    for mode in (ScanKind.UNIT, ScanKind.FRACTIONAL):
        sample, background = used_scans(scans, mode)
        if sample.any() and background.any():
            mean, background_variance[int(mode)] = _background(
                signal[background], variance[background]
            )
            net[sample] = signal[sample] - mean
    is_used = np.isfinite(net[:, M22])
    drift = np.ones(signal.shape)
    for region in np.unique(scans.region.values[is_used]) if drift_correction else ():
        members = is_used & (scans.region.values == region)
        times = scans.peak_time.values[members]
        drift[members] = _drift(net[members], variance[members], times, kind[members])
    # The signals of earlier releases lack the first two.
    errors = [
        scans[name].values if name in scans else np.zeros(net.shape)
        for name in ("signal_dead_time_error", "continuum_error")
    ]
    errors += [background_drift_error(scans), m36_error * net * np.equal(MASSES, 36)]
    shifts = np.stack(errors, axis=1) * drift[:, None]
    everything = (scans.region.values, net * drift, variance * drift**2, drift, shifts)
    return {
        mode: NetSignals(np.arange(len(kind)), *everything, shared).select(is_used & (kind == mode))
        for mode, shared in background_variance.items()
    }


def used_scans(scans: xr.Dataset, mode: int) -> tuple[Mask, Mask]:
    """The unflagged sample scans and background scans of one mode."""
    is_used = (scans.qc.values == 0) & (scans.kind.values == mode)
    role = scans.role.values
    return is_used & (role == Role.SAMPLE), is_used & (role == Role.BACKGROUND)


def background_trends(scans: xr.Dataset) -> dict[int, Trend]:
    """Of one experiment, by each mode that has both a sample and a background."""
    columns = (scans.peak_time.values, scans.signal.values, scans.signal_random_error.values)
    trends = {}
    for mode in range(len(MODES)):
        sample, background = used_scans(scans, mode)
        if sample.any() and background.any():
            times, signal, error = (column[background] for column in columns)
            trends[mode] = fit_trend(times, signal, error, columns[0][sample].mean(0))
    return trends


def background_drift_error(scans: xr.Dataset) -> Floats:
    """Scan by mass: the σ of a change of the background that is too slow for its scans to show."""
    trends, error = background_trends(scans), np.zeros(scans.signal.shape)
    for mode, trend in trends.items():
        error[scans.kind.values == mode] = unseen_change(list(trends.values())) * trend.level
    return error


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
