"""`ionmill traces`: ion traces of a SAM table, whatever its experiment."""

from pathlib import Path

from ionmill.cli.terminal import printable
from ionmill.sam.inspect import write_traces


def traces(path: Path, mz: list[float] | None, folder: Path) -> None:
    for written in write_traces(path, mz, folder):
        print(printable(f"Wrote {written}"))
