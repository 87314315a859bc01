"""Read the user's gain tables. A table that is cut short is an error where that shows."""

from pathlib import Path

import numpy as np
import pandas as pd

from ionmill.common.settings import DateOrder
from ionmill.dfms.model.detector import PIXELS, ROWS
from ionmill.errors import InputError
from ionmill.formats.delimited import Table, read_table

_MAX_STEP = 64
_MAX_EPOCHS = 5000


def read_step_gain(path: Path, order: DateOrder | None = None) -> pd.Series:
    """Electrons for each ion, by time, row and step."""
    gains = _gains(read_table(path, ["time", "row", "step", "gain"]), path, ["step"], order)
    if (falls := gains.groupby(["time", "row"]).diff() < 0).any():
        time, row, step = falls.idxmax()
        raise InputError(path, f"the gain of row {row} falls at step {step} on {time}; cut short?")
    return gains


def read_pixel_gain(path: Path, order: DateOrder | None = None) -> pd.Series:
    """The relative gain, by time, row, `first_step` of a group of steps, and pixel.

    A table without that column is one group, from step 0.
    """
    table = read_table(path, ["time", "row", "pixel", "gain"])
    if "step" in table and "first_step" not in table:
        reason = "to give pixel gains by group of steps, name the column `step` `first_step`"
        raise InputError(path, f"{reason}, and put each group's lowest step in it")
    gains = _gains(table, path, ["first_step", "pixel"], order)
    sizes = gains.groupby(["time", "row", "first_step"]).size()
    for (time, row, _), count in sizes[sizes != PIXELS].items():
        reason = f"has {count} of {PIXELS} pixels for row {row} on {time}; cut short?"
        raise InputError(path, reason)
    groups = sizes.groupby(["row", "first_step"]).size().unstack()
    for first_step in groups.columns[groups.isna().any()]:
        raise InputError(path, f"has only one row for the steps from {first_step}; cut short?")
    return gains


def _gains(table: Table, path: Path, keys: list[str], order: DateOrder | None) -> pd.Series:
    rows = np.array([text.upper() for text in table.text("row")], dtype=str)
    numbers = {key: table.numbers(key) if key in table else np.zeros(len(table)) for key in keys}
    gains = table.numbers("gain")
    faults = {"the row is neither A nor B": ~np.isin(rows, ROWS)}
    for key, values in numbers.items():
        allowed = range(1, PIXELS + 1) if key == "pixel" else range(_MAX_STEP + 1)
        reason = f"the {key} is not a whole number from {allowed[0]} to {allowed[-1]}"
        faults[reason] = ~np.isin(values, allowed)
    faults["the gain is not positive"] = gains <= 0
    for reason, wrong in faults.items():
        if wrong.any():
            raise table.error(int(wrong.argmax()), reason)
    times = table.times("time", order=order, section="dfms")
    whole = {key: values.astype(int) for key, values in numbers.items()}
    frame = pd.DataFrame({"time": times, "row": rows, **whole, "gain": gains}).drop_duplicates()
    if (conflicts := frame.duplicated(["time", "row", *keys])).any():
        reason = f"a second gain for the same time, row and {keys[-1]}"
        raise table.error(int(conflicts.idxmax()), reason)
    if missing := sorted(set(ROWS) - set(rows)):
        raise InputError(path, f"has no gain for row {' or '.join(missing)}; is it cut short?")
    if frame["time"].nunique() > _MAX_EPOCHS:
        raise InputError(path, f"has more than the limit of {_MAX_EPOCHS} different times")
    return frame.set_index(["time", "row", *keys])["gain"].sort_index()
