"""Which fragmentation table holds: the user's or a built-in one, with edits and the revision."""

import json
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import pandas as pd
import xarray as xr

from ionmill.acsm.model.fragmentation import Compiler, FragmentationError, FragmentationTable
from ionmill.acsm.model.species import MAX_MZ
from ionmill.acsm.read.file import catalogue_of, open_file
from ionmill.acsm.settings import AcsmSettings, FragmentationSettings
from ionmill.common.resources import load_resource
from ionmill.errors import InputError
from ionmill.formats.delimited import read_table
from ionmill.formats.igor.waves import igor_kind, read_head

Columns = dict[str, dict[int, str]]

#: The names that a species' column has in the versions of the table; the built-in one first.
_COLUMNS = {
    "Org": ("frag_organic", "frag_org"),
    "NO3": ("frag_nitrate", "frag_NO3"),
    "SO4": ("frag_sulphate", "frag_sulfate", "frag_SO4"),
    "NH4": ("frag_NH4", "frag_ammonium"),
    "Chl": ("frag_chloride", "frag_Chl"),
}
_CHLORIDE_MZ = range(35, 39)


@dataclass
class ChosenTable:
    default: Columns
    revised: Columns
    #: The column of each species.
    columns: dict[str, str]
    origin: str
    warnings: list[str]
    #: The user's table came with the revision, so the file's RIE is not that of default chloride.
    already_revised: bool = False


def _resource() -> dict:
    return load_resource("acsm/fragmentation.yaml")


def built_in_table(name: str = "allan") -> Columns:
    """The table of Allan et al. 2004, or with `aiken` the organics of Aiken et al. 2008."""
    table = edited(_resource()["allan"], _resource()["aiken"] if name == "aiken" else {})
    rule = _resource()["organic_elsewhere"]
    for mz in range(1, MAX_MZ + 1):
        if mz not in rule["none_at"]:
            others = "".join(f",-{column}[{mz}]" for column in rule["less"] if mz in table[column])
            table["frag_organic"].setdefault(mz, f"{mz}{others}")
    return table


def edited(table: FragmentationTable, edits: FragmentationTable) -> Columns:
    """A copy with entries replaced."""
    result = {
        name: {int(mz): text for mz, text in column.items()} for name, column in table.items()
    }
    for name, entries in edits.items():
        result.setdefault(_spelled(name, result) or name, {}).update(entries)
    return result


def _spelled(name: str, table: FragmentationTable) -> str | None:
    return next((column for column in table if column.casefold() == name.casefold()), None)


def choose_table(own: FragmentationTable, settings: FragmentationSettings) -> ChosenTable:
    """`own` is the table that came with the spectra, if any."""
    warnings: list[str] = []
    if settings.file:
        table, origin = _completed(read_fragmentation(settings.file), warnings), settings.file.name
    elif own and settings.table == "auto":
        table, origin = _completed(own, warnings), "the file's own"
    else:
        name = "aiken" if settings.table == "aiken" else "allan"
        table = built_in_table(name)
        origin = f"built-in ({name.title()}), which has not been compared with the vendor's"
    columns = {
        species: next(column for name in names if (column := _spelled(name, table)))
        for species, names in _COLUMNS.items()
    }
    chloride = columns["Chl"]
    came_revised = False
    # An edit may be there to mend a faulty entry.
    with suppress(FragmentationError):
        came_revised = not _uses_mz35(table, chloride)
    if settings.edits:
        _check_edits(table, settings.edits)
        table = edited(table, settings.edits)
        origin += f"; edited in {', '.join(settings.edits)}"
    if _uses_mz35(table, chloride):
        revised = edited(table, {chloride: _resource()["revision"]["frag_chloride"]})
        return ChosenTable(table, revised, columns, origin, warnings)
    rie = ", with acsm.rie.Chl or else the customary RIE, not the file's" if came_revised else ""
    warnings.append(
        "The fragmentation table already leaves out m/z 35. Default chloride is restored from the "
        f"paper's Table 1{rie}"
    )
    restored = {chloride: _resource()["allan"]["frag_chloride"]}
    restored["frag_Cl"] = _resource()["allan"]["frag_Cl"]
    return ChosenTable(edited(table, restored), table, columns, origin, warnings, came_revised)


