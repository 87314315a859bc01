"""Parse products one at a time into the arrays of a part."""

import os
import re
from collections.abc import Callable

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from ionmill.dfms.model.detector import PIXELS, ROWS
from ionmill.dfms.read import keywords
from ionmill.dfms.read.layout import ProductLayout, check_length, product_layout
from ionmill.dfms.read.spectra import spectra_dataset
from ionmill.dfms.settings import ReadSettings
from ionmill.errors import InputError
from ionmill.formats import volumes
from ionmill.formats.pds3 import kernels
from ionmill.formats.pds3 import product as pds3

# 40 MB of counts: a job's memory does not grow with its period.
SPECTRA_PER_PART = 10_000
_VALUE_BYTES = 48
# A named pipe must not block the job.
_READ_ONLY = os.O_RDONLY | os.O_NONBLOCK

#: Gives the text of a format file, by its name.
FormatReader = Callable[[str], str]


class Parser:
    """A product is loaded into one buffer and parsed there. Its label is parsed in full only when
    its layout is new."""

    def __init__(self, settings: ReadSettings) -> None:
        self._settings = settings
        self._buffer = np.zeros(volumes.MAX_MEMBER_BYTES + 8, dtype=np.uint8)
        self._words = self._buffer.view(np.uint64)
        self._view = self._buffer.data
        self._structural = pds3.word_table(pds3.STRUCTURAL_KEYWORDS)
        self._keywords = pds3.word_table(keywords.LABEL_KEYWORDS)
        self._rows = pds3.word_table(keywords.housekeeping_rows(settings))
        self._plans: dict[tuple[FormatReader, int], _Plan] = {}
        #: The name, mode and level of each product of the part.
        self._products: list[tuple[str, int, int]] = []
        self._counts = np.empty((SPECTRA_PER_PART, len(ROWS), PIXELS), dtype=np.float32)
        self._housekeeping = np.empty((SPECTRA_PER_PART, len(self._rows)))
        self._labels = np.empty((SPECTRA_PER_PART, len(self._keywords), _VALUE_BYTES), np.uint8)

    @property
    def is_full(self) -> bool:
        return len(self._products) == SPECTRA_PER_PART

    def load_file(self, path: str, folder: int | None = None) -> int:
        """Returns the size. `folder` is the descriptor of the folder at which `path` starts."""
        try:
            descriptor = os.open(path, _READ_ONLY, dir_fd=folder)
            try:
                return os.readv(descriptor, [self._view])
            finally:
                os.close(descriptor)
        except OSError as error:
            raise InputError(path, f"cannot be read: {error.strerror}") from None

    def load_bytes(self, content: bytes) -> int:
        self._view[: len(content)] = content
        return len(content)

    def parse(self, size: int, file: str, mode: int, read_format: FormatReader) -> ProductLayout:
        """Add the loaded product to the part. `mode` is that in its name, or -1."""
        if size == 0:
            raise InputError(file, "the file is empty")
        if size > volumes.MAX_MEMBER_BYTES:
            raise volumes.too_large(file)
        try:
            layout = self._parse_records(size, file, read_format)
        except InputError:
            # A transfer in text mode drops the CR of each record, and so moves every table.
            content = bytes(self._view[:size])
            restored = re.sub(rb"\r\n|\r|\n", b"\r\n", content.removeprefix(b"\xef\xbb\xbf"))
            if restored == content or len(restored) > volumes.MAX_MEMBER_BYTES:
                raise
            layout = self._parse_records(self.load_bytes(restored), file, read_format)
        self._products.append((file, mode, layout.level))
        return layout

    def finish(self) -> tuple[xr.Dataset | None, list[tuple[str, str]]]:
        """The part so far, if it has a usable spectrum, and the products that have none."""
        products, self._products = self._products, []
        if not (size := len(products)):
            return None, []
        files, modes, levels = zip(*products, strict=True)
        texts = self._labels[:size].view(f"S{_VALUE_BYTES}")[..., 0].T
        label = dict(zip(keywords.LABEL_KEYWORDS, texts, strict=True))
        found = keywords.describe_products(
            np.array(levels), np.array(modes), label, self._housekeeping[:size], self._settings
        )
        usable, rejected = np.ones(size, dtype=bool), []
        for reason, faulty in found.faults.items():
            rejected += [(files[index], reason) for index in np.flatnonzero(faulty & usable)]
            usable &= ~faulty
        if not usable.any():
            return None, rejected
        # By mass, so that later steps can read the few masses that they need.
        order = np.lexsort((found.values["commanded_mass"], ~usable))
        counts, self._counts = self._counts, np.empty_like(self._counts)
        _reorder(counts, order.tolist())
        order = order[: usable.sum()]
        values = {name: array[order] for name, array in found.values.items()}
        names = [files[index] for index in order.tolist()]
        part = spectra_dataset(names, found.times[order], counts[: len(order)], values)
        keywords.note_origin(part, label, found.untimed[order])
        return part, rejected

    def _parse_records(self, size: int, file: str, read_format: FormatReader) -> ProductLayout:
        buffer, slot = self._buffer, len(self._products)
        label_bytes, layout_hash = kernels.scan_label(
            buffer, self._words, size, self._structural, self._keywords, self._labels[slot]
        )
        if not label_bytes:
            if b"PDS_VERSION_ID" in bytes(self._view[: min(size, 400)]):
                raise InputError(file, "the file is truncated: its label has no END")
            raise InputError(file, "has no PDS3 label")
        plan = self._plans.get((read_format, layout_hash))
        if plan is None:
            content = bytes(self._view[:size])
            layout = product_layout(content, label_bytes, read_format, self._settings, file)
            plan = self._plans[read_format, layout_hash] = _Plan(layout, self._rows)
        check_length(size, plan.length, file)
        if row := kernels.parse_numbers(buffer, size, plan.data, plan.columns, self._counts[slot]):
            table = plan.layout.data.name
            raise InputError(file, f"row {row} of {table} is not pixel {row} with two numbers")
        kernels.look_up_numbers(buffer, size, *plan.housekeeping, self._housekeeping[slot])
        return plan.layout


def _reorder(rows: NDArray[np.float32], order: list[int]) -> None:
    """`rows[:] = rows[order]` in place: fresh memory for a copy can cost as much as the parsing."""
    for start in range(len(order)):
        if order[start] != start:
            first, at = rows[start].copy(), start
            while (source := order[at]) != start:
                rows[at], order[at], at = rows[source], at, source
            rows[at], order[at] = first, at


class _Plan:
    """A layout in the form that the kernels take."""

    def __init__(self, layout: ProductLayout, rows: pds3.Words) -> None:
        self.layout = layout
        self.length = max(layout.data.end, layout.housekeeping.end)
        self.data, self.columns = layout.data.extent(), pds3.spans(layout.data_columns)
        sought = rows.copy()
        if layout.level == 2:
            # A missing row is sought through the whole table, and an empty name is not.
            sought[-len(keywords.P0_ROWS) :] = 0
        table, columns = layout.housekeeping.extent(), pds3.spans(layout.housekeeping_columns)
        self.housekeeping = table, columns, sought, np.zeros(len(rows), dtype=np.int64)
