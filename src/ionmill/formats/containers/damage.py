"""Find the numbers that a spreadsheet has corrupted by reading the decimal mark as thousands."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ionmill.formats.field import CORRUPT

Values = NDArray[np.float64]

_SAMPLE_CHARACTERS = 2**21
# Fewer large values than this, among small ones, may be real spikes.
_FEWEST_OUTLIERS = 3
# A cell that a spreadsheet has corrupted is ten to a hundred times too large.
_OUTLIER_FACTOR = 30
# Igor writes six digits, so 2.31391 becomes a whole number above this.
_SMALLEST_REGROUPED = 100_000


@dataclass(frozen=True)
class Damage:
    """What a spreadsheet does to a file that has the other decimal mark than its own.

    It keeps 0.0305545 as text. It takes the point of 2.31391 for a thousands mark, and saves
    231.391, 231391 or 1.234.567. Of 7.91234e-05 it makes 7,91E+00. None of these can be undone.
    """

    #: The file's own decimal mark.
    mark: str
    #: Whether the file has cells that only the spreadsheet writes.
    is_certain: bool
    #: Whether some number of 1 or more has kept all its decimals.
    is_partial: bool

    def rewritten(self, cells: Sequence[str]) -> NDArray[np.bool_]:
        """Where large values came through, a whole column of such cells is just its style."""
        found = np.array([bool(_PATTERNS[self.mark]["rewritten"].search(cell)) for cell in cells])
        is_style = self.is_partial and found.sum() == sum(bool(cell.strip()) for cell in cells) > 1
        return found & (not is_style)

    def is_ambiguous(self, cell: str) -> bool:
        return bool(_PATTERNS[self.mark]["ambiguous"].fullmatch(cell.strip()))


def _patterns(mark: str, other: str) -> dict[str, re.Pattern[str]]:
    own = re.escape(mark)
    start, end = rf"(?<![\d:{own}])", rf"(?![\deE{own}])"
    forms = {
        "small": rf"{start}0{own}\d{{4}}",
        "intact": rf"{start}[1-9]\d*{own}\d{{4,}}{end}",
        "short": rf"{start}[1-9]\d{{0,2}}{own}\d{{1,3}}{end}",
        "ambiguous": rf"[+-]?[1-9]\d{{0,2}}{own}\d{{3}}",
        "rewritten": (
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
        searched, mark = ";".join(re.findall(r'"([^"\n]*)"', sample)), "."
    else:
        searched, mark = sample, _own_mark(sample)
    patterns = _PATTERNS[mark]
    has_small = bool(patterns["small"].search(sample))
    is_partial = bool(patterns["intact"].search(sample))
    is_certain = has_small and bool(patterns["rewritten"].search(searched))
    if is_certain or (has_small and not is_partial):
        return Damage(mark, is_certain, is_partial)
    return None


def _own_mark(sample: str) -> str:
    """That of the small numbers, which a spreadsheet leaves alone; without any, of the others."""
    if "," not in sample:
        return "."
    for form in ("small", "short"):
        points, commas = (len(_PATTERNS[mark][form].findall(sample[: 2**17])) for mark in ".,")
        if points or commas:
            return "." if points >= commas else ","
    return "."


@dataclass
class NumericColumn:
    """A column of numbers, in which the corrupt ones are marked in place."""

    name: str
    values: Values
    #: The cells such as 231.391, which may have been 2.31391 or 23.1391.
    ambiguous: NDArray[np.bool_]


def mark_corrupt(columns: list[NumericColumn], damage: Damage) -> None:
    if damage.is_partial:
        for column in columns:
            column.values[column.ambiguous & _outliers(column.values, ~column.ambiguous)] = CORRUPT
        return
    families = [family for family in _families(columns) if any(map(_has_small, family))]
    for family in families:
        _mark_whole_numbers(family)
    if damage.is_certain or sum(map(_count_outliers, families)) >= _FEWEST_OUTLIERS:
        for column in columns:
            values = column.values
            # 213.98 may be 213.980, saved once more.
            is_short = (np.abs(values) >= 10) & (values != np.round(values))
            values[column.ambiguous | (is_short & _outliers(values, ~column.ambiguous))] = CORRUPT


def _families(columns: list[NumericColumn]) -> list[list[NumericColumn]]:
    """Columns whose names differ only in a number, as those of a spectrum, are written alike."""
    families: dict[str, list[NumericColumn]] = {}
    for column in columns:
        families.setdefault(re.sub(r"\d+", "0", column.name), []).append(column)
    return list(families.values())


def _has_small(column: NumericColumn) -> bool:
    return bool(((column.values != 0) & (np.abs(column.values) < 1)).any())


def _count_outliers(family: list[NumericColumn]) -> int:
    """The ambiguous cells that lie far above the small values of their column or family."""
    sizes = [np.abs(column.values[column.ambiguous]) for column in family]
    # Alone in its column, 231.391 may be a true six digits. Those would not give 65.271 too.
    is_regrouped = any(((size >= 10) & (size < 100)).any() for size in sizes)
    return sum(
        int(np.count_nonzero(size >= 10))
        for size, column in zip(sizes, family, strict=True)
        if is_regrouped or _has_small(column)
    )


def _mark_whole_numbers(family: list[NumericColumn]) -> None:
    """Saved without a thousands mark, 2.31391 is 231391. Air peaks are truly that large."""
    if any(_has_small(column) and _has_long_whole_number(column) for column in family):
        for column in family:
            column.values[_is_whole(column.values, 1000)] = CORRUPT


def _is_whole(values: Values, smallest: float) -> NDArray[np.bool_]:
    return (np.abs(values) >= smallest) & (np.abs(values) < 1e18) & (values == np.round(values))


def _has_long_whole_number(column: NumericColumn) -> bool:
    """A code such as 999999 proves nothing, and nor does a rounded 231000."""
    numbers = np.unique(np.abs(column.values[_is_whole(column.values, _SMALLEST_REGROUPED)]))
    digits = (f"{number:.0f}".rstrip("0") for number in numbers[:20].tolist())
    return any(len(text) >= 5 and len(set(text)) > 2 for text in digits)


def _outliers(values: Values, intact: NDArray[np.bool_]) -> NDArray[np.bool_]:
    """The values that lie far above the column's intact ones."""
    usual = np.abs(values[intact & np.isfinite(values)])
    return np.abs(values) > (_OUTLIER_FACTOR * np.median(usual) if len(usual) else np.inf)
