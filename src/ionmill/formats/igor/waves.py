"""Files of Igor Pro: text (.itx), binary waves (.ibw) and packed experiments (.pxp)."""

import re
from pathlib import Path

from ionmill.common import files
from ionmill.common.files import MB, check_size
from ionmill.errors import InputError
from ionmill.formats.field import Field
from ionmill.formats.igor import binary as igor_binary
from ionmill.formats.igor import text as igor_text
from ionmill.formats.text import marked_encoding

HEAD_BYTES = 4096
MAX_FILE_BYTES = 8192 * MB


def read_head(path: Path) -> bytes:
    """The first bytes of a file, from which its format is recognised."""
    check_size(path, MAX_FILE_BYTES)
    return files.read_head(path, HEAD_BYTES)


def igor_kind(path: Path, head: bytes) -> str | None:
    """`text`, `wave`, `experiment`, or None for a file that is not Igor's."""
    text = head.decode(marked_encoding(head) or "utf-8", errors="replace")
    if re.match(r"[\s\ufeff]*IGOR[ \t,;]*(?:[\r\n]|\Z)", text, re.IGNORECASE):
        return "text"
    if igor_binary.is_wave(head):
        return "wave"
    # An experiment has no signature: its records must fill the file.
    if b"\0" in head[:8] and igor_binary.is_experiment(path):
        return "experiment"
    return {".ibw": "wave", ".pxp": "experiment", ".itx": "text"}.get(path.suffix.lower())


def read_waves(path: Path) -> list[Field]:
    """Every wave of a file. No command in it is run."""
    kind = igor_kind(path, head := read_head(path))
    try:
        if kind == "text":
            return igor_text.read_text_waves(path, marked_encoding(head))
        if kind == "wave":
            return [igor_binary.read_binary_wave(path)]
        if kind == "experiment":
            return igor_binary.read_experiment(path)
    except OSError as error:
        raise InputError(path, f"cannot be read: {error.strerror}") from None
    raise InputError(path, "is not an Igor file")
