import csv
import io
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ionmill.errors import InputError
from ionmill.formats.containers import read_contents
from ionmill.formats.containers.table import read_delimited
from ionmill.formats.field import CORRUPT


def contents(*lines):
    return read_delimited("\n".join(lines) + "\n", Path("t.csv"), lambda name: name in ("a", "b"))


def columns(*lines):
    return {field.name: field.values.tolist() for field in contents(*lines).fields}


@settings(max_examples=60, derandomize=True)
@given(
    st.lists(st.tuples(*[st.floats(-1e6, 1e6)] * 2), min_size=1, max_size=6),
    st.sampled_from([(",", "."), (";", "."), (";", ","), ("\t", ","), ("|", "."), (" ", ".")]),
    st.sampled_from([[], ["Station; 47,5 N, 2018", ""]]),
    st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
)
def test_what_csv_writes_is_read_back(values, style, title, quoting):
    separator, mark = style
    cells = [[f"{number:.17e}".replace(".", mark) for number in row] for row in values]
    writer = csv.writer(text := io.StringIO(), delimiter=separator, quoting=quoting)
    writer.writerows([["t", "a", "b"], *(["2023-05-18 10:00", *row] for row in cells)])
    read = columns(*title, *text.getvalue().splitlines())
    assert list(zip(read["a"], read["b"], strict=True)) == values
    assert read["t"] == ["2023-05-18 10:00"] * len(values)


@settings(max_examples=200, derandomize=True)
@given(st.lists(st.text('ab01.,;\t"# -:/(e', max_size=12), max_size=6))
def test_any_text_gives_even_columns_or_an_input_error(lines):
    try:
        fields = contents(*lines).fields
    except InputError as error:
        assert error.path == "t.csv"
    else:
        assert len({len(field.values) for field in fields}) <= 1


def test_a_broken_row_or_cell_costs_only_itself():
    read = contents("a,b,c", "1,#DIV/0!,3", "4,5", "6,7,8,9", '1,"2,3', "1,2,3", "4,5,6")
    assert [field.values.tolist() for field in read.fields[:2]] == [[1, 1, 4], [CORRUPT, 2, 5]]
    assert [reason[:6] for reason in read.rows_lost] == ["line 3", "line 4", "line 5"]


def test_a_remark_may_take_several_lines():
    assert columns("a,note,b", '5,"new', 'filament",2', "3,,4")["b"] == [2, 4]


def test_joined_files_may_order_their_columns_otherwise():
    assert columns("a,b,c", "1,2,3", "c,a,b", "6,4,5") == {"a": [1, 4], "b": [2, 5], "c": [3, 6]}


def test_spaces_part_cells_but_not_a_time_from_its_date():
    read = columns("t a (ug/m3) b", "2023-05-18 10:00   1.5  2")
    assert read == {"t": ["2023-05-18 10:00"], "a (ug/m3)": [1.5], "b": [2]}


@pytest.mark.parametrize("marks", [".,", ",."])
@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        # Every value of 1 or more has had its mark taken for one of thousands.
        ("0.0305545 -231.391 7,91E+00 1.56", [0.0305545, CORRUPT, CORRUPT, 1.56]),
        ("0.0305545 0.02 7,91E+00 213.98", [0.0305545, 0.02, CORRUPT, CORRUPT]),
        ("0.0305545 1.234.567 7.081", [0.0305545, CORRUPT, CORRUPT]),
        ("0.0305545 231.391 173.118 16.538", [0.0305545, CORRUPT, CORRUPT, CORRUPT]),
        ("0.0305545 231391 16538 1.5", [0.0305545, CORRUPT, CORRUPT, 1.5]),
        ("0.0305545 999999 231000", [0.0305545, 999999, 231000]),
        # 2.31391 shows that large values came through.
        (
            "0.0305545 2.31391 231.391 173.118 16.538",
            [0.0305545, 2.31391, 231.391, 173.118, 16.538],
        ),
        ("0.0305545 2.31391 231.391 7,91E+00 3.141", [0.0305545, 2.31391, CORRUPT, CORRUPT, 3.141]),
        ("0.0305545 2.31391 0,5", [0.0305545, 2.31391, 0.5]),
        ("0.0305545 231.391", [0.0305545, 231.391]),
        ("0.03 1.234 12.345 123.456 234.567", [0.03, 1.234, 12.345, 123.456, 234.567]),
    ],
)
def test_cells_that_a_spreadsheet_has_corrupted(marks, cells, expected):
    cells = cells.translate(str.maketrans(".,", marks)).split()
    np.testing.assert_array_equal(columns("a;b", *(f"0;{cell}" for cell in cells))["b"], expected)


@pytest.mark.parametrize("separator", ",;")
def test_one_column_of_a_spectrum_gives_the_others_away(separator):
    lines = ["a;mz35;mz44", "0;0.0305545;231.391", "0;0.02;65.271", "0;0.01;173.118"]
    read = columns(*(line.replace(";", separator) for line in lines))
    assert (read["mz35"], read["mz44"]) == ([0.0305545, 0.02, 0.01], [CORRUPT] * 3)


def test_air_peaks_are_large_in_their_own_right():
    read = columns("a;mz28;mz32;mz35", "0;231391;612.345;0.0305545", "0;231402;611.871;0.02")
    assert (read["mz28"], read["mz32"]) == ([231391, 231402], [612.345, 611.871])


def test_r_gives_the_numbers_of_its_rows_no_name():
    read = columns('"a" "b"', '"1" 5 6', '"2" 7 8')
    assert (read["a"], read["b"]) == ([5, 7], [6, 8])


def test_negative_numbers_as_accountants_write_them():
    assert columns("a;b", "(0,25);1,5-", "0,75;(x)") == {"a": [-0.25, 0.75], "b": [-1.5, CORRUPT]}


def test_an_exponent_may_keep_its_point_among_decimal_commas():
    assert columns("a\tb\tc", "2,53125\t612,125\t4.5e-11") == {
        "a": [2.53125],
        "b": [612.125],
        "c": [4.5e-11],
    }


def test_zero_bytes_may_pad_a_word_but_not_a_number(tmp_path):
    (path := tmp_path / "t.csv").write_bytes(b"a,lens,b\n1,wide\0\0,2\n3,wide,4\0\0\n")
    (read,) = read_contents(path, lambda name: name == "a")
    assert [field.values.tolist() for field in read.fields] == [[1, 3], ["wide"] * 2, [2, CORRUPT]]
