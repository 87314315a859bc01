"""Tell from its content where a file in an output folder comes from."""

import mmap
from contextlib import suppress
from pathlib import Path

from ionmill.common.layout import INSTRUMENTS, PREVIOUS
from ionmill.common.resources import load_resource
from ionmill.common.summary import Summary
from ionmill.errors import IonmillError

_SIGNATURE = b"written by ionmill"


def products_without_records(output: Path, instrument: str) -> list[str]:
    """Release 0.1.0 kept no records. Its folders are known by a signed file among its names."""
    patterns = load_resource("workflow/unrecorded.yaml")[instrument]
    found = [path for pattern in patterns for path in (output / instrument).glob(pattern)]
    ours = [path for path in found if path.suffix != ".nc" or _holds(path, _SIGNATURE)]
    is_signed = any(path.suffix == ".nc" for path in ours)
    return [str(path.relative_to(output)) for path in ours if is_signed]


def spare_real_results(output: Path) -> None:
    """A forgotten argument must not put the demo in the place of a day's work."""
    places = (output, output / PREVIOUS)
    if any(_holds_real_results(place / name) for place in places for name in INSTRUMENTS):
        raise IonmillError(
            f"{output} holds results of real data, which the demo would replace; name your "
            "configuration (ionmill run config.yaml, or snakemake --configfile config.yaml), "
            "or another folder (--out DIR, or --config output=DIR)"
        )


def _holds_real_results(folder: Path) -> bool:
    with suppress(OSError, ValueError):
        return not Summary.read(folder / "summary.json").synthetic
    # A run that did not reach its summary. The title of a synthetic product says so.
    products = (path for path in folder.rglob("[!.]*.nc") if _holds(path, _SIGNATURE))
    return any(not _holds(path, b"SYNTHETIC DATA") for path in products)


def _holds(path: Path, text: bytes) -> bool:
    with (
        suppress(OSError, ValueError),
        path.open("rb") as file,
        mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as content,
    ):
        return content.find(text) >= 0
    return False
