"""One HTML page that needs no other file and no network. Equal products give an equal page."""

import base64
import hashlib
import platform
import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from importlib import metadata, resources
from pathlib import Path
from typing import Any

import jinja2
import yaml
from markupsafe import Markup

from ionmill import __version__
from ionmill.common.files import write_text
from ionmill.workflow.report.content import MAX_ROWS, Section
from ionmill.workflow.report.series import packed, points_per_line

TEMPLATES = Path(__file__).parent / "templates"
# So many of an instrument's results fit the first screen.
_FIRST_HEADLINES = 5
_PIECE = re.compile(r"(\S+ ± \S+|× 10\S+|µg m⁻³|\d{4}-\d\d-\d\d)")
# Those that can change a number or a figure.
_LIBRARIES = "numpy scipy xarray pandas numba netCDF4 matplotlib periodictable spiceypy igor2"


def write_report(
    sections: Sequence[Section],
    configuration: Mapping[str, Any],
    path: Path,
    others: Sequence[str] = (),
) -> None:
    """Write the report beside the instruments' folders. `others` are those of earlier runs."""
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(TEMPLATES),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )
    environment.filters["figure_title"] = _figure_title
    environment.filters["share_of"] = _share
    environment.filters["in_pieces"] = _in_pieces
    environment.filters["packed"] = packed
    plots = [plot for section in sections for plot in section.plots]
    scripts = _scripts() if plots else []
    page = environment.get_template("page.html").render(
        sections=sections,
        others=others,
        synthetic=[section.instrument.upper() for section in sections if section.summary.synthetic],
        configuration=yaml.safe_dump(dict(configuration), sort_keys=False, allow_unicode=True),
        versions=_versions(),
        max_rows=MAX_ROWS,
        first_headlines=_FIRST_HEADLINES,
        points_per_line=points_per_line(plots),
        scripts=scripts,
        script_sources=" ".join(map(_permission, scripts)) or "'none'",
    )
    write_text(path, page)


def _scripts() -> list[str]:
    library = resources.files("plotly") / "package_data" / "plotly.min.js"
    return [file.read_text(encoding="utf-8") for file in (library, TEMPLATES / "plots.js")]


def _permission(script: str) -> str:
    """The browser runs these very scripts and no other, whatever a user's text holds."""
    return f"'sha256-{base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()}'"


def _figure_title(name: str) -> str:
    title = re.sub(r"^figure(?=[A-Z]?\d)", "figure ", name).replace("_", " ")
    return title[:1].upper() + title[1:]


def _in_pieces(text: str) -> Markup:
    """In a narrow card, a line may break between a number, its power of ten and its unit."""
    pieces = _PIECE.split(text)
    kept_whole = Markup('<span class="unbroken">{}</span>')
    return Markup().join(
        kept_whole.format(piece) if index % 2 else piece for index, piece in enumerate(pieces)
    )


def _share(count: int, total: int) -> str:
    """A percentage that rounds neither a few to none nor most to all."""
    if not total:
        return "–"
    text = f"{100 * count / total:.1f}"
    if 0 < count < total:
        text = {"0.0": "< 0.1", "100.0": "> 99.9"}.get(text, text)
    return f"{text} %"


def _versions() -> dict[str, str]:
    versions = {"ionmill": __version__, "Python": platform.python_version()}
    for name in ("snakemake", *_LIBRARIES.split()):
        with suppress(metadata.PackageNotFoundError):
            versions[name] = metadata.version(name)
    return versions
