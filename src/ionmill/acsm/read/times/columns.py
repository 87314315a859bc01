"""The columns that may hold the time, from the best to the worst, and what their names say."""

import re
from dataclasses import dataclass, field
from functools import lru_cache

import numpy as np

from ionmill.acsm.read.catalogue import Catalogue, is_a_copy
from ionmill.acsm.read.times.decode import from_day_of_year, stated_zone
from ionmill.acsm.read.vocabulary import VOCABULARY, plain, squashed, words_of
from ionmill.errors import InputError
from ionmill.formats.dates import has_clock, is_date
from ionmill.formats.field import Content, Field

_STAMPS = {
    "start": re.compile(r"start|begin|(?<![a-z])from(?![a-z])(?! *\d| mid)"),
    "middle": re.compile(r"mid(?!night)|cent(?:er|re)"),
    "end": re.compile(r"stop|(?<![a-z])end|end(?![a-z])|(?<![a-z])to$"),
}
_PREFERRED_STAMPS = ("end", None, "middle", "start")
_CLOCK_ALONE = re.compile(r"\d\d?:\d\d(?::[\d.,]+)?(?: ?[ap]\.?m\.?)?Z?", re.IGNORECASE)
_OWN_ZONE = re.compile(r":\d\d[\d.,]* ?(?:Z|UTC|GMT|[+-]\d\d:?\d*)$", re.IGNORECASE)
_CALENDAR = {
    "year": ("year", "yr", "yyyy"),
    "month": ("month", "mon", "mo", "mm"),
    "day": ("day", "dd"),
    "day of year": ("doy", "dayofyear", "julianday", "jday"),
    "hour": ("hour", "hr", "hh"),
    "minute": ("minute", "min", "mi", "mn"),
    "second": ("second", "sec", "ss"),
}
_SAMPLED_CELLS = 5
_KNOWN = {squashed(name): entry for name, entry in VOCABULARY["times"].items()}


@dataclass(frozen=True)
class TimeName:
    zone: str | None
    #: The moment of a run that the name spells out.
    stamp: str | None
    #: Its entry in the vocabulary, if it has one.
    known: dict | None = field(hash=False)


@lru_cache(maxsize=1024)
def time_name(name: str) -> TimeName:
    known = _KNOWN.get("".join(words_of(name)[0]))
    if known is not None:
        return TimeName(stated_zone(name) or known.get("zone"), known.get("stamp"), known)
    stamp = next((stamp for stamp, words in _STAMPS.items() if words.search(plain(name))), None)
    return TimeName(stated_zone(name), stamp, None)


def texts_of(column: Field) -> list[str] | None:
    """The cells of a column that is mostly not numbers."""
    if column.is_text:
        return column.values.tolist()
    cells = column.content.cells
    return (
        cells
        if cells and np.isinf(column.values).sum() > np.isfinite(column.values).sum()
        else None
    )


def states_zone(texts: list[str]) -> bool:
    return bool(_OWN_ZONE.search(next(filter(None, texts), "")))


def time_columns(catalogue: Catalogue) -> list[Field]:
    """Those named as times; without any, those that hold dates. Split ones are put together."""
    named = [column for column in catalogue.candidates("time") if _is_column(column)]
    if len(named) == 1 and time_name(named[0].name).known:
        return named
    others = []
    if not any(time_name(column.name).known for column in named):
        others = [column for column in catalogue.unknown if _is_column(column)]
    columns = _joined([*named, *others], catalogue)

    data = (catalogue.candidates(name)[:1] for name in ("Org", *VOCABULARY["matrices"]))
    sizes = {size for fields in data for field in fields for size in field.values.shape}

    def preference(column: Field) -> tuple[bool | int, ...]:
        name, texts = time_name(column.name), texts_of(column)
        has_zone = name.zone or "since" in column.content.units or (texts and states_zone(texts))
        stamp = None if name.known and not name.known.get("varies") else name.stamp
        return (
            not catalogue.is_named_by_user(column),
            is_a_copy(column),
            len(column.values) not in sizes,
            column in others,
            len(column.values) > 1 and bool((column.values == column.values[0]).all()),
            not has_zone,
            name.known is None or bool(name.known.get("varies")),
            _PREFERRED_STAMPS.index(stamp),
            name.known is None,
        )

    return sorted(columns, key=preference)


def _is_column(field: Field) -> bool:
    """An experiment may hold waves that we cannot read, and do not need."""
    try:
        return field.values.ndim == 1
    except InputError:
        return False


