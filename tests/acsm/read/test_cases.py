"""The files that release 1966644 misread or refused, with the values of their README."""

import lzma

import numpy as np
import pandas as pd
import pytest
import yaml
from support import assert_cf_compliant, ionmill, sample

from ionmill.acsm.pmf import organic_matrix
from ionmill.acsm.read import files_table, read
from ionmill.acsm.settings import AcsmSettings
from ionmill.common.provenance import rejections
from ionmill.errors import ConfigError
from ionmill.flags import count_flags

SPECIES = ["Org", "NO3", "SO4", "NH4", "Chl"]


def case(name):
    return sample(f"cases/acsm/{name}")


def first_time(dataset):
    return np.datetime_as_string(dataset["time"].values[0], "s")


def test_time_utc_header(process):
    species = process(case("time_utc_header"))
    assert (species.sizes["time"], first_time(species)) == (4, "2014-01-26T17:28:00")
    assert (species["Org"].values[0], species["Chl"].values[0]) == (16.6536, 0.698819)


@pytest.mark.parametrize("name", ["ascent_l2.csv", "local_time_utc5.csv", "tofware.xlsx"])
def test_other_headers(process, name):
    species = process(case("other_headers") / name, timezone="Europe/Zurich")
    assert species[SPECIES].to_dataframe().values.tolist() == [[1, 2, 3, 4, 0.1]] * 2
    assert not species["qc"].any()
    assert "local" not in name or first_time(species) == "2023-05-18T15:00:00"


def test_actris_tof_annual(process):
    folder = case("actris_tof_annual")
    assert "was taken as the end of each run" in process(folder).attrs["warnings"]
    for data in (folder, folder / "JFJ_ACSM-017_2024.txt"):
        species = process(data, time_stamp="start")
        assert first_time(species) == "2024-02-01T00:06:25"
        assert (species["qc"].values != 0).tolist() == [True, False, False]
    assert read(AcsmSettings(data=folder))["station_flag"].values.tolist() == [456, 0, 0]
    rescaled = process(folder, ionization_efficiency=200)
    assert rescaled["Org"].values[0] == pytest.approx(0.060227, abs=1e-6)
    assert process(folder, collection_efficiency="composition")["ce_Org"].values[0] == 0.5
    with pytest.raises(ConfigError, match="ionization_efficiency"):
        process(folder, response_factor=4e-11)


def test_actris_tof_annual_as_files_of_one_row(process, tmp_path):
    header, *rows = (case("actris_tof_annual") / "JFJ_ACSM-017_2024.txt").read_text().splitlines()
    for index, row in enumerate(rows):
        (tmp_path / f"{index}.txt").write_text(f"{header}\n{row}\n")
    assert first_time(process(tmp_path, time_stamp="start")) == "2024-02-01T00:06:25"
    alone = process(tmp_path / "0.txt", time_stamp="start", run_seconds=240)
    assert first_time(alone) == "2024-02-01T00:06:25"


def test_actris_tof_flow(process):
    assert count_flags(process(case("actris_tof_flow"))["qc"])["flow"] == 4


def test_humidity_fill(process):
    first = process(case("humidity_fill"), collection_efficiency="composition").isel(time=0)
    assert (first["ce_Org"], first["Org"]) == pytest.approx((0.544, 1.095), abs=1e-3)


def test_sofi_rf_per_run(process):
    species = process(case("sofi_rf_per_run"), response_factor=4e-11)
    assert species["Org"].values == pytest.approx([1, 1, 1, 0.5, 0.5, 0.5])
    assert species["ce_Org"].values == pytest.approx([0.5, 0.6, 0.7, 0.8, 0.9, 0.5])


@pytest.mark.parametrize("pattern", ["*", "*.itx", "*.txt"])
def test_tof_real_time(process, pattern):
    settings = AcsmSettings(data=case("tof_real_time") / pattern, timezone="Europe/Paris")
    runs = read(settings)
    assert (runs.sizes["time"], first_time(runs)) == (2, "2023-05-08T10:00:07")
    assert rejections(runs) == []
    assert process(settings.data, timezone="Europe/Paris")["Org"].values.tolist() == [1, 1]


def test_tof_real_time_shows_its_own_zone():
    runs = read(AcsmSettings(data=case("tof_real_time")))
    assert (runs.sizes["time"], first_time(runs)) == (2, "2023-05-08T10:00:07")
    assert runs["difference"].sel(mz=[28, 36]).values[:, 0].tolist() == [200000, 50]
    alone = read(AcsmSettings(data=case("tof_real_time") / "*.itx"))
    assert "taken as UTC; set acsm.timezone" in alone.attrs["warnings"]


