"""Numbers and texts to times, in each of the ways that programs count them."""

import re
from contextlib import suppress
from datetime import datetime
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from ionmill.errors import InputError
from ionmill.formats import dates
from ionmill.formats.delimited import Table

Times = NDArray[np.datetime64]

IGOR_EPOCH = np.datetime64("1904-01-01", "us")
UNIX_EPOCH = np.datetime64("1970-01-01", "us")
_DAY = 86400.0
# The range of each count from about 1992 to 2090, its epoch, and the seconds of its unit.
_IGOR = (2.8e9, 6e9, IGOR_EPOCH, 1.0)
_UNIX = [(7e8 * n, 2.8e9 * n, UNIX_EPOCH, 1 / n) for n in (1, 1000)]
_EXCEL = (3.4e4, 7e4, np.datetime64("1899-12-30", "us"), _DAY)
_MATLAB = (7.28e5, 7.64e5, np.datetime64("-0001-12-31", "us"), _DAY)
_SECONDS = {"nanos": 1e-9, "micros": 1e-6, "millis": 1e-3, "s": 1, "min": 60, "h": 3600, "d": _DAY}
_SINCE = re.compile(
    r"\s*(nanos|micros|millis|s|min|h|d)[a-z]*\s+(?:since|from|after)\s+(\d{1,4})[-/](\d\d?)[-/](\d\d?)"
    r"(?:[ T]+(\d\d?):(\d\d?)(?::(\d\d?(?:\.\d*)?))?)?\s*(.*)",
    re.IGNORECASE,
)
# Further from an epoch than this, in seconds, a time would overflow.
_FARTHEST = 1e11


class UnsettledError(InputError):
    """The times could be read in two ways, and only the setting `key` can say which."""

    def __init__(self, path: Path | str, reason: str, key: str) -> None:
        advice = {
            "timezone": "for example to Europe/Zurich or +01:00",
            "date_order": "to day_first, month_first or year_first",
        }
        super().__init__(path, f"{reason}; set acsm.{key}, {advice[key]}")
        self.key = key


def after(epoch: np.datetime64 | Times, counts: NDArray[np.float64], unit: float) -> Times:
    """To the millisecond; counts of hours and days, which have few decimals, to the second."""
    with np.errstate(over="ignore"):
        seconds = counts * unit
    seconds = np.where(np.abs(seconds) < _FARTHEST, seconds, np.nan)
    milliseconds = np.round(seconds) * 1e3 if unit >= 3600 else np.round(seconds * 1e3)
    return epoch + milliseconds.astype("timedelta64[ms]")


def from_units(counts: NDArray[np.float64], units: str) -> tuple[Times, str | None] | None:
    """Counts with units such as `days since 2024-01-01`, and the zone that these state."""
    if not (found := _SINCE.match(units)):
        return None
    year, month, day, hour, minute = (int(number or 0) for number in found.groups()[1:6])
    try:
        epoch = np.datetime64(datetime(year, month, day, hour, minute), "us")
    except ValueError:
        return None
    epoch += np.timedelta64(round(float(found[7] or 0) * 1e6), "us")
    offset = re.sub(r"^(?=\d)", "+", found[8].strip())
    zone = "UTC" if re.fullmatch(r"[+-]0[0:]*", offset) else stated_zone(f"({offset})")
    return after(epoch, counts, _SECONDS[found[1].lower()]), zone


