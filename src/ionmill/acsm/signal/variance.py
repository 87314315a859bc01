"""The noise of the spectra: by the counting model, or fitted to the filter spectra."""

from dataclasses import dataclass

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from ionmill.acsm.model.noise import (
    FEWEST_FOR_LAW,
    Floats,
    current_of_one_ion,
    difference_variance,
    electronic_noise,
    fit_noise_law,
    runs_by_length,
    scatter,
)
from ionmill.acsm.settings import RandomErrorSettings
from ionmill.common.provenance import note

# The air may add to the scatter at any m/z, but hardly at the quietest fifth of them.
_QUIET_SHARE = 0.2
_LARGEST_MISFIT = 1.5
_FEWEST_CHANNELS = 10
# More runs would not improve the fitted noise law.
_MOST_RUNS = 3000


@dataclass
class Noise:
    """By run; NaN where it is not known. See `difference_variance`."""

    variance_per_signal: Floats
    electronic: Floats
    #: That of one ion in each of the two spectra.
    least_variance: Floats
    #: The scatter of the quiet m/z over their modelled error. It should be about 1.
    scatter_over_error: float = np.nan


def noise_of(
    runs: xr.Dataset, scanned: NDArray[np.bool_], settings: RandomErrorSettings, log: xr.Dataset
) -> Noise:
    """Of runs that share a set-up. How it was found is noted in `log`."""
    noise = Noise(*np.full((3, runs.sizes["time"]), np.nan))
    if "closed" not in runs or not scanned.any():
        return noise
    has_filter = np.isfinite(runs["closed"].values).any(axis=0)
    one_ion = _signal_of_one_ion(runs, settings)
    empty_mz = _empty_mz(scanned, settings.noise_mz)
    for group in runs_by_length(runs["time"].values):
        counted = group & has_filter & (one_ion > 0)
        if counted.any():
            _from_counting(noise, runs, counted, one_ion, empty_mz, settings.counting_factor)
            text = f"ion counts of sample and filter, and the electronic noise at m/z {empty_mz}"
            note(log, "calibration", f"Random errors: {text}")
        if _fit_law(noise, runs, np.flatnonzero(group & has_filter & ~counted), scanned):
            text = "estimated from the scatter of the filter spectra, as there is no dwell time"
            note(log, "calibration", f"Random errors: {text}")
    modelled = np.flatnonzero(np.isfinite(noise.electronic) & (one_ion > 0))
    if len(modelled) >= FEWEST_FOR_LAW:
        rows = _subsample(modelled)
        closed, difference = _spectra(runs, rows, scanned)
        law = noise.variance_per_signal[rows], noise.electronic[rows]
        noise.scatter_over_error = _scatter_over_error(closed, difference, *law)
    return noise


def _signal_of_one_ion(runs: xr.Dataset, settings: RandomErrorSettings) -> Floats:
    def column(name: str, default: float) -> Floats:
        values = runs[name].values if name in runs else np.full(runs.sizes["time"], np.nan)
        return np.where(values > 0, values, default)

    dwell = column("dwell_time", settings.dwell_s or np.nan)
    if runs.attrs["analyser"] == "tof":
        return 1 / dwell
    gain = settings.gain / column("airbeam_factor", 1) * column("pressure_ratio", 1)
    return current_of_one_ion(dwell, gain)


def _empty_mz(scanned: NDArray[np.bool_], wanted: int) -> int:
    is_scanned = wanted < len(scanned) and scanned[wanted]
    return wanted if is_scanned else int(np.flatnonzero(scanned)[-1])


def _from_counting(
    noise: Noise,
    runs: xr.Dataset,
    rows: NDArray[np.bool_],
    one_ion: Floats,
    empty_mz: int,
    counting_factor: float,
) -> None:
    per_signal = counting_factor**2 * one_ion[rows]
    closed = runs["closed"].values[empty_mz, rows].astype(float)
    difference = runs["difference"].values[empty_mz, rows]
    counting = difference_variance(2 * closed + difference, per_signal, 0)
    noise.variance_per_signal[rows] = per_signal
    noise.electronic[rows] = electronic_noise(closed, difference, counting)
    noise.least_variance[rows] = 2 * per_signal * one_ion[rows]


def _fit_law(
    noise: Noise, runs: xr.Dataset, rows: NDArray[np.int_], scanned: NDArray[np.bool_]
) -> bool:
    """Fit variance = slope × signal + floor to the filter spectra, whose signals span decades.

    The fit is used only if it also predicts the scatter of the quietest m/z of the difference.
    """
    if len(rows) < FEWEST_FOR_LAW:
        return False
    closed, difference = _spectra(runs, _subsample(rows), scanned)
    # The air peaks also fluctuate in both spectra at once, which cancels in the difference.
    variance = np.minimum(_scatters(closed) ** 2, _scatters(difference) ** 2 / 2)
    level = np.nanmedian(closed, axis=1)
    usable = variance > 0
    if usable.sum() < _FEWEST_CHANNELS or not level[usable].max() > 0:
        return False
    slope, floor = fit_noise_law(level[usable], variance[usable])
    electronic = np.sqrt(2 * floor)
    misfit = _scatter_over_error(closed, difference, slope, electronic)
    if not 1 / _LARGEST_MISFIT < misfit < _LARGEST_MISFIT:
        return False
    noise.variance_per_signal[rows] = slope
    noise.electronic[rows] = electronic
    noise.least_variance[rows] = 0
    return True


def _subsample(rows: NDArray[np.int_]) -> NDArray[np.int_]:
    """Blocks of neighbours from the whole campaign."""
    one_in = -(-len(rows) // _MOST_RUNS)
    return rows[np.arange(len(rows)) // 100 % one_in == 0]


def _spectra(
    runs: xr.Dataset, rows: NDArray[np.int_], scanned: NDArray[np.bool_]
) -> tuple[Floats, Floats]:
    closed, difference = (runs[name].values[:, rows] for name in ("closed", "difference"))
    measured = scanned & np.isfinite(closed + difference).any(axis=1)
    return closed[measured].astype(float), difference[measured]


def _scatters(spectra: Floats) -> Floats:
    return np.array([scatter(channel) for channel in spectra])


def _scatter_over_error(
    closed: Floats, difference: Floats, per_signal: Floats | float, electronic: Floats | float
) -> float:
    variance = difference_variance(2 * closed + difference, per_signal, electronic)
    with np.errstate(divide="ignore", invalid="ignore"):
        ratios = _scatters(difference) / np.sqrt(np.nanmedian(variance, axis=1))
    # Channels that were not measured may hold zeros.
    ratios = ratios[np.isfinite(ratios) & (ratios > 0)]
    return float(np.quantile(ratios, _QUIET_SHARE)) if len(ratios) else np.nan
