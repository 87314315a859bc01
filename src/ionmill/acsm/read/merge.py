"""Merge the runs of many files in time, into a dataset that is the same for every format."""

import json

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from ionmill.acsm.model.ebas_flags import combined, is_invalid_each
from ionmill.acsm.model.species import CONCENTRATION_UNITS, SPECIES, TRACERS
from ionmill.acsm.read.parts import VARIABLES, Holding, Part
from ionmill.acsm.read.times.decode import Times, usual_step
from ionmill.common.provenance import described

#: Each value and matrix, by run.
Arrays = dict[str, NDArray]

_SHORTEST_STEP = np.timedelta64(2, "s")
# One format may give the fraction of a second that another leaves out.
_SAME_TIME = np.timedelta64(500, "ms")
_SPECTRA = {
    "difference": "sample less filter",
    "closed": "filter",
    "difference_error": "error of sample less filter, as exported",
}
_SERIES = ("factor of the fragmentation table", "1")
_DESCRIPTIONS: dict[str, tuple[str, str | None]] = {
    **VARIABLES,
    **{name: (f"{name} as exported", CONCENTRATION_UNITS) for name in SPECIES},
    **{f"{name}_error": (f"error of {name} as exported", CONCENTRATION_UNITS) for name in SPECIES},
    **{f: (f"share of m/z {mz} in the organics, as exported", "1") for f, mz in TRACERS.items()},
    "organic": ("organic matrix as exported", CONCENTRATION_UNITS),
    "organic_error": ("error of the organic matrix", CONCENTRATION_UNITS),
    "file_index": ("number of the file that gave the run", "1"),
    "conflict": ("another file gives other values", None),
    "station_invalid": ("the station calls the run invalid", None),
    "station_flag": ("the station's own flag; 0 for none", "1"),
    **{f"{s}_codes": (f"the station's EBAS flags of {s}", "1") for s in ("run", *SPECIES)},
    "dwell_time": ("time spent on each m/z", "s"),
    "pressure_ratio": ("reference inlet pressure over that of the run", "1"),
}


def merge(parts: list[Part], names: list[str]) -> tuple[Times, Arrays, dict[str, object]]:
    """The runs in order of time, and the attributes `conflicts` and `repeats`.

    Of runs that share a time and differ, that of the first file is kept, and marked. A conflict is
    the time, the file kept, the file dropped, and what differs. Exact repeats are dropped.
    """
    source = np.repeat(np.arange(len(parts), dtype=np.int32), [len(part.time) for part in parts])
    time, arrays = np.concatenate([part.time for part in parts]), _stacked(parts)
    order = np.argsort(time, kind="stable")
    is_first = np.concatenate([[True], np.diff(time[order]) >= _SAME_TIME])
    # The first row of each time; and each later row, with the earlier one that it repeats.
    kept, later = order[is_first], order[~is_first]
    earlier = kept[np.cumsum(is_first)[~is_first] - 1]
    differing: list[list[str]] = [[] for _ in later]
    for name in (name for name in arrays if name != "closed"):
        one, other = arrays[name][earlier], arrays[name][later]
        # Two parsers of the same digits may differ in the last bit.
        differs = ~np.isclose(one, other, rtol=1e-7, atol=0) & ~np.isnan(one) & ~np.isnan(other)
        for row in np.unique(np.nonzero(differs)[0]):
            differing[row].append("spectrum" if name == "difference" else name)
    agrees = np.array([not what for what in differing], dtype=bool)
    firsts, repeats = earlier[agrees], later[agrees]
    for array in arrays.values():
        # A repeat may bring what the first file lacks.
        row, *column = np.nonzero(np.isnan(array[firsts]) & ~np.isnan(array[repeats]))
        array[firsts[row], *column] = array[repeats[row], *column]
    conflicts = [
        [f"{time[a].astype('M8[s]')}Z", names[source[a]], names[source[b]], " ".join(what)]
        for a, b, what in zip(earlier, later, differing, strict=True)
        if what
    ]
    if not np.array_equal(kept, np.arange(len(time))):
        arrays = {name: arrays.pop(name)[kept] for name in list(arrays)}
    arrays |= {"conflict": np.isin(kept, earlier[~agrees]), "file_index": source[kept]}
    attributes = {"conflicts": json.dumps(conflicts), "repeats": np.int32(len(repeats))}
    return time[kept], arrays, attributes


