"""EBAS files, as EBAS's own library reads them."""

import numpy as np
import pandas as pd
import pytest
import yaml
from ebas.io.file.nasa_ames import EbasNasaAmes
from support import assert_cf_compliant, files_in, ionmill, run_workflow, sample

from ionmill import acsm, open_run
from ionmill.acsm.ebas.metadata import read_metadata
from ionmill.acsm.model.species import SPECIES
from ionmill.cli.main import main
from ionmill.errors import IonmillError

#: From 298.15 K and 650 hPa.
TO_STANDARD = 1.70152


def accepted(path):
    """Raises if EBAS finds an error."""
    (file := EbasNasaAmes()).read(str(path))
    return file


def series(file, component="organic_mass", statistics="arithmetic mean"):
    """The values and flags of one variable."""
    (index,) = file.find_variables({"comp_name": component, "statistics": statistics})
    variable = file.variables[index]
    return np.array(variable.values_, dtype=float), [sorted(flags) for flags in variable.flags]


def submit(folder, **keys):
    paths = acsm.process(**keys, timezone="UTC").write_ebas(folder / "ebas")
    return {path.name.split(".")[-2]: accepted(path) for path in paths}


def test_the_stations_own_hour(tmp_path):
    keys = {"data": sample("cases/station/station_to_ebas"), "time_stamp": "start"}
    files = submit(tmp_path, **keys, ebas={"metadata": sample("cases/station/header.nas")})
    theirs = sample("cases/acsm/ebas/JFJ.lev2.first3.nas").read_text().splitlines()[-3].split()
    assert files["lev2"].sample_times[1][1].isoformat() == "2024-02-01T02:00:00"
    # The library turns the ions into their nitrogen and sulphur, so the numbers are the text's.
    ours = next(tmp_path.glob("ebas/*.lev2.nas")).read_text().splitlines()[-2].split()
    ours = np.array(ours[2:], dtype=float).reshape(5, 3)[:, :2].ravel()
    expected = np.array(theirs[3:], dtype=float).reshape(5, 3)[:, :2].ravel()
    np.testing.assert_allclose(ours, expected, atol=1e-4, rtol=0)


def test_a_real_campaign_from_init_to_three_levels_and_back(tmp_path, ebas):
    config = tmp_path / "config.yaml"
    assert main(["init", str(sample("real/station/campaign")), "--out", str(config)]) == 0
    config.write_text(config.read_text() + "  ebas: {metadata: ebas-metadata.yaml}\n")
    refused = ionmill("run", config, "--out", tmp_path / "results", "--", "-n", check=False)
    assert all(name in refused.stderr for name in ("Station code", "temperature_k", "pressure_hpa"))

    section = yaml.safe_load(config.read_text())["acsm"] | {"ebas": ebas()}
    results = acsm.process(**section)
    paths = results.write_ebas(tmp_path / "ebas")
    assert [len(accepted(path).sample_times) for path in paths] == [1813, 1813, 787]
    wanted = [results.species, results.species[list(SPECIES)] * TO_STANDARD, results.level2]
    for path, expected in zip(paths, wanted, strict=True):
        found = acsm.process(data=path).species
        assert abs(found.time.values - expected.time.values).max() < np.timedelta64(1, "s")
        for name in SPECIES:
            np.testing.assert_allclose(found[name], expected[name], rtol=3e-6, atol=1e-6)


def test_flags_conditions_and_hours_at_each_level(tmp_path, write_runs, write_lines, ebas):
    runs = write_runs(16, "2023-05-18 10:15", "15min", InletP=1.3, ChamberT=31, RF=4e-11)
    logbook = write_lines(
        "log.csv",
        "start,end,flag,species",
        "2023-05-18 10:00,2023-05-18 10:15,683,",
        "2023-05-18 10:15,2023-05-18 10:30,559,Org",
        "2023-05-18 11:00,2023-05-18 12:45,456,Org",
    )
    files = submit(tmp_path, data=runs, logbook=logbook, ebas=ebas())
    values, flags = series(files["lev0a"])
    assert (values.tolist(), flags[:5]) == ([*range(1, 17)], [[683], [559], [], [], [456]])
    assert (files["lev0a"].metadata.vol_std_pressure, files["lev0a"].metadata.type) == (650, "TI")
    assert series(files["lev0a"], "ionization_efficiency")[0][0] == 4e-11
    values, flags = series(files["lev1"])
    assert np.isnan(values[0]) and flags[0] == [980]
    assert values[1] == pytest.approx(2 * TO_STANDARD, abs=1e-5)
    values, flags = series(files["lev2"])
    np.testing.assert_allclose(values / TO_STANDARD, [3, np.nan, 12, 14.5], rtol=1e-5)
    assert flags == [[394, 559], [999], [391], []]
    spread = series(files["lev2"], statistics="uncertainty")[0] / TO_STANDARD
    assert spread[0] == pytest.approx(np.std([2, 3, 4]), rel=1e-5)
    assert series(files["lev2"], "nitrate")[1] == [[394], [], [], []]


