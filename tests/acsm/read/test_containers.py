"""What the specifications of NASA Ames, ICARTT and CF allow, beyond what the samples use."""

import warnings
from pathlib import Path

import netCDF4
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ionmill.acsm.read import read
from ionmill.acsm.settings import AcsmSettings
from ionmill.cli.inspect import inspect
from ionmill.errors import InputError, NoUsableInputError
from ionmill.formats.containers import read_text_contents
from tests.acsm.exports import END, SPECIES, nasa_ames, netcdf

NAN = np.nan
NAMES = [f"{name} (ug m-3)" for name in SPECIES]
SECONDS = np.array([29400, 30000, 30600])
TIME = ("time", SECONDS, {"units": "seconds since 2022-07-14"})


def rows(times=SECONDS):
    return [" ".join(map(str, row)) for row in zip(times, *SPECIES.values(), strict=True)]


def assert_the_runs(runs):
    np.testing.assert_array_equal(runs["time"], END)
    assert {name: runs[name].values.tolist() for name in SPECIES} == SPECIES
    assert runs.attrs["rows_lost"] == 0 and not runs.attrs.get("warnings")


@pytest.fixture
def read_netcdf(tmp_path):
    def run(changes, group="", **given):
        variables = {"time": TIME} | {group + n: ("time", v, {}) for n, v in SPECIES.items()}
        variables = {name: each for name, each in (changes | variables | changes).items() if each}
        return read(AcsmSettings(data=netcdf(tmp_path / "station.nc", variables), **given))

    return run


@pytest.mark.parametrize(
    ("name", "unit", "offset"),
    [
        ("Elapsed UT seconds from 0 hours on day given by DATE", 1, 0),
        ("Time of day (s)", 1, 0),
        ("Time in seconds from start of day", 1, 0),
        ("UT (h)", 3600, 0),
        ("Time (minutes since 2022-07-14 06:00)", 60, -6 * 3600),
        ("hours since 2022-07-14 00:00:00 +02:00", 3600, 2 * 3600),
        ("Time in days since 2022-1-1", 86400, 194 * 86400),
        ("Days from 1 July 2022", 86400, 13 * 86400),
        ("Seconds since 00:00 UT on 13 July 2022", 1, 86400),
        ("Time, seconds since 1904-01-01", 1, 3740601600),
        # 14 July is day 195, or day 194 where 1 January is day 0.
        ("Decimal day of year", 86400, 195 * 86400),
        ("Julian day", 86400, 194 * 86400),
        ("Days since the year began", 86400, 194 * 86400),
        ("Unix time (seconds)", 1, 1657756800),
    ],
)
def test_the_name_of_a_nasa_ames_time_gives_its_unit_and_epoch(read_text, name, unit, offset):
    assert_the_runs(read_text(nasa_ames(name, NAMES, rows((SECONDS + offset) / unit))))


def test_a_nasa_ames_time_that_is_in_doubt(read_text):
    runs = read_text(nasa_ames("Days after launch", NAMES, rows([20.1, 20.2, 20.3])))
    assert "is then not on 2022-07-14" in runs.attrs["warnings"]
    local = nasa_ames("Local time (seconds)", NAMES, rows(SECONDS + 3600))
    with pytest.raises(NoUsableInputError, match=r"set acsm\.timezone"):
        read_text(local)
    assert_the_runs(read_text(local, timezone="+01:00"))


@pytest.mark.parametrize("remark", ["  NV", " {a remark, with 2 marks; really}", "\t! 5 values"])
def test_words_may_follow_the_numbers_of_any_line(read_text, remark):
    lines = nasa_ames("Time (s)", NAMES, rows()).splitlines()
    assert_the_runs(read_text(*(line + remark * line[0].isdigit() for line in lines)))


@given(st.lists(st.sampled_from([" ", " ", "\n", "  \n "]), min_size=23, max_size=23))
def test_a_record_may_span_lines_anywhere(marks):
    gaps = iter(marks)

    def wrapped(line):
        first, *others = line.split()
        return first + "".join(next(gaps) + word for word in others)

    codes = {"scales": wrapped("1 1 1 1 1"), "missing": wrapped("99 99 99 99 99")}
    text = nasa_ames("Time (s)", NAMES, map(wrapped, rows()), **codes)
    contents = read_text_contents(text, Path("a.na"), bool)
    assert [field.values.tolist() for field in contents.fields[1:]] == list(SPECIES.values())
    assert contents.rows_lost == []


def test_a_lost_line_does_not_shift_the_columns(read_text):
    halves = [" ".join(half) for row in rows() for half in (row.split()[:3], row.split()[3:])]
    with pytest.raises(NoUsableInputError, match="is a line missing"):
        read_text(nasa_ames("Time (s)", NAMES, halves[:2] + halves[3:]))
    for lines in (halves[:-1], [rows()[0], rows()[1], halves[4]], [halves[0], *rows()[1:]]):
        runs = read_text(nasa_ames("Time (s)", NAMES, lines))
        assert (runs.sizes["time"], runs.attrs["rows_lost"]) == (2, 1)
        assert set(runs["Org"].values) < set(SPECIES["Org"])


