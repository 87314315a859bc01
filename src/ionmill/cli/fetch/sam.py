"""Find the mass spectrometer's products of SAM experiments."""

import re
from collections import defaultdict
from collections.abc import Sequence

from ionmill.cli.fetch.download import Wanted
from ionmill.cli.fetch.server import NotFoundError, Server
from ionmill.common.resources import load_resource
from ionmill.errors import IonmillError
from ionmill.sam.read.archive import (
    DIRECT_ATMOSPHERE,
    FLIGHT,
    NAME,
    PARAMETERS,
    SHARED_LABEL,
    VERSIONS,
)

_COMPOSITION = "atmcomp"


def find_products(
    server: Server, experiments: Sequence[int], levels: Sequence[str]
) -> list[Wanted]:
    """The highest version of each product, with its labels and the parameters of its analysis.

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
                is_text = match["descriptor"] == PARAMETERS
                kind = "text" if is_text else match["level"] + match["suffix"]
                wanted.append(Wanted(path, f"sam/{path.lower()}", kind))
    if not wanted:
        raise IonmillError(f"{server.url} holds no such mass spectrometer data")
    return wanted


def _is_atmospheric(name: re.Match[str]) -> bool:
    on_air = name["sequence"] == DIRECT_ATMOSPHERE or name["descriptor"] == _COMPOSITION
    return on_air and name["venue"] == FLIGHT


def _products(server: Server, folder: str, level: str) -> list[tuple[str, re.Match[str]]]:
    descriptor = load_resource("fetch/archives.yaml")["sam"]["products"][level]
    try:
        names = server.listing(folder, NAME.pattern)
    except NotFoundError:
        return []
    matches = {name: NAME.fullmatch(name.lower()) for name in names}
    files = [(name, m) for name, m in matches.items() if m and m["instrument"] == "qms"]
    versions = defaultdict(list)
    for _, match in files:
        is_label = match["suffix"] in ("lbl", "xml")
        if match["descriptor"] in ((SHARED_LABEL,) if is_label else (descriptor, PARAMETERS)):
            versions[match.group("run", "descriptor")].append(match["version"])
    highest = {
        (run, kind): max(found, key=VERSIONS.index)
        for (run, kind), found in versions.items()
        if (run, descriptor) in versions
    }
    return [
        (name, m) for name, m in files if m["version"] == highest.get((m["run"], m["descriptor"]))
    ]
