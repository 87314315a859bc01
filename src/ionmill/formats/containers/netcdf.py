"""netCDF files, classic or HDF5."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ionmill.common.files import MB, read_bytes
from ionmill.errors import InputError
from ionmill.formats.field import MAX_POINTS, Content, Contents, Field

MAX_NETCDF_BYTES = 2048 * MB
HDF5 = b"\x89HDF"
_MOST_SHORTENED = 2**21


def is_netcdf(head: bytes) -> bool:
    return head.startswith((b"CDF\x01", b"CDF\x02", b"CDF\x05", HDF5))


def read_netcdf(path: Path) -> Contents:
    """The variables of the root and of its groups. Each inherits the global attributes.

    Values outside `valid_min` and `valid_max` are kept: they are what was measured.
    """
    content = read_bytes(path, MAX_NETCDF_BYTES)
    with _opened(content, path) as file:
        shared = dict(file.__dict__)
        fields = []
        for group in (file, *file.groups.values()):
            for name, variable in group.variables.items():
                place = f"{group.path.rstrip('/')}/{name}"
                attributes = {"global": shared, "dimensions": variable.dimensions}
                load = partial(_load, content, path, place)
                if variable.ndim <= 1:
                    load = partial(_same, _content(variable, path))
                folder = group.path.strip("/").casefold()
                fields.append(Field(name, path, load, folder, attributes | variable.__dict__))
    remarks = "\n".join(f"{name}: {value}" for name, value in shared.items())
    return Contents("netCDF", path, fields, remarks)


@contextmanager
def _opened(content: bytes, path: Path) -> Iterator[Any]:
    import netCDF4

    try:
        # From a disk, the missing end of a classic file would be read as zeros.
        with netCDF4.Dataset("in memory", memory=content) as file:
            file.set_auto_maskandscale(False)
            yield file
    except (OSError, RuntimeError, ValueError, IndexError, AttributeError, OverflowError):
        raise InputError(path, "is a netCDF or HDF5 file that is damaged or cut short") from None


def _same(content: Content) -> Content:
    return content


def _load(content: bytes, path: Path, place: str) -> Content:
    with _opened(content, path) as file:
        return _content(file[place], path)


def _content(variable: Any, path: Path) -> Content:
    if variable.size > MAX_POINTS:
        raise InputError(path, f"{variable.name} is larger than the limit of {MAX_POINTS} points")
    stored, attributes = np.asarray(variable[...]), variable.__dict__
    units = str(attributes.get("units", ""))
    if stored.dtype.kind not in "fiu":
        return Content(_strings(stored), units=units)
    is_single = stored.dtype == np.float32
    # By way of the shortest decimals, so that 0.1 does not become 0.10000000149.
    is_shortened = is_single and stored.size <= _MOST_SHORTENED
    values = np.array(stored.astype(str) if is_shortened else stored).astype(float)
    for name in ("missing_value", "_FillValue"):
        for code in _numbers(attributes.get(name)):
            values[(values == code) | (stored == (np.float32(code) if is_single else code))] = (
                np.nan
            )
    for factor in _numbers(attributes.get("scale_factor"))[:1]:
        values *= factor
    for offset in _numbers(attributes.get("add_offset"))[:1]:
        values += offset
    return Content(values, is_single, units=units)


def _numbers(attribute: Any) -> list[float]:
    try:
        return [] if attribute is None else np.atleast_1d(attribute).astype(float).tolist()
    except ValueError:
        return []


def _strings(stored: NDArray) -> NDArray[np.object_]:
    if stored.dtype == "S1" and stored.ndim == 2:
        stored = np.array([row.tobytes().rstrip(b"\0 ").decode(errors="replace") for row in stored])
    return np.array([str(item) for item in stored.ravel()], dtype=object).reshape(stored.shape)
