import numpy as np
import pandas as pd
import pytest

from ionmill.acsm.check import check
from ionmill.acsm.check.diagnose import diagnose
from ionmill.acsm.flag import flag
from ionmill.acsm.pmf import organic_matrix, write_matrices
from ionmill.acsm.present.summary import summarise
from ionmill.acsm.present.tables import species_table, statistics_table
from ionmill.acsm.quantify import quantify
from ionmill.acsm.read import read
from ionmill.acsm.settings import AcsmSettings
from ionmill.common.checks import record_checks
from tests.acsm import exports


def checked(runs, settings, **changes):
    settings = AcsmSettings(**dict(settings) | changes)
    species = flag(quantify(runs, settings), settings)
    return {each.name: each for each in check(runs, species, settings)}


def of_files(path, **given):
    settings = AcsmSettings(data=path, **given)
    return checked(read(settings), settings)


def alarms(checks):
    return {name: each.status for name, each in checks.items() if each.status in ("warn", "fail")}


@pytest.mark.parametrize("level", [0.05, 5.0])
def test_sound_data_raise_no_alarm(simulated, level):
    checks = checked(*simulated(level)[1:])
    assert [name for name in checks if checks[name].status != "pass"] == [
        "mass closure",
        "filtered air",
        "organic matrix",
    ]


@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        ({"rie": {"NH4": 2.3}}, {"ion balance": "fail"}),
        ({"rie": {"NH4": 9.2}}, {"ion balance": "warn"}),
        (
            {"rie_chl_revised": 41, "limits": {"ion_balance": (0.5, 2)}},
            {"calibration range": "fail"},
        ),
        ({"response_factor": 3.9e-10}, {"calibration range": "warn"}),
        ({"response_factor": 3.9e-13}, {"calibration range": "fail", "total mass": "fail"}),
        ({"random_errors": {"gain": 2e6}}, {"random errors": "fail"}),
    ],
)
def test_a_wrong_setting(simulated, changes, expected):
    assert alarms(checked(*simulated(5.0)[1:], **changes)) == expected


def test_a_calibration_touches_only_its_species_and_may_be_accepted(simulated):
    _, runs, settings = simulated(5.0)
    assert checked(runs, settings, rie={"Org": 14})["calibration range"].touches == ("Org",)
    limits = {"calibration": {"rie_Org": (1, 20)}}
    assert not alarms(checked(runs, settings, rie={"Org": 14}, limits=limits))


@pytest.mark.parametrize(("first", "status"), [(200, "pass"), (450, "fail")])
def test_a_filter_period_at_the_wrong_time(simulated, first, status):
    made, runs, settings = simulated(tuple(np.repeat([0.0, 1.0], [400, 200])), runs=600)
    periods = [{"start": str(made.time[first]), "end": str(made.time[first + 30])}]
    assert checked(runs, settings, filter_periods=periods)["filtered air"].status == status


def test_spectra_without_air(write_itx, quadrupole):
    waves = quadrupole({36: 10})
    for name in ("mssOpen_mzcorr", "mssClosed_mzcorr"):
        waves[name][1:, 28] = 2e-12
    assert alarms(of_files(write_itx(waves))) == {"air peaks": "fail"}
    differences = {"MSSD": np.full((1, 120), 0.1), "t_stop": [3601929600], "IE_ionspg": [100]}
    assert alarms(of_files(write_itx(differences), flow_ccs=1)) == {"air peaks": "warn"}


@pytest.mark.parametrize(
    ("start", "organics", "status"),
    [
        ("00:00", 1, "pass"),
        ("05:00", 2, "pass"),
        ("04:50", 2, "warn"),
        ("00:00", 2, "fail"),
        ("00:03", 1, "fail"),
    ],
    ids=["a copy", "the next", "one run differs", "another version", "another instrument"],
)
def test_overlap(tmp_path, start, organics, status):
    for name, first, value in (("a", "00:00", 1), ("b", start, organics)):
        time = pd.date_range(f"2021-01-01 {first}", periods=30, freq="10min")
        table = pd.DataFrame({"time_utc": time, "Org": value, "NO3": 1, "SO4": 1, "NH4": 1})
        table.assign(Chl=0).to_csv(tmp_path / f"{name}.csv", index=False)
    assert of_files(tmp_path)["overlap between files"].status == status


