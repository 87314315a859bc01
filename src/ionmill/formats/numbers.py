"""Numbers as people and spreadsheets write them, with either decimal mark."""

import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np

_MISSING = frozenset(["", "nan", "na", "n/a", "#n/a", "null", "none", "-", "--"])
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}(?:[.,]\d{3})+")
_FIGURES = re.compile(r"[+-]?[\d.,]+(?:[eE][+-]?\d+)?")
_NUMBER = re.compile(r"[+-]?(?:(?:\d+\.?\d*|\.\d+)(?:e[+-]?\d+)?|inf)", re.IGNORECASE)
_WITH_EXPONENT = re.compile(r"[+-]?\d\.\d+[eE][+-]?\d+")
_PLAIN_SIGNS = str.maketrans("\u2212－＋．，０１２３４５６７８９", "--+.,0123456789")
# Spreadsheets' formats for accounts: (0.5) and 0.5- are negative.
_NEGATIVE = re.compile(r"\((\d[\d.,]*)\)|(\d[\d.,]*)-")
_SPACE_IN_THOUSANDS = re.compile(r"(?<=\d)[ '’\u00a0\u202f](?=\d{3}(?!\d))")


class AmbiguousMarkError(ValueError):
    """A point or comma could mark decimals or thousands."""


@dataclass(frozen=True)
class NumberStyle:
    #: The decimal mark; None where 1,234 could be read both ways.
    mark: str | None = "."
    #: Whether the other mark is known to group thousands.
    groups: bool = False

    @property
    def quick(self) -> Callable[[str], float]:
        """The quick conversion, which raises ValueError for anything that needs a closer look."""
        if self.mark == ",":
            return lambda cell: float(cell.replace(".", "?").replace(",", "."))
        return float

    def read(self, cell: str) -> float:
        """The number in a cell, NaN for an empty one, or ValueError."""
        text = _SPACE_IN_THOUSANDS.sub("", cell.strip()).translate(_PLAIN_SIGNS)
        if text.casefold() in _MISSING:
            return np.nan
        if negative := _NEGATIVE.fullmatch(text):
            text = f"-{negative[1] or negative[2]}"
        # A lone 1.234 among decimal commas may be a thousand, or typed by another hand.
        other = "." if self.mark == "," else ","
        is_lone = _GROUPED.fullmatch(text) and re.sub(r"[^.,]", "", text) == other
        if is_lone and not self.groups:
            raise AmbiguousMarkError(other)
        if self.mark is not None:
            whole, mark, decimals = text.partition(self.mark)
            if _GROUPED.fullmatch(whole):
                text = whole.replace(other, "") + mark + decimals
        if not _NUMBER.fullmatch(text := text.replace(",", ".")):
            raise ValueError(cell)
        return float(text)


def number_style(text: str, separator: str, rows: Iterable[list[str]]) -> NumberStyle:
    """The style that a file's own numbers prove."""
    if "," not in text or (separator == "," and '"' not in text):
        return NumberStyle()
    cells = [cell.strip() for row in rows for cell in row]
    decimal, grouping, unsure = _marks_in(cells)
    if len(decimal) > 1:
        # Where points were replaced by commas, those in numbers such as 3.8e-11 may have been left.
        decimal = _marks_in(cell for cell in cells if not _WITH_EXPONENT.fullmatch(cell))[0]
    if len(decimal) == 1:
        mark = next(iter(decimal))
    elif "," not in decimal | unsure:
        mark = "."
    elif separator == ";" and "." not in decimal | unsure:
        mark = ","
    else:
        return NumberStyle(None)
    is_export = separator == "," and decimal == {"."}
    return NumberStyle(mark, groups=is_export or bool(grouping - {mark}))


def _marks_in(cells: Iterable[str]) -> tuple[set[str], set[str], set[str]]:
    """The marks that the cells prove to be decimal, prove to group, and leave open."""
    decimal, grouping, unsure = set(), set(), set()
    for cell in cells:
        found = [character for character in cell if character in ".,"]
        if not found or not _FIGURES.fullmatch(cell):
            continue
        if _GROUPED.fullmatch(cell) and len(found) == 1:
            unsure.add(found[0])
        elif found.count(found[-1]) == 1:
            decimal.add(found[-1])
            grouping.update(found[:-1])
        elif _GROUPED.fullmatch(cell):
            decimal.add("," if found[-1] == "." else ".")
            grouping.add(found[-1])
    return decimal, grouping, unsure
