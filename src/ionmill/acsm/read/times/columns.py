"""What the name of a column says about its times, and times that are split over columns."""

import re
from functools import lru_cache

import numpy as np

from ionmill.acsm.read.names.spelling import key_of, plain
from ionmill.acsm.read.times.decode import from_day_of_year
from ionmill.formats.dates import has_clock, is_date
from ionmill.formats.field import Content, Field

_TIME_WORDS = re.compile(
    r"time|date|epoch|(?<!o)utc|gmt|stamp|datum|zeit|fecha|heure"
    r"|^(?:t[ _]?)?(?:series|wave|start|stop|end|begin|mid)$|^(?:t|from|to)$"
)
_STAMP_WORDS = {
    "start": r"start|begin|(?<![a-z])from(?![a-z])(?! *\d| mid)",
    "middle": r"mid(?!night)|cent(?:er|re)",
    "end": r"stop|(?<![a-z])end|end(?![a-z])|(?<![a-z])to$",
}
_CLOCK_ALONE = re.compile(r"\d\d?:\d\d(?::[\d.,]+)?(?: ?[ap]\.?m\.?)?Z?", re.IGNORECASE)
_MIDNIGHT = re.compile(r"[ T]0?0:00(?::00)?$")
_CALENDAR = {
    "year": ("year", "yr", "yyyy"),
    "month": ("month", "mon", "mo", "mm"),
    "day": ("day", "dd"),
    "day of year": ("doy", "dayofyear", "julianday", "jday"),
    "hour": ("hour", "hr", "hh"),
    "minute": ("minute", "min", "mi", "mn"),
    "second": ("second", "sec", "ss"),
}
_SECONDS = {"hour": 3600, "minute": 60, "second": 1}


@lru_cache(maxsize=4096)
def is_time_name(name: str) -> bool:
    return bool(_TIME_WORDS.search(plain(name)))


@lru_cache(maxsize=1024)
def stamp_in(name: str) -> str | None:
    """The moment of an interval that a name spells out. Not so `seconds from start of day`."""
    subject = re.sub(r"(?:\bsince|\bafter|[s)] from)\b[^(\[]*", "", plain(name))
    return next((stamp for stamp, words in _STAMP_WORDS.items() if re.search(words, subject)), None)


def texts_of(column: Field) -> list[str] | None:
    """The cells of a column that is mostly not numbers."""
    if column.is_text:
        return column.values.tolist()
    cells, values = column.content.cells, column.values
    return cells if cells and np.isinf(values).sum() > np.isfinite(values).sum() else None


def parts_of(column: Field) -> list[Field]:
    """The file's own columns from which one was put together."""
    return column.attributes.get("parts", [column])


def joined(columns: list[Field]) -> list[Field]:
    """A date with the first time of day that follows it, or year, month, day and so on."""
    calendar: dict[str, Field] = {}
    for column in (column for column in columns if not column.is_text):
        name = key_of(column.name).removesuffix("utc")
        part = next((part for part, names in _CALENDAR.items() if name in names), None)
        if part and column.values.shape == columns[0].values.shape:
            calendar["minute" if name == "mm" and "hour" in calendar else part] = column
    days = [c for c in columns if any(map(is_date, _cells(c, 5))) and _lacks_clock(c)]
    clocks = [c for c in columns if any(map(_CLOCK_ALONE.fullmatch, _cells(c, 5)))]
    if not days and {"year", "month", "day"} <= calendar.keys():
        parts = [calendar[part] for part in ("year", "month", "day")]
        rows = zip(*(part.values.tolist() for part in parts), strict=True)
        days = [_field(parts, ["{:g}-{:g}-{:g}".format(*row) for row in rows])]
    elif not days and {"year", "day of year"} <= calendar.keys():
        parts = [calendar["year"], calendar["day of year"]]
        time = from_day_of_year(parts[0].values, parts[1].values) + np.timedelta64(500, "ms")
        days = [_field(parts, np.datetime_as_string(time, "s").tolist())]
        # Only whole days leave the time of day to other columns.
        if not _lacks_clock(days[0]):
            return [*days, *columns]
    if days and not clocks and "hour" in calendar:
        units = {calendar[part]: unit for part, unit in _SECONDS.items() if part in calendar}
        seconds = np.round(np.sum([part.values * unit for part, unit in units.items()], axis=0))
        texts = [f"{s // 3600:g}:{s // 60 % 60:02g}:{s % 60:02g}" for s in seconds.tolist()]
        clocks = [_field(list(units), texts)]
    columns = list(dict.fromkeys([*columns, *days, *clocks]))
    whole = []
    for day in days if clocks else ():
        clock = next((c for c in clocks if columns.index(c) > columns.index(day)), clocks[0])
        texts = texts_of(day) or [f"{number:.0f}" for number in day.values.tolist()]
        dates = (re.sub(r"^(\d{4})(\d\d)(\d\d)$", r"\1-\2-\3", text) for text in texts)
        cells = zip(dates, clock.values.tolist(), strict=False)
        whole.append(
            _field([day, clock], [f"{_MIDNIGHT.sub('', a)} {b}" * bool(b) for a, b in cells])
        )
    return [*whole, *(column for column in columns if not whole or column not in (*days, *clocks))]


def _cells(column: Field, count: int) -> list[str]:
    """The first that are filled. A column of dates may hold them as numbers, such as 20230518."""
    texts = texts_of(column)
    if texts is None and re.search("dat[eu]", column.name, re.IGNORECASE):
        texts = [f"{number:.0f}" for number in column.values[:5] if number > 1.9e7]
    return [text for text in (texts or [])[:1000] if text][:count]


def _lacks_clock(column: Field) -> bool:
    """A spreadsheet may write a date with 00:00, or midnight without it."""
    return not any(has_clock(_MIDNIGHT.sub("", text)) for text in _cells(column, 1000))


def _field(parts: list[Field], texts: list[str]) -> Field:
    name = " + ".join(part.name for part in parts)
    sources = [source for part in parts for source in parts_of(part)]
    return Field.of(name, parts[0].path, Content(np.array(texts, dtype=object)), parts=sources)
