"""Average the columns of all external tables onto the runs."""

from functools import partial

import numpy as np
import xarray as xr

from ionmill.acsm.external.roles import assign_roles
from ionmill.acsm.external.tables import Table, read_tables, variable_name
from ionmill.acsm.model.intervals import overlaps, run_starts, seconds, weighted_means
from ionmill.acsm.model.noise import Floats, run_lengths
from ionmill.acsm.read.each import read_each
from ionmill.acsm.read.report import as_text
from ionmill.acsm.read.times import Source
from ionmill.acsm.settings import AcsmSettings
from ionmill.common.provenance import described, mark_synthetic, note, reject

# The share of a run that a column must cover to have a value in it.
_LEAST_COVERAGE = 0.5
_SHARE_BEFORE = {"start": 0.0, "middle": 0.5, "end": 1.0}
# Clocks jitter, so a table whose step is this many runs still has a reading in each.
_JITTER = 1.1


def average_external(runs: xr.Dataset, settings: AcsmSettings) -> xr.Dataset:
    """Read the tables of other instruments, and average their columns over each run.

    Parameters
    ----------
    runs : xarray.Dataset
        The result of `read`.
    settings : AcsmSettings
        `external` names the files, and `external_tables` says how to read them.

    Returns
    -------
    xarray.Dataset
        By the runs' `time`, a variable for each column of numbers; NaN where it covers less than
        half of a run. Masses are in µg m⁻³. A sizer's channels give `sizer_number` in cm⁻³ and
        `sizer_volume` in µm³ cm⁻³. The attributes `black_carbon`, `mass`, `volume` and `humidity`
        name the variables that serve as those, if any.

    Raises
    ------
    IonmillError
        If no file can be used, or `external_tables` names a column that none has.
    """
    assert settings.external
    reader = partial(read_tables, settings=settings)
    files, rejected = read_each(settings.external, reader, "external table")
    external = xr.Dataset(coords={"time": runs["time"]})
    reject(external, [(as_text(name), reason) for name, reason in rejected])
    ends = runs["time"].values
    bins = seconds(run_starts(ends, settings.run_seconds)), seconds(ends)
    # The files of one instrument have the same columns.
    instruments: dict[tuple, list[Table]] = {}
    for table in (table for tables in files.values() for table in tables):
        layout = [(name, column.units) for name, column in table.columns.items()]
        instruments.setdefault((table.axis.stamp, table.starts is None, *layout), []).append(table)
    for tables in instruments.values():
        _add_instrument(external, tables, *bins)
    assign_roles(external, settings.external_tables)
    return external


def _add_instrument(
    external: xr.Dataset, tables: list[Table], starts: Floats, ends: Floats
) -> None:
    first = tables[0]
    label = as_text(first.path.name) + f" and {len(tables) - 1} more" * (len(tables) > 1)
    all_times = np.concatenate([table.axis.time for table in tables])
    timed = np.flatnonzero(~np.isnat(all_times))
    time, unique, places = np.unique(all_times[timed], return_index=True, return_inverse=True)
    lengths = np.nan_to_num(run_lengths(time), nan=float(np.median(ends - starts)))
    row_starts = seconds(time) - _SHARE_BEFORE[first.axis.stamp] * lengths
    if first.starts is not None:
        stated = np.concatenate([t.starts for t in tables if t.starts is not None])[timed[unique]]
        row_starts = np.where(stated < time, seconds(stated), row_starts)
        lengths = seconds(time) - row_starts
    rows, runs, common = overlaps(row_starts, row_starts + lengths, starts, ends)
    is_assumed = first.axis.stamp_source is Source.ASSUMED
    is_readings = is_assumed and np.median(lengths) <= _JITTER * np.median(ends - starts)
    warnings = [text for table in tables for text in table.warnings]
    met = 0
    for name, column in first.columns.items():
        every = np.concatenate([table.columns[name].values for table in tables])[timed]
        values = every[unique]
        if (np.abs(every - values[places]) > 1e-6 * np.abs(every)).any():
            warnings.append("rows of the same time differ, and the first is kept")
        means, covered = weighted_means(values[rows], runs, common, len(ends))
        means[covered < _LEAST_COVERAGE * (ends - starts)] = np.nan
        if is_readings:
            within = _mean_of_readings(seconds(time), values, lengths, starts, ends)
            means = np.where(np.isnan(within), means, within)
        met = max(met, int(np.isfinite(means).sum()))
        attrs = described(column.title, column.units) | {"step_s": float(np.median(lengths))}
        _store(external, name, means, attrs, first)
    stamp = "as readings" if is_readings else f"at the {first.axis.stamp} of their interval"
    read_as = f"{first.axis.column} in {first.axis.zone}, {stamp}"
    note(external, "inputs", f"{label}: {len(time)} rows timed by {read_as}; they meet {met} runs")
    if not met:
        span = " to ".join(np.datetime_as_string(time[[0, -1]], "m"))
        warnings.append(f"its times, {span} UTC, meet no run")
    elif is_assumed and not is_readings:
        warnings.append("its times are taken as ends; set acsm.external_tables.time_stamp")
    note(external, "warnings", *(f"{label}: {text}" for text in list(dict.fromkeys(warnings))[:20]))
    if any(table.synthetic for table in tables):
        mark_synthetic(external)


def _mean_of_readings(
    time: Floats, values: Floats, lengths: Floats, starts: Floats, ends: Floats
) -> Floats:
    """A logger's reading belongs to the run in which it was taken."""
    run = np.searchsorted(ends, time).clip(max=len(ends) - 1)
    inside = (time > starts[run]) & (time <= ends[run])
    means, covered = weighted_means(values[inside], run[inside], lengths[inside], len(ends))
    return np.where(covered >= _LEAST_COVERAGE * (ends - starts), means, np.nan)


def _store(external: xr.Dataset, name: str, means: Floats, attrs: dict, table: Table) -> None:
    """A name that recurs continues its series, unless both have values for the same runs."""
    if not np.isfinite(means).any():
        return
    if name in external:
        earlier = external[name]
        shared = np.count_nonzero(np.isfinite(earlier.values + means))
        # One run may lie across the end of one file and the start of the next.
        if shared <= 1 and earlier.units == attrs["units"]:
            earlier.values = np.where(np.isnan(earlier.values), means, earlier.values)
            return
        other = variable_name(f"{name} {table.path.stem}")
        note(external, "warnings", f"Two tables have {name}; that of the second is called {other}")
        name, attrs["long_name"] = other, f"{attrs['long_name']} of {as_text(table.path.name)}"
    external[name] = ("time", means, attrs)
