import csv
import math

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ionmill.common.tables import (
    PaperTable,
    labelled,
    rejected_table,
    with_error,
    write_csv,
    write_tables,
)


def rows(path):
    with path.open(newline="", encoding="utf-8") as file:
        return list(csv.reader(file))


def test_times_are_utc_and_synthetic_rows_say_so(tmp_path):
    times = pd.to_datetime(["2015-08-13T02:03:00.6", None])
    table = pd.DataFrame({"t": times, "local": times.tz_localize("+02:00"), "x": [-0.1, np.nan]})
    write_csv(table, tmp_path / "a.csv", synthetic=True)
    assert rows(tmp_path / "a.csv") == [
        ["t", "local", "x", "origin"],
        ["2015-08-13T02:03:01Z", "2015-08-13T00:03:01Z", "-0.1", "synthetic"],
        ["", "", "", "synthetic"],
    ]
    assert list(table) == ["t", "local", "x"]


def test_text_stays_text_in_a_spreadsheet(tmp_path):
    cells = ["=1+1", "@A1", "-1+A1", "\t=1", "a\r=1", 'a,"b"\n', "-0.5 ± 0.1"]
    write_csv(pd.DataFrame({"=x": cells}), tmp_path / "a.csv")
    expected = ["'=x", "'=1+1", "'@A1", "'-1+A1", "'\t=1", "a =1", 'a,"b"\n', "-0.5 ± 0.1"]
    assert [cell for (cell,) in rows(tmp_path / "a.csv")] == expected


@pytest.mark.parametrize(
    ("rejected", "expected"),
    [([], []), ([("b\udce9", "cut"), ("a", "empty")], [["a", "empty"], ["b\\udce9", "cut"]])],
)
def test_rejected_files_are_sorted_under_a_header(tmp_path, rejected, expected):
    write_csv(rejected_table(rejected), tmp_path / "r.csv")
    assert rows(tmp_path / "r.csv") == [["file", "reason"], *expected]


def test_latex_is_escaped_and_typeset(tmp_path):
    table = pd.DataFrame(
        {"[ion]": ["³⁷Cl⁺", "\\input{x}\n\n5%_"], "δ, µg m⁻³": np.float32([-0.1, np.nan])}
    )
    write_tables(labelled({"t": PaperTable("CO₂ & 2015-08-13", table, table)}, True), tmp_path)
    lines = (tmp_path / "t.tex").read_text(encoding="ascii").splitlines()
    assert lines[3].endswith(r"not a measurement. CO\textsubscript{2} \& 2015-08-13}")
    assert lines[6:10] == [
        r"{}[ion] & $\delta$, \textmu{}g m\textsuperscript{$-$3} \\",
        r"\midrule",
        r"\textsuperscript{37}Cl\textsuperscript{+} & $-$0.1 \\",
        r"\textbackslash{}input\{x\} 5\%\_ & -- \\",
    ]


@pytest.mark.parametrize(
    ("value", "error", "text"),
    [
        (0.33612, 0.0171, "0.336 ± 0.017"),
        (0.5, 0.0996, "0.50 ± 0.10"),
        (-0.0001, 0.17, "0.00 ± 0.17"),
        (12345, 678, "12340 ± 680"),
        (1.45e-3, 9e-5, "(1.450 ± 0.090) × 10⁻³"),
        (2.5e6, 3e5, "(2.50 ± 0.30) × 10⁶"),
        (0.33612, None, "0.3361"),
        (0.33612, math.nan, "0.3361"),
        (math.nan, 1, "–"),
    ],
)
def test_with_error(value, error, text):
    assert with_error(value, error) == text


@given(st.floats(-1e9, 1e9), st.floats(1e-9, 1e9))
def test_rounding_moves_neither_number_by_more_than_a_twentieth_of_the_error(value, error):
    pair, _, power = with_error(value, error).partition(" × 10")
    scale = 10.0 ** int(power.translate(str.maketrans("⁰¹²³⁴⁵⁶⁷⁸⁹⁻", "0123456789-")) or 0)
    shown = [float(number) * scale for number in pair.strip("()").split(" ± ")]
    assert shown == pytest.approx([value, error], abs=0.051 * error, rel=1e-14)
