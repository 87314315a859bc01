import numpy as np
import pytest

from ionmill.acsm.read import read
from ionmill.acsm.read.times import read_time_axis
from ionmill.acsm.settings import AcsmSettings
from ionmill.common.provenance import rejections
from ionmill.errors import NoUsableInputError
from ionmill.formats.containers import read_contents

NAMES, VALUES = "Org,NO3,SO4,NH4,Chl", "1,2,3,4,0.1"


def table(header, *times):
    return [f"{header},{NAMES}", *(f"{time},{VALUES}" for time in times)]


def times(runs):
    return [time[:16] for time in np.datetime_as_string(runs["time"].values, "s")]


@pytest.mark.parametrize(
    ("header", "first", "second"),
    [
        ("", "2023-05-18 12:00", "2023-05-18 12:30"),
        ("when", "18.05.2023 12:00", "18.05.2023 12:30"),
        ("when", "2023-05-18T13:00+03:00", "2023-05-18T13:30+03:00"),
        ("DateTimeUTC", "18-May-2023 10:00:00", "18-May-2023 10:30:00"),
        ("Time [GMT+5:30]", "2023-05-18 15:30", "2023-05-18 16:00"),
        ("date (America/New_York)", "5/18/2023 6:00 AM", "5/18/2023 6:30 AM"),
        ("Time (Local),Time (UTC)", "2023-05-18 7:00,2023-05-18 10:00", "x,2023-05-18 10:30"),
        ("Start,End", "2023-05-18 11:00,2023-05-18 12:00", "2023-05-18 12:20,2023-05-18 12:30"),
        ("start_time", "2023-05-18 11:30", "2023-05-18 12:00"),
        ("mid_time", "2023-05-18 11:45", "2023-05-18 12:15"),
        ("Date,Time", "18/05/2023,12:00", "18/05/2023,12:30"),
        ("Date,Time_UTC", "20230518,10:00:00", "20230518,10:30:00"),
        ("Date,Hour", "2023-05-18,12", "2023-05-18,12.5"),
        ("Year,Month,Day,Hour,Minute", "2023,5,18,12,0", "2023,5,18,12,30"),
        ("YYYY,MM,DD,HH,MM", "2023,5,18,12,0", "2023,5,18,12,30"),
        ("Year,DOY", "2023,138.5", "2023,138.520834"),
        ("Year,Julian day,Hour,Minute", "2023,138,12,0", "2023,138,12,30"),
        ("From,To", "2023-05-18 11:00,2023-05-18 12:00", "2023-05-18 12:20,2023-05-18 12:30"),
        ("Date from", "2023-05-18 11:30", "2023-05-18 12:00"),
        ("timestamp", "202305181200", "202305181230"),
        ("timestamp", "1684404000", "1684405800"),
        ("epoch_ms", "1684404000000", "1684405800000"),
        ("time", "45064.5", "45064.520833"),
        ("datenum", "739024.5", "739024.520833"),
        ("x", "3767256000", "3767257800"),
        ("time (minutes since 2023-05-18 11:00)", "60", "90"),
        ("calibrated,when", "2023-01-10 9:00,2023-05-18 12:00", "2023-01-10 9:00,2023-05-18 12:30"),
        (
            "calibration_date,time",
            "2023-01-10,2023-05-18 12:00",
            "2023-01-10,2023-05-18 12:30",
        ),
    ],
)
def test_the_time_is_found_however_it_is_given(read_text, header, first, second):
    runs = read_text(*table(header, first, second), timezone="Europe/Zurich")
    assert times(runs) == ["2023-05-18T10:00", "2023-05-18T10:30"]


@pytest.mark.parametrize(
    ("header", "cells", "reason"),
    [
        ("Time (CET)", ["2023-05-18 12:00"], "set acsm.timezone"),
        ("time", ["2023-05-18 12:00 CEST"], "CEST' in time is not a date and time"),
        ("time_UTC_8", ["2023-05-18 12:00"], "set acsm.timezone"),
        ("time_utc", ["18/02/19 12:00"], "set acsm.date_order"),
        ("time_utc", ["40000", "40001"], "no column of times"),
        ("date_utc", ["2023-05-18", "2023-05-18"], "no column of times"),
        ("time_utc", ["1970-01-01 00:10"], "before acsm.earliest"),
        ("time_utc", ["2123-05-18 12:00"], "in the future"),
        ("acsm_utc_time", ["3.77E+09"] * 5, "lost its last digits"),
        ("start_utc", ["2023-05-18 12:00"], "set acsm.run_seconds"),
    ],
)
def test_times_that_cannot_be_told_are_refused(read_text, header, cells, reason):
    with pytest.raises(NoUsableInputError, match=reason):
        read_text(*table(header, *cells))


