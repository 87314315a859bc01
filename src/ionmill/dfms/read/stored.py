"""The folders of parts that hold each period's spectra between the rules of the workflow."""

import json
from collections.abc import Iterable
from pathlib import Path

import xarray as xr

from ionmill.common.files import write_text
from ionmill.dfms.read.tally import Tally
from ionmill.products import open_product

_TALLY = "tally.json"


def write_tally(folder: Path, tally: Tally) -> None:
    write_text(folder / _TALLY, json.dumps(vars(tally)) + "\n")


def read_tally(folders: Iterable[Path]) -> Tally:
    """The sum of the tallies under the folders."""
    total = Tally()
    for path in _files(folders, _TALLY):
        tally = json.loads(path.read_bytes())
        total.rejected += map(tuple, tally["rejected"])
        total.passed_over.update(tally["passed_over"])
    return total


def open_parts(folders: Iterable[Path]) -> list[xr.Dataset]:
    """Every part under the folders, opened and not yet loaded."""
    return [open_product(path, lazy=True) for path in _files(folders, "part-*.nc")]


def _files(folders: Iterable[Path], pattern: str) -> list[Path]:
    return [path for folder in folders for path in sorted(folder.rglob(pattern))]
