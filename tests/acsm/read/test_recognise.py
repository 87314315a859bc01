"""Names, units, fill values, flags and matrices, as stations other than the samples' have them."""

import os

import netCDF4
import numpy as np
import pytest

from ionmill.acsm.read import files_table, read
from ionmill.acsm.settings import AcsmSettings
from ionmill.common.provenance import rejections
from ionmill.errors import ConfigError, NoUsableInputError
from ionmill.products import write_product

SPECIES = ["Org", "NO3", "SO4", "NH4", "Chl"]
HEADER = "time_utc,Org,NO3,SO4,NH4,Chl"


def rows(*cells, before="1,2,3,4,0.1"):
    return [f"2023-05-18 {10 + index}:00,{before},{cell}" for index, cell in enumerate(cells)]


def first(runs):
    return [float(runs[name][0]) for name in SPECIES]


@pytest.mark.parametrize(
    ("names", "factor"),
    [
        ("OA,NO3-,SO4 2-,NH4+,Cl-", 1),
        ("Organics,Nitrate,Sulphate,Ammonium,Chloride", 1),
        ("Org [µg m⁻³],NO₃ [µg m⁻³],SO₄²⁻ [µg m⁻³],NH₄ [µg m⁻³],Chl [µg m⁻³]", 1),
        ("Org (Âµg/mÂ³),NO3 (PM1),SO4_conc,NH4_ACSM_PM2.5,HR Chl", 1),
        ("org_JFJ,no3_JFJ,so4_JFJ,nh4_JFJ,chl_JFJ", 1),
        ("ACSM_Org_ngm3,NO3 (ng/m^3),SO4 [ng m-3],NH4_ng_m3,Chl ng/m³", 1e-3),
        ("Org_ng,NO3_ng,SO4 (ng),NH4 (ng/Nm3),Chl (ng m\\S-3\\M)", 1e-3),
        ("[Orgs],[NO3] (mcg/m3),pSO4,Ammonium ion,Cl ($\\mu$g m$^{-3}$)", 1),
        ("Org..ng.m.3.,NO3 ng m\u20133,SO4 (ng m<sup>-3</sup>),NH4 1e-9 g/m3,Cl 10^-3 ug/m3", 1e-3),
        ("Org (mg/m3),NO3 (mg/m3),SO4 (mg/m3),NH4 (mg/m3),Chl (mg/m3)", 1e3),
    ],
)
def test_names_and_units(read_text, names, factor):
    runs = read_text(f"time_utc,{names},RIE_NH4,Org_LOD,SO4_48", *rows("4,7,7"))
    assert first(runs) == pytest.approx(np.array([1, 2, 3, 4, 0.1]) * factor)


@pytest.mark.parametrize(
    ("above", "below", "given", "factor"),
    [
        ([], ["UTC" + ",ng/m3" * 5], {}, 1e-3),
        (["All concentrations in ng m-3"], [], {}, 1e-3),
        ([",ng/m3" * 5], [], {}, 1e-3),
        ([",ug/m3,ng/m3,ng/m3"], [], {"units": "ng/m3"}, 1),
        (["Detection limit 20 ng/m3"], [], {}, 1),
        ([], [], {"units": "ng/m3"}, 1e-3),
        ([], [",ug/m3" * 5], {"units": "ng/m3"}, 1),
    ],
)
def test_units_apart_from_the_names(read_text, above, below, given, factor):
    assert first(read_text(*above, HEADER, *below, *rows(""), **given))[0] == factor


def test_units_that_are_not_the_species_mass(read_text):
    nitrogen = read_text(HEADER.replace("NO3", "NO3 (ug N/m3)"), *rows(""))
    assert first(nitrogen)[1] == pytest.approx(2 * 62.004 / 14.007, rel=1e-3)
    for wrong in ("Org (ug C/m3)", "Org (ions/s)", "Org [%]", "Org (ng per litre)"):
        with pytest.raises(NoUsableInputError, match="gives Org"):
            read_text(HEADER.replace("Org", wrong), *rows(""))
    assert "set acsm.units" in read_text(HEADER, *rows("", before="4200,2,3,4,1")).attrs["warnings"]


