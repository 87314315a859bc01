"""One evolved-gas run as it was read: the oven's ramp, and a raw trace for each m/z."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from scipy.ndimage import median_filter

from ionmill.common.provenance import is_synthetic, notes
from ionmill.common.resources import load_resource
from ionmill.errors import InputError
from ionmill.sam.evolved.isotopologues import DeadTimeFit, Ratio, fit_to_isotopologues
from ionmill.sam.evolved.peaks import Trace, overdispersion
from ionmill.sam.measure.detector import lone_detector
from ionmill.sam.model.names import Floats
from ionmill.sam.read.archive import FLIGHT, OvenTable
from ionmill.sam.read.telemetry import LEAST_RAMP, is_corrected, scan_numbers
from ionmill.sam.settings import SamSettings

#: A trace needs so many readings, over at least the second number's share of the heating time.
FEWEST_READINGS, LEAST_COVERAGE = 30, 0.5
#: The running median of the temperature spans so many seconds.
TEMPERATURE_SECONDS = 60
#: The run ends when the oven has cooled for good by so many °C.
COOLING = 20.0
#: The oven is still heating if it rises at this share of its usual rate.
HEATING_SHARE = 0.5
#: Counts per second come in steps of 59. A table that stays under this rate is in another unit.
LEAST_HIGHEST_RATE = 1e3
#: A fitted curve must reach this share of the rates that the detector is known to count.
CEILING_MARGIN = 0.9


@dataclass(frozen=True)
class Oven:
    """The smoothed temperature in °C, against seconds from the first reading."""

    time: Floats
    temperature: Floats
    #: Whether the table ends on the ramp, before any hold or cooling.
    ends_heating: bool

    def at(self, time: Any) -> Any:
        return np.interp(time, self.time, self.temperature)


@dataclass(frozen=True)
class Run:
    table: OvenTable
    oven: Oven
    #: The clock at the first reading, in seconds.
    clock: float
    traces: dict[int, Trace]
    #: By m/z, the scan of each reading of its trace.
    scans: dict[int, NDArray[np.int64]]
    #: Whether the archive has corrected the rates for dead time.
    is_corrected: bool
    #: The rate at which the detector folds over, where no dead-time curve tells.
    ceiling: float
    #: The m/z whose isotopologues gave a dead time, and that fit.
    fit: tuple[int, DeadTimeFit] | None
    temperature_column: str
    warnings: list[str]
    synthetic: bool


def known(key: str) -> Any:
    return load_resource("sam/evolved_gas.yaml")[key]


def gas_of(mz: int) -> str:
    """The gas that usually gives an m/z, or nothing."""
    parents = (parent for parent, ions in known("weak_ions").items() if mz in ions["mz"])
    return str(known("gases").get(mz) or known("gases").get(next(parents, 0), ""))


def ratio_of(parent: int, settings: SamSettings) -> Ratio:
    ions, given = known("weak_ions")[parent], settings.evolved_gas
    value = given.parent_ratios.get(parent, ions["ratio"])
    return Ratio(value, ions.get("fragment_error", given.ratio_error))


def weak_sum(traces: dict[int, Trace], parent: int) -> Trace | None:
    """The sum of a parent's weak ions at the parent's times, if all are traced."""
    masses = known("weak_ions").get(parent, {}).get("mz")
    if not masses or not {parent, *masses} <= traces.keys():
        return None
    time, weak = traces[parent].time, [traces[mz] for mz in masses]
    rate = np.sum([np.interp(time, one.time, one.rate) for one in weak], axis=0)
    return Trace(time, rate, np.sum([np.interp(time, one.time, one.variance) for one in weak], 0))


def traced_masses(settings: SamSettings) -> list[int]:
    given = settings.evolved_gas
    weak = (mz for ions in known("weak_ions").values() for mz in ions["mz"])
    in_windows = (mz for own in given.windows.values() for one in own for mz in one.mz)
    return sorted({*known("gases"), *weak, *given.mz, *given.sensitivity, *in_windows})


def prepare_run(table: OvenTable, readings: xr.Dataset, settings: SamSettings) -> Run:
    """The traces of the heating, and the dead time that they give."""
    seconds = readings.clock.values - readings.clock.values[0]
    oven = oven_of(table.path, readings)
    if not np.nanmax(readings.rate.values, initial=0) > LEAST_HIGHEST_RATE:
        reason = f"no rate reaches {LEAST_HIGHEST_RATE:g}, so they are not SAM's counts per second"
        raise InputError(table.path, reason)
    scan = scan_numbers(readings)
    # A scan with the filament off reads nothing at all.
    is_live = np.bincount(scan, np.nan_to_num(readings.rate.values))[scan] > 0
    is_used = is_live & (seconds <= oven.time[-1]) & np.isfinite(readings.rate.values)
    traces, scans = {}, {}
    for mz in traced_masses(settings):
        chosen = is_used & (abs(readings.mz.values - mz) < 0.05)
        if chosen.sum() >= FEWEST_READINGS:
            columns = (scan[chosen], seconds[chosen], readings.rate.values[chosen])
            numbers, trace = _trace(*columns, settings.integration_time)
            covered = np.median(np.diff(trace.time, prepend=trace.time[0])) * len(numbers)
            if len(numbers) >= FEWEST_READINGS and covered > LEAST_COVERAGE * _span(
                seconds, is_used
            ):
                traces[mz], scans[mz] = trace, numbers
    if not traces:
        reason = f"none of the gases is read {FEWEST_READINGS} times while the oven heats"
        raise InputError(table.path, f"{reason}; is the table cut short?")
    corrected = table.level == "1b" or is_corrected(readings)
    ceiling = load_resource("sam/detector.yaml")["testbed_ceiling"]
    if table.venue == FLIGHT:
        ceiling = lone_detector(readings, table.level, table.sol).ceiling
    return Run(
        table=table,
        oven=oven,
        clock=float(readings.clock[0]),
        traces=traces,
        scans=scans,
        is_corrected=corrected,
        ceiling=ceiling,
        fit=None if corrected else _best_fit(traces, settings),
        temperature_column=readings.temperature.attrs["column"],
        warnings=notes(readings, "warnings"),
        synthetic=is_synthetic(readings),
    )


def _span(seconds: Floats, is_used: NDArray[np.bool_]) -> float:
    """The seconds in which the instrument was scanning: pauses do not count."""
    return float(np.minimum(np.diff(seconds[is_used]), 1.0).sum())


def oven_of(path: Path, readings: xr.Dataset) -> Oven:
    """The ramp of a table with temperatures. Without one it is an `InputError`."""
    seconds = readings.clock.values - readings.clock.values[0]
    is_known = np.isfinite(readings.temperature.values)
    column = readings.temperature.attrs["column"]
    if not is_known.any():
        raise InputError(path, f"no oven ramp: its column {column!r} holds no temperature")
    _, first = np.unique(np.floor(seconds[is_known]), return_index=True)
    time = np.r_[seconds[is_known][first][:-1], seconds[is_known][-1]]
    values = readings.temperature.values[is_known][first]
    width = round(TEMPERATURE_SECONDS / np.median(np.diff(time, append=time[-1] + 1))) | 1
    smooth = median_filter(values, width, mode="nearest")
    top = int(np.argmax(smooth))
    lowest, highest = smooth[: top + 1].min(), smooth[top]
    if highest - lowest < LEAST_RAMP:
        raise InputError(
            path,
            f"no oven ramp: its column {column!r} rises by only {highest - lowest:.0f} °C in "
            f"{seconds[-1]:.0f} s, and evolved gas needs {LEAST_RAMP:.0f} °C; was the oven off, or "
            "is the table cut short?",
        )
    count = np.flatnonzero(smooth > highest - COOLING)[-1] + 1
    rise = smooth - np.interp(time - TEMPERATURE_SECONDS, time, smooth)
    usual = np.median(rise[(smooth > lowest + COOLING) & (smooth < highest - COOLING)])
    return Oven(time[:count], smooth[:count], bool(rise[-1] > HEATING_SHARE * abs(usual)))


def _trace(
    scan: NDArray[np.int64], seconds: Floats, rate: Floats, integration_time: float
) -> tuple[NDArray[np.int64], Trace]:
    """The scans that read an m/z, and its trace. Repeats within a scan are averaged."""
    numbers, member, repeats = np.unique(scan, return_inverse=True, return_counts=True)
    time, mean = (np.bincount(member, values) / repeats for values in (seconds, rate))
    # A reading of zero is still uncertain by about one count.
    counting = np.maximum(mean, 1 / integration_time) / (integration_time * repeats)
    return numbers, Trace(time, mean, counting * overdispersion(mean, counting))


def _best_fit(traces: dict[int, Trace], settings: SamSettings) -> tuple[int, DeadTimeFit] | None:
    """From the brightest parent whose isotopologues allow a fit."""
    parents = [mz for mz, ions in known("weak_ions").items() if "fragment_error" not in ions]
    lowest_known = load_resource("sam/detector.yaml")["early_ceiling"]["lowest"]
    least_ceiling = max(lowest_known, *(trace.smoothed(3)[0].max() for trace in traces.values()))
    for mz in sorted(traces.keys() & parents, key=lambda mz: -traces[mz].rate.max()):
        weak = weak_sum(traces, mz)
        fit = weak and fit_to_isotopologues(traces[mz], weak, ratio_of(mz, settings))
        # Another gas at the weak ions imitates a loss, and gives a curve that folds too early.
        if fit and fit.curve.ceiling > CEILING_MARGIN * least_ceiling:
            return mz, fit
    return None