def _sample(column: Field) -> list[str]:
    texts = texts_of(column)
    if texts is None and re.search("dat[eu]", column.name, re.IGNORECASE):
        texts = [f"{number:.0f}" for number in column.values[:_SAMPLED_CELLS] if number > 1.9e7]
    return [text for text in (texts or [])[:1000] if text][:_SAMPLED_CELLS]


def _joined(columns: list[Field], catalogue: Catalogue) -> list[Field]:
    """A date with the first time of day that follows it, or year, month, day and so on."""
    columns = sorted(columns, key=list(catalogue.meanings).index)
    calendar = _calendar(columns)
    days = [c for c in columns if any(is_date(t) for t in _sample(c)) and _lacks_clock(c)]
    clocks = [c for c in columns if any(map(_CLOCK_ALONE.fullmatch, _sample(c)))]
    joined = []
    if not days and {"year", "month", "day"} <= calendar.keys():
        days = [_date(calendar, catalogue)]
    elif not days and {"year", "day of year"} <= calendar.keys():
        days = [_date_by_number(calendar, catalogue)]
        if not _lacks_clock(days[0]):
            return [*days, *columns]
    if days and not clocks and "hour" in calendar:
        clocks = [_time_of_day(calendar, catalogue)]
    columns += [column for column in (*days, *clocks) if column not in columns]
    for day in days:
        later = [clock for clock in clocks if columns.index(clock) > columns.index(day)]
        if clock := next(iter(later or clocks), None):
            cells = zip(_days(day), clock.values.tolist(), strict=False)
            joined.append(_field([day, clock], [f"{a} {b}" * bool(b) for a, b in cells], catalogue))
    split = {*days, *clocks} if joined else set()
    return [*joined, *(column for column in columns if column not in split)]


def _calendar(columns: list[Field]) -> dict[str, Field]:
    calendar: dict[str, Field] = {}
    for column in columns:
        name = "".join(words_of(column.name)[0]).removesuffix("utc")
        part = next((part for part, names in _CALENDAR.items() if name in names), None)
        if name == "mm" and "hour" in calendar:
            part = "minute"
        if part and not column.is_text and column.values.shape == columns[0].values.shape:
            calendar[part] = column
    return calendar


def _date_by_number(calendar: dict[str, Field], catalogue: Catalogue) -> Field:
    """Day 1.0 is 1 January 00:00. Whole days leave the time of day to other columns."""
    year, day = calendar["year"], calendar["day of year"]
    with np.errstate(invalid="ignore"):
        time = from_day_of_year(year.values, day.values, None) + np.timedelta64(500, "ms")
    texts = np.char.replace(np.datetime_as_string(time, "s"), "T", " ").tolist()
    return _field([year, day], texts, catalogue)


def _date(calendar: dict[str, Field], catalogue: Catalogue) -> Field:
    parts = [calendar[part] for part in ("year", "month", "day")]
    rows = zip(*(part.values.tolist() for part in parts), strict=False)
    return _field(parts, ["{:g}-{:g}-{:g}".format(*row) for row in rows], catalogue)


def _time_of_day(calendar: dict[str, Field], catalogue: Catalogue) -> Field:
    units = {"hour": 3600, "minute": 60, "second": 1}
    parts = {calendar[part]: unit for part, unit in units.items() if part in calendar}
    seconds = np.round(np.sum([part.values * unit for part, unit in parts.items()], axis=0))
    texts = [f"{s // 3600:g}:{s // 60 % 60:02g}:{s % 60:02g}" for s in seconds.tolist()]
    return _field(list(parts), texts, catalogue)


def _lacks_clock(column: Field) -> bool:
    """A spreadsheet may write a date with 00:00, or midnight without it."""
    texts = (texts_of(column) or _sample(column))[:1000]
    return not any(has_clock(re.sub(r"[ T]0?0:00(?::00)?$", "", text)) for text in texts)


def _days(column: Field) -> list[str]:
    texts = texts_of(column) or [f"{number:.0f}" for number in column.values.tolist()]
    dashed = (re.sub(r"^(\d{4})(\d\d)(\d\d)$", r"\1-\2-\3", text) for text in texts)
    return [re.sub(r"[ T]0?0:00(?::00)?$", "", text) for text in dashed]


def _field(parts: list[Field], texts: list[str], catalogue: Catalogue) -> Field:
    name = " + ".join(part.name for part in parts)
    sources = [source for part in parts for source in part.attributes.get("parts", [part])]
    joined = Field.of(name, parts[0].path, Content(np.array(texts, dtype=object)), parts=sources)
    for part in filter(catalogue.is_named_by_user, parts):
        catalogue.meanings[joined] = catalogue.meaning(part)
    return joined