def from_counts(counts: NDArray[np.float64], *, only_igor: bool) -> tuple[Times, str | None] | None:
    """Counts with no units are told by their size. Only Unix times state a zone."""
    known = np.sort(counts[np.isfinite(counts) & (counts != 0)])
    if not len(known):
        return None
    typical = known[len(known) // 2]
    if 1.99e11 < typical < 2.1e11 or 1.99e13 < typical < 2.1e13:
        digits = [f"{count:.0f}" for count in counts.tolist()]
        return dates.parse_times(digits, allow_missing=True), None
    # As a Unix time, 2023051810 would be in the 2030s.
    if 2.0e9 < typical < 2.1e9 and not only_igor:
        hours = dates.parse_times(
            [f"{count:.0f}00" for count in known.tolist()], allow_missing=True
        )
        if not np.isnat(hours).any():
            return from_counts(counts * 100, only_igor=False)
    # Whole numbers near 45,000 may as well be the seconds of a day.
    has_fractions = bool((known % 1).any()) and (len(known) == 1 or np.median(np.diff(known)) < 1)
    scales = [_IGOR] if only_igor else [_IGOR, *_UNIX]
    if has_fractions:
        scales += [_EXCEL, _MATLAB]
    for low, high, epoch, unit in scales:
        if low < typical < high:
            zone = "UTC" if epoch == UNIX_EPOCH else None
            return after(epoch, np.where(counts == 0, np.nan, counts), unit), zone
    return None


def from_day_of_year(
    year: NDArray[np.float64], stop: NDArray[np.float64], start: NDArray[np.float64] | None
) -> Times:
    """A ToF-ACSM's Year and Stop_DOY. Day 1.0 is 1 January 00:00."""
    year = year.copy()
    for row in [] if start is None else np.flatnonzero(start - stop > 300).tolist():
        # The run over New Year's midnight may carry either year; the run before it says which.
        year[row] = year[row - 1] + 1 if row else year[min(1, len(year) - 1)]
    is_date = (year > 1900) & (year < 2200) & (stop >= 1) & (stop < 368)
    years = (np.where(is_date, year, 1970).astype(int) - 1970).astype("datetime64[Y]")
    return after(years.astype("datetime64[us]"), np.where(is_date, (stop - 1) * _DAY, np.nan), 1)


def stated_zone(name: str) -> str | None:
    """The zone in a name: UTC, (UTC-5) or (Europe/Paris). CET or LST could mean several."""
    offset = re.search(r"(?:UTC|GMT)[ _]*([+\u2212-]) ?(\d\d?(?::?\d\d)?)(?![\d.])", name, re.I)
    spellings = [f"{offset[1].replace(chr(0x2212), '-')}{offset[2]}"] if offset else []
    spellings += re.findall(r"[(\[]\s*([A-Za-z]+/[A-Za-z_/]+|[+-]\d\d?:?\d*|Z)\s*[)\]]", name)
    for spelling in spellings:
        with suppress(ValueError):
            dates.parse_zone(spelling)
            return spelling
    is_utc = re.search(r"(?:UTC|GMT)(?![ _]*(?:[+\u2212-] ?)?\d|_?(?:plus|minus))", name, re.I)
    return "UTC" if is_utc and "local" not in name.casefold() else None


def from_texts(
    texts: list[str], order: dates.DateOrder | None, zone: str | None, path: Path
) -> Times:
    """UTC times; NaT for a text that is no date."""
    try:
        return dates.parse_times(texts, order, zone, allow_missing=True)
    except dates.AmbiguousDateError as error:
        raise UnsettledError(path, str(error), "date_order") from None
    except dates.MissingZoneError as error:
        raise UnsettledError(path, str(error), "timezone") from None
    except dates.DateError as error:
        raise InputError(path, str(error)) from None


def swapped_by_a_spreadsheet(
    time: Times, texts: list[str], order: dates.DateOrder | None
) -> NDArray[np.bool_]:
    """One that expects the other order rewrites 12/02/2024 as 2 December, and leaves 13/02/2024.

    The rows that it rewrote are out of order, and would be in order with day and month swapped.
    """
    swapped = np.zeros(len(time), dtype=bool)
    rows = np.flatnonzero(~np.isnat(time))
    if not (np.diff(time[rows]) < -np.timedelta64(20, "D")).any():
        return swapped
    as_written = dates.parse_times([texts[row] for row in rows], order)
    days = as_written.astype("datetime64[D]").tolist()
    others = [day.replace(month=day.day, day=day.month) if day.day <= 12 else day for day in days]
    if others == sorted(others):
        swapped[rows] = [day != other for day, other in zip(days, others, strict=True)]
    return swapped


def to_utc(time: Times, zone: str | None, path: Path) -> Times:
    if zone is None:
        raise UnsettledError(path, "has local times with no zone", "timezone")
    try:
        return dates.local_to_utc(time, zone)
    except dates.DateError as error:
        raise InputError(path, str(error)) from None


def read_times(
    table: Table, columns: tuple[str, ...], order: dates.DateOrder | None, zone: str | None
) -> Times:
    """The UTC times of a user's own table, from dates or from Igor's seconds. All must be there."""
    if not re.fullmatch(r"\d{10}(?:[.,]\d*)?|\d[.,]\d+e\+?0*9", table.text(columns)[0].lower()):
        return table.times(columns, order=order, zone=zone, section="acsm")
    seconds = table.numbers(columns)
    if (outside := (seconds < _IGOR[0]) | (seconds > _IGOR[1])).any():
        row = int(np.argmax(outside))
        raise table.error(row, f"{seconds[row]:.12g} is not in Igor's seconds since 1904-01-01")
    return to_utc(after(IGOR_EPOCH, seconds, 1), zone, Path(table.path))
