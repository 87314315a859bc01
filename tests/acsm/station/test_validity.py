"""Flags for each species: the station's, the logbook's, and their way into the means."""

from datetime import datetime

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from openpyxl import Workbook

import ionmill
from ionmill.acsm.aggregate import aggregate
from ionmill.acsm.flag import AcsmFlag
from ionmill.acsm.model import ebas_flags
from ionmill.errors import InputError


@settings(max_examples=60, deadline=None, derandomize=True)
@given(st.lists(st.sampled_from([100, 111, 559, 640, 456, 659, 683, 999]), max_size=4))
def test_packing_keeps_the_verdict_and_the_informative_flags(codes):
    kept = ebas_flags.unpack(ebas_flags.pack(codes))
    is_invalid = 100 not in codes and bool({456, 659, 683, 999} & set(codes))
    assert ebas_flags.is_invalid(kept) == is_invalid
    assert {111, 559, 640} & set(codes) <= set(kept) <= set(codes)


def test_a_flag_on_ammonium_leaves_the_other_species(write_runs):
    path = write_runs(numflag_NH4=0.456, numflag_OM=[0, 0.559640, 0.559, 0.559, 0.459, 0])
    results = ionmill.acsm.process(data=path)
    assert results.hourly["Org"].values.tolist() == [1.5, 3.5, 6]
    assert results.hourly["NH4"].isnull().all() and results.daily["NO3_n"].item() == 6
    assert results.species["Org_flag"].values.tolist() == [0, 640559, 559, 559, 459, 0]
    assert results.hourly["Org_flag"].values.tolist() == [640, 559, 0]
    assert (results.daily["Org_flag"].item(), results.daily["NH4_flag"].item()) == (559, 999)
    counts = results.tables["tables/statistics"].set_index("species")["n"]
    assert counts[["Org", "NO3", "NH4"]].tolist() == [5, 6, 0]
    assert "Mean organics: 3.2 " in repr(results)
    assert any("Most values of NH4 are flagged" in line for line in results.warnings)


def test_the_logbook_in_local_time(write_runs, write_lines):
    logbook = write_lines(
        "log.csv",
        "Our station",
        "Start Time;End Time;Species;Error Description;Error Value",
        "18.05.2023 12:15;18.05.2023 12:45;;inlet opened;459",
        "18.05.2023 13:05;18.05.2023 13:10;ammonium, Cl;cleaning;0,599",
        "18.05.2023 13:30;18.05.2023 14:25;all;=barbecue;559",
        "18.05.2023 14:30;18.05.2023;Org;checked;100",
        "19.05.2023;19.05.2023;;new pump;",
    )
    path = write_runs(VapT=[600] * 5 + [720])
    results = ionmill.acsm.process(data=path.parent, logbook=logbook, timezone="Europe/Zurich")
    species = results.species
    assert species["Org_flag"].values.tolist() == [459, 0, 0, 559, 559, 100]
    assert species["NH4_flag"].values.tolist() == [459, 0, 599, 559, 559, 659]
    assert np.flatnonzero(species["Org_qc"]).tolist() == [0]
    assert species["Chl_qc"].values[[2, 5]].tolist() == [AcsmFlag.LOGBOOK, AcsmFlag.VAPORIZER]
    done = results.tables["logbook"][["runs", "removed", "restored"]]
    assert done.values.tolist() == [[1, 1, 0], [1, 1, 0], [2, 0, 0], [1, 0, 1], [0, 0, 0]]
    assert results.tables["rejected"].empty


def test_a_workbook_with_dates_and_times_apart(tmp_path, write_runs, process):
    book, day = Workbook(), datetime(2023, 5, 18)
    book.active.append(["Notes on the instrument"])
    sheet = book.create_sheet("log")
    sheet.append(["Start date", "Start time", "End date", "End time", "Flag", "Comment"])
    sheet.append([day.date(), day.replace(hour=11).time(), day.date(), "12:00", 683, "IE"])
    book.save(logbook := tmp_path / "log.xlsx")
    species = process(write_runs(), logbook=logbook, timezone="UTC")
    assert species["SO4_flag"].values.tolist() == [0, 0, 683, 683, 0, 0]
    assert aggregate(species, "hour")["n"].values.tolist() == [2, 0, 2]


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ("2023-05-18 10:00Z,2023-05-18 11:00Z,465,", "entry 2: '465' is no EBAS flag"),
        ("2023-05-18 10:00Z,2023-05-18 09:00Z,456,", "ends before it starts"),
        ("2023-05-18 10:00Z,2023-05-18 11:00Z,#DIV/0!,", "is no EBAS flag"),
        ("2023-05-18 10:00Z,,456,", "has no end"),
        ("2023-05-18 10:00Z,2023-05-18 11:00Z,456,BC", "'bc' is not one of Org"),
        ("2023-05-18 10:00,2023-05-18 11:00,456,", "set acsm.timezone"),
        ("2023-05-18 10:00Z,2023-05-18 11:00Z,456,Org,NH4", "line 3: 5 cells under 4 names"),
    ],
)
def test_no_entry_is_passed_over(write_runs, write_lines, process, row, cause):
    sound = "2023-05-17 10:00Z,2023-05-17 11:00Z,456,"
    logbook = write_lines("log.csv", "start,end,flag,species", sound, row)
    with pytest.raises(InputError, match=cause):
        process(write_runs(), logbook=logbook)


def test_periods_take_an_efficiency_and_an_airbeam_reference(write_runs, process):
    path = write_runs(4, Org=1.0, CE=1.0, IE=200.0, ABref=2e5, AB_total=1.5e5)
    periods = [
        {"start": "2023-05-18 10:30", "collection_efficiency": 0.8},
        {"start": "2023-05-18 11:00", "airbeam_reference": 1.5e5, "ionization_efficiency": 100},
        {"start": "2023-05-18 11:30", "collection_efficiency": "composition"},
    ]
    species = process(path, periods=periods)
    assert species["Org"].values == pytest.approx([1, 1.25, 1.25 * 2 * 0.75, 2 * 2 * 0.75])


def test_a_last_row_that_is_still_being_written(tmp_path, process):
    rows = [f"2023-05-18 1{n}:00,2,3,1.7,0.1,{org}" for n, org in enumerate((12.31, 12.44, 12.52))]
    whole = "\n".join(["acsm_utc_time,NO3,SO4,NH4,Chl,Org", *rows])
    for cut, count in ((0, 3), (1, 2), (3, 2), (4, 2)):
        (tmp_path / "today.txt").write_text(whole[: len(whole) - cut])
        species = process(tmp_path)
        assert species.sizes["time"] == count
        assert ("no line end" in species.attrs["warnings"]) == bool(cut)
