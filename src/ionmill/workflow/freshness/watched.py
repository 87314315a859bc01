"""The user's files that a rule reads, and their state."""

from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from ionmill.acsm.settings.reading import flag_files_beside
from ionmill.common.files import MB, find_files
from ionmill.common.files.state import files_digest
from ionmill.common.settings import paths_in
from ionmill.config import is_simulated
from ionmill.errors import InputError
from ionmill.formats.text import read_text


def user_files_digest(settings: Mapping[str, Any]) -> str:
    """A digest of every file that the settings name, but for those that the run simulates."""
    paths = [path for path in paths_in(dict(settings)) if not is_simulated(path)]
    files = [file for path in paths for file in find_files(path)]
    # Two settings lead to further files.
    if isinstance(geometry := settings.get("geometry"), Path):
        files += _kernels_listed_in(geometry)
    if isinstance(data := settings.get("data"), Path) and data in paths:
        files += flag_files_beside(data)
    return files_digest(files)


def _kernels_listed_in(geometry: Path) -> list[Path]:
    """None for a table, or for a faulty meta-kernel: the job that reads it names the fault."""
    with suppress(InputError, OSError):
        text = read_text(geometry) if geometry.stat().st_size < MB else ""
        if "KERNELS_TO_LOAD" in text.upper():
            from ionmill.dfms.flag.spice import listed_kernels

            return listed_kernels(text, geometry)
    return []
