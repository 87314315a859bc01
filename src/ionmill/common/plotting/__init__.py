"""The style of every figure, and the one place that saves them."""

import io
from collections.abc import Callable, Iterable, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass
from pathlib import Path
from textwrap import fill, wrap
from typing import Any

import matplotlib.style
from matplotlib.figure import Figure
from matplotlib.rcsetup import cycler

from ionmill.common.files import atomic_path
from ionmill.common.layout import NOT_DRAWN_KEY
from ionmill.common.plotting.font import font_families
from ionmill.common.plotting.quick_drawing import settle_layout, use_plain_ticks

# Journal columns of 84 and 174 mm, in inches.
ONE_COLUMN, TWO_COLUMNS = 84 / 25.4, 174 / 25.4

# The palette of Okabe and Ito, which colour-blind readers can tell apart.
BLUE, VERMILION, GREEN, ORANGE = "#0072B2", "#D55E00", "#009E73", "#E69F00"
PURPLE, SKY, YELLOW, BLACK = "#CC79A7", "#56B4E9", "#F0E442", "#000000"
GREY = "#999999"
PALETTE = (BLUE, VERMILION, GREEN, ORANGE, PURPLE, SKY, BLACK, YELLOW)

_BANNER_LINE_INCHES = 0.14
_BANNER_LETTERS_PER_INCH = 16

_STYLE: dict[Any, Any] = {
    "font.size": 8,
    "axes.titlesize": 8,
    "legend.fontsize": 7,
    "xtick.labelsize": 7,
    "ytick.labelsize": 7,
    "axes.linewidth": 0.6,
    "axes.prop_cycle": cycler(color=PALETTE),
    "axes.formatter.use_mathtext": True,
    "axes.formatter.useoffset": False,
    "lines.linewidth": 1.0,
    "lines.markersize": 3,
    "legend.frameon": False,
    "image.cmap": "viridis",
    "mathtext.default": "regular",
    "date.converter": "concise",
    "savefig.dpi": 300,
    "pdf.fonttype": 42,
    "agg.path.chunksize": 10_000,
}


class NothingToDrawError(Exception):
    """The input does not hold what a figure shows. The message says what is missing."""


class _Figure(Figure):
    def _repr_png_(self) -> bytes:
        """Jupyter shows a plain figure only after pyplot has been used."""
        self.savefig(picture := io.BytesIO(), format="png", dpi=130)
        return picture.getvalue()


def new_figure(width: float = ONE_COLUMN, height: float = 2.6) -> Figure:
    """An empty figure, in inches."""
    return _Figure(figsize=(width, height), layout="constrained")


def plain(text: str) -> str:
    """A user's text as a label: dollar signs would start mathematics."""
    return text.replace("$", r"\$")


@dataclass(frozen=True)
class Drawing:
    """A figure that is still to be drawn, and what its banner must say."""

    draw: Callable[[], Figure]
    synthetic: bool
    failed_checks: Sequence[str] = ()

    def figure(self) -> Figure:
        """Draw in the project's style, whatever the user's own is."""
        with _our_style():
            return self._drawn()[0]

    def save(self, paths: Iterable[Path]) -> None:
        with _our_style():
            figure, png_metadata = self._drawn()
            for path in paths:
                with atomic_path(path) as scratch:
                    figure.savefig(scratch, **_options(path, png_metadata))

    def _drawn(self) -> tuple[Figure, dict[str, str]]:
        png_metadata, failed_checks = {}, self.failed_checks
        try:
            figure = self.draw()
        except NothingToDrawError as reason:
            figure = new_figure(height=1.0)
            text = fill(plain(f"Not drawn: {reason}"), 55)
            figure.text(0.5, 0.45, text, ha="center", va="center", fontsize=7)
            png_metadata, failed_checks = {NOT_DRAWN_KEY: str(reason)}, ()
        _add_banner(figure, _banner_lines(figure, self.synthetic, failed_checks))
        use_plain_ticks(figure)
        settle_layout(figure)
        return figure, png_metadata


def save_figure(
    draw: Callable[[], Figure],
    paths: Iterable[Path],
    *,
    synthetic: bool,
    failed_checks: Sequence[str] = (),
) -> None:
    """Draw in the project's style, and save to each path."""
    Drawing(draw, synthetic, failed_checks).save(paths)


def _our_style() -> AbstractContextManager[None]:
    return matplotlib.style.context(["default", _STYLE, {"font.family": font_families()}])


def _options(path: Path, png_metadata: dict[str, str]) -> dict[str, Any]:
    if path.suffix == ".png":
        return {"metadata": png_metadata, "pil_kwargs": {"compress_level": 3}}
    # A creation date would make two runs differ.
    return {"metadata": {"CreationDate": None}} if path.suffix == ".pdf" else {}


def _banner_lines(figure: Figure, synthetic: bool, failed_checks: Sequence[str]) -> list[str]:
    lines = ["SYNTHETIC DATA, NOT A MEASUREMENT"] if synthetic else []
    if failed_checks:
        text = f"FAILED CHECK: {', '.join(failed_checks)} (see checks.csv)"
        lines += wrap(text, int(figure.get_figwidth() * _BANNER_LETTERS_PER_INCH))
    return lines


def _add_banner(figure: Figure, lines: Sequence[str]) -> None:
    """Put the lines above all else, in room that the layout leaves free."""
    if not lines:
        return
    line_height = _BANNER_LINE_INCHES / figure.get_figheight()
    engine: Any = figure.get_layout_engine()
    engine.set(rect=(0, 0, 1, 1 - len(lines) * line_height))
    for index, line in enumerate(lines):
        middle = 1 - (index + 0.5) * line_height
        figure.text(0.5, middle, plain(line), ha="center", va="center", color=VERMILION, size=7)
