"""Folded and absent peaks that cannot be recognised from one scan alone."""

from collections.abc import Sequence

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from ionmill.sam.constants import CONSTANTS, ConstantSet
from ionmill.sam.measure.continuum import peak_signals
from ionmill.sam.measure.intervals import Role
from ionmill.sam.measure.scans import EARLY_SATURATION_RATE, ScanKind
from ionmill.sam.model.names import MASSES, Floats, Mask
from ionmill.sam.settings import IsotopeRatios

OUTLIER_SIGMAS = 5.0
#: So many of the last background scans show what is usual.
REFERENCE_SCANS = 5
#: With m/z 22 under this rate, m/z 14 or 32 may get no count by chance.
THIN_GAS_RATE = 1e4
#: A peak is absent if it is within this many σ of the background, and that limit is under
#: this share of the strongest marker. On Mars the faintest marker has about 4 %.
ABSENT_SIGMAS, ABSENT_SHARE = 3.0, 0.01
#: A marker under this share of the least that its relatives imply has folded over.
FOLDED_SHARE = 0.85
#: m/z 40 is at least this many times the m/z 20 of its own doubly charged ions.
LEAST_40_OVER_20 = 4.0


def with_hidden_saturation(scans: xr.Dataset, markers: Sequence[int]) -> xr.Dataset:
    """Blank the folded and absent peaks that show only against the rest of the experiment."""
    kind, role, region = scans.kind.values, scans.role.values, scans.region.values
    saturated = scans.saturated.values.copy()
    # One reading has no shape to judge: a unit scan follows the nearest fractional scan.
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
        level, noise = (np.median(values[background], axis=0) for values in (signal, error))
        folded = (signal < 0.5 * level - OUTLIER_SIGMAS * noise) | (
            (signal == 0) & (level > 3 * noise)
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
    return blanked(scans, saturated, is_absent)


def blanked(scans: xr.Dataset, saturated: NDArray[np.int8], is_absent: Mask) -> xr.Dataset:
    """The scans with these saturated peaks, and without the signals of those and the absent."""
    is_whole = saturated[:, np.array(MASSES) - 1] == 0
    is_good = xr.DataArray(is_whole & ~is_absent, dims=("scan", "mass"))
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
        background = signal[(kind == mode) & (role == Role.BACKGROUND)][-REFERENCE_SCANS:]
        sample = (kind == mode) & (role == Role.SAMPLE)
        for number in np.unique(region[sample]) if len(background) else ():
            members = sample & (region == number)
            net = signal[members].mean(0) - background.mean(0)
            noise = np.sqrt(variance[members].mean(0) * (1 / members.sum() + 1 / len(background)))
            strongest = np.fmax.reduce(net[np.isin(MASSES, markers)])
            limit = ABSENT_SIGMAS * noise
            is_absent[members] = (net <= limit) & (limit < ABSENT_SHARE * strongest)
    return is_absent & np.isin(MASSES, [*markers, 45, 46])


def folds_from_isotopes(scans: xr.Dataset, constants: ConstantSet, isotopes: IsotopeRatios) -> Mask:
    """Scan by mass: peaks of an atmosphere that have folded over to a rate that looks plausible.

    Folding only ever lowers a reading, and takes the strong ions of a gas before its weak ones.
    """
    kind, role, region = scans.kind.values, scans.role.values, scans.region.values
    limits = scans.get("saturation_rate", xr.full_like(scans.start, EARLY_SATURATION_RATE)).values
    folded = np.zeros(scans.signal.shape, dtype=bool)
    for number in np.unique(region[role == Role.SAMPLE]):
        has_shapes = ((region == number) & (kind == ScanKind.FRACTIONAL)).any()
        for mode in np.unique(kind[region == number]):
            members = (region == number) & (kind == mode)
            background = (role == Role.BACKGROUND) & (kind == mode)
            if not background.any():
                # Other gas may be all that the weak ions show.
                continue
            net, noise = region_means(scans, members, background)
            reading = dict(zip(MASSES, net, strict=True))
            most = dict(zip(MASSES, net + OUTLIER_SIGMAS * noise, strict=True))
            least = dict(zip(MASSES, net - 2 * noise, strict=True))
            implied = _implied(least, constants.values[mode], isotopes)
            suspects = [mass for mass in (12, 22) if most[mass] < FOLDED_SHARE * implied[mass]]
            if not has_shapes:
                # The heights alone must tell. Only where they pass the ceiling is 40/36 used.
                over = [mass for mass, rate in implied.items() if rate >= limits[members][0]]
                suspects += [mass for mass in over if reading[mass] < 0.9 * implied[mass]]
                m20 = scans.spectrum.sel(mz=20).values
                m20_net = m20[members].mean() - m20[background].mean()
                # Water adds to m/z 20 too, so an m/z 36 that is too low for a fold overrules it.
                is_too_dim = least[36] > 0 and most[36] * isotopes.ar40_ar36 < limits[members][0]
                if most[40] < LEAST_40_OVER_20 * m20_net and not is_too_dim:
                    suspects.append(40)
            folded[members] = np.isin(MASSES, suspects)
    return folded & np.isfinite(scans.signal.values)


def region_means(scans: xr.Dataset, members: Mask, background: Mask) -> tuple[Floats, Floats]:
    """By mass: the mean of some scans above the background's median, and its counting error."""
    signal, variance = peak_signals(scans), scans.signal_random_error.values**2
    count = np.isfinite(signal[members]).sum(0)
    level = np.nan_to_num(np.median(signal[background], axis=0)) if background.any() else 0.0
    with np.errstate(invalid="ignore", divide="ignore"):
        mean = np.nansum(signal[members], axis=0) / count
        return mean - level, np.sqrt(np.nansum(variance[members], axis=0)) / count


def _implied(net: dict[int, float], constants: Floats, isotopes: IsotopeRatios) -> dict[int, float]:
    """The signals that the weak isotopes imply for the strong ions of their gas."""
    m22_m12, m44_m22 = (constants[CONSTANTS.index(name)] for name in ("m22_m12", "m44_m22"))
    m44_by_46 = net[46] / isotopes.m46_m44
    m22 = np.fmin(net[45] / isotopes.m45_m44, m44_by_46) / m44_m22
    return {
        12: m22 / m22_m12,
        22: m22,
        40: net[36] * isotopes.ar40_ar36,
        45: m44_by_46 * isotopes.m45_m44,
    }
