"""What the file names of the PDS archive tell, and which file of an experiment is best."""

import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, replace
from pathlib import Path

from ionmill.common.files import MB, find_files
from ionmill.formats.text import first_lines, read_text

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
PYROLYSIS = "spyr"
#: In the name of a column of temperatures, in lower case.
TEMPERATURE_WORDS = re.compile(r"(?<![a-z])(?:temp|oven|pyro)|temperature|°c|deg[_ ]?c")
_MASS_WORDS = re.compile(r"(?<![a-z])(?:amu|mass|m[/_ ]?z)(?![a-z])")
_NOT_TABLES = (".lbl", ".xml", ".fmt", ".md", ".html", ".yaml", ".yml", ".json", ".py", ".ipynb")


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


@dataclass(frozen=True)
class OvenTable:
    """A table that may hold an evolved-gas run. Any name but the archive's is a testbed run's."""

    path: Path
    name: str
    #: The archive's number, or else the file's name without its suffix.
    experiment: str
    venue: str = "t"
    sol: int = 0
    level: str = "1a"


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
        relative = _relative(path, archive)
        if product := parse_name(path, relative.as_posix()):
            products.append(product)
        elif (
            path.suffix.lower() in (".tab", ".csv")
            and not NAME.fullmatch(path.name.lower())
            and not _VOLUME_FOLDERS & {part.lower() for part in relative.parts}
        ):
            reason = (
                "its name does not tell the experiment, sol and level, "
                "as sm25012f0045rdr1b_adir_qms_massdtc_2.tab does, and it has no column of oven "
                "temperatures, as an evolved-gas run under any name must"
            )
            unnamed.append((relative.as_posix(), reason))
    return products, unnamed


def _relative(path: Path, archive: Path) -> Path:
    return path.relative_to(archive) if archive in path.parents else Path(path.name)


def may_hold_evolved_gas(path: Path, temperature_column: str | None = None) -> bool:
    """Judged from a file's name and first lines alone, so that the workflow can plan with it."""
    product = parse_name(path)
    if product and product.sequence == PYROLYSIS and product.level != "2":
        # Only its label may name its columns.
        return True
    is_other_product = product.level == "2" if product else NAME.fullmatch(path.name.lower())
    if is_other_product or path.suffix.lower() in _NOT_TABLES:
        return False
    given = (temperature_column or "\n").casefold()
    return any(
        (TEMPERATURE_WORDS.search(line) or given in line)
        and _MASS_WORDS.search(line)
        and re.search("time|clock|sclk", line)
        # What `ionmill traces` wrote is not another run.
        and "scan_mode" not in line
        for line in first_lines(path, 8192).casefold().split("\n")
    )


def oven_table(path: Path, name: str) -> OvenTable:
    if product := parse_name(path):
        labels = (str(product.experiment), product.venue, product.sol, product.level)
        return OvenTable(path, name, *labels)
    return OvenTable(path, name, path.stem)


def find_oven_tables(archive: Path, temperature_column: str | None) -> dict[str, list[OvenTable]]:
    """The tables of each experiment that may be an evolved-gas run, the best first."""
    paths = [path for path in find_files(archive) if may_hold_evolved_gas(path, temperature_column)]
    ranked = best_first(filter(None, map(parse_name, paths))).values()
    found = {
        str(files[0].experiment): [
            oven_table(file.path, _relative(file.path, archive).as_posix()) for file in files
        ]
        for files in ranked
    }
    others = [path for path in paths if not parse_name(path)]
    stems = Counter([*found, *(path.stem for path in others)])
    for path in others:
        # Runs that share a name are told apart by their paths.
        name = (_relative(path, archive) if archive.is_dir() else path).as_posix()
        table = OvenTable(path, _relative(path, archive).as_posix(), path.stem)
        table = table if stems[path.stem] == 1 else replace(table, experiment=name)
        found[table.experiment] = [table]
    return found


def count_inputs(archive: Path, temperature_column: str | None) -> dict[str, int]:
    """How many files of each kind an archive seems to hold, for the workflow's plan."""
    levels = [product.level for product in find_products(archive)[0]]
    return {
        "level1": len(levels) - levels.count("2"),
        "level2": levels.count("2"),
        "evolved_gas": len(find_oven_tables(archive, temperature_column)),
    }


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
