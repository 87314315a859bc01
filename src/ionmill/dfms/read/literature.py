"""The user's table of δ37Cl elsewhere in the Solar System."""

from pathlib import Path

import numpy as np

from ionmill.dfms.model.arrays import Floats
from ionmill.formats.delimited import read_table

_MAX_VALUES = 5000


def read_literature(path: Path) -> dict[str, tuple[Floats, Floats]]:
    """δ37Cl values and errors by name. A name may have several."""
    table = read_table(path, ["name", "delta_37cl"])
    if len(table) > _MAX_VALUES:
        raise table.error(_MAX_VALUES, f"over the limit of {_MAX_VALUES} values")
    names, values = np.array(table.text("name")), table.numbers("delta_37cl")
    errors = (
        table.numbers("error", allow_missing=True)
        if "error" in table
        else np.full(len(table), np.nan)
    )
    return {
        name: (values[names == name], np.abs(errors[names == name]))
        for name in dict.fromkeys(names.tolist())
    }
