"""Named columns and matrices with their units, whichever kind of file held them."""

from collections.abc import Callable
from dataclasses import dataclass, field
from enum import StrEnum
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

MAX_POINTS = 2**28
MAX_FIELDS = 500_000
#: Stands for a cell that held something, but not just one number. An empty cell is NaN.
CORRUPT = np.inf


class Container(StrEnum):
    TEXT = "delimited text"
    WORKBOOK = "workbook"
    IGOR = "Igor"
    NETCDF = "netCDF"
    NASA_AMES = "NASA Ames"
    EBAS = "EBAS NASA Ames"
    ICARTT = "ICARTT"


@dataclass
class Content:
    #: Double-precision numbers, or an object array of strings.
    values: NDArray
    single_precision: bool = False
    #: Start and step of each scaled dimension, by its number.
    scales: dict[int, tuple[float, float]] = field(default_factory=dict)
    note: str = ""
    units: str = ""
    #: The text of a column of numbers in which some cells are not numbers.
    cells: list[str] | None = None
    #: Where netCDF's valid range has masked some values: the values with those left in.
    unmasked: NDArray | None = None


@dataclass(eq=False)
class Field:
    """A column, wave or variable. It is read when first used: files hold much that nobody needs."""

    name: str
    path: Path
    load: Callable[[], Content]
    #: Igor's data folder below `root`, or netCDF's group, in lower case.
    folder: str = ""
    #: What the file says about it, such as `long_name`.
    attributes: dict[str, Any] = field(default_factory=dict)
    #: netCDF's dimensions, each with the path of its group: `/acsm/time`.
    dimensions: tuple[str, ...] = ()
    #: CF's coordinate variable of the first dimension.
    coordinate: "Field | None" = None
    #: CF's boundary variable: the start and end of each interval.
    bounds: "Field | None" = None

    @classmethod
    def of(cls, name: str, path: Path, content: Content, **attributes: Any) -> "Field":
        return cls(name, path, lambda: content, attributes=attributes)

    @cached_property
    def content(self) -> Content:
        return self.load()

    @property
    def values(self) -> NDArray:
        return self.content.values

    @property
    def is_text(self) -> bool:
        return self.values.dtype.kind == "O"

    def scale(self, dimension: int) -> tuple[float, float]:
        """The start and step of a dimension's index."""
        return self.content.scales.get(dimension, (0.0, 1.0))


@dataclass
class Contents:
    """All that one file, or one sheet of a workbook, holds."""

    container: Container
    path: Path
    fields: list[Field]
    #: The text around the data: titles, comments, global attributes.
    remarks: str = ""
    #: Why each row that could not be split into its cells was left out.
    rows_lost: list[str] = field(default_factory=list)
    sheet: str = ""
    #: All those of its workbook.
    sheets: tuple[str, ...] = ()
    #: netCDF's global attributes.
    attributes: dict[str, Any] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)

    @property
    def label(self) -> str:
        return f"{self.container}, sheet {self.sheet}" if self.sheet else self.container

    def named(self, name: str) -> Field | None:
        """The first field of this name, in any letter case."""
        key = name.casefold()
        return next((each for each in self.fields if each.name.casefold() == key), None)
