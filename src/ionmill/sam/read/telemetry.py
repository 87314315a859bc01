"""Level 1A and 1B tables: one count rate for each time and m/z."""

import re
from collections.abc import Sequence
from functools import partial
from pathlib import Path

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from ionmill.common.files import MB
from ionmill.common.provenance import described, mark_synthetic, note
from ionmill.errors import InputError
from ionmill.formats.delimited import column_key
from ionmill.formats.pds3.labelled_table import read_labelled_table
from ionmill.sam.read.archive import shared_labels

MAX_TABLE_BYTES = 128 * MB
MAX_SCANS = 20_000
MAX_MZ = 1000
#: Whole seconds give 50 readings to a time, and still serve.
MOST_READINGS_AT_ONE_TIME = 200
# Inside a scan the m/z may step back a little, as from 151.1 to 151.0.
LARGEST_STEP_BACK = 1.0
LONGEST_PAUSE_SECONDS = 5.0

_TIME = re.compile(r"(?:spacecraft_|sclk_|sc_)?(?:time|sclk|clock)(?:_?\(?(?:s|sec|seconds)\)?)?")
_MASS = re.compile(r"(?:amu|mass|m/z|m_?z|mass_to_charge)(?:_?\(?(?:amu|da|m/z)\)?)?")
_RATE = re.compile(r"counts|count_?rate|cps|^abundance$|^rate$")
_NOT_RATE = re.compile(r"(?<![a-z])rf(?![a-z])|err|uncert|sigma")
_CORRECTED = re.compile(r"(?<!un)corr|dtc")


def telemetry_columns(names: Sequence[str], rate_column: str | None = None) -> list[str] | None:
    """The names of the time, m/z and rate columns, if each is beyond doubt."""
    keys = [(name, column_key(name)) for name in names]
    times = [name for name, key in keys if _TIME.fullmatch(key)]
    masses = [name for name, key in keys if _MASS.fullmatch(key)]
    rates = [name for name, key in keys if rate_column and key == column_key(rate_column)]
    rates = rates or [name for name, key in keys if _RATE.search(key) and not _NOT_RATE.search(key)]
    if len(rates) > 1:
        rates = [name for name in rates if _CORRECTED.search(column_key(name))]
    found = [times, masses, rates]
    return [only for (only,) in found] if all(len(one) == 1 for one in found) else None


def read_telemetry(path: str | Path, rate_column: str | None = None) -> xr.Dataset:
    """Read one level 1A or 1B table, or a testbed CSV file. Nothing is corrected.

    Parameters
    ----------
    path : str or pathlib.Path
        The table. Its columns are found by the names in its header or its PDS label.
    rate_column : str, optional
        The name of the column of count rates, if it is not recognised.

    Returns
    -------
    xarray.Dataset
        `clock` (s), `mz` and `rate` (counts/s) along `reading`, in time order. An empty or negative
        rate is NaN.

    Raises
    ------
    IonmillError
        If the file is not such a table, or is damaged or cut short.
    """
    path = Path(path)
    wanted = (
        "one column each of TIME, AMU and COUNTS PER SECOND; "
        "if the rates go by another name, set sam.rate_column"
    )
    choose = partial(telemetry_columns, rate_column=rate_column)
    source = read_labelled_table(path, choose, wanted, MAX_TABLE_BYTES, shared_labels(path))
    time, mz, rate = source.numbers().T
    if (bad := ~np.isfinite(time + mz) | (mz > MAX_MZ)).any():
        raise source.table.error(
            int(bad.argmax()), f"the row needs a time, and an m/z below {MAX_MZ}"
        )
    # Rows with m/z 0 mark pauses.
    order = np.flatnonzero(mz > 0)
    if not len(order):
        raise InputError(path, "holds no reading at any m/z")
    order = order[np.argsort(time[order], kind="stable")]
    # Files that were joined end to end repeat rows, which must not count twice.
    is_repeat = np.all([np.diff(column[order]) == 0 for column in (time, mz, rate)], axis=0)
    order = order[np.r_[True, ~is_repeat]]
    rate = np.where(np.isfinite(rate) & (rate >= 0), rate, np.nan)
    readings = xr.Dataset(
        {
            "clock": ("reading", time[order], described("spacecraft clock", "s")),
            "mz": ("reading", mz[order], described("mass-to-charge ratio")),
            "rate": ("reading", rate[order], described("count rate", "s-1")),
        },
        attrs={
            "columns": ", ".join(source.columns),
            "label": source.label.path.name if source.label else "none",
        },
    )
    if scan_numbers(readings)[-1] >= MAX_SCANS:
        raise InputError(path, f"holds more than the limit of {MAX_SCANS} scans")
    if len(order) > MOST_READINGS_AT_ONE_TIME * len(np.unique(time)):
        reason = "its times have lost their last digits, as in a spreadsheet; use the original file"
        raise InputError(path, reason)
    if source.label_fault:
        note(readings, "warnings", f"{path.name} was read without its label: {source.label_fault}")
    if source.synthetic:
        mark_synthetic(readings)
    return readings


def scan_numbers(readings: xr.Dataset) -> NDArray[np.int64]:
    """The scan of each reading. A scan ends where the m/z falls back or the readings pause."""
    falls = np.diff(readings.mz.values) < -LARGEST_STEP_BACK
    pauses = np.diff(readings.clock.values) > LONGEST_PAUSE_SECONDS
    return np.r_[0, np.cumsum(falls | pauses)]