def _stacked(parts: list[Part]) -> Arrays:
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


def _widened(matrix: NDArray, size: int) -> NDArray:
    if matrix.shape[1] >= size:
        return matrix[:, :size]
    return np.pad(matrix, ((0, 0), (0, size - matrix.shape[1])), constant_values=np.nan)


def _nearest(time: Times, ordered: Times) -> NDArray[np.int_]:
    after = np.searchsorted(ordered, time).clip(max=len(ordered) - 1)
    before = (after - 1).clip(min=0)
    return np.where(np.abs(ordered[before] - time) <= np.abs(ordered[after] - time), before, after)


def is_near(part: Part, time: Times, step: np.timedelta64 | None) -> NDArray[np.bool_]:
    """Which rows of the part lie within half a step of one of the ordered times."""
    return np.abs(time[_nearest(part.time, time)] - part.time) <= (step or _SHORTEST_STEP) / 2


def join(time: Times, arrays: Arrays, parts: list[Part]) -> list[bool]:
    """Fill what the runs lack from the nearest rows of the parts. Whether each met any run."""
    if not parts:
        return []
    other = np.concatenate([part.time for part in parts])
    step = usual_step(time) or usual_step(other) or _SHORTEST_STEP
    order = np.argsort(other, kind="stable")
    for name, array in _stacked(parts).items():
        rows = order[~np.isnan(array).reshape(len(array), -1).all(axis=1)[order]]
        nearest = rows[_nearest(time, other[rows])] if len(rows) else rows
        if not len(rows) or (is_far := np.abs(other[nearest] - time) >= step / 2).all():
            continue
        offered = array[nearest]
        offered[is_far] = np.nan
        own = arrays.get(name, offered)
        if own.ndim == 2:
            size = max(own.shape[1], offered.shape[1])
            own, offered = _widened(own, size), _widened(offered, size)
        # The flags of all files count.
        is_flags = name.endswith("_codes")
        arrays[name] = combined(own, offered) if is_flags else np.where(np.isnan(own), offered, own)
    return [bool(is_near(part, time, step).any()) for part in parts]


def to_dataset(time: Times, arrays: Arrays, parts: list[Part]) -> xr.Dataset:
    """`parts` are those that `file_index` counts."""
    if any(part.holds is not Holding.SPECTRA for part in parts):
        arrays = {name: np.full(len(time), np.nan) for name in SPECIES} | arrays
    has_spectra = np.array([part.holds is Holding.SPECTRA for part in parts])[arrays["file_index"]]
    arrays = _with_one_verdict(arrays, has_spectra)
    runs = xr.Dataset(coords={"time": ("time", time, {"long_name": "end of the run (UTC)"})})
    attrs = {name: described(*_DESCRIPTIONS.get(name, _SERIES)) for name in arrays}
    runs.update({name: ("time", a, attrs[name]) for name, a in arrays.items() if a.ndim == 1})
    if "difference" in arrays:
        _add_spectra(runs, arrays, parts)
        _add_setups(runs, parts)
    if (organic := arrays.get("organic")) is not None:
        mz = np.flatnonzero(np.isfinite(organic).any(axis=0)).astype(np.int32)
        runs.coords["organic_mz"] = ("organic_mz", mz, described("m/z of the organic matrix"))
        for name in (name for name in ("organic", "organic_error") if name in arrays):
            matrix = _widened(arrays[name], organic.shape[1]).T[mz]
            runs[name] = (("organic_mz", "time"), matrix, attrs[name])
    return runs


