"""Delimited text whose columns are not known beforehand. A broken row costs only itself."""

import csv
import re
from collections.abc import Callable, Iterable, Iterator
from itertools import islice, pairwise, takewhile
from pathlib import Path

import numpy as np

from ionmill.errors import InputError
from ionmill.formats.containers.cells import read_columns
from ionmill.formats.containers.damage import find_damage
from ionmill.formats.delimited import MAX_LINES_ABOVE_HEADER, is_comment, lines_of
from ionmill.formats.field import Container, Content, Contents, Field
from ionmill.formats.igor.text import wave_from_delimited
from ionmill.formats.numbers import NumberStyle, number_style

_SEPARATORS = ("\t", ";", "|", ",", " ")
_SAMPLED_ROWS = 20
_CELLS_FOR_STYLE = 100_000
_MOST_ROWS_OF_UNITS = 3
# Fewer columns of bare numbers are more likely a table that has lost its header.
_FEWEST_MATRIX_COLUMNS = 12
_LONGEST_NAME, _AROUND_A_CELL = 64, ' \t,;"'
_FEWEST_CHANNELS = 8
# A number, a date or a time of day.
_FIGURE = re.compile(
    r"[-+\u2212]?(?:[.,]?\d[\d.,]*(?:e[-+]?\d+)?|nan|inf)|\(\d*[.,]\d+\)|\d[\d.,]*-"
    r"|\d{1,4}[-/. ](?:\d\d?|[a-z]{3,9})[-/. ]\d{1,4}(?:[T ]+\d[\d:.,]+ ?[-+a-z\d:]*)?"
    r"|\d\d?:\d\d[\d:.]*",
    re.IGNORECASE,
)
# Between spaces: a quoted cell, or a word with the brackets that follow it.
_WORD = re.compile(
    r"\"([^\"]*)\"|((?:m/[zq] +(?=\d))?\S+(?: +[(\[][^()\[\]]*[)\]])?)", re.IGNORECASE
)
_BARE_UNIT = re.compile(r"[(\[]?[^\W\d]{1,3}[/ ]s?m\W{0,3}[3³][)\]]?")
_SENTENCE = re.compile(r"[#*\s\"]*[A-Za-z]+:? [A-Za-z][^\t;,]*[\t;,\s]*$")
_CLOCK = re.compile(r"\d\d?:\d\d[\d:.]*Z?")


def read_delimited(text: str, path: Path, is_known: Callable[[str], bool]) -> Contents:
    if wave := _lone_wave(text, path, is_known):
        return Contents(Container.IGOR, path, [wave])
    head = list(islice(lines_of(text, path), MAX_LINES_ABOVE_HEADER + _SAMPLED_ROWS))
    separator = _find_separator(head)
    header = _find_header(head[: MAX_LINES_ABOVE_HEADER + 1], separator, is_known)
    if header is None:
        return Contents(Container.TEXT, path, [], "".join(head))
    names = _names(head[header], separator)
    if _has_row_names(head[header + 1 :], separator, names):
        names.insert(0, "")
    units, first = _rows_of_units(head, header + 1, separator, names)
    contents = Contents(Container.TEXT, path, [], "".join([*head[:header], *_footnotes(text)]))
    above = _units_above(head[header - 1] if header else "", separator, len(names))
    units = [below or unit for below, unit in zip(units, above, strict=True)]
    columns = read_body(text, first, separator, names, contents)
    for index, (name, unit, column) in enumerate(zip(names, units, columns, strict=True)):
        column.units = unit
        contents.fields.append(Field.of(name or f"column {index + 1}", path, column))
    return contents


