"""Rows of text to columns of numbers. A cell that is not just one number costs only itself."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import islice

import numpy as np
from numpy.typing import NDArray

from ionmill.formats.field import SPOILED, Content
from ionmill.formats.numbers import NumberStyle

_CELLS_AT_ONCE = 200_000
_SAMPLE_CHARACTERS = 2**21
# Fewer large values than this, among small ones, may be real spikes.
_FEWEST_LEAPS = 3
# A cell that a spreadsheet has spoiled is ten to a hundred times too large.
_LEAP = 30


@dataclass(frozen=True)
class Damage:
    """What a spreadsheet does to a file that has the other decimal mark than its own.

    It keeps 0.0305545 as text. It takes the point of 2.31391 for a thousands mark, and saves
    231.391 or 1.234.567. Of 7.91234e-05 it makes 7,91E+00. None of these can be undone.
    """

    #: The file's own decimal mark.
    mark: str
    #: Whether some cell is of a form that only the spreadsheet writes.
    is_certain: bool
    #: Whether some number of 1 or more has kept all its decimals.
    is_partial: bool

    def mangled(self, cells: Sequence[str]) -> NDArray[np.bool_]:
        """Where large values came through, a whole column of such cells is just its style."""
        found = np.array([bool(_PATTERNS[self.mark]["mangled"].search(cell)) for cell in cells])
        is_style = self.is_partial and found.sum() == sum(bool(cell.strip()) for cell in cells) > 1
        return found & (not is_style)

    def is_doubtful(self, cell: str) -> bool:
        return bool(_PATTERNS[self.mark]["doubtful"].fullmatch(cell.strip()))


def _patterns(mark: str, other: str) -> dict[str, re.Pattern[str]]:
    own = re.escape(mark)
    start, end = rf"(?<![\d:{own}])", rf"(?![\deE{own}])"
    forms = {
        "small": rf"{start}0{own}\d{{4}}",
        "intact": rf"{start}[1-9]\d*{own}\d{{4,}}{end}",
        "doubtful": rf"[+-]?[1-9]\d{{0,2}}{own}\d{{3}}",
        "mangled": (
            rf"{start}(?:\d{re.escape(other)}\d+E[+-]\d\d|[1-9]\d{{0,2}}(?:{own}\d{{3}}){{2,}}{end})"
        ),
    }
    return {name: re.compile(form) for name, form in forms.items()}


_PATTERNS = {".": _patterns(".", ","), ",": _patterns(",", ".")}


def find_damage(text: str, separator: str) -> Damage | None:
    """The signs of such damage in the text of a table; None if there can be none."""
    sample = text[:_SAMPLE_CHARACTERS]
    if separator == ",":
        # Only a quoted cell can hold a decimal comma.
        suspects, mark = ";".join(re.findall(r'"([^"\n]*)"', sample)), "."
    else:
        suspects, mark = sample, "." if sample.count("0.0") >= sample.count("0,0") else ","
    patterns = _PATTERNS[mark]
    if not suspects or not patterns["small"].search(sample):
        return None
    is_certain = bool(patterns["mangled"].search(suspects))
    is_partial = bool(patterns["intact"].search(sample))
    if not is_certain and (is_partial or separator == ","):
        return None
    return Damage(mark, is_certain, is_partial)


def read_columns(
    rows: Iterator[list[str]], width: int, style: NumberStyle, damage: Damage | None = None
) -> list[Content]:
    """The columns of rows that each have `width` cells. One that is mostly words stays text."""
    columns = [_Column(style, damage) for _ in range(width)]
    # Cells take ten times the memory of their text, so they are let go as they are read.
    while batch := list(islice(rows, _CELLS_AT_ONCE // width + 1)):
        for column, cells in zip(columns, zip(*batch, strict=True), strict=True):
            column.extend(cells)
    contents = [column.content() for column in columns]
    if damage:
        numeric = [
            pair for pair in zip(contents, columns, strict=True) if pair[0].values.dtype != "O"
        ]
        values = [content.values for content, _ in numeric]
        _spoil_doubtful(values, [np.array(column.doubtful, bool) for _, column in numeric], damage)
    return contents


class _Column:
    def __init__(self, style: NumberStyle, damage: Damage | None) -> None:
        self.style, self.damage = style, damage
        self.batches: list[NDArray[np.float64]] = []
        #: By batch, for those in which a cell is not a number.
        self.cells: dict[int, Sequence[str]] = {}
        self.doubtful: list[bool] = []

    def extend(self, cells: Sequence[str]) -> None:
        try:
            values = np.array(list(map(self.style.quick, cells)))
        except ValueError:
            values = np.array(list(map(self._number, cells)))
            if self.damage:
                values[self.damage.mangled(cells)] = SPOILED
            if np.isinf(values).any():
                self.cells[len(self.batches)] = cells
        self.batches.append(values)
        if self.damage:
            self.doubtful += map(self.damage.is_doubtful, cells)

    def _number(self, cell: str) -> float:
        try:
            return self.style.read(cell)
        except ValueError:
            return SPOILED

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


def _spoil_doubtful(
    columns: list[NDArray[np.float64]], doubtful: list[NDArray[np.bool_]], damage: Damage
) -> None:
    """Give up the cells such as 231.391, which may have been 2.31391 or 23.1391."""
    pairs = list(zip(columns, doubtful, strict=True))
    if damage.is_partial:
        for values, cells in pairs:
            values[cells & _leaps(values, ~cells)] = SPOILED
        return
    large_among_small = sum(
        np.count_nonzero(cells & (np.abs(values) >= 10))
        for values, cells in pairs
        if ((values != 0) & (np.abs(values) < 1)).any()
    )
    if damage.is_certain or large_among_small >= _FEWEST_LEAPS:
        for values, cells in pairs:
            # 213.98 may be 213.980, saved once more.
            is_short = (np.abs(values) >= 10) & (values != np.round(values))
            values[cells | (is_short & _leaps(values, ~cells))] = SPOILED


def _leaps(values: NDArray[np.float64], trusted: NDArray[np.bool_]) -> NDArray[np.bool_]:
    """The values that lie far above the column's trusted ones."""
    usual = np.abs(values[trusted & np.isfinite(values)])
    return np.abs(values) > (_LEAP * np.median(usual) if len(usual) else np.inf)
