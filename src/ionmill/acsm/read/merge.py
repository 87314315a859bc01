"""Merge the runs of many files in time."""

import json
from dataclasses import replace

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from ionmill.acsm.read.parts import CONCENTRATION_UNITS, SPECIES, VARIABLES, Part, usual_step

_SHORTEST_STEP = np.timedelta64(2, "s")


def merge(parts: list[Part], names: list[str]) -> tuple[xr.Dataset, list[list[str]], int]:
    """The runs in order of time, their conflicts, and how many exact repeats were dropped.

    Of runs that share a time and differ, that of the first file is kept, and marked. A
    conflict is the time, the file kept, the file dropped, and what differs.
    """
    source = np.repeat(np.arange(len(parts)), [len(part.time) for part in parts])
    time = np.concatenate([part.time for part in parts])
    values = {
        name: np.concatenate([p.values.get(name, np.full(len(p.time), np.nan)) for p in parts])
        for name in dict.fromkeys(name for part in parts for name in part.values)
    }
    spectra = _stack_spectra(parts)
    order = np.argsort(time, kind="stable")
    # One format may give the fraction of a second that another leaves out.
    is_first = np.concatenate([[True], np.diff(time[order]) >= np.timedelta64(500, "ms")])
    kept, later = order[is_first], order[~is_first]
    earlier = kept[np.cumsum(is_first)[~is_first] - 1]
    differing = {name: _differ(column[earlier], column[later]) for name, column in values.items()}
    if spectra is not None:
        pairs = zip(earlier, later, strict=True)
        differing["spectrum"] = np.array([_differ(spectra[a], spectra[b]).any() for a, b in pairs])
    in_conflict = np.any(list(differing.values()), axis=0).astype(bool)
    for column in values.values():
        # A repeat may bring housekeeping that the first file lacks.
        fills = ~in_conflict & np.isnan(column[earlier]) & ~np.isnan(column[later])
        column[earlier[fills]] = column[later[fills]]
    if spectra is not None:
        for first, repeat in zip(earlier[~in_conflict], later[~in_conflict], strict=True):
            np.copyto(spectra[first], spectra[repeat], where=np.isnan(spectra[first]))
    conflicts = [
        [
            f"{np.datetime_as_string(time[earlier[row]], 's')}Z",
            names[source[earlier[row]]],
            names[source[later[row]]],
            " ".join(name for name, differs in differing.items() if differs[row]),
        ]
        for row in np.flatnonzero(in_conflict)
    ]
    runs = xr.Dataset(
        {name: ("time", column[kept], describe(name)) for name, column in values.items()},
        {"time": ("time", time[kept], {"long_name": "end of the run (UTC)"})},
    )
    marks = np.isin(kept, earlier[in_conflict])
    runs["conflict"] = ("time", marks, {"long_name": "another file gives other values"})
    if spectra is not None:
        in_order = np.array_equal(kept, np.arange(len(time)))
        _add_spectra(runs, spectra if in_order else spectra[kept], parts, source[kept])
    return runs, conflicts, int((~in_conflict).sum())


def describe(name: str) -> dict[str, str]:
    if name in SPECIES:
        return {"long_name": f"{name} as exported", "units": CONCENTRATION_UNITS}
    long_name, units, _ = VARIABLES.get(name, ("factor of the fragmentation table", "1", ()))
    return {"long_name": long_name, "units": units}


def _differ(one: NDArray[np.float64], other: NDArray[np.float64]) -> NDArray[np.bool_]:
    """Two parsers of the same digits may differ in the last bit."""
    return ~np.isclose(one, other, rtol=1e-7, atol=0) & ~np.isnan(one) & ~np.isnan(other)


def _stack_spectra(parts: list[Part]) -> NDArray[np.float64] | None:
    matrices = [part.difference for part in parts if part.difference is not None]
    if not matrices or len(parts) == 1:
        return matrices[0] if matrices else None
    stacked = np.full((sum(len(p.time) for p in parts), max(m.shape[1] for m in matrices)), np.nan)
    row = 0
    for part in parts:
        if part.difference is not None:
            stacked[row : row + len(part.time), : part.difference.shape[1]] = part.difference
        row += len(part.time)
    return stacked