def test_a_row_without_a_plausible_time_costs_only_itself(read_text):
    cells = ["2023-05-18 10:00", "", "########", "2000-01-01 00:03", "2023-05-18 12:00"]
    runs = read_text(*table("time_utc", *cells))
    assert times(runs) == ["2023-05-18T10:00", "2023-05-18T12:00"]
    assert (runs.attrs["rows_read"], runs.attrs["rows_lost"]) == (5, 3)
    assert "2000-01-01T00:03:00" in runs.attrs["warnings"]
    assert read_text(*table("time_utc", *cells), earliest="2000-01-01").sizes["time"] == 3


@pytest.mark.parametrize(
    ("order", "day"), [("year_first", "2018-02-19"), ("day_first", "2019-02-18")]
)
def test_a_short_year_follows_the_order(read_text, order, day):
    assert times(read_text(*table("time_utc", "18/02/19 12:00"), date_order=order)) == [
        f"{day}T12:00"
    ]


def test_one_file_shows_the_order_of_dates_for_the_others(read_text):
    read_text(*table("time_utc", "03/13/2023 12:00"), name="b.csv")
    runs = read_text(*table("time_utc", "03/02/2023 12:00"), name="a.csv")
    assert times(runs) == ["2023-03-02T12:00", "2023-03-13T12:00"]
    runs = read_text(*table("utc", "03/04/2023 12:00"), name="another_program.csv")
    assert [file for file, _ in rejections(runs)] == ["another_program.csv"]


def test_dates_that_a_spreadsheet_has_swapped_are_not_guessed(read_text):
    cells = ["2023-11-02 10:00", "2023-12-02 10:00", "13/02/2023 10:00", "14/02/2023 10:00"]
    runs = read_text(*table("time_utc", *cells))
    assert times(runs) == ["2023-02-13T10:00", "2023-02-14T10:00"]
    assert "swapped day and month" in runs.attrs["warnings"]


def test_of_several_time_waves_the_one_that_fits(write_itx, quadrupole):
    waves = quadrupole({36: 2})
    waves |= {"t_base": waves.pop("acsm_utc_time"), "calibration_utc": [3.5e9, 3.55e9]}
    runs = read(AcsmSettings(data=write_itx(waves), timezone="UTC"))
    assert times(runs)[0] == "2018-02-20T00:30"


def test_ten_digits_that_are_a_date_and_an_hour(read_text):
    runs = read_text(*table("time_utc", "2023051823", "2023051900"))
    assert times(runs) == ["2023-05-18T23:00", "2023-05-19T00:00"]


def test_a_stated_end_is_not_moved(read_text):
    lines = table("end_utc", "2023-05-18 10:00", "2023-05-18 10:30")
    assert times(read_text(*lines, time_stamp="start"))[0] == "2023-05-18T10:00"


def test_the_time_axis_of_a_table_that_is_not_an_acsms(tmp_path):
    lines = ["Log of the station", "Begin;Until;Note", "30.10.2022 02:30;31.10.2022 09:00;pump"]
    (path := tmp_path / "log.csv").write_text("\n".join([*lines, "30.10.2022 02:15;;leak", ""]))
    (contents,) = read_contents(path, lambda name: False)
    settings = AcsmSettings(data=path, timezone="Europe/Zurich")
    axis, (field,) = read_time_axis(contents, settings)
    assert (field.name, axis.stamp) == ("Begin", "start")
    # The hour from 02:00 came twice that night.
    assert np.datetime_as_string(axis.time, "m").tolist() == [
        "2022-10-30T00:30",
        "2022-10-30T01:15",
    ]
    axis, _ = read_time_axis(contents, settings, column="Until")
    assert np.datetime_as_string(axis.time, "m").tolist() == ["2022-10-31T08:00", "NaT"]
