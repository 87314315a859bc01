"""The one writer of netCDF products, and their reader."""

import json
from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np
import xarray as xr

from ionmill import __version__
from ionmill.common.blocks import DIMENSIONS, Block, blocks_of, from_blocks, is_large
from ionmill.common.files import atomic_path
from ionmill.common.provenance import TOPICS, is_synthetic
from ionmill.errors import InputError

#: Format 2 has all ion rates by spectrum, row and ion, and no axis that only seems to select.
FORMAT_VERSION = 2
SYNTHETIC_LABEL = "SYNTHETIC DATA, NOT A MEASUREMENT"

# Records name their ratio or parent by its place in a table, `ratio_index`. The table is no axis of
# theirs, so it is neither a coordinate nor a dimension, on which `sel` would leave them all.
_LOOKUP_TABLES = ("ratio", "parent")
# The attribute that lists the variables which are stored in a group for each commanded mass.
_IN_GROUPS = "variables_in_groups"
_NAMES_AT_ONCE = 100_000


def write_product(
    dataset: xr.Dataset,
    path: str | Path,
    title: str,
    configuration: Mapping[str, Any] | None = None,
) -> None:
    """Write a CF-1.11 file, whole or not at all. Equal input gives an equal file.

    Every variable needs a `long_name`, and every number `units`. For a variable `x`, the variables
    `x_random_error`, `x_systematic_error`, `x_error` and `x_qc`, else `qc`, become its ancillary
    variables. Large variables by spectrum, row and ion are stored in a group for each commanded
    mass.
    """
    product = _with_label_variables(_with_fine_times(dataset.drop_encoding()))
    encoding = {str(name): _describe(product, str(name)) for name in product.variables}
    in_groups = _large_by_mass(product)
    synthetic = is_synthetic(dataset)
    product.attrs = {
        **dataset.attrs,
        "Conventions": "CF-1.11",
        "title": f"{title} ({SYNTHETIC_LABEL})" if synthetic else title,
        "source": f"ionmill {__version__}",
        # No clock time, so that two runs can be compared.
        "history": f"written by ionmill {__version__}",
        "format_version": np.int32(FORMAT_VERSION),
        "software_version": __version__,
        "synthetic": "yes" if synthetic else "no",
        "configuration": json.dumps(configuration or {}, sort_keys=True),
        **{topic: dataset.attrs.get(topic) or "none" for topic in TOPICS},
        **({_IN_GROUPS: " ".join(in_groups)} if in_groups else {}),
    }
    encoding = {name: each for name, each in encoding.items() if name not in in_groups}
    with atomic_path(Path(path)) as scratch:
        try:
            root = product.drop_vars(in_groups)
            _with_encoded_names(root).to_netcdf(scratch, engine="netcdf4", encoding=encoding)
            if in_groups:
                _write_groups(product, in_groups, scratch)
        except (RuntimeError, PermissionError) as error:
            # netCDF has no word of its own for a full disk.
            raise OSError(f"{error}; is the disk full or read-only?") from None


def open_product(path: str | Path, *, lazy: bool = False) -> xr.Dataset:
    """Open a netCDF product of this or an earlier release, in the present layout.

    Parameters
    ----------
    path : str or pathlib.Path
        The file.
    lazy : bool, optional
        Read values only when they are used. The caller then closes the dataset.

    Returns
    -------
    xarray.Dataset
        With its text labels as indexes, as in `product.sel(gas="CO2")`. Each variable's attributes
        give its units. The ion rates of a large survey are held in blocks, and take their full
        room only when they are used: select an ion first.

    Raises
    ------
    IonmillError
        If the file is not netCDF, or was written by a later version.
    """
    how: dict[str, Any] = {"engine": "netcdf4", "decode_timedelta": False, "cache": not lazy}
    try:
        groups = {"/": xr.open_dataset(path, **how)}
        if _IN_GROUPS in groups["/"].attrs:
            groups["/"].close()
            groups = xr.open_groups(path, **how)
        if not lazy:
            with groups["/"]:
                for group in groups.values():
                    group.load()
    except (OSError, RuntimeError) as error:
        raise InputError(path, f"is not a readable netCDF file: {error}") from None
    product = root = groups.pop("/")
    if product.attrs.get("format_version", 0) > FORMAT_VERSION:
        raise InputError(path, "was written by a later version of ionmill; upgrade to read it")
    if groups:
        product = _with_groups(product, list(groups.values()))
    elif "rate" in product and "peak" in product.rate.dims:
        product = _from_peaks(product)
    product = _with_indexes(product)
    product.set_close(root.close)
    return product


