import struct

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from ionmill.errors import InputError
from ionmill.formats.field import CORRUPT
from ionmill.formats.igor.waves import read_waves
from tests.formats.igor_files import binary_wave, experiment

TEXT = """IGOR
X // a comment
WAVES/D\t'a b'\tsecond
BEGIN
\t1.5\tNAN
\t-2e-12\tINF
END
stray words
WAVES/N=(2,3)/O\tmatrix
BEGIN
\t1\t2\t3
\t4\t5\t6
END
X SetScale/P x 0,1,"", matrix; SetScale/P y 10,1,"", matrix; SetScale d 0,0,"", matrix
WAVES/T\twords
BEGIN
\t"35,-frag_HCl[35]"
\t""
\t"µg \\"END\\""
END
X DeleteFile "campaign.itx"
"""


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    folder = tmp_path_factory.mktemp("igor")

    def waves_of(content, name="waves.itx"):
        (folder / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return {wave.name: wave for wave in read_waves(folder / name)}

    return waves_of


@pytest.mark.parametrize("line_end", ["\n", "\r", "\r\n"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "cp1252", "utf-16", "utf-16-be"])
def test_text_in_any_encoding(read, line_end, encoding):
    waves = read(TEXT.replace("\n", line_end).encode(encoding), "no_suffix")
    assert list(waves) == ["a b", "second", "matrix", "words"]
    assert waves["a b"].values.tolist() == [1.5, -2e-12]
    np.testing.assert_array_equal(waves["second"].values, [np.nan, np.inf])
    assert waves["matrix"].values.tolist() == [[1, 2, 3], [4, 5, 6]]
    assert (waves["matrix"].scale(0), waves["matrix"].scale(1)) == ((0, 1), (10, 1))
    assert waves["matrix"].content.single_precision
    assert not waves["second"].content.single_precision
    assert waves["words"].values.tolist() == ["35,-frag_HCl[35]", "", 'µg "END"']
    assert waves["words"].content.note == "a comment"


@pytest.mark.parametrize("row", ["1,5\t2,5", "1.5, 2.5", "1.5,2.5", "1,5;2,5", "  1.5   2.5 "])
def test_other_separators(read, row):
    waves = read(f"igor\nwaves/d/n=(1,2) m\nbegin\n{row}\nend\n")
    assert waves["m"].values.tolist() == [[1.5, 2.5]]


def test_layers_follow_one_another(read):
    waves = read("IGOR\nWAVES/N=(1,2,3) m\nBEGIN\n1 2\n\n3 4\n\n5 6\nEND\n")
    assert waves["m"].values.tolist() == [[[1, 3, 5], [2, 4, 6]]]


@pytest.mark.parametrize(
    ("body", "reason"),
    [
        ("WAVES a\nBEGIN\n1\n2", "has no END; the file is cut short"),
        ("WAVES a\n", "not followed by BEGIN"),
        ("WAVES/N=(3,2) a\nBEGIN\n1 2\nEND", "declares 3 rows but holds 1"),
        ("WAVES a b\nBEGIN\n1\n3\nEND", "line 4: '1' is not a row of 2 number"),
        ("WAVES a\nBEGIN\n1x\n2x\nEND", "line 4: '1x' is not a row of 1 number"),
        ("WAVES/N=(99999999,99999) a\nBEGIN\nEND", "larger than the limit"),
        ("WAVES/T a\nBEGIN\nbare\nEND", "quoted"),
        ("x" * 2**21, "line over the limit"),
    ],
    ids=range(8),
)
def test_faults_are_named(read, body, reason):
    with pytest.raises(InputError, match=reason):
        read(f"IGOR\n{body}")


@pytest.mark.parametrize(
    ("row", "kept"),
    [
        ("1\t2", [CORRUPT] * 3),
        ("1\t2\t3\t4", [CORRUPT] * 3),
        ("1\t\t3", [1, np.nan, 3]),
        ("1\t#VALUE!\t3", [1, CORRUPT, 3]),
    ],
)
def test_a_bad_row_in_a_large_block_costs_only_itself(read, row, kept):
    rows = ["1.25\t2.25\tNAN"] * 3000
    rows[2000] = row
    values = read("\n".join(["IGOR", "WAVES/N=(3000,3) m", "BEGIN", *rows, "END"]))["m"].values
    np.testing.assert_array_equal(values[1999:2002], [[1.25, 2.25, np.nan], kept, values[0]])


def test_units(read):
    block = 'WAVES a\nBEGIN\n1\nEND\nX SetScale/P x 0,1,"s", a; SetScale y 0,0,"ng/m3", a'
    assert read(f"IGOR\n{block}")["a"].content.units == "ng/m3"


@settings(max_examples=30)
@given(arrays(float, (4, 5), elements=st.floats(width=32)), st.sampled_from([1, 200]))
def test_numbers_survive(read, values, repeats):
    values = np.tile(values, (repeats, 1))
    rows = ["\t" + "\t".join(map(repr, row)).upper() for row in values.tolist()]
    waves = read("\r".join(["IGOR", f"WAVES/D/N=({len(rows)},5) m", "BEGIN", *rows, "END"]))
    np.testing.assert_allclose(waves["m"].values, values, rtol=1e-12)


BINARY = {
    "numbers.ibw": binary_wave("w", [[1.5, 2], [3, 4]]),
    "words.ibw": binary_wave("w", ["one", "", "three"]),
    "folders.pxp": experiment({"": {"first": [7.0]}, "data": {"w": [1.5, 2]}}),
}


def test_binary_files_whatever_their_name(read):
    found = [read(content, "no_suffix")["w"].values.tolist() for content in BINARY.values()]
    assert found == [[[1.5, 2], [3, 4]], ["one", "", "three"], [1.5, 2]]


@pytest.mark.parametrize("name", BINARY)
def test_a_cut_binary_file_is_refused(read, name):
    with pytest.raises(InputError, match="cut short"):
        read(BINARY[name][:-10], name)


def test_deep_folders_are_refused(read):
    with pytest.raises(InputError, match="nests deeper"):
        read((struct.pack("<HhI", 9, 0, 2) + b"a\0") * 100, "deep.pxp")


def is_read_or_refused(read, content, name):
    """Any other error than an InputError fails the test."""
    try:
        return all(wave.values.dtype in (float, object) for wave in read(content, name).values())
    except InputError as error:
        return bool(error.reason)


PIECES = [
    *TEXT.split("\t"),
    "WAVES",
    "/T",
    "/C",
    "/N=(",
    "0",
    "2,",
    ")",
    " w",
    "\nBEGIN\n",
    "\nEND\n",
]


@settings(max_examples=400)
@given(st.lists(st.sampled_from(PIECES) | st.text(max_size=3), max_size=25))
def test_no_text_crashes(read, pieces):
    assert is_read_or_refused(read, "IGOR\n" + "".join(pieces), "waves.itx")


@settings(max_examples=300)
@given(st.lists(st.tuples(st.integers(0, len(TEXT)), st.binary(max_size=3)), max_size=3))
def test_no_damage_to_text_crashes(read, changes):
    content = bytearray(TEXT.encode())
    for position, replacement in changes:
        content[position : position + 1] = replacement
    assert is_read_or_refused(read, bytes(content), "waves.itx")


@pytest.mark.parametrize("name", BINARY)
def test_no_damage_to_a_binary_file_crashes(read, name):
    original, rng = BINARY[name], np.random.default_rng(1)
    for _ in range(250):
        content = bytearray(original)
        for position in rng.integers(0, min(len(original), 440), rng.integers(1, 4)):
            content[position] = rng.choice([0, 1, 127, 255, rng.integers(256)])
        assert is_read_or_refused(read, bytes(content), name)


@pytest.mark.parametrize(
    "line",
    [
        "WAVES" + "/D " * 100_000 + "(",
        "WAVES a" + "'" * 300_001,
        "X SetScale/P x " + " " * 300_000 + "1",
    ],
    ids=range(3),
)
def test_long_lines_do_not_stall_the_patterns(read, line):
    assert is_read_or_refused(read, f"IGOR\n{line}\nBEGIN\n1\nEND", "waves.itx")
