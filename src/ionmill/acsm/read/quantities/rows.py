"""The fields of one file as values for each run, with the codes for missing values as NaN."""

from collections.abc import Collection, Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ionmill.acsm.read.names.catalogue import Catalogue, numbers, same_values
from ionmill.acsm.read.parts import Part
from ionmill.acsm.settings.reading import ReadingSettings
from ionmill.errors import InputError
from ionmill.formats.field import Field

Values = NDArray[np.float64]


def _nines(fewest: int, smallest: float) -> list[float]:
    """Numbers such as 99.999 and 9999, from `fewest` to twelve nines."""
    codes = [(10**n - 1) / 10**places for n in range(fewest, 13) for places in range(n + 1)]
    return [code for code in codes if code >= smallest]


def _ranges_around(codes: list[float]) -> Values:
    """The edges of a range around each code, and around huge numbers."""
    edges = [-np.inf, -1e18, 1e18, np.inf]
    for code in codes:
        # Single precision moves a short code. A long one lies too near a power of ten for that.
        width = 1e-7 if f"{code:.15g}".count("9") < 7 else 1e-14
        edges += [code * (1 - width), code * (1 + width)]
    return np.sort(edges)


_NEGATIVE_CODES = [-7777.0, -8888.0, -32767.0, -32768.0, *(-code for code in _nines(3, 99))]
_ONLY_NEGATIVE_FILLS = _ranges_around(_NEGATIVE_CODES)
FILLS = _ranges_around([*_NEGATIVE_CODES, -99.0, *_nines(4, 99)])
_ALL_NINES = _ranges_around([999.0, *_nines(4, 0.9)])


def without_fills(values: Values, codes: Values = _ONLY_NEGATIVE_FILLS) -> Values:
    return np.where(codes.searchsorted(values) % 2 == 1, np.nan, values)


def positive(values: Values) -> Values:
    return np.where(values > 0, without_fills(values, _ALL_NINES), np.nan)


@dataclass
class Rows:
    """Takes the fields of one file into `part`, for the rows that have a time."""

    catalogue: Catalogue
    part: Part
    settings: ReadingSettings
    #: The field that gave the times, or the first of them.
    time_field: Field
    timed: NDArray[np.bool_]
    #: The text around the data.
    remarks: str
    #: The names of spare waves that other files take too, so that they are not for each run.
    shared: Collection[str]

    def take(self, quantity: str) -> Field | None:
        field = self.catalogue.take(quantity)
        if field is None and quantity in self.catalogue:
            name = self.catalogue.candidates(quantity)[0].name
            self.part.warn(f"{name} is empty, so there is no {quantity.replace('_', ' ')}")
        elif field and field.content.unmasked is not None:
            self.part.warn(f"{field.name} has values outside its valid range, which are missing")
        return field

    @contextmanager
    def optional(self, *, unless: bool = False) -> Iterator[None]:
        """For what the runs can do without: an error becomes a warning."""
        try:
            yield
        except InputError as error:
            if unless:
                raise
            self.part.warn(f"{error.reason}, so it is not used")

    def check_fits(self, field: Field) -> None:
        """That a field with a value for each time is for these runs, and no others."""
        if field.name.casefold() in self.shared:
            reason = f"{field.name} could belong to the runs of several files"
            raise InputError(field.path, f"{reason}; give each experiment its own folder")
        own, ours = field.coordinate, self.time_field
        is_apart = own and ours.dimensions not in ((), own.dimensions)
        if own and is_apart and "since" in own.content.units and not same_values(own, ours):
            raise InputError(field.path, f"{field.name} is for other times than the runs")

    def per_run(self, field: Field, *, or_constant: bool = True) -> Values:
        values = numbers(field)
        if values.ndim > 1 and values.size == max(values.shape):
            values = values.ravel()
        if values.size > 1:
            self.check_fits(field)
        if values.shape == self.timed.shape:
            return self.counted(values[self.timed])
        if values.size == 1 and or_constant:
            return self.constant(values.item())
        size = " × ".join(map(str, values.shape))
        raise InputError(field.path, f"{field.name} has {size} values for {len(self.timed)} times")

    def constant(self, value: float) -> Values:
        return self.counted(np.full(len(self.part.time), value))

    def counted(self, values: Values) -> Values:
        """The values with corrupt cells as NaN. The report counts them."""
        is_corrupt = np.isinf(values)
        count = int(np.count_nonzero(is_corrupt))
        self.part.report.cells += values.size
        self.part.report.corrupt_cells += count
        return np.where(is_corrupt, np.nan, values) if count else values

    def store(self, quantity: str, values: Values, field: Field) -> None:
        self.part.values[quantity] = values
        self.part.report.taken[quantity] = field.name
        self.catalogue.taken.add(field)

    def without_code(self, values: Values, field: Field, code: float, near: float) -> Values:
        """A code that could be a true value stays where the column's other values reach `near`."""
        is_code = np.abs(values - code) < 1e-7 * code
        others = values[~is_code & np.isfinite(values)] if is_code.any() else None
        if others is None or (others >= near).any():
            return values
        if not len(others):
            self.part.warn(f"{field.name} is {code:g} throughout: see if that is a code")
            return values
        self.part.warn(f"{code:g} in {field.name} is taken as missing, as the rest is far lower")
        return np.where(is_code, np.nan, values)
