"""What the report shows of one instrument, read from its products."""

import base64
import csv
import io
import re
from collections import Counter
from collections.abc import Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

from PIL import Image

from ionmill.common.checks import STATUSES, Check, Status
from ionmill.common.layout import NOT_DRAWN_KEY
from ionmill.common.summary import Summary
from ionmill.errors import InputError
from ionmill.workflow.report.series import Plot, read_plot

MAX_ROWS = 40
_PREVIEW_DPI = 200
# On screen a figure is a little larger than in print.
_SCREEN_DPI = 130
_VERDICTS = {
    "fail": "Do not use the marked results.",
    "warn": "Use with care.",
    "pass": "No check speaks against this.",
    "not_run": "Not checked.",
}
_DECIMAL = re.compile(r"-?\d+(\.\d+(e[+-]\d+)?|e[+-]\d+)")


@dataclass(frozen=True)
class Excerpt:
    """The first rows of a CSV table."""

    path: str
    caption: str
    columns: list[str]
    rows: list[list[str]]
    total: int


@dataclass(frozen=True)
class Preview:
    """A small copy of a figure, or the reason why it was not drawn."""

    name: str
    caption: str
    not_drawn: str = ""
    source: str = ""
    width: int = 0
    height: int = 0


@dataclass(frozen=True)
class Section:
    instrument: str
    summary: Summary
    rejected: Excerpt
    tables: list[Excerpt]
    figures: list[Preview]
    plots: list[Plot]
    files: list[str]

    @property
    def checks(self) -> list[Check]:
        """The most serious first."""
        return sorted(self.summary.checks, key=lambda check: STATUSES.index(check.status))

    @property
    def failed_checks(self) -> list[str]:
        return [check.name for check in self.checks if check.status == "fail"]

    @property
    def status(self) -> Status:
        return self.checks[0].status if self.checks else "not_run"

    @property
    def verdict(self) -> str:
        """Whether the results can be believed, in one line."""
        counts = Counter(check.status for check in self.checks)
        tally = [f"{counts[each]} {each.replace('_', ' ')}" for each in STATUSES if counts[each]]
        return f"{_VERDICTS[self.status]} Checks: {', '.join(tally) or 'none'}."

    @property
    def cautions(self) -> int:
        topics = ("warnings", "corrections_skipped")
        return sum(len(self.summary.notes.get(topic, [])) for topic in topics)

    @property
    def key_figure(self) -> Preview | None:
        """The figure that shows the result or, where that is not drawn, the first that is."""
        drawn = {figure.name: figure for figure in self.figures if not figure.not_drawn}
        return drawn.get(self.summary.key_figure) or next(iter(drawn.values()), None)


def read_section(
    output: Path,
    instrument: str,
    captions: Mapping[str, str],
    products: Sequence[str],
    threads: int = 1,
) -> Section:
    """Gather an instrument's part. `products` are the run's files, named from `output`."""
    summary = Summary.read(output / instrument / "summary.json")
    plots = [read_plot(output, instrument, series) for series in summary.series]
    pictures = [output / instrument / "figures" / f"{name}.png" for name in captions]
    with ThreadPoolExecutor(threads) as pool:
        figures = list(pool.map(_preview, pictures, captions.values()))
    return Section(
        instrument=instrument,
        summary=summary,
        rejected=_excerpt(output, f"{instrument}/rejected.csv", "Rejected files"),
        tables=[_excerpt(output, f"{instrument}/{n}", text) for n, text in summary.tables.items()],
        figures=figures,
        plots=[plot for plot in plots if plot.lines],
        files=sorted({name for name in products if name.startswith(f"{instrument}/")}),
    )


def _excerpt(output: Path, name: str, caption: str) -> Excerpt:
    try:
        with (output / name).open(encoding="utf-8", newline="") as file:
            reader = csv.reader(file)
            columns = next(reader, [])
            rows = list(islice(reader, MAX_ROWS))
            total = len(rows) + sum(1 for _ in reader)
    except (OSError, ValueError, csv.Error) as error:
        raise InputError(output / name, f"cannot be shown in the report: {error}") from None
    # The banner says what this column says in every row.
    if columns[-1:] == ["origin"] and all(row[-1:] == ["synthetic"] for row in rows):
        columns, rows = columns[:-1], [row[:-1] for row in rows]
    columns, *rows = ([_shown(cell) for cell in row] for row in (columns, *rows))
    return Excerpt(name, caption, columns, rows, total)


def _shown(cell: str) -> str:
    """Long decimals are cut to five digits, and the guard against spreadsheets is taken off."""
    if _DECIMAL.fullmatch(cell) and len(re.sub(r"e.*|\D", "", cell).lstrip("0")) > 5:
        number = float(cell)
        return f"{number:.0f}" if 1e5 <= abs(number) < 1e10 else f"{number:.5g}"
    return re.sub(r"^'(?=\s*[=+@-])", "", cell)


def _preview(path: Path, caption: str) -> Preview:
    try:
        with Image.open(path) as image:
            if reason := image.info.get(NOT_DRAWN_KEY):
                return Preview(path.stem, caption, not_drawn=str(reason))
            inches = [pixels / image.info["dpi"][0] for pixels in image.size]
            small = image.convert("RGB")
    except OSError as error:
        raise InputError(path, f"cannot be shown in the report: {error}") from None
    small.thumbnail((inches[0] * _PREVIEW_DPI, inches[1] * _PREVIEW_DPI), Image.Resampling.BILINEAR)
    small.save(encoded := io.BytesIO(), "webp", quality=85, method=0)
    source = "data:image/webp;base64," + base64.b64encode(encoded.getvalue()).decode()
    width, height = (round(length * _SCREEN_DPI) for length in inches)
    return Preview(path.stem, caption, source=source, width=width, height=height)
