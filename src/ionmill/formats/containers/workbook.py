"""Workbooks of Excel and LibreOffice. Each sheet is read as the table that it shows."""

import io
import re
import zipfile
import zlib
from collections.abc import Callable
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any

from ionmill.common.files import MB, read_bytes
from ionmill.errors import InputError
from ionmill.formats.containers.table import read_delimited
from ionmill.formats.field import Container, Contents

MAX_WORKBOOK_BYTES = 512 * MB
MAX_SHEET_CELLS = 20_000_000
_LONGEST_NOTES = 10_000
_ZIP_FAULTS = (zipfile.BadZipFile, zlib.error, OSError, EOFError, RuntimeError, ValueError)
_OLD_EXCEL = b"\xd0\xcf\x11\xe0"
_INDEXES = {"xl/workbook.xml", "xl/workbook.bin", "content.xml"}
_DECIMALS_AS_TEXT = re.compile(r"-?0[.,]\d{4,}")


def is_workbook(path: Path, head: bytes) -> bool:
    if not head.startswith(b"PK\x03\x04"):
        return head.startswith(_OLD_EXCEL)
    try:
        with zipfile.ZipFile(path) as archive:
            return not _INDEXES.isdisjoint(archive.namelist())
    except _ZIP_FAULTS:
        return path.suffix.lower() in (".xlsx", ".xlsm", ".ods")


def read_workbook(path: Path, is_known: Callable[[str], bool]) -> list[Contents]:
    from python_calamine import CalamineError, CalamineWorkbook

    content = read_bytes(path, MAX_WORKBOOK_BYTES)
    try:
        if not content.startswith(_OLD_EXCEL):
            _check_size(content, path)
        workbook = CalamineWorkbook.from_filelike(io.BytesIO(content))
        sheets = {
            name: workbook.get_sheet_by_name(name).to_python() for name in workbook.sheet_names
        }
    except (CalamineError, *_ZIP_FAULTS) as error:
        raise InputError(
            path, f"is a workbook that is damaged, cut short or locked: {error}"
        ) from None
    texts = {name: _as_text(rows) for name, rows in sheets.items() if rows}
    found = [read_delimited(text, path, is_known) for text in texts.values()]
    # A sheet of plain text may say what holds for the others, such as their unit.
    notes = [
        text[:_LONGEST_NOTES]
        for text, contents in zip(texts.values(), found, strict=True)
        if not any(field.values.size and not field.is_text for field in contents.fields)
    ]
    for name, contents in zip(texts, found, strict=True):
        contents.container, contents.sheet, contents.sheets = Container.WORKBOOK, name, (*texts,)
        contents.remarks = "\n".join([contents.remarks, name, *notes])
    if not found:
        raise InputError(path, "is a workbook whose sheets are empty")
    return found


def _check_size(content: bytes, path: Path) -> None:
    """A small file may unpack to a large one, and one far cell makes a large sheet."""
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        if sum(member.file_size for member in archive.infolist()) > MAX_WORKBOOK_BYTES:
            raise InputError(path, f"unpacks to over the limit of {MAX_WORKBOOK_BYTES // MB} MB")
        for name in (name for name in archive.namelist() if name.startswith("xl/worksheets/sheet")):
            with archive.open(name) as sheet:
                corner = re.search(rb'<dimension ref="\w+:([A-Z]+)(\d+)"', sheet.read(4096))
            if corner and _column_number(corner[1]) * int(corner[2]) > MAX_SHEET_CELLS:
                raise InputError(path, f"has a sheet over the limit of {MAX_SHEET_CELLS} cells")


def _column_number(letters: bytes) -> int:
    return sum((letter - ord("A") + 1) * 26**place for place, letter in enumerate(letters[::-1]))


def _as_text(rows: list[list[Any]]) -> str:
    """With a single column, the workbook holds the lines of a file that it failed to split."""
    if len(rows[0]) == 1:
        return "\n".join(str(row[0]) for row in rows)
    is_damaged = any(map(_is_damaged, zip(*rows, strict=True)))
    return "\n".join("\t".join(_cell_text(cell, is_damaged) for cell in row) for row in rows)


def _is_damaged(column: tuple[Any, ...]) -> bool:
    """Imported with the wrong decimal mark, 0.0305545 stays text and 2.31391 becomes 231391."""
    has_text = any(isinstance(cell, str) and _DECIMALS_AS_TEXT.fullmatch(cell) for cell in column)
    return has_text and any(isinstance(cell, float) and 1e4 <= abs(cell) < 1e9 for cell in column)


def _cell_text(cell: Any, is_damaged: bool) -> str:
    if isinstance(cell, float):
        is_ambiguous = not cell.is_integer() or 1000 <= abs(cell) < 1e9
        return "#NUM!" if is_damaged and is_ambiguous else repr(cell).removesuffix(".0")
    if isinstance(cell, datetime):
        # A workbook keeps days as a float, which may fall just short of the second.
        nearest = (cell + timedelta(milliseconds=500)).replace(microsecond=0)
        return str(nearest if abs(nearest - cell) < timedelta(milliseconds=5) else cell)
    return " ".join(str(cell).replace('"', "'").split())
