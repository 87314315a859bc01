"""Dates and times in the spellings that people and spreadsheets use."""

import calendar
import re
from collections.abc import Sequence
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from functools import lru_cache
from itertools import pairwise
from typing import Literal, get_args
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError, available_timezones

import numpy as np
from numpy.typing import NDArray

DateOrder = Literal["day_first", "month_first", "year_first"]
Times = list[datetime | None]

_MONTHS = "january february march april may june july august september october november december"
_CLOCK = re.compile(
    r"(?:^|[\sT,_]+)(?P<h>\d{1,2}):(?P<m>\d\d)(?::(?P<s>\d\d(?:[.,]\d+)?))?"
    r"\s*(?P<half>[ap]\.?m\.?)?\s*(?P<zone>Z|UTC|GMT|(?:UTC|GMT)?[+-]\d\d?(?::?\d\d)?)?$",
    re.IGNORECASE,
)
_COMPACT = re.compile(r"(\d{4})(\d\d)(\d\d)(?:[T_ ]?(\d\d)(\d\d)(\d\d(?:\.\d+)?)?(Z)?)?")
_OFFSET = re.compile(r"(?:UTC|GMT)? ?([+-])(0?\d|1[0-4])(?::?([0-5]\d))?", re.IGNORECASE)
# Rarer spellings, and the usual one for each.
_RESPELLINGS = [
    (re.compile(pattern, re.IGNORECASE), usual)
    for pattern, usual in {
        # Thu Aug 13 02:03:00 2015
        r"([a-z]+ +\d\d?) (\d\d?:.*) (\d{4})": r"\1 \3 \2",
        # 02:03:00 13/08/2015
        r"(\d\d?:\d\d(?::\d\d)?(?: ?[ap]m)?),? (\d+[-/.]\w+[-/.]\d+)": r"\2 \1",
        # 13/08/2015 02h03 and 2015-08-13_02-03-00. But 02.50 may be hours, and T02-03 an offset.
        r"(\d+[-/.]\d+[-/.]\d+)[ _](\d\d?)[-_h](\d\d)": r"\1 \2:\3",
        r"(\d+[-/.]\d+[-/.]\d+)[ _T](\d\d?)[-._](\d\d)[-._](\d\d)": r"\1 \2:\3:\4",
        # 13AUG2015:02:03:00
        r"(\d\d?)([a-z]{3})(\d{4})[: ](.*)": r"\1 \2 \3 \4",
        r"(\d{4})[年년] ?(\d\d?)[月월] ?(\d\d?)[日일] ?(.*)": r"\1-\2-\3 \4",
    }.items()
]
_USUAL = re.compile(r"[-/.\d]+[ T][:.\d]*:[.\d]+Z?")
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,?\s+", re.IGNORECASE)
_PLAIN_ISO = re.compile(r"(?:19|20)\d\d-\d\d-\d\d[T ]\d\d:\d\d:\d\d(?:\.\d{1,6})?Z?")
_SHORT_YEAR = re.compile(r"\s*\d\d([-/])\d\d\1\d\d(?!\d)")


class DateError(ValueError):
    """The text at `index` is not a time, or not just one."""

    def __init__(self, index: int, reason: str) -> None:
        super().__init__(reason)
        self.index = index


class AmbiguousDateError(DateError):
    """Day and month could be either way round."""


class MissingZoneError(DateError):
    """A local time names no zone, and none was given."""


def parse_zone(name: str) -> tzinfo:
    """A zone from its name (Europe/Zurich, UTC) or its offset (+01:00, UTC-5)."""
    if name.upper() in ("Z", "UTC", "GMT"):
        return UTC
    if offset := _OFFSET.fullmatch(name):
        shift = timedelta(hours=int(offset[2]), minutes=int(offset[3] or 0))
        return timezone(shift if offset[1] == "+" else -shift)
    try:
        return ZoneInfo(name)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        for known in available_timezones():
            if known.casefold() == name.casefold().replace(" ", "_"):
                return ZoneInfo(known)
        raise ValueError(f"{name!r} is not a time zone such as Europe/Zurich or +01:00") from None


