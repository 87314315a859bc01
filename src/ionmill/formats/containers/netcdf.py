"""netCDF files, classic or HDF5, after the CF Conventions (sections 2.5, 2.7, 7.1 and 8.1)."""

import posixpath
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ionmill.common.files import MAX_FOLDER_DEPTH, MB, read_bytes
from ionmill.errors import InputError
from ionmill.formats.field import MAX_POINTS, Container, Content, Contents, Field

MAX_NETCDF_BYTES = 2048 * MB
HDF5 = b"\x89HDF"
# Values that were never written take no room, so a small file can declare any number of them.
# Measurements are noisy, and do not compress to this many values a byte.
_POINTS_PER_BYTE, _POINTS_OF_ANY_FILE = 32, 2**22
_MOST_SHORTENED = 2**21
# A larger matrix is read only if it is used, for which the file is opened again.
_MOST_READ_AT_ONCE = 2**14
_LIBRARY_ERRORS = (OSError, RuntimeError, ValueError, LookupError, AttributeError, OverflowError)


def is_netcdf(head: bytes) -> bool:
    return head.startswith((b"CDF\x01", b"CDF\x02", b"CDF\x05", HDF5))


def read_netcdf(path: Path) -> Contents:
    """The variables of all groups, unpacked, with missing values as NaN."""
    content = read_bytes(path, MAX_NETCDF_BYTES)
    limit = min(_POINTS_OF_ANY_FILE + _POINTS_PER_BYTE * len(content), MAX_POINTS)
    fields: dict[str, Field] = {}
    with _opened(content, path) as file:
        shared = _attributes(file)
        variables = {
            _place(variable): variable
            for group in _groups(file, path)
            for variable in group.variables.values()
        }
        too_large = _beyond_limit(variables, limit)
        for place, variable in variables.items():
            attributes = _attributes(variable)
            if place in too_large:
                load = partial(_refuse, path, variable.name, variable.shape, limit)
            elif variable.ndim <= 1 or variable.size <= _MOST_READ_AT_ONCE:
                load = partial(_decoded, np.asarray(variable[...]), attributes)
            else:
                load = partial(_load, content, path, place, attributes)
            folder = variable.group().path.strip("/").casefold()
            dimensions = tuple(map(_place, variable.get_dims()))
            fields[place] = Field(variable.name, path, load, folder, attributes, dimensions)
        for place, field in fields.items():
            name = str(field.attributes.get("bounds", f"{field.name}_bounds"))
            bounds = _referred_to(name, posixpath.dirname(place), variables)
            fits = bounds is not None and bounds.shape == (*variables[place].shape, 2)
            if fits and np.dtype(bounds.dtype).kind in "fiu":
                field.bounds = fields[_place(bounds)]
            field.coordinate = fields.get(field.dimensions[0]) if field.dimensions else None
    remarks = "\n".join(f"{name}: {value}" for name, value in shared.items())
    return Contents(Container.NETCDF, path, list(fields.values()), remarks, attributes=shared)


def source_of(path: Path) -> str:
    """The global attribute `source`. No variable is read."""
    with _opened(None, path) as file:
        return str(_attributes(file).get("source", ""))


@contextmanager
def _opened(content: bytes | None, path: Path) -> Iterator[Any]:
    import netCDF4

    try:
        # The library warns of each HDF5 type that it skips. From a disk, it would read the missing
        # end of a classic file as zeros.
        with (
            warnings.catch_warnings(action="ignore"),
            netCDF4.Dataset("in memory" if content else path, memory=content) as file,
        ):
            file.set_auto_maskandscale(False)
            yield file
    except _LIBRARY_ERRORS:
        cause = "is damaged or cut short, or uses parts of HDF5 that netCDF cannot read"
        raise InputError(path, f"is not a readable netCDF file: it {cause}") from None


def _groups(group: Any, path: Path, depth: int = 0) -> Iterator[Any]:
    if depth > MAX_FOLDER_DEPTH:
        raise InputError(path, f"nests deeper than the limit of {MAX_FOLDER_DEPTH} groups")
    yield group
    for child in group.groups.values():
        yield from _groups(child, path, depth + 1)


def _place(member: Any) -> str:
    """The full path of a variable or dimension."""
    return posixpath.join(member.group().path, member.name)


def _attributes(owner: Any) -> dict[str, Any]:
    """None, if one of them is of an HDF5 type that netCDF lacks."""
    try:
        return dict(owner.__dict__)
    except (KeyError, AttributeError):
        return {}


def _referred_to(name: str, group: str, variables: dict[str, Any]) -> Any:
    """By its path, or in the nearest group on the way to the root. None if there is none."""
    place = posixpath.normpath(posixpath.join(group, name))
    if place in variables or group == "/":
        return variables.get(place)
    return _referred_to(name, posixpath.dirname(group), variables)