def test_each_year_has_its_files_and_every_hour(tmp_path, write_runs, ebas):
    write_runs(4, "2022-12-31 19:30", name="a.csv"), write_runs(4, "2023-01-01 03:30", name="b.csv")
    paths = acsm.process(data=tmp_path / "*.csv", ebas=ebas()).write_ebas(tmp_path / "ebas")
    files = [accepted(path) for path in paths]
    assert [len(file.sample_times) for file in files] == [4, 4, 5, 4, 4, 5]
    assert series(files[5])[1] == [[999], [999], [999], [], []]


@pytest.mark.parametrize("step", ["40s", "247s", "10min", "1687s", "1h", "2h"])
def test_runs_of_any_length(tmp_path, write_runs, ebas, step):
    files = submit(tmp_path, data=write_runs(30, step=step), ebas=ebas())
    assert len(files["lev1"].sample_times) == 30


def test_runs_of_two_lengths(tmp_path, write_runs, ebas):
    write_runs(20, step="10min", name="a.csv"), write_runs(24, "2023-05-18 14:10", name="b.csv")
    assert (
        submit(tmp_path, data=tmp_path / "*.csv", ebas=ebas())["lev1"].metadata.duration == "20mn"
    )


def test_the_conditions_of_the_files_come_first(tmp_path, write_runs, ebas):
    pressures = [1013.25, 506.625, np.nan, 999, 999, 999]
    runs = write_runs(P_station_mbar=pressures, T_station_K=273.15)
    files = submit(tmp_path, data=runs, ebas=ebas())
    expected = np.arange(1, 7) * 1013.25 / np.nan_to_num(pressures, nan=650)
    np.testing.assert_allclose(series(files["lev1"])[0], expected, rtol=1e-6)
    assert files["lev0a"].metadata.vol_std_pressure == "ambient"
    # Level 1 is at standard conditions already, whatever the settings say.
    (level1,) = (tmp_path / "ebas").glob("*.lev1.nas")
    again = submit(tmp_path / "again", data=level1, ebas=ebas(metadata=level1))
    np.testing.assert_allclose(series(again["lev1"])[0], expected, rtol=1e-6)


def test_an_episode_beyond_the_boundaries_waits_for_the_operator(
    tmp_path, write_runs, write_lines, ebas
):
    keys = {"data": write_runs(Org=[1, 2, 300, 301, 5, 6]), "ebas": ebas()}
    check = acsm.process(**keys).checks.set_index("check").loc["EBAS boundaries"]
    assert check.status == "warn" and "2023-05-18T11:00" in check.measured
    assert series(submit(tmp_path, **keys)["lev2"])[1] == [[], [459], []]
    logbook = write_lines("log.csv", "start,end,flag", "2023-05-18 11:00,2023-05-18 11:30,111")
    assert series(submit(tmp_path / "b", **keys, logbook=logbook)["lev2"])[1] == [[], [111], []]


def test_a_long_record_without_chloride_and_with_invalid_ammonium(
    tmp_path, write_runs, write_lines, ebas
):
    noise = np.random.default_rng(1).uniform(1, 2, (3, 500))
    runs = write_runs(500, step="3h", Org=noise[0], NO3=noise[1], SO4=noise[2], Chl=np.nan)
    pd.read_csv(runs).assign(NH4=noise[0] / 2).to_csv(runs, index=False)
    logbook = write_lines("log.csv", "start,end,flag,species", "2023-01-01,2023-12-31,456,NH4")
    files = submit(tmp_path, data=runs, logbook=logbook, ebas=ebas())
    assert [len(file.variables) for file in files.values()] == [8, 8, 6]


