"""Tell whether files have changed: inputs by their sizes and times, products by their content."""

import hashlib
import os
from collections.abc import Iterable
from pathlib import Path

from ionmill.common.files import MB, walk
from ionmill.errors import InputError

# A larger file is known by its size and by samples, so that a whole mission is checked at once.
_MAX_WHOLE_BYTES = 4 * MB
_SAMPLES, _SAMPLE_BYTES = 16, 2**14
# A folder's many parts grow with the archive, and each is looked at by several jobs.
_MAX_WHOLE_PART_BYTES = _SAMPLES * _SAMPLE_BYTES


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


def content_digest(path: Path) -> str:
    """Of a file or a folder. Empty if it cannot be read."""
    digest = hashlib.sha256()
    try:
        if path.is_dir():
            for entry in walk(path):
                limit = _MAX_WHOLE_PART_BYTES if entry.name.endswith(".nc") else _MAX_WHOLE_BYTES
                name = os.fsencode(os.path.relpath(entry.path, path))
                digest.update(name + _content(Path(entry.path), limit))
        else:
            digest.update(_content(path, _MAX_WHOLE_BYTES))
    except (OSError, InputError):
        return ""
    return digest.hexdigest()[:16]


def _content(path: Path, whole_up_to: int) -> bytes:
    with path.open("rb") as file:
        size = os.fstat(file.fileno()).st_size
        if size <= whole_up_to:
            return file.read()
        last_start = size - _SAMPLE_BYTES
        starts = (last_start * index // (_SAMPLES - 1) for index in range(_SAMPLES))
        samples = (os.pread(file.fileno(), _SAMPLE_BYTES, start) for start in starts)
        return str(size).encode() + b"".join(samples)
