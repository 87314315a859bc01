"""Take the best column whose times can be believed, and find the end of each run."""

import re
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path

import numpy as np

from ionmill.acsm.read.catalogue import TIME_IN_NAMES, Catalogue, numbers
from ionmill.acsm.read.parts import HOLDINGS, Clock, Part, usual_step
from ionmill.acsm.read.times import decode
from ionmill.acsm.read.times.columns import states_zone, texts_of, time_columns, time_name
from ionmill.acsm.read.times.decode import Times
from ionmill.acsm.read.vocabulary import squashed
from ionmill.acsm.settings.reading import ReadingSettings
from ionmill.errors import InputError
from ionmill.formats import dates
from ionmill.formats.field import Field

_NOT_A_TIME = np.datetime64("NaT", "us")
_LARGEST_ZONE_OFFSET = np.timedelta64(15, "h")
_ZONE_STEP = np.timedelta64(15, "m")
# Single precision steps by 256 s, and eight digits by 100 s.
_COARSEST = np.timedelta64(180, "s")
_IN_FILE_NAME = re.compile(r"(?<!\d)\d{4}(?:[-_]?\d\d){2}[-_T ]?\d\d(?:[-_]?\d\d){2}(?!\d)")
_SHARE_AHEAD = {"start": 1.0, "middle": 0.5, "end": 0.0}
_ASSUMED_UTC = "UTC (assumed)"
_BY_OTHER_FILE = "the PC's, by the other file of the run"


def find_clock(catalogue: Catalogue, settings: ReadingSettings, path: Path) -> Clock | None:
    """None if nothing in the file looks like a time."""
    faults = []
    for column in time_columns(catalogue):
        if column.name == "time_offset" and catalogue.named("time"):
            continue
        clock = _read(column, catalogue, settings, path)
        is_named = catalogue.meaning(column).quantity == "time"
        if clock is None:
            if time_name(column.name).known or catalogue.is_named_by_user(column):
                faults.append(_holds_no_times(column))
            continue
        if fault := _drop_implausible(clock, settings):
            faults += [fault] * is_named
            continue
        twins = [other for other in catalogue.candidates("time") if other.name == column.name]
        catalogue.take_among(column, twins)
        catalogue.taken.update(column.attributes.get("parts", []))
        clock.warnings += [f"{fault}, so {column.name} is taken" for fault in faults]
        if settings.time_stamp and clock.stamp_origin != "stated":
            clock.stamp, clock.stamp_origin = settings.time_stamp, "acsm.time_stamp"
        return clock
    if faults:
        raise InputError(path, faults[0])
    return None


def _holds_no_times(column: Field) -> str:
    first = next((value for value in column.values.tolist() if value and value == value), None)
    if first is None:
        return f"{column.name} holds no times"
    if isinstance(first, str):
        return f"{column.name} holds {first[:60]!r}, which is not a date such as 2015-08-13 02:03"
    return f"{column.name} holds {first:.12g}, which is not in Igor's seconds since 1904-01-01"


def _drop_implausible(clock: Clock, settings: ReadingSettings) -> str | None:
    """Times outside the instrument's life become NaT. The fault, if that leaves none."""
    # Two days allow for any zone, and for a clock that is a little fast.
    latest = np.datetime64(datetime.now(UTC).replace(tzinfo=None)) + np.timedelta64(2, "D")
    outside = (clock.time < np.datetime64(settings.earliest)) | (clock.time > latest)
    if outside.any():
        example = np.datetime_as_string(clock.time[outside][0], "s")
        fault = f"{clock.column} has times such as {example}, before acsm.earliest or in the future"
        clock.time = np.where(outside, _NOT_A_TIME, clock.time)
        clock.warnings.append(f"{fault}; those rows are left out")
        return fault if np.isnat(clock.time).all() else None
    return f"{clock.column} holds no times" if np.isnat(clock.time).all() else None


def _read(
    column: Field, catalogue: Catalogue, settings: ReadingSettings, path: Path
) -> Clock | None:
    name = time_name(column.name)
    known = name.known or {}
    clock = Clock(np.empty(0, "datetime64[us]"), column.name, "", kind=known.get("kind", ""))
    if name.stamp:
        is_stated_end = name.stamp == "end" and not known
        clock.stamp, clock.stamp_origin = name.stamp, "stated" if is_stated_end else "by its name"
    elif known.get("varies"):
        clock.stamp_origin = "assumed, and such files differ"
    stated = name.zone or decode.stated_zone(f"({column.content.units})")
    zone = stated or settings.timezone
    is_custom = known.get("zone") and "utc" not in column.name.casefold()
    origin = "the custom of such files" if is_custom else "stated" if stated else "acsm.timezone"
    clock.zone = f"{zone} ({origin})"
    if squashed(column.name) == "stopdoy":
        return _from_day_of_year(clock, column, catalogue)
    if (texts := texts_of(column)) is not None:
        return _from_texts(clock, texts, zone, catalogue, settings, path)
    calendar = str(column.attributes.get("calendar", "standard"))
    if not re.search("standard|gregorian", calendar, re.IGNORECASE):
        raise InputError(path, f"counts {column.name} in the calendar {calendar}, not in ours")
    counted = _by_units(clock, column, catalogue) or _by_size(column, catalogue)
    if counted is None:
        return None
    time, own_zone = counted
    if own_zone and not stated:
        zone, clock.zone = own_zone, f"{own_zone} (stated)"
    if zone is None and column.name == TIME_IN_NAMES:
        zone, clock.zone = "UTC", _ASSUMED_UTC
    if column.name == TIME_IN_NAMES and len(time) == 1:
        clock.local = time[0]
    is_held = (time > np.datetime64("1900")) & (time < np.datetime64("2200"))
    clock.time = decode.to_utc(np.where(is_held, time, _NOT_A_TIME), zone, path)
    _mend_coarse_times(clock, column, path)
    return clock


