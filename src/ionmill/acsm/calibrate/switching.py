"""How quickly m/z 35 and 36 follow the filter valve: Sect. 3.1 and 3.2 of Tobler et al. 2020."""

import re
import unicodedata
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from ionmill.acsm.model.valve import SHORTEST_PHASE, fit_response
from ionmill.acsm.read.each import read_each
from ionmill.acsm.settings import SwitchingSettings
from ionmill.common.provenance import described, mark_synthetic, note, reject
from ionmill.errors import InputError, NoUsableInputError
from ionmill.formats.dates import AmbiguousDateError, DateError, parse_times
from ionmill.formats.delimited import Table, read_table
from ionmill.formats.text import says_synthetic

IONS = (35, 36)
AMBIENT = "ambient"
_SIGNALS = [f"mz{ion}" for ion in IONS]
_VALVE = {"sample": 1, "open": 1, "1": 1, "filter": 0, "closed": 0, "0": 0}
_SALTS = {name.casefold(): name for name in (AMBIENT, "NH4Cl", "NaCl", "KCl")}
_LONGEST_PHASE = 3600
_TRACE_CYCLES = 5
_RESULTS = {
    "rise_time": ("time constant of the rise after the switch to sample", "s"),
    "rise_time_error": ("standard error of the rise time", "s"),
    "decay_time": ("time constant of the decay after the switch to filter", "s"),
    "decay_time_error": ("standard error of the decay time", "s"),
    "prompt_share": ("share of the response that comes within the first reading", "1"),
    "predicted_difference": ("sample less filter at the delay, by the fits", "A"),
    "measured_difference": ("sample less filter at the delay, mean of the cycles", "A"),
    "measured_difference_error": ("standard error of the measured difference", "A"),
    "whole_phase_difference": ("mean of the sample phase less that of the filter phase", "A"),
}


@dataclass(frozen=True)
class _Cycles:
    salt: str
    voltage: float
    step: float
    #: By cycle, ion and reading.
    sample: NDArray[np.float64]
    filter: NDArray[np.float64]
    trace: pd.DataFrame


def analyse_switching(settings: SwitchingSettings) -> xr.Dataset:
    """Fit how quickly m/z 35 and 36 follow the filter valve (Tobler et al. 2020, Sect. 3.1, 3.2).

    Parameters
    ----------
    settings : SwitchingSettings
        `data` names the 1 Hz tables, with signals in A. `delay_s` is the time in s from the
        valve's switch until a normal scan reaches these m/z.

    Returns
    -------
    xarray.Dataset
        By `series` (a salt at one vaporizer voltage) and `ion`: `rise_time` and `decay_time` in s,
        and `measured_difference`, `predicted_difference` and `cycle_mean` in A. The variables that
        end in `_error` are standard errors.

    Raises
    ------
    NoUsableInputError
        If no file can be read, or none holds a whole cycle.
    """
    tables, rejected = read_each(settings.data, read_switching, "valve-switching data")
    rows = pd.concat([table.assign(file=n) for n, table in enumerate(tables.values())])
    rows = rows.reset_index(drop=True)
    series, skipped = [], []
    for (salt, voltage), group in rows.groupby(["salt", "voltage"], sort=False, dropna=False):
        if cycles := _cut_cycles(group, salt, voltage):
            series.append(cycles)
        else:
            skipped.append(f"Valve switching: {series_label(salt, voltage)} has no whole cycle")
    if not series:
        needed = f"a filter reading, then {SHORTEST_PHASE} or more each of sample and filter"
        raise NoUsableInputError(f"{settings.data}: holds no whole cycle, which is {needed}")
    product = _product(series, settings.delay_s)
    note(product, "inputs", *(f"{path.name}: valve switching" for path in tables))
    note(product, "warnings", *skipped)
    if any(table.attrs["synthetic"] for table in tables.values()):
        mark_synthetic(product)
    reject(product, rejected)
    return product


