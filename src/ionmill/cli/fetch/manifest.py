"""The list of what has been fetched into a folder, which is also how a later fetch resumes."""

import csv
import hashlib
import io
import threading
from collections.abc import Sequence
from datetime import UTC, datetime
from pathlib import Path

from ionmill.common.files import atomic_path
from ionmill.errors import InputError
from ionmill.formats.text import read_text

COLUMNS = ["file", "url", "bytes", "sha256", "checks", "fetched"]


def sha256(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


class Manifest:
    """A row is added as each file arrives, so an interrupted fetch loses none."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self.path = folder / "manifest.csv"
        self._rows = _read(self.path) if self.path.exists() else {}
        self._lock = threading.Lock()

    def holds(self, name: str, *, verify: bool = False) -> bool:
        """Whether the file is there with the size, and on request the checksum, that it came in."""
        row, path = self._rows.get(name), self._folder / name
        if not row or not path.is_file() or str(path.stat().st_size) != row[2]:
            return False
        return not verify or sha256(path) == row[3]

    def add(self, name: str, url: str, checks: Sequence[str]) -> None:
        path = self._folder / name
        now = f"{datetime.now(UTC):%Y-%m-%dT%H:%M:%SZ}"
        row = [name, url, str(path.stat().st_size), sha256(path), " ".join(checks), now]
        with self._lock, self.path.open("a", encoding="utf-8", newline="") as file:
            csv.writer(file, lineterminator="\n").writerow(row)
            self._rows[name] = row

    def rewrite(self) -> None:
        """Leave the header, and one whole row for each file."""
        with atomic_path(self.path) as scratch, scratch.open("w", encoding="utf-8") as file:
            rows = [COLUMNS, *sorted(self._rows.values())]
            csv.writer(file, lineterminator="\n").writerows(rows)


def _read(path: Path) -> dict[str, list[str]]:
    text = read_text(path)
    # A spreadsheet may have saved it again.
    for separator in ",;\t":
        rows = csv.reader(io.StringIO(text), delimiter=separator)
        try:
            if next(rows, None) == COLUMNS:
                # A fetch that was killed may have left half a row.
                return {row[0]: row for row in rows if len(row) == len(COLUMNS)}
        except csv.Error:
            break
    raise InputError(path, "is not a manifest of ours; move it, or name another folder with --out")
