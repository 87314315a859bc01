"""What the file names of the PDS archive tell, and which file of an experiment is best."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

from ionmill.common.files import find_files

_NAME = re.compile(
    r"sm(?P<experiment>\d{5})(?P<venue>[a-z])(?P<sol>\d{4}|_{4})rdr(?P<level>0_|1a|1b|2_)_"
    r"(?P<sequence>\w{4})_(?P<instrument>\w{3})_(?P<descriptor>\w{7})_(?P<version>[0-9a-z])"
    r"\.(?:tab|csv)",
    re.ASCII,
)
_VERSIONS = "1234567890abcdefghijklmnopqrstuvwxyz"
_DESCRIPTORS = {"1a": "massxxx", "1b": "massdtc", "2": "atmcomp"}
# The tables in these folders of a PDS volume describe the data.
_VOLUME_FOLDERS = {"index", "document", "catalog", "label", "calib", "extras"}
DIRECT_ATMOSPHERE, FLIGHT = "adir", "f"


@dataclass(frozen=True)
class Product:
    """A mass-spectrometer table or a table of mixing ratios."""

    path: Path
    #: The path from the archive's folder, as the products and rejected.csv give it.
    name: str
    experiment: int
    venue: str
    sol: int
    level: str
    sequence: str
    version: str


def parse_name(path: Path, name: str | None = None) -> Product | None:
    """The product that a file's name stands for, if it is one that ionmill reads."""
    match = _NAME.fullmatch(path.name.lower())
    if not match or match["instrument"] != "qms":
        return None
    level = match["level"].rstrip("_")
    if _DESCRIPTORS.get(level) != match["descriptor"]:
        return None
    sol = int(match["sol"]) if match["sol"].isdigit() else 0
    experiment, venue, sequence, version = match.group("experiment", "venue", "sequence", "version")
    return Product(path, name or path.name, int(experiment), venue, sol, level, sequence, version)


def find_products(archive: Path) -> tuple[list[Product], list[tuple[str, str]]]:
    """The products under a path, and the tables whose names tell no experiment."""
    products, unnamed = [], []
    for path in find_files(archive):
        relative = path.relative_to(archive) if archive in path.parents else Path(path.name)
        if product := parse_name(path, relative.as_posix()):
            products.append(product)
        elif (
            path.suffix.lower() in (".tab", ".csv")
            and not _NAME.fullmatch(path.name.lower())
            and not _VOLUME_FOLDERS & {part.lower() for part in relative.parts}
        ):
            reason = (
                "its name does not tell the experiment, sol and level, "
                "as sm25012f0045rdr1b_adir_qms_massdtc_2.tab does"
            )
            unnamed.append((relative.as_posix(), reason))
    return products, unnamed


def best_first(products: Iterable[Product]) -> dict[int, list[Product]]:
    """The products of each experiment: level 1B before 1A, then the latest version first."""
    ranked: dict[int, list[Product]] = {}
    for product in sorted(
        products, key=lambda p: (p.experiment, p.level != "1b", -_VERSIONS.index(p.version))
    ):
        ranked.setdefault(product.experiment, []).append(product)
    return ranked