def series_label(salt: str, voltage: float) -> str:
    return f"{salt} at {voltage:g} V" if np.isfinite(voltage) else salt


def read_switching(path: Path) -> pd.DataFrame:
    table = read_table(path, ["time", "valve", *_SIGNALS])
    if not len(table):
        raise InputError(path, "has a header but no rows")
    states = [_VALVE.get(re.sub(r"[.,]0+$", "", text.casefold())) for text in table.text("valve")]
    if None in states:
        raise table.error(states.index(None), "the valve must be sample or filter (or 1 or 0)")
    rows = pd.DataFrame(table.matrix(_SIGNALS, allow_missing=True), columns=_SIGNALS)
    salts = table.text("salt") if "salt" in table else [""] * len(table)
    has_voltage = "vaporizer_v" in table
    rows = rows.assign(
        seconds=_seconds(table),
        valve=states,
        salt=list(map(_salt, salts)),
        # A logged voltage jitters about its setting.
        voltage=table.numbers("vaporizer_v", allow_missing=True).round(1)
        if has_voltage
        else np.nan,
    )
    rows.attrs["synthetic"] = says_synthetic(table.preamble)
    return rows


def _salt(text: str) -> str:
    """NH₄Cl and `nh4cl.` are one salt."""
    name = unicodedata.normalize("NFKC", text).rstrip(".")
    return _SALTS.get(name.casefold() or AMBIENT, name)


def _seconds(table: Table) -> NDArray[np.float64]:
    """Only differences matter, so neither the zone nor the order of day and month does."""
    texts = table.text("time")
    if ":" not in texts[0] and "T" not in texts[0]:
        return table.numbers("time")
    try:
        try:
            time = parse_times(texts)
        except AmbiguousDateError:
            time = parse_times(texts, "day_first")
    except DateError as error:
        raise table.error(error.index, str(error)) from None
    return (time - time[0]) / np.timedelta64(1, "s")


def _cut_cycles(rows: pd.DataFrame, salt: str, voltage: float) -> _Cycles | None:
    """A cycle is a sample phase and the filter phase after it, of the usual lengths, unbroken."""
    steps = np.diff(rows["seconds"])
    step = float(np.median(steps)) if len(steps) else 0.0
    if step <= 0:
        return None
    broken = (np.abs(steps / step - 1) > 0.6) | (np.diff(rows.index) != 1)
    broken = np.concatenate([[True], broken | (np.diff(rows["file"]) != 0)])
    valve = rows["valve"].to_numpy()
    starts = np.flatnonzero(broken | (np.diff(valve, prepend=-1) != 0))
    lengths = np.diff(starts, append=len(rows))
    first = np.flatnonzero((valve[starts[:-1]] == 1) & ~broken[starts[:-1]] & ~broken[starts[1:]])
    if not len(first):
        return None
    usual = [int(np.bincount(lengths[first + half]).argmax()) for half in (0, 1)]
    first = first[(abs(lengths[first] - usual[0]) <= 1) & (abs(lengths[first + 1] - usual[1]) <= 1)]
    if not len(first) or min(usual) < SHORTEST_PHASE or max(usual) > _LONGEST_PHASE:
        return None
    signals = rows[_SIGNALS].to_numpy()
    halves = [np.full((len(first), len(IONS), length), np.nan) for length in usual]
    for half, values in enumerate(halves):
        for cycle, phase in enumerate(first + half):
            count = min(lengths[phase], usual[half])
            values[cycle, :, :count] = signals[starts[phase] : starts[phase] + count].T
    begin = starts[first[0]]
    end = min([begin + _TRACE_CYCLES * sum(usual), *(b for b in starts if b > begin and broken[b])])
    trace = rows.iloc[begin:end].assign(
        seconds=lambda r: r["seconds"] - r["seconds"].iloc[0] + step
    )
    return _Cycles(salt, voltage, step, halves[0], halves[1], trace)


