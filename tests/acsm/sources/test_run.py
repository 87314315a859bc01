"""`acsm.sources`, from a station's files to the products."""

import numpy as np
import pandas as pd
import pytest
import yaml
from support import assert_cf_compliant, ionmill, sample

from ionmill import acsm, open_run
from ionmill.acsm.present.sources import FIGURES
from ionmill.cli.main import main
from ionmill.config import load_config
from ionmill.errors import ConfigError
from ionmill.simulate.acsm_sources import simulate

QUICK = {"starts": 2, "resamples": 4, "scan": [3, 4]}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("sources")
    simulate(folder, seed=1, days=5)
    return folder


def keys(folder, **sources):
    anchored = {"factors": 4, "anchors": str(folder / "anchors.csv"), "a": 0.2, "names": ["OOA"]}
    return {"data": str(folder / "organics.itx"), "sources": anchored | QUICK | sources}


@pytest.fixture(scope="module")
def results(folder):
    return acsm.process(**keys(folder), local_timezone="+02:00")


def test_the_tables_hold_what_was_planted(folder, results):
    planted = pd.read_csv(folder / "planted_series.csv", comment="#", index_col="time")
    shares, profiles, series = (
        results.tables[f"sources/{name}"] for name in ("shares", "profiles", "series")
    )
    assert list(shares)[:4] == ["factor", "share", "low", "high"]
    assert list(profiles) == ["mz", *planted, "origin"]
    assert list(series) == ["time", *planted, "origin"]
    assert (planted.sum() / planted.sum().sum()).between(*shares[["low", "high"]].values.T).all()
    np.testing.assert_allclose(profiles[list(planted)].sum(), 1)
    assert min(np.corrcoef(series[name], planted[name])[0, 1] for name in planted) > 0.9
    cycles = results.tables["sources/daily_cycles"].set_index("hour")
    assert cycles.query("factor == 'HOA' and hour < 14")["mean"].idxmax() in (9, 10)
    r = results.tables["sources/tracers"].set_index(["tracer", "factor"])["r"]
    assert (r["Chl"].idxmax(), r["SO4"].idxmax()) == ("BBOA", "OOA")


def test_external_tables_give_tracers_and_criteria(folder, tmp_path):
    table = pd.read_csv(folder / "tracers.csv", comment="#")
    table = table.rename(columns={"BC_wood": "BC-wood (ug/m3)"}).assign(NO3=table["NOx"])
    table.to_csv(tmp_path / "other.csv", index=False)
    criteria = [
        {"factor": "BBOA", "tracer": "BC-wood", "at_least": 0.7},
        {"factor": "COA", "tracer": "NOx", "at_least": 0.7},
    ]
    found = acsm.process(**keys(folder, criteria=criteria), external=tmp_path / "other.csv")
    r = found.tables["sources/tracers"].set_index(["tracer", "factor"])["r"]
    closest = [r[name].idxmax() for name in ("NOx", "BC_wood", "NO3", "NO3_external")]
    assert closest == ["HOA", "BBOA", "OOA", "HOA"]
    assert found.tables["sources/criteria"]["dropped"].tolist() == [0, 1]
    assert found.checks.set_index("check")["status"]["PMF criteria"] == "warn"


def test_a_flag_on_ammonium_costs_that_tracer_and_no_organics(folder, results, tmp_path):
    (log := tmp_path / "log.csv").write_text(
        "start,end,flag,species\n2021-02-01T00:00Z,2021-02-02T00:00Z,456,NH4\n"
    )
    found = acsm.process(**keys(folder), logbook=log)
    assert found.sources.sizes["time"] == results.sources.sizes["time"] == 240
    runs = found.sources["tracer_runs"].to_series()
    assert (runs["NH4"], runs["SO4"]) == (240 - 48, 240)


def test_no_share_shows_without_its_range(results):
    low, high = (100 * results.sources[f"share_{end}"].values[0] for end in ("low", "high"))
    assert f"% ({np.floor(low):.0f}–{np.ceil(high):.0f}), COA" in repr(results)
    assert "Sources that the data do not separate" in repr(results)


def test_a_failed_check_marks_the_numbers_of_the_sources_alone(folder):
    found = acsm.process(**keys(folder, factors=1, anchors=None))
    for name in ("shares", "profiles", "series", "daily_cycles"):
        assert found.tables[f"sources/{name}"]["failed_checks"].str.contains("PMF Q").all()
    assert not found.tables["species"]["failed_checks"].str.contains("PMF").any()
    assert "FAILED CHECK: PMF Q" in found.plot.source_shares().texts[-1].get_text()


def test_without_a_matrix_the_cause_is_named(tmp_path):
    (tmp_path / "a.csv").write_text("acsm_utc_time,Org,NO3,SO4,NH4\n2021-01-01 01:00,5,2,1,1\n")
    with pytest.raises(ConfigError, match="needs an organic matrix, but the files hold neither"):
        acsm.process(data=tmp_path, sources={"factors": 2})


def test_one_real_day_gets_its_warnings():
    found = acsm.process(data=sample("real/acsm/arm"), sources={"factors": 2} | QUICK)
    status = found.checks.set_index("check")["status"]
    assert (status["PMF record"], status["PMF Q"]) == ("warn", "fail")


def test_simulate_writes_a_configuration_for_the_sources(tmp_path):
    assert main(["simulate", "sources", "--out", str(tmp_path)]) == 0
    assert load_config(tmp_path / "config.yaml").acsm.sources.anchors.is_file()


def test_the_workflow_rolls_in_jobs_as_process_does(folder, tmp_path):
    config, out = tmp_path / "config.yaml", tmp_path / "results"
    rolling = {"window_days": 4, "jobs": 2}
    rolling["criteria"] = [{"factor": "HOA", "tracer": "NOx", "at_least": 0.7}]
    external = {"external": str(folder / "tracers.csv")}
    section = keys(folder, **rolling) | external
    config.write_text(yaml.safe_dump({"acsm": section}))
    ionmill("run", config, "--out", out, "--cores", 2, "--", "acsm/summary.json")
    stored, direct = open_run(out).acsm, acsm.process(**section)
    for name in ("share", "share_low", "series", "window_profile"):
        np.testing.assert_array_equal(stored.sources[name], direct.sources[name])
    assert "PMF coverage" in (out / "acsm/checks.csv").read_text()
    assert_cf_compliant(*out.glob("acsm/sources/*.nc"))
    for name in FIGURES:
        assert getattr(stored.plot, name)().axes

    config.write_text(yaml.safe_dump({"acsm": keys(folder, **rolling, a=0.3) | external}))
    planned = ionmill("run", config, "--out", out, "--", "-n")
    assert "acsm_roll" in planned.stdout + planned.stderr
    assert "acsm_quantify" not in planned.stdout + planned.stderr
