"""Igor text (.itx), read as a stream so that a file of years is never in memory as text."""

import csv
import io
import math
import re
from collections.abc import Iterator
from contextlib import suppress
from itertools import islice
from pathlib import Path
from typing import Any, TextIO

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ionmill.errors import InputError
from ionmill.formats.delimited import MAX_LINE_CHARACTERS
from ionmill.formats.field import CORRUPT, MAX_FIELDS, MAX_POINTS, Content, Field
from ionmill.formats.text import decode

_BATCH_CHARACTERS = 2**22
_MOST_TITLE_LINES = 20
_BULK_CHARACTERS = 2**13
_BULK_OPTIONS: dict[str, Any] = {
    "sep": "\t",
    "header": None,
    "dtype": float,
    "quoting": csv.QUOTE_NONE,
    "low_memory": False,
    "keep_default_na": False,
    "na_values": ["NAN", "NaN", "nan"],
}
_PADDING = " \t\n,;\x1a\ufeff"
_DECLARATION = re.compile(
    r"WAVES((?:\s*+/\s*+[A-Z]\s*+(?:=\s*+(?:\([^()]*+\)|\d++))?)*+)(?:[\s,;]|(?<=\s)|$)(.*)",
    re.IGNORECASE,
)
_NAME = re.compile(r"'([^']++)'|\"([^\"]++)\"|([^\s,;'\"]++)")
_STRING = re.compile(r'"((?:[^"\\]|\\.)*+)"')
_ESCAPES = {"t": "\t", "r": "\n", "n": "\n"}
_SET_SCALE = re.compile(
    r"\s*+SetScale\s*+/([PI])\s*+([xyzt])\s++([^,]++),([^,]++),\s*+(?:\"[^\"]*+\"\s*+,)?(.*)",
    re.IGNORECASE,
)
# Without /P or /I, SetScale gives the range and units of the values themselves.
_NOTE = re.compile(r"\s*+Note(?:/\w++)*+\s([^\"]*+)\"([^\"]*+)\"", re.IGNORECASE)
_SET_UNITS = re.compile(r"\s*+SetScale\s++[dy]\s[^\"]*+\"([^\"]*+)\"\s*+,(.*)", re.IGNORECASE)

Lines = Iterator[tuple[int, str]]


def read_text_waves(path: Path, encoding: str | None) -> list[Field]:
    """Of the `X` lines, only SetScale, Note and comments are read. Comments join every note."""
    errors = "strict" if encoding else "surrogateescape"
    try:
        with path.open(encoding=encoding or "utf-8", errors=errors) as file:
            return _parse(_lines(file, path), path)
    except UnicodeError:
        raise InputError(path, f"is marked as {encoding} but is damaged or cut short") from None


def wave_from_delimited(name: str, text: str, path: Path) -> Field:
    """A column or matrix of bare numbers, as Save/J writes it. An empty cell is NaN."""
    lines = text.rstrip("\n").split("\n")
    filled = [re.sub(r"(?<![^\t])(?![^\t])", "nan", line.strip(" ")) for line in lines]
    width = len(filled[0].replace(";", " ").split())
    width = width if width > 1 or filled[0].count(",") < 2 else filled[0].count(",") + 1
    values = _numbers(list(enumerate(filled, start=1)), max(width, 1), path)
    return Field.of(name, path, Content(values if width > 1 else values[:, 0]))


def _lines(file: TextIO, path: Path) -> Lines:
    """The lines that are not empty, with their numbers."""
    count = 0
    while chunk := file.read(_BATCH_CHARACTERS) + file.readline(MAX_LINE_CHARACTERS + 1):
        if not chunk.isascii() or "\0" in chunk:
            chunk = decode(b" " + chunk.encode("utf-8", "surrogateescape"), path)
        lines = chunk.split("\n")
        if max(map(len, lines)) > MAX_LINE_CHARACTERS:
            raise InputError(path, f"has a line over the limit of {MAX_LINE_CHARACTERS} characters")
        for number, line in enumerate(lines, start=count + 1):
            if line := line.strip(_PADDING):
                yield number, line
        count += len(lines) - 1


