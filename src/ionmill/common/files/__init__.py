"""Find, read and write files with care: bounded in size and depth, whole or not at all."""

import glob
import os
import stat
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from ionmill.errors import InputError, IonmillError

MB = 2**20
MAX_FOLDER_DEPTH = 64
_OUTPUT_MARK = ".ionmill"


def read_bytes(path: Path, limit: int) -> bytes:
    """The content of a regular file that is neither empty nor over `limit` bytes."""
    check_size(path, limit)
    try:
        return path.read_bytes()
    except OSError as error:
        raise InputError(path, f"cannot be read: {error.strerror}") from None


def read_head(path: Path, size: int) -> bytes:
    """The first bytes of a file, from which its format is recognised."""
    try:
        # A named pipe must not block.
        with os.fdopen(os.open(path, os.O_RDONLY | os.O_NONBLOCK), "rb") as file:
            return file.read(size) or b""
    except OSError as error:
        raise InputError(path, f"cannot be read: {error.strerror}") from None


def check_size(path: Path, limit: int) -> int:
    """The size of a regular file that is neither empty nor over `limit` bytes."""
    try:
        status = path.stat()
    except OSError as error:
        raise InputError(path, f"cannot be read: {error.strerror}") from None
    if not stat.S_ISREG(status.st_mode):
        raise InputError(path, "is not a regular file")
    if status.st_size == 0:
        raise InputError(path, "the file is empty")
    if status.st_size > limit:
        raise InputError(path, f"is larger than the limit of {limit / MB:g} MB")
    return status.st_size


def walk(folder: Path) -> Iterator[os.DirEntry[str]]:
    """Every file under a folder, in name order. Links are followed once; hidden names are not."""
    visited: set[tuple[int, int]] = set()

    def descend(directory: str, depth: int) -> Iterator[os.DirEntry[str]]:
        if depth > MAX_FOLDER_DEPTH:
            raise InputError(folder, f"nests deeper than the limit of {MAX_FOLDER_DEPTH} folders")
        try:
            status = Path(directory).stat()
            entries = sorted(os.scandir(directory), key=lambda entry: entry.name)
        except OSError as error:
            raise InputError(directory, f"cannot be listed: {error.strerror}") from None
        if (status.st_dev, status.st_ino) in visited:
            return
        visited.add((status.st_dev, status.st_ino))
        # The products of an earlier run are not input, even when they lie among it.
        if depth and any(entry.name == _OUTPUT_MARK for entry in entries):
            return
        for entry in entries:
            if entry.name.startswith("."):
                continue
            if _is_folder(entry):
                yield from descend(entry.path, depth + 1)
            else:
                yield entry

    return descend(str(folder), 0)


def _is_folder(entry: os.DirEntry[str]) -> bool:
    try:
        return entry.is_dir()
    except OSError:
        return False  # A link to itself: whoever reads it says so.


def find_files(source: Path) -> list[Path]:
    """The files that a path names: itself, all under a folder, or all that a glob matches."""
    try:
        if source.is_dir():
            return [Path(entry.path) for entry in walk(source)]
        return [source] if source.exists() else _match(source)
    except OSError as error:
        raise InputError(source, f"cannot be read: {error.strerror}") from None


def _match(source: Path) -> list[Path]:
    # Only what follows the last existing folder is a pattern: its name may hold brackets.
    base = next((parent for parent in source.parents if parent.is_dir()), Path())
    pattern = str(source.relative_to(base))
    found = []
    for match in map(Path, sorted(glob.glob(pattern, root_dir=base, recursive=True))):  # noqa: PTH207
        folders = [match, *match.parents[:-1]]
        is_output = any(os.path.lexists(base / folder / _OUTPUT_MARK) for folder in folders)
        if (base / match).exists() and not is_output:
            found += find_files(base / match)
    return list(dict.fromkeys(found))


@contextmanager
def atomic_path(path: Path) -> Iterator[Path]:
    """A scratch path that takes the place of `path` only once it is written in full."""
    scratch = path.with_name(f".{path.stem}.partial{path.suffix}")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        # A killed run may have left one, and may for a moment still hold it open.
        scratch.unlink(missing_ok=True)
        yield scratch
        scratch.replace(path)
    except OSError as error:
        cause = error.strerror or str(error)
        raise IonmillError(f"{path.absolute()}: cannot be written: {cause}") from None
    finally:
        if os.path.lexists(scratch):
            scratch.unlink()


def write_text(path: Path, text: str) -> None:
    """Write UTF-8 text, whole or not at all."""
    with atomic_path(path) as scratch:
        scratch.write_text(text, encoding="utf-8", errors="backslashreplace", newline="")
