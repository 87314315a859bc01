"""The header of a NASA Ames file. Words may follow the numbers that a line is expected to hold."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date
from itertools import islice
from pathlib import Path

from ionmill.errors import InputError
from ionmill.formats.delimited import lines_of
from ionmill.formats.field import Container

MAX_HEADER_LINES = 5000
_MOST_TITLE_LINES = 20
_LINES_ABOVE_DATE = 6
_FIRST_LINE = re.compile(r"[ \t\"]*\d+([ \t,;]+)([1-4][0-3][0-6][01])(?![\w.])(?![ \t,;]+\d)")
_COMMA_OUTSIDE_BRACKETS = re.compile(r",(?![^(\[]*[)\]])")


@dataclass(frozen=True)
class Variable:
    name: str
    units: str
    description: str
    #: VSCAL and VMISS. The independent variable has neither.
    factor: float = 1.0
    missing: float | None = None


@dataclass(frozen=True)
class Header:
    dialect: Container
    #: The lines from the top of the file to the first record.
    length: int
    #: DATE: the day on which the data begin, in UTC.
    first_day: date
    #: The independent variable, which is the time, and then the others.
    variables: list[Variable]
    #: The names of the originator, source and mission, and the comments.
    remarks: str
    #: ORG and MNAME.
    organization: str
    mission: str


def is_nasa_ames(text: str) -> bool:
    return _first_line(text) is not None


def _first_line(text: str) -> tuple[int, re.Match[str]] | None:
    """The line with the header's length and the format, and its index. A title may precede it."""
    lines = text[:16_384].split("\n", _MOST_TITLE_LINES + _LINES_ABOVE_DATE + 1)[:-1]
    for index, dates in enumerate(lines[_LINES_ABOVE_DATE:]):
        found = _FIRST_LINE.match(lines[index])
        is_dated = found and re.match(r"[ \t\"]*\d{4}[ \t,;]+\d", dates)
        if found and is_dated and re.search("[a-zA-Z]", lines[index + 1]):
            return index, found
    return None


def read_header(text: str, path: Path) -> Header:
    if (found := _first_line(text)) is None:
        raise InputError(path, "is not a NASA Ames file")
    first, (separator, index) = found[0], found[1].groups()
    if index != "1001":
        raise InputError(path, f"is a NASA Ames file of format {index}; only 1001 is read")
    head = [line.rstrip("\n") for line in islice(lines_of(text, path), MAX_HEADER_LINES)]
    lines = iter(head)
    try:
        titles = [next(lines) for _ in range(first + _LINES_ABOVE_DATE)]
        first_day = date(*map(int, _numbers(lines, 3)))
        next(lines)  # DX, the step of the time.
        variables = _variables(lines)
        comments = [*_comments(lines), *_comments(lines)]
    except (ValueError, StopIteration, OverflowError):
        last = len(head) - len(list(lines))
        cause = f"is damaged or cut short at line {last}"
        if last == MAX_HEADER_LINES:
            cause = f"is over the limit of {MAX_HEADER_LINES} lines"
        raise InputError(path, f"is a NASA Ames or ICARTT file whose header {cause}") from None
    remarks = "\n".join([*titles, *comments])
    length = len(head) - len(list(lines))
    dialect, organization, mission = _dialect(separator, remarks), titles[-4], titles[-2]
    return Header(dialect, length, first_day, variables, remarks, organization, mission)


def _numbers(lines: Iterator[str], count: int) -> list[float]:
    """A record of `count` numbers, which may span lines. The rest of its last line is a remark."""
    numbers: list[float] = []
    while len(numbers) < count:
        words = re.findall(r"[^\s,;\"]+", next(lines))
        numbers += map(float, words[: count - len(numbers)])
    return numbers


def _variables(lines: Iterator[str]) -> list[Variable]:
    time = Variable(*_name(next(lines)))
    count = int(_numbers(lines, 1)[0])
    codes = list(zip(_numbers(lines, count), _numbers(lines, count), strict=True))
    return [time, *[Variable(*_name(next(lines)), factor, missing) for factor, missing in codes]]


def _name(line: str) -> tuple[str, str, str]:
    """ICARTT and EBAS part the name, unit and description by commas."""
    name, units, description, *_ = *_COMMA_OUTSIDE_BRACKETS.split(line.strip(' \t,;"'), 2), "", ""
    return name.strip(), units.strip(), description.strip()


def _comments(lines: Iterator[str]) -> list[str]:
    return [next(lines) for _ in range(int(_numbers(lines, 1)[0]))]


def _dialect(separator: str, remarks: str) -> Container:
    if re.search(r"^\W*Data definition:\s*EBAS", remarks, re.MULTILINE | re.IGNORECASE):
        return Container.EBAS
    has_limit_codes = re.search(r"^\W*[UL]LOD_FLAG", remarks, re.MULTILINE | re.IGNORECASE)
    return Container.ICARTT if "," in separator or has_limit_codes else Container.NASA_AMES
