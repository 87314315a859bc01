"""The folder of parts that holds one period's spectra between the rules of the workflow."""

import json
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

import xarray as xr

from ionmill.common.files import write_text
from ionmill.dfms.read.tally import Tally
from ionmill.errors import ConfigError, NoUsableInputError

_TALLY = "tally.json"


def part_path(folder: str, index: int) -> str:
    return f"{folder}/part-{index:04d}.nc"


def write_tally(folder: str, tally: Tally) -> None:
    write_text(Path(folder, _TALLY), json.dumps(vars(tally)) + "\n")


def read_tally(folders: Iterable[str]) -> Tally:
    total = Tally()
    for folder in folders:
        tally = json.loads(Path(folder, _TALLY).read_bytes())
        total.rejected += map(tuple, tally["rejected"])
        total.passed_over.update(tally["passed_over"])
    return total


@contextmanager
def citing_rejections(folders: list[str]) -> Iterator[None]:
    """Where spectra are lacking, the cause may be that their files were rejected."""
    try:
        yield
    except (ConfigError, NoUsableInputError) as error:
        if not (rejected := read_tally(folders).rejected):
            raise
        what = f"{error}\nThese {len(rejected)} files of the archive could not be read:"
        raise NoUsableInputError(what, sorted(rejected)) from None


def open_parts(folders: list[str], read: Callable[..., xr.Dataset]) -> list[xr.Dataset]:
    """Every part, opened by `read` and not yet loaded. An archive that gave none is an error."""
    parts = [
        read(str(path), lazy=True)
        for folder in folders
        for path in sorted(Path(folder).glob("part-*.nc"))
    ]
    if not parts:
        raise read_tally(folders).nothing_usable()
    return parts
