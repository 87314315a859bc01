"""Choose the spectra to work on, each once, and fetch their signals a batch at a time."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from ionmill.dfms.model.arrays import Indices

_DESCRIPTIONS = (
    *("time", "level", "version", "commanded_mass", "gain_step"),
    *("temperature", "label_quality", "label_distance"),
)
_BATCH = 4096


def catalogue(
    parts: Sequence[xr.Dataset], masses: Sequence[float] | None = None, every: int = 1
) -> pd.DataFrame:
    """What is known of each spectrum near the masses, and its `part` and `position`, by time.

    Of the copies of a spectrum, all but the one of the latest version are marked `repeated`.
    `every` keeps only each so-manyth minute, and so keeps twins together.
    """
    tables = []
    for index, part in enumerate(parts):
        columns = {name: part[name].values for name in _DESCRIPTIONS}
        near = np.abs(columns["commanded_mass"][:, None] - (masses or [0.0])).min(axis=1) < 0.1
        minutes = columns["time"].astype("datetime64[m]").astype(np.int64)
        positions = np.flatnonzero((near | (masses is None)) & (minutes % every == 0))
        columns = {name: values[positions] for name, values in columns.items()}
        tables.append(pd.DataFrame({**columns, "part": index, "position": positions}))
    table = pd.concat(tables, ignore_index=True)
    table["time"] = table["time"].astype("datetime64[us]")
    # A level 3 product gives its time to the second only.
    table["second"] = table["time"].dt.floor("s")
    identity = ["second", "commanded_mass", "level"]
    table = table.sort_values([*identity, "version"], ascending=[True, True, True, False])
    table["repeated"] = table.duplicated(identity)
    return table.reset_index(drop=True)


def file_names(parts: Sequence[xr.Dataset], records: pd.DataFrame) -> NDArray[np.object_]:
    """The product file of each record of a catalogue."""
    names = np.empty(len(records), dtype=object)
    for index, rows in records.groupby("part").indices.items():
        names[rows] = parts[index].file.values[records["position"].values[rows]]
    return names


def signals(parts: Sequence[xr.Dataset], records: pd.DataFrame) -> NDArray[np.float32]:
    """The readouts of some records of a catalogue: record, row, pixel."""
    counts = np.empty((len(records), *parts[0].signal.shape[1:]), dtype=np.float32)
    for index, rows in records.groupby("part").indices.items():
        positions = records["position"].values[rows]
        # One stretch of a file is read far faster than scattered rows.
        first = positions.min()
        counts[rows] = (
            parts[index].signal.variable[first : positions.max() + 1].values[positions - first]
        )
    return counts


def batches(records: pd.DataFrame) -> Iterator[Indices]:
    """Row numbers of a catalogue, in lots of one commanded mass that lie together on disk."""
    for rows in records.groupby("commanded_mass").indices.values():
        stored = rows[np.lexsort((records["position"].values[rows], records["part"].values[rows]))]
        yield from np.array_split(stored, -(-len(stored) // _BATCH))
