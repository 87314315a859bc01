"""Split the stream of readings into scans, and measure each peak of each scan."""

from enum import IntEnum

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from ionmill.common.provenance import described
from ionmill.sam.measure.saturation import saturated_peaks
from ionmill.sam.model.names import MARKERS, MASSES, Floats
from ionmill.sam.read.telemetry import scan_numbers

STEPS_PER_MZ = 10
#: Every whole m/z up to this one is checked for saturation.
LAST_MZ = 50
#: The tenths of m/z whose rates are kept for the figures.
SPECTRUM_TENTHS = np.arange(105, 476)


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
    saturation_rate: float = 4.5e6,
    peak_half_width: float = 0.4,
    area_scale: float = 0.5,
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
    (rates, times, raw), repeats = _on_grid(scan, mz, rate, seconds, observed)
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
    usable = ~saturated[:, masses - 1] & (kind != ScanKind.PARTIAL)[:, None]
    peaks = ("scan", "mass")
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
            "peak": ("peak", np.arange(1, LAST_MZ + 1, dtype=np.int32), described("whole m/z")),
            "mz": ("mz", SPECTRUM_TENTHS / STEPS_PER_MZ, described("mass-to-charge ratio")),
        },
        attrs={key: readings.attrs[key] for key in readings.attrs.keys() - {"columns", "label"}},
    )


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
