"""Quality flags of each spectrum and LEDA row (Dhooghe et al. 2021, sections 2.3 and 2.6)."""

from collections.abc import Iterable
from enum import IntFlag
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ionmill.common.provenance import inherit, note
from ionmill.common.resources import load_resource
from ionmill.common.settings import DateOrder
from ionmill.dfms.flag.leda import compare_rows
from ionmill.dfms.model.arrays import Mask, Times
from ionmill.dfms.model.ions import PAPER_SIGNALS
from ionmill.dfms.settings import DfmsSettings, FlagSettings
from ionmill.flags import flag_variable
from ionmill.formats.delimited import read_table

_EVENTS = load_resource("dfms/events.yaml")
_DUST_WINDOW, _DUST_SIGNIFICANCE = "6h", 6.0
# A fit that has moved further has lost its peaks, in pixels and as a factor of width.
_LARGEST_SHIFT, _LARGEST_WIDENING = 2.5, 1.3
#: Start, end and reason.
Period = tuple[np.datetime64, np.datetime64, str]


class Quality(IntFlag):
    OFF_POINTING = 1
    GEOMETRY_MISSING = 2
    ILLUMINATION_CHANGE = 4
    LEDA_RATIO_RANGE = 8
    LEDA_IONS_DIFFER = 16
    LEDA_BREAK = 32
    DUST_LISTED = 64
    DUST_DETECTED = 128
    OFFSET_STEP = 256
    LABEL_QUALITY = 512
    FAILED_FIT = 1024
    EXCLUDED_PERIOD = 2048
    OUTSIDE_WINDOW = 4096
    NO_GAIN = 8192
    PEAKS_UNIDENTIFIED = 16384


def largest_off_pointing(distance_km: Any) -> Any:
    """The angle in degrees up to which part of the comet is in view (equation 4)."""
    half_size = np.arctan(_EVENTS["smallest_diameter_km"] / (2 * distance_km))
    return _EVENTS["field_of_view_deg"] / 2 + np.degrees(half_size)


def flag_spectra(rates: xr.Dataset, geometry: xr.Dataset, settings: DfmsSettings) -> xr.Dataset:
    """The rates with their geometry and the bit mask `qc`."""
    limits, times = settings.flags, rates.time.values.astype("datetime64[us]")
    flagged = rates.assign(
        {name: variable.variable for name, variable in geometry.data_vars.items()}
    )
    inherit(flagged, [rates, geometry])
    faults = _readout_faults(rates, limits)
    sound = ~np.any(
        [
            fault.broadcast_like(rates.noise).transpose("spectrum", "row")
            for fault in faults.values()
        ],
        axis=0,
    )
    leda = compare_rows(rates, sound.all(axis=1), limits)
    excluded = (
        read_periods(settings.excluded_periods, settings.date_order)
        if settings.excluded_periods
        else []
    )
    listed = [
        (np.datetime64(event["start"]), np.datetime64(event["end"]))
        for event in _EVENTS["dust_events"]
    ]
    before = times < np.datetime64(limits.start) if limits.start else False
    after = times >= np.datetime64(limits.end) if limits.end else False
    missing = np.isnan(geometry.off_pointing.values + geometry.distance.values)
    by_spectrum = {
        Quality.OFF_POINTING: geometry.off_pointing.values
        >= largest_off_pointing(geometry.distance.values),
        Quality.GEOMETRY_MISSING: missing & (geometry.attrs["has_pointing"] == "yes"),
        Quality.ILLUMINATION_CHANGE: geometry.solar_aspect_change.values
        > limits.illumination_change_deg,
        Quality.LEDA_RATIO_RANGE: leda.out_of_range,
        Quality.LEDA_IONS_DIFFER: leda.ions_differ,
        Quality.LEDA_BREAK: leda.break_time is not None and rates.time.values >= leda.break_time,
        Quality.DUST_LISTED: _within(times, listed),
        Quality.DUST_DETECTED: _dust(rates, sound, limits),
        Quality.EXCLUDED_PERIOD: _within(times, [period[:2] for period in excluded]),
        Quality.OUTSIDE_WINDOW: before | after,
    }
    raised = {
        flag: xr.DataArray(np.broadcast_to(on, times.shape), dims="spectrum")
        for flag, on in by_spectrum.items()
    }
    flagged["qc"] = flag_variable(Quality, rates.noise.reset_coords(drop=True), raised | faults)

    _describe(flagged, excluded, leda.break_time)
    return flagged


