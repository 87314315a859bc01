"""Text tables whose columns are named by a header line, by a detached label, or by both."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from ionmill.errors import InputError
from ionmill.formats.delimited import MAX_LINES_ABOVE_HEADER, Table
from ionmill.formats.pds3.detached_label import Label, read_label
from ionmill.formats.text import read_text, says_synthetic

_SEPARATOR = re.compile(r"[,;\t|]")
# A row has a cell that is a number; a title or a header has none.
_NUMBER_CELL = re.compile(r"(?:^|[,;\t|])[ \"]*[+-]?\.?\d[\d.eE+-]*\"?(?:[ ,;\t|]|$)")
_MAX_HEADER_CHARACTERS = 10_000

#: Picks the wanted names out of a table's, or returns None if they are not all there.
Chooser = Callable[[Sequence[str]], list[str] | None]


@dataclass(frozen=True)
class LabelledTable:
    table: Table
    #: The chosen columns, as the table spells them.
    columns: list[str]
    label: Label | None
    #: Why a label that exists was not used.
    label_fault: str
    #: Every column, if the table is nothing but numbers between commas.
    _plain: NDArray[np.float64] | None

    def numbers(self) -> NDArray[np.float64]:
        """The chosen columns, row by column, with NaN for an empty cell."""
        if self._plain is None:
            return self.table.matrix(self.columns, allow_missing=True)
        return self._plain[:, [self.table.columns.index(name) for name in self.columns]]

    @property
    def synthetic(self) -> bool:
        return says_synthetic(f"{self.table.preamble}\n{self.label.text if self.label else ''}")


def read_labelled_table(
    path: Path, choose: Chooser, wanted: str, limit: int, shared_labels: Sequence[Path] = ()
) -> LabelledTable:
    """Columns by the header's names, else by the label's; never by position alone.

    `wanted` ends the message for a table that names them in neither.
    """
    text = read_text(path, limit)
    label, fault = None, ""
    try:
        label = read_label(path, shared_labels)
    except InputError as error:
        fault = f"{Path(error.path).name}: {error.reason}"
    if columns := header_columns(text, choose):
        table = Table(text, path, columns)
    elif label and (columns := choose(label.names)):
        text = _under_label_names(text, label, path)
        table = Table(text, path, columns)
    elif text.lstrip()[:1] == "<":
        raise InputError(path, "is a web page or XML, not a table; did its download fail?")
    else:
        cause = f" (its label cannot be used: {fault})" if fault else ""
        raise InputError(path, f"neither a header line nor a label{cause} names {wanted}")
    plain = _plain_numbers(text, table, columns)
    rows = len(table if plain is None else plain)
    if not rows:
        raise InputError(path, "the table has no rows")
    # A label may count the header line among its rows.
    if label and label.rows is not None and rows < label.rows - 1:
        raise InputError(
            path,
            f"has {rows} rows, but {label.path.name} says {label.rows}; is it cut short?",
        )
    return LabelledTable(table, columns, label, fault, plain)


def _plain_numbers(text: str, table: Table, columns: list[str]) -> NDArray[np.float64] | None:
    """A table as the archive writes it, read many times faster than `Table` reads any other."""
    header, _, body = text[len(table.preamble) :].partition("\n")
    is_simple = header.count(",") == len(table.columns) - 1 and not re.search(r"[;\t|]", header)
    if not is_simple or not body.strip() or any(table.columns.count(n) != 1 for n in columns):
        return None
    try:
        values = np.loadtxt(body.splitlines(), delimiter=",", comments=None, ndmin=2)
    except ValueError:
        return None
    return values if values.shape[1] == len(table.columns) else None


def header_columns(text: str, choose: Chooser) -> list[str] | None:
    """The chosen names of the first line that has them all."""
    for line in text.split("\n", MAX_LINES_ABOVE_HEADER + 1)[: MAX_LINES_ABOVE_HEADER + 1]:
        if len(line) > _MAX_HEADER_CHARACTERS:
            continue
        cells = _SEPARATOR.split(line) if _SEPARATOR.search(line) else line.split()
        if columns := choose([cell.strip().strip('"').strip() for cell in cells]):
            return columns
    return None


def _under_label_names(text: str, label: Label, path: Path) -> str:
    """The rows under a header made of the label's names."""
    lines = text.split("\n")
    above = lines[: MAX_LINES_ABOVE_HEADER + 1]
    first = next((n for n, line in enumerate(above) if _NUMBER_CELL.search(line[:1000])), None)
    if first is None:
        raise InputError(path, "the table has no rows")
    rows = lines[first:]
    separator = next((mark for mark in ";\t|," if mark in rows[0]), " ")
    if separator == " " and label.spans:
        separator = "\t"
        rows = ["\t".join(row[at : at + width] for at, width in label.spans) for row in rows]
    elif separator == " ":
        separator, rows = "\t", ["\t".join(row.split()) for row in rows]
    header = separator.join('"' + name.replace('"', "") + '"' for name in label.names)
    # The new header stands in for the old one, so that errors count the file's own lines.
    return "\n".join([*lines[: max(first - 1, 0)], header, *rows])