def test_a_stations_text_stays_text_and_is_reused(tmp_path, write_runs, ebas):
    form = {
        "Comment": 'Zürich: "new" inlet\n1 1001\r\nData level: 0\x00',
        "Organization": '"Air, Land: Sea", ALS',
        "Originator": ["Test, One", '"Test; Jr, the 2nd", Two, two@example.org'],
        "Station name": "Top; of: the world",
        "Version": 2,
    }
    file = submit(tmp_path, data=write_runs(), ebas=ebas(form))["lev2"]
    comment = 'Zürich: "new" inlet 1 1001 Data level: 0'
    assert file.metadata.comment.startswith(f"{comment} Processed with ionmill")
    assert (file.metadata.datalevel, file.metadata.revision) == ("2", "2")
    assert file.metadata.org["OR_NAME"] == "Air, Land: Sea"
    assert file.metadata.originator[1]["PS_LAST_NAME"] == "Test; Jr, the 2nd"
    reused = read_metadata(next((tmp_path / "ebas").glob("*.lev2.nas")))
    assert reused | {"Version": ["2"]} == read_metadata(tmp_path / "form.yaml")
    assert "Version" not in reused


@pytest.mark.parametrize(
    ("form", "keys", "cause"),
    [
        ({"Station code": None, "Submitter": ""}, {}, "lacks Station code, Submitter"),
        ({"Instrument name": "../x"}, {}, "Instrument name cannot be"),
        ({"Method ref": "NO01L_x"}, {}, "must start with CH02L"),
        ({"Originator": "Somebody"}, {}, "a last name, a comma"),
        ({"Staton name": "x"}, {}, "did you mean 'Station name'"),
        ({"Comment": "x" * 3000}, {}, "limit of 2000"),
        ({}, {"pressure_hpa": None}, "set acsm.ebas.pressure_hpa$"),
        ({}, {"temperature_k": 25}, "temperature_k"),
    ],
)
def test_nothing_is_invented(write_runs, ebas, form, keys, cause):
    with pytest.raises(IonmillError, match=cause):
        acsm.process(data=write_runs(), ebas=ebas(form, **keys))


def test_revised_and_synthetic_chloride_is_named(tmp_path, ebas):
    from ionmill.simulate.acsm import campaign, write_igor_text

    write_igor_text(path := tmp_path / "runs.itx", campaign(seed=1, runs=300).waves)
    for file in submit(tmp_path, data=path, rie_chl_revised=0.4, ebas=ebas()).values():
        assert "SYNTHETIC DATA" in file.metadata.comment
        assert "Chloride is revised" in file.metadata.comment
    assert "SYNTHETIC" in repr(acsm.process(data=next((tmp_path / "ebas").iterdir())))


def test_the_workflow_keeps_the_last_submission(tmp_path, write_runs, write_lines, ebas):
    times = pd.date_range("2023-05-18 11:00", periods=12, freq="h")
    mass = write_lines(
        "mass.csv", "end_utc,PM1 (ug/m3)", *(f"{t},{8 + 2 * t.hour - 22}" for t in times)
    )
    section = {"data": str(write_runs(24)), "external": str(mass)}
    section["ebas"] = ebas() | {"metadata": "form.yaml"}
    run_workflow({"acsm": section}, tmp_path, "acsm/summary.json")
    folder = tmp_path / "results/acsm"
    assert_cf_compliant(*(folder / f"{name}.nc" for name in ("level2", "closure", "external")))
    first = files_in(folder / "ebas")
    assert len(first) == 3
    stored = open_run(tmp_path / "results").acsm
    again = stored.write_ebas(tmp_path / "again")[-1].read_text().splitlines()[-12:]
    assert again == next(folder.glob("ebas/*.lev2.nas")).read_text().splitlines()[-12:]
    assert stored.plot.closure().axes

    section["ebas"]["pressure_hpa"] = 1000
    run_workflow({"acsm": section}, tmp_path, "acsm/summary.json")
    assert files_in(tmp_path / "results/previous/acsm/ebas") == first
    assert (
        len(files_in(folder / "ebas").keys() - first.keys()) == len(files_in(folder / "ebas")) == 3
    )
