"""Choose the best column that holds plausible times, and convert them to UTC."""

import re
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime
from enum import StrEnum

import numpy as np

from ionmill.acsm.read.names.spelling import is_called, key_of, words_of
from ionmill.acsm.read.times import decode
from ionmill.acsm.read.times.columns import is_time_name, joined, parts_of, stamp_in, texts_of
from ionmill.acsm.read.times.decode import Counted, MissingSettingError, Times, by_size
from ionmill.acsm.settings.reading import ReadingSettings
from ionmill.errors import InputError
from ionmill.formats import dates
from ionmill.formats.field import Container, Contents, Field
from ionmill.formats.time_units import parse_time_units

_OWN_ZONE = re.compile(r":\d\d[\d.,]* ?(?:Z|UTC|GMT|[+-]\d\d:?\d*)$", re.IGNORECASE)


class Source(StrEnum):
    """How a zone, a stamp or a unit is known."""

    STATED = "stated"
    NAME = "by its name"
    TITLE = "by the file's title"
    CONVENTION = "the custom of such files"
    OTHER_FILE = "by the other file of the run"
    SETTING = "setting"
    ASSUMED = "assumed"
    AMBIGUOUS = "assumed, and such files differ"


@dataclass
class TimeConvention:
    """What a format's column of times means."""

    #: `acsm.timezone` serves where there is none, and overrules one that is `ASSUMED`.
    zone: str | None = None
    zone_source: Source = Source.CONVENTION
    #: `start`, `middle` or `end` of the interval. `acsm.time_stamp` overrules all but `STATED`.
    stamp: str = "end"
    stamp_source: Source = Source.ASSUMED
    #: Whether its numbers can only be Igor's seconds since 1904. Else their size tells.
    is_igor: bool = False


@dataclass
class TimeAxis(TimeConvention):
    """The times of a file, and how they were interpreted."""

    column: str = ""
    #: UTC, for every row; NaT where a row has no plausible time.
    time: Times = field(default_factory=lambda: np.empty(0, "datetime64[us]"))
    #: The order of day and month, where the dates prove one.
    date_order: dates.DateOrder | None = None
    warnings: list[str] = field(default_factory=list)


def read_time_axis(
    contents: Contents,
    settings: ReadingSettings,
    column: str | None = None,
    conventions: Mapping[str, TimeConvention] = {},
    rank: Callable[[Field], tuple[bool, ...]] = lambda field: (),
) -> tuple[TimeAxis, list[Field]]:
    """The times of any table, and the fields that gave them.

    Of `settings` it uses `timezone`, `date_order`, `time_stamp` and `earliest`. The field named
    `column` is tried first, and then those of the lowest `rank`. `conventions` are by `key_of`.
    """
    fields, faults = contents.fields, []
    known = {f: conventions[key_of(f.name)] for f in fields if key_of(f.name) in conventions}
    wanted = {f for f in fields if column and is_called(f.name, f.folder, column)}
    named = {*known, *wanted, *(f for f in fields if is_time_name(f.name))}
    # Beside a format's own column, only those that are named as times count.
    candidates = [f for f in fields if (f in named or not known) and _is_column(f)]
    if len(candidates) > 1:
        candidates = joined(candidates)
        named |= {f for f in candidates if len(parts_of(f)) > 1}
        candidates.sort(key=lambda f: (f not in named, *_preference(f, known.get(f))))
        candidates.sort(key=lambda f: (wanted.isdisjoint(parts_of(f)), rank(f)))
    for each in candidates:
        axis = _described(each, known.get(each), settings)
        with decode.naming_settings(contents.path):
            if texts := texts_of(each):
                _from_texts(axis, texts, settings.date_order, candidates)
            elif counted := _by_units(each, contents) or by_size(each, each in named, axis.is_igor):
                _from_counts(axis, each, counted)
        if not len(axis.time):
            faults += [_holds_no_times(each)] if each in known or each in wanted else []
        elif fault := _drop_implausible(axis, settings.earliest):
            faults += [fault] if each in named else []
        else:
            axis.warnings += [f"{fault}, so {each.name} is taken" for fault in faults]
            return axis, parts_of(each)
    if faults:
        raise InputError(contents.path, faults[0])
    causes = ["has no column of times", *(_holds_no_times(f) for f in candidates if f in named)]
    raise MissingSettingError(contents.path, ": ".join(causes[:2]), "columns")


def _is_column(field: Field) -> bool:
    """An experiment may hold waves that we cannot read, and do not need."""
    with suppress(InputError):
        return len(field.dimensions) <= 1 and field.values.ndim == 1
    return False


def _preference(column: Field, convention: TimeConvention | None) -> tuple[int, ...]:
    """Times that vary, with a zone, and with a known stamp; an end before a start."""
    first = next(filter(None, texts_of(column) or []), "")
    is_known = convention and convention.zone and convention.zone_source is not Source.ASSUMED
    has_zone = is_known or decode.stated_zone(column.name) or "since" in column.content.units
    return (
        len(column.values) > 1 and bool((column.values == column.values[0]).all()),
        not (has_zone or _OWN_ZONE.search(first)),
        not convention or convention.stamp_source is Source.AMBIGUOUS,
        ("end", None, "middle", "start").index(None if convention else stamp_in(column.name)),
        not convention,
    )