@given(st.lists(st.tuples(st.integers(0, 330), st.text("019 ,.-e\n(x", max_size=3)), max_size=4))
def test_a_damaged_nasa_ames_file_is_read_or_refused(changes):
    text = nasa_ames("Time (s) since 2022-07-14", NAMES, rows(), comments=["LLOD_FLAG: -88"])
    for position, replacement in changes:
        text = text[:position] + replacement + text[position + 1 :]
    try:
        contents = read_text_contents(text, Path("a.na"), bool)
    except InputError as error:
        assert error.path == "a.na"
    else:
        assert len({len(field.values) for field in contents.fields}) <= 1


def test_missing_values_are_those_recorded_before_scaling(read_text):
    names = ["Org (ng m-3, dry)", *NAMES[1:]]
    lines = ["29400 650 500 1 1 1", "30000 500 650 1 1 1"]
    codes = {"scales": "10 0.01 1 1 1", "missing": "650 500 9 9 9"}
    runs = read_text(nasa_ames("Time (s)", names, lines, **codes))
    np.testing.assert_array_equal([runs["Org"], runs["NO3"]], [[NAN, 5], [NAN, 6.5]])


@pytest.mark.parametrize(
    ("comments", "codes"),
    [
        (["LLOD_FLAG: -88, -888, N/A, -8, -8"], [-88, -888]),
        (["LLOD_FLAG: N/A; -88; -888; N/A; -8; -8"], [-88, -888]),
        (["ULOD_FLAG: 777.7", "LLOD_FLAG: -88.8 (see below)"], [777.7, -88.8]),
        (["LLOD_FLAG: -8888"], [-888888, -77777]),
    ],
)
def test_icartt_codes_for_the_limits_of_detection(read_text, comments, codes):
    lines = [[29400, *codes, -8, 1, 1], [30000, 20, 30, 40, 1, 1]]
    options = {"day": "2022, 07, 14", "scales": "0.5, 0.5, 0.5, 1, 1", "comments": comments}
    runs = read_text(nasa_ames("UTC, seconds", NAMES, lines, **options))
    found = [runs[name] for name in ("Org", "NO3", "SO4")]
    np.testing.assert_array_equal(found, [[NAN, 10], [NAN, 15], [-4, 20]])
    assert "limit of detection are missing" in runs.attrs["warnings"]


@pytest.mark.parametrize(
    ("units", "values"),
    [
        ("minutes since 2022-07-14 08", [10, 20, 30]),
        ("minutes since 2022-07-14T02Z", [370, 380, 390]),
        ("min since 2022-7-14 13:30:0 530", [10, 20, 30]),
        ("ms since 20220714T080000", [6e5, 12e5, 18e5]),
        # The standard calendar is Julian before 1582, so 2022-07-14 is day 738,351 and not 738,349.
        ("days since 0001-01-01", 738351 + SECONDS / 86400),
    ],
)
def test_cf_units_of_time(read_netcdf, units, values):
    assert_the_runs(read_netcdf({"time": ("time", values, {"units": units})}))


@pytest.mark.parametrize(
    ("units", "reason"),
    [("months since 2022-01-01", "no fixed length"), ("s since 2022-07-14 CET", "acsm.timezone")],
)
def test_cf_times_that_cannot_be_told(read_netcdf, units, reason):
    with pytest.raises(NoUsableInputError, match=reason):
        read_netcdf({"time": ("time", [1, 2, 3], {"units": units})})


def test_days_in_single_precision_are_pointed_at(read_netcdf):
    days = np.float32(19187 + SECONDS / 86400)
    runs = read_netcdf({"time": ("time", days, {"units": "days since 1970-01-01"})})
    assert "single precision, so its times may be off by up to 84 s" in runs.attrs["warnings"]


@pytest.mark.parametrize(
    ("stored", "attributes", "expected"),
    [
        (np.int16([100, -32767, 300]), {"scale_factor": np.float32(0.01)}, [1, NAN, 3]),
        (np.int32([1, -2147483647, 3]), {"add_offset": 10.0}, [11, NAN, 13]),
        (np.uint16([100, 65535, 300]), {"scale_factor": 0.01}, [1, NAN, 3]),
        (np.int16([100, -32767, 7]), {"scale_factor": 1e-3, "_FillValue": 7}, [0.1, -32.767, NAN]),
        (np.int8([10, -127, 30]), {"scale_factor": 0.1}, [1, -12.7, 3]),
        (np.int8([10, -1, -56]), {"_Unsigned": "true", "_FillValue": -1}, [10, NAN, 200]),
        (np.int16([1, 2, 3]), {"missing_value": np.int16([1, 3]), "add_offset": 1}, [NAN, 3, NAN]),
        (np.float32([1, -77.7, 3]), {"missing_value": "-77.7"}, [1, NAN, 3]),
        (np.float32([1, 9.96921e36, 3]), {"scale_factor": 1e-36}, [1e-36, NAN, 3e-36]),
        (
            np.int16([-5, 20, 900]),
            {"valid_range": np.int16([0, 800]), "scale_factor": 0.1},
            [NAN, 2, NAN],
        ),
        (
            np.int16([-5, 20, 900]),
            {"valid_max": np.int16(800), "scale_factor": -0.1},
            [0.5, -2, NAN],
        ),
        (np.int16([-5, 20, 900]), {"valid_max": 80.0, "scale_factor": 0.1}, [-0.5, 2, NAN]),
        (np.float32([-5, 0.3, 70]), {"valid_min": -1.0, "valid_max": 0.3}, [NAN, 0.3, NAN]),
        # Noise takes a concentration below zero.
        (np.float32([-0.1, 2, 70]), {"valid_range": np.float32([0, 50])}, [-0.1, 2, NAN]),
    ],
)
def test_cf_fill_values_and_packing(read_netcdf, stored, attributes, expected):
    runs = read_netcdf({"Org": ("time", stored, attributes)})
    np.testing.assert_allclose(runs["Org"], expected, rtol=1e-12)
    has_range = any(name.startswith("valid") for name in attributes)
    assert ("outside its valid range" in runs.attrs.get("warnings", "")) == has_range


