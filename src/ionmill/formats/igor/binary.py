"""Igor binary waves and packed experiments, after WaveMetrics' technical notes TN003 and PTN003.

igor2 decodes each wave. It trusts the sizes that a file declares and loads a whole experiment at
once, so the records are walked, and the sizes checked, here.
"""

import io
import logging
import struct
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from ionmill.common.files import MAX_FOLDER_DEPTH, MB
from ionmill.errors import InputError
from ionmill.formats.field import MAX_FIELDS, MAX_POINTS, Content, Field

# By version: the bytes that the checksum covers, and where the name lies.
_HEADERS = {
    1: (134, slice(14, 34)),
    2: (142, slice(22, 42)),
    3: (146, slice(26, 46)),
    5: (384, slice(92, 124)),
    7: (384, slice(92, 124)),
}
_HEADER_BYTES = 384
_MAX_TEXT_BYTES = 4 * MB
_WAVE, _FOLDER_START, _FOLDER_END, _LONG_FOLDER_START = 3, 9, 10, 101
_SUPERSEDED = 0x8000

# igor2 logs the bytes of a damaged wave.
logging.getLogger("igor2").addHandler(logging.NullHandler())


def _version(header: bytes) -> tuple[int, str]:
    order = ">" if header[:1] == b"\0" else "<"
    return (struct.unpack_from(f"{order}h", header)[0] if len(header) > 1 else 0), order


def is_wave(header: bytes) -> bool:
    """Whether the bytes start with a known version, and their header sums to zero."""
    version, order = _version(header)
    if version not in _HEADERS or len(header) < _HEADERS[version][0]:
        return False
    words = struct.unpack_from(f"{order}{_HEADERS[version][0] // 2}H", header)
    return sum(words) % 2**16 == 0


def read_binary_wave(path: Path) -> Field:
    with path.open("rb") as file:
        wave = _wave_at(file, path, 0, path.stat().st_size, "")
    # There is nothing to save by waiting, and damage is then found with the file's other faults.
    _ = wave.content
    return wave


def is_experiment(path: Path) -> bool:
    try:
        with path.open("rb") as file:
            return any(kind == _WAVE for kind, _, _ in _records(file, path))
    except (InputError, OSError):
        return False


def read_experiment(path: Path) -> list[Field]:
    waves: list[Field] = []
    folders: list[str] = []
    with path.open("rb") as file:
        for kind, start, size in _records(file, path):
            file.seek(start)
            if kind == _WAVE:
                waves.append(_wave_at(file, path, start, size, ":".join(folders)))
            elif kind in (_FOLDER_START, _LONG_FOLDER_START):
                name = file.read(min(size, 260))[0 if kind == _FOLDER_START else 4 :]
                folders.append(_text(name.partition(b"\0")[0]).casefold())
                if len(folders) > MAX_FOLDER_DEPTH:
                    limit = f"the limit of {MAX_FOLDER_DEPTH} data folders"
                    raise InputError(path, f"nests deeper than {limit}")
            elif kind == _FOLDER_END:
                del folders[-1:]
    return waves


def _records(file: BinaryIO, path: Path) -> list[tuple[int, int, int]]:
    """Type, start and size of each record, in the byte order in which they fill the file."""
    end = file.seek(0, io.SEEK_END)
    for order in "<>":
        records = list(_walk(file, path, order, end))
        if records and sum(records[-1][1:]) == end:
            return [record for record in records if not record[0] & _SUPERSEDED]
    raise InputError(path, "is not a whole Igor experiment: it is damaged or cut short")


def _walk(file: BinaryIO, path: Path, order: str, end: int) -> Iterator[tuple[int, int, int]]:
    position = 0
    for _ in range(MAX_FIELDS):
        if position + 8 > end:
            return
        file.seek(position)
        kind, _, size = struct.unpack(f"{order}HhI", file.read(8))
        yield kind, position + 8, size
        position += 8 + size
    raise InputError(path, f"holds more than the limit of {MAX_FIELDS} records")


def _wave_at(file: BinaryIO, path: Path, start: int, size: int, folder: str) -> Field:
    header = file.read(min(size, _HEADER_BYTES))
    version, _ = _version(header)
    if version not in _HEADERS:
        raise InputError(path, "holds no Igor binary wave of version 1, 2, 3, 5 or 7")
    name = _text(header[_HEADERS[version][1]].partition(b"\0")[0])
    load = partial(_load, path, name, start, size)
    if version == 7 and name.startswith(":") and len(header) == _HEADER_BYTES:
        # A name of over 31 bytes is the wave's last section.
        length = min(struct.unpack_from(f"{_version(header)[1]}I", header, 56)[0], size, 255)
        file.seek(start + size - length)
        name = _text(file.read(length))
    return Field(name, path, load, folder)


def _text(content: bytes) -> str:
    try:
        return content.decode()
    except UnicodeDecodeError:
        return content.decode("cp1252", errors="replace")


def _load(path: Path, name: str, start: int, size: int) -> Content:
    from igor2 import binarywave

    try:
        with path.open("rb") as file:
            file.seek(start)
            if fault := _size_fault(file.read(min(size, _HEADER_BYTES)), size):
                raise InputError(path, f"wave {name!r} {fault}")
            file.seek(start)
            content = file.read(size)
    except OSError as error:
        raise InputError(path, f"cannot be read: {error.strerror}") from None
    try:
        return _content(binarywave.load(io.BytesIO(content))["wave"])
    except Exception:  # igor2 has no error of its own.
        raise InputError(
            path, f"wave {name!r} is damaged, or of a kind that we cannot read"
        ) from None


def _size_fault(header: bytes, size: int) -> str | None:
    version, order = _version(header)
    if version < 5:
        needed = {1: 8, 2: 16, 3: 20}[version]
        if len(header) < needed + 110:
            return "is cut short"
        data, *texts = struct.unpack_from(f"{order}{version}I", header, 2)
        points = struct.unpack_from(f"{order}I", header, needed + 42)[0]
        is_text = False
    else:
        needed = 64
        if len(header) < _HEADER_BYTES:
            return "is cut short"
        data, *texts = struct.unpack_from(f"{order}{13 if version == 5 else 14}I", header, 4)
        points, kind = struct.unpack_from(f"{order}Ih", header, 76)
        is_text = kind == 0
    if needed + data + sum(texts) > size:
        return "is cut short"
    if points > MAX_POINTS:
        return f"is larger than the limit of {MAX_POINTS} points"
    # igor2 pads every string of a text wave to the length of the longest.
    if sum(texts) > _MAX_TEXT_BYTES or (is_text and texts[11] * data > 1024 * MB):
        return f"holds more text than the limit of {_MAX_TEXT_BYTES // MB} MB"
    return None


def _content(wave: dict[str, Any]) -> Content:
    header, values = wave["wave_header"], wave["wData"]
    if header["type"] == 0:
        strings = [_text(string) for string in values.ravel()] if header["npnts"] else []
        values = np.array(strings, dtype=object).reshape(values.shape if strings else 0)
    elif values.dtype.kind in "fiu":
        with np.errstate(invalid="ignore"):
            values = values.astype(float)
    else:
        raise ValueError("complex numbers")
    starts = header["sfB"] if "sfB" in header else [header["hsB"]]
    steps = header["sfA"] if "sfA" in header else [header["hsA"]]
    scales = {axis: (float(starts[axis]), float(steps[axis])) for axis in range(values.ndim)}
    # Units of over three letters are kept apart.
    units = wave.get("data_units") or b"".join(header["dataUnits"])
    return Content(values, header["type"] == 2, scales, _text(wave.get("note", b"")), _text(units))
