"""`ionmill inspect --feedback`: what the developers need to know of a file or a run, as text.

It leaves out the measurements, which may be unpublished.
"""

import platform
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import groupby
from pathlib import Path

from ionmill import __version__
from ionmill.cli.terminal import printable
from ionmill.formats.text import first_lines

_HEAD = """\
Feedback for the developers of ionmill {version} (Python {python} on {system})

Measured numbers and dates are hidden: each of their digits is a 9. Words are not hidden, so read
this file before you send it, and take out any name that you want to keep to yourself.
"""
_MOST_LINES, _MOST_CHARACTERS, _MOST_REASONS = 400, 200, 20
# These numbers say where a fault is and how significant, or are part of a name.
_HARMLESS = "|".join(
    [
        r"(?:m/z|line|PDS) ?\d+",
        r"[\d.]+ ?σ",
        r"(?<![\w.,:])\d\d?(?=(?:Cl|Ar|[CHNOS])(?![a-z]))",
        r"\b[A-Za-z_]+\d\d?(?![.,]?\d)",
    ]
)
# The keywords of a PDS3 label that say where the bytes are.
_LAYOUT = re.compile(r"\s*(\^\w+|\w*(BYTES?|RECORDS)|ROWS|COLUMNS|ITEMS|FORMAT)\s*=")


def hidden(text: str) -> str:
    """The text with a 9 for each digit of a measured number."""
    return re.sub(rf"({_HARMLESS})|[\d⁰¹²³⁴⁵⁶⁷⁸⁹]", lambda found: found[1] or "9", text)


def of_file(path: Path, verdicts: Iterable[str]) -> str:
    """How the file is laid out, after what `inspect` found of our assumptions."""
    lines = [f"{path.name}, {path.stat().st_size} bytes", *verdicts]
    return _text([*lines, "", "The start of the file", *_layout(path)], path.parent)


def of_run(folder: Path) -> str:
    """The checks, warnings and rejected files of each instrument in an output folder."""
    from ionmill.runs import open_run

    run, lines = open_run(folder), []
    for name in run.instruments:
        results = getattr(run, name)
        lines += ["", name.upper()]
        for check in results.checks.itertuples():
            lines.append(f"  {check.status:8} {check.check}: {hidden(check.measured)}")
        lines += [f"  warning  {hidden(warning)}" for warning in results.warnings]
        if "rejected" in results.tables:
            reasons = Counter(hidden(str(each)) for each in results.tables["rejected"]["reason"])
            lines += [f"  rejected {n} × {text}" for text, n in reasons.most_common(_MOST_REASONS)]
    return _text(lines, run.folder)


def _layout(path: Path) -> Iterator[str]:
    head = first_lines(path)
    if "\0" in head:
        yield "  It is not text."
        return
    lines = (line.rstrip()[:_MOST_CHARACTERS] for line in head.splitlines())
    shown = (line if _LAYOUT.match(line) else hidden(line) for line in lines)
    # Rows that differ only in their numbers' lengths are of one kind, and one of them is enough.
    kinds = groupby(shown, key=lambda line: re.sub(r"[-+\s9]+", "", line))
    for _, (_, rows) in zip(range(_MOST_LINES), kinds, strict=False):
        first, *others = rows
        yield f"  {first}" + (f"   [and {len(others)} like it]" if others else "")


def _text(lines: list[str], folder: Path) -> str:
    system = {"python": platform.python_version(), "system": platform.system()}
    body = "\n".join(lines).replace(f"{folder.absolute()}/", "").replace(str(Path.home()), "~")
    return printable(f"{_HEAD.format(version=__version__, **system)}\n{body.strip()}\n")
