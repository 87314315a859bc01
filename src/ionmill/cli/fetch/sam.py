"""Find the mass spectrometer's products of SAM experiments."""

import re
from collections import defaultdict
from collections.abc import Sequence

from ionmill.cli.fetch.download import Wanted
from ionmill.cli.fetch.server import NotFoundError, Server
from ionmill.common.resources import load_resource
from ionmill.errors import IonmillError

_NAME = re.compile(
    r"(?P<product>sm\d{5}(?P<venue>[a-z])\d{4}rdr(?P<level>\w\w)_(?P<sequence>\w{4})_qms_"
    r"(?P<descriptor>\w{7}))_(?P<version>[0-9a-z])\.(?P<suffix>tab|csv|lbl|xml)"
)
_VERSIONS = "1234567890abcdefghijklmnopqrstuvwxyz"
_DIRECT_ATMOSPHERE, _COMPOSITION = "adir", "atmcomp"


def find_products(
    server: Server, experiments: Sequence[int], levels: Sequence[str]
) -> list[Wanted]:
    """The highest version of each product, with its labels.

    Without `experiments`: every one in flight that took in the atmosphere or gives its composition.
    """
    folders = {int(name[3:]): name for name in server.listing("data", r"eid\d+")}
    if missing := [str(number) for number in experiments if number not in folders]:
        raise IonmillError(f"{server.address('data')} has no experiment {', '.join(missing)}")
    wanted = []
    for number in sorted(set(experiments) or folders):
        server.tell(f"Listing {folders[number]}")
        found = []
        for level in sorted(set(levels)):
            folder = f"data/{folders[number]}/level{level}"
            products = _products(server, folder, level)
            if experiments and not products:
                server.tell(f"warning: {number} has no mass spectrometer data of level {level}")
            found += [(folder, name, match) for name, match in products]
        if experiments or any(_is_atmospheric(match) for _, _, match in found):
            for folder, name, match in found:
                path = f"{folder}/{name}"
                wanted.append(Wanted(path, f"sam/{path.lower()}", match["level"] + match["suffix"]))
    if not wanted:
        raise IonmillError(f"{server.url} holds no such mass spectrometer data")
    return wanted


def _is_atmospheric(name: re.Match[str]) -> bool:
    on_air = name["sequence"] == _DIRECT_ATMOSPHERE or name["descriptor"] == _COMPOSITION
    return on_air and name["venue"] == "f"


def _products(server: Server, folder: str, level: str) -> list[tuple[str, re.Match[str]]]:
    descriptor = load_resource("fetch/archives.yaml")["sam"]["products"][level]
    try:
        names = server.listing(folder, _NAME.pattern)
    except NotFoundError:
        return []
    files = []
    versions = defaultdict(list)
    for name in names:
        if (match := _NAME.fullmatch(name.lower())) and match["descriptor"] == descriptor:
            files.append((name, match))
            if match["suffix"] in ("tab", "csv"):
                versions[match["product"]].append(match["version"])
    highest = {product: max(found, key=_VERSIONS.index) for product, found in versions.items()}
    return [
        (name, match) for name, match in files if match["version"] == highest.get(match["product"])
    ]
