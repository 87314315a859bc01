"""Divide an archive into periods, each of which one job reads. The Snakefile loads this."""

import hashlib
import os
import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from ionmill.common.file_state import file_state, files_digest
from ionmill.common.files import walk
from ionmill.errors import NoUsableInputError
from ionmill.formats.volumes import format_files, is_packed

PRODUCT_NAME = re.compile(
    r"mc_(?P<month>\d{6})\d\d_\d{6}(?:\d{3}|_3)?_m(?P<mode>\d{4})\.tab", re.IGNORECASE
)
_PLANNING_PERIOD = re.compile(r"(.*?(?:^|/)mtp\d+)(?:/|$)", re.IGNORECASE)


@dataclass(frozen=True)
class Period:
    """One packed volume, one MTP folder, or one month of products that lie in no such folder."""

    name: str
    #: The packed volume, or the folders that hold the products.
    paths: list[str]
    month: str | None
    #: Changes with any of the period's products and format files.
    digest: str

    def products(self) -> Iterator[tuple[str, list[str]]]:
        """Each folder with the names in it that look like the period's products."""
        for folder in self.paths:
            names = sorted(os.listdir(folder))  # noqa: PTH208
            yield folder, [name for name in names if _belongs(name, self.month)]


def looks_like_product(name: str) -> bool:
    return name[:3].lower() == "mc_" and name[-4:].lower() == ".tab"


def find_periods(archive: Path) -> list[Period]:
    """The periods of an archive. It is walked once, and no product is opened."""
    if not archive.is_dir():
        if not is_packed(archive.name):
            raise NoUsableInputError(f"{archive} is neither a folder nor a .tar, .tgz or .zip file")
        return [_packed_period(archive, archive.name)]
    periods = []
    # Per period and folder, only a running digest is kept: a mission has millions of files.
    states: dict[tuple[str, str | None], dict[str, hashlib._Hash]] = defaultdict(dict)
    folder, planning_period = "", None
    for entry in walk(archive):
        if looks_like_product(entry.name):
            if folder != (folder := entry.path[: -len(entry.name) - 1]):
                planning_period = _PLANNING_PERIOD.match(os.path.relpath(folder, archive))
            key = (planning_period[1], None) if planning_period else ("", _month(entry.name))
            if folder not in states[key]:
                formats = files_digest(format_files(Path(folder)).values())
                states[key][folder] = hashlib.sha256(formats.encode())
            states[key][folder].update(file_state(entry))
        elif is_packed(entry.name):
            periods.append(_packed_period(Path(entry.path), os.path.relpath(entry.path, archive)))
    for (place, month), folders in states.items():
        digest = hashlib.sha256(b"".join(state.digest() for state in folders.values()))
        periods.append(
            Period(month or _safe_name(place), list(folders), month, digest.hexdigest()[:16])
        )
    if not periods:
        raise NoUsableInputError(
            f"{archive} holds no DFMS product (such as MC_20160320_115220169_M0222.TAB) "
            "and no .tar, .tgz or .zip volume"
        )
    return sorted(periods, key=lambda period: period.name)


def _packed_period(path: Path, relative: str) -> Period:
    digest = files_digest([path, *format_files(path.parent).values()])
    return Period(_safe_name(relative), [str(path)], None, digest)


def _month(name: str) -> str:
    match = PRODUCT_NAME.fullmatch(name)
    return match["month"] if match else "misnamed"


def _belongs(name: str, month: str | None) -> bool:
    return looks_like_product(name) and (month is None or month == _month(name))


def _safe_name(relative: str) -> str:
    """Readable, fit for a file name and a wildcard, and different for each path."""
    readable = re.sub(r"[^A-Za-z0-9]+", "-", relative).strip("-")[-48:]
    return f"{readable}-{hashlib.sha256(os.fsencode(relative)).hexdigest()[:6]}"
