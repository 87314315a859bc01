"""Rosetta's distance and pointing from SPICE kernels."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import spiceypy
from spiceypy.utils.exceptions import SpiceyError

from ionmill.dfms.model.arrays import Floats, Times
from ionmill.errors import InputError

_ROSETTA, _COMET, _SUN = -226, 1000012, 10
_FRAME = "ROS_ROSINA_DFMS"
_STRING = r"'(?:[^'\n]|'')*'"


def listed_kernels(text: str, path: Path) -> list[Path]:
    """The files of a meta-kernel. Relative paths start at its folder, wherever the run does."""
    sections = re.split(r"^\s*\\begin(data|text)\s*$", text, flags=re.MULTILINE)
    data = "\n".join(
        body for kind, body in zip(sections[1::2], sections[2::2], strict=True) if kind == "data"
    )
    values: dict[str, list[str]] = {}
    name = ""
    for match in re.finditer(rf"{_STRING}|(\w{{1,32}})\s{{0,80}}(\+?)=", data):
        if match[1]:
            name = match[1].upper()
            values[name] = values.get(name, []) if match[2] else []
        elif name:
            string, strings = match[0][1:-1].replace("''", "'").strip(), values[name]
            # A + at its end continues a string.
            strings.append(
                strings.pop()[:-1] + string if strings and strings[-1].endswith("+") else string
            )
    symbols, folders = values.get("PATH_SYMBOLS", []), values.get("PATH_VALUES", [])
    if not values.get("KERNELS_TO_LOAD") or len(symbols) != len(folders):
        raise InputError(
            path, "needs KERNELS_TO_LOAD, and a PATH_VALUES entry for each of PATH_SYMBOLS"
        )
    kernels = []
    for kernel in values["KERNELS_TO_LOAD"]:
        for symbol, folder in sorted(zip(symbols, folders, strict=True), reverse=True):
            kernel = kernel.replace(f"${symbol}", folder)
        kernels.append(path.parent / kernel.replace("\\", "/"))
        if not kernels[-1].is_file():
            raise InputError(path, f"lists {kernels[-1]}, which does not exist")
    return kernels


@contextmanager
def loaded(kernels: list[Path]) -> Iterator[None]:
    try:
        for kernel in kernels:
            try:
                spiceypy.furnsh(str(kernel))
            except SpiceyError as error:
                raise InputError(kernel, f"SPICE cannot load it: {_cause(error)}") from None
        yield
    finally:
        for kernel in kernels:
            spiceypy.unload(str(kernel))


def geometry_at(times: Times, boresight: tuple[float, float, float], source: Path) -> Floats:
    """Distance in km, off-pointing and solar aspect in degrees: NaN in the kernels' gaps."""
    vectors = np.full((3, len(times), 3), np.nan)
    comet, view, sun = vectors
    cause = ""
    for index, text in enumerate(np.datetime_as_string(times, "ms")):
        try:
            epoch = spiceypy.str2et(str(text))
            comet[index] = spiceypy.spkgps(_COMET, epoch, "J2000", _ROSETTA)[0]
            view[index] = spiceypy.pxform(_FRAME, "J2000", epoch) @ boresight
            sun[index] = spiceypy.spkgps(_SUN, epoch, "J2000", _ROSETTA)[0]
        except SpiceyError as error:
            cause = _cause(error)
    if np.isnan(view).all():
        raise InputError(source, f"gives the pointing at no spectrum's time. SPICE says: {cause}")
    return np.stack([np.linalg.norm(comet, axis=1), _angle(view, comet), _angle(view, sun)])


def _angle(first: Floats, second: Floats) -> Floats:
    sine = np.linalg.norm(np.cross(first, second), axis=1)
    return np.degrees(np.arctan2(sine, (first * second).sum(axis=1)))


def _cause(error: SpiceyError) -> str:
    return " ".join((error.long or error.short or str(error)).split())[:400]
