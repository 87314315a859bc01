"""The quality flags of the scans of one experiment."""

from collections.abc import Sequence
from enum import IntFlag

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from ionmill.flags import flag_variable
from ionmill.sam.constants import ConstantSet
from ionmill.sam.measure.hidden import (
    OUTLIER_SIGMAS,
    REFERENCE_SCANS,
    blanked,
    folds_from_isotopes,
    with_hidden_saturation,
)
from ionmill.sam.measure.intervals import Role
from ionmill.sam.measure.scans import ScanKind
from ionmill.sam.model.names import MARKERS, MASSES, Floats, Mask
from ionmill.sam.settings import IsotopeRatios

#: A background scan may differ by this share from the last few, beyond its counting error.
BACKGROUND_TOLERANCE = 0.25
#: Equation 2 was measured up to about a tenth; far beyond, it is no longer a correction.
LARGEST_M22_CORRECTION = 0.3


class ScanFlag(IntFlag):
    PARTIAL_SWEEP = 1
    OUTSIDE_INTERVALS = 2
    MISSING_MARKER = 4
    SATURATED_MARKER = 8
    OUTLIER = 16
    NO_BACKGROUND = 32
    BEYOND_M22_CORRECTION = 64
    FOLDED_MARKER = 128
    NOT_ATMOSPHERE = 256


def flag_scans(scans: xr.Dataset, markers: Sequence[int] = MARKERS) -> xr.Dataset:
    """One run's scans with the `qc` that holds for any gas, and without their false peaks."""
    scans = with_hidden_saturation(scans, markers)
    kind, role = scans.kind.values, scans.role.values
    is_partial = kind == ScanKind.PARTIAL
    saturated = scans.saturated.sel(peak=list(markers)).values == 1
    signal = scans.signal.sel(mass=list(markers)).values
    error = scans.signal_random_error.sel(mass=list(markers)).values
    is_whole = np.isfinite(signal).all(1)
    outlier, no_background = np.zeros((2, len(kind)), dtype=bool)
    for mode in (ScanKind.UNIT, ScanKind.FRACTIONAL):
        background = (kind == mode) & (role == Role.BACKGROUND) & is_whole
        if background.any():
            outlier[background] = _background_outliers(scans.isel(scan=background))
        sample = (kind == mode) & (role == Role.SAMPLE)
        no_background |= sample & ~(background & ~outlier).any()
        for region in np.unique(scans.region.values[sample]):
            members = sample & is_whole & (scans.region.values == region)
            if members.sum() >= 3:
                outlier[members] = _composition_outliers(signal[members], error[members])
    raised = {
        ScanFlag.PARTIAL_SWEEP: is_partial,
        ScanFlag.OUTSIDE_INTERVALS: ~is_partial & (role == Role.UNUSED),
        ScanFlag.MISSING_MARKER: ~is_partial & (np.isnan(signal) & ~saturated).any(1),
        ScanFlag.SATURATED_MARKER: ~is_partial & saturated.any(1),
        ScanFlag.OUTLIER: outlier,
        ScanFlag.NO_BACKGROUND: no_background,
    }
    conditions = {flag: xr.DataArray(mask, dims="scan") for flag, mask in raised.items()}
    return scans.assign(qc=flag_variable(ScanFlag, scans.start, conditions))


def flag_folds(scans: xr.Dataset, constants: ConstantSet, isotopes: IsotopeRatios) -> xr.Dataset:
    """Flagged scans of an atmosphere, without the peaks that its isotopes show to have folded."""
    folded = folds_from_isotopes(scans, constants, isotopes)
    saturated = scans.saturated.values.copy()
    saturated[:, np.array(MASSES) - 1] |= folded
    has_folded = np.asarray(folded[:, np.isin(MASSES, MARKERS)].any(1))
    flags = ScanFlag.FOLDED_MARKER | ScanFlag.SATURATED_MARKER
    return with_flag(blanked(scans, saturated, folded), flags, has_folded)


def flag_beyond_correction(scans: xr.Dataset, m22_slopes: Floats) -> xr.Dataset:
    """`m22_slopes` is equation 2's `a` for each mode."""
    slope = np.r_[m22_slopes, 0][scans.kind.values]
    is_beyond = abs(slope * scans.signal.sel(mass=22).values) > LARGEST_M22_CORRECTION
    is_sample = scans.role.values == Role.SAMPLE
    return with_flag(scans, ScanFlag.BEYOND_M22_CORRECTION, is_beyond & is_sample)


def with_flag(scans: xr.Dataset, flag: ScanFlag, where: Mask) -> xr.Dataset:
    qc = scans.qc.values | where * np.int32(flag)
    return scans.assign(qc=scans.qc.copy(data=qc))


def _background_outliers(scans: xr.Dataset) -> Mask:
    """Scans unlike the last few: made while the instrument stabilised, or as the valve opened."""
    # The isotopes count too: the valve may open after the last marker. m/z 44 may fold.
    judged = scans.drop_sel(mass=44)
    signal, error = judged.signal.values, judged.signal_random_error.values
    usual, its_error = (
        np.quantile(values[-REFERENCE_SCANS:], 0.5, axis=0, method="lower")
        for values in (signal, error)
    )
    noise = np.hypot(error, its_error)
    return np.any(abs(signal - usual) > OUTLIER_SIGMAS * noise + BACKGROUND_TOLERANCE * usual, 1)


def _composition_outliers(signal: NDArray[np.float64], error: NDArray[np.float64]) -> Mask:
    """Scans in which a marker's share of the total stands out from the region's."""
    total = signal.sum(1, keepdims=True)
    distance = abs(signal / total - np.median(signal / total, axis=0))
    counting = np.maximum(error / total, np.median(error / total, axis=0))
    scatter = 1.4826 * np.median(distance, axis=0)
    return np.any(distance > OUTLIER_SIGMAS * np.maximum(counting, scatter), axis=1)
