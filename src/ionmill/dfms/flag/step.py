"""Quality flags of each spectrum and LEDA row (Dhooghe et al. 2021, sections 2.3 and 2.6)."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ionmill.common.provenance import inherit, note
from ionmill.common.resources import load_resource
from ionmill.common.settings import DateOrder
from ionmill.dfms.flag.by_mass import durations
from ionmill.dfms.flag.dust import near_dust
from ionmill.dfms.flag.leda import compare_rows
from ionmill.dfms.flag.quality import Quality, shows_background
from ionmill.dfms.model.arrays import Mask, Times
from ionmill.dfms.model.detector import INTEGRATION_TIME
from ionmill.dfms.settings import BackgroundSettings, DfmsSettings, FlagSettings
from ionmill.errors import ConfigError
from ionmill.flags import count_flags, flag_variable
from ionmill.formats.delimited import read_table

_EVENTS = load_resource("dfms/events.yaml")
# A fit that has moved further has lost its peaks: in pixels, or else in standard deviations of p0
# from one spectrum to the next; and as a factor of width.
_LARGEST_SHIFT, _LARGEST_PULL, _LARGEST_WIDENING = 2.5, 4.0, 1.3
#: Start, end and reason.
Period = tuple[np.datetime64, np.datetime64, str]


def largest_off_pointing(distance_km: Any) -> Any:
    """The angle in degrees up to which part of the comet is in view (equation 4)."""
    half_size = np.arctan(_EVENTS["smallest_diameter_km"] / (2 * distance_km))
    return _EVENTS["field_of_view_deg"] / 2 + np.degrees(half_size)


def flag_spectra(rates: xr.Dataset, geometry: xr.Dataset, settings: DfmsSettings) -> xr.Dataset:
    """Give each spectrum and LEDA row its quality flags. Nothing is removed.

    Parameters
    ----------
    rates : xarray.Dataset
        From `fit_spectra`.
    geometry : xarray.Dataset
        From `locate`.
    settings : DfmsSettings
        Its `flags`, `excluded_periods` and `background` are used.

    Returns
    -------
    xarray.Dataset
        The content of ion_rates.nc: the rates in ions per second, the geometry in km and degrees,
        and the bit mask `qc`, which is 0 where no flag is set.

    Raises
    ------
    IonmillError
        If the table of excluded periods is wrong, or the background period has no sound spectrum.
    """
    limits, times = settings.flags, rates.time.values.astype("datetime64[us]")
    path = settings.excluded_periods
    excluded = read_periods(path, settings.date_order) if path else []

    by_row = _readout_faults(rates, limits)
    sound = ~np.any(list(by_row.values()), axis=0)
    leda = compare_rows(rates, sound.all(axis=1), limits)
    by_spectrum = {
        **_pointing_faults(geometry, limits),
        **_times_left_out(times, excluded, settings),
        Quality.LEDA_RATIO_RANGE: leda.out_of_range,
        Quality.LEDA_IONS_DIFFER: leda.ions_differ,
        Quality.DUST_DETECTED: near_dust(rates, sound, limits),
    }
    if leda.break_time is not None:
        by_spectrum[Quality.LEDA_BREAK] = rates.time.values >= leda.break_time

    raised = {
        flag: xr.DataArray(on, dims=("spectrum", "row")[: on.ndim])
        for flag, on in (by_row | by_spectrum).items()
    }
    flagged = rates.assign({name: values.variable for name, values in geometry.data_vars.items()})
    flagged["qc"] = flag_variable(Quality, xr.DataArray(sound, dims=("spectrum", "row")), raised)
    inherit(flagged, [rates, geometry])
    if settings.background:
        _require_background(flagged, settings.background)
    _describe(flagged, excluded, leda.break_time)
    return flagged


def read_periods(path: Path, order: DateOrder | None = None) -> list[Period]:
    """A table of start, end and reason. The end itself is not in the period."""
    table = read_table(path, ["start", "end", "reason"])
    starts, ends = (table.times(name, order=order, section="dfms") for name in ("start", "end"))
    if (backwards := ends <= starts).any():
        raise table.error(
            int(backwards.argmax()), "the end is not after the start; a whole day ends on the next"
        )
    return list(zip(starts, ends, table.text("reason"), strict=True))


def _readout_faults(rates: xr.Dataset, limits: FlagSettings) -> dict[Quality, Mask]:
    """By spectrum and row."""
    quality, has_gain = rates.label_quality.values, np.isfinite(rates.noise.values)
    accepted = np.where(
        rates.level.values == 2,
        np.isin(quality, limits.level2_quality),
        np.isin(quality, limits.level3_quality),
    )
    scatter = rates.shift_prior.values if "shift_prior" in rates else 0.0
    fitted = (
        (rates.reduced_chi2.values <= limits.max_reduced_chi2)
        & (np.abs(rates["shift"].values) < np.fmax(_LARGEST_SHIFT, _LARGEST_PULL * scatter))
        & (np.abs(np.log(rates.width_factor.values)) < np.log(_LARGEST_WIDENING))
    )
    faults = {
        Quality.OFFSET_STEP: rates.offset_step.values > limits.offset_step_sigma,
        Quality.LABEL_QUALITY: np.broadcast_to((~accepted & (quality >= 0))[:, None], fitted.shape),
        Quality.FAILED_FIT: ~fitted & has_gain,
        Quality.NO_GAIN: ~has_gain | (rates.days_outside_gains.values > limits.gain_reach_days),
        Quality.PEAKS_UNIDENTIFIED: rates.is_identified.values == 0,
    }
    if "peak_counts" in rates:
        # The limit is that of each readout, and a longer integration adds more of them up.
        full = limits.saturation_counts * durations(rates) / INTEGRATION_TIME
        faults[Quality.SATURATED] = rates.peak_counts.values >= full[:, None]
    return faults


def _pointing_faults(geometry: xr.Dataset, limits: FlagSettings) -> dict[Quality, Mask]:
    angle, distance = geometry.off_pointing.values, geometry.distance.values
    change = geometry.solar_aspect_change.values
    return {
        Quality.OFF_POINTING: angle >= largest_off_pointing(distance),
        Quality.GEOMETRY_MISSING: np.isnan(angle + distance) & (geometry.has_pointing == "yes"),
        Quality.ILLUMINATION_CHANGE: change > limits.illumination_change_deg,
    }


def _times_left_out(
    times: Times, excluded: list[Period], settings: DfmsSettings
) -> dict[Quality, Mask]:
    limits, background = settings.flags, settings.background
    listed = [(event["start"], event["end"]) for event in _EVENTS["dust_events"]]
    window = limits.start or "0001", limits.end or "9999"
    flags = {
        Quality.DUST_LISTED: _within(times, listed),
        Quality.EXCLUDED_PERIOD: _within(times, [period[:2] for period in excluded]),
        Quality.OUTSIDE_WINDOW: ~_within(times, [window]),
    }
    if background:
        flags[Quality.BACKGROUND_PERIOD] = _within(times, [(background.start, background.end)])
    return flags


def _require_background(flagged: xr.Dataset, period: BackgroundSettings) -> None:
    if shows_background(flagged.qc.values).any():
        return
    inside = flagged.qc[(flagged.qc.values & Quality.BACKGROUND_PERIOD).any(axis=1)]
    counts = count_flags(inside)
    flags = ", ".join(name for name in counts if counts[name] and name != "background_period")
    times = flagged.time.values
    cause = (
        f"all {len(inside)} spectra in it are flagged: {flags}"
        if len(inside)
        else f"it holds no spectrum; the archive's run from {_text(times[0])} to {_text(times[-1])}"
    )
    span = f"{period.start:%Y-%m-%dT%H:%M} to {period.end:%Y-%m-%dT%H:%M}"
    raise ConfigError(f"dfms.background: the period {span} cannot be used, as {cause}")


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
    for flag, text, advice in (
        (Quality.FAILED_FIT, "fail", "see the figure `pooled`"),
        (Quality.SATURATED, "are of saturated spectra", "the rest is biased to weak signals"),
    ):
        raised = pd.Series((qc & flag != 0).mean(axis=1))
        shares = raised.groupby(flagged.commanded_mass.values).mean()
        for mass, share in shares[shares > 0.2].items():
            note(flagged, "warnings", f"{share:.0%} of the fits at m/z {mass:g} {text}; {advice}")
    for flag, text in (
        (Quality.NO_GAIN, "the gain tables do not cover the gain step or the time"),
        (Quality.GEOMETRY_MISSING, "the geometry does not cover the time"),
    ):
        if count := (qc & flag).any(axis=1).sum():
            note(flagged, "warnings", f"{text} of {count} spectra")


def _within(times: Times, periods: Iterable[tuple[Any, Any]]) -> Mask:
    inside = np.zeros(len(times), dtype=bool)
    for start, end in periods:
        inside |= (np.datetime64(start, "us") <= times) & (times < np.datetime64(end, "us"))
    return inside


def _text(time: np.datetime64) -> str:
    return str(np.datetime_as_string(time, "s"))