def _with_one_verdict(arrays: Arrays, has_spectra: NDArray[np.bool_]) -> Arrays:
    """From the station's flags. A species that has no value cannot make the others invalid."""
    arrays = dict(arrays)
    given = {name: has_spectra | ~np.isnan(arrays[name]) for name in SPECIES if name in arrays}
    is_empty = ~np.any([has_spectra, *given.values()], axis=0)
    is_invalid, code = np.zeros(len(is_empty), bool), np.zeros(len(is_empty))
    for subject in [subject for subject in ("run", *SPECIES) if f"{subject}_codes" in arrays]:
        counts = given.get(subject, True) | is_empty
        says_invalid = is_invalid_each(np.nan_to_num(arrays[f"{subject}_codes"])) & counts
        own_code = np.nan_to_num(arrays.pop(f"{subject}_flag")) * counts
        code = np.where((says_invalid & ~is_invalid) | (code == 0), own_code, code)
        is_invalid |= says_invalid
        arrays |= {"station_invalid": is_invalid, "station_flag": code}
    return arrays


def _add_spectra(runs: xr.Dataset, arrays: Arrays, parts: list[Part]) -> None:
    size, analyser = arrays["difference"].shape[1], parts[0].analyser
    runs.coords["mz"] = ("mz", np.arange(size, dtype=np.int32), described("m/z"))
    for name, long_name in _SPECTRA.items():
        if name in arrays:
            attrs = described(long_name, "s-1" if analyser == "tof" else "A")
            runs[name] = (("mz", "time"), _widened(arrays[name], size).T, attrs)
    corrupt = np.zeros(size, dtype=np.int32)
    for counts in (part.corrupt for part in parts if part.corrupt is not None):
        corrupt[: len(counts)] += counts
    runs["spoiled"] = ("mz", corrupt, described("runs in which the cell was corrupt"))
    air_peak = "confirmed" if any(part.air_peak_confirmed for part in parts) else "absent"
    runs.attrs |= {"analyser": analyser, "air_peak": air_peak}


def _add_setups(runs: xr.Dataset, parts: list[Part]) -> None:
    """Files may differ in mass range, transmission and table: each such set-up is stored once."""
    setups: dict[tuple[str, bytes], int] = {}
    by_part = np.full(len(parts), -1, dtype=np.int32)
    for index, part in enumerate(parts):
        if part.corrupt is not None:
            is_scanned = np.isfinite(part.matrices["difference"]).any(axis=0) | (part.corrupt > 0)
            curves: list = [part.transmission.get(name, []) for name in ("default", "measured")]
            rows = [_widened(np.array([r], float), runs.sizes["mz"]) for r in (*curves, is_scanned)]
            key = (json.dumps(part.fragmentation), np.array(rows).tobytes())
            by_part[index] = setups.setdefault(key, len(setups))
    stored = np.array([np.frombuffer(rows).reshape(3, -1) for _, rows in setups])
    setup = by_part[runs["file_index"].values]
    runs["setup_index"] = ("time", setup, described("set-up; -1 without spectra"))
    for row, name in enumerate(("default", "measured")):
        attrs = described(f"{name} ion transmission")
        runs[f"transmission_{name}"] = (("setup", "mz"), stored[:, row], attrs)
    runs["scanned"] = (("setup", "mz"), stored[:, 2] == 1, {"long_name": "the m/z was measured"})
    runs.attrs["fragmentation_tables"] = f"[{','.join(table for table, _ in setups)}]"


def split_by_spectra(runs: xr.Dataset) -> tuple[xr.Dataset, xr.Dataset | None]:
    """The runs with spectra, and those that species-only files add to them, if any."""
    if (has_spectra := runs["setup_index"].values >= 0).all():
        return runs, None
    spectra = runs.isel(time=has_spectra)
    exported = runs.drop_dims(["mz", "setup"]).isel(time=~has_spectra)
    return _without_empty(spectra, ()), _without_empty(exported, SPECIES)


def _without_empty(runs: xr.Dataset, kept: tuple[str, ...]) -> xr.Dataset:
    optional = [name for name in runs.data_vars if runs[name].dims == ("time",)]
    optional = [name for name in optional if name not in kept and "series_" not in str(name)]
    return runs.drop_vars([name for name in optional if runs[name].isnull().all()])
