import zipfile
from datetime import datetime

import numpy as np
import openpyxl
import pytest

from ionmill.errors import InputError
from ionmill.formats.containers import read_contents
from ionmill.formats.field import CORRUPT
from tests.acsm import exports

ICARTT = """\
19, 1001, V02_2016
Name
Institute
Instrument
Mission
1, 1
2020, 02, 29, 2021, 01, 01
0
Time_Start, seconds, Time_Start, start
2
1, 0.01
-9999, -9999
Time_Stop, seconds, Time_Stop, stop
a, ug m-3, AerComp, a mass
0
3
LLOD_FLAG: -8888
R0: first
Time_Start, Time_Stop, a
86390, 86400, 150
86400, 86410, -9999
86410, 86420, -8888
"""


def fields(path, sheet=0):
    found = read_contents(path, lambda name: name == "a")[sheet]
    return {field.name: field.content for field in found.fields}


def workbook(path, *sheets):
    book = openpyxl.Workbook()
    for rows in sheets:
        sheet = book.create_sheet()
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


def test_icartt_is_scaled_and_its_codes_are_missing(tmp_path):
    (path := tmp_path / "any name").write_text(ICARTT)
    read = fields(path)
    np.testing.assert_array_equal(read["a"].values, [1.5, np.nan, np.nan])
    assert read["Time_Stop"].units == "seconds since 2020-02-29 00:00 UTC"


@pytest.mark.parametrize(
    ("text", "reason"),
    [(ICARTT[:150], "cut short"), (ICARTT.replace("1001", "2110"), "only 1001")],
    ids=["cut", "format"],
)
def test_a_bad_header_is_named(tmp_path, text, reason):
    (path := tmp_path / "a.ict").write_text(text)
    with pytest.raises(InputError, match=reason):
        fields(path)


def test_an_ebas_flag_holds_for_the_variables_before_it(tmp_path):
    names = list(fields(exports.ebas(tmp_path)))
    assert names[2:8] == [
        *("pressure", "organic_mass", "organic_mass uncertainty"),
        *("numflag pressure", "numflag organic_mass", "numflag organic_mass uncertainty"),
    ]


def test_a_workbook_is_read_sheet_by_sheet(tmp_path):
    data = [
        ["Title"],
        [],
        [None, "t", "a", 35],
        [None, datetime(2023, 5, 18, 10, 0, 7), 1.234, "x"],
    ]
    read = fields(workbook(tmp_path / "book", [["notes"]], data), sheet=1)
    assert [read[name].values[0] for name in ("t", "a", "35")] == [
        "2023-05-18 10:00:07",
        1.234,
        "x",
    ]


def test_a_workbook_imported_with_the_wrong_decimal_mark(tmp_path):
    rows = [["t", "a"], [1, "0.0305545"], [2, 231391], [3, 7.91234], [4, 0]]
    read = fields(workbook(tmp_path / "book.xlsx", rows))
    assert read["a"].values.tolist() == [0.0305545, CORRUPT, CORRUPT, 0]


def test_bad_workbooks_are_named(tmp_path):
    path = workbook(tmp_path / "book.xlsx", [["t", "a"], [1, 2]])
    (cut := tmp_path / "cut.xlsx").write_bytes(path.read_bytes()[:2000])
    with pytest.raises(InputError, match="damaged, cut short"):
        fields(cut)
    with zipfile.ZipFile(path, "a") as archive:
        archive.writestr("xl/worksheets/sheet9.xml", '<dimension ref="A1:XFD1048576"/>')
    with pytest.raises(InputError, match="limit of 20000000 cells"):
        fields(path)
