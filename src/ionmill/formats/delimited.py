"""Tables of delimited text, as instruments write them and as spreadsheets save them again."""

import csv
import re
from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import islice
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from ionmill.errors import InputError
from ionmill.formats import dates
from ionmill.formats.numbers import AmbiguousMarkError, NumberStyle, number_style
from ionmill.formats.text import MAX_TEXT_BYTES, read_text

MAX_LINES_ABOVE_HEADER = 200
MAX_LINE_CHARACTERS = 2**20
_SEPARATORS = (",", ";", "\t", "|", " ")
# What a spreadsheet leaves in a cell that it cannot work out or show. It starts no comment.
_SPREADSHEET_ERROR = re.compile(r"#(?:N/A|NV|[A-Z/0]+[!?]|##+)")
_CACHED_CHARACTERS = 16 * 2**20

# A column name, or several spellings of one.
Name = str | tuple[str, ...]


def column_key(name: str) -> str:
    """A column name without its case, padding and choice of space, hyphen or underscore."""
    return re.sub(r"[\s_-]+", "_", name.strip().strip("\"'#").strip().casefold())


def read_table(path: Path, required: Sequence[Name], limit: int = MAX_TEXT_BYTES) -> "Table":
    """The table under the first line of a file that names every required column."""
    return Table(read_text(path, limit), path, required)


class Table:
    """Columns by name, in any order and case. Every error names the file, line and column."""

    def __init__(self, text: str, path: str | Path, required: Sequence[Name]) -> None:
        self.path = path
        self._text = text
        self._header_line, self._separator, self.columns = _find_header(text, path, required)
        self._keys = [column_key(name) for name in self.columns]
        #: The lines above the header.
        self.preamble = "".join(islice(lines_of(text, path), self._header_line - 1))

    def __len__(self) -> int:
        return len(self.line_numbers)

    def __contains__(self, name: Name) -> bool:
        return any(key in self._keys for key in _keys_of(name))

    @cached_property
    def line_numbers(self) -> list[int]:
        """The line of the file that holds each row."""
        return [line for line, _ in self._records()]

    def error(self, row: int, reason: str) -> InputError:
        """An error that points at a row, counted from 0."""
        return InputError(self.path, f"line {self.line_numbers[row]}: {reason}")

    def text(self, name: Name) -> list[str]:
        """A column's cells, without padding."""
        index = self._index(name)
        return [cells[index].strip() for _, cells in self._records()]

    def numbers(self, name: Name, *, allow_missing: bool = False) -> NDArray[np.float64]:
        """A column of finite numbers. An empty cell or NaN is an error unless allowed."""
        return self.matrix([name], allow_missing=allow_missing)[:, 0]

    def matrix(self, names: Sequence[Name], *, allow_missing: bool = False) -> NDArray[np.float64]:
        """Several columns of numbers, row by column."""
        indices = [self._index(name) for name in names]
        values = np.empty((len(self), len(indices)))
        convert = self._style.quick
        for row, (_, cells) in enumerate(self._records()):
            try:
                values[row] = [convert(cells[index]) for index in indices]
            except ValueError:
                values[row] = [self._number(cells[index], row, index) for index in indices]
        if not allow_missing and not np.isfinite(values).all():
            row, column = np.argwhere(~np.isfinite(values))[0]
            raise self.error(row, f"column {self.columns[indices[column]]!r} has no value")
        return values

    def times(
        self,
        name: Name,
        *,
        order: dates.DateOrder | None = None,
        zone: str | None = "UTC",
        section: str | None = None,
    ) -> NDArray[np.datetime64]:
        """A column of UTC times. Errors name the settings of the configuration's `section`."""
        try:
            return dates.parse_times(self.text(name), order, zone)
        except dates.DateError as error:
            advice = ""
            if isinstance(error, dates.AmbiguousDateError):
                advice = "; write the dates as 2015-08-13"
                if section:
                    advice = f"; set {section}.date_order to day_first, month_first or year_first"
            elif isinstance(error, dates.MissingZoneError):
                advice = "; end each time with its offset, such as Z or +01:00"
                if section:
                    advice = f"; set {section}.timezone, for example to Europe/Zurich or +01:00"
            raise self.error(error.index, f"{error}{advice}") from None

    def _index(self, name: Name) -> int:
        for key in _keys_of(name):
            if self._keys.count(key) > 1:
                raise InputError(self.path, f"the header names column {key!r} twice")
            if key in self._keys:
                return self._keys.index(key)
        raise InputError(self.path, f"has no column {_spelling(name)}")

    def _records(self) -> Iterator[tuple[int, list[str]]]:
        # Cells take ten times the memory of their text, so those of a large file are not kept.
        return iter(self._kept) if len(self._text) < _CACHED_CHARACTERS else self._parse()

    @cached_property
    def _kept(self) -> list[tuple[int, list[str]]]:
        return list(self._parse())

    def _parse(self) -> Iterator[tuple[int, list[str]]]:
        lines: Iterator[str] = islice(lines_of(self._text, self.path), self._header_line, None)
        if self._separator == " ":
            lines = (line.strip() + "\n" for line in lines)
        reader = csv.reader(lines, delimiter=self._separator, skipinitialspace=True)
        width, last = len(self.columns), self._header_line
        try:
            for cells in reader:
                line, last = last + 1, self._header_line + reader.line_num
                if last > line and any(c.count(self._separator) >= width - 1 for c in cells):
                    raise InputError(self.path, f"line {line}: a quotation mark is not closed")
                if not any(map(str.strip, cells)) or self._is_remark(cells):
                    continue
                if len(cells) < width or any(map(str.strip, cells[width:])):
                    cause = "is the file cut short?" if len(cells) < width else "a stray separator?"
                    raise InputError(
                        self.path, f"line {line}: {len(cells)} cells under {width} names; {cause}"
                    )
                yield line, cells
        except csv.Error as error:
            raise InputError(self.path, f"line {last + 1}: {error}; an open quote?") from None

    def _is_remark(self, cells: list[str]) -> bool:
        """A comment, or the header again, as in files that were joined end to end."""
        first = cells[0].strip()
        return is_comment(cells, len(self.columns)) or (
            not first[:1].isdigit()
            and column_key(first) == self._keys[0]
            and [column_key(cell) for cell in cells[: len(self._keys)]] == self._keys
        )

    @cached_property
    def _style(self) -> NumberStyle:
        rows = (cells for _, cells in islice(self._records(), 5000))
        return number_style(self._text, self._separator, rows)

    def _number(self, cell: str, row: int, index: int) -> float:
        where = f"{cell.strip()[:40]!r} in column {self.columns[index]!r}"
        try:
            return self._style.read(cell)
        except AmbiguousMarkError as mark:
            raise self.error(
                row,
                f"the '{mark}' of {where} could mark decimals or thousands; "
                "write all numbers with decimal points and no thousands marks",
            ) from None
        except ValueError:
            raise self.error(row, f"{where} is not a number") from None


