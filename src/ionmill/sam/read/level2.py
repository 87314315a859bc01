"""The SAM team's own mixing ratios, from the archive's level 2 `atmcomp` files."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from ionmill.common.files import MB
from ionmill.common.provenance import described, mark_synthetic, note, reject
from ionmill.errors import InputError
from ionmill.formats.delimited import column_key
from ionmill.formats.pds3.labelled_table import LabelledTable, read_labelled_table
from ionmill.sam.constants import published
from ionmill.sam.model.names import GASES
from ionmill.sam.model.season import solar_longitude
from ionmill.sam.read.archive import Product, best_first, find_products, shared_labels

MAX_LEVEL2_BYTES = 1 * MB

_COLUMNS = ("species", "volume_mixing_ratio", "uncertainty")
_SPECIES = re.compile(r"(?:40)?(co2|ar|n2|o2|co)(?:region([1-9]\d?))?")


def level2_columns(names: Sequence[str]) -> list[str] | None:
    by_key = {column_key(name): name for name in names}
    return [by_key[key] for key in _COLUMNS] if by_key.keys() >= set(_COLUMNS) else None


def read_level2_file(path: Path) -> tuple[dict[int, NDArray[np.float64]], LabelledTable]:
    """Each region's values and errors, as two rows in the order of GASES."""
    wanted = "the columns SPECIES, VOLUME MIXING RATIO and UNCERTAINTY"
    source = read_labelled_table(
        path, level2_columns, wanted, MAX_LEVEL2_BYTES, shared_labels(path)
    )
    table, (species, value, error) = source.table, source.columns
    numbers = np.c_[table.numbers(value), table.numbers(error, allow_missing=True)]
    regions: dict[int, NDArray[np.float64]] = {}
    for row, name in enumerate(table.text(species)):
        if not (match := _SPECIES.fullmatch(re.sub(r"[\s_-]", "", name.casefold()))):
            raise table.error(row, f"{name[:40]!r} is not one of the species {', '.join(GASES)}")
        if not 0 <= numbers[row, 0] <= 1 or numbers[row, 1] < 0 or numbers[row, 1] >= 1:
            raise table.error(row, "a mixing ratio and its error must lie between 0 and 1")
        region = regions.setdefault(int(match[2] or 1), np.full((2, len(GASES)), np.nan))
        gas = [gas.casefold() for gas in GASES].index(match[1])
        if np.isfinite(region[0, gas]):
            raise table.error(row, f"{name!r} is given twice")
        region[:, gas] = numbers[row]
    return dict(sorted(regions.items())), source


def read_compositions(archive: str | Path) -> xr.Dataset:
    """Every level 2 file under a folder: one `entry` for each region, with its values unchanged."""
    products, _ = find_products(Path(archive))
    dataset = xr.Dataset()
    entries = []
    for candidates in best_first(p for p in products if p.level == "2").values():
        for product in candidates:
            try:
                regions, source = read_level2_file(product.path)
            except InputError as error:
                reject(dataset, [(product.name, error.reason)])
                continue
            if product is not candidates[0]:
                note(
                    dataset,
                    "warnings",
                    f"{product.name} is used instead of a later, unusable version",
                )
            if source.synthetic:
                mark_synthetic(dataset)
            note(dataset, "inputs", product.name)
            entries += [(product, region, values) for region, values in regions.items()]
            break
    return _as_dataset(entries).assign_attrs(dataset.attrs) if entries else dataset


def _as_dataset(entries: list[tuple[Product, int, NDArray[np.float64]]]) -> xr.Dataset:
    values = np.array([entry[2] for entry in entries])
    sols = np.array([product.sol for product, *_ in entries], dtype=np.int32)
    revised_from = published("first_sol_of_revised_n2")
    experiments = np.array([product.experiment for product, *_ in entries], dtype=np.int32)
    regions = np.array([entry[1] for entry in entries], dtype=np.int32)
    sequences = [product.sequence for product, *_ in entries]
    return xr.Dataset(
        {
            "vmr": (("entry", "gas"), values[:, 0], described("volume mixing ratio")),
            "vmr_error": (("entry", "gas"), values[:, 1], described("uncertainty, as archived")),
            "sequence": ("entry", sequences, described("sequence in the file's name", None)),
            "revised_n2_constant": (
                "entry",
                (sols >= revised_from).astype(np.int8),
                described("1 where N2 rests on the constant of 2017, not on Franz et al. 2015"),
            ),
        },
        coords={
            "gas": list(GASES),
            "experiment": ("entry", experiments, described("experiment number")),
            "region": ("entry", regions, described("region of the experiment")),
            "sol": ("entry", sols, described("mission sol")),
            "ls": ("entry", solar_longitude(sols), described("solar longitude", "degree")),
        },
    )
