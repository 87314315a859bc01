"""Implausible values, and what users type."""

import numpy as np
import pandas as pd
import pytest
import yaml

from ionmill.acsm.aggregate import aggregate
from ionmill.acsm.flag import AcsmFlag, flag
from ionmill.acsm.quantify import quantify
from ionmill.acsm.read import read
from ionmill.acsm.settings import AcsmSettings
from ionmill.errors import ConfigError
from tests.acsm import exports


def parse(text):
    return AcsmSettings.parse({"data": "."} | yaml.safe_load(text), "config.yaml")


@pytest.mark.parametrize(
    ("typed", "cause"),
    [
        ("response_factor: 200", "go under ionization_efficiency"),
        ("ionization_efficiency: 4.0e-11", "go under response_factor"),
        ("periods: [{start: 2020-01-01, response_factor: 120}]", "not a response factor"),
        ("{response_factor: 4.0e-11, exported: {ionization_efficiency: 90}}", "not both"),
        ("fragmentation: {edits: {frag_nitrate: {30: 30,46}}}", r'frag_nitrate\[30\].*"30,46"'),
        ("fragmentation: {edits: {frag_nitrate: {30: 30,-0.1*29}}}", "split at its comma"),
    ],
)
def test_typed_slips_are_refused_by_name(typed, cause):
    with pytest.raises(ConfigError, match=cause):
        parse(typed)


@pytest.mark.parametrize(
    ("write", "given"),
    [
        (exports.tof_native, {"response_factor": 4e-11}),
        (exports.tof_native, {"exported": {"response_factor": 4e-11}}),
        (exports.actris, {"ionization_efficiency": 200}),
    ],
)
def test_the_two_kinds_of_response_are_not_mixed(tmp_path, process, write, given):
    with pytest.raises(ConfigError, match="does not apply to this kind"):
        process(write(tmp_path), **given)


def test_runs_that_an_earlier_release_stored_are_judged_too(tmp_path):
    settings = AcsmSettings(data=exports.tof_native(tmp_path), ionization_efficiency=80)
    runs = read(settings).rename(ionization_efficiency="response_factor")
    runs["relative_humidity"] = runs["Org"] * 0 + 99.999
    species = quantify(runs, settings)
    assert species["Org"][0] == pytest.approx(13)
    assert species["relative_humidity"].isnull().all()


def test_a_transmission_in_per_cent(tmp_path, write_itx, quadrupole, process):
    def organics(scale, **given):
        curve = scale * np.where(np.arange(121) > 50, 0.5, 1)
        return process(write_itx(quadrupole({57: 28}, averageRITFit=curve)), **given)["Org"][0]

    (path := tmp_path / "curve.csv").write_text(
        "m/z;Transmission (%)\n1;100\n50;100\n57;25\n120;9\n"
    )
    assert [organics(100), organics(1, transmission_curve=path)] == pytest.approx([2, 4])
    with pytest.raises(ConfigError, match="neither near 1 nor near 100"):
        organics(10)


@pytest.mark.parametrize(
    ("day", "order"), [("2018-02-21", None), ("21/02/18", "day_first"), ("18/02/21", "year_first")]
)
def test_a_period_of_one_date_is_that_day(write_itx, quadrupole, process, day, order):
    excluded = [{"start": day, "end": day, "reason": "pump"}]
    species = process(write_itx(quadrupole({}, runs=144)), excluded=excluded, date_order=order)
    assert ((species["qc"] == AcsmFlag.EXCLUDED) == (species["time"].dt.day == 21)).all()


def test_a_period_without_runs_brings_a_warning(write_itx, quadrupole, process):
    excluded = [{"start": "2019-02-18", "end": "2019-02-18", "reason": "pump"}]
    assert "No run lies in" in process(write_itx(quadrupole({})), excluded=excluded).warnings


def test_a_time_series_in_local_time_with_remarks(tmp_path, write_itx, quadrupole, process):
    path = tmp_path / "factors.csv"
    path.write_text("Time;Share;Remarks\n20/02/18 01:00;0;new filament\n20/02/18 03:00;1,0;\n")
    fragmentation = {"edits": {"frag_organic": {57: "share*57"}}, "time_series": path}
    given = {"fragmentation": fragmentation, "timezone": "Europe/Warsaw", "date_order": "day_first"}
    species = process(write_itx(quadrupole({57: 28})), **given)
    np.testing.assert_allclose(species["Org"], [0, 0.25, 0.5, 0.75], atol=1e-9)


def test_a_station_without_chloride_still_has_an_efficiency(tmp_path, process):
    table = pd.DataFrame({"time_utc": ["2021-01-01 10:00"], "Org": 2.0, "NO3": 6.2, "SO4": 0.0})
    table.assign(NH4=1.8, Chl=np.nan, CE=1.0).to_csv(tmp_path / "a.csv", index=False)
    species = process(tmp_path, collection_efficiency="composition")
    assert species["ce_Org"] == pytest.approx(0.0833 + 0.9167 * 0.8)


def test_a_corrupt_cell_costs_only_the_species_that_need_it(write_itx, quadrupole):
    ions = {36: 10, 57: [28, np.nan, 28, 28]}
    settings = AcsmSettings(data=write_itx(quadrupole(ions)), rie_chl_revised=0.5)
    runs = read(settings)
    runs["spoiled"] = runs["difference"].isnull().sum("time")
    day = aggregate(flag(quantify(runs, settings), settings).isel(time=[1, 2, 3]), "day")
    assert (day["n"], day["Chl_n"], day["Org_n"]) == (3, 3, 2)


def test_standard_conditions_reach_the_means(tmp_path, process):
    means = aggregate(process(exports.ebas(tmp_path)), "day")
    assert means.attrs["standard_conditions"] == "273.15 K, 1013.25 hPa"
