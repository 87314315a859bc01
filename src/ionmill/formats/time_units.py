"""Units of time such as `days since 2021-01-01 06:00 +01:00`: CF Conventions, section 4.4.

cftime and xarray read only some of the spellings that CF and UDUNITS allow. cftime passes over
the rest without a word, so that `hours since 2021-03-01 06` would start at midnight.
"""

import re
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime
from functools import lru_cache

import numpy as np

from ionmill.formats import dates

#: The length of each unit in seconds, and its spellings.
_UNITS = {
    "nanoseconds": (1e-9, r"nanosec(?:ond)?s?|nsecs?|ns"),
    "microseconds": (1e-6, r"microsec(?:ond)?s?|[uµ]secs?|[uµ]s"),
    "milliseconds": (1e-3, r"millisec(?:ond)?s?|msecs?|ms"),
    "seconds": (1.0, r"sec(?:ond)?s?|s"),
    "minutes": (60.0, r"min(?:ute)?s?"),
    "hours": (3600.0, r"hours?|hrs?|h"),
    "days": (86400.0, r"days?|d"),
    "weeks": (604800.0, r"weeks?"),
}
_SINCE = re.compile(r"([^\W\d_]+)[\s_)\]]+(?:since|from|after|ref|@)[\s_]*(.*)", re.IGNORECASE)
_CLOCK = (
    r"(?:[ T_]+(?P<hour>\d\d?)(?::?(?P<minute>\d\d?)(?::?(?P<second>\d\d?(?:\.\d*)?))?)?"
    r"(?: ?(?P<half>[ap])m\b)?)?(?![\d:/]|\.\d)\s*(?P<rest>.*)"
)
_REFERENCES = [
    re.compile(date + _CLOCK, re.IGNORECASE)
    for date in (
        r"(?P<year>\d{3,4}|1(?=-0?1-0?1\b))[-/](?P<month>\d\d?)[-/](?P<day>\d\d?)",
        r"(?P<year>\d{4})(?P<month>\d\d)(?P<day>\d\d)",
        r"(?P<year>(?:19|20)\d\d)(?:-(?P<month>\d\d?))?(?P<day>)(?=\s*(?:$|UTC|Z|[,)]))",
    )
]
_SPELLED_DATE = re.compile(r"\w+[-/. ]\w+[-/., ]+\d{4}")
_CLOCK_FIRST = re.compile(r"(\d\d?:[\d:.]+ ?[^\W\d]{0,4}),? (?:on )?(\w+[-/. ]\w+[-/., ]+\d+)")
_OFFSET = re.compile(r"(?:UTC|GMT)? ?([+-]?)(\d\d??)(?::?(\d\d))?(?![\d:])", re.IGNORECASE)
_LOCAL = re.compile(r"[(\[]?(?:local|(?!gmt)[a-z]{2,3}t\b)", re.IGNORECASE)
_FIRST_GREGORIAN_YEAR = 1583


@dataclass(frozen=True)
class TimeUnits:
    #: Such as `seconds` or `days`.
    unit: str
    #: The reference time, in the zone's own time.
    epoch: np.datetime64
    #: `UTC`, an offset such as `+01:00`, a name such as `Europe/Zurich`, or None.
    zone: str | None = None

    @property
    def seconds(self) -> float:
        """The length of the unit."""
        return _UNITS[self.unit][0]

    def __str__(self) -> str:
        epoch = str(self.epoch.astype("datetime64[us]")).removesuffix(":00.000000")
        return f"{self.unit} since {epoch.replace('T', ' ')} {self.zone or 'local time'}"


def unit_named(word: str) -> str | None:
    """The full name of a unit of time, such as `hours` for `hr`."""
    spelled = (unit for unit, (_, words) in _UNITS.items() if re.fullmatch(words, word, re.I))
    return next(spelled, None)


@lru_cache(maxsize=1024)
def parse_time_units(
    text: str, default_zone: str | None = None, calendar: str = "standard"
) -> TimeUnits | None:
    """The unit and reference time that a text states, or None.

    The zone is `default_zone` if the text has none, and None if it is an abbreviation such as CET.
    Raises ValueError for a calendar or a unit in which measurements cannot be dated.
    """
    if not re.search("standard|gregorian", calendar, re.IGNORECASE):
        raise ValueError(f"is in the calendar {calendar}, not in the Gregorian one")
    since = _SINCE.search(text[:300])
    if since is None or (reference := _reference(since[2].strip())) is None:
        return None
    if since[1].casefold().removesuffix("s") in ("month", "year"):
        raise ValueError(f"is in {since[1]}, which have no fixed length")
    try:
        epoch = _epoch(reference, is_proleptic="proleptic" in calendar.casefold())
    except ValueError:
        return None
    unit = unit_named(since[1])
    return TimeUnits(unit, epoch, _zone(reference["rest"], default_zone)) if unit else None


def _reference(text: str) -> re.Match[str] | None:
    """Beside CF's own forms, NASA Ames headers have `00:00 UT on 1 March 2021`."""
    if clock_first := _CLOCK_FIRST.match(text):
        text = f"{clock_first[2]} {clock_first[1]}"
    if spelled := _SPELLED_DATE.match(text):
        day = _unambiguous_day(spelled[0])
        text = text.replace(spelled[0], day) if day else text
    return next(filter(None, (form.match(text) for form in _REFERENCES)), None)


def _unambiguous_day(text: str) -> str | None:
    try:
        return np.datetime_as_string(dates.parse_times([text])[0], "D")
    except dates.DateError:
        return None


def _epoch(reference: re.Match[str], *, is_proleptic: bool) -> np.datetime64:
    year, month, day = (int(reference[part] or 1) for part in ("year", "month", "day"))
    hour, minute = (int(reference[part] or 0) for part in ("hour", "minute"))
    if reference["half"]:
        hour = hour % 12 + 12 * (reference["half"] in "pP")
    epoch = np.datetime64(datetime(year, month, day, hour, minute), "us")
    if year < _FIRST_GREGORIAN_YEAR and not is_proleptic:
        import netCDF4

        # CF's standard calendar is the Julian one before 1582, which cftime knows.
        midnight = netCDF4.num2date([0], f"days since {year:04}-{month}-{day}", "standard")
        days = int(np.sum(netCDF4.date2num(midnight, "days since 1970-01-01", "standard")))
        epoch += np.datetime64(days, "D") - epoch.astype("datetime64[D]")
    return epoch + np.timedelta64(round(float(reference["second"] or 0) * 1e6), "us")


def _zone(rest: str, default: str | None) -> str | None:
    """CF writes an offset as -6, 5:30, 530 or +0530."""
    if offset := _OFFSET.match(rest.lstrip("([")):
        hours, minutes = int(offset[2]), int(offset[3] or 0)
        if hours > 14 or minutes > 59:
            return None
        return f"{offset[1] or '+'}{hours:02}:{minutes:02}" if hours or minutes else "UTC"
    if re.match(r"[(\[]?(?:Z|UTC?|GMT)\b", rest, re.IGNORECASE):
        return "UTC"
    if named := re.match(r"[(\[]?([A-Z][a-z]+/[A-Za-z_/]+)", rest):
        with suppress(ValueError):
            return str(dates.parse_zone(named[1]))
    return None if _LOCAL.match(rest) else default
