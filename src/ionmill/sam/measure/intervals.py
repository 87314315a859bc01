"""Tell background scans from sample scans. Nothing in the tables marks them."""

from enum import IntEnum

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from ionmill.common.provenance import described
from ionmill.sam.measure.scans import ScanKind, enumerated
from ionmill.sam.model.names import Floats
from ionmill.sam.settings import Intervals

#: The masses that follow the pressure of an ingested gas.
GAUGE_MASSES = [12, 22, 40, 45, 46]
#: A gauge mass that never reads this many counts per second tells nothing.
LEAST_RATE = 5e3
#: An ingest raises the gauge by at least this factor.
LEAST_CONTRAST = 4.0
#: Scans that are themselves bright in CO2 are thin gas, not background, below this contrast.
LEAST_CONTRAST_OVER_GAS = 20.0
#: Background and sample lie below and above these shares of the way from lowest to highest.
BACKGROUND_SHARE, SAMPLE_SHARE = 0.03, 0.1
#: A region ends where the gauge jumps by this much in its logarithm, or the scans pause.
LARGEST_JUMP, LONGEST_GAP_SECONDS = 0.1, 120.0
LARGEST_MODE_OFFSET = 0.3
FEWEST_SCANS = 3

Indices = NDArray[np.int64]


class Role(IntEnum):
    UNUSED = 0
    BACKGROUND = 1
    SAMPLE = 2


def find_intervals(scans: xr.Dataset, given: Intervals | None = None) -> xr.Dataset:
    """One experiment's scans with their `role`, and their `region` (from 1; 0 if in none)."""
    is_background = np.zeros(scans.sizes["scan"], dtype=bool)
    region = np.zeros(scans.sizes["scan"], dtype=np.int32)
    whole = np.flatnonzero(scans.kind.values != ScanKind.PARTIAL)
    if len(whole):
        is_background[whole], region[whole] = _from_signal(scans.isel(scan=whole))
    if given and given.samples:
        region[:] = 0
        for number, span in enumerate(sorted(given.samples), start=1):
            region[_inside(scans, span)] = number
        is_background &= region == 0
    if given and given.background:
        is_background = np.any([_inside(scans, span) for span in given.background], axis=0)
        region[is_background] = 0
    role = np.select([is_background, region > 0], [Role.BACKGROUND, Role.SAMPLE], Role.UNUSED)
    return scans.assign(
        role=("scan", role.astype(np.int8), enumerated(Role, "use of the scan")),
        region=("scan", region, described("region of the experiment; 0 outside all")),
    )


def _inside(scans: xr.Dataset, span: tuple[float, float]) -> NDArray[np.bool_]:
    """The whole scans whose middle lies in a span."""
    first_clock = float(scans.clock[0])
    is_on_clock = span[0] > float(scans.end.max()) and span[1] > first_clock
    middle = (scans.start.values + scans.end.values) / 2 + (first_clock if is_on_clock else 0)
    return (span[0] <= middle) & (middle <= span[1]) & (scans.kind.values != ScanKind.PARTIAL)


def _from_signal(scans: xr.Dataset) -> tuple[NDArray[np.bool_], NDArray[np.int32]]:
    count = scans.sizes["scan"]
    is_background, region = np.ones(count, dtype=bool), np.zeros(count, dtype=np.int32)
    level, noise = _gauge(scans)
    if np.isnan(level).all():
        return is_background, region
    floor, top = np.nanmin(level), np.nanmax(level)
    is_lowest_gas = _holds_carbon_dioxide(scans.isel(scan=level <= 1.1 * floor))
    if top > (LEAST_CONTRAST_OVER_GAS if is_lowest_gas else LEAST_CONTRAST) * floor:
        share = (level - floor) / (top - floor)
        is_background, is_sample = share < BACKGROUND_SHARE, share > SAMPLE_SHARE
    else:
        is_background, is_sample = np.zeros(count, dtype=bool), level > 0
    if not _holds_carbon_dioxide(scans.isel(scan=is_sample)):
        return np.ones(count, dtype=bool), region
    # A scan with the filament off reads nothing at all.
    is_live = (scans.spectrum > 0).any("mz").values
    if (is_background & is_live).any():
        is_background &= is_live
    runs = _steady_runs(scans, np.flatnonzero(is_sample), level, noise)
    longest = max(map(len, runs), default=0)
    runs = [run for run in runs if len(run) >= min(FEWEST_SCANS, longest)]
    for number, run in enumerate(runs, start=1):
        region[run] = number
    # After an ingest some gas stays in the instrument, so earlier scans are the better background.
    earlier = is_background & (np.arange(count) < (runs[0][0] if runs else count))
    return (earlier if earlier.any() else is_background), region


def _gauge(scans: xr.Dataset) -> tuple[Floats, Floats]:
    """Each scan's pressure as a share of the highest, and the relative counting error of that.

    It is a median over masses, so that one folded or missing mass does not move it.
    """
    rates = scans.centre_rate.sel(mass=GAUGE_MASSES).values
    is_saturated = scans.saturated.sel(peak=GAUGE_MASSES).values == 1
    rates = np.where(is_saturated, np.nan, rates)
    highest = np.fmax.reduce(rates, axis=0)
    is_used = (highest > LEAST_RATE) | is_saturated.any(0)
    shares = np.where(is_saturated, 1, rates / np.fmax(highest, LEAST_RATE))[:, is_used]
    level = np.ma.median(np.ma.masked_invalid(shares), axis=1).filled(np.nan)
    gauge = scans.sel(mass=GAUGE_MASSES).isel(mass=is_used)
    # The level comes from one reading of each peak, whatever the scan's mode.
    per_reading = np.where(scans.kind.values == ScanKind.FRACTIONAL, 3.0, 1.0)
    with np.errstate(invalid="ignore", divide="ignore"):
        relative = np.ma.masked_invalid(gauge.signal_random_error.values / gauge.signal.values)
    return level, per_reading * np.ma.median(relative, axis=1).filled(0)


def _holds_carbon_dioxide(scans: xr.Dataset) -> bool:
    """Whether ions that only CO2 gives are bright in most scans."""
    is_bright = (scans.centre_rate.sel(mass=[22, 45]).values > LEAST_RATE).any(1)
    return 2 * int(np.sum(is_bright | (scans.saturated.sel(peak=44).values == 1))) > len(is_bright)


def _steady_runs(scans: xr.Dataset, sample: Indices, level: Floats, noise: Floats) -> list[Indices]:
    """Sample scans in runs that follow one smooth trend without a pause."""
    if len(sample) < 2:
        return [sample] if len(sample) else []
    start, end = scans.start.values[sample], scans.end.values[sample]
    step = np.diff(np.log(level[sample]))
    # The two modes see a peak at slightly different heights.
    switch = np.diff(scans.kind.values[sample])
    offsets = [sign * np.median(step[switch == sign]) for sign in (1, -1) if sign in switch]
    step -= switch * np.clip(np.mean(offsets or 0), -LARGEST_MODE_OFFSET, LARGEST_MODE_OFFSET)
    elapsed = np.diff(start + end) / 2
    gaps = start[1:] - end[:-1]
    trend = np.median(step / np.maximum(elapsed, 1e-3)) if len(step) > 2 else 0.0
    tolerance = LARGEST_JUMP + 3 * np.hypot(noise[sample][1:], noise[sample][:-1])
    breaks = (
        (np.diff(sample) > 1)
        | (gaps > max(LONGEST_GAP_SECONDS, 5 * float(np.median(gaps))))
        | (abs(step - trend * elapsed) > tolerance)
    )
    return np.split(sample, np.flatnonzero(breaks) + 1)
