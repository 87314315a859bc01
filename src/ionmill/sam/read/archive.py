"""What the file names of the PDS archive tell, and which file of an experiment is best."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

from ionmill.common.files import MB, find_files
from ionmill.formats.text import read_text

NAME = re.compile(
    r"(?P<run>sm(?P<experiment>\d{5})(?P<venue>[a-z])(?P<sol>\d{4}|x{4}|_{4})"
    r"rdr(?P<level>0_|1a|1b|2_)_(?P<sequence>\w{4})_(?P<instrument>\w{3}))_"
    r"(?P<descriptor>\w{7})_(?P<version>[0-9a-z_])\.(?P<suffix>tab|csv|txt|lbl|xml)",
    re.ASCII,
)
#: From the first to the latest. All after the 36th are `_`.
VERSIONS = "1234567890abcdefghijklmnopqrstuvwxyz_"
#: The descriptors of the label that all tables of a level share, and of the analysis' parameters.
SHARED_LABEL, PARAMETERS = "xxxxxxx", "paramsx"
MAX_PARAMETER_BYTES = MB // 4
_DESCRIPTORS = {"1a": "massxxx", "1b": "massdtc", "2": "atmcomp"}
# The tables in these folders of a PDS volume describe the data.
_VOLUME_FOLDERS = {"index", "document", "catalog", "label", "calib", "extras"}
DIRECT_ATMOSPHERE, CALIBRATION_CELL, FLIGHT = "adir", "cgas", "f"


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
    match = NAME.fullmatch(path.name.lower())
    if not match or match["instrument"] != "qms" or match["suffix"] not in ("tab", "csv"):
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
            and not NAME.fullmatch(path.name.lower())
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
        products, key=lambda p: (p.experiment, p.level != "1b", -VERSIONS.index(p.version))
    ):
        ranked.setdefault(product.experiment, []).append(product)
    return ranked


def companions(table: Path, descriptor: str, suffixes: tuple[str, ...]) -> list[Path]:
    """The files of a descriptor that lie beside a table and share its name: the latest first."""
    if not (own := NAME.fullmatch(table.name.lower())):
        return []
    found, start = [], f"{own['run']}_{descriptor}_"
    for path in table.parent.iterdir():
        match = path.name.lower().startswith(start) and NAME.fullmatch(path.name.lower())
        if match and match["suffix"] in suffixes:
            found.append((VERSIONS.index(match["version"]), path))
    return [path for _, path in sorted(found, reverse=True)]


def read_parameters(product: Product) -> dict[str, str]:
    """The text of a table's latest `paramsx` file, by its name. Its layout is not known to us."""
    return {
        Path(product.name).with_name(path.name).as_posix(): read_text(path, MAX_PARAMETER_BYTES)
        for path in companions(product.path, PARAMETERS, ("tab", "csv", "txt"))[:1]
    }


def shared_labels(table: Path) -> list[Path]:
    return companions(table, SHARED_LABEL, ("lbl",))