def _parse(lines: Lines, path: Path) -> list[Field]:
    comments = _title(lines, path)
    waves: list[Field] = []
    latest: dict[str, Field] = {}
    for number, line in lines:
        if line[:2].upper() in ("X ", "X\t"):
            if noted := _NOTE.match(line[2:]):
                for name in set(map(str.casefold, _names(noted[1]))) & latest.keys():
                    latest[name].content.note += f"\n{noted[2]}"
            elif not line[2:].lstrip().startswith("//"):
                _read_scales(line[2:], latest)
            elif len(comments) < 100:
                comments.append(line[2:].strip(" \t/"))
        elif declaration := _DECLARATION.match(line):
            block = _read_block(lines, path, number, *declaration.groups())
            waves += block
            latest |= {wave.name.casefold(): wave for wave in block}
            if len(waves) > MAX_FIELDS:
                raise InputError(path, f"holds more than the limit of {MAX_FIELDS} waves")
        elif line.upper() in ("BEGIN", "END"):
            raise InputError(path, f"line {number}: {line} without a readable WAVES line above it")
    note = "\n".join(comments)
    for wave in waves:
        wave.content.note = note + wave.content.note
    return waves


def _title(lines: Lines, path: Path) -> list[str]:
    """The lines that someone has put above IGOR."""
    title: list[str] = []
    for _, line in islice(lines, _MOST_TITLE_LINES + 1):
        if line.upper() == "IGOR":
            return title
        if _DECLARATION.match(line):
            break
        title.append(line)
    raise InputError(path, "is not Igor text: its first line is not IGOR")


def _names(text: str) -> list[str]:
    return ["".join(groups) for groups in _NAME.findall(text)]


def _read_scales(commands: str, waves: dict[str, Field]) -> None:
    for command in commands.split(";"):
        if units := _SET_UNITS.match(command):
            for name in set(map(str.casefold, _names(units[2]))) & waves.keys():
                waves[name].content.units = units[1]
        if not (found := _SET_SCALE.match(command)):
            continue
        dimension = "xyzt".index(found[2].lower())
        for name in _names(found[5]):
            wave = waves.get(name.casefold())
            if wave is None or dimension >= wave.values.ndim:
                continue
            # An expression in place of a number would have to be run.
            with suppress(ValueError):
                start, step = float(found[3]), float(found[4])
                if found[1].upper() == "I":
                    step = (step - start) / max(wave.values.shape[dimension] - 1, 1)
                wave.content.scales[dimension] = (start, step)


def _read_block(lines: Lines, path: Path, number: int, flags: str, declared: str) -> list[Field]:
    names = _names(declared)
    if not names:
        raise InputError(path, f"line {number}: WAVES names no wave")
    where = f"wave {names[0][:40]!r} (line {number})"
    if next(lines, (0, ""))[1].upper() != "BEGIN":
        raise InputError(path, f"{where} is not followed by BEGIN; is the file cut short?")
    letters = set(re.findall(r"/\s*([A-Z])", flags.upper()))
    shape = _shape(flags, path, where)
    if len(shape) > 1 and len(names) > 1:
        raise InputError(path, f"{where}: a block holds only one matrix")
    batches = _batches(lines, path, where)
    if "C" in letters:
        for _ in batches:  # No instrument of ours writes complex numbers.
            pass
        return []
    width = shape[1] if len(shape) > 1 else len(names)
    convert = _strings if "T" in letters else _numbers
    rows = _gather((convert(batch, width, path) for batch in batches), shape, width, path, where)
    if "T" in letters:
        rows = rows.astype(object)
    if len(shape) > 1:
        # Layers and chunks follow one another.
        stacked = rows.reshape(*shape[:1:-1], *shape[:2])
        arrays = [stacked.transpose(-2, -1, *range(len(shape) - 3, -1, -1))]
    else:
        arrays = list(rows.T)
    single = not letters & set("DIWBT")
    return [
        Field.of(name, path, Content(values, single))
        for name, values in zip(names, arrays, strict=True)
    ]


