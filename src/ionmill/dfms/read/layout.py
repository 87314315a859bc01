"""Which tables and columns of a DFMS product hold what we need."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ionmill.dfms.model.detector import PIXELS
from ionmill.dfms.settings import ReadSettings
from ionmill.errors import InputError
from ionmill.formats.pds3.odl import parse_odl
from ionmill.formats.pds3.product import Column, TableLayout, table_layout

_DATA_TABLES = {2: "MCP_DATA_TABLE", 3: "MCP_DATA_L3_TABLE"}


@dataclass(frozen=True)
class ProductLayout:
    level: int
    housekeeping: TableLayout
    #: Name and value.
    housekeeping_columns: tuple[Column, Column]
    data: TableLayout
    #: Pixel, row A and row B.
    data_columns: tuple[Column, ...]


def product_layout(
    content: bytes,
    label_bytes: int,
    read_format: Callable[[str], str],
    settings: ReadSettings,
    path: str,
) -> ProductLayout:
    """The layout of a product, checked against what we assume of it."""
    label = parse_odl(content[:label_bytes].decode("latin-1"), path)
    level = 3 if f"^{_DATA_TABLES[3]}" in label.keywords else 2
    data = table_layout(label, _DATA_TABLES[level], read_format, path)
    housekeeping = table_layout(label, "DFMS_HK_TABLE", read_format, path)
    if data.rows != PIXELS:
        raise InputError(
            path, f"{data.name} has {data.rows} rows, not one for each of {PIXELS} pixels"
        )
    check_length(len(content), max(data.end, housekeeping.end), path)
    if len(housekeeping.columns) < 3:
        raise InputError(path, "the housekeeping table lacks the columns name, status and value")
    name = _named(housekeeping, "NAME") or housekeeping.columns[0]
    value = _named(housekeeping, "VALUE") or housekeeping.columns[2]
    columns = _data_columns(data, level, content, settings, path)
    return ProductLayout(level, housekeeping, (name, value), data, columns)


def check_length(size: int, needed: int, path: str) -> None:
    if size < needed:
        raise InputError(
            path, f"the file is truncated: {size} bytes, where the label needs {needed}"
        )


def _named(table: TableLayout, ending: str) -> Column | None:
    return next((column for column in table.columns if column.name.endswith(ending)), None)


def _data_columns(
    table: TableLayout, level: int, content: bytes, settings: ReadSettings, path: str
) -> tuple[Column, ...]:
    numbers = [column for column in table.columns if column.is_number]
    by_name = {column.name: column for column in numbers}
    advice = f"its numeric columns are {', '.join(by_name)}; set dfms.read.level{level}_columns"
    if names := settings.level2_columns if level == 2 else settings.level3_columns:
        if not all(name.upper() in by_name for name in names):
            raise InputError(path, f"{table.name} has no columns {' and '.join(names)}: {advice}")
        return (numbers[0], *(by_name[name.upper()] for name in names))
    if len(numbers) != (3 if level == 2 else 5):
        raise InputError(path, f"{table.name} is not laid out as we assume: {advice}")
    pixel = next((column for column in numbers if "PIX" in column.name), numbers[0])
    rows = [column for column in numbers if column is not pixel]
    if level == 3:
        # A mass scale rises from pixel to pixel; a signal does not.
        rows = [column for column in rows if not _rises(table.cells(content, column))]
        if len(rows) != 2:
            raise InputError(
                path, f"{table.name} does not hold two mass scales and two signals: {advice}"
            )
    if rows[0].name.endswith("B") and rows[1].name.endswith("A"):
        rows.reverse()
    return (pixel, *rows)


def _rises(cells: list[str]) -> bool:
    try:
        values = np.array(cells, dtype=float)
    except ValueError:
        return False
    return bool(
        np.isfinite(values).all() and values[-1] > values[0] and (values[1:] >= values[:-1]).all()
    )
