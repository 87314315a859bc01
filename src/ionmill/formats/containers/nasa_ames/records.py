"""The records of a NASA Ames file. One may span lines, and words may follow its last number."""

import re
from contextlib import suppress
from itertools import islice

import numpy as np

from ionmill.errors import InputError
from ionmill.formats.containers.nasa_ames.header import Header
from ionmill.formats.containers.table import read_body
from ionmill.formats.delimited import lines_of
from ionmill.formats.field import Content, Contents

_NUMBER = re.compile(r"[-+]?\.?\d[\d.]*(?:[eE][-+]?\d+)?")
_NUMBERS_OF_LINE = re.compile(r"[-+\d.eE\s,;\"]*\d")


def read_records(text: str, header: Header, contents: Contents) -> list[Content]:
    """A column for each variable, as recorded. Rows that are left out are listed in `contents`."""
    names = [variable.name for variable in header.variables]
    body = islice(lines_of(text, contents.path), header.length, None)
    first = next((found[0] for line in body if (found := _NUMBERS_OF_LINE.match(line))), "")
    separator = next((mark for mark in ";," if mark in first), " ")
    if separator != " " or len(first.split()) == len(names):
        # Most files have just one record in each line.
        with suppress(InputError):
            columns = read_body(text, header.length, separator, names, contents)
            if not contents.rows_lost:
                return columns
        contents.rows_lost.clear()
    lines = text.split("\n")
    joined = _join_records(lines, header.length, len(names), separator)
    columns = read_body("\n".join(lines), header.length, separator, names, contents)
    time = columns[0].values
    if joined and time.dtype != object and (np.diff(time[np.isfinite(time)]) < 0).any():
        # After a lost line, the numbers would be in the wrong columns.
        reason = "has records that span lines, and times that do not increase: is a line missing?"
        raise InputError(contents.path, reason)
    return columns


def _join_records(lines: list[str], first: int, width: int, separator: str) -> int:
    """Put each record on its first line, without its remark. Returns how many spanned lines."""
    joined, start, record = 0, first, list[str]()
    for index in range(first, len(lines)):
        line = lines[index].strip(" \t,;")
        cells = line.split(None if separator == " " else separator) if line else []
        if not cells or not _NUMBER.match(line.lstrip('"')):
            continue
        if not record or not _fits([*record, *cells], width):
            start, record = index, []
        record += cells
        if len(record) >= width:
            if _fits(record, width):
                lines[start : index + 1] = [separator.join(record[:width])] + [""] * (index - start)
                joined += index > start
            record = []
    return joined


def _fits(cells: list[str], width: int) -> bool:
    """Whether no number is left over when a record has been taken."""
    return len(cells) <= width or not _NUMBER.fullmatch(cells[width].strip())
