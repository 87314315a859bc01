"""Comparisons with other people's files. Expected values are the files' own, or their README's."""

import lzma

import netCDF4
import numpy as np
import pandas as pd
import pytest
import yaml
from igor2 import packed
from support import assert_cf_compliant, ionmill, sample

from ionmill.acsm.check import check
from ionmill.acsm.check.diagnose import diagnose
from ionmill.acsm.inspect import discover, inspect_file
from ionmill.acsm.model.fragmentation import Compiler
from ionmill.acsm.pmf import organic_matrix
from ionmill.acsm.read import read
from ionmill.acsm.settings import AcsmSettings
from ionmill.acsm.signal.fragmentation_tables import built_in_table
from ionmill.common.files import find_files
from ionmill.errors import NoUsableInputError
from ionmill.formats.igor.waves import read_waves
from tests.acsm.exports import RELATIONS

SPECIES = ["Org", "NO3", "SO4", "NH4", "Chl"]
# By path: the format, the settings, the end of the first run, and the first values of variables.
EXPECTED = """
real/acsm/acsm_local: [acsm_local, {}, 2022-02-10T00:00:00, {}]
real/acsm/actris: [actris, {}, 2021-05-01T00:21:20, {Org: [3.6401, 5.72185, 3.85486],
  Org_random_error: [.nan, 0.247293, .nan], response_factor: [3.31e-11], relative_humidity: [.nan]}]
real/acsm/arm: [arm, {}, 2012-06-01T00:26:49, {}]
real/acsm/tof_native: [tof_native, {}, 2023-04-15T23:51:20, {}]
real/acsm/tofware: [tofware, &zurich {timezone: Europe/Zurich}, 2024-05-05T22:07:17,
  {SO4: [0.0105572, 0.017298341], airbeam_ions: [131096, 131664]}]
cases/acsm/time_utc_header: [generic, {}, 2014-01-26T17:28:00, {Org: [16.6536], Chl: [0.698819]}]
cases/acsm/other_headers/ascent_l2.csv: [ascent, {time_stamp: end}, 2023-05-18T10:00:00,
  &five {Org: [1, 1], NO3: [2, 2], SO4: [3, 3], NH4: [4, 4], Chl: [0.1, 0.1], qc: [0, 0]}]
cases/acsm/other_headers/local_time_utc5.csv: [tofware, {}, 2023-05-18T15:00:00, *five]
cases/acsm/other_headers/tofware.xlsx: [tofware, *zurich, null, *five]
cases/acsm/actris_tof_annual: [actris, {time_stamp: start, ionization_efficiency: 200},
  2024-02-01T00:06:25, {Org: [0.060227], station_flag: [456, 0, 0]}]
cases/acsm/actris_tof_annual/*017_2024.txt: [actris, {collection_efficiency: composition}, null,
  {ce_Org: [0.5], station_flag: [456, 0, 0]}]
cases/acsm/actris_tof_flow: [actris, {}, null, {qc: [32, 32, 32, 32]}]
cases/acsm/sofi_rf_per_run: [sofi, {response_factor: 4.0e-11}, null,
  {Org: [1, 1, 1, 0.5, 0.5, 0.5], ce_Org: [0.5, 0.6, 0.7, 0.8, 0.9, 0.5]}]
cases/acsm/tof_real_time: [tof_real_time, {}, 2023-05-08T10:00:07, {Org: [1, 1]}]
cases/acsm/tof_real_time/*.itx: &paris
  [tof_real_time, {timezone: Europe/Paris}, 2023-05-08T10:00:07, {Org: [1, 1]}]
cases/acsm/tof_real_time/*.txt: *paris
cases/acsm/nanograms: [acsm_local, {}, null, {Org: [1, 1.1, 1.2]}]
cases/acsm/empty_wave: [acsm_local, {}, null, {Org: [1, 1.1, 1.2]}]
cases/acsm/ebas: [ebas, {}, 2024-02-01T02:00:00,
  {Org: [0.055], Chl: [-0.0003], Org_random_error: [0.017], qc: [0, 0, 0]}]
cases/acsm/icartt: [icartt, {}, 2017-06-30T09:14:24, {NO3: [0.02], Chl: [0.009], qc: [16384]}]
cases/acsm/arm_bad_flags: [arm, {}, null, {qc: [0, 0, 16384]}]
cases/acsm/arm_cdce: [arm, {}, null, {Org: [3.99504]}]
cases/acsm/arm_wrong_time_units: [arm, {}, 2023-04-20T00:01:09, {}]
cases/acsm/arm_time_not_cf: [arm, {}, 2023-04-20T00:01:09, {}]
cases/acsm/pmf_matrix: [sofi, {}, null, {Org: [0.9, 0.9, 0.9]}]
"""


