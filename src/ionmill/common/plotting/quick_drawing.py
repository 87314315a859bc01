"""Spare Matplotlib the work that does not show in a figure. Drawing is most of a small run."""

import re
from typing import Any

import matplotlib
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.ticker import Formatter, LogFormatter, ScalarFormatter

_RAISED = str.maketrans("0123456789-−", "⁰¹²³⁴⁵⁶⁷⁸⁹⁻⁻")


def settle_layout(figure: Figure) -> None:
    """Once, for all formats. While a figure has a layout engine, each save draws it twice.

    The style must not ask for a layout, or the figure is given a new engine.
    """
    # Measured as in the PNG, whose drawing then finds the text's sizes cached.
    FigureCanvasAgg(figure)
    figure.set_dpi(matplotlib.rcParams["savefig.dpi"])
    # The number of ticks follows the size of their labels, which must outlast the style.
    for axis in (axis for axes in figure.axes for axis in (axes.xaxis, axes.yaxis)):
        if "labelsize" not in axis.get_tick_params():
            axis.set_tick_params(labelsize=matplotlib.rcParams["xtick.labelsize"])
    if figure.axes and (engine := figure.get_layout_engine()):
        engine.execute(figure)
    figure.set_layout_engine(None)


class _PlainTicks(Formatter):
    """Another formatter's labels in Unicode."""

    def __init__(self, formatter: Formatter) -> None:
        self._formatter = formatter

    def __call__(self, value: float, position: int | None = None) -> str:
        return _without_mathtext(self._formatter(value, position))

    def format_ticks(self, values: Any) -> list[str]:
        return [_without_mathtext(label) for label in self._formatter.format_ticks(values)]

    def get_offset(self) -> str:
        return _without_mathtext(self._formatter.get_offset())


def use_plain_ticks(figure: Figure) -> None:
    """Parsing tick labels as mathematics would take a third of the time."""
    pending = list(figure.axes)
    while pending:
        axes: Any = pending.pop()
        pending += axes.child_axes
        for ticker in (axes.xaxis.major, axes.xaxis.minor, axes.yaxis.major, axes.yaxis.minor):
            if isinstance(ticker.formatter, ScalarFormatter | LogFormatter):
                ticker.formatter = _PlainTicks(ticker.formatter)


def _without_mathtext(label: str) -> str:
    """`$\\mathdefault{2\\times10^{-3}}$` as `2×10⁻³`. What is not that simple stays as it is."""
    text = re.sub(r"\^\{([-−]?\d+)\}", lambda power: power[1].translate(_RAISED), label)
    text = re.sub(r"\\mathdefault|[${}]", "", text).replace(r"\times", "×").replace("-", "−")
    return text if re.fullmatch(r"[\d.+−× ⁻⁰¹²³⁴⁵⁶⁷⁸⁹]*", text) else label