def test_the_user_names_what_is_left(read_text):
    lines = ["Lauf,Organik (ng/m3),NO3,Sulfat,NH4,Chl", *rows("")]
    with pytest.raises(
        NoUsableInputError, match=r"no column Org, SO4.*Lauf, Organik.*acsm\.columns"
    ):
        read_text(*lines)
    runs = read_text(*lines, columns={"org": "organik", "Sulfat": "SO4"}, timezone="UTC")
    assert first(runs) == [0.001, 2, 3, 4, 0.1]
    runs = read_text(*lines, columns={"Org": "Organik", "SO4": None, "flow": "Q"}, timezone="UTC")
    assert runs["SO4"].isnull().all()
    assert "gives Q for flow, but no file has that" in runs.attrs["warnings"]
    with pytest.raises(ConfigError, match="neither 'Orgg' nor 'x'"):
        AcsmSettings.parse({"data": "x", "columns": {"Orgg": "x"}}, "file")


def test_two_columns_of_one_species_are_not_guessed_between(read_text):
    lines = ["time_utc,Org_11000,NO3,SO4,NH4,Chl,Org_12000", *rows("9")]
    with pytest.raises(NoUsableInputError, match="two different Org"):
        read_text(*lines)
    assert first(read_text(*lines, columns={"Org": "Org_12000"}))[0] == 9


def test_a_file_without_chloride(read_text):
    runs = read_text("time_utc,Org,NO3,SO4,NH4,BC", *rows(""))
    assert first(runs)[:4] == [1, 2, 3, 4] and runs["Chl"].isnull().all()
    assert "no column of Chl" in runs.attrs["warnings"]


def test_fill_values(read_text):
    fills = ["-999", "-9999.0", "-99999", "9999.99", "999.999", "1e30", "NaN", "n/a"]
    values = ["9.999", "99.9", "100", "-0.999"]
    runs = read_text("time_utc,NO3,SO4,NH4,Chl,x,Org", *rows(*fills, *values))
    np.testing.assert_array_equal(runs["Org"], [np.nan] * len(fills) + list(map(float, values)))
    assert runs.attrs["cells_spoiled"] == 0
    runs = read_text(
        f"{HEADER},RH,CE,Org_err", *rows("99.9999,9.999,0", "999,0,0.9999", "85,1,0.2")
    )
    assert [runs[name].count() for name in ("relative_humidity", "ce_Org", "Org_error")] == [1] * 3


def test_errors_follow_their_species(read_text):
    header = "time_utc,Org (ng/m3),NO3,SO4,NH4,Chl,Org_err,NO3 uncertainty (%),SO4_err,SO4_corr"
    runs = read_text(header, *rows("0.5,10,0.3,6"))
    errors = [float(runs[f"{name}_error"][0]) for name in SPECIES[:3]]
    assert (errors, float(runs["SO4"][0])) == (pytest.approx([0.0005, 0.2, 0.6]), 6)


def test_errors_share_the_unknown_words_of_their_species(read_text):
    names = [f"{name}_lt_1um_JIMENEZ" for name in ("OA", "NO3", "SO4", "NH4", "Chl", "OA_prec")]
    runs = read_text(",".join(["time_utc", *names, "AMS_flag"]), *rows("0.5,1"))
    assert (first(runs)[0], runs["Org_error"][0], runs["station_invalid"][0]) == (1, 0.5, True)


def test_a_power_cut_costs_one_row(read_text):
    lines = rows("", "", "")
    runs = read_text(HEADER, lines[0], lines[1][:21] + "\0" * 300 + lines[2])
    assert (runs.sizes["time"], runs.attrs["rows_lost"]) == (2, 1)


def test_a_response_is_told_by_its_size_and_housekeeping_by_its_unit(read_text):
    runs = read_text(f"{HEADER},RF,VapT (K),InletP [hPa]", *rows("150,873.15,2"))
    assert "response_factor" not in runs
    values = runs[["ionization_efficiency", "vaporizer_temperature", "inlet_pressure"]]
    assert values.to_array().values.ravel() == pytest.approx([150, 600, 1.5], rel=1e-3)


