"""Read the several files of one setting, and list those that cannot be used."""

from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

from ionmill.common.files import find_files
from ionmill.common.provenance import Rejection
from ionmill.errors import InputError, NoUsableInputError

Content = TypeVar("Content")


def read_each(
    source: Path, reader: Callable[[Path], Content], what: str
) -> tuple[dict[Path, Content], list[Rejection]]:
    """Read every file that a setting names. At least one must be usable."""
    contents, rejected = {}, []
    for path in find_files(source):
        try:
            contents[path] = reader(path)
        except InputError as error:
            rejected.append((path.name, error.reason))
    if not contents:
        raise NoUsableInputError(f"{source}: no usable {what}", rejected)
    return contents, rejected
