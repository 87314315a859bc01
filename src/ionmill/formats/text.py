"""Decode text as editors and spreadsheets save it."""

import codecs
import re
from pathlib import Path

from ionmill.common.files import MB, read_bytes, read_head
from ionmill.errors import InputError

MAX_TEXT_BYTES = 1024 * MB

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_WINDOWS_1252 = {0xDC00 + b: bytes([b]).decode("cp1252", "replace") for b in range(128, 256)}
_NOT_TEXT = {
    b"PK\x03\x04": "is a workbook or a zip archive; save it as CSV, or unpack it",
    b"\xd0\xcf\x11\xe0": "is an Excel workbook; save it as CSV",
    b"\x1f\x8b": "is compressed with gzip; unpack it",
    b"\xfd7zXZ": "is compressed with xz; unpack it",
    b"{\\rtf": "is rich text; save it as plain text",
}
# The word alone in a line, cell or name, or before a word for data. Real files speak of
# synthetic air, synthetic fertiliser and photosynthetic radiation.
_SYNTHETIC = re.compile(
    r"(?<![a-z])(?<!non-)(?<!non )(?<!not )(?<!no )synthetic"
    r"(?:[ _](?:test )?(?:data|spectr|file|input|example|archive)|(?![ _-]*[a-z]))",
    re.IGNORECASE,
)


def marked_encoding(head: bytes) -> str | None:
    """The encoding that a byte-order mark, or the zero bytes of UTF-16, give away."""
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    even, odd = head[0:200:2], head[1:200:2]
    if odd.count(0) > 0.8 * len(odd) and 0 not in even:
        return "utf-16-le"
    if even.count(0) > 0.8 * len(even) and 0 not in odd:
        return "utf-16-be"
    return None


def decode(content: bytes, path: str | Path) -> str:
    """Text with LF line ends, from UTF-8, UTF-16, UTF-32 or Windows-1252."""
    for signature, reason in _NOT_TEXT.items():
        if content.startswith(signature):
            raise InputError(path, reason)
    encoding = marked_encoding(content)
    try:
        text = content.decode(encoding or "utf-8")
    except UnicodeDecodeError:
        if encoding:
            raise InputError(path, f"is marked as {encoding} but is damaged or cut short") from None
        # Byte by byte, as a UTF-8 file may have been added to by an older editor.
        text = content.decode("utf-8", errors="surrogateescape").translate(_WINDOWS_1252)
    if "\0" in text:
        raise InputError(path, "is not a text file: it holds zero bytes")
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    # Old DOS tools end a file with Ctrl-Z; joined files repeat the byte-order mark.
    return text.removesuffix("\x1a").replace("\ufeff", "")


def read_text(path: Path, limit: int = MAX_TEXT_BYTES) -> str:
    """The decoded content of a text file of at most `limit` bytes."""
    return decode(read_bytes(path, limit), path)


def first_lines(path: Path, size: int = 65_536) -> str:
    """The start of a file as text, to recognise it by. Empty if it cannot be read."""
    try:
        head = read_head(path, size)
    except InputError:
        return ""
    text = head.decode(marked_encoding(head) or "utf-8", errors="replace")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def says_synthetic(text: str) -> bool:
    """Whether a file's comments or labels declare that its data are not measurements."""
    return bool(_SYNTHETIC.search(text))