def _with_indexes(product: xr.Dataset) -> xr.Dataset:
    """The inverse of `_with_label_variables`. In format 1 a lookup table was a dimension."""
    for name in _lookup_tables(product):
        if name in product.dims:
            product = product.rename_dims({name: f"{name}_number"}).reset_coords(f"{name}_label")
        product = product.rename_vars({f"{name}_label": name})
    labels = {f"{dim}_label": dim for dim in product.dims if f"{dim}_label" in product.variables}
    indexes = {dim: product[name].variable.load() for name, dim in labels.items()}
    return product.drop_vars(labels).assign_coords(indexes)


def _lookup_tables(product: xr.Dataset) -> list[str]:
    return [name for name in _LOOKUP_TABLES if f"{name}_index" in product]


def _large_by_mass(product: xr.Dataset) -> list[str]:
    if not {"commanded_mass", "ion_mass"} <= product.variables.keys():
        return []
    variables = product.data_vars.items()
    return [str(name) for name, each in variables if each.dims == DIMENSIONS and is_large(each)]


def _write_groups(product: xr.Dataset, names: list[str], path: Path) -> None:
    """One mass at a time, so that no variable is ever whole in memory."""
    with netCDF4.Dataset(path, "a") as file:
        for block in blocks_of(product.commanded_mass.values, product.ion_mass.values):
            group = file.createGroup(f"mz_{block.mass:g}".replace(".", "_"))
            for dim, positions in (("spectrum", block.spectra), ("ion", block.ions)):
                group.createDimension(dim, len(positions))
                variable = group.createVariable(f"{dim}_position", "i4", (dim,))
                variable.setncatts({"long_name": f"position along the root's {dim}", "units": "1"})
                variable[:] = positions
            labels = group.createVariable("ion_label", str, ("ion",))
            labels.long_name, labels[:] = "ion", product.ion_label.values[block.ions]
            for name in names:
                variable = group.createVariable(name, "f4", DIMENSIONS, fill_value=np.nan)
                attrs = product[name].attrs | {"coordinates": "ion_label"}
                variable.setncatts({k: v for k, v in attrs.items() if k != "ancillary_variables"})
                variable[:] = product.variables[name][block.spectra, :, block.ions].values


def _with_groups(root: xr.Dataset, groups: list[xr.Dataset]) -> xr.Dataset:
    blocks = blocks_of(root.commanded_mass.values, root.ion_mass.values)
    by_first_ion = {int(group.ion_position[0]): group for group in groups}

    def values_of(name: str, block: Block) -> np.ndarray:
        return by_first_ion[block.ions[0]].variables[name].values

    product, shape = root.copy(), tuple(root.sizes[dim] for dim in DIMENSIONS)
    for name in product.attrs.pop(_IN_GROUPS).split():
        product[name] = from_blocks(shape, blocks, partial(values_of, name), groups[0][name].attrs)
    return product