@pytest.mark.parametrize(
    ("name", "valid", "invalid"),
    [
        (
            "numflag",
            ["0.000", "0.559", "0.456100", "0.147", "9.999"],
            ["0.456", "0.660459", "0.999"],
        ),
        ("numflag_OM", ["0", "660", ""], ["456", "683", "999"]),
        ("flag", ["", "660", "111:559"], ["659", "660:659"]),
        ("qc_outcome", ["1", "3"], ["4", "9"]),
        ("flag_Org_11000", ["False"], ["True", "TRUE"]),
        ("Flag", ["0", "-9999"], ["1", "2"]),
        ("QC", ["valid", "Good", "V"], ["invalid", "I", "calibration"]),
        ("flag", ["659:111", "460A", "459A:660"], ["460", "460A:659"]),
        ("valid", ["1", "true"], ["0", "false", ""]),
        ("valid", ["", ""], ["0"]),
        ("Data valid", ["Y", "T"], ["N", "F"]),
        ("flag (bad=0; good=1)", ["1"], ["0"]),
        ("flag (0=invalid)", ["1", "2"], ["0"]),
        ("EBAS_flag", ["0", "559"], ["456"]),
        ("Validity", ["1", "2"], ["-1"]),
        ("Status", ["Valid", "OK"], ["Invalid"]),
        ("Flag (1=valid)", ["1"], ["0", "2"]),
    ],
)
def test_station_flags(read_text, name, valid, invalid):
    runs = read_text(f"{HEADER},{name}", *rows(*valid, *invalid))
    assert runs["station_invalid"].values.tolist() == [False] * len(valid) + [True] * len(invalid)


def test_a_plain_humidity_and_a_unit_with_brackets_of_its_own(read_text):
    runs = read_text(f"{HEADER},Relative humidity,RF NO3 (A/(ug/m3))", *rows("85,4e-11"))
    assert (runs["relative_humidity"][0], runs["response_factor"][0]) == (85, 4e-11)


def test_a_missing_species_does_not_make_the_others_invalid(read_text):
    lines = rows("999", "999", before="1,2,3,4,")
    runs = read_text(f"{HEADER},numflag_Chl", lines[0], lines[1].replace("1,2,3,4", ",,,"))
    assert runs["station_invalid"].values.tolist() == [False, True]


def test_flags_of_some_runs_follow_the_start_of_all(read_text):
    read_text(HEADER, *rows(*[""] * 6))
    flags = ["time_utc,numflag", "2023-05-18 11:00,456", "2023-05-18 14:00,456"]
    runs = read_text(*flags, name="station_FLAGS.csv", time_stamp="start")
    assert np.flatnonzero(runs["station_invalid"]).tolist() == [1, 4]


def test_netcdf_by_the_conventions_of_cf(tmp_path):
    with netCDF4.Dataset(tmp_path / "station.nc", "w") as file:
        file.createDimension("obs", 3)
        file.createDimension("mz", 40)

        def add(name, values, kind="f4", dimensions=("obs",), **attributes):
            file.createVariable(name, kind, dimensions)[:] = values
            file[name].setncatts(attributes)

        add("t", [1, 2, 3], units="hours since 2023-05-18 12:00:00 +02:00")
        for name in ("organics", "nitrate", "sulfate", "ammonium"):
            add(name, [10, -1, 30], "i2", units="kg m-3", scale_factor=1e-10, missing_value=-1)
        add("qc_flag", [1, 4, 3], "i1", flag_values=[1, 3, 4], flag_meanings="good suspect bad")
        add("nitrate_qc", [[0, 0, 559], [0] * 3] * 20, "i4", ("mz", "obs"))
        add("sulfate_qc", [[0] * 3] * 39 + [[456, 0, 0]], "i4", ("mz", "obs"))
        add("mz", np.arange(11, 51), dimensions=("mz",))
        add("signal", np.arange(11, 51)[:, None] * [1, 2, 3], dimensions=("mz", "obs"))
    runs = read(AcsmSettings(data=tmp_path))
    assert runs["time"].values[0] == np.datetime64("2023-05-18T11:00")
    np.testing.assert_allclose(runs["Org"], [1, np.nan, 3])
    assert runs["station_invalid"].values.tolist() == [True, True, False]
    assert "signal" in files_table(runs)["ignored"][0]
    runs = read(AcsmSettings(data=tmp_path, columns={"difference": "signal"}))
    assert runs["difference"].sel(mz=35).values.tolist() == [35, 70, 105]