@pytest.mark.parametrize("kind", ["i2", "u2", "i4", "f4"])
def test_packed_values_are_those_that_netcdf4_gives(tmp_path, read_netcdf, kind):
    rng = np.random.default_rng(1)
    stored = np.array([*rng.integers(1, 3000, 2), netCDF4.default_fillvals[kind]], kind)
    packing = {"scale_factor": rng.uniform(0.001, 0.01), "add_offset": rng.uniform(-1, 1)}
    ours = read_netcdf({"Org": ("time", stored, packing)})["Org"]
    with netCDF4.Dataset(tmp_path / "station.nc") as file:
        np.testing.assert_allclose(ours, file["Org"][:].filled(NAN), rtol=1e-6)


def test_groups_at_any_depth_find_their_time_and_its_bounds(read_netcdf):
    assert_the_runs(read_netcdf({}, group="site/aerosol/pm1/"))
    starts = ("time", SECONDS - 600, TIME[2] | {"bounds": "../edges"})
    edges = ("row pair", SECONDS[:, None] + [-600, 0], {})
    changes = {"time": None, "a/b/time": starts, "a/edges": edges}
    assert_the_runs(read_netcdf(changes, group="a/b/"))


def test_each_group_keeps_its_own_time(read_netcdf):
    weather = {"time": ("time", SECONDS + 7200, TIME[2]), "RH": ("time", [90, 91, 92], {})}
    runs = read_netcdf({"chemistry/time": TIME} | weather, group="chemistry/")
    np.testing.assert_array_equal(runs["time"], END)
    assert "relative_humidity" not in runs and "RH is for other times" in runs.attrs["warnings"]


def test_a_variable_of_several_groups_is_named_by_its_path(read_netcdf):
    coarse = {"pm10/Org": ("time", [9, 9, 9], {})}
    with pytest.raises(NoUsableInputError, match="two different Org"):
        read_netcdf(coarse, group="pm1/")
    assert_the_runs(read_netcdf(coarse, group="pm1/", columns={"Org": "pm1/Org"}))


@pytest.mark.parametrize("length", [4_000_000, 2**40])
def test_a_small_file_that_declares_many_rows_is_refused_by_the_limit(tmp_path, length):
    with netCDF4.Dataset(path := tmp_path / "sparse.nc", "w") as file:
        file.createDimension("time", length)
        for name in ("time", *SPECIES):
            file.createVariable(name, "f8", "time", chunksizes=[100])[:3] = SECONDS
        file["time"].units = TIME[2]["units"]
    with pytest.raises(NoUsableInputError, match=f"{length:,} values .* over the limit of"):
        read(AcsmSettings(data=path))
    with pytest.raises(InputError, match="over the limit"):
        inspect(path, None)


def test_a_large_variable_that_is_not_needed_does_no_harm(tmp_path, read_netcdf):
    read_netcdf({})
    with netCDF4.Dataset(tmp_path / "station.nc", "a") as file:
        file.createDimension("tick", 10**9)
        file.createVariable("raw", "f4", "tick", chunksizes=[100])
    assert_the_runs(read(AcsmSettings(data=tmp_path)))


def test_groups_past_the_limit_are_refused(read_netcdf):
    with pytest.raises(NoUsableInputError, match="limit of 64 groups"):
        read_netcdf({}, group="g/" * 70)


def test_an_unknown_hdf5_file_is_refused_in_one_message(tmp_path, capfd):
    with netCDF4.Dataset(path := tmp_path / "other.h5", "w") as file:
        pair = file.createCompoundType(np.dtype([("a", "f4"), ("b", "i4")]), "pair")
        file.createDimension("n", 2)
        for group in "abc":
            file.createGroup(group).createVariable("table", pair, "n")
        file.createVariable("when", "f8", "n").setncatts({"units": "days since 1-1-1"})
    reason = r"is an HDF5 file.* It has when, table\. "
    with warnings.catch_warnings(action="error"), pytest.raises(InputError, match=reason):
        inspect(path, None)
    assert capfd.readouterr().err == ""