def _shape(flags: str, path: Path, where: str) -> tuple[int, ...]:
    if not (found := re.search(r"/\s*+N\s*+=\s*+\(?([^()/]*+)", flags, re.IGNORECASE)):
        return ()
    sizes = [size.strip() for size in found[1].split(",")]
    if len(sizes) > 4 or not all(re.fullmatch("[0-9]{1,12}", size) for size in sizes):
        raise InputError(path, f"{where}: /N=({found[1][:40]}) is not a size")
    shape = tuple(map(int, sizes))
    if math.prod(max(size, 1) for size in shape) > MAX_POINTS:
        raise InputError(path, f"{where} is larger than the limit of {MAX_POINTS} points")
    while len(shape) > 1 and shape[-1] == 0:
        shape = shape[:-1]
    return shape


def _batches(lines: Lines, path: Path, where: str) -> Iterator[list[tuple[int, str]]]:
    batch: list[tuple[int, str]] = []
    size = 0
    for number, line in lines:
        if len(line) == 3 and line.upper() == "END":
            if batch:
                yield batch
            return
        batch.append((number, line))
        size += len(line) + 100
        if size > _BATCH_CHARACTERS:
            yield batch
            batch, size = [], 0
    raise InputError(path, f"{where} has no END; the file is cut short")


def _gather(
    batches: Iterator[NDArray], shape: tuple[int, ...], width: int, path: Path, where: str
) -> NDArray:
    """Memory is taken as rows arrive, whatever size the file declares."""
    expected = math.prod(shape[:1] + shape[2:]) if shape else None
    parts, count = [], 0
    for batch in batches:
        parts.append(batch)
        count += len(batch)
        if count * width > MAX_POINTS:
            raise InputError(path, f"{where} is larger than the limit of {MAX_POINTS} points")
    if expected not in (None, count):
        raise InputError(path, f"{where} declares {expected} rows but holds {count}")
    return np.concatenate(parts) if parts else np.empty((0, width))


def _numbers(batch: list[tuple[int, str]], width: int, path: Path) -> NDArray[np.float64]:
    text = "\n".join([line for _, line in batch])
    # pandas is quick on much text and slow to start. It would take True for 1.
    if len(text) > _BULK_CHARACTERS and text.isascii() and not any(c in text for c in "rRsS"):
        with suppress(ValueError):
            rows = pd.read_csv(io.BytesIO(text.encode()), **_BULK_OPTIONS).to_numpy()
            # A short row would be filled with NaN.
            is_whole = not np.isnan(rows[:, -1]).any() or text.count("\t") == rows.size - len(rows)
            if rows.shape == (len(batch), width) and is_whole:
                return rows
    rows = np.array([_row(line, width) for _, line in batch])
    if len(batch) > 1 and np.isinf(rows).all():
        number, line = batch[0]
        raise InputError(path, f"line {number}: {line[:40]!r} is not a row of {width} number(s)")
    return rows


def _row(line: str, width: int) -> list[float]:
    """A row with other separators, decimal commas, or a fault, which costs the cell or the row."""
    cells = line.replace(";", " ").split()
    if len(cells) != width or any(cell.endswith(",") for cell in cells):
        cells = line.replace(",", " ").split()
    if len(cells) != width:
        cells = line.replace(";", "\t").split("\t")
    return list(map(_number, cells)) if len(cells) == width else [CORRUPT] * width


def _number(cell: str) -> float:
    try:
        return float(cell.replace(",", ".").replace("\u2212", "-") or "nan")
    except ValueError:
        return CORRUPT


def _strings(batch: list[tuple[int, str]], width: int, path: Path) -> NDArray[np.object_]:
    rows = []
    for number, line in batch:
        cells, position = [], 0
        while found := _STRING.match(line, position):
            cells.append(re.sub(r"\\(.)", _unescape, found[1]))
            position = found.end()
            while line[position : position + 1] in (" ", "\t", ","):
                position += 1
        if len(cells) != width or position < len(line):
            raise InputError(path, f"line {number}: {width} quoted string(s) are expected")
        rows.append(cells)
    return np.array(rows, dtype=object)


def _unescape(escape: re.Match[str]) -> str:
    return _ESCAPES.get(escape[1], escape[1])