def _mean_and_error(values: NDArray[np.float64]) -> tuple[NDArray[np.float64], ...]:
    table = pd.DataFrame(values)
    return table.mean().to_numpy(), table.sem().to_numpy()


def _results(cycles: _Cycles, ion: int, delay: float) -> dict[str, float]:
    halves = cycles.sample[:, ion], cycles.filter[:, ion]
    sample, filter_ = (_mean_and_error(half)[0] for half in halves)
    rise = fit_response(filter_[-1], sample, cycles.step)
    decay = fit_response(sample[-1], filter_, cycles.step)
    at_delay = [
        [
            np.interp(delay / cycles.step - 1, np.arange(len(row)), row, np.nan, np.nan)
            for row in half
        ]
        for half in halves
    ]
    measured, error = _mean_and_error(np.subtract(at_delay[0], at_delay[1]))
    within = delay <= cycles.step * min(len(sample), len(filter_))
    return {
        "rise_time": rise.tau,
        "rise_time_error": rise.tau_error,
        "decay_time": decay.tau,
        "decay_time_error": decay.tau_error,
        "prompt_share": (rise.prompt_share + decay.prompt_share) / 2,
        "predicted_difference": rise.at(delay) - decay.at(delay) if within else np.nan,
        "measured_difference": measured[0],
        "measured_difference_error": error[0],
        "whole_phase_difference": sample.mean() - filter_.mean(),
    }


def _product(series: list[_Cycles], delay: float) -> xr.Dataset:
    length = max(cycles.sample.shape[2] + cycles.filter.shape[2] for cycles in series)
    means = np.full((2, len(series), len(IONS), length), np.nan)
    seconds = np.full((len(series), length), np.nan)
    for index, cycles in enumerate(series):
        whole = np.concatenate([cycles.sample, cycles.filter], axis=2)
        size = whole.shape[2]
        seconds[index, :size] = cycles.step * np.arange(1, size + 1)
        for ion in range(len(IONS)):
            means[:, index, ion, :size] = _mean_and_error(whole[:, ion])
    results = [[_results(cycles, ion, delay) for ion in range(len(IONS))] for cycles in series]
    traced = next((n for n, cycles in enumerate(series) if cycles.salt == AMBIENT), 0)
    trace, cycle = series[traced].trace, ("series", "ion", "reading")
    counts = np.array([len(cycles.sample) for cycles in series], dtype=np.int32)
    durations = [cycles.step * cycles.sample.shape[2] for cycles in series]
    voltages = [cycles.voltage for cycles in series]
    variables = {
        "salt": ("series", [cycles.salt for cycles in series], {"long_name": "salt"}),
        "vaporizer_voltage": ("series", voltages, described("vaporizer voltage", "V")),
        "cycles": ("series", counts, described("number of cycles")),
        "sample_duration": ("series", durations, described("length of the sample phase", "s")),
        "cycle_seconds": (cycle[::2], seconds, described("time since the switch to sample", "s")),
        "cycle_mean": (cycle, means[0], described("mean signal of the cycles", "A")),
        "cycle_mean_error": (cycle, means[1], described("standard error of the mean signal", "A")),
        **{
            name: (cycle[:2], [[ion[name] for ion in row] for row in results], described(*meaning))
            for name, meaning in _RESULTS.items()
        },
        "trace": (("ion", "point"), trace[_SIGNALS].to_numpy().T, described("signal", "A")),
        "trace_seconds": ("point", trace["seconds"].to_numpy(), described("time", "s")),
        "trace_is_sample": ("point", trace["valve"].to_numpy() == 1, {"long_name": "sample phase"}),
    }
    ions = ("ion", np.array(IONS, dtype=np.int32), described("m/z"))
    attrs = {"delay_s": delay, "trace_series": np.int32(traced)}
    return xr.Dataset(variables, {"ion": ions}, attrs)
