"""The numbers of the rows of a matrix that has no clock."""

import numpy as np

from ionmill.formats.field import Content, Field

#: More rows than any file has.
MAX_ROW_NUMBER = 30_000_000


def row_numbers(fields: list[Field], others: list[Field]) -> Field | None:
    """The column among `others` that numbers the rows of the `fields`, or else 1, 2, 3 and so on.

    None if one of the `others` holds something else, which may be a clock that we cannot read.
    """
    columns = [field for field in others if field.values.ndim == 1]
    if columns:
        return columns[0] if all(map(_counts_rows, columns)) else None
    rows = len(max(fields, key=lambda field: field.values.ndim).values)
    return Field.of("the number of the row", fields[0].path, Content(np.arange(1.0, rows + 1)))


def _counts_rows(column: Field) -> bool:
    """Some rows may have been taken out."""
    values = column.values
    if column.is_text or len(values) < 2 or not np.isfinite(values).all():
        return False
    steps, is_whole = np.diff(values), (values == np.round(values)).all()
    is_rising = steps.min() > 0 and np.median(steps) == 1
    return bool(is_whole and is_rising and values[0] >= 0 and values[-1] < MAX_ROW_NUMBER)
