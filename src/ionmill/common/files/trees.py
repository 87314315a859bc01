"""Link, move and remove files and whole folders."""

import os
import shutil
from contextlib import suppress
from pathlib import Path


def link(source: Path, target: Path) -> None:
    """A file or a folder. Where the disk knows no hard links, files are copied."""
    target.parent.mkdir(parents=True, exist_ok=True)
    if source.is_dir():
        for entry in source.iterdir():
            link(entry, target / entry.name)
        return
    try:
        os.link(source, target)
    except OSError:
        shutil.copy2(source, target)


def remove(path: Path, up_to: Path | None = None) -> None:
    """A file or a folder, with the folders below `up_to` that this leaves empty."""
    if path.is_dir() and not path.is_symlink():
        shutil.rmtree(path)
    else:
        path.unlink(missing_ok=True)
    if up_to:
        with suppress(OSError):
            for folder in path.relative_to(up_to).parents[:-1]:
                (up_to / folder).rmdir()


def move(source: Path, target: Path) -> None:
    target.parent.mkdir(parents=True, exist_ok=True)
    source.rename(target)
