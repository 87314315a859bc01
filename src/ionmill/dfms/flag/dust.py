"""Dust grains in the ion source, seen as a brief peak (Dhooghe et al. 2021, section 2.6)."""

import numpy as np
import pandas as pd
import xarray as xr

from ionmill.dfms.flag.by_mass import by_mass, durations, modes
from ionmill.dfms.model.arrays import Floats, Mask, Times
from ionmill.dfms.model.ions import PAPER_SIGNALS
from ionmill.dfms.settings import FlagSettings

_WINDOW, _SIGNIFICANCE = "6h", 6.0


def near_dust(rates: xr.Dataset, sound: Mask, limits: FlagSettings) -> Mask:
    """The spectra near one in which an ion stands far above the surrounding hours, in both rows.

    Only chlorine and CS2 count: a grain raises them, and not the gas as a whole. Modes differ in
    sensitivity, so each is held against itself.
    """
    times, mode = rates.time.values, modes(rates)
    # Roughly the area that readout noise alone can make: a quartile below it says nothing.
    readout = 4 * rates.noise.values / durations(rates)[:, None]
    peaks = [times[:0]]
    for block in by_mass(rates, PAPER_SIGNALS):
        usable = sound[block.spectra]
        for column in np.flatnonzero(np.isin(block.ions, PAPER_SIGNALS)):
            rate = np.where(usable, block.rate[..., column], np.nan)
            for each in np.unique(mode[block.spectra]):
                chosen = (mode[block.spectra] == each) & np.isfinite(rate).any(axis=1)
                spectra, error = block.spectra[chosen], block.error[chosen, :, column]
                high = _stands_out(
                    times[spectra], rate[chosen], error, readout[spectra], limits.dust_factor
                )
                peaks.append(times[spectra[high]])
    events = np.unique(np.concatenate(peaks))
    reach = np.timedelta64(round(limits.dust_margin_minutes * 60), "s")
    return np.searchsorted(events, times + reach, "right") > np.searchsorted(events, times - reach)


def _stands_out(times: Times, rate: Floats, error: Floats, floor: Floats, factor: float) -> Mask:
    around = pd.DataFrame(rate, index=times).rolling(_WINDOW, center=True, min_periods=2)
    median = around.median().to_numpy()
    # An event that fills half of the window is the median; it must outdo the lower quartile.
    quartile = np.maximum(around.quantile(0.25, interpolation="lower").to_numpy(), floor)
    high = np.isnan(rate)
    for usual, multiple in ((median, factor), (quartile, 3 * factor)):
        high |= rate > np.maximum(multiple * usual, usual + _SIGNIFICANCE * error)
    return high[:, 0] & high[:, 1]