def _add_spectra(
    runs: xr.Dataset, spectra: NDArray[np.float64], parts: list[Part], source: NDArray[np.int_]
) -> None:
    """Files may differ in mass range, transmission and table: each such set-up is stored once."""
    size, analyser = spectra.shape[1], parts[0].analyser
    setups: dict[tuple[str, bytes], int] = {}
    curves: list[NDArray[np.float64]] = []
    setup_of_part = []
    for part in parts:
        if part.difference is None:
            setup_of_part.append(-1)
            continue
        # The default curve, the measured one, and which channels were scanned.
        rows = np.full((3, size), np.nan)
        for row, name in enumerate(("default", "measured")):
            curve = part.transmission.get(name, np.empty(0))
            rows[row, : len(curve)] = curve
        rows[2, : part.difference.shape[1]] = np.isfinite(part.difference).any(axis=0)
        key = (json.dumps(part.fragmentation), rows.tobytes())
        if key not in setups:
            setups[key] = len(curves)
            curves.append(rows)
        setup_of_part.append(setups[key])
    default, measured, scanned = np.transpose(curves, (1, 0, 2))
    unit = {"units": "1"}
    signal = {"long_name": "sample less filter", "units": "s-1" if analyser == "tof" else "A"}
    runs.coords["mz"] = ("mz", np.arange(size, dtype=np.int32), {"long_name": "m/z", **unit})
    runs["difference"] = (("mz", "time"), spectra.T, signal)
    setup = np.array(setup_of_part, dtype=np.int32)[source]
    runs["setup_index"] = ("time", setup, {"long_name": "set-up; -1 without spectra", **unit})
    for name, curve in (("default", default), ("measured", measured)):
        attrs = {"long_name": f"{name} ion transmission", **unit}
        runs[f"transmission_{name}"] = (("setup", "mz"), curve, attrs)
    runs["scanned"] = (("setup", "mz"), scanned == 1, {"long_name": "the m/z was measured"})
    runs.attrs["analyser"] = analyser
    runs.attrs["fragmentation_tables"] = f"[{','.join(table for table, _ in setups)}]"


def _nearest(time: NDArray[np.datetime64], ordered: NDArray[np.datetime64]) -> NDArray[np.int_]:
    after = np.searchsorted(ordered, time).clip(max=len(ordered) - 1)
    before = (after - 1).clip(min=0)
    return np.where(np.abs(ordered[before] - time) <= np.abs(ordered[after] - time), before, after)


def without_spectra(exports: list[Part], spectra: list[Part]) -> list[Part]:
    """The runs of species-only files that lie more than half a step from every spectrum."""
    if not exports:
        return []
    time = np.unique(np.concatenate([part.time for part in spectra]))
    step = usual_step(time) or _SHORTEST_STEP
    remaining = []
    for part in exports:
        if (rows := np.abs(time[_nearest(part.time, time)] - part.time) > step / 2).any():
            values = {name: column[rows] for name, column in part.values.items()}
            remaining.append(replace(part, time=part.time[rows], values=values))
    return remaining


def join_housekeeping(runs: xr.Dataset, part: Part) -> int:
    """Fill what the runs lack from the part's nearest row, and count the runs that had one."""
    time, order = runs["time"].values, np.argsort(part.time, kind="stable")
    other = part.time[order]
    nearest = _nearest(time, other)
    step = usual_step(time) or usual_step(other) or _SHORTEST_STEP
    matched = np.abs(other[nearest] - time) < step / 2
    if not matched.any():
        return 0
    for name in sorted(part.values.keys() - set(SPECIES)):
        own = runs[name].values if name in runs else np.full(len(time), np.nan)
        filled = np.where(matched & np.isnan(own), part.values[name][order][nearest], own)
        runs[name] = ("time", filled, describe(name))
    return int(matched.sum())
