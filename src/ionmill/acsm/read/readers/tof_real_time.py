"""A ToF-ACSM's files of each run: Igor waves such as `Mx_Diff_<time>`, and text with its species.

The time in the names is the PC's clock. The text has the time in UTC, as `TimePoint`.
"""

import re
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from ionmill.acsm.read.format import Format
from ionmill.acsm.read.names.catalogue import numbers
from ionmill.acsm.read.parts import Part
from ionmill.acsm.read.readers import acsm_local
from ionmill.acsm.read.times import Source, TimeConvention
from ionmill.acsm.read.times.decode import time_in_name
from ionmill.errors import InputError
from ionmill.formats.dates import parse_zone
from ionmill.formats.field import Content, Contents, Field

_TIME = "time in the waves' names"
_DATA = re.compile("mx|mss|org|diff|open|closed", re.IGNORECASE)
_OF_ONE_RUN = re.compile(r"(.+?)_(\d{10}|\d{4}(?:[-_]?\d\d){2}[-_T ]?\d\d(?:[-_:]?\d\d){1,2})")


def _waves_of_runs(contents: Contents) -> dict[Field, re.Match[str]]:
    """An experiment that has the whole matrices needs no single runs."""
    named = {f: found for f in contents.fields if (found := _OF_ONE_RUN.fullmatch(f.name))}
    is_ours = any(_DATA.match(field.name) for field in named)
    return named if is_ours and not (contents.named("MSSD") or contents.named("MSSO")) else {}


def _translate(contents: Contents) -> Contents:
    """The waves of all runs become one for each quantity."""
    if not (waves := _waves_of_runs(contents)):
        return contents
    stems: dict[str, dict[str, Field]] = {}
    for wave, name in waves.items():
        stems.setdefault(name[1].casefold(), {})[re.sub(r"\D", "", name[2])] = wave
    stamps = sorted({stamp for stem in filter(_DATA.match, stems) for stamp in stems[stem]})
    fields = [field for field in contents.fields if field not in waves]
    for runs in stems.values():
        if first := next(filter(None, of_runs := list(map(runs.get, stamps))), None):
            fields.append(Field(waves[first][1], first.path, partial(_stacked, of_runs)))
    time = Field.of(_TIME, contents.path, Content(np.array(stamps, dtype=float)))
    return replace(contents, fields=[*fields, time])


def _stacked(waves: list[Field | None]) -> Content:
    first = next(wave for wave in waves if wave)
    rows = np.full((len(waves), first.values.size), np.nan)
    for row, wave in zip(rows, waves, strict=True):
        if wave is None or not wave.values.size:
            continue
        if wave.values.shape != row.shape or wave.scale(0) != first.scale(0):
            raise InputError(wave.path, f"{wave.name} covers other m/z than {first.name}")
        row[:] = numbers(wave)
    values = rows[:, 0] if rows.shape[1] == 1 else rows
    return replace(first.content, values=values, scales={1: first.scale(0)})


def _reconcile(parts: list[Part]) -> None:
    """The text file of a run has the PC's clock in its name, and so shows the clock's zone."""
    by_waves = [part for part in parts if part.axis.column == _TIME]
    texts = [p for p in parts if by_waves and p.axis.column != _TIME and len(p.time) == 1]
    in_utc = {time_in_name(part.path, part.time[0]): part.time[0] for part in texts}
    for part in by_waves:
        axis, zone = part.axis, parse_zone(part.axis.zone or "UTC")
        clock = pd.DatetimeIndex(part.time, tz="UTC").tz_convert(zone).tz_localize(None).to_numpy()
        if all(time in in_utc for time in clock):
            time = np.array([in_utc[time] for time in clock])
            if axis.zone_source is Source.SETTING and (time != part.time).any():
                part.warn("acsm.timezone is not that of the PC, by the text files", "timezone")
            part.time, axis.zone, axis.zone_source = time, "the PC's", Source.OTHER_FILE
        elif axis.zone_source is Source.ASSUMED:
            text = "the times in the waves' names are the PC's clock, and were taken as UTC"
            part.warn(f"{text}; set acsm.timezone", "timezone")


FORMAT = Format(
    "ToF-ACSM real time",
    detect=_waves_of_runs,
    times={"TimePoint": acsm_local.UTC_TIME, _TIME: TimeConvention("UTC", Source.ASSUMED)},
    names={"Mx_Open": "open", "Mx_Close": "closed", "Mx_Diff": "difference"}
    | {"Mx_Org": "organic", "Mx_err_Org": "organic_error"},
    analyser="tof",
    first_mz=1,
    translate=_translate,
    take=acsm_local.take,
    reconcile=_reconcile,
)
