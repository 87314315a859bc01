"""Divide an archive into periods, each of which one job reads. The Snakefile loads this."""

import hashlib
import os
import re
from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import groupby
from pathlib import Path

from ionmill.common.files import walk
from ionmill.common.files.state import files_digest
from ionmill.errors import InputError, NoUsableInputError
from ionmill.formats.volumes import format_files, is_packed

PRODUCT_NAME = re.compile(r"mc_\d{8}_\d{6}(?:\d{3}|_3)?_m(?P<mode>\d{4})\.tab", re.IGNORECASE)
_ANY_PRODUCT = re.compile(r"([a-z]{2})_\d{8}_\d{6}", re.IGNORECASE)
_PLANNING_PERIOD = re.compile(r"(.*?(?:^|/)mtp\d+)(?:/|$)", re.IGNORECASE)
# Between a compressed product and a plain one.
_PACKED_BYTES = 20_000
# The MTP folder of a period, or else its month.
_Key = tuple[str, str | None]


@dataclass(frozen=True)
class Period:
    """One packed volume, one MTP folder, or one month of products that lie in no such folder."""

    name: str
    #: The packed volume, or the folders that hold the products.
    paths: list[str]
    month: str | None
    #: Changes with any of the period's products and format files.
    digest: str
    #: How many products it has, of any mode. For a packed volume, a guess from its size.
    files: int
    #: The number of ROSINA products in it that are not for us, by reason.
    passed_over: dict[str, int] = field(default_factory=dict)

    def products(self) -> Iterator[tuple[str, list[str]]]:
        """Each folder with the names in it that look like the period's products."""
        for folder in self.paths:
            try:
                names = os.listdir(folder)  # noqa: PTH208
            except OSError as error:
                raise InputError(folder, f"cannot be listed: {error.strerror}") from None
            if self.month:
                names = [name for name in names if _month(name) == self.month]
            yield folder, sorted(filter(looks_like_product, names))


def looks_like_product(name: str) -> bool:
    return name[:3].lower() == "mc_" and name[-4:].lower() == ".tab"


def why_passed_over(name: str) -> str | None:
    """For a ROSINA product that does not look like one of ours. None for any other file."""
    if not (match := _ANY_PRODUCT.match(name)):
        return None
    if match[1].lower() == "mc":
        return "named as a DFMS spectrum, but not a .TAB file"
    return f"not of the DFMS MCP, but named {match[1].upper()}_"


def find_periods(archive: Path) -> list[Period]:
    """The periods of an archive. It is walked once, and no product is opened."""
    if not archive.is_dir():
        if not is_packed(archive.name):
            raise NoUsableInputError(f"{archive} is neither a folder nor a .tar, .tgz or .zip file")
        return [_packed_period(archive, archive.name)]
    periods = []
    # Per period and folder, only a digest is kept: a mission has millions of files.
    digests: dict[_Key, dict[str, hashlib._Hash]] = defaultdict(dict)
    files: Counter[_Key] = Counter()
    passed_over: dict[_Key, Counter[str]] = defaultdict(Counter)
    for folder, entries in groupby(walk(archive), lambda entry: entry.path.rpartition("/")[0]):
        planning_period = _PLANNING_PERIOD.match(os.path.relpath(folder or "/", archive))
        place = planning_period[1] if planning_period else ""
        states: dict[_Key, list[str]] = defaultdict(list)
        for entry in entries:
            name = entry.name
            key = (place, None if place else _month(name))
            if looks_like_product(name):
                states[key].append(_state(entry))
            elif is_packed(name):
                relative = os.path.relpath(entry.path, archive)
                periods.append(_packed_period(Path(entry.path), relative))
            elif reason := why_passed_over(name):
                passed_over[key][reason] += 1
        for key, lines in states.items():
            files[key] += len(lines)
            formats = files_digest(format_files(Path(folder)).values())
            digest = digests[key].setdefault(folder, hashlib.sha256(formats.encode()))
            digest.update(os.fsencode("\n".join([folder, *lines])))
    for (place, month), folders in digests.items():
        whole = hashlib.sha256(b"".join(each.digest() for each in folders.values())).hexdigest()
        others = dict(passed_over.pop((place, month), {}))
        name, count = month or _safe_name(place), files[place, month]
        periods.append(Period(name, list(folders), month, whole[:16], count, others))
    # What lies in no period with spectra is counted with the first.
    strays = sum(passed_over.values(), Counter[str]())
    if not periods:
        others_found = "".join(f"; {count} files are {reason}" for reason, count in strays.items())
        raise NoUsableInputError(
            f"{archive} holds no DFMS product (such as MC_20160320_115220169_M0222.TAB) "
            f"and no .tar, .tgz or .zip volume{others_found}"
        )
    periods.sort(key=lambda period: period.name)
    periods[0].passed_over.update(strays + Counter(periods[0].passed_over))
    return periods


def _state(entry: os.DirEntry[str]) -> str:
    try:
        status = entry.stat()
    except OSError:
        return entry.name
    return f"{entry.name} {status.st_size} {status.st_mtime_ns}"


def _packed_period(path: Path, relative: str) -> Period:
    size = path.stat().st_size if path.is_file() else 0
    digest = files_digest([path, *format_files(path.parent).values()])
    return Period(_safe_name(relative), [str(path)], None, digest, size // _PACKED_BYTES)


def _month(name: str) -> str:
    digits = name[3:9]
    return digits if digits.isascii() and digits.isdigit() else "misnamed"


def _safe_name(relative: str) -> str:
    """Readable, fit for a file name and a wildcard, and different for each path."""
    readable = re.sub(r"[^A-Za-z0-9]+", "-", relative).strip("-")[-48:]
    return f"{readable}-{hashlib.sha256(os.fsencode(relative)).hexdigest()[:6]}"
