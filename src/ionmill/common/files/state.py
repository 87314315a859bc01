"""Tell whether input files have changed, without opening them."""

import hashlib
import os
from collections.abc import Iterable
from pathlib import Path


def file_state(file: Path | os.DirEntry[str]) -> bytes:
    """A line with a file's name, size and modification time."""
    try:
        status = file.stat()
        line = f"{os.fspath(file)} {status.st_size} {status.st_mtime_ns}\n"
    except OSError:
        line = f"{os.fspath(file)} unreadable\n"
    return line.encode(errors="surrogateescape")


def files_digest(files: Iterable[Path]) -> str:
    return hashlib.sha256(b"".join(map(file_state, files))).hexdigest()[:16]
