"""Read DFMS products into datasets of spectra."""

import os
import re
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from pathlib import Path

import numpy as np
import xarray as xr

from ionmill.dfms.model.detector import PIXELS, ROWS
from ionmill.dfms.read.keywords import (
    LABEL_KEYWORDS,
    describe_products,
    housekeeping_rows,
    note_origin,
)
from ionmill.dfms.read.layout import ProductLayout, check_length, product_layout
from ionmill.dfms.read.periods import PRODUCT_NAME, Period, find_periods, looks_like_product
from ionmill.dfms.read.spectra import spectra_dataset
from ionmill.dfms.read.tally import Tally
from ionmill.dfms.settings import ReadSettings
from ionmill.errors import InputError
from ionmill.formats import volumes
from ionmill.formats.pds3 import kernels as pds3_kernels
from ionmill.formats.pds3 import product as pds3

# 40 MB of counts: a job's memory does not grow with its period.
SPECTRA_PER_PART = 10_000

_VALUE_BYTES = 48

FormatReader = Callable[[str], str]


def read_archive(
    archive: str | Path, settings: ReadSettings | None = None
) -> tuple[list[xr.Dataset], Tally]:
    """Every spectrum of a small archive, in memory and in parts, and the files that gave none."""
    reader = Reader(Path(archive), settings or ReadSettings())
    parts = list(reader.read_periods(find_periods(Path(archive))))
    if not parts:
        raise reader.tally.nothing_usable()
    return parts, reader.tally


def is_wanted_mode(mode: int, settings: ReadSettings) -> bool:
    if settings.modes is not None:
        return mode in settings.modes
    return mode >= 200 and mode % 10 == 2 and mode != 572 and mode // 100 != 6


