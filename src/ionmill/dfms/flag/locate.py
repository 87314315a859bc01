"""Where Rosetta was for each spectrum, and where DFMS looked."""

from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from ionmill.common.provenance import note
from ionmill.common.settings import DateOrder
from ionmill.dfms.model.arrays import Floats, Times
from ionmill.dfms.settings import DfmsSettings
from ionmill.errors import InputError
from ionmill.formats.delimited import Table
from ionmill.formats.text import read_text

COLUMNS = ("distance_km", "off_pointing_deg", "solar_aspect_deg")
# The solar aspect before a spectrum is sampled at whole multiples of this.
_SAMPLING = np.timedelta64(2, "m")


def locate(rates: xr.Dataset, settings: DfmsSettings) -> xr.Dataset:
    """Find where Rosetta was, and where DFMS looked, for each spectrum.

    Parameters
    ----------
    rates : xarray.Dataset
        From `fit_spectra`.
    settings : DfmsSettings
        Its `geometry` names a table or a SPICE meta-kernel. Without one, only the labels' distance
        is known.

    Returns
    -------
    xarray.Dataset
        The content of geometry.nc, by spectrum: `distance` from the comet's centre in km, and
        `off_pointing`, `solar_aspect` and `solar_aspect_change` in degrees. NaN is not known.

    Raises
    ------
    IonmillError
        If the table or a kernel cannot be used.
    """
    times = rates.time.values.astype("datetime64[us]")
    geometry = xr.Dataset(coords={"time": rates.time.variable})
    if settings.geometry is None:
        distance = rates.label_distance.values
        off_pointing = aspect = change = np.full(len(times), np.nan)
        skipped = "the pointing and illumination cuts, as dfms.geometry is not given"
        note(geometry, "corrections_skipped", skipped)
        note(
            geometry,
            "warnings",
            "without dfms.geometry, spectra that look away from the comet are averaged too",
        )
    else:
        steps = np.arange(
            int(np.timedelta64(round(settings.pointing.illumination_minutes * 60), "s") / _SAMPLING)
            + 1
        )
        latest, which = np.unique(
            times - (times - np.datetime64(0, "us")) % _SAMPLING, return_inverse=True
        )
        samples, places = np.unique(latest[:, None] - steps * _SAMPLING, return_inverse=True)
        values = _evaluator(settings.geometry, settings)(np.concatenate([times, samples]))
        distance, off_pointing, aspect = values[:, : len(times)]
        before = values[2, len(times) :][places.reshape(len(latest), -1)]
        highest, lowest = (extreme.reduce(before, axis=1)[which] for extreme in (np.fmax, np.fmin))
        change = np.fmax(highest, aspect) - np.fmin(lowest, aspect)
        distance = np.where(np.isnan(distance), rates.label_distance.values, distance)
        note(geometry, "inputs", f"geometry from {settings.geometry}")
        if np.isnan(aspect).all():
            note(
                geometry,
                "corrections_skipped",
                "the illumination cut, as the geometry has no solar aspect",
            )
    for name, values, long_name, units in (
        ("distance", distance, "distance from the comet's centre", "km"),
        ("off_pointing", off_pointing, "angle from the boresight to the comet", "degree"),
        ("solar_aspect", aspect, "angle from the boresight to the Sun", "degree"),
        ("solar_aspect_change", change, "range of the solar aspect before the spectrum", "degree"),
    ):
        geometry[name] = ("spectrum", values, {"long_name": long_name, "units": units})
    geometry.attrs["has_pointing"] = "no" if settings.geometry is None else "yes"
    return geometry


def is_meta_kernel(text: str) -> bool:
    return "KERNELS_TO_LOAD" in text[:100_000].upper() or text.startswith("KPL/MK")


def read_geometry_table(text: str, path: Path, order: DateOrder | None = None) -> pd.DataFrame:
    """The table's columns by time. An empty cell is a gap."""
    table = Table(text, path, ["time", *COLUMNS])
    if not len(table):
        raise InputError(path, "has a header and no rows")
    frame = pd.DataFrame(table.matrix(COLUMNS, allow_missing=True), columns=list(COLUMNS))
    for name, wrong in (
        ("distance_km", (frame["distance_km"] <= 0) | np.isinf(frame["distance_km"])),
        ("off_pointing_deg", frame["off_pointing_deg"].abs() > 180),
        ("solar_aspect_deg", frame["solar_aspect_deg"].abs() > 360),
    ):
        if wrong.any():
            raise table.error(
                int(wrong.idxmax()),
                f"{name} cannot be {frame[name][wrong].iloc[0]:g}; leave a gap empty",
            )
    frame["off_pointing_deg"] = frame["off_pointing_deg"].abs()
    frame["time"] = table.times("time", order=order, section="dfms")
    frame = frame.drop_duplicates()
    if (conflicts := frame.duplicated("time")).any():
        raise table.error(int(conflicts.idxmax()), "a second, different row for the same time")
    return frame.set_index("time").sort_index()


def _evaluator(path: Path, settings: DfmsSettings) -> Callable[[Times], Floats]:
    text = read_text(path)
    if not is_meta_kernel(text):
        table = read_geometry_table(text, path, settings.date_order)
        return lambda times: _interpolate(table, times, settings.pointing.max_gap_minutes)

    def from_kernels(times: Times) -> Floats:
        from ionmill.dfms.flag.spice import geometry_at, listed_kernels, loaded

        with loaded(listed_kernels(text, path)):
            return geometry_at(times, settings.pointing.boresight, path)

    return from_kernels


def _interpolate(table: pd.DataFrame, times: Times, max_gap_minutes: float) -> Floats:
    values = np.full((len(COLUMNS), len(times)), np.nan)
    minutes = (times - times[0]) / np.timedelta64(1, "m")
    for index, name in enumerate(COLUMNS):
        column = table[name].dropna()
        if len(column):
            known = (column.index.to_numpy() - times[0]) / np.timedelta64(1, "m")
            before = np.concatenate([[-np.inf], known])[np.searchsorted(known, minutes, "right")]
            after = np.concatenate([known, [np.inf]])[np.searchsorted(known, minutes, "left")]
            # A table that was made for the spectra may give their times to the second.
            covered = (after - before <= max_gap_minutes) | (
                np.minimum(minutes - before, after - minutes) < 1 / 60
            )
            values[index, covered] = np.interp(minutes[covered], known, column.to_numpy())
    return values