def is_comment(cells: list[str], width: int) -> bool:
    first = cells[0].strip()
    return first.startswith("#") and (len(cells) < width or not _SPREADSHEET_ERROR.fullmatch(first))


def _keys_of(name: Name) -> list[str]:
    return [column_key(spelling) for spelling in ([name] if isinstance(name, str) else name)]


def _spelling(name: Name) -> str:
    return repr(name) if isinstance(name, str) else " or ".join(map(repr, name))


def lines_of(text: str, path: str | Path) -> Iterator[str]:
    start = 0
    while start < len(text):
        end = text.find("\n", start) + 1 or len(text)
        if end - start > MAX_LINE_CHARACTERS:
            raise InputError(path, f"has a line over the limit of {MAX_LINE_CHARACTERS} characters")
        yield text[start:end]
        start = end


def _find_header(
    text: str, path: str | Path, required: Sequence[Name]
) -> tuple[int, str, list[str]]:
    wanted = [set(_keys_of(name)) for name in required]
    fewest_missing = list(required)
    for number, line in enumerate(
        islice(lines_of(text, path), MAX_LINES_ABOVE_HEADER + 1), start=1
    ):
        for separator in _SEPARATORS:
            names = _names_in(line, separator)
            keys = {column_key(name) for name in names}
            missing = [name for name, ok in zip(required, wanted, strict=True) if not ok & keys]
            fewest_missing = min(fewest_missing, missing, key=len)
            if missing or not names:
                continue
            # Spaces separate only where the rows agree: a title may mention the columns.
            below = islice(lines_of(text, path), number, None)
            if separator != " " or _starts_with_row(below, len(names)):
                return number, separator, names
    names = [_spelling(name) for name in fewest_missing or required]
    raise InputError(path, f"found no header line with the column(s) {', '.join(names)}")


def _names_in(line: str, separator: str) -> list[str]:
    content = line.strip().lstrip("# ") if separator == " " else line
    try:
        cells = next(csv.reader([content], delimiter=separator, skipinitialspace=True), [])
    except csv.Error:
        return []
    names = [cell.strip() for cell in cells]
    while names and not names[-1]:
        names.pop()
    return names


def _starts_with_row(lines: Iterator[str], width: int) -> bool:
    row = next((line for line in lines if line.strip()), "")
    return len(_names_in(row, " ")) == width and any(map(str.isdigit, row))
