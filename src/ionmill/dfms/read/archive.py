"""Read DFMS products into datasets of spectra."""

import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from functools import cache, partial
from pathlib import Path

import xarray as xr

from ionmill.dfms.read.layout import ProductLayout
from ionmill.dfms.read.parser import FormatReader, Parser
from ionmill.dfms.read.periods import (
    PRODUCT_NAME,
    Period,
    find_periods,
    looks_like_product,
    why_passed_over,
)
from ionmill.dfms.read.tally import Tally
from ionmill.dfms.settings import ReadSettings
from ionmill.errors import InputError
from ionmill.formats import volumes


def read_archive(
    archive: str | Path, settings: ReadSettings | None = None
) -> tuple[list[xr.Dataset], Tally]:
    """Read every spectrum of an archive into memory, at 4 kB each.

    Parameters
    ----------
    archive : str or pathlib.Path
        A folder of level 2 or level 3 products at any depth, unpacked or as .tar, .tgz or .zip.
    settings : ReadSettings, optional
        `dfms.read`: the modes to take, and the names of columns and housekeeping rows.

    Returns
    -------
    parts : list of xarray.Dataset
        `signal` by spectrum, row and pixel, in ADC counts at level 2 and ions at level 3. Each
        spectrum has its time (UTC), commanded mass (u/e), mode, gain step, integration time (s) and
        magnet temperature (°C).
    tally : Tally
        Its `rejected` lists the files that could not be read, each with its reason.

    Raises
    ------
    IonmillError
        If no file gives a spectrum.
    """
    reader = Reader(Path(archive), settings or ReadSettings())
    parts = list(reader.read_periods(find_periods(Path(archive))))
    if not parts:
        raise reader.tally.nothing_usable()
    return parts, reader.tally


def read_product(path: Path, settings: ReadSettings) -> tuple[xr.Dataset, ProductLayout]:
    """One product of any mode. Raises InputError where an archive run would list the file."""
    parser, name = Parser(settings), PRODUCT_NAME.fullmatch(path.name)
    mode = int(name["mode"]) if name else -1
    layout = parser.parse(parser.load_file(str(path)), str(path), mode, _formats_of(path.parent))
    part, rejected = parser.finish()
    if part is None:
        raise InputError(*rejected[0])
    return part, layout


def is_wanted_mode(mode: int, settings: ReadSettings) -> bool:
    if settings.modes is not None:
        return mode in settings.modes
    return mode >= 200 and mode % 10 == 2 and mode != 572 and mode // 100 != 6


class Reader:
    """Goes through the periods of an archive, and keeps the tally of what gives no spectrum."""

    def __init__(self, archive: Path, settings: ReadSettings) -> None:
        self.tally = Tally()
        self._root = archive if archive.is_dir() else archive.parent
        self._is_wanted = cache(partial(is_wanted_mode, settings=settings))
        self._parser = Parser(settings)

    def read_periods(self, periods: Iterable[Period]) -> Iterator[xr.Dataset]:
        """The periods' spectra, in parts of bounded size."""
        for period in periods:
            self.tally.passed_over.update(period.passed_over)
            first = Path(period.paths[0])
            if volumes.is_packed(first.name) and first.is_file():
                yield from self._read_packed(first)
            else:
                for folder, names in period.products():
                    yield from self._read_folder(Path(folder), names)
        yield from self._finish_part()

    def _read_folder(self, folder: Path, names: list[str]) -> Iterator[xr.Dataset]:
        parser, read_format = self._parser, _formats_of(folder)
        prefix = "" if folder == self._root else f"{os.path.relpath(folder, self._root)}/"
        with _opened(folder) as descriptor:
            for name in names:
                if (mode := self._wanted_mode(name, prefix)) is None:
                    continue
                try:
                    size = parser.load_file(name, descriptor)
                    parser.parse(size, prefix + name, mode, read_format)
                except InputError as error:
                    self.tally.rejected.append((prefix + name, error.reason))
                if parser.is_full:
                    yield from self._finish_part()

    def _read_packed(self, path: Path) -> Iterator[xr.Dataset]:
        parser, volume = self._parser, volumes.PackedVolume(path)
        shown, modes = os.path.relpath(path, self._root), {}
        formats_of = cache(lambda folder: partial(volume.read_format, folder))

        def wanted(member: str) -> bool:
            folder, slash, name = member.rpartition("/")
            if looks_like_product(name):
                if (mode := self._wanted_mode(name, f"{shown}/{folder}{slash}")) is not None:
                    modes[member] = mode
            elif reason := why_passed_over(name):
                self.tally.passed_over[reason] += 1
            return member in modes

        try:
            for member, content in volume.members(wanted):
                file, mode = f"{shown}/{member}", modes.pop(member)
                try:
                    if isinstance(content, InputError):
                        raise content
                    read_format = formats_of(member.rpartition("/")[0])
                    parser.parse(parser.load_bytes(content), file, mode, read_format)
                except InputError as error:
                    self.tally.rejected.append((file, error.reason))
                if parser.is_full:
                    yield from self._finish_part()
        except InputError as error:
            self.tally.rejected.append((shown, error.reason))

    def _wanted_mode(self, name: str, prefix: str) -> int | None:
        """The mode in a product's name, or None for a file that goes into the tally instead."""
        match = PRODUCT_NAME.fullmatch(name)
        if not match:
            self.tally.rejected.append((prefix + name, "is not named as a DFMS product; a copy?"))
            return None
        mode = int(match["mode"])
        if self._is_wanted(mode):
            return mode
        self.tally.pass_over_mode(mode)
        return None

    def _finish_part(self) -> Iterator[xr.Dataset]:
        part, rejected = self._parser.finish()
        self.tally.rejected += rejected
        if part is not None:
            yield part


def _formats_of(folder: Path) -> FormatReader:
    return partial(volumes.read_format_file, volumes.format_files(folder))


@contextmanager
def _opened(folder: Path) -> Iterator[int]:
    """Files open faster from their folder's descriptor than by their whole paths."""
    try:
        descriptor = os.open(folder, os.O_RDONLY)
    except OSError as error:
        raise InputError(folder, f"cannot be listed: {error.strerror}") from None
    try:
        yield descriptor
    finally:
        os.close(descriptor)