def _uses_mz35(table: Columns, chloride: str) -> bool:
    matrices = Compiler(table, 200).matrices(chloride).values()
    return any(abs(matrix[:, 35].sum()) > 1e-9 for matrix in matrices)


def _completed(own: FragmentationTable, warnings: list[str]) -> Columns:
    """The user's table, with built-in columns for those that it lacks."""
    table = edited(own, {})
    built_in = built_in_table()
    for names in _COLUMNS.values():
        alias = next((column for name in names if (column := _spelled(name, table))), None)
        if alias and not _spelled(names[0], table):
            # Built-in entries that name the species must mean the user's column.
            built_in[names[0]] = {mz: f"{alias}[{mz}]" for mz in table[alias]}
        elif not alias:
            warnings.append(f"Your fragmentation table has no {names[0]}: the built-in one is used")
    text = " ".join(entry for column in table.values() for entry in column.values()).casefold()
    species = [names[0] for names in _COLUMNS.values()]
    for name, entries in built_in.items():
        if not _spelled(name, table):
            table[name] = entries
            if name not in species and any(f"{name.casefold()}{b}" in text for b in "[("):
                warnings.append(f"Your fragmentation table has no {name}: the built-in one is used")
    return table


def _check_edits(table: Columns, edits: FragmentationTable) -> None:
    """A new column must be used, or a slip in a name would change nothing and say nothing."""
    text = " ".join(entry for t in (table, edits) for c in t.values() for entry in c.values())
    for name, entries in edits.items():
        if not _spelled(name, table) and f"{name.casefold()}[" not in text.casefold().replace(
            "(", "["
        ):
            raise FragmentationError(
                f"acsm.fragmentation.edits: unknown name {name}; known: {', '.join(table)}"
            )
        if any(not 1 <= mz <= MAX_MZ for mz in entries):
            raise FragmentationError(f"acsm.fragmentation.edits.{name}: m/z must be 1 to {MAX_MZ}")


def read_fragmentation(path: Path) -> Columns:
    """A table from Igor waves, or from delimited text with a column of m/z."""
    if igor_kind(path, read_head(path)):
        columns = catalogue_of(open_file(path)[0])[0].fragmentation()
    else:
        table = read_table(path, [("mz", "m/z")])
        mz = table.numbers(("mz", "m/z"))
        if (mz % 1 != 0).any() or len(set(mz)) < len(mz) or ((mz < 1) | (mz > MAX_MZ)).any():
            raise InputError(
                path, f"each m/z must be a whole number from 1 to {MAX_MZ}, given once"
            )
        columns = {
            name: {int(at): text for at, text in zip(mz, table.text(name), strict=True) if text}
            for name in table.columns
            if name.casefold().startswith("frag_")
        }
    if not columns:
        raise InputError(path, "holds no fragmentation table: nothing in it is named frag_*")
    return columns


def chloride_table(runs: xr.Dataset, settings: AcsmSettings) -> pd.DataFrame:
    """Table 1 of Tobler et al. 2020, as it applies to the first run."""
    tables = json.loads(runs.attrs.get("fragmentation_tables", "[{}]"))
    own = tables[max(int(runs["setup_index"][0]), 0) if "setup_index" in runs else 0]
    table = choose_table(own, settings.fragmentation)
    chloride = table.columns["Chl"]
    columns = {
        "frag_chloride (default)": table.default[chloride],
        "frag_chloride (revised)": table.revised[chloride],
        **{
            name: table.default[_spelled(name, table.default) or ""]
            for name in ("frag_Cl", "frag_HCl")
        },
    }
    entries = {
        name: [column.get(mz, "") for mz in _CHLORIDE_MZ] for name, column in columns.items()
    }
    return pd.DataFrame({"m/z": list(_CHLORIDE_MZ), **entries})
