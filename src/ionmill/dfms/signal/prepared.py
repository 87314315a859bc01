"""The spectra that are fitted, as ions per pixel: less their offset, and over their gain."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import Self

import numpy as np
import pandas as pd
import xarray as xr

from ionmill.common.provenance import Rejection
from ionmill.dfms.model import kernels
from ionmill.dfms.model.arrays import Floats, Indices, Mask, Singles, Times, days
from ionmill.dfms.model.detector import PIXELS, ROWS
from ionmill.dfms.model.gain import GainModel
from ionmill.dfms.model.offset import OffsetModel
from ionmill.dfms.signal import selection

REPEATED = "repeats a spectrum that is used, from the same or a later version"
_OFF_NOMINAL = "its commanded mass is not a whole or half number"
# The pixels on which the noise of a divided spectrum is measured.
_CENTRAL = slice(235, 315)


@dataclass
class Selection:
    """The spectra to work on, by time, and those that are passed over."""

    records: pd.DataFrame
    rejected: list[Rejection]
    #: Spectra that the archive has only at the level that is not used.
    at_other_level: int
    at_other_masses: int


@dataclass
class Raw:
    """Readouts of one mass with their gains. The arrays run over spectrum, row and pixel."""

    mass: float
    level: int
    times: Times
    temperature: Floats
    counts: Singles
    ions_per_count: Floats
    days_outside_gains: Floats
    #: Tables of the pixel gain, and which of them each spectrum and row has.
    gains: Singles
    gain_table: Indices
    is_divided: bool
    #: Reads the counts of the spectrum before each, which few runs need.
    previous: Callable[[], Singles]

    def head(self, count: int) -> Self:
        names = ("times", "temperature", "counts", "ions_per_count", "days_outside_gains")
        return replace(self, **{key: getattr(self, key)[:count] for key in (*names, "gain_table")})


@dataclass
class Batch:
    """The same, less the offset and in ions. A row that has no gain is NaN."""

    mass: float
    times: Times
    temperature: Floats
    ions: Singles
    noise: Floats
    offset_step: Floats
    highest_count: Floats
    #: The ions that one unit of the offset's pattern stands for.
    pattern_unit: Floats
    #: The pixel gain that is left for the fit's model to apply.
    gains: Singles
    gain_table: Indices
    #: By row and pixel, in units of the noise.
    offset_error: Floats
    #: Whether the spectra are divided by the pixel gain, here or in level 3.
    is_divided: bool
    threads: int = 1
    #: If it was needed: the spectrum before each, in this one's ions. 0 where there is none.
    previous: Singles | None = None

    @property
    def is_sound(self) -> Mask:
        return np.isfinite(self.noise) & (self.offset_step < OffsetModel.CLEAR_STEP)


def select(parts: Sequence[xr.Dataset], level: int, masses: Sequence[float] | None) -> Selection:
    """Each spectrum of a level once, at the given masses or at all."""
    found = selection.catalogue(parts, masses)
    at_other_masses = sum(part.sizes["spectrum"] for part in parts) - len(found)
    at_level = found["level"].to_numpy() == level
    at_other_level = int((~at_level & ~found["twinned"] & ~found["repeated"]).sum())
    commanded, repeated = found["commanded_mass"].to_numpy(), found["repeated"].to_numpy()
    # Doubly charged ions have half-integer masses.
    nominal = np.round(2 * commanded) / 2
    # The peaks of such a spectrum lie elsewhere, by a pixel for each 0.001.
    off_nominal = np.abs(commanded - nominal) > 1e-4
    rejected = [
        (file, reason)
        for reason, chosen in ((REPEATED, repeated), (_OFF_NOMINAL, off_nominal & ~repeated))
        for file in selection.file_names(parts, found[at_level & chosen])
    ]
    found["commanded_mass"] = nominal
    records = found[at_level & ~off_nominal & ~repeated].reset_index(drop=True)
    return Selection(records, rejected, at_other_level, at_other_masses)


def filled_temperature(records: pd.DataFrame, times: Times, temperature: Floats) -> Floats:
    """Each record's magnet temperature; where it is missing or absurd, from those at `times`."""
    own, known = records["temperature"].to_numpy(), np.abs(temperature) < 100
    if not known.any():
        return np.zeros(len(records))
    order = np.argsort(times[known], kind="stable")
    day = days(records["time"].to_numpy())
    nearby = np.interp(day, days(times[known][order]), temperature[known][order])
    return np.where(np.abs(own) < 100, own, nearby)