def read_body(
    text: str, first: int, separator: str, names: list[str], contents: Contents
) -> list[Content]:
    """The columns below line `first`. Rows that are left out are listed in `contents`."""

    def rows(lost: list[str]) -> Iterator[list[str]]:
        numbered: Iterator[tuple[int, str]]
        numbered = islice(enumerate(lines_of(text, contents.path), start=1), first, None)
        if '"' in text:
            numbered = _with_quotes_closed(numbered, separator, len(names))
        return _whole_rows(numbered, separator, names, lost)

    damage = find_damage(text, separator)
    sample = islice(rows([]), _CELLS_FOR_STYLE // len(names) + 1)
    if damage and (damage.is_certain or separator != ","):
        style = NumberStyle(damage.mark)
    else:
        style = number_style(text, separator, sample)
    columns = read_columns(rows(contents.rows_lost), names, style, damage)
    if contents.rows_lost and not len(columns[0].values):
        raise InputError(contents.path, contents.rows_lost[0])
    return columns


def _lone_wave(text: str, path: Path, is_known: Callable[[str], bool]) -> Field | None:
    """Igor's Save/J writes bare numbers. The first line, or else the file, names the wave."""
    first, _, rest = text[:65_536].lstrip().partition("\n")
    first = first.strip(" \t,;")
    if re.fullmatch(r"[A-Za-z]\w*", first) and is_known(first) and _is_bare(rest):
        return wave_from_delimited(first, text.lstrip().partition("\n")[2], path)
    if _is_bare(first) and (is_known(path.stem) or _is_row_of_matrix(first)):
        return wave_from_delimited(path.stem, text, path)
    if _is_moment(rest.lstrip().partition("\n")[0]) and len(first) < _LONGEST_NAME:
        cells = [line.strip(_AROUND_A_CELL) for line in text.strip().split("\n")]
        name = path.stem if _is_moment(first) else cells.pop(0)
        if is_known(name):
            return Field.of(name, path, Content(np.array(cells, dtype=object)))
    return None


def _is_row_of_matrix(line: str) -> bool:
    """Not the header of one, which numbers its columns."""
    cells = [cell for cell in _split(line, _find_separator([line])) if cell.strip()]
    return len(cells) >= _FEWEST_MATRIX_COLUMNS and not _counts_up(cells)


def _is_moment(line: str) -> bool:
    """A date with its time of day, and nothing else."""
    cell = line.strip(_AROUND_A_CELL)
    return ":" in cell and "," not in cell and bool(_FIGURE.fullmatch(cell))


def _is_bare(text: str) -> bool:
    line = text.lstrip().partition("\n")[0]
    return bool(re.fullmatch(r"(?:[-+.,;\d\se]|nan|inf)+", line, re.IGNORECASE))


def _split(line: str, separator: str) -> list[str]:
    if separator == " ":
        if line.isascii() and not any(mark in line for mark in '"([/'):
            return line.split()
        return ["".join(groups) for groups in _WORD.findall(line)]
    if '"' not in line:
        return line.rstrip("\n").split(separator)
    try:
        return next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    except csv.Error:
        return [line]


def _names(line: str, separator: str) -> list[str]:
    names = [cell.strip() for cell in _split(line.lstrip(" #"), separator)]
    while names and not names[-1]:
        names.pop()
    return names


def _units_above(line: str, separator: str, width: int) -> list[str]:
    """A line above the header may give several columns their units. A lone one is a title."""
    cells = [*_names(line, separator), *[""] * width][:width]
    units = [cell if _BARE_UNIT.fullmatch(cell) else "" for cell in cells]
    return units if separator != " " and sum(map(bool, units)) > 1 else [""] * width


def _footnotes(text: str) -> list[str]:
    """The last lines, if they are sentences."""
    lines = text[-2000:].splitlines(keepends=True)[:0:-1]
    return list(takewhile(lambda line: not line.strip() or _SENTENCE.match(line), lines))[::-1]


def _has_row_names(lines: list[str], separator: str, names: list[str]) -> bool:
    """R's write.table starts each row with its quoted number, and gives that column no name."""
    if not lines or not re.match(r'"\d+"', lines[0]):
        return False
    return all(len(_names(line, separator)) == len(names) + 1 for line in lines[:2] if line.strip())


def _count_figures(cells: Iterable[str]) -> int:
    return sum(1 for cell in cells if _FIGURE.fullmatch(cell.strip()))


def _find_separator(head: list[str]) -> str:
    """The one that splits the last lines into most numbers and dates, and fewest other things."""
    lines = [line for line in head if line.strip()][-_SAMPLED_ROWS:]
    lines = [line for line in lines if any(map(str.isdigit, line[:40]))] or lines
    present = [separator for separator in _SEPARATORS if any(separator in line for line in lines)]
    if lines and ("\t" in lines[-1] or ";" in lines[-1]):
        present = [separator for separator in present if separator != " "]
    if len(present) <= 1:
        return present[0] if present else ","

    def merit(separator: str) -> tuple[int, int]:
        rows = [_joined_clocks(_split(line, separator)) for line in lines if separator in line]
        balances = (2 * _count_figures(row) - sum(map(bool, row)) for row in rows)
        return sum(max(balance, 0) for balance in balances), separator != " "

    return max(present, key=merit)


def _joined_clocks(cells: list[str]) -> list[str]:
    """A space parts a time of day from its date, as it does one cell from the next."""
    joined: list[str] = []
    for cell in cells:
        if joined and ":" in cell and _CLOCK.fullmatch(cell):
            joined[-1] += f" {cell}"
        else:
            joined.append(cell)
    return joined


def _find_header(head: list[str], separator: str, is_known: Callable[[str], bool]) -> int | None:
    """The line with most known names or, if none has any, the last above the rows of numbers."""
    best, most, above_numbers, rows_of_numbers = None, 0, None, 0
    for index, line in enumerate(head):
        names = [name for name in _names(line, separator) if name]
        words = [name for name in names if not _FIGURE.fullmatch(name)]
        counts_up = (_counts_up(names) and not rows_of_numbers) or _has_size_channels(names)
        if len(names) < 2:
            continue
        if len(words) * 2 <= len(names) and not counts_up:
            rows_of_numbers += 1
            if best is not None and rows_of_numbers > _SAMPLED_ROWS:
                break
            continue
        known = sum(map(is_known, names if counts_up else words))
        if known > most:
            best, most = index, known
        if not rows_of_numbers:
            above_numbers = index
    return above_numbers if best is None else best


def _counts_up(names: list[str]) -> bool:
    """Whether the line numbers its columns, as the header of a matrix does."""
    figures = [name for name in names if name[0].isdigit()]
    if len(figures) < 3 or not all(re.fullmatch(r"\d{1,4}(?:\.0+)?", name) for name in figures):
        return False
    return all(one < other for one, other in pairwise(map(float, figures)))


def _has_size_channels(names: list[str]) -> bool:
    """Whether the line names columns by rising diameters, as a particle sizer's header does."""
    figures = [name.replace(",", ".") for name in names if name[0].isdigit()]
    if not _FEWEST_CHANNELS <= len(figures) < len(names):
        return False
    is_plain = all(re.fullmatch(r"\d{1,5}(?:\.\d+)?", name) for name in figures)
    return is_plain and all(0 < one < other for one, other in pairwise(map(float, figures)))


def _rows_of_units(
    head: list[str], first: int, separator: str, names: list[str]
) -> tuple[list[str], int]:
    """The units that stand under the names, and the index of the first line below them."""
    units = [""] * len(names)
    for line in head[first : first + _MOST_ROWS_OF_UNITS]:
        cells = [cell.strip() for cell in _split(line.lstrip("#"), separator)]
        is_words = not _count_figures(cell for cell in cells if cell != "1")
        is_words &= line.count('"') % 2 == 0
        if not is_words or any(
            re.search(r"\d:\d\d", cell) for cell in cells if "since" not in cell
        ):
            break
        if separator != " " or len(cells) == len(names):
            cells += [""] * len(names)
            if sum(map(bool, cells)) > 1:
                units = [unit or cell for unit, cell in zip(units, cells, strict=False)]
        first += 1
    return units, first


def _with_quotes_closed(
    lines: Iterator[tuple[int, str]], separator: str, width: int
) -> Iterator[tuple[int, str]]:
    """A quoted remark may take several lines. A stray quotation mark must not swallow rows."""
    pending: list[tuple[int, str]] = []
    for number, line in lines:
        is_odd = line.count('"') % 2 == 1
        if pending and (line.count(separator) >= width - 1 and not is_odd):
            yield from pending
            pending = []
        if not pending and not is_odd:
            yield number, line
            continue
        pending.append((number, line))
        if is_odd and len(pending) > 1:
            joined = " ".join(text.rstrip("\n") for _, text in pending)
            is_row = len(_split(joined, separator)) == width and line.count(separator) < width - 1
            yield from [(pending[0][0], joined)] if is_row else pending
            pending = []
    yield from pending


def _whole_rows(
    lines: Iterable[tuple[int, str]], separator: str, names: list[str], lost: list[str]
) -> Iterator[list[str]]:
    """The rows with a cell under each name. Files that were joined may repeat their header."""
    keys = [name.casefold() for name in names]
    current, order, known = keys, None, set(keys) - {""}
    for number, line in lines:
        if not line.strip(' \t\n,;|"'):
            continue
        cells = _split(line, separator)
        if not cells[0][:1].isdigit():
            again = [name.casefold() for name in _names(line, separator)]
            if 2 * len(known.intersection(again)) > len(known):
                current = again
                order = [again.index(key) if key in again else -1 for key in keys]
                order = None if again == keys else order
                continue
            if is_comment(cells, len(current)):
                continue
        width = len(current)
        if separator == " " and len(cells) > width:
            cells = _joined_clocks(cells)
        if len(cells) < width or any(map(str.strip, cells[width:])):
            cause = "is the file cut short?" if len(cells) < width else "a stray separator?"
            lost.append(f"line {number}: {len(cells)} cells under {width} names; {cause}")
        elif order:
            yield [cells[index] if index >= 0 else "" for index in order]
        else:
            yield cells[:width]
