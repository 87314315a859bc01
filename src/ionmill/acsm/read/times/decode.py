"""Numbers and texts to times, in each of the ways that programs count them."""

import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import lru_cache
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from ionmill.errors import InputError
from ionmill.formats import dates
from ionmill.formats.delimited import Table
from ionmill.formats.field import Field

Times = NDArray[np.datetime64]
#: The times that counts stand for, the zone that they state, and the seconds of their unit.
Counted = tuple[Times, str | None, float]

IGOR_EPOCH = np.datetime64("1904-01-01", "us")
UNIX_EPOCH = np.datetime64("1970-01-01", "us")
NOT_A_TIME = np.datetime64("NaT", "us")
LARGEST_OFFSET, _ZONE_STEP = np.timedelta64(15, "h"), np.timedelta64(15, "m")
_IN_FILE_NAME = re.compile(r"(?<!\d)\d{4}(?:[-_]?\d\d){2}[-_T ]?\d\d(?:[-_]?\d\d){2}(?!\d)")
_DAY = 86400.0
# The range of each count from about 1992 to 2090, its epoch, and the seconds of its unit.
_IGOR = (2.8e9, 6e9, IGOR_EPOCH, 1.0)
_UNIX = [(7e8 * n, 2.8e9 * n, UNIX_EPOCH, 1 / n) for n in (1, 1000)]
_EXCEL = (3.4e4, 7e4, np.datetime64("1899-12-30", "us"), _DAY)
_MATLAB = (7.28e5, 7.64e5, np.datetime64("-0001-12-31", "us"), _DAY)
# Further from an epoch than this, in seconds, a time would overflow.
_FARTHEST = 1e11
_SETTINGS: dict[type, tuple[str, str]] = {
    dates.MissingZoneError: ("timezone", "for example to Europe/Zurich or +01:00"),
    dates.AmbiguousDateError: ("date_order", "to day_first, month_first or year_first"),
}


class MissingSettingError(InputError):
    """The file can be read only with the setting `key`."""

    def __init__(self, path: Path | str, reason: str, key: str) -> None:
        super().__init__(path, reason)
        self.key = key


@contextmanager
def naming_settings(path: Path | str, lines: list[int] | None = None) -> Iterator[None]:
    """Turns an error in a date into one that names the file, and the setting that would help."""
    try:
        yield
    except dates.DateError as error:
        reason = f"line {lines[error.index]}: {error}" if lines else str(error)
        if type(error) not in _SETTINGS:
            raise InputError(path, reason) from None
        key, advice = _SETTINGS[type(error)]
        raise MissingSettingError(path, f"{reason}; set acsm.{key}, {advice}", key) from None


def after(epoch: np.datetime64 | Times, counts: NDArray[np.float64], unit: float) -> Times:
    """To the millisecond; counts of hours and days, which have few decimals, to the second."""
    with np.errstate(over="ignore"):
        seconds = counts * unit
    seconds = np.where(np.abs(seconds) < _FARTHEST, seconds, np.nan)
    milliseconds = np.round(seconds) * 1e3 if unit >= 3600 else np.round(seconds * 1e3)
    return epoch + milliseconds.astype("timedelta64[ms]")


def by_size(column: Field, is_named: bool, only_igor: bool) -> Counted | None:
    """Counts with no units are told by their size. Only Unix times state a zone."""
    counts = column.bounds.values.max(axis=1) if column.bounds else column.values
    known = counts[np.isfinite(counts) & (counts != 0)]
    # A column that is not named as a time must be Igor's seconds, and count up.
    is_rising = len(known) and (np.diff(known) > 0).all() and _IGOR[0] < known[0] < _IGOR[1]
    if not len(known) or not (is_named or is_rising):
        return None
    known = np.sort(known)
    typical = known[len(known) // 2]
    is_compact = 1.99e11 < typical < 2.1e11 or 1.99e13 < typical < 2.1e13
    # As a Unix time, 2023051810 would be in the 2030s.
    if is_compact or (2.0e9 < typical < 2.1e9 and not only_igor):
        digits = [f"{count:.0f}".ljust(12, "0") for count in counts.tolist()]
        time = dates.parse_times(digits, allow_missing=True)
        if is_compact or np.count_nonzero(~np.isnat(time)) == len(known):
            return time, None, 1
    # Whole numbers near 45,000 may as well be the seconds of a day.
    has_fractions = bool((known % 1).any()) and (len(known) == 1 or np.median(np.diff(known)) < 1)
    scales = [_IGOR] if only_igor else [_IGOR, *_UNIX]
    for low, high, epoch, unit in scales + ([_EXCEL, _MATLAB] if has_fractions else []):
        if low < typical < high:
            zone = "UTC" if epoch == UNIX_EPOCH else None
            return after(epoch, np.where(counts == 0, np.nan, counts), unit), zone, unit
    return None


def from_day_of_year(year: NDArray[np.float64], day: NDArray[np.float64]) -> Times:
    """Day 1.0 is 1 January 00:00."""
    is_date = (year > 1900) & (year < 2200) & (day >= 1) & (day < 368)
    years = (np.where(is_date, year, 1970).astype(int) - 1970).astype("datetime64[Y]")
    return after(years.astype("datetime64[us]"), np.where(is_date, (day - 1) * _DAY, np.nan), 1)


@lru_cache(maxsize=1024)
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


def time_in_name(path: Path, near: np.datetime64) -> np.datetime64 | None:
    """The PC's clock in the name of a file, if some zone puts it near a time."""
    digits = [re.sub(r"\D", "", found) for found in _IN_FILE_NAME.findall(path.name)[:1]]
    times = dates.parse_times(digits, allow_missing=True)
    return next((time for time in times if abs(time - near) < LARGEST_OFFSET), None)


def refined_by_name(times: Times, path: Path) -> np.datetime64 | None:
    """A file of one run may have its time to a few digits, and to the second in its name."""
    if len(times) != 1 or (local := time_in_name(path, time := times[0])) is None:
        return None
    exact = local - round((local - time) / _ZONE_STEP) * _ZONE_STEP
    return exact if 0 < abs(exact - time) / np.timedelta64(1, "s") <= 180 else None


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


def to_utc(time: Times, zone: str | None) -> Times:
    if zone is None:
        raise dates.MissingZoneError(0, "has local times with no zone")
    is_date = (time > np.datetime64("1900")) & (time < np.datetime64("2200"))
    return dates.local_to_utc(np.where(is_date, time, NOT_A_TIME), zone)


def read_times(table: Table, order: dates.DateOrder | None, zone: str | None) -> Times:
    """The column `time` of a table of fixed layout, as dates or Igor's seconds. None may lack."""
    texts = table.text("time")
    with naming_settings(table.path, table.line_numbers):
        if not re.fullmatch(r"\d{10}(?:[.,]\d*)?|\d[.,]\d+e\+?0*9", texts[0].lower()):
            return dates.parse_times(texts, order, zone)
        seconds = table.numbers("time")
        if (outside := (seconds < _IGOR[0]) | (seconds > _IGOR[1])).any():
            row = int(np.argmax(outside))
            raise table.error(row, f"{seconds[row]:.12g} is not in Igor's seconds since 1904-01-01")
        return to_utc(after(IGOR_EPOCH, seconds, 1), zone)


def usual_step(time: Times) -> np.timedelta64 | None:
    """The median time from one row to the next; None for a single row."""
    steps = np.diff(np.unique(time))
    return np.sort(steps)[(len(steps) - 1) // 2] if len(steps) else None