def test_the_real_exports_and_the_failing_cases(process):
    for name, (format, given, end, variables) in yaml.safe_load(EXPECTED).items():
        species = process(sample(name), **given)
        first = pd.Timestamp(species["time"].values[0]).round("s")
        assert end in (None, first), name
        for variable, values in variables.items():
            found = species[variable].values[: len(values)]
            np.testing.assert_allclose(found, values, rtol=1e-5, err_msg=f"{name}: {variable}")
        files = find_files(sample(name))
        assert {inspect_file(path).facts["format"] for path in files} == {format}, name
        if sample(name).is_dir():
            assert set(find_files(discover(sample(name))["data"])) == set(files), name
    first = process(sample("cases/acsm/humidity_fill"), collection_efficiency="composition")
    assert (first["ce_Org"][0], first["Org"][0]) == pytest.approx((0.544, 1.095), abs=1e-3)
    assert process(sample("real/acsm/tof_native"))["qc"].values.tolist() == [0] * 31 + [32] * 137
    invalid = read(AcsmSettings(data=sample("cases/acsm/arm_bad_flags")))["station_invalid"]
    assert np.flatnonzero(invalid).tolist() == [2, 3]
    for name, options in (("acsm_local", {}), ("tof_native", {"lineterminator": "\r"})):
        files = find_files(folder := sample(f"real/acsm/{name}"))
        cells = pd.concat(pd.read_csv(path, index_col=False, **options) for path in files)
        np.testing.assert_array_equal(process(folder)[SPECIES].to_dataframe(), cells[SPECIES])


def test_the_container_cases():
    folder, organics = sample("cases/containers"), [5.0, 5.1, 5.2, 5.3, 5.4, 5.5]
    # The first end, and the species that run 3 lacks. ICARTT's Time_Start is the start of a run.
    cases = dict.fromkeys(
        ["days_since.na", "annotated_header.na", "wrapped_records.na"], ("00:00", [])
    )
    cases["detection_codes.ict"] = ("00:30", ["NO3", "NH4"])
    cases["packed_default_fill.nc"] = ("00:00", SPECIES)
    cases["hour_only_epoch.nc"] = ("06:00", [])
    for name, (first, missing) in cases.items():
        runs = read(AcsmSettings(data=folder / name))
        ends = pd.date_range(f"2021-03-01 {first}", periods=6, freq="30min")
        np.testing.assert_array_equal(runs["time"], ends, err_msg=name)
        assert [each for each in SPECIES if runs[each].isnull().any()] == missing, name
        assert all(np.flatnonzero(runs[each].isnull()).tolist() == [2] for each in missing), name
        assert runs["Org"].fillna(5.2).values == pytest.approx(organics), name
    with pytest.raises(NoUsableInputError, match="over the limit of"):
        read(AcsmSettings(data=folder / "long_empty_dimension.nc"))
    with pytest.raises(NoUsableInputError, match="is an HDF5 file with no species"):
        read(AcsmSettings(data=sample("synthetic/pmf/*.h5")))


