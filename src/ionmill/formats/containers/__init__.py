"""Any file of data as named fields. Its container is recognised by content."""

import re
from collections.abc import Callable
from pathlib import Path

from ionmill.common.files import read_bytes
from ionmill.formats.containers.nasa_ames import is_nasa_ames, read_nasa_ames
from ionmill.formats.containers.netcdf import is_netcdf, read_netcdf
from ionmill.formats.containers.table import read_delimited
from ionmill.formats.containers.workbook import is_workbook, read_workbook
from ionmill.formats.field import Container, Contents
from ionmill.formats.igor.waves import igor_kind, read_head, read_waves
from ionmill.formats.text import MAX_TEXT_BYTES, decode, marked_encoding

_CONTROL_CODE = rb"[\x01-\x08\x0e-\x19]"
_PADDING = rb"(?:(?<=[A-Za-z)])|(?<=[A-Za-z]\.))\0++(?=[\t,;\r\n])"
_LAST_NUMBER = re.compile(r"(?<![\d.:/])\d+(?:\.(\d*(?:[eE][-+]?\d*)?))?$")
_ROWS_COMPARED = 20


def read_contents(
    path: Path, is_known: Callable[[str], bool], *, may_be_growing: bool = True
) -> list[Contents]:
    """One item, or one for each sheet. The line with most known names is a table's header.

    A file that an instrument is still writing may end inside a number. That row is held back.
    """
    head = read_head(path)
    if is_netcdf(head):
        return [read_netcdf(path)]
    if is_workbook(path, head):
        return read_workbook(path, is_known)
    if igor_kind(path, head):
        return [Contents(Container.IGOR, path, read_waves(path))]
    content = _without_gaps(read_bytes(path, MAX_TEXT_BYTES))
    text = decode(content, path)
    above, _, last = text.rpartition("\n")
    shorter = _share_of_longer_rows(above, last) if may_be_growing else 0
    contents = read_text_contents(f"{above}\n" if shorter == 1 else text, path, is_known)
    if shorter == 1:
        line = above.count("\n") + 2
        contents.rows_lost.append(f"line {line}: it has no line end, and stops inside a number")
    elif shorter > 0.5:
        contents.warnings.append(
            "the last row has no line end, and its last number may be cut short"
        )
    return [contents]


def _share_of_longer_rows(above: str, last: str) -> float:
    """The share of the rows above whose last number has more decimals than that of the last."""
    lines = [*above[-100_000:].split("\n")[-_ROWS_COMPARED:], last]
    if ";" in last or "\t" in last:
        lines = [line.replace(",", ".") for line in lines]
    ends = [_LAST_NUMBER.search(line[-40:]) for line in lines if any(map(str.isdigit, line[:8]))]
    if len(ends) < 3 or not _LAST_NUMBER.search(lines[-1][-40:]):
        return 0
    *others, own = (len(end[1] or "") if end else 0 for end in ends)
    return sum(decimals > own for decimals in others) / len(others)


def _without_gaps(content: bytes) -> bytes:
    """Zero bytes may pad a word to its width. Others are from a power cut, and cost their row."""
    if b"\0" not in content or marked_encoding(content) not in (None, "utf-8-sig"):
        return content
    if re.search(_CONTROL_CODE, content):
        return content
    content = re.sub(_PADDING, b"", content)
    is_text = re.search(rb"[\r\n]", content.partition(b"\0")[0])
    return re.sub(rb"\0+", b"?\n", content) if is_text else content


def read_text_contents(text: str, path: Path, is_known: Callable[[str], bool]) -> Contents:
    return (
        read_nasa_ames(text, path) if is_nasa_ames(text) else read_delimited(text, path, is_known)
    )