def _from_peaks(product: xr.Dataset) -> xr.Dataset:
    """Format 1 stored a survey's rates by peak and row, with a spectrum's peaks in a run."""
    blocks = blocks_of(product.commanded_mass.values, product.ion_mass.values)
    first = np.searchsorted(product.peak_spectrum.values, np.arange(product.sizes["spectrum"]))

    def values_of(by_peak: np.ndarray, block: Block) -> np.ndarray:
        return by_peak[first[block.spectra, None] + np.arange(len(block.ions))].swapaxes(1, 2)

    shape = tuple(product.sizes[dim] for dim in DIMENSIONS)
    by_ion = {
        name: from_blocks(shape, blocks, partial(values_of, each.values), each.attrs)
        for name, each in product.data_vars.items()
        if each.dims == ("peak", "row")
    }
    return product.assign(by_ion)


def _with_encoded_names(product: xr.Dataset) -> xr.Dataset:
    """`file` as characters: xarray reads strings of variable length even when it opens lazily."""
    names = product.variables.get("file")
    if names is None or names.ndim != 1 or not (_is_text(names) and names.size):
        return product
    pieces = (names[at : at + _NAMES_AT_ONCE] for at in range(0, names.size, _NAMES_AT_ONCE))
    encoded = [np.array([name.encode() for name in piece.values.tolist()]) for piece in pieces]
    attrs = names.attrs | {"_Encoding": "utf-8"}
    return product.assign(file=(names.dims, np.concatenate(encoded), attrs))


def _with_fine_times(dataset: xr.Dataset) -> xr.Dataset:
    """Times are stored in microseconds, and xarray would write coarser ones as missing."""
    coarse = {
        name: variable.astype("datetime64[ns]")
        for name, variable in dataset.variables.items()
        if variable.dtype in ("datetime64[s]", "datetime64[ms]")
    }
    coordinates = {name: coarse.pop(name) for name in dataset.coords if name in coarse}
    return dataset.assign_coords(coordinates).assign(coarse)


def _with_label_variables(dataset: xr.Dataset) -> xr.Dataset:
    """CF wants numbers in a coordinate variable, so text moves to `<dimension>_label`."""
    labels = [dim for dim in dataset.dims if dim in dataset.coords and _is_text(dataset[dim])]
    moved = {
        f"{dim}_label": (
            dim,
            dataset[dim].values.astype(str),
            {"long_name": dim, **dataset[dim].attrs},
        )
        for dim in labels
    }
    tables = {name: f"{name}_label" for name in _lookup_tables(dataset)}
    return dataset.drop_vars(labels).assign_coords(moved).rename_vars(tables).copy()


def _is_text(variable: xr.DataArray | xr.Variable) -> bool:
    return variable.dtype.kind in "OUST"


def _describe(product: xr.Dataset, name: str) -> dict[str, Any]:
    """Complete a variable's attributes in place, and return its encoding."""
    variable = product.variables[name]
    attrs = variable.attrs
    encoding: dict[str, Any] = {"_FillValue": None} if name in product.dims else {}
    if variable.dtype.kind == "M":
        attrs.setdefault("long_name", "time (UTC)")
        attrs.update(standard_name="time", units_metadata="leap_seconds: none")
        units = "microseconds since 1970-01-01"
        return encoding | {"units": units, "calendar": "standard", "dtype": "int64"}
    needs_units = (
        not _is_text(variable) and variable.dtype.kind != "b" and "flag_meanings" not in attrs
    )
    for required in ("long_name", "units") if needs_units else ("long_name",):
        if not attrs.get(required):
            raise ValueError(f"variable {name!r} has no {required}")
    if attrs.get("units") in ("degC", "K"):
        attrs.setdefault("units_metadata", "temperature: on_scale")
    if name in product.data_vars and needs_units and not name.endswith("_error"):
        qc = f"{name}_qc" if f"{name}_qc" in product.variables else "qc"
        linked = [
            other
            for other in (f"{name}_random_error", f"{name}_systematic_error", f"{name}_error", qc)
            if other in product.variables and set(product[other].dims) <= set(variable.dims)
        ]
        if linked:
            attrs["ancillary_variables"] = " ".join(linked)
    return encoding
