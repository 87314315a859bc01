"""What one file, or one folder of single waves, adds to a campaign."""

import re
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from ionmill.acsm.model.species import SPECIES
from ionmill.acsm.read.vocabulary import VOCABULARY
from ionmill.formats.dates import DateOrder

#: Calibration values and housekeeping, for each run: long name, units, and their names in files.
VARIABLES: dict[str, tuple[str, str, tuple[str, ...]]] = {
    name: (entry["long_name"], entry.get("units", "1"), tuple(entry["names"]))
    for name, entry in VOCABULARY["variables"].items()
}


@dataclass
class Clock:
    """How the times of a file were read."""

    #: UTC, for every row; NaT where a row has no time that can be believed.
    time: NDArray[np.datetime64]
    column: str
    #: The zone, and how it is known.
    zone: str
    #: Which moment of a run the times are, and how that is known.
    stamp: str = "end"
    stamp_origin: str = "assumed"
    #: The program that writes such a column.
    kind: str = ""
    #: The order of day and month, where the dates prove one.
    date_order: DateOrder | None = None
    #: The reading of a PC's clock that goes with the first time, if a name gives it.
    local: np.datetime64 | None = None
    warnings: list[str] = field(default_factory=list)


@dataclass
class Account:
    """What was understood of a file, and what was lost."""

    #: The name in the file of each quantity that was taken.
    taken: dict[str, str] = field(default_factory=dict)
    ignored: list[str] = field(default_factory=list)
    units: dict[str, None] = field(default_factory=dict)
    conditions: str = "not stated"
    #: How the station's flags were read.
    flags: dict[str, None] = field(default_factory=dict)
    rows: int = 0
    #: How many rows were left out, by cause.
    rows_lost: dict[str, int] = field(default_factory=dict)
    cells: int = 0
    cells_spoiled: int = 0

    def counted(self, values: NDArray[np.float64]) -> NDArray[np.float64]:
        """The values, with spoiled cells as NaN."""
        spoiled = np.isinf(values)
        count = int(np.count_nonzero(spoiled))
        self.cells += values.size
        self.cells_spoiled += count
        return np.where(spoiled, np.nan, values) if count else values


@dataclass
class Part:
    """Runs as plain arrays: a station has tens of thousands of one-row files."""

    path: Path
    container: str
    clock: Clock
    #: UTC. The moment that `clock.stamp` names, until `times.move_to_ends` makes it the end.
    time: NDArray[np.datetime64]
    #: One value for each run. `merge.describe` lists them.
    values: dict[str, NDArray[np.float64]] = field(default_factory=dict)
    #: By run and m/z from 0: `difference`, `closed`, `organic`, and errors.
    matrices: dict[str, NDArray] = field(default_factory=dict)
    #: By m/z from 0: in how many runs the difference was spoiled.
    spoiled: NDArray[np.int_] | None = None
    #: `quadrupole` or `tof`, for spectra.
    analyser: str = ""
    #: The `default` and `measured` curves, by m/z from 0.
    transmission: dict[str, NDArray[np.float64]] = field(default_factory=dict)
    fragmentation: dict[str, dict[int, str]] = field(default_factory=dict)
    #: Other files from which waves were taken.
    companions: list[Path] = field(default_factory=list)
    air_peak_confirmed: bool = False
    synthetic: bool = False
    account: Account = field(default_factory=Account)
    warnings: list[str] = field(default_factory=list)

    @property
    def holds(self) -> str:
        """The best that the part has, out of `HOLDINGS`."""
        if "difference" in self.matrices:
            return "spectra"
        if any(name in self.values for name in SPECIES):
            return "species"
        if "organic" in self.matrices:
            return "organic matrix"
        if "organic_error" in self.matrices:
            return "errors of an organic matrix"
        if any(f"{name}_error" in self.values for name in SPECIES):
            return "errors of species"
        return "flags" if any(name.endswith("invalid") for name in self.values) else "housekeeping"

    @property
    def kind(self) -> str:
        program = f" of {self.clock.kind}" if self.clock.kind else ""
        return f"{self.holds}{program} ({self.container})"

    def rows(self, kept: NDArray[np.bool_]) -> "Part":
        values = {name: column[kept] for name, column in self.values.items()}
        matrices = {name: matrix[kept] for name, matrix in self.matrices.items()}
        return replace(self, time=self.time[kept], values=values, matrices=matrices)


#: What makes runs, from the best to the least. Other parts only add to runs that are there.
HOLDINGS = ("spectra", "species", "organic matrix")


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


def mask_exported(species: xr.Dataset, names: tuple[str, ...] = ("Chl",)) -> xr.Dataset:
    """Among runs with spectra, exported chloride must not pass for revised chloride."""
    if "exported" not in species:
        return species
    return species.assign({name: species[name].where(species["exported"] == 0) for name in names})


def says_synthetic(text: str) -> bool:
    return bool(re.search("synthetic(?! air)", text, re.IGNORECASE))


def usual_step(time: NDArray[np.datetime64]) -> np.timedelta64 | None:
    """The median time from one run to the next; None for a single run."""
    steps = np.diff(np.unique(time))
    return np.sort(steps)[(len(steps) - 1) // 2] if len(steps) else None