class Reader:
    """Parses each product once. The label is parsed in full only when its layout is new."""

    def __init__(self, archive: Path, settings: ReadSettings) -> None:
        self.tally = Tally()
        self._root = archive if archive.is_dir() else archive.parent
        self._settings = settings
        self._buffer = np.zeros(volumes.MAX_MEMBER_BYTES + 8, dtype=np.uint8)
        self._words = self._buffer.view(np.uint64)
        self._view = self._buffer.data
        self._structural = pds3.word_table(pds3.STRUCTURAL_KEYWORDS)
        self._keywords = pds3.word_table(LABEL_KEYWORDS)
        self._rows = pds3.word_table(housekeeping_rows(settings))
        self._layouts: dict[tuple[str, int], _Plan] = {}
        self._files: list[str] = []
        self._levels: list[int] = []
        self._counts = np.empty((SPECTRA_PER_PART, len(ROWS), PIXELS), dtype=np.float32)
        self._housekeeping = np.empty((SPECTRA_PER_PART, len(self._rows)))
        self._label_values = np.empty(
            (SPECTRA_PER_PART, len(LABEL_KEYWORDS), _VALUE_BYTES), np.uint8
        )

    def read_periods(self, periods: Iterable[Period]) -> Iterator[xr.Dataset]:
        """The periods' spectra, in parts of bounded size."""
        for period in periods:
            first = Path(period.paths[0])
            packed = volumes.is_packed(first.name) and first.is_file()
            for _ in self._read_packed(first) if packed else self._read_folders(period):
                if len(self._files) == SPECTRA_PER_PART:
                    yield from self._finish_part()
        yield from self._finish_part()

    def read_file(self, path: Path) -> tuple[xr.Dataset, ProductLayout]:
        """One product of any mode. Raises InputError where an archive run would list the file."""
        read_format = partial(volumes.read_format_file, volumes.format_files(path.parent))
        layout = self._parse(self._load(str(path)), str(path), str(path.parent), read_format)
        for part in self._finish_part():
            return part, layout
        raise InputError(*self.tally.rejected[-1])

    def _read_folders(self, period: Period) -> Iterator[None]:
        for folder, names in period.products():
            read_format = partial(volumes.read_format_file, volumes.format_files(Path(folder)))
            prefix = "" if Path(folder) == self._root else f"{os.path.relpath(folder, self._root)}/"
            for name in names:
                if self._is_wanted(name, prefix):
                    try:
                        self._parse(
                            self._load(f"{folder}/{name}"), prefix + name, folder, read_format
                        )
                    except InputError as error:
                        self.tally.rejected.append((prefix + name, error.reason))
                    yield

    def _read_packed(self, path: Path) -> Iterator[None]:
        volume, shown = volumes.PackedVolume(path), os.path.relpath(path, self._root)

        def wanted(member: str) -> bool:
            folder, slash, name = member.rpartition("/")
            return looks_like_product(name) and self._is_wanted(name, f"{shown}/{folder}{slash}")

        try:
            for member, content in volume.members(wanted):
                folder = member.rpartition("/")[0]
                try:
                    if isinstance(content, InputError):
                        raise content
                    self._view[: len(content)] = content
                    read_format = partial(volume.read_format, folder)
                    self._parse(len(content), f"{shown}/{member}", f"{path}/{folder}", read_format)
                except InputError as error:
                    self.tally.rejected.append((f"{shown}/{member}", error.reason))
                yield
        except InputError as error:
            self.tally.rejected.append((shown, error.reason))

    def _is_wanted(self, name: str, prefix: str) -> bool:
        match = PRODUCT_NAME.fullmatch(name)
        if not match:
            self.tally.rejected.append((prefix + name, "is not named as a DFMS product; a copy?"))
            return False
        wanted = is_wanted_mode(int(match["mode"]), self._settings)
        if not wanted:
            self.tally.pass_over_mode(int(match["mode"]))
        return wanted

    def _load(self, path: str) -> int:
        try:
            # A named pipe must not block the job.
            descriptor = os.open(path, os.O_RDONLY | os.O_NONBLOCK)
            try:
                return os.readv(descriptor, [self._view])
            finally:
                os.close(descriptor)
        except OSError as error:
            raise InputError(path, f"cannot be read: {error.strerror}") from None

    def _parse(self, size: int, file: str, folder: str, read_format: FormatReader) -> ProductLayout:
        """Add the product in the buffer to the part."""
        if size == 0:
            raise InputError(file, "the file is empty")
        if size > volumes.MAX_MEMBER_BYTES:
            raise volumes.too_large(file)
        try:
            return self._parse_records(size, file, folder, read_format)
        except InputError:
            # A transfer in text mode drops the CR of each record, and so moves every table.
            content = bytes(self._view[:size])
            restored = re.sub(rb"\r\n|\r|\n", b"\r\n", content.removeprefix(b"\xef\xbb\xbf"))
            if restored == content or len(restored) > volumes.MAX_MEMBER_BYTES:
                raise
            self._view[: len(restored)] = restored
            return self._parse_records(len(restored), file, folder, read_format)

    def _parse_records(
        self, size: int, file: str, folder: str, read_format: FormatReader
    ) -> ProductLayout:
        buffer, slot = self._buffer, len(self._files)
        label_bytes, layout_hash = pds3_kernels.scan_label(
            buffer, self._words, size, self._structural, self._keywords, self._label_values[slot]
        )
        if not label_bytes:
            is_label = b"PDS_VERSION_ID" in bytes(self._view[: min(size, 400)])
            reason = (
                "the file is truncated: its label has no END" if is_label else "has no PDS3 label"
            )
            raise InputError(file, reason)
        plan = self._layouts.get((folder, layout_hash))
        if plan is None:
            layout = product_layout(
                bytes(self._view[:size]), label_bytes, read_format, self._settings, file
            )
            plan = self._layouts[folder, layout_hash] = _Plan(layout, len(self._rows))
        check_length(size, plan.length, file)
        if row := pds3_kernels.parse_numbers(buffer, size, *plan.data, self._counts[slot]):
            raise InputError(
                file, f"row {row} of {plan.layout.data.name} is not pixel {row} with two numbers"
            )
        pds3_kernels.look_up_numbers(
            buffer, size, *plan.housekeeping, self._rows, plan.hints, self._housekeeping[slot]
        )
        self._levels.append(plan.layout.level)
        self._files.append(file)
        return plan.layout

    def _finish_part(self) -> Iterator[xr.Dataset]:
        size = len(self._files)
        if not size:
            return
        label = dict(
            zip(
                LABEL_KEYWORDS,
                self._label_values[:size].view(f"S{_VALUE_BYTES}")[..., 0].T,
                strict=True,
            )
        )
        files, levels = np.array(self._files, dtype=object), np.array(self._levels)
        self._files, self._levels = [], []
        names = (PRODUCT_NAME.fullmatch(file.rpartition("/")[2]) for file in files)
        modes = np.array([int(name["mode"]) if name else -1 for name in names])
        found = describe_products(levels, modes, label, self._housekeeping[:size], self._settings)
        usable = np.ones(size, dtype=bool)
        for reason, faulty in found.faults.items():
            self.tally.rejected += [(file, reason) for file in files[faulty & usable]]
            usable &= ~faulty
        if usable.any():
            # By mass, so that later steps can read the few masses that they need.
            # This also copies the part out of the buffers, which the next one uses again.
            order = np.argsort(found.values["commanded_mass"], kind="stable")
            order = order[usable[order]]
            values = {name: array[order] for name, array in found.values.items()}
            part = spectra_dataset(
                files[order].tolist(), found.times[order], self._counts[order], values
            )
            note_origin(part, label, found.untimed[order])
            yield part


class _Plan:
    """A layout in the form that the kernels take."""

    def __init__(self, layout: ProductLayout, housekeeping_rows: int) -> None:
        self.layout = layout
        self.length = max(layout.data.end, layout.housekeeping.end)
        self.data = layout.data.extent(), pds3.spans(layout.data_columns)
        self.housekeeping = layout.housekeeping.extent(), pds3.spans(layout.housekeeping_columns)
        self.hints = np.zeros(housekeeping_rows, dtype=np.int64)
