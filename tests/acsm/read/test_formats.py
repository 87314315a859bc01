"""The reader of each known format, and the choice between them."""

import numpy as np
import pytest

from ionmill.acsm.inspect import discover, inspect_file
from ionmill.acsm.read import files_table, read
from ionmill.acsm.read.readers import FORMATS
from ionmill.acsm.settings import AcsmSettings
from ionmill.common.files import find_files
from ionmill.common.provenance import rejections
from ionmill.errors import ConfigError, NoUsableInputError
from ionmill.flags import count_flags
from tests.acsm import exports
from tests.acsm.exports import END, IGOR_END, SPECIES, START, ZONE
from tests.formats.igor_files import experiment

each_format = pytest.mark.parametrize("write", exports.WRITERS, ids=lambda write: write.__name__)


def runs_of(path, **given):
    return read(AcsmSettings(data=path, **given))


@each_format
def test_every_format_gives_the_same_runs(tmp_path, write):
    write(tmp_path)
    runs = runs_of(tmp_path, timezone=ZONE)
    np.testing.assert_array_equal(runs["time"], END)
    assert {name: runs[name].values.tolist() for name in SPECIES} == SPECIES
    assert rejections(runs) == []
    assert runs.identical(runs_of(tmp_path, timezone=ZONE, format=write.__name__))


@each_format
def test_inspect_names_the_format_and_init_finds_its_files(tmp_path, write):
    assert inspect_file(write(tmp_path)).facts["format"] == write.__name__
    assert set(find_files(discover(tmp_path)["data"])) == set(tmp_path.iterdir())


def test_a_file_of_another_format_than_the_named_one_is_rejected(tmp_path):
    path = exports.actris(tmp_path)
    for key in FORMATS.keys() - {"actris", "generic"}:
        with pytest.raises(NoUsableInputError, match=r"acsm\.format names. It looks like actris"):
            runs_of(path, format=key)
    exports.acsm_local(tmp_path)
    runs = runs_of(tmp_path, format="ACSM Local")
    assert [file for file, _ in rejections(runs)] == [path.name]


def test_the_named_format_overrides_the_choice(tmp_path):
    path = exports.sofi(tmp_path)
    for key, title in ((None, " of SoFi"), ("acsm_local", " of ACSM Local"), ("generic", "")):
        assert files_table(runs_of(path, format=key))["format"][0] == f"species{title} (Igor)"
    with pytest.raises(ConfigError, match=f"'amr' is not one of {', '.join(sorted(FORMATS))}"):
        AcsmSettings.parse({"data": "x", "format": "amr"}, "file")


@pytest.mark.parametrize(
    ("comment", "expected"),
    [("SYNTHETIC DATA", "yes"), ("photosynthetically active", None), ("in synthetic air", None)],
)
def test_only_a_declaration_marks_data_as_synthetic(tmp_path, comment, expected):
    path = exports.generic(tmp_path)
    path.write_text(f"# {comment}\n{path.read_text()}")
    assert runs_of(path).attrs.get("synthetic") == expected


def test_acsm_local_dates_are_told_from_its_two_clocks(tmp_path):
    clocks = {"acsm_local_time": ["3/4/2022 22:00"] * 3, "acsm_utc_time": "3/5/2022 3:00"}
    assert runs_of(exports.table(tmp_path / "a.csv", SPECIES | clocks))["time"].dt.month == 3
    del clocks["acsm_local_time"]
    path = exports.table(tmp_path / "a.csv", SPECIES | clocks)
    with pytest.raises(NoUsableInputError, match=r"set acsm\.date_order"):
        runs_of(path)
    assert runs_of(path, date_order="day_first")["time"].dt.month == 5