def parse_times(
    texts: Sequence[str],
    order: DateOrder | None = None,
    zone: str | None = "UTC",
    *,
    allow_missing: bool = False,
) -> NDArray[np.datetime64]:
    """UTC times. `zone` is that of texts which name none; with None they are an error.

    Without `order`, 01/02/2024 is read the way that another of the texts proves, or refused.
    01.02.2024 is day first. With `allow_missing`, a text that is no date in any order is NaT.
    """
    if zone == "UTC" and all(_PLAIN_ISO.fullmatch(text) for text in texts):
        try:
            return np.array([text.removesuffix("Z") for text in texts], dtype="datetime64[us]")
        except ValueError:
            pass  # The general path says which one is wrong.
    times = _read_all(texts, order, True) if order else _in_proven_order(texts)[1]
    for index in (index for index, time in enumerate(times) if time is None):
        # A date that only another order can read shows that the others may be misread.
        if not allow_missing or is_date(texts[index]):
            hint = f" read as {order}" if order else " in the order of the others"
            raise DateError(
                index,
                f"{texts[index][:60]!r} is not a date{hint * is_date(texts[index])}; "
                "write it as 2015-08-13T02:03:00",
            )
    return _to_utc(times, zone)


def is_date(text: str) -> bool:
    """Whether the text is a date, with or without a time of day, in some order."""
    return any(_read_all([text], order, True)[0] for order in get_args(DateOrder))


def has_clock(text: str) -> bool:
    """Whether a date comes with a time of day."""
    compact = _COMPACT.fullmatch(text.strip())
    return ":" in text or bool(compact and compact[4]) or ":" in _respelled(text.strip())


def proven_order(texts: Sequence[str]) -> DateOrder | None:
    """The order that dates such as 13/02/2024 prove. None if it is open or does not matter."""
    try:
        return _in_proven_order(texts)[0]
    except AmbiguousDateError:
        return None


def _in_proven_order(texts: Sequence[str]) -> tuple[DateOrder | None, Times]:
    if all(text[:4].isdigit() for text in texts):
        return None, _read_all(texts, "day_first", False)
    orders: list[DateOrder] = ["day_first", "month_first"]
    if any(map(_SHORT_YEAR.match, texts)):
        orders.append("year_first")
    readings = {order: _read_all(texts, order, False) for order in orders}
    fewest = min(times.count(None) for times in readings.values())
    readings = {order: times for order, times in readings.items() if times.count(None) == fewest}
    if "year_first" in readings and len(readings) > 1:
        readings = _without_jumps_of_years(readings)
    (order, times), *others = readings.items()
    for other_order, other_times in others:
        for index, (one, other) in enumerate(zip(times, other_times, strict=True)):
            if one != other:
                doubt = "be day first or month first"
                if other_order == "year_first":
                    doubt = "start or end with the year"
                raise AmbiguousDateError(index, f"{texts[index]!r} could {doubt}")
    return (None if others else order), times


def _without_jumps_of_years(readings: dict[DateOrder, Times]) -> dict[DateOrder, Times]:
    """Days that are read as years turn the minutes around midnight into a year."""

    def is_continuous(times: Times) -> bool:
        known = [time.replace(tzinfo=None) for time in times if time]
        steps = [abs(later - earlier).days for earlier, later in pairwise(known)]
        return len({time.date() for time in known}) > 1 and max(steps) < 300

    return {order: times for order, times in readings.items() if is_continuous(times)} or readings


def _read_all(texts: Sequence[str], order: DateOrder, order_is_set: bool) -> Times:
    times: Times = []
    for text in texts:
        try:
            times.append(_parse_one(text, order, order_is_set))
        except (ValueError, OverflowError):
            times.append(None)
    return times


def _to_utc(given: Times, zone: str | None) -> NDArray[np.datetime64]:
    default_zone = parse_zone(zone) if zone else None
    times: Times = []
    previous = None
    for index, time in enumerate(given):
        if time is None:
            times.append(None)
            continue
        if time.tzinfo is None:
            if default_zone is None:
                raise MissingZoneError(index, f"{time} is a local time with no zone")
            time = time.replace(tzinfo=default_zone)
            if time.utcoffset() != time.replace(fold=1).utcoffset():
                time = _across_clock_change(time, previous, index)
        previous = time.astimezone(UTC).replace(tzinfo=None)
        times.append(previous)
    return np.array(times, dtype="datetime64[us]")


