"""The ratio of the LEDA rows, B/A, as a test of DFMS (Dhooghe et al. 2021, section 2.6)."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from ionmill.dfms.model.arrays import Floats, Mask
from ionmill.dfms.settings import FlagSettings

# A ratio fails a test only by this many standard errors, or chance would select among weak spectra.
_SIGNIFICANCE = 4.0
# A day passes, as opposed to being too weak to fail, if two ions give B/A to this precision.
_TELLING_PRECISION = 0.15


@dataclass
class LedaVerdict:
    """The arrays run over spectra."""

    out_of_range: Mask
    ions_differ: Mask
    #: The first spectrum from which most days fail, if there is one.
    break_time: np.datetime64 | None


def compare_rows(rates: xr.Dataset, usable: Mask, settings: FlagSettings) -> LedaVerdict:
    """Test each spectrum, and each day's sum over the `usable` spectra."""
    rate, variance = (
        rates.rate.values.astype(float),
        rates.rate_random_error.values.astype(float) ** 2,
    )
    both = np.isfinite(rate + variance).all(axis=1, keepdims=True) & usable[:, None, None]
    rate, variance = np.where(both, rate, 0), np.where(both, variance, 0)
    times = rates.time.values
    _, first, day = np.unique(times.astype("datetime64[D]"), return_index=True, return_inverse=True)
    daily, daily_variance = np.add.reduceat(rate, first), np.add.reduceat(variance, first)

    low, high = settings.leda_ratio_range
    day_out = _outside(daily, daily_variance, low, high)
    with np.errstate(all="ignore"):
        precision = np.sqrt(daily_variance.sum(axis=1)) / (daily.sum(axis=1) / 2)
        telling = (precision > 0) & (precision < _TELLING_PRECISION)
        ratios = np.ma.masked_array(daily[:, 1] / np.maximum(daily[:, 0], 1e-9), ~telling)
    testable = telling.sum(axis=1) >= 2
    common = np.ma.median(ratios, axis=1).filled(1.0)[:, None]
    spread = 1 + settings.leda_ratio_spread
    day_differs = testable & _outside(daily, daily_variance, common / spread, common * spread)

    failed = day_out | day_differs
    start = _break_day(failed, testable & ~failed)
    return LedaVerdict(
        out_of_range=day_out[day] | _outside(rate, variance, low, high),
        ions_differ=day_differs[day],
        break_time=None if start is None else times[first[start]],
    )


def _outside(rate: Floats, variance: Floats, low: Floats | float, high: Floats | float) -> Mask:
    """Whether B/A of any ion lies clearly outside the bounds. Nothing is divided, so A may be 0."""
    (a, b), (a_variance, b_variance) = np.moveaxis(rate, 1, 0), np.moveaxis(variance, 1, 0)
    above = b - high * a > _SIGNIFICANCE * np.sqrt(b_variance + high**2 * a_variance)
    below = low * a - b > _SIGNIFICANCE * np.sqrt(b_variance + low**2 * a_variance)
    return (above | below).any(axis=1)


def _break_day(failed: Mask, passed: Mask) -> int | None:
    """The day from which on failures most outnumber passes: by two at least, and after a pass."""
    lead = np.cumsum((failed.astype(int) - passed)[::-1])[::-1]
    # Of equal leads take the last, so that no day that is too weak to tell begins the break.
    start = len(lead) - 1 - int(lead[::-1].argmax())
    return start if lead[start] >= 2 and passed[:start].any() else None
