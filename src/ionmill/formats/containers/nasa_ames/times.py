"""The units of the time in a NASA Ames file, which only the words of its name give."""

import re

import numpy as np

from ionmill.formats.containers.nasa_ames.header import Header, Variable
from ionmill.formats.field import Container
from ionmill.formats.time_units import TimeUnits, parse_time_units, unit_named

_DAY = np.timedelta64(1, "D")
_LATER_TIME = re.compile(r"(?:^|[\W_]|time|utc)(?:stop|end|mid)", re.IGNORECASE)
_DAY_OF_YEAR = re.compile(r"day.of.(?:the.)?year|julian.?day|(?<![a-z])(?:doy|jday)(?![a-z])")
_NOT_A_COUNT = re.compile(r"(?:decimal|fraction\w*).year|yyyymm|hhmm")
_OTHER_EPOCHS = [np.datetime64("1970-01-01"), np.datetime64("1904-01-01")]


def time_units(header: Header, first_value: float) -> tuple[dict[int, str], list[str]]:
    """Units such as `days since 2024-01-01 00:00 UTC` by the index of a variable, and warnings.

    An end or a middle counts as the independent variable does, unless it has its own reference.
    """
    time = header.variables[0]
    stated = re.search(r"^Timezone:\s*([^\s,;]+)", header.remarks, re.MULTILINE | re.IGNORECASE)
    zone = None if "local" in time.name.casefold() else stated[1] if stated else "UTC"
    if _NOT_A_COUNT.search(_words(time)):
        return {}, []
    warnings: list[str] = []
    units = parse_time_units(_line(time), zone)
    if units is None:
        units, warnings = _from_first_day(header, first_value, zone)
    found = {0: str(units)}
    for index, variable in enumerate(header.variables[1:], start=1):
        # Further on, only a unit of time tells an end from, say, a mid-level wind.
        is_time = index <= 2 or unit_named(variable.units) == "seconds"
        if (
            is_time
            and _LATER_TIME.search(variable.name)
            and "local" not in variable.name.casefold()
        ):
            found[index] = str(parse_time_units(_line(variable), zone) or units)
    return found, warnings


def _line(variable: Variable) -> str:
    return f"{variable.name} {variable.units}, {variable.description}"


def _words(variable: Variable) -> str:
    return _line(variable).casefold()


def _unit(time: Variable) -> str:
    """The first unit that is named, but for that in `time of day`. ICARTT's is the second."""
    words = re.sub(r"of.(?:the.)?day", "", f"{time.units.casefold()} {_words(time)}")
    words = _DAY_OF_YEAR.sub(" days ", words)
    named = next(filter(None, map(unit_named, re.findall(r"[^\W\d_]+", words))), None)
    within_word = re.search(r"second|minute|hour|day", words)
    return named or (f"{within_word[0]}s" if within_word else "seconds")


def _from_first_day(
    header: Header, first_value: float, zone: str | None
) -> tuple[TimeUnits, list[str]]:
    """Of the customary references, the one that puts the first record on the header's date."""
    time, day = header.variables[0], np.datetime64(header.first_day)
    unit, new_year = _unit(time), day.astype("datetime64[Y]").astype("datetime64[D]")
    # In EBAS files the date is the reference, and not the first day.
    if header.dialect is Container.EBAS or "reference" in _words(time) or np.isnan(first_value):
        return TimeUnits(unit, day, zone), []
    # 1 January is day 1 of the year to some, and day 0 to others.
    if _DAY_OF_YEAR.search(_words(time)):
        epochs = [new_year - _DAY, new_year, day]
    else:
        epochs = [day] if day == new_year else [day, new_year, new_year - _DAY]
    days = first_value * TimeUnits(unit, day).seconds / 86400
    # A flight may take off before midnight, and measure after it.
    longest = 1 if unit == "days" else 2
    for epoch in (*epochs, *_OTHER_EPOCHS):
        if 0 <= days - (day - epoch) / _DAY < longest:
            return TimeUnits(unit, epoch, zone), []
    units = TimeUnits(unit, epochs[0], zone)
    doubt = f"though its first record is then not on {day}, the date in the header"
    return units, [f"{time.name} was read as {units}, {doubt}"]