def _described(column: Field, known: TimeConvention | None, settings: ReadingSettings) -> TimeAxis:
    """The zone and the stamp, by the column's name and units, its format, and the settings."""
    axis = TimeAxis(**vars(known or TimeConvention()), column=column.name)
    if zone := decode.stated_zone(column.name) or decode.stated_zone(f"({column.content.units})"):
        axis.zone, axis.zone_source = zone, Source.STATED
    elif settings.timezone and (not axis.zone or axis.zone_source is Source.ASSUMED):
        axis.zone, axis.zone_source = settings.timezone, Source.SETTING
    if stamp := "end" if column.bounds else None if known else stamp_in(column.name):
        axis.stamp, axis.stamp_source = stamp, Source.STATED if stamp == "end" else Source.NAME
    if settings.time_stamp and axis.stamp_source is not Source.STATED:
        return replace(axis, stamp=settings.time_stamp, stamp_source=Source.SETTING)
    return axis


def _by_units(column: Field, contents: Contents) -> Counted | None:
    """CF's `seconds since`, at the upper bounds if there are any. CF's default zone is UTC."""
    is_cf = contents.container is Container.NETCDF and "local" not in column.name.casefold()
    text = f"{column.content.units} {words_of(column.name)[1]}".strip()
    calendar = str(column.attributes.get("calendar", "standard"))
    try:
        units = parse_time_units(text, "UTC" if is_cf else None, calendar)
    except ValueError as error:
        raise InputError(column.path, f"{column.name} {error}") from None
    if units is None:
        return None
    counts = column.bounds.values.max(axis=1) if column.bounds else column.values
    return decode.after(units.epoch, counts, units.seconds), units.zone, units.seconds


def _from_counts(axis: TimeAxis, column: Field, counted: Counted) -> None:
    time, zone, unit = counted
    # UTC may be only the container's default, which gives way to a zone in the name.
    if zone and (zone != "UTC" or axis.zone_source is not Source.STATED):
        axis.zone, axis.zone_source = zone, Source.STATED
    axis.time = decode.to_utc(time, axis.zone)
    counts = column.values[np.isfinite(column.values)]
    largest = np.abs(counts).max(initial=0)
    # Igor's seconds step by 256 in single precision, and by 100 with eight digits.
    is_rounded = largest > 1e8 and not ((counts % 100).any() and (counts % 256).any())
    if is_rounded and (exact := decode.refined_by_name(axis.time, column.path)):
        axis.time, axis.column = np.array([exact]), f"{axis.column}, refined by the file's name"
    elif column.content.single_precision and (step := np.spacing(np.float32(largest)) * unit) > 4:
        text = f"was saved in single precision, so its times may be off by up to {step / 2:.0f} s"
        axis.warnings.append(f"{column.name} {text}")
    elif is_rounded and len(np.unique(counts)) < len(counts) / 2 and not (counts % 1000).any():
        raise InputError(column.path, f"{column.name} lost its last digits, as in a spreadsheet")


def _from_texts(
    axis: TimeAxis, texts: list[str], order: dates.DateOrder | None, candidates: list[Field]
) -> None:
    filled = [text for text in texts if text]
    if not any(map(dates.is_date, filled[:3] + filled[3 :: len(filled) // 20 + 1])):
        return
    if len(set(filled)) < len(filled) and not any(map(dates.has_clock, filled)):
        return  # Days, with no time of day.
    if order is None and re.match(r"\d\d?[-/]\d", filled[0]):
        days = list(dict.fromkeys(text.split()[0] for text in filled))
        twin = next((cells for cells in map(texts_of, candidates) if cells and cells != texts), [])
        order = axis.date_order = dates.proven_order(days) or _order_by_twin(texts, twin)
    axis.time = dates.parse_times(texts, order, axis.zone, allow_missing=True)
    if _OWN_ZONE.search(filled[0]):
        axis.zone, axis.zone_source = "that of each cell", Source.STATED
    if (is_swapped := decode.swapped_by_a_spreadsheet(axis.time, texts, order)).any():
        axis.time[is_swapped] = decode.NOT_A_TIME
        text = "a spreadsheet seems to have swapped day and month where it could"
        axis.warnings.append(f"{text}; those rows are left out")


def _order_by_twin(texts: list[str], twin: list[str]) -> dates.DateOrder | None:
    """Read the wrong way round, local and UTC dates across midnight are a month apart."""
    if len(twin) != len(texts) or re.match(r"\d\d[-/]\d\d[-/]\d\d(?!\d)", texts[0]):
        return None
    possible: list[dates.DateOrder] = []
    for order in ("day_first", "month_first"):
        with suppress(dates.DateError):
            one, two = (dates.parse_times(t, order, allow_missing=True) for t in (texts, twin))
            possible += [] if (np.abs(one - two) >= decode.LARGEST_OFFSET).any() else [order]
    return possible[0] if len(possible) == 1 else None


def _holds_no_times(column: Field) -> str:
    first = next((value for value in column.values.tolist() if value and value == value), None)
    if isinstance(first, float):
        return f"{first:.12g} in {column.name} is not in Igor's seconds, nor has it a known epoch"
    fault = f"in {column.name} is not a date and time such as 2015-08-13 02:03"
    return f"{first[:60]!r} {fault}" if first else f"{column.name} holds no times"


def _drop_implausible(axis: TimeAxis, earliest: datetime) -> str | None:
    """Times outside the instrument's life become NaT. The fault, if that leaves none."""
    # Two days allow for any zone, and for a clock that is a little fast.
    latest = np.datetime64(datetime.now(UTC).replace(tzinfo=None)) + np.timedelta64(2, "D")
    outside = (axis.time < np.datetime64(earliest)) | (axis.time > latest)
    fault = f"{axis.column} holds no times"
    if outside.any():
        example = np.datetime_as_string(axis.time[outside][0], "s")
        fault = f"{axis.column} has times such as {example}, before acsm.earliest or in the future"
        axis.time = np.where(outside, decode.NOT_A_TIME, axis.time)
        axis.warnings.append(f"{fault}; those rows are left out")
    return fault if np.isnat(axis.time).all() else None
