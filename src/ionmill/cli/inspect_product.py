"""What `ionmill inspect` shows of one of our own netCDF products."""

from collections.abc import Hashable
from pathlib import Path
from textwrap import fill
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from ionmill.common.files import read_head
from ionmill.common.inspection import Inspection
from ionmill.common.provenance import TOPICS, is_synthetic, notes
from ionmill.errors import InputError
from ionmill.flags import count_flags
from ionmill.formats.containers.netcdf import source_of
from ionmill.products import open_product

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Larger variables are named but not read, so that the answer comes at once.
_MAX_VALUES = 20_000_000
_MAX_NOTES, _MAX_PANELS, _MAX_SERIES = 5, 4, 8


def inspect_file(path: Path) -> Inspection | None:
    """None unless ionmill wrote the file."""
    # xarray would load another program's coordinates, however long, and warn of its conventions.
    if read_head(path, 4) != b"\x89HDF" or not source_of(path).startswith("ionmill "):
        return None
    with open_product(path, lazy=True) as product:
        try:
            facts = _facts(product)
            shown = product[_plottable(product)].load()
        except (OSError, RuntimeError) as error:
            raise InputError(path, f"is damaged: {error}") from None
    draw = (lambda: _draw(shown)) if shown.data_vars else None
    return Inspection("ionmill product", facts, draw=draw, synthetic=is_synthetic(product))


def _facts(product: xr.Dataset) -> dict[str, str]:
    facts = {
        "title": product.attrs.get("title", ""),
        "written by": f"{product.attrs['source']}, format {product.attrs.get('format_version')}",
        "dimensions": ", ".join(f"{name} {size}" for name, size in product.sizes.items()),
    }
    for name in (*product.coords, *product.data_vars):
        variable = product[name]
        facts[f"{name}({', '.join(map(str, variable.dims))})"] = _content(variable)
    for topic in TOPICS:
        if lines := notes(product, topic):
            rest = [f"and {len(lines) - _MAX_NOTES} more"] if len(lines) > _MAX_NOTES else []
            facts[topic.replace("_", " ")] = "\n".join(lines[:_MAX_NOTES] + rest)
    return facts


def _content(variable: xr.DataArray) -> str:
    if variable.size > _MAX_VALUES:
        return f"{variable.size:,} values {_units(variable)}"
    if "flag_masks" in variable.attrs:
        raised = [f"{name} {count}" for name, count in count_flags(variable).items() if count]
        return ", ".join([f"{np.count_nonzero(variable)} of {variable.size} flagged", *raised])
    values = variable.values[variable.notnull().values]
    if not values.size:
        return "no values"
    if values.dtype.kind == "M":
        return " to ".join(f"{time.astype('M8[s]')}Z" for time in (values.min(), values.max()))
    if values.dtype.kind in "fiub":
        return f"{values.min():.6g} to {values.max():.6g} {_units(variable)}".rstrip()
    texts = list(dict.fromkeys(map(str, values)))
    return ", ".join(texts[:6]) + (f" and {len(texts) - 6} more" if len(texts) > 6 else "")


def _units(variable: xr.DataArray) -> str:
    units = variable.attrs.get("units", "1")
    return "" if units == "1" else units


def _axis(variable: xr.DataArray) -> Hashable:
    return max(variable.dims, key=lambda dim: variable.sizes[dim])


def _plottable(product: xr.Dataset) -> list[Hashable]:
    """The first variables that make a few series, with results (which have errors) ahead."""
    names = [
        name
        for name, variable in product.data_vars.items()
        if variable.dtype.kind == "f"
        and variable.ndim
        and 0 < variable.size <= min(_MAX_VALUES, _MAX_SERIES * variable.sizes[_axis(variable)])
        and not str(name).endswith("_error")
    ]
    names.sort(key=lambda name: "_error" not in product[name].attrs.get("ancillary_variables", ""))
    return names[:_MAX_PANELS]


def _draw(product: xr.Dataset) -> "Figure":
    from ionmill.common.plotting import TWO_COLUMNS, new_figure, plain

    figure = new_figure(TWO_COLUMNS, 0.4 + 1.6 * len(product.data_vars))
    panels = figure.subplots(len(product.data_vars), squeeze=False)[:, 0]
    for axes, (name, variable) in zip(panels, product.data_vars.items(), strict=True):
        along = _axis(variable)
        times = [c for c in variable.coords.values() if c.dtype.kind == "M" and c.dims == (along,)]
        x = times[0] if times else variable[along]
        series = variable.transpose(..., along)
        for index in np.ndindex(series.shape[:-1]):
            one = series[index]
            label = " ".join(str(one[dim].values) for dim in series.dims[:-1] if dim in one.coords)
            axes.plot(x.values, one.values, ".", label=plain(label), rasterized=True)
        if 0 < 1000 * variable.min() < variable.max():
            axes.set_yscale("log")
        title = f"{name}: {variable.attrs.get('long_name', '')}"
        axes.set_title(plain(fill(title, 100)), loc="left")
        axes.set(xlabel=plain(f"{x.name} {_units(x)}"), ylabel=plain(_units(variable)))
        if any(axes.get_legend_handles_labels()[1]):
            axes.legend(loc="upper left", bbox_to_anchor=(1, 1))
    return figure