def fetch(parts: Sequence[xr.Dataset], records: pd.DataFrame, gain: GainModel) -> Raw:
    """The readouts of some records of one mass, which have a `known_temperature`."""
    times, steps = records["time"].to_numpy(), records["gain_step"].to_numpy()
    scale, outside = gain.ions_per_count(times, steps)
    tables, table_of = _pixel_gains(gain, times, steps)
    mass, temperature = records["commanded_mass"].iloc[0], records["known_temperature"].to_numpy()
    counts = selection.signals(parts, records)
    return Raw(
        *(float(mass), gain.level, times, temperature, counts, scale, outside),
        *(tables, table_of, gain.is_divided),
        cache(lambda: selection.previous_signals(parts, records)),
    )


def prepare(
    raw: Raw, offset: OffsetModel, threads: int = 1, *, with_previous: bool = False
) -> Batch:
    scale = raw.ions_per_count
    ions, statistics = offset.measure(raw.counts, scale, threads, level=raw.level)
    noise, gains, gain_table = statistics[..., kernels.NOISE], raw.gains, raw.gain_table
    previous = None
    if offset.readout.memory or with_previous:
        before, _ = offset.measure(raw.previous()[: len(ions)], scale, threads, level=raw.level)
        previous = np.nan_to_num(before, copy=False)
        ions -= np.float32(offset.readout.memory) * previous
    if raw.is_divided:
        ions /= gains[gain_table]
        previous = None if previous is None else previous / gains[gain_table]
        gains, gain_table = np.ones((1, PIXELS), np.float32), np.zeros_like(gain_table)
    is_divided = raw.is_divided or raw.level == 3
    if is_divided:
        noise = np.maximum(noise, _central_noise(ions, offset.readout.good))
    # Counts are whole numbers; and a noise of 0 would leave the priors no weight.
    noise = np.maximum(noise, scale / np.sqrt(12) if raw.level == 2 else 1e-4)
    return Batch(
        mass=raw.mass,
        times=raw.times,
        temperature=raw.temperature,
        ions=ions,
        noise=noise,
        offset_step=statistics[..., kernels.STEP],
        highest_count=statistics[..., kernels.HIGHEST_COUNT] * (1 if raw.level == 2 else np.nan),
        pattern_unit=statistics[..., kernels.PATTERN_UNIT],
        gains=gains,
        gain_table=gain_table,
        offset_error=offset.error,
        is_divided=is_divided,
        threads=threads,
        previous=previous,
    )


def _central_noise(ions: Singles, good: Mask) -> Floats:
    """Division raises the noise where the MCP is worn. A sixth difference leaves little else."""
    differences = np.diff(ions[..., _CENTRAL], 6)
    is_clear = np.lib.stride_tricks.sliding_window_view(good[:, _CENTRAL], 7, axis=1).all(axis=2)
    squares = (differences**2 * is_clear).sum(axis=2) / np.maximum(is_clear.sum(axis=1), 1)
    return np.sqrt(squares / 924)


def _pixel_gains(gain: GainModel, times: Times, steps: Floats) -> tuple[Singles, Indices]:
    """The gain changes over months, so the spectra of three hours and one step share a table."""
    if not gain.pixels:
        return np.ones((1, PIXELS), np.float32), np.zeros((len(times), len(ROWS)), np.intp)
    spans = times.astype("datetime64[3h]")
    keys = spans.astype(np.int64) * 1000 + np.nan_to_num(steps).astype(np.int64)
    _, first, which = np.unique(keys, return_index=True, return_inverse=True)
    middles = spans[first].astype(times.dtype) + np.timedelta64(90, "m")
    tables = [gain.pixel_gain(middles, row, steps[first]) for row in range(len(ROWS))]
    table_of = which[:, None] + len(first) * np.arange(len(ROWS))
    return np.concatenate(tables, dtype=np.float32), table_of
