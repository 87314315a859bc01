"""Rows of text to columns of numbers. A cell that is not just one number costs only itself."""

from collections.abc import Iterator, Sequence
from itertools import islice

import numpy as np
from numpy.typing import NDArray

from ionmill.formats.containers.damage import Damage, NumericColumn, mark_corrupt
from ionmill.formats.field import CORRUPT, Content
from ionmill.formats.numbers import NumberStyle

_CELLS_AT_ONCE = 200_000


def read_columns(
    rows: Iterator[list[str]], names: list[str], style: NumberStyle, damage: Damage | None = None
) -> list[Content]:
    """The columns of rows that have a cell for each name. One of only words stays text."""
    width = len(names)
    columns = [_Column(style, damage) for _ in range(width)]
    # Cells take ten times the memory of their text, so they are let go as they are read.
    while batch := list(islice(rows, _CELLS_AT_ONCE // width + 1)):
        for column, cells in zip(columns, zip(*batch, strict=True), strict=True):
            column.extend(cells)
    contents = [column.content() for column in columns]
    if damage:
        numeric = [
            NumericColumn(name, content.values, np.array(column.ambiguous, bool))
            for name, content, column in zip(names, contents, columns, strict=True)
            if content.values.dtype != "O"
        ]
        mark_corrupt(numeric, damage)
    return contents


class _Column:
    def __init__(self, style: NumberStyle, damage: Damage | None) -> None:
        self.style, self.damage = style, damage
        self.batches: list[NDArray[np.float64]] = []
        #: By batch, for those in which a cell is not a number.
        self.cells: dict[int, Sequence[str]] = {}
        self.ambiguous: list[bool] = []

    def extend(self, cells: Sequence[str]) -> None:
        try:
            values = np.array(list(map(self.style.quick, cells)))
        except ValueError:
            values = np.array(list(map(self._number, cells)))
            if self.damage:
                values[self.damage.rewritten(cells)] = CORRUPT
            if np.isinf(values).any():
                self.cells[len(self.batches)] = cells
        self.batches.append(values)
        if self.damage:
            self.ambiguous += map(self.damage.is_ambiguous, cells)

    def _number(self, cell: str) -> float:
        try:
            return self.style.read(cell)
        except ValueError:
            return CORRUPT

    def content(self) -> Content:
        batches = self.batches or [np.empty(0)]
        values = batches[0] if len(batches) == 1 else np.concatenate(batches)
        if not self.cells:
            return Content(values)
        cells = [
            cell.strip()
            for index, batch in enumerate(batches)
            for cell in self.cells.get(index) or map(_as_text, batch.tolist())
        ]
        if np.isfinite(values).any():
            return Content(values, cells=cells)
        return Content(np.array(cells, dtype=object))


def _as_text(number: float) -> str:
    return "" if np.isnan(number) else f"{number:.15g}"