def _from_day_of_year(clock: Clock, column: Field, catalogue: Catalogue) -> Clock:
    year, start = catalogue.named("Year"), catalogue.named("Start_DOY")
    if year is None or year.values.shape != column.values.shape:
        raise InputError(column.path, f"has {column.name}, but no column Year")
    catalogue.taken.add(year)
    starts = numbers(start) if start and start.values.shape == year.values.shape else None
    with np.errstate(invalid="ignore"):
        clock.time = decode.from_day_of_year(numbers(year), numbers(column), starts)
    clock.stamp_origin = "stated"
    return clock


def _from_texts(
    clock: Clock,
    texts: list[str],
    zone: str | None,
    catalogue: Catalogue,
    settings: ReadingSettings,
    path: Path,
) -> Clock | None:
    filled = [text for text in texts if text]
    if not any(map(dates.is_date, filled[:3] + filled[3 :: len(filled) // 20 + 1])):
        return None
    if len(set(filled)) < len(filled) and not any(map(dates.has_clock, filled)):
        return None  # Days, with no time of day.
    if settings.date_order is None and re.match(r"\d\d?[-/]\d", filled[0]):
        days = list(dict.fromkeys(text.split()[0] for text in filled))
        clock.date_order = dates.proven_order(days) or _order_from_two_clocks(texts, catalogue)
    order = settings.date_order or clock.date_order
    clock.time = decode.from_texts(texts, order, zone, path)
    if states_zone(texts):
        clock.zone = "stated with each time"
    if (is_swapped := decode.swapped_by_a_spreadsheet(clock.time, texts, order)).any():
        clock.time[is_swapped] = _NOT_A_TIME
        text = "a spreadsheet seems to have swapped day and month where it could"
        clock.warnings.append(f"{text}; those rows are left out")
    return clock


def _order_from_two_clocks(texts: list[str], catalogue: Catalogue) -> dates.DateOrder | None:
    """Read the wrong way round, local and UTC dates across midnight are a month apart."""
    others = [texts_of(other) for other in time_columns(catalogue)]
    other = next((cells for cells in others if cells and cells != texts), None)
    orders: tuple[dates.DateOrder, ...] = ("day_first", "month_first")
    possible = []
    for order in orders if other and len(other) == len(texts) else ():
        with suppress(dates.DateError):
            one, two = (
                dates.parse_times(t or [], order, allow_missing=True) for t in (texts, other)
            )
            if not (np.abs(one - two) >= _LARGEST_ZONE_OFFSET).any():
                possible.append(order)
    has_short_year = re.match(r"\d\d[-/]\d\d[-/]\d\d(?!\d)", texts[0])
    return possible[0] if len(possible) == 1 and not has_short_year else None


def _by_size(column: Field, catalogue: Catalogue) -> tuple[Times, str | None] | None:
    """A column that is not named as a time must be Igor's seconds, and count up."""
    counts, is_named = column.values, catalogue.meaning(column).quantity == "time"
    if not is_named:
        known = counts[np.isfinite(counts)]
        if not len(known) or (np.diff(known) <= 0).any() or not 2.8e9 < known[0] < 6e9:
            return None
    is_igors = time_name(column.name).known is not None and "datetime" not in column.name.casefold()
    return decode.from_counts(counts, only_igor=is_igors)


def _by_units(clock: Clock, column: Field, catalogue: Catalogue) -> tuple[Times, str | None] | None:
    """CF's `seconds since`, with ARM's base_time where those units are wrong, and the bounds."""
    units = catalogue.units(column)
    counted = decode.from_units(column.values, units)
    time, zone = counted or (None, None)
    # UTC is the default of CF, but not of a table's header.
    if zone is None and "global" in column.attributes and "local" not in column.name.casefold():
        zone = "UTC"
    bounds = catalogue.named(str(column.attributes.get("bounds", f"{column.name}_bounds")))
    to_end = np.zeros(len(column.values), "timedelta64[us]")
    if counted and bounds and bounds.values.shape == (len(column.values), 2):
        ends = decode.from_units(numbers(bounds).max(axis=1), units)
        to_end = (ends or counted)[0] - counted[0]
        clock.stamp, clock.stamp_origin = "end", "stated"
        catalogue.taken.add(bounds)
    if (from_base := _from_base_time(column, time, catalogue)) is not None:
        clock.column, time, zone = "base_time + time_offset", from_base, "UTC"
        if column.name != "time_offset":
            clock.warnings.append(f"the units of time, {units!r}, are wrong, so base_time is used")
    return None if time is None else (time + to_end, zone)


def _from_base_time(column: Field, time: Times | None, catalogue: Catalogue) -> Times | None:
    """ARM's second account of the time, if there is one and it disagrees with the first."""
    base, offset = catalogue.named("base_time"), catalogue.named("time_offset")
    if (
        not base
        or not offset
        or base.values.size != 1
        or offset.values.shape != column.values.shape
    ):
        return None
    catalogue.taken |= {base, offset}
    from_base = decode.after(decode.UNIX_EPOCH, numbers(base).item() + numbers(offset), 1)
    if time is None:
        return from_base
    # A program that saves the file again may count the offsets from another day, and says so.
    recounted = decode.from_units(numbers(offset), offset.content.units)
    is_recounted = recounted and offset is not column and _agree(time, recounted[0])
    is_believable = is_recounted and bool((time > np.datetime64("1990")).all())
    return None if is_believable or _agree(time, from_base) else from_base


def _agree(one: Times, other: Times) -> bool:
    return not (np.abs(one - other) > np.timedelta64(1, "s")).any()


def _mend_coarse_times(clock: Clock, column: Field, path: Path) -> None:
    """A file of one run may have its time to a few digits, and the PC's clock in its name."""
    counts = column.values[np.isfinite(column.values)]
    if not len(counts) or np.abs(counts).max() < 1e8:
        return
    in_name = _IN_FILE_NAME.search(path.name) if len(column.values) == 1 else None
    if in_name and (counts[0] % 100 == 0 or counts[0] % 256 == 0) and column.name != TIME_IN_NAMES:
        local = dates.parse_times([re.sub(r"\D", "", in_name[0])], allow_missing=True)[0]
        offset = local - clock.time[0]
        if abs(offset) < _LARGEST_ZONE_OFFSET:
            exact = local - round(offset / _ZONE_STEP) * _ZONE_STEP
            if abs(exact - clock.time[0]) <= _COARSEST:
                clock.time, clock.local = np.array([exact]), local
                clock.column += ", with the seconds of the file's name"
                return
    if column.content.single_precision:
        text = "was saved in single precision, so its times may be off by up to 128 s"
        clock.warnings.append(f"{column.name} {text}")
    elif len(counts) > 2 and len(np.unique(counts)) < len(counts) / 2 and not (counts % 1000).any():
        raise InputError(path, f"{column.name} has lost its last digits, as in a spreadsheet")


def move_to_ends(parts: list[Part], settings: ReadingSettings) -> dict[Path, str]:
    """Make every time the end of its run. Returns the files for which that cannot be done."""
    _settle_assumed_zones(parts)
    early = [part for part in parts if part.clock.stamp != "end"]
    if not early:
        return {}
    # A file of one run, or of flags for some runs, takes the step of the others.
    with_runs = [part.time for part in early if part.holds in HOLDINGS]
    common_step = usual_step(np.concatenate(with_runs)) if with_runs else None
    failed = {}
    step: np.timedelta64 | None
    for part in early:
        own_step = usual_step(part.time)
        if settings.run_seconds:
            step = np.timedelta64(round(settings.run_seconds * 1e6), "us")
        elif part.holds in HOLDINGS:
            step = own_step or common_step
        else:
            step = common_step or own_step
        if step is None:
            reason = f"gives the {part.clock.stamp} of a single run, so its end cannot be told"
            failed[part.path] = f"{reason}; set acsm.run_seconds"
        else:
            part.time = part.time + step * _SHARE_AHEAD[part.clock.stamp]
    return failed


def _settle_assumed_zones(parts: list[Part]) -> None:
    """A PC's clock is known where another file of the same run has it beside UTC."""
    dated = [part for part in parts if part.clock.local is not None]
    by_waves = [part for part in dated if part.clock.column == TIME_IN_NAMES]
    in_utc = {
        part.clock.local: part.time[0] for part in dated if part.clock.column != TIME_IN_NAMES
    }
    for part in (part for part in by_waves if part.clock.zone != _ASSUMED_UTC):
        if (time := in_utc.get(part.clock.local, part.time[0])) != part.time[0]:
            part.time, part.clock.zone = np.array([time]), _BY_OTHER_FILE
            part.warnings.append("acsm.timezone is not that of the PC, by the run's other file")
    for part in (part for part in parts if part.clock.zone == _ASSUMED_UTC):
        if all(time in in_utc for time in part.time):
            part.time = np.array([in_utc[time] for time in part.time])
            part.clock.zone = _BY_OTHER_FILE
        else:
            text = "the times in the waves' names are the PC's clock, and were taken as UTC"
            part.warnings.append(f"{text}; set acsm.timezone")
