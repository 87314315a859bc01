"""Cells, columns and files that could be read in two ways."""

import netCDF4
import numpy as np
import openpyxl
import pytest

from ionmill.acsm.read import read
from ionmill.acsm.settings import AcsmSettings
from ionmill.errors import NoUsableInputError

NAN = np.nan
HEADER = "time_utc,Org,NO3,SO4,NH4,Chl"


def rows(*cells, before="1,2,3,4,0.1"):
    return [f"2023-05-18 {10 + index}:00,{before},{cell}" for index, cell in enumerate(cells)]


@pytest.mark.parametrize(
    ("cells", "expected", "warning"),
    [
        ([420, 999, 1130], [420, 999, 1130], ""),
        ([999], [999], "see if that is a code"),
        ([4.2, 999, 11], [4.2, NAN, 11], "999 in Org is taken as missing"),
        ([999, 999], [NAN, NAN], "Org has no values"),
        ([-99, -32768, -9.9], [NAN, NAN, -9.9], ""),
    ],
)
def test_a_concentration_that_may_be_a_code(read_text, cells, expected, warning):
    runs = read_text("time_utc,NO3,SO4,NH4,Chl,x,Org", *rows(*cells))
    np.testing.assert_array_equal(runs["Org"], expected)
    assert warning in runs.attrs["warnings"]


@pytest.mark.parametrize(
    ("name", "variable", "cells", "expected"),
    [
        ("RH", "relative_humidity", [92, 99.9], [92, 99.9]),
        ("RH", "relative_humidity", [99.9, 99.9], [99.9, 99.9]),
        ("RH_line", "relative_humidity", [31, 99.9], [31, NAN]),
        ("RH (0-1)", "relative_humidity", [0.31, 0.85], [31, 85]),
        ("InletP (hPa)", "inlet_pressure", [999], [749.31]),
        ("CE", "ce_Org", [50, 100], [0.5, 1]),
        ("CE", "ce_Org", [0.5, 99], [0.5, NAN]),
        ("CE", "ce_Org", [99.9], [NAN]),
        # An AMS's ions per molecule.
        ("IE", "ionization_efficiency", [1e-7, 120], [NAN, 120]),
    ],
)
def test_housekeeping_that_may_be_a_code_or_in_other_units(
    read_text, name, variable, cells, expected
):
    runs = read_text(f"{HEADER},{name}", *rows(*cells))
    np.testing.assert_allclose(runs[variable], expected, rtol=1e-5)
    assert "response_factor" not in runs


def test_a_column_of_units(read_text):
    assert read_text(f"{HEADER},Unit", *rows("ng/m3", "ng/m3"))["Org"][0] == 0.001
    with pytest.raises(NoUsableInputError, match="has rows in ng/m3 and in ug/m3"):
        read_text(f"{HEADER},Unit", *rows("ng/m3", "µg/m3"))


def test_normal_cubic_metres_are_not_nitrogen(read_text):
    runs = read_text(HEADER.replace(",", " (ug/Nm3),").replace("utc (ug/Nm3)", "utc"), *rows(""))
    assert runs["NO3"][0] == 2


def test_a_species_that_is_always_huge_is_pointed_at(read_text):
    runs = read_text("Title in ug/m3", HEADER, *rows("", before="1,231.391,3,4,1"))
    assert "NO3 is mostly above 200 µg/m³: see whether a spreadsheet" in runs.attrs["warnings"]


@pytest.mark.parametrize("name", ["errors.csv", "SiteUnc.csv"])
def test_a_second_table_holds_the_errors(read_text, name):
    read_text(HEADER, *rows("", "", ""))
    runs = read_text(HEADER, *rows("", "", before="0.1,0.2,0.3,0.4,0.01"), name=name)
    assert runs["NO3"].values.tolist() == [2] * 3 and not runs["conflict"].any()
    np.testing.assert_array_equal(runs["NO3_error"], [0.2, 0.2, NAN])


def test_a_station_whose_name_only_looks_like_errors(read_text):
    read_text(HEADER, *rows(""))
    runs = read_text(HEADER, *rows("", before="5,6,7,8,9"), name="Sierra.csv")
    assert "NO3_error" not in runs and runs["conflict"].all()


def test_ce_corrected_species_come_first(read_text):
    assert read_text(f"{HEADER},Org_CEcorr", *rows("7"))["Org"][0] == 7


def test_what_a_column_of_a_spectrum_holds_may_follow_its_mz(read_text):
    names = [f"mz{mz}_{role}" for role in ("open", "closed") for mz in range(30, 60)]
    runs = read_text(",".join(["time_utc", *names]), *rows("", before="5," * 30 + "2," * 29 + "2"))
    assert runs["difference"].sel(mz=36) == 3


def test_two_spectra_in_one_row_are_not_guessed_between(read_text):
    names = [form.format(mz) for form in ("mz{}", "m/Q {}") for mz in range(30, 60)]
    with pytest.raises(NoUsableInputError, match="two different columns for one m/z"):
        read_text(",".join(["time_utc", *names]), *rows("", before="5," * 30 + "2," * 29 + "2"))