def local_to_utc(time: NDArray[np.datetime64], zone: str) -> NDArray[np.datetime64]:
    """The UTC times of a clock that keeps the time of `zone`."""
    return time if zone == "UTC" else _to_utc(time.astype("datetime64[us]").tolist(), zone)


def _across_clock_change(time: datetime, previous: datetime | None, index: int) -> datetime:
    """The hour that comes twice in autumn is told apart by the order of the rows."""
    first, second = time.astimezone(UTC), time.replace(fold=1).astimezone(UTC)
    if second < first:
        raise DateError(
            index,
            f"{time:%Y-%m-%d %H:%M} does not exist in {time.tzinfo}; if the clock ignores "
            "summer time, give the zone as an offset such as +01:00",
        )
    return second if previous is not None and first.replace(tzinfo=None) <= previous else first


def _respelled(text: str) -> str:
    for pattern, usual in _RESPELLINGS:
        if found := pattern.fullmatch(text):
            return found.expand(usual)
    return text


def _parse_one(text: str, order: DateOrder, order_is_set: bool) -> datetime:
    if len(text) > 60:
        raise ValueError(text)
    text = _WEEKDAY.sub("", text.strip())
    text = text if _USUAL.fullmatch(text) else _respelled(text)
    if compact := _COMPACT.fullmatch(text):
        year, month, day, hour, minute, second, utc = compact.groups("")
        text = f"{year}-{month}-{day} {hour or 0}:{minute or '00'}:{second or '00'}{utc}"
    clock = _CLOCK.search(text)
    date = _parse_date(text[: clock.start()] if clock else text, order, order_is_set)
    if not 1900 <= date.year <= 2200:
        raise ValueError(text)
    if not clock:
        return date
    hours, minutes = int(clock["h"]), int(clock["m"])
    seconds = float((clock["s"] or "0").replace(",", "."))
    if clock["half"]:
        if not 1 <= hours <= 12:
            raise ValueError(text)
        hours = hours % 12 + (12 if clock["half"][0] in "pP" else 0)
    if minutes > 59 or seconds >= 61 or (hours, minutes, seconds) > (24, 0, 0):
        raise ValueError(text)
    time = date + timedelta(hours=hours, minutes=minutes, seconds=seconds)
    return time.replace(tzinfo=parse_zone(clock["zone"])) if clock["zone"] else time


@lru_cache(maxsize=4096)
def _parse_date(text: str, order: DateOrder, order_is_set: bool) -> datetime:
    parts = re.split(r"[\s,./-]+", re.sub(r"(?<=\d)(st|nd|rd|th)\b", "", text.lower()).strip(" .,"))
    # 2015.225 would be a decimal year.
    if re.fullmatch(r"\d{4}[-/ ]\d{3}", text):
        year, day_of_year = int(parts[0]), int(parts[1])
        if not 1 <= day_of_year <= 365 + calendar.isleap(year):
            raise ValueError(text)
        return datetime(year, 1, 1) + timedelta(days=day_of_year - 1)
    first, second, third = parts
    if len(first) == 4 and first.isdigit():
        return datetime(int(first), _month(second), int(third))
    if order == "year_first" and len(first) == 2 and len(third) <= 2 and second.isdigit():
        return datetime(_full_year(first), int(second), int(third))
    if first.isalpha() or second.isalpha():
        day_first = second.isalpha()
    elif order == "year_first" and "." not in text:
        raise ValueError(text)
    else:
        day_first = order != "month_first" or ("." in text and not order_is_set)
    day, month = (first, second) if day_first else (second, first)
    return datetime(_full_year(third), _month(month), int(day))


def _full_year(text: str) -> int:
    """Two-digit years follow the POSIX rule: 69 to 99 are in the 1900s."""
    year = int(text)
    return year if len(text) != 2 else year + (1900 if year >= 69 else 2000)


def _month(text: str) -> int:
    for number, name in enumerate(_MONTHS.split(), start=1):
        if len(text) >= 3 and name.startswith(text):
            return number
    return int(text)
