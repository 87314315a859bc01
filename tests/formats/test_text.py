import codecs

import pytest
from hypothesis import given
from hypothesis import strategies as st

from ionmill.errors import InputError
from ionmill.formats.text import decode, read_text, says_synthetic

TEXT = "time;µg\n2015;Zürich €\n"


@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r", "\r\r\n"])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_every_encoding_and_line_end_gives_the_same_text(encoding, line_end):
    assert decode(TEXT.replace("\n", line_end).encode(encoding), "f") == TEXT


def test_utf8_that_an_older_editor_added_to():
    assert decode(TEXT.encode() + TEXT.encode("cp1252"), "f") == 2 * TEXT


def test_joined_files_and_dos_ends():
    assert decode(2 * (codecs.BOM_UTF8 + b"a\r\n") + b"\x1a", "f") == "a\na\n"


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (TEXT.encode("utf-16")[:-1], "cut short"),
        (b"a,b\n1,2\n" + bytes(500), "zero bytes"),
        (b"PK\x03\x04\x14\x00", "save it as CSV"),
        (b"\x1f\x8b\x08\x00", "gzip"),
        (b"", "empty"),
        (b"x" * 2001, "limit"),
    ],
)
def test_what_is_not_text_is_named(tmp_path, content, cause):
    (tmp_path / "f.csv").write_bytes(content)
    with pytest.raises(InputError, match=rf"f\.csv: .*{cause}"):
        read_text(tmp_path / "f.csv", limit=2000)


@given(st.sampled_from([b"", codecs.BOM_UTF8, codecs.BOM_UTF16_LE]), st.binary())
def test_any_bytes_give_clean_text_or_an_input_error(mark, content):
    try:
        text = decode(mark + content, "f")
    except InputError:
        return
    assert not set(text) & set("\r\0\ufeff")


@pytest.mark.parametrize(
    "text", ["# SYNTHETIC DATA, NOT A MEASUREMENT", "1,2,synthetic\n", "Synthetic test spectra"]
)
def test_a_file_may_declare_itself_synthetic(text):
    assert says_synthetic(text)


@pytest.mark.parametrize(
    "text",
    [
        "photosynthetically active radiation",
        "PHOTOSYNTHETIC DATA",
        "zeroed with synthetic air",
        "near a field with synthetic fertiliser",
        "measured, not synthetic",
    ],
)
def test_other_uses_of_the_word_do_not_mark_real_data(text):
    assert not says_synthetic(text)
