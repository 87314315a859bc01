"""Read the user's gain tables. A table that is cut short is an error where that shows."""

from pathlib import Path

import numpy as np
import pandas as pd

from ionmill.common.settings import DateOrder
from ionmill.dfms.model.detector import PIXELS, ROWS
from ionmill.errors import InputError
from ionmill.formats.delimited import read_table

_MAX_STEP = 64
_MAX_EPOCHS = 5000


def read_step_gain(path: Path, order: DateOrder | None = None) -> pd.Series:
    """Electrons for each ion, by time, row and step."""
    gains = _read(path, "step", range(_MAX_STEP + 1), order)
    if (falls := gains.groupby(["time", "row"]).diff() < 0).any():
        time, row, step = falls.idxmax()
        raise InputError(path, f"the gain of row {row} falls at step {step} on {time}; cut short?")
    return gains


def read_pixel_gain(path: Path, order: DateOrder | None = None) -> pd.Series:
    """The relative gain, by time, row and pixel."""
    gains = _read(path, "pixel", range(1, PIXELS + 1), order)
    for (time, row), count in gains.groupby(["time", "row"]).size().items():
        if count != PIXELS:
            reason = f"has {count} of {PIXELS} pixels for row {row} on {time}; cut short?"
            raise InputError(path, reason)
    return gains


def _read(path: Path, key: str, allowed: range, order: DateOrder | None) -> pd.Series:
    table = read_table(path, ["time", "row", key, "gain"])
    rows = np.array([text.upper() for text in table.text("row")], dtype=str)
    numbers, gains = table.numbers(key), table.numbers("gain")
    for wrong, reason in (
        (~np.isin(rows, ROWS), "the row is neither A nor B"),
        (
            ~np.isin(numbers, allowed),
            f"the {key} is not a whole number from {allowed[0]} to {allowed[-1]}",
        ),
        (gains <= 0, "the gain is not positive"),
    ):
        if wrong.any():
            raise table.error(int(wrong.argmax()), reason)
    times = table.times("time", order=order, section="dfms")
    frame = pd.DataFrame(
        {"time": times, "row": rows, key: numbers.astype(int), "gain": gains}
    ).drop_duplicates()
    if (conflicts := frame.duplicated(["time", "row", key])).any():
        raise table.error(
            int(conflicts.idxmax()), f"a second gain for the same time, row and {key}"
        )
    if missing := sorted(set(ROWS) - set(rows)):
        raise InputError(path, f"has no gain for row {' or '.join(missing)}; is it cut short?")
    if frame["time"].nunique() > _MAX_EPOCHS:
        raise InputError(path, f"has more than the limit of {_MAX_EPOCHS} different times")
    return frame.set_index(["time", "row", key])["gain"].sort_index()