@pytest.mark.parametrize(
    "name",
    [
        "m/Q {}",
        "mz{}",
        "{}",
        "{}.0",
        "m/z {} (Hz)",
        "MZ_{}",
        "X{}",
        "diff_{}",
        "Mass {}",
        "{} amu",
        "mz{}_diff",
    ],
)
@pytest.mark.parametrize(("size", "analyser"), [(1, "tof"), (1e-13, "quadrupole")])
def test_spectra_by_their_headers(read_text, name, size, analyser):
    mz = range(12, 60)
    header = ",".join(["time_utc", *map(name.format, mz), "Total ion current"])
    runs = read_text(header, *rows("7", "7", before=",".join(str(m * size) for m in mz)))
    assert runs["difference"].sel(mz=36).values.tolist() == [36 * size] * 2
    assert runs.attrs["analyser"] == analyser


def test_tracer_ions_beside_the_species_are_no_spectrum(read_text):
    assert "difference" not in read_text(f"{HEADER},mz43,mz44,mz60", *rows("1,2,3"))


def test_an_organic_matrix_and_its_errors_as_two_tables(read_text):
    header = "time_utc,12,13,29,41,43,44"
    read_text(header, *rows("6", "7"), name="organics.csv")
    runs = read_text(header, *rows("0.6", "0.7"), name="errors.csv")
    assert "difference" not in runs
    assert runs[["organic", "organic_error"]].sel(organic_mz=44).to_array().values.tolist() == [
        [6, 7],
        [0.6, 0.7],
    ]


def test_a_matrix_with_its_wave_of_mz(write_itx):
    mz = np.arange(10, 60)
    waves = {"tseries": 3766384800 + 60 * np.arange(3), "amus": mz, "mx": mz * np.ones((3, 1))}
    runs = read(AcsmSettings(data=write_itx(waves), timezone="UTC"))
    assert runs["difference"].sel(mz=35).values.tolist() == [35] * 3
    with pytest.raises(NoUsableInputError, match="several matrices, mx, other"):
        read(AcsmSettings(data=write_itx(waves | {"other": waves["mx"]}), timezone="UTC"))


def test_the_raw_material_of_the_error_model(write_itx, quadrupole):
    daq = np.zeros((4, 90))
    daq[:3, [1, 54, 75, 85]] = [1.25, 200, 28, 1.3]
    runs = read(AcsmSettings(data=write_itx(quadrupole({36: 2}, DAQ_matrix=daq))))
    np.testing.assert_allclose(runs["dwell_time"], [0.56] * 3 + [np.nan])
    np.testing.assert_allclose(runs["pressure_ratio"][:3], 1.04)
    np.testing.assert_allclose(runs["closed"].sel(mz=[28, 36])[:, 0], [1e-7, 2e-12], rtol=1e-6)


def test_only_the_first_of_acsm_locals_response_wave_counts(write_itx, quadrupole):
    runs = read(
        AcsmSettings(data=write_itx(quadrupole({36: 2}, Masscalib_nitrate=[4e-11, 0, 1, 0])))
    )
    assert runs["response_factor"].values.tolist() == [4e-11] * 4


def test_a_file_name_that_is_not_utf8(read_text, tmp_path):
    (tmp_path / os.fsdecode(b"cass\xe9.txt")).write_text("nothing")
    runs = read_text(
        HEADER, *rows("", before="1,#VALUE!,3,4,5"), name=os.fsdecode(b"\xe9t\xe9.csv")
    )
    assert files_table(runs)["file"].tolist() == [r"\xe9t\xe9.csv"]
    assert [file for file, _ in rejections(runs)] == [r"cass\xe9.txt"]
    write_product(runs, tmp_path / "runs.nc", "runs")


def test_many_files_that_were_read_alike_share_a_row(read_text, tmp_path):
    for minute in range(59):
        (tmp_path / f"{minute:02}.csv").write_text(
            f"{HEADER},x\n2023-05-18 9:{minute:02},1,2,3,4,?,5"
        )
    table = files_table(read_text(HEADER, *rows("")))
    assert table["file"].tolist() == ["59 files, 00.csv to 58.csv", "station.csv"]
    assert table["lost"][0].startswith("59 of 295 cells")


def test_the_unit_of_a_wave(write_itx):
    path = write_itx({"acsm_utc_time": [3766384800], "Org": [1500], "NO3": [2], "SO4": [3]})
    path.write_text(path.read_text() + 'X SetScale y 0,0,"ng/m3", Org\n')
    assert read(AcsmSettings(data=path))["Org"][0] == 1.5
