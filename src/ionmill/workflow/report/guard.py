"""Keep `snakemake --report`, whose default name is also report.html, from replacing ours."""

import atexit
import os
import sys
from pathlib import Path

from ionmill.common.files import atomic_path

OUR_TITLE = b"<title>ionmill report"


class ReportGuard:
    """If Snakemake writes its report over ours, rename that at the end, and put ours back."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._ours: tuple[bytes, os.stat_result] | None = None
        self._found: tuple[int, int] | None = None

    def watch(self) -> None:
        self.keep()
        atexit.register(self._restore)

    def keep(self) -> None:
        """Take the report as it is now for the one to put back."""
        self._found = self._state()
        self._ours = (self._path.read_bytes(), self._path.stat()) if self._is_ours() else None

    def _state(self) -> tuple[int, int] | None:
        if not self._path.is_file():
            return None
        status = self._path.stat()
        return status.st_size, status.st_mtime_ns

    def _is_ours(self) -> bool:
        if not self._path.is_file():
            return False
        with self._path.open("rb") as file:
            return OUR_TITLE in file.read(2000)

    def _restore(self) -> None:
        if self._state() in (None, self._found) or self._is_ours():
            return
        moved = self._path.replace(self._path.with_name("snakemake-report.html"))
        print(f"Snakemake's report: {moved}", file=sys.stderr)
        if self._ours:
            content, status = self._ours
            with atomic_path(self._path) as scratch:
                scratch.write_bytes(content)
                os.utime(scratch, ns=(status.st_atime_ns, status.st_mtime_ns))