def test_an_empty_wave_costs_only_itself(tmp_path):
    waves = {"acsm_utc_time": IGOR_END, "RH": np.empty(0)} | SPECIES
    (tmp_path / "a.pxp").write_bytes(experiment({"Time_Series": waves}))
    runs = runs_of(tmp_path)
    assert runs["Org"].values.tolist() == SPECIES["Org"]
    assert "RH is empty, so there is no relative humidity" in runs.attrs["warnings"]


def test_actris_flags_are_found_beside_their_data(tmp_path):
    path = exports.actris(tmp_path, ACSM_time=START, IE_NO3=180)
    flags = {"ACSM_time": START, "numflag_OM": [0, 459, 640], "flag_Org_11000": [False, True, True]}
    exports.table(tmp_path / "ABC_ACSM-9_FLAGS_2022.txt", flags, sep="\t")
    assert "was taken as the end of each run" in runs_of(path).attrs["warnings"]
    for data in (path, tmp_path):
        runs = runs_of(data, time_stamp="start")
        np.testing.assert_array_equal(runs["time"], END)
        assert runs["station_flag"].values.tolist() == [0, 459, 640]
        assert runs["station_invalid"].values.tolist() == [False, True, False]


def test_actris_files_of_one_row_share_their_step(tmp_path):
    header, *rows = (path := exports.actris(tmp_path, ACSM_time=START)).read_text().splitlines()
    path.unlink()
    for index, row in enumerate(rows):
        (tmp_path / f"{index}.txt").write_text(f"{header}\n{row}\n")
    np.testing.assert_array_equal(runs_of(tmp_path, time_stamp="start")["time"], END)
    assert runs_of(tmp_path / "0.txt", time_stamp="start", run_seconds=600)["time"] == END[0]


def test_actris_housekeeping_of_a_tof(tmp_path, process):
    path = exports.actris(tmp_path, IE_NO3=180, Flow_css=[1.4, -3000, -9999], RH_Out=99.999)
    species = process(path, ionization_efficiency=90)
    assert species["Org"].values.tolist() == [13, 14.5, 16]
    assert count_flags(species["qc"])["flow"] == 2
    assert species["relative_humidity"].isnull().all()


def test_arm_bits_that_are_bad_invalidate_but_for_values_below_zero(tmp_path):
    runs = runs_of(exports.arm(tmp_path, qc_nitrate=("time", np.int32([4, 1, 6]), {})))
    assert runs["station_invalid"].values.tolist() == [False, False, True]
    own = {"flag_1_assessment": "Indeterminate", "flag_4_assessment": "Bad"}
    runs = runs_of(exports.arm(tmp_path, qc_nitrate=("time", np.int32([4, 1, 6]), own)))
    assert runs["station_invalid"].values.tolist() == [True, False, False]


@pytest.mark.parametrize("units", ["seconds since 1970-1-1", "seconds from midnight"])
def test_arm_base_time_mends_wrong_units(tmp_path, units):
    time = ("time", 29400.0 + 600 * np.arange(3), {"units": units, "bounds": "time_bounds"})
    runs = runs_of(exports.arm(tmp_path, time=time))
    np.testing.assert_array_equal(runs["time"], END)
    assert "base_time is used" in runs.attrs["warnings"]


def test_arm_offsets_that_were_counted_anew_are_not_added_to_base_time(tmp_path):
    time = ("time", [0, 10, 20], {"units": "minutes since 2022-07-14 08:10"})
    runs = runs_of(exports.arm(tmp_path, time=time, time_offset=time, time_bounds=None))
    np.testing.assert_array_equal(runs["time"], END)


def test_arm_corrected_species_come_with_their_own_efficiency(tmp_path, process):
    added = {
        "total_organics_CDCE": np.divide(SPECIES["Org"], 0.8),
        "CDCE": [0.8] * 3,
        "CE": [1] * 3,
    }
    path = exports.arm(tmp_path, **{name: ("time", each, {}) for name, each in added.items()})
    assert "total_organics_CDCE as Org" in files_table(runs_of(path))["taken"][0]
    for columns in ({}, {"Org": "total_organics"}):
        species = process(path, collection_efficiency=1, columns=columns)
        assert species["Org"].values == pytest.approx(SPECIES["Org"])