def test_the_real_arm_file(process):
    (path,) = sample("real/acsm/arm").iterdir()
    rescaled = {"collection_efficiency": 0.4, "exported": {"collection_efficiency": 1}}
    with netCDF4.Dataset(path) as file:
        file.set_auto_mask(False)
        theirs = {name: file[name][...] for name in file.variables}
    settings = AcsmSettings(data=path, **rescaled)
    runs, species = read(settings), process(path, **rescaled)
    names = ["total_organics", "nitrate", "sulfate", "ammonium", "chloride"]
    for ours, name in zip(SPECIES, names, strict=True):
        np.testing.assert_array_equal(runs[ours].astype("f4"), theirs[name])
    assert (runs["Chl"] < 0).sum() == 24 and not runs["station_invalid"].any()

    valid, matrix = species["qc"].values == 0, organic_matrix(runs, species, settings)
    assert valid.sum() >= 44 and matrix["mz"].values.tolist() == theirs["amus"].tolist()
    for ours, name in (("organics", "org_mx"), ("organics_random_error", "org_mx_err")):
        np.testing.assert_allclose(matrix[ours].T, theirs[name][valid] / 0.4, rtol=1e-6)
    assert matrix["mz"][matrix["copy_of_44"]].values.tolist() == [16, 17, 18, 44]
    found = check(runs, species, settings)[-1]
    assert (found.status, found.measured) == ("warn", "sums to 5.1 times Org")

    # The columns that the built-in table derives from others are derived so in the real matrix.
    table, real = built_in_table(), np.zeros((149, 45))
    real[theirs["amus"]] = theirs["org_mx"].T
    organic = Compiler(table, 149).matrices("frag_organic")[()]
    assert np.flatnonzero(organic.any(axis=1)).tolist() == theirs["amus"].tolist()
    for mz, sources in RELATIONS.items():
        predicted = sum(factor * real[source] for source, factor in sources.items())
        np.testing.assert_allclose(real[mz], predicted, rtol=1e-4, atol=2e-6)


def test_the_real_igor_files():
    folder = sample("real/igor")
    for name in ("mac-version5.ibw", "win-version5.ibw", "win-double.ibw"):
        assert read_waves(folder / name)[0].values.tolist() == [5, 4, 3, 2, 1]
    assert " ".join(read_waves(folder / "win-textWave.ibw")[0].values) == "Mary had a little lamb"
    root = packed.load(str(path := folder / "polar-graphs-demo.pxp"))[1]["root"]
    expected = {k.decode(): v.wave["wave"]["wData"] for k, v in root.items() if hasattr(v, "wave")}
    waves = read_waves(path)
    assert len(waves) == len(expected) == 8
    for wave in waves:
        np.testing.assert_array_equal(wave.values, expected[wave.name])
    for name, column, ions in (
        ("001_AmmoniumNitrate", "frag_nitrate", [30, 46]),
        ("002_AmmoniumSulfate", "frag_sulphate", [48, 64, 80, 81, 98]),
    ):
        (wave,) = read_waves(folder / f"L_STD_Q_{name}.itx")
        assert (wave.scale(0), len(wave.values)) == ((1, 1), 300)
        spectrum = np.concatenate([[0], wave.values])
        species = Compiler(built_in_table(), 301).matrices(column)[()] @ spectrum
        np.testing.assert_allclose(species[ions], spectrum[ions], rtol=0.03)
    for path in folder.iterdir():
        assert "holds no ACSM campaign" in inspect_file(path).checks[0].found
    for other in ("real/sam", "real/spice", "real/dfms"):
        assert not any(map(inspect_file, find_files(sample(other)))) and not discover(sample(other))


def test_the_onset_of_the_independent_campaign_is_where_its_sign_turns(process):
    species = process(sample("synthetic/acsm/campaign.itx"), rie_chl_revised=0.41)
    found = diagnose(species, AcsmSettings(data="."))
    assert found["onset"] == species["time"][np.argmax(species["mz35"].values < 0)]
    assert found["chance_of_noise"] < 1e-9 and species.attrs["synthetic"] == "yes"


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
    assert checks[checks["status"] == "fail"].iloc[:, 0].tolist() == ["air peaks", "spoiled cells"]
    assert "spreadsheet" in advice and "rganics" in advice
    assert "43 row(s)" in (tmp_path / "results" / "report.html").read_text()
    assert_cf_compliant(results / "runs.nc")
