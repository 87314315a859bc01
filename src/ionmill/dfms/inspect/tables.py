"""Recognise and describe the tables and meta-kernels that go with a DFMS archive."""

from contextlib import suppress
from functools import partial
from pathlib import Path

import pandas as pd
from matplotlib.figure import Figure

from ionmill.common.inspection import Inspection
from ionmill.common.plotting import TWO_COLUMNS, new_figure
from ionmill.dfms.densities.table import read_sensitivities
from ionmill.dfms.flag.locate import COLUMNS, is_meta_kernel, read_geometry_table
from ionmill.dfms.flag.step import read_periods
from ionmill.dfms.read.gain_files import read_pixel_gain, read_step_gain
from ionmill.dfms.read.literature import read_literature
from ionmill.errors import InputError
from ionmill.formats.delimited import Table
from ionmill.formats.text import first_lines, read_text, says_synthetic

_HEADERS = {
    "geometry": ["time", *COLUMNS],
    "gain_steps": ["time", "row", "step", "gain"],
    "pixel_gain": ["time", "row", "pixel", "gain"],
    "sensitivities": ["parent", "ion", "fraction"],
    "excluded_periods": ["start", "end", "reason"],
    "literature": ["name", "delta_37cl"],
}


def table_key(path: Path) -> str | None:
    """The setting that would take a file, judged by its first lines."""
    text = first_lines(path)
    if is_meta_kernel(text):
        return "geometry"
    for key, header in _HEADERS.items():
        with suppress(InputError):
            Table(text, path, header)
            return key
    return None


def inspect_table(path: Path) -> Inspection | None:
    key = table_key(path)
    if key is None:
        return None
    text = read_text(path)
    found = Inspection(f"table for dfms.{key}", synthetic=says_synthetic(first_lines(path)))
    if is_meta_kernel(text):
        from ionmill.dfms.flag.spice import listed_kernels

        found.kind = "SPICE meta-kernel for dfms.geometry"
        found.facts["kernels"] = "\n".join(map(str, listed_kernels(text, path)))
    elif key == "geometry":
        table = read_geometry_table(text, path)
        found.facts = {"rows": str(len(table)), "time": _span(table.index)}
        found.facts |= {name: _span(table[name]) for name in COLUMNS}
        found.draw = partial(_draw_geometry, table)
    elif key == "excluded_periods":
        found.facts["periods"] = "\n".join(
            f"{start} to {end}: {reason}" for start, end, reason in read_periods(path)
        )
    elif key == "sensitivities":
        by_parent = read_sensitivities(path).groupby("parent", sort=False)["ion"]
        found.facts = {f"ions of {parent}": ", ".join(ions) for parent, ions in by_parent}
    elif key == "literature":
        found.facts["names"] = ", ".join(read_literature(path))
    else:
        gains = read_step_gain(path) if key == "gain_steps" else read_pixel_gain(path)
        times = gains.index.unique("time")
        found.facts = {"epochs": str(len(times)), "time": _span(times), "gain": _span(gains)}
        if key == "pixel_gain" and len(first := gains.index.unique("first_step")) > 1:
            found.facts["groups of steps from"] = ", ".join(map(str, sorted(first)))
        found.draw = partial(_draw_gains, gains)
    return found


def _span(values: pd.Index | pd.Series) -> str:
    return f"{values.min()} to {values.max()}"


def _draw_geometry(table: pd.DataFrame) -> Figure:
    figure = new_figure(TWO_COLUMNS, 4)
    labels = ("Distance (km)", "Off-pointing (°)", "Solar aspect (°)")
    for axes, name, label in zip(figure.subplots(3, sharex=True), COLUMNS, labels, strict=True):
        axes.plot(table.index, table[name], ".", rasterized=True)
        axes.set_ylabel(label)
    axes.set_xlabel("Time (UTC)")
    return figure


def _draw_gains(gains: pd.Series) -> Figure:
    figure, key = new_figure(TWO_COLUMNS, 2.8), gains.index.names[-1]
    for axes, (row, of_row) in zip(
        figure.subplots(1, 2, sharey=True), gains.groupby("row"), strict=True
    ):
        lines = of_row.unstack(key)
        axes.plot(lines.columns, lines.to_numpy().T, linewidth=0.7)
        axes.set(
            title=f"LEDA {row}, a line for each table",
            xlabel=key.capitalize(),
            yscale="log" if key == "step" else "linear",
        )
    figure.axes[0].set_ylabel("Gain")
    return figure
