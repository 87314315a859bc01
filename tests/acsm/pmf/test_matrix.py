import numpy as np
import pandas as pd
import pytest
from support import assert_cf_compliant

from ionmill.acsm import apportion
from ionmill.acsm.flag import flag
from ionmill.acsm.pmf import organic_matrix, write_matrices
from ionmill.acsm.quantify import quantify
from ionmill.acsm.read import read
from ionmill.acsm.settings import AcsmSettings
from ionmill.products import write_product
from ionmill.simulate.acsm import ORGANIC_FACTORS
from tests.acsm import exports


def export(folder, settings, runs=None):
    runs = read(settings) if runs is None else runs
    species = flag(quantify(runs, settings), settings)
    matrix = organic_matrix(runs, species, settings)
    write_matrices(matrix, folder)
    return species, matrix


def tables(folder):
    names = ("organics", "errors", "weighted_errors")
    return [pd.read_csv(folder / f"{name}.csv", index_col="time") for name in names]


def own_matrix(folder):
    """A file whose m/z 18 copies m/z 44, and whose m/z 71 is weak."""
    mz, rng = np.array([18, 43, 44, 60, 71]), np.random.default_rng(1)
    values, errors = rng.uniform(1, 2, (3, 5)), np.tile([0.1, 0.1, 0.1, 0.1, 2], (3, 1))
    values[:, 0] = values[:, 2]
    return exports.sofi(folder, Org_Specs=values, OrgSpecs_err=errors, amus=mz), mz, values, errors


def test_a_files_own_matrix_keeps_its_signal_to_noise(tmp_path):
    path, mz, values, errors = own_matrix(tmp_path)
    rescaled = {"collection_efficiency": 0.4, "exported": {"collection_efficiency": 1}}
    export(tmp_path, AcsmSettings(data=path, **rescaled))
    organics, our_errors, weighted = tables(tmp_path)
    assert organics.columns.astype(int).tolist() == mz.tolist()
    np.testing.assert_allclose(organics, values / 0.4, rtol=1e-6)
    np.testing.assert_allclose(organics / our_errors, values / errors, rtol=2e-6)
    factors = [2**0.5, 1, 2**0.5, 1, 2]
    np.testing.assert_allclose(weighted, our_errors * factors, rtol=2e-6)
    np.testing.assert_allclose(pd.read_csv(tmp_path / "columns.csv")["downweighting"], factors)


@pytest.mark.parametrize("level", [0.05, 5.0])
def test_the_matrix_from_spectra_is_the_planted_one_within_its_errors(tmp_path, simulated, level):
    made, runs, settings = simulated(level)
    species, matrix = export(tmp_path, settings, runs)
    organics, errors, _ = tables(tmp_path)
    valid, mz = species["qc"].values == 0, organics.columns.astype(int)
    planted = made.truth[list(ORGANIC_FACTORS)].values @ np.array(list(ORGANIC_FACTORS.values()))
    pulls = (organics - planted[valid][:, mz]) / errors
    assert pulls.std().between(0.75, 1.1).all()
    assert (mz[0], mz[-1], len(mz)) == (12, 100, 73)
    assert matrix["mz"][matrix["copy_of_44"]].values.tolist() == [16, 17, 18, 44]
    left_out = pd.read_csv(tmp_path / "left_out.csv")
    assert left_out["time"].count() == (~valid).sum()
    assert {"empty", "flagged: excluded", "flagged: vaporizer"} <= set(left_out["reason"])


def test_f44_is_the_planted_one(simulated):
    made, runs, settings = simulated(5.0)
    planted = sum(made.truth[name] * spectrum[44] for name, spectrum in ORGANIC_FACTORS.items())
    found = quantify(runs, settings)["f44"].values
    assert np.nanmedian(np.abs(found / (planted / made.truth["Org"]) - 1)) < 0.02


def test_our_igor_text_is_read_back_and_is_not_weighted_twice(tmp_path, simulated):
    _, runs, settings = simulated(0.05)
    export(tmp_path / "first", settings, runs)
    again = AcsmSettings(data=tmp_path / "first/organics.itx", limits={"negative_factor": 100})
    _, matrix = export(tmp_path / "second", again)
    assert matrix.attrs["synthetic"] == "yes"
    for first, second in zip(tables(tmp_path / "first"), tables(tmp_path / "second"), strict=True):
        pd.testing.assert_frame_equal(first, second, rtol=2e-6, atol=0)


def test_down_weighting_can_be_turned_off(tmp_path):
    settings = AcsmSettings(data=own_matrix(tmp_path)[0], pmf={"downweight": False, "max_mz": 60})
    _, matrix = export(tmp_path, settings)
    _, errors, weighted = tables(tmp_path)
    assert errors.equals(weighted)
    assert errors.columns[-1] == "60"
    assert "switched off" in matrix.attrs["corrections_skipped"]


def test_without_a_matrix_the_files_are_empty_and_say_why(tmp_path):
    _, matrix = export(tmp_path, AcsmSettings(data=exports.acsm_local(tmp_path)))
    assert all(table.empty for table in tables(tmp_path))
    assert "neither spectra nor an organic matrix" in matrix.attrs["corrections_skipped"]
    write_product(matrix, tmp_path / "organics.nc", "Organics")
    assert_cf_compliant(tmp_path / "organics.nc")


def test_the_exported_tables_give_back_three_factors(tmp_path, simulated):
    made, runs, settings = simulated(1.0)
    species, matrix = export(tmp_path, settings, runs)
    organics, errors, weighted = tables(tmp_path)
    fit = apportion(organics, weighted, 3, starts=2, resamples=2)
    profiles, series = fit["profile"].values, fit["series"].values
    matched = set()
    for name, spectrum in ORGANIC_FACTORS.items():
        r = [np.corrcoef(spectrum[matrix["mz"]], profile)[0, 1] for profile in profiles]
        matched.add(best := int(np.argmax(r)))
        in_time = np.corrcoef(made.truth[name][species["Org_qc"].values == 0], series[best])
        assert min(r[best], in_time[0, 1]) > 0.95
    assert len(matched) == 3
    q = (((organics.values - series.T @ profiles) / errors.values) ** 2).sum()
    assert q == pytest.approx(organics.size - 3 * sum(organics.shape), rel=0.2)