def test_nanograms(process):
    assert process(case("nanograms"))["Org"].values == pytest.approx([1, 1.1, 1.2])


def test_empty_wave(process):
    species = process(case("empty_wave"))
    assert species["Org"].values == pytest.approx([1, 1.1, 1.2])
    assert "RH is empty, so there is no relative humidity" in species.attrs["warnings"]


def test_ebas(process):
    species = process(case("ebas"))
    first = species.sel(time="2024-02-01T02:00:00")
    assert (first["Org"], first["Chl"], first["Org_random_error"]) == (0.0550, -0.0003, 0.0170)
    assert species.attrs["standard_conditions"] == "273.15 K, 1013.25 hPa"
    assert not species["qc"].any()


def test_icartt(process):
    first = process(case("icartt")).sel(time="2017-06-30T09:14:24")
    assert (first["NO3"], first["Chl"]) == (0.020, 0.009)
    assert first["qc"] != 0
    assert not process(case("icartt"), station_flags=False)["qc"].any()


def test_arm_bad_flags(process):
    assert np.flatnonzero(process(case("arm_bad_flags"))["qc"]).tolist()[:2] == [2, 3]
    assert (
        np.flatnonzero(read(AcsmSettings(data=case("arm_bad_flags")))["station_invalid"]).size == 2
    )


def test_arm_cdce(process):
    assert process(case("arm_cdce"))["Org"].values[0] == 3.99504
    taken = files_table(read(AcsmSettings(data=case("arm_cdce"))))["taken"][0]
    assert "total_organics_CDCE as Org" in taken
    # Either variable, with its own efficiency, must give the same at another one.
    for columns in ({}, {"Org": "total_organics"}):
        species = process(case("arm_cdce"), collection_efficiency=1, columns=columns)
        assert species["Org"].values[0] == pytest.approx(1.99752)


@pytest.mark.parametrize("name", ["arm_wrong_time_units", "arm_time_not_cf"])
def test_arm_times(process, name):
    species = process(case(name))
    assert first_time(species) == "2023-04-20T00:01:09"
    assert "base_time is used" in species.attrs["warnings"]


def test_pmf_matrix(process):
    settings = AcsmSettings(data=case("pmf_matrix"))
    runs = read(settings)
    assert runs["organic_mz"].values.tolist() == [12, 13, 15]
    assert (runs["organic"] == 0.3).all() and (runs["organic_error"] == 0.01).all()
    assert organic_matrix(runs, process(settings.data), settings).sizes == {"time": 3, "mz": 3}


def test_the_street_spectra_from_init_to_report(tmp_path):
    (data := tmp_path / "data").mkdir()
    packed = sample("real/acsm/tofware_spectra/street_20230613.csv.xz")
    (data / "street.csv").write_bytes(lzma.decompress(packed.read_bytes()))
    ionmill("init", data, "--out", config := tmp_path / "config.yaml")
    added = {"timezone": "Europe/Copenhagen", "ionization_efficiency": 100, "flow_ccs": 1.4}
    added |= {"rie_chl_revised": 0.5}
    assert all(f"  # {key}:" in config.read_text() for key in added)
    config.write_text(yaml.safe_dump({"acsm": yaml.safe_load(config.read_text())["acsm"] | added}))
    ionmill("run", config, "--out", tmp_path / "results", "--cores", 2)
    results = tmp_path / "results" / "acsm"
    ours = pd.read_csv(results / "species.csv", comment="#")
    cells = pd.read_csv(data / "street.csv", sep=";", dtype=str).dropna(subset="t_base")
    assert len(ours) == len(cells) == 458
    assert ours["time"][0].startswith("2023-06-13T04:37:48")
    # Table 1 of Tobler et al. 2020: HCl at m/z 36, less argon, with its fragment and isotope.
    mz36, mz40 = cells["m/Q 36"].astype(float), cells["m/Q 40"].astype(float)
    expected = (1.6286 * (mz36 - 0.00338 * mz40) / (0.5 * 0.5 * 100 * 1.4)).to_numpy()
    is_intact = (mz40.abs() < 1).to_numpy()
    assert is_intact.sum() == 451
    np.testing.assert_allclose(ours["Chl"][is_intact], expected[is_intact], rtol=1e-4, atol=1e-9)
    assert ours["Chl"][~is_intact].isna().all()
    checks = pd.read_csv(results / "checks.csv", comment="#")
    advice = " ".join(checks[checks["status"] == "fail"].astype(str).to_numpy().ravel())
    assert "spreadsheet" in advice and "rganics" in advice
    assert "43 row(s)" in (tmp_path / "results" / "report.html").read_text()
    assert_cf_compliant(results / "runs.nc")
