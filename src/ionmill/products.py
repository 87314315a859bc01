"""The one writer of netCDF products, and their reader."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from ionmill import __version__
from ionmill.common.files import atomic_path
from ionmill.common.provenance import TOPICS, is_synthetic
from ionmill.errors import InputError

FORMAT_VERSION = 1
SYNTHETIC_LABEL = "SYNTHETIC DATA, NOT A MEASUREMENT"


def write_product(
    dataset: xr.Dataset,
    path: str | Path,
    title: str,
    configuration: Mapping[str, Any] | None = None,
) -> None:
    """Write a CF-1.11 file, whole or not at all. Equal input gives an equal file.

    Every variable needs a `long_name`, and every number `units`. For a variable `x`, the variables
    `x_random_error`, `x_systematic_error`, `x_error` and `qc` become its ancillary variables.
    """
    product = _with_label_variables(_with_fine_times(dataset.drop_encoding()))
    encoding = {str(name): _describe(product, str(name)) for name in product.variables}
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
    }
    with atomic_path(Path(path)) as scratch:
        try:
            product.to_netcdf(scratch, engine="netcdf4", encoding=encoding)
        except (RuntimeError, PermissionError) as error:
            # netCDF has no word of its own for a full disk.
            raise OSError(f"{error}; is the disk full or read-only?") from None


def open_product(path: str | Path, *, lazy: bool = False) -> xr.Dataset:
    """A product in memory, with its text labels as indexes: `product.sel(gas="CO2")`.

    With `lazy`, values are read when they are used, and the caller closes the file.
    """
    try:
        product = xr.open_dataset(path, engine="netcdf4", decode_timedelta=False, cache=not lazy)
        if not lazy:
            with product:
                product.load()
    except (OSError, RuntimeError) as error:
        raise InputError(path, f"is not a readable netCDF file: {error}") from None
    if product.attrs.get("format_version", 0) > FORMAT_VERSION:
        raise InputError(path, "was written by a later version of ionmill; upgrade to read it")
    labels = {f"{dim}_label": dim for dim in product.dims if f"{dim}_label" in product.variables}
    indexes = {dim: product[name].variable.load() for name, dim in labels.items()}
    opened = product.drop_vars(labels).assign_coords(indexes)
    opened.set_close(product.close)
    return opened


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
    return dataset.drop_vars(labels).assign_coords(moved).copy()


def _is_text(variable: xr.DataArray | xr.Variable) -> bool:
    return variable.dtype.kind in "OUST"


def _describe(product: xr.Dataset, name: str) -> dict[str, Any]:
    """Complete a variable's attributes in place, and return its encoding."""
    variable = product.variables[name]
    attrs = variable.attrs
    encoding: dict[str, Any] = {"_FillValue": None} if name in product.dims else {}
    if name == "file" and _is_text(variable) and variable.size:
        # As characters: xarray reads strings of variable length even when it opens a file lazily.
        encoding["dtype"] = "S1"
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
        linked = [
            other
            for other in (f"{name}_random_error", f"{name}_systematic_error", f"{name}_error", "qc")
            if other in product.variables and set(product[other].dims) <= set(variable.dims)
        ]
        if linked:
            attrs["ancillary_variables"] = " ".join(linked)
    return encoding
