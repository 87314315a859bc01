import math

import pandas as pd
import pytest
import xarray as xr

from ionmill.common.checks import Check, checks_of, grade, record_checks
from ionmill.common.provenance import inherit
from ionmill.common.tables import checks_table, with_failed_checks, write_csv
from ionmill.products import open_product, write_product

AIR = Check("air", "fail", "no m/z 28", "present", "=export the air peaks", ("Org", "NH4"))
CLOCK = Check("clock", "fail")
BALANCE = Check("balance", "warn", touches=("Chl",))


@pytest.mark.parametrize(
    ("measured", "status"), [(2, "pass"), (2.5, "warn"), (math.inf, "fail"), (math.nan, "not_run")]
)
def test_grades(measured, status):
    assert grade(measured, warn=2, fail=3) == status


def test_checks_travel_through_files_and_a_later_one_replaces_its_namesake(tmp_path):
    parent, child = xr.Dataset(), xr.Dataset()
    record_checks(parent, [AIR, CLOCK])
    write_product(parent, tmp_path / "parent.nc", "Parent")
    record_checks(child, [Check("clock", "pass")])
    inherit(child, [open_product(tmp_path / "parent.nc")])
    assert checks_of(child) == [AIR, Check("clock", "pass")]


def test_only_failed_checks_mark_the_rows_that_they_touch():
    table = pd.DataFrame({"species": ["Org", "Chl"]})
    assert list(with_failed_checks(table, [AIR, BALANCE], "species").failed_checks) == ["air", ""]
    marks = with_failed_checks(table, [AIR, CLOCK], "species").failed_checks
    assert list(marks) == ["air; clock", "clock"]
    assert list(with_failed_checks(table, [AIR], ["NH4", "Chl"]).failed_checks) == ["air", "air"]


def test_the_table_of_checks(tmp_path):
    write_csv(checks_table([AIR]), tmp_path / "checks.csv")
    assert (tmp_path / "checks.csv").read_text().splitlines() == [
        "check,status,measured,limit,advice",
        "air,fail,no m/z 28,present,'=export the air peaks",
    ]
