"""The ratio of the LEDA rows, B/A, as a test of DFMS (Dhooghe et al. 2021, section 2.6)."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from ionmill.dfms.flag.by_mass import MassRates, by_mass
from ionmill.dfms.model.arrays import Floats, Indices, Mask
from ionmill.dfms.model.ions import mass_groups
from ionmill.dfms.settings import FlagSettings

# A ratio fails a test only by this many σ, or chance would select among weak spectra.
_SIGNIFICANCE = 4.0
# A day passes, as opposed to being too weak to fail, if two ions give B/A to this precision.
_NEEDED_PRECISION = 0.15
# The rows have their own offset pattern and peak shape. What the fit gets wrong of them does not
# average out over a day, and is allowed for: a share of the area that readout noise can make, and
# a share of the other ions of the spectrum.
_PATTERN_ALLOWANCE, _NEIGHBOUR_ALLOWANCE = 0.5, 0.01


@dataclass
class LedaFlags:
    """The arrays run over spectra."""

    out_of_range: Mask
    ions_differ: Mask
    #: The first spectrum from which most days fail, if there is one.
    break_time: np.datetime64 | None


def compare_rows(rates: xr.Dataset, usable: Mask, settings: FlagSettings) -> LedaFlags:
    """Test each spectrum, and each day's sum over the `usable` spectra.

    The paper's masses speak for the whole day, and any other for itself. A survey so leaves the
    flags of chlorine as they are.
    """
    times = rates.time.values
    _, first, day = np.unique(times.astype("datetime64[D]"), return_index=True, return_inverse=True)
    low, high = settings.leda_ratio_range
    flags = LedaFlags(np.zeros(len(times), bool), np.zeros(len(times), bool), None)
    sums, spectra = {}, {}
    for block in by_mass(rates):
        rate, variance, bias = _with_allowance(block, usable[block.spectra])
        flags.out_of_range[block.spectra] = _outside(rate, variance + bias**2, low, high)
        daily = [_by_day(each, day[block.spectra], len(first)) for each in (rate, variance, bias)]
        sums[block.mass] = daily[0], daily[1] + daily[2] ** 2
        spectra[block.mass] = block.spectra
    if not sums:
        return flags

    leading = [group.mass for group in mass_groups() if group.mass in sums] or list(sums)
    rate, variance = np.concatenate([sums[mass] for mass in leading], axis=-1)
    common, testable = _common_ratio(rate, variance)
    spread = 1 + settings.leda_ratio_spread
    failed = np.zeros(len(first), dtype=bool)
    for mass, (rate, variance) in sums.items():
        out = _outside(rate, variance, low, high)
        differs = testable & _outside(rate, variance, common / spread, common * spread)
        affected = slice(None) if mass in leading else spectra[mass]
        flags.out_of_range[affected] |= out[day[affected]]
        flags.ions_differ[affected] |= differs[day[affected]]
        if mass in leading:
            failed |= out | differs
    if (start := _break_day(failed, testable & ~failed)) is not None:
        flags.break_time = times[first[start]]
    return flags


def _with_allowance(block: MassRates, usable: Mask) -> tuple[Floats, Floats, Floats]:
    """The rate, its variance and the bias allowed; 0 unless both rows can be used."""
    both = np.isfinite(block.rate + block.error).all(axis=1, keepdims=True) & usable[:, None, None]
    rate, error = np.where(both, block.rate, 0), np.where(both, block.error, 0)
    others = np.abs(rate.sum(axis=2, keepdims=True) - rate)
    pattern = _PATTERN_ALLOWANCE * np.where(both, block.fit_error, 0)
    return rate, error**2, np.hypot(pattern, _NEIGHBOUR_ALLOWANCE * others)


def _by_day(values: Floats, day: Indices, days: int) -> Floats:
    sums = np.zeros((days, *values.shape[1:]))
    present, first = np.unique(day, return_index=True)
    sums[present] = np.add.reduceat(values, first)
    return sums


def _common_ratio(rate: Floats, variance: Floats) -> tuple[Floats, Mask]:
    """Each day's median B/A of the ions that give it well, and whether two ions do."""
    with np.errstate(all="ignore"):
        precision = np.sqrt(variance.sum(axis=1)) / rate.mean(axis=1)
    precise = (precision > 0) & (precision < _NEEDED_PRECISION)
    ratios = np.ma.masked_array(rate[:, 1] / np.maximum(rate[:, 0], 1e-9), ~precise)
    return np.ma.median(ratios, axis=1).filled(1.0)[:, None], precise.sum(axis=1) >= 2


def _outside(rate: Floats, variance: Floats, low: Floats | float, high: Floats | float) -> Mask:
    """Whether B/A of any ion lies clearly outside the bounds. Nothing is divided, so A may be 0."""
    a, b = np.moveaxis(np.maximum(rate, 0), 1, 0)
    a_variance, b_variance = np.moveaxis(variance, 1, 0)
    above = b - high * a > _SIGNIFICANCE * np.sqrt(b_variance + high**2 * a_variance)
    below = low * a - b > _SIGNIFICANCE * np.sqrt(b_variance + low**2 * a_variance)
    return (above | below).any(axis=1)


def _break_day(failed: Mask, passed: Mask) -> int | None:
    """The day from which on failures most outnumber passes: by two at least, and after a pass."""
    lead = np.cumsum((failed.astype(int) - passed)[::-1])[::-1]
    # Of equal leads take the last, so that no day that is too weak to tell begins the break.
    start = len(lead) - 1 - int(lead[::-1].argmax())
    return start if lead[start] >= 2 and passed[:start].any() else None
