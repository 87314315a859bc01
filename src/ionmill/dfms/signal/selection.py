"""Choose the spectra to work on, each once, and fetch their signals a batch at a time."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from ionmill.dfms.model.arrays import Floats, Indices, Times
from ionmill.dfms.read.spectra import VARIABLES

# Copies of a product, and a level 3 twin, may differ by a second. Spectra are 20 s or more apart.
_SAME_START = np.timedelta64(2, "s")
_ARCHIVE_P0 = ["archive_p0_a", "archive_p0_b"]
_BATCH = 1024
# The detector is taken to have no memory of a spectrum that started longer ago (assumed).
_LONGEST_MEMORY = np.timedelta64(2, "m")
# Reading this many spectra in vain takes as long as starting to read anew.
_LONGEST_GAP = 48


def catalogue(
    parts: Sequence[xr.Dataset], masses: Sequence[float] | None = None, every: int = 1
) -> pd.DataFrame:
    """What is known of each spectrum near the masses, and its `part` and `position`, by time.

    The copies and twins of a spectrum share an `observation`. Of the copies at one level, all but
    the one of the latest version are `repeated`; `twinned` is true if both levels have one.
    `every` keeps only each so-manyth minute, and so keeps twins together.
    """
    found = [_descriptions(part, index, masses, every) for index, part in enumerate(parts)]
    columns = {name: np.concatenate([each.pop(name) for each in found]) for name in list(found[0])}
    observation = _observations(columns["time"], columns["commanded_mass"])
    level = columns["level"]
    order = np.lexsort((columns["time"], -columns["version"], level, observation))
    observation, level = observation[order], level[order]
    columns = {name: columns.pop(name)[order] for name in list(columns)}

    repeated = np.zeros(len(order), dtype=bool)
    repeated[1:] = (observation[1:] == observation[:-1]) & (level[1:] == level[:-1])
    levels_found = np.bincount(observation[~repeated])
    columns |= {
        "observation": observation,
        "repeated": repeated,
        "twinned": levels_found[observation] > 1,
    }
    # Level 2 has no p0 of its own, and takes its twin's.
    is_source = (level == 3) & ~repeated
    for name in _ARCHIVE_P0:
        by_observation = np.full(len(levels_found), np.nan, np.float32)
        by_observation[observation[is_source]] = columns[name][is_source]
        columns[name] = by_observation[observation]
    return pd.DataFrame(columns, copy=False)


def _descriptions(
    part: xr.Dataset, index: int, masses: Sequence[float] | None, every: int
) -> dict[str, NDArray[Any]]:
    columns = {name: part.variables[name].values for name in ("time", *VARIABLES)}
    columns["time"] = columns["time"].astype("datetime64[us]")
    wanted = columns["time"].astype("datetime64[m]").astype(np.int64) % every == 0
    if masses is not None:
        commanded, which = np.unique(columns["commanded_mass"], return_inverse=True)
        wanted &= (np.abs(commanded[:, None] - masses) < 0.1).any(axis=1)[which]
    positions = np.flatnonzero(wanted)
    columns = {name: values[positions] for name, values in columns.items()}
    return {**columns, "part": np.full(len(positions), index), "position": positions}


def _observations(times: Times, masses: Floats) -> Indices:
    """Numbers that rise with time, and are equal for spectra of one mass that start together."""
    order = np.lexsort((times, masses))
    is_new = np.ones(len(order), dtype=bool)
    is_new[1:] = (np.diff(times[order]) > _SAME_START) | (np.diff(masses[order]) != 0)
    rank_in_time = np.argsort(np.argsort(times[order[is_new]], kind="stable"))
    numbers = np.empty(len(order), dtype=np.intp)
    numbers[order] = rank_in_time[np.cumsum(is_new) - 1]
    return numbers


def file_names(parts: Sequence[xr.Dataset], records: pd.DataFrame) -> NDArray[np.object_]:
    """The product file of each record of a catalogue."""
    names = np.empty(len(records), dtype=object)
    for index, rows in records.groupby("part").indices.items():
        names[rows] = parts[index].file.values[records["position"].values[rows]]
    return names


def signals(parts: Sequence[xr.Dataset], records: pd.DataFrame) -> NDArray[np.float32]:
    """The readouts of some records of a catalogue: record, row, pixel."""
    counts = np.empty((len(records), *parts[0].signal.shape[1:]), dtype=np.float32)
    positions = records["position"].to_numpy()
    for index, rows in records.groupby("part").indices.items():
        signal = parts[index].variables["signal"]
        rows = rows[np.argsort(positions[rows])]
        gaps = np.flatnonzero(np.diff(positions[rows]) > _LONGEST_GAP)
        for stretch in np.split(rows, gaps + 1):
            wanted = positions[stretch]
            stored = signal[wanted[0] : wanted[-1] + 1].values
            is_whole = (np.diff(wanted) == 1).all()
            counts[stretch] = stored if is_whole else stored[wanted - wanted[0]]
    return counts


def previous_signals(parts: Sequence[xr.Dataset], records: pd.DataFrame) -> NDArray[np.float32]:
    """As `signals`, of the spectrum just before each record. NaN if its part has none."""
    positions = np.full(len(records), -1)
    for index, rows in records.groupby("part").indices.items():
        time, level, step = (parts[index][name].values for name in ("time", "level", "gain_step"))
        own = records["position"].to_numpy()[rows]
        alike = np.flatnonzero(level == level[own[0]])
        alike = alike[np.argsort(time[alike], kind="stable")]
        before = alike[np.searchsorted(time[alike], time[own] - _SAME_START) - 1]
        age = time[own] - time[before]
        # Level 3 is in ions, which cannot be compared in counts between two gain steps.
        is_comparable = (level[own] == 2) | (step[own] == step[before])
        is_known = (age > _SAME_START) & (age < _LONGEST_MEMORY) & is_comparable
        positions[rows] = np.where(is_known, before, -1)
    counts = np.full((len(records), *parts[0].signal.shape[1:]), np.nan, np.float32)
    counts[positions >= 0] = signals(
        parts, records[["part"]].assign(position=positions)[positions >= 0]
    )
    return counts


def batches(records: pd.DataFrame) -> Iterator[Indices]:
    """Row numbers of a catalogue, in lots of one commanded mass that lie together on disk."""
    for rows in records.groupby("commanded_mass").indices.values():
        stored = rows[np.lexsort((records["position"].values[rows], records["part"].values[rows]))]
        yield from np.array_split(stored, -(-len(stored) // _BATCH))
