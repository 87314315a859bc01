"""The PDS3 (.lbl) or PDS4 (.xml) label that lies beside a text table."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from xml.etree import ElementTree

from ionmill.common.files import MB
from ionmill.errors import InputError
from ionmill.formats.pds3.odl import Block, parse_odl
from ionmill.formats.text import read_text
from ionmill.formats.volumes import format_files, read_format_file

MAX_LABEL_BYTES = 4 * MB


@dataclass(frozen=True)
class Label:
    path: Path
    text: str
    #: In the order of the table's columns.
    names: list[str]
    #: Start, counted from 0, and width of each column of a fixed-width table.
    spans: list[tuple[int, int]] | None
    rows: int | None


def read_label(table: Path, shared: Sequence[Path] = ()) -> Label | None:
    """The label of a table, PDS4 before PDS3; None if it has none.

    A table without a label of its own takes the first of the `shared` PDS3 labels that names it.
    """
    for suffix, parse in ((".xml", _pds4), (".lbl", _pds3)):
        for stem in dict.fromkeys([table.stem, table.stem.lower(), table.stem.upper()]):
            for path in (table.with_name(stem + suffix), table.with_name(stem + suffix.upper())):
                if path.exists():
                    text = read_text(path, MAX_LABEL_BYTES)
                    return _label(path, text, *parse(text, path))
    for path in shared:
        text = read_text(path, MAX_LABEL_BYTES)
        if described := _tables_of_file(parse_odl(text, path), table.name):
            return _label(path, text, *_pds3_fields(described, path))
    if shared:
        raise InputError(shared[0], f"describes no table in {table.name}")
    return None


# Name, position in the row, start byte and width, as the label spells them.
_Field = tuple[str, object, object, object]


def _label(path: Path, text: str, fields: list[_Field], rows: object) -> Label:
    if not fields:
        raise InputError(path, "describes no table")
    is_fixed = all(_count(start) and _count(width) for _, _, start, width in fields)
    fields = sorted(fields, key=lambda field: _count(field[2 if is_fixed else 1]) or 0)
    spans = [((_count(start) or 1) - 1, _count(width) or 0) for _, _, start, width in fields]
    names = [" ".join(field[0].split()) for field in fields]
    return Label(path, text, names, spans if is_fixed else None, _count(rows))


def _count(value: object) -> int | None:
    match = re.fullmatch(r"([0-9]{1,12})( <\w+>)?", str(value).strip())
    return int(match[1]) if match else None


def _is_table(block: Block) -> bool:
    return block.name.endswith(("TABLE", "SPREADSHEET")) and "HEADER" not in block.name


def _tables_of_file(label: Block, file: str) -> list[Block]:
    """The tables that a label places in a file: by a pointer, or inside that file's object."""
    found = []
    for block in (label, *label.descendants()):
        for table in filter(_is_table, block.children):
            pointer = block.keywords.get(f"^{table.name}", "")
            places = pointer[:1] if isinstance(pointer, list) else [pointer]
            names = [*places, block.keywords.get("FILE_NAME", "")]
            if file.casefold() in (str(name).casefold() for name in names):
                found.append(table)
    return found


def _pds3(text: str, path: Path) -> tuple[list[_Field], object]:
    return _pds3_fields(list(filter(_is_table, parse_odl(text, path).descendants())), path)


def _pds3_fields(tables: list[Block], path: Path) -> tuple[list[_Field], object]:
    """The columns and the number of rows of the first table."""
    for table in tables:
        blocks: list[Block] = list(table.children)
        if name := table.keywords.get("^STRUCTURE"):
            structure = read_format_file(format_files(path.parent), str(name))
            blocks += parse_odl(structure, str(name)).descendants()
        columns = [block.keywords for block in blocks if block.name in ("COLUMN", "FIELD")]
        return [
            (
                str(column.get("NAME", "")),
                column.get("COLUMN_NUMBER", column.get("FIELD_NUMBER")),
                column.get("START_BYTE"),
                column.get("BYTES"),
            )
            for column in columns
        ], table.keywords.get("ROWS")
    return [], None


def _pds4(text: str, path: Path) -> tuple[list[_Field], object]:
    if "<!ENTITY" in text:
        # Entities let a small file stand for an endless one.
        raise InputError(path, "declares XML entities, which no PDS4 label does")
    try:
        root = ElementTree.fromstring(text.lstrip())
    except ElementTree.ParseError as error:
        raise InputError(path, f"is not valid XML: {error}") from None
    for kind in ("Character", "Delimited"):
        if (table := root.find(f".//{{*}}Table_{kind}")) is not None:
            return [
                (
                    field.findtext("{*}name", ""),
                    field.findtext("{*}field_number"),
                    field.findtext("{*}field_location"),
                    field.findtext("{*}field_length"),
                )
                for field in table.iterfind(f".//{{*}}Field_{kind}")
            ], table.findtext("{*}records")
    return [], None
