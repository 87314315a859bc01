"""Arrays by spectrum, row and ion that have values only in blocks: one for each commanded mass.

A spectrum holds the few ions of its own mass. The rates of a whole survey would take 8 GB as one
array, nearly all of it NaN, so a large array is kept in blocks and put together as it is indexed.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import DTypeLike, NDArray
from xarray.backends import BackendArray
from xarray.core import indexing

DIMENSIONS = ("spectrum", "row", "ion")
#: A smaller array is held whole. The paper's masses reach this at about 200,000 spectra.
MAX_WHOLE_BYTES = 32 * 2**20

Positions = NDArray[np.intp]


@dataclass(frozen=True)
class Block:
    """The rising positions of the spectra and of the ions of one commanded mass."""

    mass: float
    spectra: Positions
    ions: Positions


def blocks_of(commanded_mass: NDArray[Any], ion_mass: NDArray[Any]) -> list[Block]:
    """Of the masses that have both spectra and ions."""
    return [
        Block(float(mass), spectra, np.flatnonzero(ion_mass == mass))
        for mass in np.unique(ion_mass)
        if len(spectra := np.flatnonzero(commanded_mass == mass))
    ]


def is_large(variable: xr.Variable | xr.DataArray) -> bool:
    return variable.nbytes > MAX_WHOLE_BYTES


def from_blocks(
    shape: tuple[int, ...],
    blocks: Sequence[Block],
    values_of: Callable[[Block], NDArray[np.float32]],
    attrs: dict[str, Any],
) -> xr.Variable:
    """A variable that is NaN outside the blocks. Unless it `is_large`, it is a plain array."""

    def read(spectra: Positions, rows: Positions, ions: Positions) -> NDArray[np.float32]:
        values = np.full((len(spectra), len(rows), len(ions)), np.nan, np.float32)
        for block in blocks:
            ions_out, ions_in = _common(ions, block.ions)
            if len(ions_out):
                spectra_out, spectra_in = _common(spectra, block.spectra)
                chosen = values_of(block)[spectra_in][:, rows][..., ions_in]
                values[np.ix_(spectra_out, np.arange(len(rows)), ions_out)] = chosen
        return values

    variable = lazy_variable(DIMENSIONS, shape, np.float32, read, attrs)
    return variable if is_large(variable) else variable.load()


def lazy_variable(
    dims: tuple[str, ...],
    shape: tuple[int, ...],
    dtype: DTypeLike,
    read: Callable[..., NDArray[Any]],
    attrs: dict[str, Any],
) -> xr.Variable:
    """A variable whose values `read` gives when they are used, from the positions on each axis."""
    array = _LazyArray(shape, np.dtype(dtype), read)
    return xr.Variable(dims, indexing.LazilyIndexedArray(array), attrs)


class _LazyArray(BackendArray):
    """As in xarray's guide "How to add a new backend"."""

    def __init__(self, shape: tuple[int, ...], dtype: np.dtype[Any], read: Callable[..., Any]):
        self.shape, self.dtype, self._read = shape, dtype, read

    def __getitem__(self, key: indexing.ExplicitIndexer) -> NDArray[Any]:
        support = indexing.IndexingSupport.OUTER
        return indexing.explicit_indexing_adapter(key, self.shape, support, self._outer)

    def _outer(self, key: tuple[Any, ...]) -> NDArray[Any]:
        positions = [
            np.arange(*each.indices(size)) if isinstance(each, slice) else np.asarray(each)
            for each, size in zip(key, self.shape, strict=True)
        ]
        values = self._read(*map(np.atleast_1d, positions))
        return values.reshape([each.size for each in positions if each.ndim])


def _common(wanted: Positions, held: Positions) -> tuple[Positions, Positions]:
    """Where the positions that are in both lie in each. Those that are `held` rise."""
    places = np.minimum(np.searchsorted(held, wanted), len(held) - 1)
    is_held = held[places] == wanted
    return np.flatnonzero(is_held), places[is_held]
