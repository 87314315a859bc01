"""Which scans of one experiment can be trusted."""

from collections.abc import Sequence
from enum import IntFlag

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from ionmill.flags import flag_variable
from ionmill.sam.measure.intervals import Role
from ionmill.sam.measure.scans import ScanKind
from ionmill.sam.model.names import MARKERS, MASSES

OUTLIER_SIGMAS = 5.0
#: A background scan may differ by this share from the last few, beyond its counting error.
BACKGROUND_TOLERANCE, REFERENCE_SCANS = 0.25, 5
#: Equation 2 was measured up to about a tenth; far beyond, it is no longer a correction.
LARGEST_M22_CORRECTION = 0.3
#: With m/z 22 under this rate, m/z 14 or 32 may get no count by chance.
THIN_GAS_RATE = 1e4
#: A peak is absent if it is within this many errors of the background, and that limit is under
#: this share of the strongest marker. On Mars the faintest marker has about 4 %.
ABSENT_SIGMAS, ABSENT_SHARE = 3.0, 0.01


Mask = NDArray[np.bool_]


class ScanFlag(IntFlag):
    PARTIAL_SWEEP = 1
    OUTSIDE_INTERVALS = 2
    MISSING_MARKER = 4
    SATURATED_MARKER = 8
    OUTLIER = 16
    NO_BACKGROUND = 32
    BEYOND_M22_CORRECTION = 64


def flag_scans(
    scans: xr.Dataset, m22_slopes: Sequence[float], markers: Sequence[int] = MARKERS
) -> xr.Dataset:
    """One experiment's scans with `qc`. `m22_slopes` is equation 2's `a` for each mode."""
    scans = _with_hidden_saturation(scans, markers)
    kind, role = scans.kind.values, scans.role.values
    is_partial = kind == ScanKind.PARTIAL
    saturated = scans.saturated.sel(peak=list(markers)).values == 1
    signal = scans.signal.sel(mass=list(markers)).values
    error = scans.signal_random_error.sel(mass=list(markers)).values
    is_whole = np.isfinite(signal).all(1)
    outlier, no_background, beyond = np.zeros((3, len(kind)), dtype=bool)
    for mode in (ScanKind.UNIT, ScanKind.FRACTIONAL):
        background = (kind == mode) & (role == Role.BACKGROUND) & is_whole
        if background.any():
            outlier[background] = _odd_background(scans.isel(scan=background))
        sample = (kind == mode) & (role == Role.SAMPLE)
        no_background |= sample & ~(background & ~outlier).any()
        loss = -m22_slopes[mode] * signal[:, markers.index(22)]
        beyond |= sample & (abs(loss) > LARGEST_M22_CORRECTION)
        for region in np.unique(scans.region.values[sample]):
            members = sample & is_whole & (scans.region.values == region)
            if members.sum() >= 3:
                outlier[members] = _odd_composition(signal[members], error[members])
    raised = {
        ScanFlag.PARTIAL_SWEEP: is_partial,
        ScanFlag.OUTSIDE_INTERVALS: ~is_partial & (role == Role.UNUSED),
        ScanFlag.MISSING_MARKER: ~is_partial & (np.isnan(signal) & ~saturated).any(1),
        ScanFlag.SATURATED_MARKER: ~is_partial & saturated.any(1),
        ScanFlag.OUTLIER: outlier,
        ScanFlag.NO_BACKGROUND: no_background,
        ScanFlag.BEYOND_M22_CORRECTION: beyond,
    }
    conditions = {flag: xr.DataArray(mask, dims="scan") for flag, mask in raised.items()}
    return scans.assign(qc=flag_variable(ScanFlag, scans.start, conditions))


