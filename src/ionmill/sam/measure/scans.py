"""Split the stream of readings into scans, and measure each peak of each scan."""

from collections.abc import Sequence
from enum import IntEnum

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from ionmill.common.provenance import described
from ionmill.sam.constants import PLAIN_AREA_SCALE
from ionmill.sam.measure.saturation import saturated_peaks
from ionmill.sam.model.names import MARKERS, MASSES, MONITORED, Floats
from ionmill.sam.read.telemetry import scan_numbers

EARLY_SATURATION_RATE = 4.5e6
STEPS_PER_MZ = 10
#: Every whole m/z up to this one is checked for saturation.
LAST_MZ = 50
#: The tenths of m/z whose rates are kept for the figures.
SPECTRUM_TENTHS = np.arange(105, 476)
#: A monitored mass is read so many tenths either side, well clear of its neighbours' tails.
MONITOR_REACH = 2
_AREAS = (
    *("signal", "signal_random_error", "signal_dead_time_error"),
    *("net", "net_random_error", "background_error"),
    *("monitor", "monitor_random_error", "continuum", "continuum_error"),
)


class ScanKind(IntEnum):
    """The first two are the positions in MODES."""

    UNIT = 0
    FRACTIONAL = 1
    PARTIAL = 2


def enumerated(kind: type[IntEnum], long_name: str) -> dict[str, object]:
    """The CF attributes of a variable that holds one of several values."""
    return {
        "long_name": long_name,
        "flag_values": np.array([member.value for member in kind], dtype=np.int8),
        "flag_meanings": " ".join(member.name.lower() for member in kind),
    }


def measure_scans(
    readings: xr.Dataset,
    *,
    integration_time: float = 0.017,
    saturation_rate: float = EARLY_SATURATION_RATE,
    peak_half_width: float = 0.4,
    area_scale: float = PLAIN_AREA_SCALE,
) -> xr.Dataset:
    """Each scan's kind, its saturated peaks, and its signal at the masses of the method.

    The signal is the rate at the whole m/z in a unit scan, and the peak's area in a fractional
    one (Franz et al. 2015, section 3.2.2). It is NaN where the peak is saturated or incomplete.
    """
    scan = scan_numbers(readings)
    mz, rate = readings.mz.values, readings.rate.values
    seconds = readings.clock.values - readings.clock.values[0]
    starts = np.flatnonzero(np.diff(scan, prepend=-1))
    ends = np.maximum.reduceat(seconds, starts)
    # Saturation is judged on what the detector gave, before any correction of ours.
    observed = readings["observed_rate"].values if "observed_rate" in readings else rate
    dead_time_error = (
        readings["dead_time_error"].values if "dead_time_error" in readings else 0 * rate
    )
    (rates, times, raw, dead_time_errors), repeats = _on_grid(
        scan, mz, rate, seconds, observed, dead_time_error
    )
    lowest, highest = np.minimum.reduceat(mz, starts), np.maximum.reduceat(mz, starts)
    kind = _kinds(repeats > 0, lowest, highest)
    beyond = np.isfinite(raw) & np.isnan(rates)
    windows = _windows(np.where(beyond, np.inf, raw), np.arange(1, LAST_MZ + 1), 4)
    saturated = saturated_peaks(windows, saturation_rate, integration_time)
    masses = np.array(MASSES)
    # A unit scan may pass over some peaks in tenths; its signal is still the centre alone.
    reach = int(peak_half_width * STEPS_PER_MZ + 1e-6)
    is_area = (kind == ScanKind.FRACTIONAL)[:, None]
    variances = rates / (integration_time * np.maximum(repeats, 1))
    columns = masses * STEPS_PER_MZ
    centre, centre_time = rates[:, columns], times[:, columns]
    signal = np.where(is_area, area_scale * _windows(rates, masses, reach).sum(-1), centre)
    area_variance = area_scale**2 * _windows(variances, masses, reach).sum(-1)
    variance = np.where(is_area, area_variance, variances[:, columns])
    dead_time_error = np.where(
        is_area,
        area_scale * _windows(dead_time_errors, masses, reach).sum(-1),
        dead_time_errors[:, columns],
    )
    usable = ~saturated[:, masses - 1] & (kind != ScanKind.PARTIAL)[:, None]
    peaks = ("scan", "mass")
    monitor, monitor_error = _monitored(rates, is_area, integration_time)
    per_rate = np.where(is_area, area_scale * (2 * reach + 1), 1)
    return xr.Dataset(
        {
            "kind": ("scan", kind, enumerated(ScanKind, "kind of scan")),
            "start": ("scan", seconds[starts], described("start, from the first reading", "s")),
            "end": ("scan", ends, described("end, from the first reading", "s")),
            "clock": ("scan", readings.clock.values[starts], described("clock at the start", "s")),
            "lowest_mz": ("scan", lowest, described("lowest m/z of the scan")),
            "highest_mz": ("scan", highest, described("highest m/z of the scan")),
            "signal": (
                peaks,
                np.where(usable, signal, np.nan),
                described("rate (unit scan) or peak area (fractional scan)", "s-1"),
            ),
            "signal_random_error": (
                peaks,
                np.sqrt(np.where(usable, variance, np.nan)),
                described("counting error of the signal", "s-1"),
            ),
            "signal_dead_time_error": (
                peaks,
                np.where(usable, dead_time_error, np.nan),
                described("error of the signal's correction for dead time", "s-1"),
            ),
            "monitor": (
                ("scan", "monitored_mass"),
                per_rate * monitor,
                described("signal that a flat spectrum at this mass's rate would give", "s-1"),
            ),
            "monitor_random_error": (
                ("scan", "monitored_mass"),
                per_rate * monitor_error,
                described("counting error of the monitored signal", "s-1"),
            ),
            "saturation_rate": (
                "scan",
                np.full(len(kind), float(saturation_rate)),
                described("rate from which a reading counts as saturated", "s-1"),
            ),
            "centre_rate": (peaks, centre, described("reading at the whole m/z", "s-1")),
            "peak_time": (peaks, centre_time, described("time, from the first reading", "s")),
            "saturated": (
                ("scan", "peak"),
                saturated.astype(np.int8),
                described("1 where the peak is saturated or folded over"),
            ),
            "spectrum": (
                ("scan", "mz"),
                rates[:, SPECTRUM_TENTHS].astype(np.float32),
                described("count rate", "s-1"),
            ),
        },
        coords={
            "mass": ("mass", masses.astype(np.int32), described("whole m/z")),
            "monitored_mass": (
                "monitored_mass",
                np.array(MONITORED, np.int32),
                described("whole m/z"),
            ),
            "peak": ("peak", np.arange(1, LAST_MZ + 1, dtype=np.int32), described("whole m/z")),
            "mz": ("mz", SPECTRUM_TENTHS / STEPS_PER_MZ, described("mass-to-charge ratio")),
        },
        attrs={key: readings.attrs[key] for key in readings.attrs.keys() - {"columns", "label"}},
    )


