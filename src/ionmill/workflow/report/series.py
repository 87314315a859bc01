"""The numbers behind the report's zoomable plots, packed small enough to travel in the page."""

import base64
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from ionmill.common.summary import Series
from ionmill.flags import flag_masks
from ionmill.products import open_product

#: A point takes 16 bytes of the page, so all plots together stay under 13 MB.
MAX_POINTS = 800_000
MAX_LINES = 12
_UNITS = {"1": "", "s-1": "s⁻¹", "ug m-3": "µg m⁻³"}


@dataclass(frozen=True)
class Line:
    name: str
    #: Ascending. Times are in seconds since 1970.
    x: NDArray[np.float64]
    y: NDArray[np.float64]
    qc: NDArray[np.int32]


@dataclass(frozen=True)
class Plot:
    title: str
    #: From the output folder.
    product: str
    x_title: str
    y_title: str
    is_time: bool
    logarithmic: bool
    flags: dict[str, int]
    lines: list[Line]

    @property
    def points(self) -> int:
        return sum(len(line.x) for line in self.lines)


def read_plot(output: Path, instrument: str, series: Series) -> Plot:
    """One line for each variable or, along a further dimension, for each of its labels."""
    name = f"{instrument}/{series.product}"
    with open_product(output / name, lazy=True) as whole:
        product = whole.sel(series.select)
        qc = product[series.qc] if series.qc else None
        x, first = product[series.x], product[next(iter(series.y.values()))]
        is_time = x.dtype.kind == "M"
        units = first.attrs.get("units", "1")
        return Plot(
            title=series.title,
            product=name,
            x_title="time (UTC)" if is_time else x.attrs.get("long_name", series.x),
            y_title=_UNITS.get(units, units),
            is_time=is_time,
            logarithmic=series.logarithmic,
            flags={} if qc is None else flag_masks(qc),
            lines=[line for line in _lines(product, series) if len(line.x)][:MAX_LINES],
        )


def _lines(product: xr.Dataset, series: Series) -> Iterator[Line]:
    for label, variable in series.y.items():
        further = [dim for dim in product[variable].dims if dim not in product[series.x].dims]
        for position in np.ndindex(*(product.sizes[dim] for dim in further)):
            part = product.isel(dict(zip(further, position, strict=True)))
            name = " ".join([label, *(str(part[dim].item()) for dim in further)]).strip()
            yield _line(
                name, part[series.x], part[variable], part[series.qc] if series.qc else None
            )


def _line(name: str, x: xr.DataArray, y: xr.DataArray, qc: xr.DataArray | None) -> Line:
    places, values = x.broadcast_like(y).values.ravel(), y.values.ravel()
    if places.dtype.kind == "M":
        places = (places - np.datetime64(0, "s")) / np.timedelta64(1, "s")
    flags = np.zeros(y.size, np.int32)
    if qc is not None:
        # A value that stands for several records has the flags of them all.
        merged = [dim for dim in qc.dims if dim not in y.dims]
        flags = qc.reduce(np.bitwise_or.reduce, merged).broadcast_like(y).values.ravel()
    known = np.flatnonzero(np.isfinite(places) & np.isfinite(values))
    order = known[np.argsort(places[known], kind="stable")]
    return Line(name, places[order].astype(float), values[order].astype(float), flags[order])


def points_per_line(plots: list[Plot]) -> int:
    """The most that a line may keep. Short lines leave their share to the long ones."""
    lengths = sorted(len(line.x) for plot in plots for line in plot.lines)
    left = MAX_POINTS
    for done, length in enumerate(lengths):
        share = left // (len(lengths) - done)
        if length > share:
            return share
        left -= length
    return MAX_POINTS


def thinned(line: Line, limit: int) -> Line:
    """At most `limit` points: the lowest and highest of each stretch, so that no spike is lost."""
    if len(line.x) <= limit:
        return line
    kept = []
    for kind in (np.flatnonzero(line.qc == 0), np.flatnonzero(line.qc != 0)):
        stretches = max(1, (limit - 2) * len(kind) // len(line.x) // 2)
        stretch = np.arange(len(kind)) * stretches // max(len(kind), 1)
        by_value = kind[np.lexsort((line.y[kind], stretch))]
        kept += [
            by_value[np.diff(stretch, prepend=-1) != 0],
            by_value[np.diff(stretch, append=stretches) != 0],
        ]
    chosen = np.unique(np.concatenate(kept))
    return Line(line.name, line.x[chosen], line.y[chosen], line.qc[chosen])


def packed(plot: Plot, limit: int) -> dict[str, Any]:
    """What the page's script reads."""
    lines = [thinned(line, limit) for line in plot.lines]
    return {
        "xTitle": plot.x_title,
        "yTitle": plot.y_title,
        "isTime": plot.is_time,
        "logarithmic": plot.logarithmic,
        "flags": plot.flags,
        "points": sum(len(line.x) for line in lines),
        "lines": [_packed_line(line, plot.is_time) for line in lines],
    }


def _packed_line(line: Line, is_time: bool) -> dict[str, Any]:
    # Whole seconds from the first record fit four bytes, and single precision would not hold them.
    origin = float(np.round(line.x[0]))
    x = np.round(line.x - origin).astype("<u4") if is_time else (line.x - origin).astype("<f4")
    arrays = {"x": x, "y": line.y.astype("<f4"), "qc": line.qc.astype("<i4")}
    texts = {name: base64.b64encode(array.tobytes()).decode() for name, array in arrays.items()}
    return {"name": line.name, "origin": origin, **texts}
