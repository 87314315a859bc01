"""Where the ASCII tables of a PDS3 product lie, from its attached label and its format files."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ionmill.errors import InputError
from ionmill.formats.pds3.odl import Block, parse_odl

# With the pointers, these keywords decide a layout: labels that agree in them share one.
STRUCTURAL_KEYWORDS = (
    *("END", "RECORD_BYTES", "OBJECT", "INTERCHANGE_FORMAT", "ROWS", "ROW_BYTES", "COLUMNS"),
    *("ROW_PREFIX_BYTES", "ROW_SUFFIX_BYTES", "NAME", "DATA_TYPE", "START_BYTE", "BYTES"),
    *("SCALING_FACTOR", "OFFSET"),
)
Words = NDArray[np.uint8]


@dataclass(frozen=True)
class Column:
    name: str
    is_number: bool
    #: Counted from 0, within the row.
    start: int
    width: int


@dataclass(frozen=True)
class TableLayout:
    name: str
    start: int
    rows: int
    row_bytes: int
    columns: tuple[Column, ...]

    @property
    def end(self) -> int:
        return self.start + self.rows * self.row_bytes

    def extent(self) -> NDArray[np.int64]:
        """Start, rows and row bytes, as the kernels take them."""
        return np.array([self.start, self.rows, self.row_bytes], dtype=np.int64)

    def cells(self, content: bytes, column: Column) -> list[str]:
        """One column as text, without padding or quotes."""
        starts = range(self.start + column.start, self.end, self.row_bytes)
        return [content[at : at + column.width].decode("latin-1").strip(' "') for at in starts]


def spans(columns: Sequence[Column]) -> NDArray[np.int64]:
    """Start and width of each column, as the kernels take them."""
    return np.array([[column.start, column.width] for column in columns], dtype=np.int64)


def word_table(words: Sequence[str]) -> Words:
    """Words in upper case and padded with zeros, as the kernels take them."""
    encoded = [word.upper().encode() for word in words]
    width = max(map(len, encoded)) + 1
    return np.array(encoded, dtype=f"S{width}").view(np.uint8).reshape(len(words), width)


def table_layout(
    label: Block, name: str, read_format: Callable[[str], str], path: str
) -> TableLayout:
    """The layout of the table `name`. `read_format` gives the text of a format file."""
    table = next((block for block in label.children if block.name == name), None)
    if table is None or f"^{name}" not in label.keywords:
        raise InputError(path, f"the label has no table {name}")
    blocks, source = list(table.children), f"the label of {name}"
    if "^STRUCTURE" in table.keywords:
        source = str(table.keywords["^STRUCTURE"])
        try:
            structure = parse_odl(read_format(source), source)
        except InputError as error:
            raise InputError(path, f"format file {source}: {error.reason}") from None
        blocks += structure.descendants()
    if str(table.keywords.get("INTERCHANGE_FORMAT", "ASCII")).upper() != "ASCII":
        raise InputError(path, f"{name} is not an ASCII table")
    prefix, suffix = (
        _count(table, key, path, 0) for key in ("ROW_PREFIX_BYTES", "ROW_SUFFIX_BYTES")
    )
    row_bytes = prefix + _count(table, "ROW_BYTES", path) + suffix
    columns = tuple(_column(block, prefix, path) for block in blocks if block.name == "COLUMN")
    if len(columns) != _count(table, "COLUMNS", path, len(columns)):
        stated = f"{name} has {table.keywords['COLUMNS']} columns"
        raise InputError(path, f"{stated}, but {source} describes {len(columns)}")
    for column in columns:
        if column.start < 0 or not 0 < column.width <= row_bytes - column.start:
            raise InputError(path, f"column {column.name} of {source} lies outside the row")
    start = _count(label, f"^{name}", path) - 1
    if "BYTES" not in str(label.keywords[f"^{name}"]).upper():
        start *= _count(label, "RECORD_BYTES", path)
    if start < 0:
        raise InputError(path, f"the pointer to {name} is 0")
    return TableLayout(name, start, _count(table, "ROWS", path), row_bytes, columns)


def _column(block: Block, prefix: int, path: str) -> Column:
    name = str(block.keywords.get("NAME", "")).upper()
    for key, neutral in (("SCALING_FACTOR", r"1(\.0*)?"), ("OFFSET", r"0(\.0*)?")):
        if key in block.keywords and not re.fullmatch(neutral, str(block.keywords[key])):
            raise InputError(path, f"column {name} has a {key}, which we do not apply")
    is_number = bool(re.search("INTEGER|REAL", str(block.keywords.get("DATA_TYPE", "")).upper()))
    start = prefix + _count(block, "START_BYTE", path) - 1
    return Column(name, is_number, start, _count(block, "BYTES", path))


def _count(block: Block, keyword: str, path: str, default: int | None = None) -> int:
    if keyword not in block.keywords and default is not None:
        return default
    value = block.keywords.get(keyword)
    if not (match := re.fullmatch(r"([0-9]{1,9})( <\w+>)?", str(value))):
        found = "is missing" if value is None else f"is {value!r:.40}, not a whole number"
        raise InputError(path, f"{keyword} of {block.name or 'the label'} {found}")
    return int(match[1])