def _with_hidden_saturation(scans: xr.Dataset, markers: Sequence[int]) -> xr.Dataset:
    """Blank the folded and absent peaks that only the rest of the experiment gives away."""
    kind, role, region = scans.kind.values, scans.role.values, scans.region.values
    saturated = scans.saturated.values.copy()
    # One reading has no shape to judge: a unit scan takes the word of the nearest fractional one.
    for scan in np.flatnonzero((kind == ScanKind.UNIT) & (role == Role.SAMPLE)):
        others = np.flatnonzero((kind == ScanKind.FRACTIONAL) & (region == region[scan]))
        if len(others):
            saturated[scan] |= scans.saturated.values[others[abs(others - scan).argmin()]]
    columns = np.array(MASSES) - 1
    signal, error = scans.signal.values, scans.signal_random_error.values
    for mode in (ScanKind.UNIT, ScanKind.FRACTIONAL):
        sample = (kind == mode) & (role == Role.SAMPLE)
        background = (kind == mode) & (role == Role.BACKGROUND)
        if not background.any():
            continue
        # Gas only adds ions: a reading far below the background has folded over.
        quiet, noise = (np.median(values[background], axis=0) for values in (signal, error))
        folded = (signal < 0.5 * quiet - OUTLIER_SIGMAS * noise) | (
            (signal == 0) & (quiet > 3 * noise)
        )
        saturated[:, columns] |= sample[:, None] & folded
    is_absent = _absent_peaks(scans, markers)
    # The gas is known to hold the markers: none reads zero, but for a minor one in thin gas.
    is_thin = scans.centre_rate.sel(mass=22).values < THIN_GAS_RATE
    for mass in markers:
        is_zero = scans.centre_rate.sel(mass=mass).values == 0
        is_empty = (role == Role.SAMPLE) & is_zero & ~(is_thin & (mass in (14, 32)))
        # Zeros among dark counts, or in the background too, are a missing peak, not a fold.
        absent = is_absent[:, MASSES.index(mass)]
        if is_zero[kind != ScanKind.PARTIAL].all() or not is_zero[absent].all():
            is_empty &= ~absent
        saturated[:, mass - 1] |= is_empty
    is_good = xr.DataArray((saturated[:, columns] == 0) & ~is_absent, dims=("scan", "mass"))
    return scans.assign(
        saturated=scans.saturated.copy(data=saturated),
        signal=scans.signal.where(is_good),
        signal_random_error=scans.signal_random_error.where(is_good),
    )


def _absent_peaks(scans: xr.Dataset, markers: Sequence[int]) -> Mask:
    """Scan by mass: the markers and CO2 isotopes of which a region shows no peak."""
    kind, role, region = scans.kind.values, scans.role.values, scans.region.values
    signal, variance = scans.signal.values, scans.signal_random_error.values**2
    is_absent = np.zeros(signal.shape, dtype=bool)
    for mode in (ScanKind.UNIT, ScanKind.FRACTIONAL):
        quiet = signal[(kind == mode) & (role == Role.BACKGROUND)][-REFERENCE_SCANS:]
        sample = (kind == mode) & (role == Role.SAMPLE)
        for number in np.unique(region[sample]) if len(quiet) else ():
            members = sample & (region == number)
            net = signal[members].mean(0) - quiet.mean(0)
            noise = np.sqrt(variance[members].mean(0) * (1 / members.sum() + 1 / len(quiet)))
            strongest = np.fmax.reduce(net[np.isin(MASSES, markers)])
            limit = ABSENT_SIGMAS * noise
            is_absent[members] = (net <= limit) & (limit < ABSENT_SHARE * strongest)
    return is_absent & np.isin(MASSES, [*markers, 45, 46])


def _odd_background(scans: xr.Dataset) -> Mask:
    """Scans unlike the last few: made while the instrument settled, or as the valve opened."""
    # The isotopes count too: the valve may open after the last marker. m/z 44 may fold.
    judged = scans.drop_sel(mass=44)
    signal, error = judged.signal.values, judged.signal_random_error.values
    usual, its_error = (
        np.quantile(values[-REFERENCE_SCANS:], 0.5, axis=0, method="lower")
        for values in (signal, error)
    )
    noise = np.hypot(error, its_error)
    return np.any(abs(signal - usual) > OUTLIER_SIGMAS * noise + BACKGROUND_TOLERANCE * usual, 1)


def _odd_composition(signal: NDArray[np.float64], error: NDArray[np.float64]) -> Mask:
    """Scans in which a marker's share of the total stands out from the region's."""
    total = signal.sum(1, keepdims=True)
    distance = abs(signal / total - np.median(signal / total, axis=0))
    counting = np.maximum(error / total, np.median(error / total, axis=0))
    scatter = 1.4826 * np.median(distance, axis=0)
    return np.any(distance > OUTLIER_SIGMAS * np.maximum(counting, scatter), axis=1)