def test_a_stations_errors_that_exceed_its_scatter(tmp_path):
    time = pd.date_range("2021-01-01", periods=200, freq="10min")
    table = pd.DataFrame({"time_utc": time, "Org": np.random.default_rng(1).normal(5, 0.1, 200)})
    for error, status in ((0.1, "pass"), (1, "warn")):
        table.assign(NO3=1, SO4=1, NH4=1, Chl=0, OM_err=error).to_csv(
            tmp_path / "a.csv", index=False
        )
        assert of_files(tmp_path)["random errors"].status == status


@pytest.mark.parametrize(("offset", "status"), [(0, "pass"), (0.2, "warn"), (0.6, "fail")])
def test_filtered_air_with_an_offset(tmp_path, offset, status):
    time = pd.date_range("2021-01-01", periods=100, freq="10min")
    noise = np.random.default_rng(1).normal(0, 0.1, (5, 100))
    table = pd.DataFrame(dict(zip(exports.SPECIES, noise, strict=True))).assign(time_utc=time)
    table.assign(SO4=table["SO4"] + offset).to_csv(tmp_path / "a.csv", index=False)
    found = of_files(tmp_path, filter_periods=[{"start": time[0], "end": time[-1]}])["filtered air"]
    assert (found.status, found.touches) == (status, ("SO4",) * bool(offset))


@pytest.mark.parametrize(
    ("factor", "status"),
    [(1.2, "pass"), (3, "warn"), (1000, "fail"), (0.001, "fail"), (-1, "fail")],
)
def test_a_matrix_that_does_not_sum_to_its_organics(tmp_path, factor, status):
    matrix = np.outer(exports.SPECIES["Org"], [0.2, 0.3, 0.5]) * factor
    settings = AcsmSettings(data=exports.sofi(tmp_path, Org_Specs=matrix))
    runs = read(settings)
    species = flag(quantify(runs, settings), settings)
    record_checks(species, checks := check(runs, species, settings))
    assert {each.name: each.status for each in checks}["organic matrix"] == status
    write_matrices(organic_matrix(runs, species, settings), tmp_path / "pmf")
    is_marked = "FAILED CHECK: organic matrix" in (tmp_path / "pmf/organics.itx").read_text()
    assert is_marked == (status == "fail")


def test_spectra_that_a_spreadsheet_has_corrupted(tmp_path):
    """It has taken the decimal point of the large peaks for a mark of thousands."""
    rng = np.random.default_rng(1)
    cells = pd.DataFrame(rng.uniform(0.1, 0.9, (40, 91)), columns=range(10, 101)).map(
        "{:.6f}".format
    )
    cells[28], cells[43] = [[f"{rng.uniform(11, 900):.3f}" for _ in range(40)] for _ in range(2)]
    time = pd.date_range("2021-01-01", periods=37, freq="min").astype(str).tolist() + [""] * 3
    cells.add_prefix("m/Q ").assign(time_utc=time).to_csv(tmp_path / "a.csv", sep=";", index=False)
    calibration = {"ionization_efficiency": 100, "flow_ccs": 1.4, "rie_chl_revised": 0.5}
    settings = AcsmSettings(data=tmp_path, **calibration)
    runs = read(settings)
    species = flag(quantify(runs, settings), settings)
    checks = {each.name: each for each in check(runs, species, settings)}
    assert alarms(checks) == {"air peaks": "fail", "spoiled cells": "fail"}
    assert "The organics are unreliable" in checks["spoiled cells"].advice
    assert "The organics are unreliable" in checks["air peaks"].advice
    assert (species["qc"] == 0).all()

    record_checks(species, checks.values())
    summary = summarise(species, diagnose(species, settings), None, None, 0, runs)
    summary.checks = list(checks.values())
    doubts = {headline.name: summary.doubts(headline) for headline in summary.headlines}
    assert doubts["Mean organics"] == ["air peaks", "spoiled cells"]
    assert doubts["Mean chloride, revised"] == []
    marks = statistics_table(species, settings).set_index("species")["failed_checks"]
    assert (marks["Org"], marks["Chl"]) == ("air peaks; spoiled cells", "")
    assert set(species_table(species)["failed_checks"]) == {"air peaks; spoiled cells"}
    assert any(line.startswith("3 of 40 rows") for line in summary.notes["warnings"])
