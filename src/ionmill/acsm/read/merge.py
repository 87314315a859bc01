"""Merge the runs of many files in time."""

import json

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from ionmill.acsm.model.species import CONCENTRATION_UNITS, SPECIES
from ionmill.acsm.read.parts import VARIABLES, Part, usual_step
from ionmill.common.provenance import described

Times = NDArray[np.datetime64]

_SHORTEST_STEP = np.timedelta64(2, "s")
# One format may give the fraction of a second that another leaves out.
_SAME_TIME = np.timedelta64(500, "ms")
_ORGANIC = {"organic": "organic matrix as exported", "organic_error": "error of the organic matrix"}
_SPECTRA = {
    "difference": "sample less filter",
    "closed": "filter",
    "difference_error": "error of sample less filter, as exported",
}
_DESCRIPTIONS = {
    **{name: (long_name, units) for name, (long_name, units, _) in VARIABLES.items()},
    **{name: (f"{name} as exported", CONCENTRATION_UNITS) for name in SPECIES},
    **{f"{name}_error": (f"error of {name} as exported", CONCENTRATION_UNITS) for name in SPECIES},
    **{f"f{mz}": (f"share of m/z {mz} in the organics, as exported", "1") for mz in (43, 44, 60)},
    "dwell_time": ("time spent on each m/z", "s"),
    "pressure_ratio": ("reference inlet pressure over that of the run", "1"),
}


def describe(name: str) -> dict[str, str]:
    return described(*_DESCRIPTIONS.get(name, ("factor of the fragmentation table", "1")))


def merge(parts: list[Part], names: list[str]) -> tuple[xr.Dataset, list[list[str]], int]:
    """The runs in order of time, their conflicts, and how many exact repeats were dropped.

    Of runs that share a time and differ, that of the first file is kept, and marked. A
    conflict is the time, the file kept, the file dropped, and what differs.
    """
    source = np.repeat(np.arange(len(parts), dtype=np.int32), [len(part.time) for part in parts])
    time = np.concatenate([part.time for part in parts])
    arrays = _stacked(parts)
    kept, earlier, later = _repeats(time)
    differing = {name: _differ(array[earlier], array[later]) for name, array in arrays.items()}
    differing.pop("closed", None)
    in_conflict = np.any([*differing.values(), np.zeros(len(later), bool)], axis=0)
    for array in arrays.values():
        _fill_gaps(array, earlier[~in_conflict], later[~in_conflict])
    conflicts = [
        [
            f"{np.datetime_as_string(time[earlier[row]], 's')}Z",
            names[source[earlier[row]]],
            names[source[later[row]]],
            " ".join(_as_said(name) for name, differs in differing.items() if differs[row]),
        ]
        for row in np.flatnonzero(in_conflict)
    ]
    if not np.array_equal(kept, np.arange(len(time))):
        arrays = {name: arrays.pop(name)[kept] for name in list(arrays)}
    runs = xr.Dataset(
        {
            name: ("time", array, describe(name))
            for name, array in arrays.items()
            if array.ndim == 1
        },
        {"time": ("time", time[kept], {"long_name": "end of the run (UTC)"})},
    )
    marks = np.isin(kept, earlier[in_conflict])
    runs["conflict"] = ("time", marks, {"long_name": "another file gives other values"})
    runs["file_index"] = ("time", source[kept], described("number of the file that gave the run"))
    if "difference" in arrays:
        _add_spectra(runs, arrays, parts, source[kept])
    _add_organics(runs, arrays)
    if any(part.holds != "spectra" for part in parts):
        for name in (name for name in SPECIES if name not in runs):
            runs[name] = ("time", np.full(len(kept), np.nan), describe(name))
    return runs, conflicts, int((~in_conflict).sum())


def _as_said(name: str) -> str:
    return "spectrum" if name == "difference" else name


def _stacked(parts: list[Part]) -> dict[str, NDArray]:
    """Every value and matrix for the rows of all parts, with NaN where a part lacks it."""
    if len(parts) == 1:
        return parts[0].values | parts[0].matrices
    ends = np.cumsum([len(part.time) for part in parts]).tolist()
    pieces: dict[str, list[tuple[int, NDArray]]] = {}
    for part, end in zip(parts, ends, strict=True):
        for name, array in (part.values | part.matrices).items():
            pieces.setdefault(name, []).append((end, array))
    arrays = {}
    for name, own in pieces.items():
        width = max(array.shape[1:] for _, array in own)
        arrays[name] = stacked = np.full((ends[-1], *width), np.nan, dtype=own[0][1].dtype)
        for end, array in own:
            stacked[end - len(array) : end, *map(slice, array.shape[1:])] = array
    return arrays


