"""The figure of one file."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ionmill.acsm.present.figures import ION_COLOURS, MASS, SPECIES_STYLE
from ionmill.acsm.read.parts import Holding, Part
from ionmill.common.plotting import PURPLE, TWO_COLUMNS, new_figure, plain
from ionmill.formats.field import Field


def draw_part(part: Part) -> Figure:
    figure = new_figure(TWO_COLUMNS, 4)
    upper, lower = figure.subplots(2, sharex=part.holds is Holding.SPECIES)
    if part.holds is Holding.SPECIES:
        _draw_species(part, upper, lower)
    elif part.holds is Holding.SPECTRA:
        label = f"Sample less filter ({'ions/s' if part.analyser == 'tof' else 'A'})"
        _draw_matrix(part, "difference", label, ION_COLOURS, (upper, lower))
    else:
        strongest = pd.DataFrame(part.matrices["organic"]).mean().nlargest(2).index
        ions = dict(zip(strongest, ION_COLOURS.values(), strict=False))
        _draw_matrix(part, "organic", f"Organics ({MASS})", ions, (upper, lower))
    lower.axhline(0, color="black", lw=0.5)
    lower.set_xlabel("Time (UTC)")
    if any(axes.get_legend_handles_labels()[0] for axes in (upper, lower)):
        figure.legend(loc="outside lower center", ncols=5, markerscale=2)
    return figure


def _draw_species(part: Part, upper: Axes, lower: Axes) -> None:
    for name, (label, colour) in SPECIES_STYLE.items():
        if name in part.values:
            upper.plot(part.time, part.values[name], ".", color=colour, label=label)
    upper.set_ylabel(f"Mass ({MASS})")
    if "Chl" in part.values:
        lower.plot(part.time, part.values["Chl"], ".", color=PURPLE)
    lower.set_ylabel(f"Chloride ({MASS})")


def _draw_matrix(
    part: Part, name: str, label: str, colours: dict[int, str], panels: tuple[Axes, Axes]
) -> None:
    upper, lower = panels
    mean = pd.DataFrame(part.matrices[name]).mean()
    upper.vlines(mean.index, 0, mean, lw=0.8)
    upper.set(xlabel=r"$\mathit{m/z}$", ylabel=label, title="Mean spectrum")
    for mz, colour in colours.items():
        if mz < len(mean):
            signal = part.matrices[name][:, mz]
            lower.plot(part.time, signal, ".", ms=1.5, color=colour, label=f"m/z {mz}")
    lower.set_ylabel(label)


def draw_wave(wave: Field) -> Figure:
    figure = new_figure(TWO_COLUMNS)
    axes = figure.subplots()
    start, step = wave.scale(0)
    axes.vlines(start + step * np.arange(len(wave.values)), 0, wave.values, lw=0.8)
    axes.set(xlabel="Scaled index", ylabel=plain(wave.name))
    return figure
