"""Keep `snakemake --report`, whose default name is also report.html, from replacing ours."""

import atexit
import os
import sys
from collections.abc import Sequence
from pathlib import Path

from ionmill.common.files import atomic_path

_OUR_TITLE = b"<title>ionmill report"


def protect_report(path: Path, arguments: Sequence[str]) -> None:
    """If Snakemake writes its report to `path`, rename that at the end, and put ours back."""
    if not any(argument.startswith("--report") for argument in arguments):
        return
    # After a run, the report from before it would be out of date.
    keep = _is_ours(path) and "--report-after-run" not in arguments
    ours = (path.read_bytes(), path.stat()) if keep else None
    atexit.register(_restore, path, ours)


def _is_ours(path: Path) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return _OUR_TITLE in file.read(1000)


def _restore(path: Path, ours: tuple[bytes, os.stat_result] | None) -> None:
    if not path.is_file() or _is_ours(path):
        return
    moved = path.replace(path.with_name("snakemake-report.html"))
    print(f"Snakemake's report: {moved}", file=sys.stderr)
    if ours:
        content, status = ours
        with atomic_path(path) as scratch:
            scratch.write_bytes(content)
            os.utime(scratch, ns=(status.st_atime_ns, status.st_mtime_ns))