def test_arm_matrix_keeps_what_lies_outside_its_valid_range(tmp_path):
    matrix = ("time amus", np.full((3, 2), -0.5), {"valid_min": -0.1})
    runs = runs_of(exports.arm(tmp_path, amus=("amus", [43, 44], {}), org_mx=matrix))
    assert (runs["organic"] == -0.5).all() and runs["organic_mz"].values.tolist() == [43, 44]


def test_ascent_outcome_comes_before_its_codes(tmp_path):
    runs = runs_of(exports.ascent(tmp_path, qc_outcome=[1, 3, 4], flag=["", "460A", "659"]))
    assert runs["station_invalid"].values.tolist() == [False, False, True]


def test_ebas_flags_errors_calibration_and_conditions(tmp_path):
    rie = "relative_ionization_efficiency, no unit, Reference component=ammonium"
    runs = runs_of(exports.ebas(tmp_path, flags=[0.456, 0.456100, 0.559], first=rie))
    assert runs["station_invalid"].values.tolist() == [True, False, False]
    assert (runs["Org_error"][0], runs["rie_NH4"][0]) == (0.5, 3.25)
    assert runs.attrs["standard_conditions"] == "273.15 K, 1013.25 hPa"
    runs = runs_of(exports.ebas(tmp_path, volume=["instrument internal"] * 2))
    assert runs.attrs["standard_conditions"] == "ambient"


def test_sofi_has_a_response_and_an_efficiency_for_each_run(tmp_path, process):
    path = exports.sofi(tmp_path, Masscalib_nitrate=[4e-11, 4e-11, 2e-11], CE=[0.5, 0.6, 0.7])
    species = process(path, response_factor=4e-11)
    assert species["Org"].values == pytest.approx([6.5, 7.25, 4])
    assert species["ce_Org"].values.tolist() == [0.5, 0.6, 0.7]
    assert runs_of(path)["organic_error"].sel(organic_mz=44).values == pytest.approx(
        np.multiply(SPECIES["Org"], 0.05)
    )


def test_tof_native_needs_its_year_and_is_not_moved(tmp_path):
    path = exports.tof_native(tmp_path)
    np.testing.assert_array_equal(runs_of(path, time_stamp="start")["time"], END)
    path.write_text(path.read_text().replace("Year", "Yr"))
    with pytest.raises(NoUsableInputError, match="in Stop_DOY is not in Igor's seconds"):
        runs_of(path)


@pytest.mark.parametrize(
    ("pattern", "zone", "hours", "warning"),
    [
        ("*", None, 0, ""),
        ("*", "UTC", 0, "acsm.timezone is not that of the PC"),
        ("*.itx", ZONE, 0, ""),
        ("*.itx", None, 2, "taken as UTC; set acsm.timezone"),
    ],
)
def test_tof_real_time_shows_the_zone_of_its_clock(tmp_path, pattern, zone, hours, warning):
    exports.tof_real_time(tmp_path)
    runs = runs_of(tmp_path / pattern, timezone=zone)
    np.testing.assert_array_equal(runs["time"], END + np.timedelta64(hours, "h"))
    assert runs["difference"].sel(mz=36).values.tolist() == [40] * 3
    warnings = runs.attrs.get("warnings", "")
    assert warning in warnings and ("timezone" in warnings) == bool(warning)


def test_tofware_needs_its_zone_and_takes_its_housekeeping(tmp_path):
    exports.tofware(tmp_path)
    with pytest.raises(NoUsableInputError, match=r"set acsm\.timezone"):
        runs_of(tmp_path)
    assert runs_of(tmp_path, timezone=ZONE)["airbeam_ions"].values.tolist() == [1.4e5, 1.3e5, 1.2e5]
