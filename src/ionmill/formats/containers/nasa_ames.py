"""NASA Ames files of format 1001, and its two dialects: EBAS and ICARTT."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import date
from itertools import islice
from pathlib import Path

import numpy as np

from ionmill.errors import InputError
from ionmill.formats.containers.table import read_body
from ionmill.formats.delimited import lines_of
from ionmill.formats.field import SPOILED, Content, Contents, Field

MAX_HEADER_LINES = 5000
_MOST_TITLE_LINES = 20
_FIRST_LINE = re.compile(
    r"[ \t\"]*\d+[ \t,;]+([1-4][0-3][0-6][01])(?:[ \t,;]+V[\w.]+)?[ \t,;\"]*\n"
)
# ICARTT's codes for values above and below the limits of detection.
_LIMIT_CODES = re.compile(r"^[UL]LOD_FLAG:\s*(-\d+)", re.MULTILINE | re.IGNORECASE)
_QUALIFIERS = re.compile(r"(?:Statistics|Fraction|Reference component)=([^,]*)", re.IGNORECASE)
_LATER_TIME = re.compile(r"(?:^|[\W_]|time|utc)(?:stop|end|mid)", re.IGNORECASE)


@dataclass
class _Variable:
    name: str
    units: str
    description: str
    factor: float = 1.0
    missing: list[float] = field(default_factory=list)


def is_nasa_ames(text: str) -> bool:
    return _first_line(text) is not None


def _first_line(text: str) -> int | None:
    """The index of the line with the header's length and the format. A title may precede it."""
    lines = text[:16_384].splitlines(keepends=True)
    for index, line in enumerate(lines[:_MOST_TITLE_LINES]):
        is_dated = any(
            re.match(r"[ \t\"]*\d{4}[ \t,;]+\d", at) for at in lines[index + 6 : index + 7]
        )
        if _FIRST_LINE.fullmatch(line) and is_dated and re.search("[a-zA-Z]", lines[index + 1]):
            return index
    return None


def read_nasa_ames(text: str, path: Path) -> Contents:
    """Times get units such as `days since 2024-01-01 UTC`."""
    head = [line.rstrip("\n") for line in islice(lines_of(text, path), MAX_HEADER_LINES)]
    first = _first_line(text) or 0
    if (index := re.findall(r"\d+", head[first])[1]) != "1001":
        raise InputError(path, f"is a NASA Ames file of format {index}; only 1001 is read")
    lines = iter(head[first + 6 :])
    try:
        epoch, variables, comments = _read_header(lines)
    except (ValueError, StopIteration, OverflowError):
        reason = f"is damaged, cut short, or over the limit of {MAX_HEADER_LINES} lines"
        raise InputError(path, f"is a NASA Ames or ICARTT file whose header {reason}") from None
    rows = list(lines)
    is_ebas = bool(re.search(r"^Data definition:\s*EBAS", comments, re.MULTILINE | re.IGNORECASE))
    container = "EBAS NASA Ames" if is_ebas else "ICARTT" if "," in head[first] else "NASA Ames"
    contents = Contents(container, path, [], "\n".join([*head[: first + 6], comments]))
    first_row = next((row for row in rows if row.strip()), "")
    separator = next((mark for mark in ";," if mark in first_row), " ")
    names = [variable.name for variable in variables]
    columns = read_body(text, len(head) - len(rows), separator, names, contents)
    _date_times(variables, epoch, comments)
    codes = [float(code) for code in _LIMIT_CODES.findall(comments)]
    for variable, column in zip(variables, columns, strict=True):
        values = column.values
        if values.dtype.kind == "O":
            values = np.full(len(values), SPOILED)
        values = np.where(np.isin(values, variable.missing + codes), np.nan, values)
        with np.errstate(over="ignore", invalid="ignore"):
            content = Content(values * variable.factor, units=variable.units)
        name = _ebas_name(variable) if is_ebas else variable.name
        contents.fields.append(Field.of(name, path, content, long_name=variable.description))
    if is_ebas:
        contents.fields = _with_own_flags(contents.fields)
    return contents


def _read_header(lines: Iterator[str]) -> tuple[date, list[_Variable], str]:
    """From the line of dates on: the first day, the time and the other variables, the comments."""
    year, month, day = map(int, _numbers(lines, 3)[:3])
    next(lines)  # The step of the time.
    variables = [_variable(next(lines))]
    count = int(_numbers(lines, 1)[0])
    factors, missing = _numbers(lines, count), _numbers(lines, count)
    for factor, code in zip(factors, missing, strict=True):
        variables.append(_variable(next(lines)))
        variables[-1].factor, variables[-1].missing = factor, [code]
    comments = []
    for _ in ("special", "normal"):
        comments += [next(lines) for _ in range(int(_numbers(lines, 1)[0]))]
    return date(year, month, day), variables, "\n".join(comments)


def _numbers(lines: Iterator[str], count: int) -> list[float]:
    """At least `count` numbers, which may take several lines."""
    numbers: list[float] = []
    while len(numbers) < count:
        numbers += map(float, re.findall(r"[^\s,;\"]+", next(lines)))
    return numbers


def _variable(line: str) -> _Variable:
    name, units, description = [*line.strip(' ,;"').split(",", 2), "", ""][:3]
    return _Variable(name.strip(), units.strip(), description.strip())


def _date_times(variables: list[_Variable], epoch: date, comments: str) -> None:
    """The first variable counts from the header's date, and so does an end or a middle."""
    time = variables[0]
    words = f"{time.name} {time.units} {time.description}".casefold()
    unit = re.search(r"second|minute|hour|day", words)
    zone = re.search(r"^Timezone:\s*(\S+)", comments, re.MULTILINE | re.IGNORECASE)
    units = f"{unit[0] if unit else 'second'}s since {epoch} 00:00 {zone[1] if zone else 'UTC'}"
    for place, variable in enumerate(variables[1:]):
        # Further on, only a unit of time tells an end from, say, a mid-level wind.
        is_time = place < 2 or re.match(r"s(?:ec|$)", variable.units, re.IGNORECASE)
        if (
            is_time
            and _LATER_TIME.search(variable.name)
            and "local" not in variable.name.casefold()
        ):
            variable.units = units
    time.units = units


def _ebas_name(variable: _Variable) -> str:
    """EBAS repeats a component's name for its uncertainty, its percentiles and the like."""
    words = [variable.name]
    words += [word.strip() for word in _QUALIFIERS.findall(variable.description)]
    return " ".join(word for word in words if word.casefold() != "arithmetic mean")


def _with_own_flags(fields: list[Field]) -> list[Field]:
    """An EBAS flag column holds for the variables since the last one: each gets it by its name."""
    named: list[Field] = []
    waiting: list[Field] = []
    for each in fields[2:]:
        if each.name.casefold().startswith("numflag"):
            named += waiting
            named += [Field.of(f"numflag {own.name}", own.path, each.content) for own in waiting]
            waiting = []
        else:
            waiting.append(each)
    return [*fields[:2], *named, *waiting]
