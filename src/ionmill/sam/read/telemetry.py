"""Level 1A and 1B tables: one count rate for each time and m/z."""

import re
from collections.abc import Sequence
from functools import partial
from itertools import pairwise
from pathlib import Path

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from ionmill.common.files import MB
from ionmill.common.provenance import described, mark_synthetic, note
from ionmill.errors import InputError
from ionmill.formats.delimited import column_key
from ionmill.formats.pds3.labelled_table import read_labelled_table
from ionmill.sam.model.names import Floats
from ionmill.sam.read.archive import TEMPERATURE_WORDS, shared_labels

MAX_TABLE_BYTES = 128 * MB
MAX_SCANS = 20_000
MAX_MZ = 1000
#: An oven that rises by so many °C is heating a sample.
LEAST_RAMP = 100.0
ZERO_CELSIUS = 273.15
#: Whole seconds give 50 readings to a time, and still serve.
MOST_READINGS_AT_ONE_TIME = 200
# Inside a sweep the m/z may step back a little, as from 151.1 to 151.0.
LARGEST_STEP_BACK = 1.0
LONGEST_PAUSE_SECONDS = 5.0
#: A scan may come back to so many m/z, as when it monitors a gas.
MOST_REPEATED_MZ = 2

_TIME = re.compile(r"(?:spacecraft_|sclk_|sc_)?(?:time|sclk|clock)(?:_?\(?(?:s|sec|seconds)\)?)?")
_MASS = re.compile(r"(?:amu|mass|m/z|m_?z|mass_to_charge)(?:_?\(?(?:amu|da|m/z)\)?)?")
_RATE = re.compile(r"counts|count_?rate|cps|^abundance$|^rate$")
_NOT_RATE = re.compile(r"(?<![a-z])rf(?![a-z])|err|uncert|sigma")
_CORRECTED = re.compile(r"(?<!un)corr|dtc")
_NOT_TEMPERATURE = re.compile(r"power|current|volt|number|err|uncert|sigma")
_KELVIN = re.compile(r"kelvin|[_(\[]k[)\]]?$")


def telemetry_columns(
    names: Sequence[str], rate_column: str | None = None, temperature_column: str | None = None
) -> list[str] | None:
    """The time, m/z and rate columns, if each is beyond doubt; then any of temperatures."""
    keys = [(name, column_key(name)) for name in names]
    times = [name for name, key in keys if _TIME.fullmatch(key)]
    masses = [name for name, key in keys if _MASS.fullmatch(key)]
    rates = [name for name, key in keys if rate_column and key == column_key(rate_column)]
    rates = rates or [name for name, key in keys if _RATE.search(key) and not _NOT_RATE.search(key)]
    if len(rates) > 1:
        rates = [name for name in rates if _CORRECTED.search(column_key(name))]
    found = [times, masses, rates]
    if any(len(one) != 1 for one in found):
        return None
    ovens = [name for name, key in keys if key == column_key(temperature_column or "?")]
    ovens = ovens or [
        name
        for name, key in keys
        if TEMPERATURE_WORDS.search(key) and not _NOT_TEMPERATURE.search(key)
    ]
    return [*times, *masses, *rates, *(name for name in ovens if names.count(name) == 1)]


def read_telemetry(
    path: str | Path, rate_column: str | None = None, temperature_column: str | None = None
) -> xr.Dataset:
    """Read one level 1A or 1B table, or a testbed CSV file. Nothing is corrected.

    Parameters
    ----------
    path : str or pathlib.Path
        The table. Its columns are found by the names in its header or its PDS label.
    rate_column : str, optional
        The name of the column of count rates, if it is not recognised.
    temperature_column : str, optional
        The name of the column of oven temperatures. By default it is the column that rises, and of
        several that do, the one that names the sample or else rises furthest.

    Returns
    -------
    xarray.Dataset
        `clock` (s), `mz` and `rate` (counts/s) along `reading`, in time order. An empty or negative
        rate is NaN. A table with oven temperatures also gives `temperature` (°C).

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
    choose = partial(
        telemetry_columns, rate_column=rate_column, temperature_column=temperature_column
    )
    source = read_labelled_table(path, choose, wanted, MAX_TABLE_BYTES, shared_labels(path))
    time, mz, rate, *ovens = source.numbers().T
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
            "rate": (
                "reading",
                rate[order],
                described("count rate", "s-1") | {"column": source.columns[2]},
            ),
        },
        attrs={
            "columns": ", ".join(source.columns),
            "label": source.label.path.name if source.label else "none",
        },
    )
    if ovens:
        _add_temperature(
            readings, dict(zip(source.columns[3:], np.array(ovens)[:, order], strict=True)), path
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


def _add_temperature(readings: xr.Dataset, columns: dict[str, Floats], path: Path) -> None:
    """Level 1B has two columns of temperatures, whose names we have not seen."""
    celsius, rises = {}, {}
    for name, values in columns.items():
        # Testbed tables hold zeros until the temperature is first read.
        is_read = np.logical_or.accumulate(values != 0)
        values = values - ZERO_CELSIUS * bool(_KELVIN.search(column_key(name)))
        # Fill values lie far outside what an oven can reach.
        is_known = is_read & (values > -ZERO_CELSIUS) & (values < 2000)
        celsius[name] = np.where(is_known, values, np.nan)
        rises[name] = np.ptp(np.quantile(values[is_known], [0.02, 0.98])) if is_known.any() else 0
    rising = [name for name in columns if rises[name] >= LEAST_RAMP]
    name = max(rising or columns, key=lambda name: ("sample" in name.casefold(), rises[name]))
    readings["temperature"] = ("reading", celsius[name], described("oven temperature", "degC"))
    readings.temperature.attrs["column"] = name
    if len(rising) > 1:
        chosen = f"{path.name} has {len(rising)} rising temperatures, of which {name!r} is used"
        note(readings, "warnings", f"{chosen}; sam.evolved_gas.temperature_column names another")


def is_corrected(readings: xr.Dataset) -> bool:
    """Whether the name of the rates' column says that they are corrected for dead time."""
    return bool(_CORRECTED.search(column_key(readings.rate.attrs["column"])))


def scan_numbers(readings: xr.Dataset) -> NDArray[np.int64]:
    """The scan of each reading, in whatever order a scan takes its m/z.

    The readings fall into sweeps, in which the m/z moves one way. A sweep begins a new scan if it
    follows a pause, or returns to m/z that the present scan has read.
    """
    steps = np.diff(readings.mz.values)
    direction = -1 if np.sum(steps < 0) > np.sum(steps > 0) else 1
    pauses = np.r_[False, np.diff(readings.clock.values) > LONGEST_PAUSE_SECONDS]
    starts = np.flatnonzero(np.r_[True, direction * steps < -LARGEST_STEP_BACK] | pauses).tolist()
    tenths = np.rint(readings.mz.values * 10).astype(int).tolist()
    is_first = np.zeros(len(tenths), dtype=bool)
    read: set[int] = set()
    for start, end in pairwise([*starts, len(tenths)]):
        sweep = set(tenths[start:end])
        repeated = len(sweep & read)
        if pauses[start] or repeated > MOST_REPEATED_MZ or 2 * repeated > len(sweep):
            is_first[start], read = True, set()
        read |= sweep
    return np.cumsum(is_first)