def _describe(flagged: xr.Dataset, excluded: list[Period], broken: np.datetime64 | None) -> None:
    times, qc = flagged.time.values, flagged.qc.values
    for start, end, reason in excluded:
        count = _within(times, [(start, end)]).sum()
        text = f"{count} spectra excluded from {_text(start)} to {_text(end)}: {reason}"
        note(flagged, "corrections_applied", text)
    if broken is not None:
        flagged.attrs["leda_break"] = _text(broken)
        span = f"between {_text(times[times < broken][-1])} and {_text(broken)}"
        note(flagged, "warnings", f"LEDA B/A breaks {span}; the rest is flagged")
    failed = pd.Series((qc & Quality.FAILED_FIT != 0).mean(axis=1))
    failing = failed.groupby(flagged.commanded_mass.values).mean()
    for mass, share in failing[failing > 0.2].items():
        advice = "see the calibration figure; is an ion missing from dfms.ions?"
        note(flagged, "warnings", f"{share:.0%} of the fits at m/z {mass:g} fail; {advice}")
    for flag, text in (
        (Quality.NO_GAIN, "the gain tables do not cover the gain step or the time"),
        (Quality.GEOMETRY_MISSING, "the geometry does not cover the time"),
    ):
        if count := (qc & flag).any(axis=1).sum():
            note(flagged, "warnings", f"{text} of {count} spectra")


def read_periods(path: Path, order: DateOrder | None = None) -> list[Period]:
    """A table of start, end and reason. The end itself is not in the period."""
    table = read_table(path, ["start", "end", "reason"])
    starts, ends = (table.times(name, order=order, section="dfms") for name in ("start", "end"))
    if (backwards := ends <= starts).any():
        raise table.error(
            int(backwards.argmax()), "the end is not after the start; a whole day ends on the next"
        )
    return list(zip(starts, ends, table.text("reason"), strict=True))


def _readout_faults(rates: xr.Dataset, limits: FlagSettings) -> dict[Quality, xr.DataArray]:
    rates = rates.reset_coords(drop=True)
    quality = rates.label_quality
    accepted = xr.where(
        rates.level == 2, quality.isin(limits.level2_quality), quality.isin(limits.level3_quality)
    )
    fitted = (
        (rates.reduced_chi2 <= limits.max_reduced_chi2)
        & (abs(rates["shift"]) < _LARGEST_SHIFT)
        & (abs(np.log(rates.width_factor)) < np.log(_LARGEST_WIDENING))
    )
    return {
        Quality.OFFSET_STEP: rates.offset_step > limits.offset_step_sigma,
        Quality.LABEL_QUALITY: ~accepted & (quality >= 0),
        Quality.FAILED_FIT: ~fitted & rates.noise.notnull(),
        Quality.NO_GAIN: rates.noise.isnull() | (rates.days_outside_gains > limits.gain_reach_days),
        Quality.PEAKS_UNIDENTIFIED: rates.is_identified == 0,
    }


def _dust(rates: xr.Dataset, sound: Mask, limits: FlagSettings) -> Mask:
    """The spectra near one in which an ion stands far above the surrounding hours, in both rows.

    Only chlorine and CS2 count: a grain raises them, and not the gas as a whole (section 2.6).
    """
    times, rate, error = rates.time.values, rates.rate.values, rates.rate_random_error.values
    # Roughly the area that readout noise alone can make: a quartile below it says nothing.
    readout = 4 * rates.noise.values / rates.attrs["integration_time_s"]
    peaks = [times[:0]]
    for ion in np.flatnonzero(np.isin(rates.ion.values, PAPER_SIGNALS)):
        measured = np.flatnonzero(np.isfinite(rate[:, :, ion]).any(axis=1) & sound.any(axis=1))
        values = np.where(sound[measured], rate[measured, :, ion], np.nan)
        noise, table = error[measured, :, ion], pd.DataFrame(values, index=times[measured])
        around = table.rolling(_DUST_WINDOW, center=True, min_periods=2)
        high = np.zeros(values.shape, dtype=bool)
        # An event that fills half of the window is the median; it must outdo the lower quartile.
        quartile = around.quantile(0.25, interpolation="lower").to_numpy()
        floor = np.maximum(quartile, readout[measured])
        for usual, factor in ((around.median().to_numpy(), 1), (floor, 3)):
            high |= values > np.maximum(
                factor * limits.dust_factor * usual, usual + _DUST_SIGNIFICANCE * noise
            )
        peaks.append(times[measured[(high | np.isnan(values)).all(axis=1)]])
    events = np.unique(np.concatenate(peaks))
    reach = np.timedelta64(round(limits.dust_margin_minutes * 60), "s")
    return np.searchsorted(events, times + reach, "right") > np.searchsorted(
        events, times - reach, "left"
    )


def _within(times: Times, periods: Iterable[tuple[np.datetime64, np.datetime64]]) -> Mask:
    inside = np.zeros(len(times), dtype=bool)
    for start, end in periods:
        inside |= (start <= times) & (times < end)
    return inside


def _text(time: np.datetime64) -> str:
    return str(np.datetime_as_string(time, "s"))