def _beyond_limit(variables: dict[str, Any], limit: int) -> set[str]:
    """The largest variables, without which the others hold no more than `limit` values."""
    sizes = {place: np.prod(variable.shape, dtype=float) for place, variable in variables.items()}
    places = sorted(sizes, key=sizes.__getitem__)
    totals = np.cumsum([sizes[place] for place in places])
    return {place for place, total in zip(places, totals, strict=True) if total > limit}


def _refuse(path: Path, name: str, shape: tuple[int, ...], limit: int) -> Content:
    size = " × ".join(f"{length:,}" for length in shape)
    reason = f"which takes it over the limit of {limit:,} values for a file of its size"
    raise InputError(path, f"declares {size} values of {name}, {reason}; were most never written?")


def _load(content: bytes, path: Path, place: str, attributes: dict[str, Any]) -> Content:
    with _opened(content, path) as file:
        return _decoded(np.asarray(file[place][...]), attributes)


def _decoded(stored: NDArray, attributes: dict[str, Any]) -> Content:
    units = str(attributes.get("units", ""))
    if stored.dtype.kind not in "fiu":
        return Content(_strings(stored), units=units)
    values = _unpacked(stored, attributes)
    values[np.isin(stored, _missing_codes(stored.dtype, attributes))] = np.nan
    content = Content(values, stored.dtype == np.float32, units=units)
    low, high = _valid_range(stored.dtype, attributes)
    if (is_outside := (values < low) | (values > high)).any():
        content.values, content.unmasked = np.where(is_outside, np.nan, values), values
    return content


def _missing_codes(kind: np.dtype, attributes: dict[str, Any]) -> NDArray:
    """As they are stored. Without a `_FillValue`, netCDF's default holds, but not for bytes."""
    from netCDF4 import default_fillvals

    codes = [*_numbers(attributes.get("missing_value")), *_numbers(attributes.get("_FillValue"))]
    if "_FillValue" not in attributes and kind.itemsize > 1:
        codes += _numbers(default_fillvals.get(kind.str[1:]))
    return _as_stored(codes, kind) if kind.kind == "f" else np.array(codes)


def _as_stored(numbers: list[float], kind: np.dtype) -> NDArray:
    with np.errstate(over="ignore", invalid="ignore"):
        return np.array(numbers).astype(kind)


def _unpacked(stored: NDArray, attributes: dict[str, Any]) -> NDArray[np.float64]:
    packing: dict[str, Any] = {
        name: _widened(np.asarray(attributes[name]).ravel())[0]
        for name in ("scale_factor", "add_offset")
        if _numbers(attributes.get(name))
    }
    if stored.dtype.kind == "i" and str(attributes.get("_Unsigned")).casefold() == "true":
        packing["_Unsigned"] = "true"
    if not packing:
        return _widened(stored)
    import xarray as xr

    packed = xr.Dataset({"values": ("point", stored.ravel(), packing)})
    with np.errstate(over="ignore", invalid="ignore"):
        return xr.decode_cf(packed)["values"].values.astype(float).reshape(stored.shape)


def _widened(stored: NDArray) -> NDArray[np.float64]:
    """By way of the shortest decimals, so that 0.1 does not become 0.10000000149."""
    is_shortened = stored.dtype == np.float32 and stored.size <= _MOST_SHORTENED
    return np.array(stored.astype("S") if is_shortened else stored).astype(float)


def _valid_range(kind: np.dtype, attributes: dict[str, Any]) -> tuple[float, float]:
    """Unpacked. On floating-point values a minimum of 0 is ignored: noise goes below it."""
    given = [attributes.get("valid_min"), attributes.get("valid_max")]
    if len(_numbers(attributes.get("valid_range"))) == 2:
        given = list(np.ravel(attributes["valid_range"]))
    sign = -1 if min(_numbers(attributes.get("scale_factor")), default=1) < 0 else 1
    bounds = [-sign * np.inf, sign * np.inf]
    for side, bound in enumerate(given):
        if not (numbers := _numbers(bound)[:1]) or (
            kind.kind == "f" and (side, *numbers) == (0, 0)
        ):
            continue
        # CF wants the bounds packed. Those of another type than the values were left unpacked.
        if kind.kind == "f" or np.asarray(bound).dtype == kind:
            bounds[side] = _unpacked(_as_stored(numbers, kind), attributes)[0]
        elif np.asarray(bound).dtype.kind in "iu":
            bounds[side] = _unpacked(np.array(numbers), attributes)[0]
        else:
            bounds[side if sign > 0 else 1 - side] = numbers[0]
    return min(bounds), max(bounds)


def _numbers(attribute: Any) -> list[float]:
    """Some programs write numbers as text."""
    try:
        return [] if attribute is None else np.ravel(attribute).astype(float).tolist()
    except (ValueError, TypeError):
        return []


def _strings(stored: NDArray) -> NDArray[np.object_]:
    if stored.dtype == "S1" and stored.ndim == 2:
        stored = np.array([row.tobytes().rstrip(b"\0 ").decode(errors="replace") for row in stored])
    return np.array([str(item) for item in stored.ravel()], dtype=object).reshape(stored.shape)