def test_an_error_matrix_by_its_name_and_a_wave_saved_as_a_row(write_itx):
    waves = {"acsm_utc_time": 3766384800 + 1800 * np.arange(3), "amus": [43, 44]}
    waves |= {"Org_Specs": np.full((3, 2), 5), "Org_Specs_unc": np.full((3, 2), 0.5)}
    runs = read(AcsmSettings(data=write_itx(waves | {"VapT": [[600, 601, 602]]})))
    assert (runs["organic_error"] == 0.5).all()
    assert runs["vaporizer_temperature"].values.tolist() == [600, 601, 602]


def test_a_footnote_gives_the_unit(read_text):
    runs = read_text(HEADER, *rows(""), "", "All values in ng/m3")
    assert runs["Org"][0] == 0.001 and "taken as ng/m3, by the file" in runs.attrs["warnings"]


@pytest.mark.parametrize(("sheet", "note"), [("ng m-3", "Station"), ("data", "All are in ng/m3")])
def test_a_workbook_gives_the_unit_beside_its_table(tmp_path, sheet, note):
    book = openpyxl.Workbook()
    book.active.append([note])
    table = book.create_sheet(sheet)
    table.append(HEADER.split(","))
    table.append(["2023-05-18 10:00", 1, 2, 3, 4, 5])
    book.save(tmp_path / "station.xlsx")
    assert read(AcsmSettings(data=tmp_path))["Org"][0] == 0.001


@pytest.mark.parametrize(
    ("lines", "name"),
    [
        (["Org in ug/m3, chloride in ng/m3", HEADER], "a.csv"),
        ([HEADER.replace("Org", "Org (ng/m3)")], "a.csv"),
        ([HEADER], "acsm_ng_m3.csv"),
    ],
)
def test_a_unit_that_may_be_another_columns_is_pointed_at(read_text, lines, name):
    runs = read_text(*lines, *rows(""), name=name)
    assert runs["NO3"][0] == 2 and "though the file also names ng" in runs.attrs["warnings"]


@pytest.mark.parametrize("name", ["Org expanded uncertainty 2sigma", "Org_err (2σ)", "Org unc k=2"])
def test_an_error_of_two_sigma_is_halved(read_text, name):
    assert read_text(f"{HEADER},{name}", *rows("0.4"))["Org_error"][0] == 0.2


def test_what_may_be_a_flag_is_pointed_at(read_text):
    lines = [f"{HEADER},quality", *rows("1", "0")]
    assert "quality may be the station's flag" in read_text(*lines).attrs["warnings"]
    runs = read_text(*lines, columns={"valid": "quality"})
    assert runs["station_invalid"].values.tolist() == [False, True]


def test_icartt_gives_the_end_in_any_column(read_text):
    names = ["Lat, deg", "Lon, deg", "Stop_UTC, seconds", "Org", "NO3", "SO4", "NH4", "Chl"]
    head = ["23, 1001", "PI", "Lab", "ACSM", "Mission", "1, 1", "2023, 05, 18, 2023, 06, 01", "0"]
    head += ["Start_UTC, seconds", "8", "1," * 7 + "1", "-9999," * 7 + "-9999", *names, "0", "1"]
    runs = read_text(*head, "names", "35900,47,8,36000,1,2,3,4,5", name="flight.ict")
    assert runs["time"].values[0] == np.datetime64("2023-05-18T10:00")


def test_netcdf_links_its_flags_and_names_its_calendar(tmp_path):
    with netCDF4.Dataset(path := tmp_path / "station.nc", "w") as file:
        file.createDimension("time", 2)
        for name in ("time", "Org", "NO3", "SO4", "NH4", "q1"):
            file.createVariable(name, "i4", "time")[:] = [1, 2]
        file["time"].units = "hours since 2023-05-18"
        file["NO3"].ancillary_variables = "q1"
        file["q1"].setncatts({"flag_values": [1, 2], "flag_meanings": "good do_not_use"})
    assert read(AcsmSettings(data=path))["station_invalid"].values.tolist() == [False, True]
    with netCDF4.Dataset(path, "a") as file:
        file["time"].calendar = "noleap"
    with pytest.raises(NoUsableInputError, match="calendar noleap"):
        read(AcsmSettings(data=path))


def test_the_note_of_a_wave_gives_its_unit_alone(write_itx):
    path = write_itx({"acsm_utc_time": [3766384800], "Org": [1], "NO3": [2], "SO4": [3]})
    path.write_text(path.read_text() + 'X Note NO3, "units: ng/m3"\n')
    runs = read(AcsmSettings(data=path))
    assert (runs["Org"][0], runs["NO3"][0]) == (1, 0.002)


def test_a_row_of_units_does_not_overrule_the_name(read_text):
    header = HEADER.replace("Org", "Org (ng/m3)")
    for filler in (",-", ",Avg"):
        assert read_text(header, filler * 5, *rows(""))["Org"][0] == 0.001
    with pytest.raises(NoUsableInputError, match="the other unit 'ug/m3' too"):
        read_text(header, ",ug/m3" * 5, *rows(""))
