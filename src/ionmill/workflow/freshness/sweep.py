"""Remove the products that are out of date, and nothing that ionmill did not write."""

import mmap
import shutil
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

from ionmill.common.files import find_files
from ionmill.common.resources import load_resource
from ionmill.common.summary import Summary
from ionmill.config import INSTRUMENTS, is_simulated
from ionmill.errors import IonmillError
from ionmill.workflow.freshness.records import RECORDS_FOLDER, content_digest
from ionmill.workflow.freshness.stale import Verdict
from ionmill.workflow.report.guard import OUR_TITLE

_SIGNATURES = {".nc": b"written by ionmill", ".html": OUR_TITLE}


def removable(verdict: Verdict, inputs: Iterable[Path]) -> list[Path]:
    """The products that are out of date, and still as ionmill wrote them.

    `inputs` are the paths that the configuration names: an old product may be one of them.
    """
    inside = [path for path in inputs if Path.cwd() in path.resolve().parents]
    own = [path for path in inside if not is_simulated(path)]
    named = [file.resolve() for path in own for file in find_files(path)]
    unchanged = [
        Path(name)
        for record in verdict.stale.values()
        for name, digest in record.outputs.items()
        if name not in verdict.fresh and content_digest(name) == digest
    ]
    protected = {place for file in named for place in (file, *file.parents)}
    found = [*unchanged, *_unrecorded_products()]
    return [path for path in found if path.resolve() not in protected]


def describe_losses(products: Iterable[Path], rules: Iterable[Any]) -> str:
    """Of the products to be removed, those that no rule will make again. Empty if there is none."""
    rules = list(rules)

    def is_made(path: Path) -> bool:
        places = (path, *path.parents[:-1])
        return any(rule.is_producer(str(place)) for rule in rules for place in places)

    lost = [path for path in products if not is_made(path)]
    folders = ", ".join(sorted({f"{path.parts[0]}/" for path in lost}))
    return (
        f"{len(lost)} products in {folders} that this configuration does not make" if lost else ""
    )


def sweep(verdict: Verdict, products: Iterable[Path]) -> None:
    """Remove the products, then the records that no longer hold, with their logs."""
    for path in products:
        _remove(path)
    for path in verdict.stale:
        for file in (path, Path("logs", f"{path.name}.log"), Path("logs", f"{path.name}.tsv")):
            _remove(file)


def spare_real_results(output: Path) -> None:
    """A forgotten argument must not put the demo in the place of a day's work."""
    if any(_holds_real_results(output / name) for name in INSTRUMENTS):
        raise IonmillError(
            f"{output} holds results of real data, which the demo would replace; name your "
            "configuration (ionmill run config.yaml, or snakemake --configfile config.yaml), "
            "or another folder (--out DIR, or --config output=DIR)"
        )


def _holds_real_results(folder: Path) -> bool:
    with suppress(OSError, ValueError):
        return not Summary.read(folder / "summary.json").synthetic
    # A run that did not reach its summary. The title of a synthetic product says so.
    products = filter(_is_signed, folder.rglob("[!.]*.nc"))
    return any(not _holds(path, b"SYNTHETIC DATA") for path in products)


def _unrecorded_products() -> Iterator[Path]:
    """Release 0.1.0 kept no records. Its folders are known by a signed file among its names."""
    for folder, patterns in load_resource("workflow/unrecorded.yaml").items():
        if not Path(folder, RECORDS_FOLDER).exists():
            found = [path for pattern in patterns for path in Path(folder).glob(pattern)]
            if any(map(_is_signed, found)):
                yield from (p for p in found if p.suffix not in _SIGNATURES or _is_signed(p))


def _is_signed(path: Path) -> bool:
    return path.suffix in _SIGNATURES and _holds(path, _SIGNATURES[path.suffix])


def _holds(path: Path, text: bytes) -> bool:
    with (
        suppress(OSError, ValueError),
        path.open("rb") as file,
        mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as content,
    ):
        return content.find(text) >= 0
    return False


def _remove(path: Path) -> None:
    """With the folders that this leaves empty."""
    try:
        if path.is_dir() and not path.is_symlink():
            shutil.rmtree(path)
        else:
            path.unlink(missing_ok=True)
    except OSError as error:
        problem = f"is out of date, and cannot be removed: {error.strerror}"
        raise IonmillError(f"{path.absolute()}: {problem}") from None
    with suppress(OSError):
        for folder in path.parents[:-1]:
            folder.rmdir()
