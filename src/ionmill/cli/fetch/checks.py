"""Tell a whole, true file from a cut one or an error page."""

import hashlib
import re
from pathlib import Path

from ionmill.cli.fetch.server import PassingError

_HEAD_BYTES = 2**16
_WEB_PAGE = re.compile(rb"<(!doctype\s+html|html|head|body|h1)[\s>]", re.IGNORECASE)
_KERNEL = rb"\A(KPL/|DAF/|NAIF/DAF)"
# By suffix: what the start of a file holds. A table has a label, or a line with two numbers.
_MARKS = {
    **dict.fromkeys([".tls", ".tsc", ".tf", ".bsp", ".bc"], _KERNEL),
    **dict.fromkeys([".tab", ".csv"], rb"\A\s*PDS_VERSION_ID|\n[^\n]{0,200}\d *, *[-+.\d]"),
    ".fmt": rb"OBJECT\s*=",
    ".lbl": rb"PDS_VERSION_ID",
    ".xml": rb"<Product_",
}
_MD5 = re.compile(rb'md5_checksum(?:>|\s*=)\s*"?([0-9a-f]{32})', re.IGNORECASE)


def check_content(content: Path, destination: Path, *, known_format: bool = True) -> list[str]:
    """Raise PassingError unless `content` can be the file `destination`. Names the checks made."""
    with content.open("rb") as file:
        head = file.read(_HEAD_BYTES)
    if _WEB_PAGE.search(head[:1000]):
        raise PassingError("the server sent a web page in place of the file")
    suffix = destination.suffix.lower()
    if known_format and not re.search(_MARKS[suffix], head, re.IGNORECASE):
        raise PassingError(f"what the server sent is not a {suffix} file: {head[:40]!r}")
    checks = ["content"]
    if suffix not in (".tab", ".csv"):
        return checks
    if promised := _labelled_size(head):
        # The last record may lack its line end.
        if (size := content.stat().st_size) < promised - 2:
            raise PassingError(f"it has {size} of the {promised} bytes that its label gives")
        checks.append("label")
    if sums := _labelled_md5(destination):
        with content.open("rb") as file:
            found = hashlib.file_digest(file, lambda: hashlib.md5(usedforsecurity=False))
        if found.hexdigest() not in sums:
            raise PassingError("its MD5 sum is not the one in its label")
        checks.append("md5")
    return checks


def _labelled_size(head: bytes) -> int | None:
    """The size that an attached PDS3 label gives its file."""
    if not re.search(rb"RECORD_TYPE\s*=\s*FIXED_LENGTH", head):
        return None
    length = re.search(rb"(?m)^RECORD_BYTES\s*=\s*(\d{1,9})", head)
    count = re.search(rb"(?m)^FILE_RECORDS\s*=\s*(\d{1,9})", head)
    return int(length[1]) * int(count[1]) if length and count else None


def _labelled_md5(destination: Path) -> set[str]:
    """The sums in the detached labels that were fetched before the file."""
    labels = [destination.with_suffix(suffix) for suffix in (".xml", ".lbl")]
    texts = [label.read_bytes() for label in labels if label.is_file()]
    return {found.decode().lower() for text in texts for found in _MD5.findall(text)}
