"""Keep what a run replaces under `previous/`, until a later run has succeeded.

`previous/` is laid out as an output folder, and has the last finished products of each instrument.
`previous/older/N/` has what they took the place of, and what unfinished runs left. Files get there
as hard links, which take no room and stay whole, since no product is ever rewritten in place.
"""

from collections.abc import Iterable
from pathlib import Path

from ionmill.common.files import find_files
from ionmill.common.files.state import content_digest
from ionmill.common.files.trees import link, move, remove
from ionmill.common.layout import PREVIOUS
from ionmill.workflow.freshness.records import RECORDS, record_path

_OLDER = Path(PREVIOUS, "older")
#: The report is kept like an instrument of this name.
REPORT = "report.html"


def is_finished(output: Path, part: str) -> bool:
    """Whether every job has left its record. Release 0.1.0 kept none, and counts as finished."""
    records = output / part / RECORDS
    stamps = (records / "stamps").glob("[!.]*")
    has_figures = not records.is_dir() or any(records.glob(f"{part}_draw*"))
    return has_figures and all(record_path(stamp).exists() for stamp in stamps)


def keep(output: Path, part: str, names: Iterable[str]) -> Path:
    """Link the files of an instrument into a folder, unless one has them already, and return it.

    A mission's spectra are left out: they are only ever moved, so that no backup has them twice.
    """
    names = [n for n in names if (output / n).exists() and not n.startswith("dfms/spectra/")]
    previous = output / PREVIOUS
    for place in (previous, *_older(output)):
        if all(content_digest(place / name) == content_digest(output / name) for name in names):
            return place
    # Gathered out of sight, so that a run that is killed here leaves no half of a set.
    scratch = previous / ".partial"
    remove(scratch)
    for name in names:
        link(output / name, scratch / name)
    place = output / _OLDER / str(1 + max((int(each.name) for each in _older(output)), default=0))
    if not (previous / part).exists():
        place = previous
    elif is_finished(output, part):
        move(previous / part, place / part)
        place = previous
    move(scratch / part, place / part)
    remove(scratch)
    return place


def set_aside(output: Path, place: Path, names: Iterable[str]) -> None:
    """Take files out of the output folder. `place` is the folder that `keep` has returned."""
    for name in names:
        if (output / name).exists() and not (place / name).exists():
            move(output / name, place / name)
        remove(output / name, up_to=output)


def forget(output: Path, part: str) -> None:
    """After a run has succeeded: drop the older sets, and the last one if nothing has changed."""
    for place in _older(output):
        remove(place / part, up_to=output)
    drop_if_same(output, part)


def drop_if_same(output: Path, part: str) -> None:
    kept = output / PREVIOUS
    files = [path.relative_to(kept) for path in find_files(kept / part) if path.is_file()]
    if all(content_digest(kept / name) == content_digest(output / name) for name in files):
        remove(kept / part, up_to=output)


def whereabouts(output: Path, instruments: Iterable[str]) -> list[str]:
    """For the last lines of a run that did not succeed."""
    lines = []
    for name in instruments:
        for place in (output.absolute(), output.absolute() / PREVIOUS):
            if any((place / name).glob("*.nc")) and is_finished(place, name):
                lines.append(f"The last good {name.upper()} products are whole, in {place / name}")
                break
    return lines


def _older(output: Path) -> list[Path]:
    return [path for path in (output / _OLDER).glob("*") if path.name.isdecimal()]