def _repeats(time: Times) -> tuple[NDArray[np.int_], NDArray[np.int_], NDArray[np.int_]]:
    """The first row of each time, in order; and each further row with the first that it repeats."""
    order = np.argsort(time, kind="stable")
    is_first = np.concatenate([[True], np.diff(time[order]) >= _SAME_TIME])
    kept = order[is_first]
    return kept, kept[np.cumsum(is_first)[~is_first] - 1], order[~is_first]


def _differ(one: NDArray, other: NDArray) -> NDArray[np.bool_]:
    """By row. Two parsers of the same digits may differ in the last bit."""
    differs = ~np.isclose(one, other, rtol=1e-7, atol=0) & ~np.isnan(one) & ~np.isnan(other)
    return differs if differs.ndim == 1 else differs.any(axis=1)


def _fill_gaps(array: NDArray, firsts: NDArray[np.int_], repeats: NDArray[np.int_]) -> None:
    """A repeat may bring what the first file lacks."""
    row, *column = np.nonzero(np.isnan(array[firsts]) & ~np.isnan(array[repeats]))
    array[firsts[row], *column] = array[repeats[row], *column]


def _widened(matrix: NDArray, size: int) -> NDArray:
    if matrix.shape[1] >= size:
        return matrix[:, :size]
    return np.pad(matrix, ((0, 0), (0, size - matrix.shape[1])), constant_values=np.nan)


def _add_spectra(
    runs: xr.Dataset, arrays: dict[str, NDArray], parts: list[Part], source: NDArray[np.int32]
) -> None:
    size, analyser = arrays["difference"].shape[1], parts[0].analyser
    runs.coords["mz"] = ("mz", np.arange(size, dtype=np.int32), described("m/z"))
    for name, long_name in _SPECTRA.items():
        if name in arrays:
            attrs = described(long_name, "s-1" if analyser == "tof" else "A")
            runs[name] = (("mz", "time"), _widened(arrays[name], size).T, attrs)
    spoiled = np.zeros(size, dtype=np.int32)
    for counts in (part.spoiled for part in parts if part.spoiled is not None):
        spoiled[: len(counts)] += counts
    runs["spoiled"] = ("mz", spoiled, described("runs in which the cell was spoiled"))
    runs.attrs["analyser"] = analyser
    is_confirmed = any(part.air_peak_confirmed for part in parts)
    runs.attrs["air_peak"] = "confirmed" if is_confirmed else "absent"
    _add_setups(runs, parts, source)


def _add_setups(runs: xr.Dataset, parts: list[Part], source: NDArray[np.int32]) -> None:
    """Files may differ in mass range, transmission and table: each such set-up is stored once."""
    setups: dict[tuple[str, bytes], int] = {}
    curves: list[NDArray[np.float64]] = []
    setup_of_part = []
    for part in parts:
        if part.spoiled is None:
            setup_of_part.append(-1)
            continue
        # The default curve, the measured one, and which channels were scanned.
        rows = np.full((3, runs.sizes["mz"]), np.nan)
        for row, name in enumerate(("default", "measured")):
            curve = part.transmission.get(name, np.empty(0))
            rows[row, : len(curve)] = curve
        has_values = np.isfinite(part.matrices["difference"]).any(axis=0)
        rows[2, : len(has_values)] = has_values | (part.spoiled > 0)
        key = (json.dumps(part.fragmentation), rows.tobytes())
        if key not in setups:
            setups[key] = len(curves)
            curves.append(rows)
        setup_of_part.append(setups[key])
    default, measured, scanned = np.transpose(curves, (1, 0, 2))
    setup = np.array(setup_of_part, dtype=np.int32)[source]
    runs["setup_index"] = ("time", setup, described("set-up; -1 without spectra"))
    for name, curve in (("default", default), ("measured", measured)):
        runs[f"transmission_{name}"] = (
            ("setup", "mz"),
            curve,
            described(f"{name} ion transmission"),
        )
    runs["scanned"] = (("setup", "mz"), scanned == 1, {"long_name": "the m/z was measured"})
    runs.attrs["fragmentation_tables"] = f"[{','.join(table for table, _ in setups)}]"


def _add_organics(runs: xr.Dataset, arrays: dict[str, NDArray]) -> None:
    """Only the m/z that the matrix has."""
    if "organic" not in arrays:
        return
    mz = np.flatnonzero(np.isfinite(arrays["organic"]).any(axis=0)).astype(np.int32)
    runs.coords["organic_mz"] = ("organic_mz", mz, described("m/z of the organic matrix"))
    for name, long_name in _ORGANIC.items():
        if name in arrays:
            matrix = _widened(arrays[name], arrays["organic"].shape[1]).T[mz]
            runs[name] = (("organic_mz", "time"), matrix, described(long_name, CONCENTRATION_UNITS))


