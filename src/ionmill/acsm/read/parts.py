"""What one file, or one folder of single waves, adds to a campaign."""

from dataclasses import dataclass, field, replace
from enum import StrEnum
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ionmill.acsm.model.species import SPECIES
from ionmill.acsm.read.times import Source, TimeAxis
from ionmill.common.resources import load_resource
from ionmill.formats.field import Container

VOCABULARY = load_resource("acsm/vocabulary.yaml")
#: The long name and units of the calibration values and the housekeeping of a run.
VARIABLES: dict[str, tuple[str, str]] = {
    name: (entry["long_name"], entry.get("units", "1"))
    for name, entry in VOCABULARY["variables"].items()
}


class Holding(StrEnum):
    SPECTRA = "spectra"
    SPECIES = "species"
    ORGANIC_MATRIX = "organic matrix"
    ERRORS = "errors"
    FLAGS = "flags"
    HOUSEKEEPING = "housekeeping"


#: What makes runs, from the best to the least. Other parts only add to runs that are there.
RUN_HOLDINGS = (Holding.SPECTRA, Holding.SPECIES, Holding.ORGANIC_MATRIX)


class Unit(NamedTuple):
    text: str
    source: Source
    to_micrograms: float


@dataclass
class ReadReport:
    """How a file was interpreted, and what was lost."""

    #: The name in the file of each quantity that was taken.
    taken: dict[str, str] = field(default_factory=dict)
    ignored: list[str] = field(default_factory=list)
    units: list[Unit] = field(default_factory=list)
    #: The temperature and pressure that the concentrations are for.
    conditions: str | None = None
    #: The rules by which the station's flags were read.
    flags: list[str] = field(default_factory=list)
    rows: int = 0
    #: How many rows were left out, by cause.
    rows_lost: dict[str, int] = field(default_factory=dict)
    cells: int = 0
    corrupt_cells: int = 0
    #: Each with the key of the setting that would resolve it, if any.
    warnings: dict[str, str | None] = field(default_factory=dict)


@dataclass(eq=False)
class Part:
    """What every reader returns. Plain arrays, as a station has many thousand one-row files."""

    path: Path
    #: A key of `readers.FORMATS`, and its title.
    format: str
    title: str
    container: Container
    sheet: str
    axis: TimeAxis
    #: UTC. The moment of a run that `axis.stamp` names, until `read_files` makes it the end.
    time: NDArray[np.datetime64]
    #: One value for each run. `merge.to_dataset` lists them.
    values: dict[str, NDArray[np.float64]] = field(default_factory=dict)
    #: By run and m/z from 0: `difference`, `closed`, `organic`, and errors.
    matrices: dict[str, NDArray] = field(default_factory=dict)
    #: By m/z from 0: in how many runs the difference was corrupt.
    corrupt: NDArray[np.int_] | None = None
    #: `quadrupole` or `tof`, for spectra.
    analyser: str = ""
    #: The `default` and `measured` curves, by m/z from 0.
    transmission: dict[str, NDArray[np.float64]] = field(default_factory=dict)
    fragmentation: dict[str, dict[int, str]] = field(default_factory=dict)
    #: Other files from which waves were taken.
    companions: list[Path] = field(default_factory=list)
    air_peak_confirmed: bool = False
    synthetic: bool = False
    report: ReadReport = field(default_factory=ReadReport)

    @property
    def holds(self) -> Holding:
        """The best that the part has."""
        if "difference" in self.matrices:
            return Holding.SPECTRA
        if any(name in self.values for name in SPECIES):
            return Holding.SPECIES
        if "organic" in self.matrices:
            return Holding.ORGANIC_MATRIX
        if any(name.endswith("_error") for name in (*self.values, *self.matrices)):
            return Holding.ERRORS
        return Holding.FLAGS if self.report.flags else Holding.HOUSEKEEPING

    def kind(self, *, with_sheet: bool = True) -> str:
        """Such as `species of ACTRIS (delimited text)`."""
        sheet = f", sheet {self.sheet}" if self.sheet and with_sheet else ""
        maker = "" if self.format == "generic" else f" of {self.title}"
        return f"{self.holds}{maker} ({self.container}{sheet})"

    def warn(self, text: str, setting: str | None = None) -> None:
        self.report.warnings[text] = setting

    def rows(self, kept: NDArray[np.bool_]) -> "Part":
        values = {name: column[kept] for name, column in self.values.items()}
        matrices = {name: matrix[kept] for name, matrix in self.matrices.items()}
        return replace(self, time=self.time[kept], values=values, matrices=matrices)