def _monitored(rates: Floats, is_area: NDArray[np.bool_], seconds: float) -> tuple[Floats, Floats]:
    """Scan by monitored mass: the mean rate, and its counting error."""
    masses = np.array(MONITORED)
    tops = _windows(rates, masses, MONITOR_REACH)
    mean = np.where(is_area, tops.mean(-1), tops[..., MONITOR_REACH])
    return mean, np.sqrt(mean / (seconds * np.where(is_area, tops.shape[-1], 1)))


def with_area_factor(scans: xr.Dataset, factor: float) -> xr.Dataset:
    """Scans, or means of them, with their peak areas on `factor` times the present scale."""
    by_scan = np.where(scans.kind.values == ScanKind.FRACTIONAL, factor, 1.0)[:, None]
    names = [name for name in _AREAS if name in scans]
    return scans.assign(
        {name: scans[name].copy(data=scans[name].values * by_scan) for name in names}
    )


def with_traces(scans: xr.Dataset, readings: xr.Dataset, masses: Sequence[float]) -> xr.Dataset:
    """The scans with the rate and time of each at chosen m/z. NaN where a scan has no reading."""
    tenths = np.unique(np.rint(np.array(masses) * STEPS_PER_MZ))
    scan, read_at = scan_numbers(readings), np.rint(readings.mz.values * STEPS_PER_MZ)
    seconds = readings.clock.values - readings.clock.values[0]
    count = scans.sizes["scan"]
    rates, times = np.full((2, count, len(tenths)), np.nan)
    for column, tenth in enumerate(tenths):
        chosen = read_at == tenth
        repeats = np.bincount(scan[chosen], minlength=count)
        for mean, values in ((rates, readings.rate.values), (times, seconds)):
            total = np.bincount(scan[chosen], values[chosen], count)
            np.divide(total, repeats, out=mean[:, column], where=repeats > 0)
    return scans.assign(
        trace_rate=(("scan", "trace"), rates, described("count rate", "s-1")),
        trace_time=(("scan", "trace"), times, described("time, from the first reading", "s")),
    ).assign_coords(trace=("trace", tenths / STEPS_PER_MZ, described("traced m/z")))


def _on_grid(
    scan: NDArray[np.int64], mz: Floats, *columns: Floats
) -> tuple[list[Floats], NDArray[np.int64]]:
    """Columns as scan by tenth of m/z, repeats averaged; and the number of readings in each."""
    shape = (scan[-1] + 1, (LAST_MZ + 1) * STEPS_PER_MZ)
    tenth = np.rint(mz * STEPS_PER_MZ).astype(np.int64)
    kept = tenth < shape[1]
    cell = scan[kept] * shape[1] + tenth[kept]
    repeats = np.bincount(cell, minlength=shape[0] * shape[1]).reshape(shape)
    sums = (np.bincount(cell, column[kept], repeats.size).reshape(shape) for column in columns)
    return [np.where(repeats, total / np.maximum(repeats, 1), np.nan) for total in sums], repeats


def _windows(grid: Floats, masses: NDArray[np.int64], reach: int) -> Floats:
    """The readings around each whole m/z: scan by mass by offset."""
    return grid[:, masses[:, None] * STEPS_PER_MZ + np.arange(-reach, reach + 1)]


def _kinds(was_read: NDArray[np.bool_], lowest: Floats, highest: Floats) -> NDArray[np.int8]:
    """A scan spans the markers and reads most steps between them; all else is a partial sweep."""
    first, last = min(MARKERS), max(MARKERS)
    between = was_read[:, first * STEPS_PER_MZ : last * STEPS_PER_MZ + 1]
    spans = (lowest <= first) & (highest >= last)
    return np.select(
        [spans & (between.mean(1) > 0.5), spans & (between[:, ::STEPS_PER_MZ].mean(1) > 0.5)],
        [ScanKind.FRACTIONAL, ScanKind.UNIT],
        ScanKind.PARTIAL,
    ).astype(np.int8)