def _nearest(time: Times, ordered: Times) -> NDArray[np.int_]:
    after = np.searchsorted(ordered, time).clip(max=len(ordered) - 1)
    before = (after - 1).clip(min=0)
    return np.where(np.abs(ordered[before] - time) <= np.abs(ordered[after] - time), before, after)


def _distance(time: Times, ordered: Times) -> NDArray[np.timedelta64]:
    return np.abs(ordered[_nearest(time, ordered)] - time)


def unmatched(parts: list[Part], better: list[Part]) -> list[Part]:
    """The runs of the parts that lie half a step or more from all of the better ones."""
    if not parts:
        return []
    time = np.unique(np.concatenate([part.time for part in better]))
    reach = (usual_step(time) or _SHORTEST_STEP) / 2
    apart = [_distance(part.time, time) > reach for part in parts]
    return [part.rows(rows) for part, rows in zip(parts, apart, strict=True) if rows.any()]


def join(runs: xr.Dataset, parts: list[Part]) -> list[bool]:
    """Fill what the runs lack from the nearest rows of the parts. Whether each met any run."""
    if not parts:
        return []
    time, other = runs["time"].values, np.concatenate([part.time for part in parts])
    reach = (usual_step(time) or usual_step(other) or _SHORTEST_STEP) / 2
    order = np.argsort(other, kind="stable")
    matrices = {name: _by_mz(runs, name) for name in _ORGANIC if name in runs}
    for name, array in _stacked(parts).items():
        rows = order[~np.isnan(array).reshape(len(array), -1).all(axis=1)[order]]
        offered = np.full((len(time), *array.shape[1:]), np.nan)
        if len(rows):
            nearest = rows[_nearest(time, other[rows])]
            is_near = np.abs(other[nearest] - time) < reach
            offered[is_near] = array[nearest[is_near]]
        if np.isnan(offered).all():
            continue
        if array.ndim == 2:
            matrices[name] = _completed(matrices.get(name), offered)
        else:
            own = runs[name].values if name in runs else offered
            # One file's verdict of invalid is enough.
            filled = (
                np.fmax(own, offered) if name.endswith("_invalid") else _completed(own, offered)
            )
            runs[name] = ("time", filled, describe(name))
    for name in (*_ORGANIC, "organic_mz"):
        if name in runs.variables:
            del runs[name]
    _add_organics(runs, matrices)
    return [bool((_distance(part.time, time) <= reach).any()) for part in parts]


def _by_mz(runs: xr.Dataset, name: str) -> NDArray[np.float64]:
    mz = runs["organic_mz"].values
    matrix = np.full((runs.sizes["time"], mz.max(initial=0) + 1), np.nan)
    matrix[:, mz] = runs[name].values.T
    return matrix


def _completed(own: NDArray | None, offered: NDArray) -> NDArray:
    if own is None:
        return offered
    if own.ndim == 2:
        size = max(own.shape[1], offered.shape[1])
        own, offered = _widened(own, size), _widened(offered, size)
    return np.where(np.isnan(own), offered, own)


def settle_station_flags(runs: xr.Dataset) -> None:
    """One verdict for each run. A species that has no value cannot make the others invalid."""
    subjects = [subject for subject in ("run", *SPECIES) if f"{subject}_invalid" in runs]
    if not subjects:
        return
    size = runs.sizes["time"]
    has_spectra = runs["setup_index"].values >= 0 if "setup_index" in runs else np.zeros(size, bool)
    given = {name: has_spectra | runs[name].notnull().values for name in SPECIES if name in runs}
    is_empty = ~np.any([has_spectra, *given.values()], axis=0)
    is_invalid, code = np.zeros(size, bool), np.zeros(size)
    for subject in subjects:
        counts = given.get(subject, True) | is_empty
        says_invalid = (runs[f"{subject}_invalid"].values > 0) & counts
        own_code = np.nan_to_num(runs[f"{subject}_flag"].values) * counts
        code = np.where((says_invalid & ~is_invalid) | (code == 0), own_code, code)
        is_invalid |= says_invalid
        del runs[f"{subject}_invalid"], runs[f"{subject}_flag"]
    runs["station_invalid"] = (
        "time",
        is_invalid,
        {"long_name": "the station calls the run invalid"},
    )
    runs["station_flag"] = ("time", code, described("the station's own flag; 0 for none"))
