"""Property tests of the kernels. `test_archive` runs them with bounds checks."""

import sys
from contextlib import suppress
from pathlib import Path

import numba
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ionmill.dfms.read.archive import read_product
from ionmill.dfms.settings import ReadSettings
from ionmill.errors import InputError
from ionmill.formats.pds3 import kernels as pds3_kernels
from ionmill.formats.pds3 import product as pds3

PRODUCT = Path(sys.argv[1])
CLEAN = PRODUCT.read_bytes()
PIECES = st.sampled_from(
    [b"END", b"\r\n", b"=", b'"', b"/*", b"^", b"9" * 12, b"-1", b"0", b" " * 9, b"e", b"."]
)
TEXT = st.lists(PIECES | st.binary(max_size=4), max_size=30).map(b"".join)
COUNT = st.integers(-3, 40) | st.integers(-(2**63), 2**63 - 1)
seeded = settings(derandomize=True, max_examples=300, deadline=None, database=None)


@seeded
@given(
    st.lists(st.tuples(st.integers(0, 2400) | st.integers(0, len(CLEAN)), TEXT), max_size=3),
    st.integers(0, 3 * len(CLEAN)),
)
def a_damaged_product_is_read_or_refused(patches, length):
    content = bytearray(CLEAN)
    for at, patch in patches:
        content[at : at + len(patch[:12])] = patch[:12]
    PRODUCT.write_bytes(content[:length])
    with suppress(InputError):
        spectra, _ = read_product(PRODUCT, ReadSettings())
        assert np.isfinite(spectra.signal).all()


@seeded
@given(TEXT, COUNT, st.lists(COUNT, min_size=7, max_size=7))
def kernels_stay_inside_a_buffer_of_exactly_the_text(text, size, numbers):
    buffer = np.frombuffer(text + b" " * (-len(text) % 8), np.uint8).copy()
    words, values = pds3.word_table(["END", "9" * 12]), np.zeros((2, 4), np.uint8)
    length, _ = pds3_kernels.scan_label(buffer, buffer.view(np.uint64), size, words, words, values)
    assert 0 <= length <= len(buffer)
    table, columns = np.array(numbers[:3]), np.array(numbers[3:]).reshape(2, 2)
    for table, columns in [(table, columns), (np.array([0, len(buffer) // 8, 8]), columns % 5)]:  # noqa: B020
        out = np.zeros((1, np.clip(table[1], 0, 100)), np.float32)
        pds3_kernels.parse_numbers(buffer, size, table, columns, out)
        pds3_kernels.look_up_numbers(
            buffer, size, table, columns, words, np.array(numbers[:2]), np.zeros(2)
        )


@seeded
@given(st.floats(-1e12, 1e12), st.sampled_from(["{:.0f}", "{:+.3f}", "{:.6E}", "{:.9g}"]))
def numbers_are_parsed_as_python_parses_them(value, spelling):
    text = spelling.format(value)
    buffer, out = (
        np.frombuffer(f"1{text:>23}".encode(), np.uint8).copy(),
        np.zeros((1, 1), np.float32),
    )
    assert (
        pds3_kernels.parse_numbers(
            buffer, 24, np.array([0, 1, 24]), np.array([[0, 1], [1, 23]]), out
        )
        == 0
    )
    assert out.item() == pytest.approx(float(text), rel=2e-7, abs=1e-37)


@seeded
@given(
    st.text(" 0123456789", max_size=13) | st.text(" 01-./:*!\0\x10", max_size=9), st.integers(1, 17)
)
def a_cell_is_a_whole_number_only_if_python_finds_so(text, width):
    cell = text[:width].rjust(width)
    buffer = np.frombuffer(f"{'1':>16},9{cell}9".encode(), np.uint8).copy()
    table, columns = np.array([0, 1, len(buffer)]), np.array([[13, 3], [18, width]])
    out = np.zeros((1, 1), np.float32)
    bad_row = pds3_kernels.parse_numbers(buffer, len(buffer), table, columns, out)
    try:
        expected = np.float32(float(cell))
    except ValueError:
        assert bad_row == 1
    else:
        assert (bad_row, out.item()) == (0, expected)


assert numba.config.BOUNDSCHECK
a_damaged_product_is_read_or_refused()
kernels_stay_inside_a_buffer_of_exactly_the_text()
numbers_are_parsed_as_python_parses_them()
a_cell_is_a_whole_number_only_if_python_finds_so()
