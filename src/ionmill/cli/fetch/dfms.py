"""Find DFMS products, and their format files, in the ROSINA data sets."""

from bisect import bisect_left
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from datetime import date
from functools import cache

from ionmill.cli.fetch.download import Wanted
from ionmill.cli.fetch.server import NotFoundError, Server
from ionmill.common.resources import load_resource
from ionmill.dfms.read.periods import PRODUCT_NAME
from ionmill.errors import IonmillError


@dataclass(frozen=True)
class _Folder:
    """The spectra of one planning period (MTP)."""

    data_set: str
    path: str


def find_products(
    server: Server,
    levels: Sequence[int],
    days: tuple[date, date],
    is_wanted_mode: Callable[[int], bool],
    *,
    upper_case: bool,
) -> list[Wanted]:
    """The products from the first to the last of `days`, after their format files."""
    first, last = (f"{day:%Y%m%d}" for day in days)
    wanted = []
    for level in sorted(set(levels)):
        folders = list(_folders(server, level, upper_case))
        if not folders:
            raise IonmillError(f"{server.url} holds no ROSINA data set of level {level}")
        found = [
            (folder, match[0])
            for folder, names in _listings_around(server, folders, first, last)
            for match in map(PRODUCT_NAME.fullmatch, names)
            if match and first <= _day(match[0]) <= last and is_wanted_mode(int(match["mode"]))
        ]
        if not found:
            raise IonmillError(
                f"{server.url} holds no level {level} spectrum of the wanted modes "
                f"from {days[0]} to {days[1]}"
            )
        for data_set in dict.fromkeys(folder.data_set for folder, _ in found):
            wanted += _format_files(server, data_set)
        wanted += [_wanted(f"{folder.path}/{name}", f"level {level}") for folder, name in found]
    return wanted


def _wanted(path: str, kind: str) -> Wanted:
    # In one case on our side, so that a fetch can go on from the other archive.
    return Wanted(path, f"dfms/{path.lower()}", kind)


def _day(name: str) -> str:
    return name[3:11]


def _spelled_as(data_set: str, name: str) -> str:
    return name.upper() if data_set.isupper() else name.lower()


def _folders(server: Server, level: int, upper_case: bool) -> Iterator[_Folder]:
    """Every folder of spectra, in the order of time."""
    layout = load_resource("fetch/archives.yaml")["dfms"]
    for phase in layout["phases"]:
        name = layout["data_set"].format(level=level, phase=phase)
        # A mirror may spell it either way.
        for data_set in sorted([name.upper(), name.lower()], reverse=not upper_case):
            data = f"{data_set}/{_spelled_as(data_set, 'data')}"
            try:
                names = server.listing(data, r"mtp\d+")
            except NotFoundError:
                continue
            if not names:
                server.tell(f"warning: {data} has no MTP folder")
            for period in sorted(names, key=lambda period: int(period[3:])):
                yield _Folder(data_set, f"{data}/{period}/{_spelled_as(data_set, 'dfms/mc')}")
            break
        else:
            server.tell(f"warning: the server has no data set {name}")


def _listings_around(
    server: Server, folders: list[_Folder], first: str, last: str
) -> Iterator[tuple[_Folder, list[str]]]:
    """The folders that can hold those days. A listing runs to megabytes, so few are asked for."""

    @cache
    def products(index: int) -> list[str]:
        server.tell(f"Listing {folders[index].path}")
        try:
            return server.listing(folders[index].path, PRODUCT_NAME.pattern)
        except NotFoundError:
            server.tell(f"warning: the server has no folder {folders[index].path}")
            return []

    def middle_day(index: int) -> str:
        """The median, as a misdated file must not mislead. An empty folder takes the next one's."""
        names = next(filter(None, map(products, range(index, len(folders)))), None)
        return sorted(map(_day, names))[len(names) // 2] if names else "9"

    indices = range(len(folders))
    start = bisect_left(indices, first, key=middle_day)
    # On either side, go on to the first folder that lies wholly outside.
    for index in reversed(indices[:start]):
        if products(index) and max(map(_day, products(index))) < first:
            break
        start = index
    for index in indices[start:]:
        if products(index) and min(map(_day, products(index))) > last:
            break
        yield folders[index], products(index)


def _format_files(server: Server, data_set: str) -> list[Wanted]:
    folder = f"{data_set}/{_spelled_as(data_set, 'label')}"
    names = server.listing(folder, r"dfms.*\.fmt")
    if not names:
        raise IonmillError(f"{server.address(folder)} holds no DFMS format file")
    return [_wanted(f"{folder}/{name}", "format") for name in names]
