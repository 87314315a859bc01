import numpy as np
import pytest
import xarray as xr
from dfms.made_rates import expected_counts, rates_of
from support import CHECKOUT

from ionmill.config import load_config
from ionmill.dfms.aggregate.ratios import pair_up
from ionmill.dfms.aggregate.series import pair_series, pairs_of
from ionmill.dfms.aggregate.step import aggregate, ratio_table
from ionmill.dfms.present.tables import paper_tables
from ionmill.dfms.settings import DfmsSettings
from ionmill.simulate.dfms_mission import Mission
from ionmill.simulate.dfms_trial import run_trial

SETTINGS = DfmsSettings(archive=".")


def series_of(rates):
    return pair_series(pair_up(rates, SETTINGS), rates)


def result(rates, ratio, estimator="counts", subset="all"):
    return aggregate(rates, SETTINGS).sel(
        ratio=ratio, subset=subset, row="A+B", estimator=estimator
    )


@pytest.mark.parametrize(("ions", "bias"), [(10, 0.17), (20, 0.07), (50, 0.026), (200, 0.006)])
def test_wla_has_the_known_bias_of_poisson_counts_and_counts_has_none(ions, bias):
    counts = np.random.default_rng(ions).poisson(
        np.array([ions, 0, 0.283 * ions])[:, None], (60_000, 3, 2)
    )
    ratios = (
        aggregate(rates_of(counts), SETTINGS).raw.sel(ratio="37Cl+/35Cl+", subset="all", row="A+B")
        / 0.283
        - 1
    )
    assert float(ratios.sel(estimator="wla")) == pytest.approx(bias, rel=0.15)
    assert abs(ratios.sel(estimator="counts")) < 0.005


def test_pairs_are_the_nearest_unflagged_within_30_minutes():
    counts = np.array([[[1], [10]], [[2], [20]], [[3], [30]], [[4], [40]]]).repeat(2, axis=2)
    rates = rates_of(counts, [0, 30, 100, 131, 200, 201, 210, 225])
    rates.qc[5, 1] = 1
    pairs = pairs_of(series_of(rates), "35Cl+/H35Cl+")
    found = pairs[["row_index", "numerator", "denominator"]].to_numpy().tolist()
    assert found == [[0, 1, 10], [1, 1, 10], [0, 3, 30], [1, 3, 40], [0, 4, 30], [1, 4, 40]]
    assert set(pairs["scale_to_10km"]) == {9}


def test_m_z_38_is_split_as_it_was_made():
    counts = expected_counts(np.random.default_rng(0), 100)
    table = ratio_table(aggregate(rates_of(counts), SETTINGS)).set_index("ratio")
    for ratio, truth in {
        "CS2++/CS2+": 0.15,
        "H37Cl+/H35Cl+": 0.32,
        "37Cl/35Cl": 0.32,
        "37Cl+/H37Cl+": 0.4965,
    }.items():
        np.testing.assert_allclose(table.loc[ratio, "value"], truth, rtol=5e-4)
    assert set(table.loc["H37Cl+/H35Cl+", "n"]) == {
        (n := (counts[:, 1, 0] > counts[:, 4, 0]).sum()),
        2 * n,
    }
    chlorine = table.loc["37Cl+/35Cl+"].iloc[0]
    assert chlorine["error"] == pytest.approx(
        0.32 * np.hypot(0.0527, chlorine["raw_error"] / chlorine["raw"]), rel=1e-3
    )


def test_errors_of_counts_carry_the_shared_coefficients():
    random = np.random.default_rng(1)
    expected = expected_counts(random, 60)
    runs = xr.concat(
        [
            aggregate(rates_of(random.poisson(expected)), SETTINGS).sel(
                row="A+B", estimator="counts"
            )
            for _ in range(250)
        ],
        "run",
    )
    pulls = (runs.raw.std("run") / runs.raw_random_error.mean("run")).to_series().dropna()
    assert len(pulls) == 10
    np.testing.assert_allclose(pulls, 1, atol=0.16)


def test_scatter_beyond_poisson_widens_the_error_of_counts_only():
    random = np.random.default_rng(2)
    counts = np.full((400, 2, 2), 1e4)
    counts[:, 0] *= random.normal(0.5, 0.1, (400, 1))
    assert float(result(rates_of(counts), "35Cl+/H35Cl+").raw_random_error) == pytest.approx(
        0.1 / 20, rel=0.1
    )
    assert result(rates_of(counts), "35Cl+/H35Cl+", "wla").raw_random_error < 0.0004


def test_choosing_by_the_other_row_spares_counts_a_bias():
    counts = np.random.default_rng(3).poisson(np.array([20, 40, 5, 16, 40])[:, None], (5000, 5, 2))
    chosen = result(rates_of(counts), "35Cl+/H35Cl+", subset="hcl_dominated")
    # Chosen by their own counts, the denominators would be 9 % high.
    assert float(chosen.raw) == pytest.approx(0.5, rel=0.01)


def test_with_everything_flagged_there_is_a_warning_and_no_number():
    rates = rates_of(np.ones((3, 5, 2)))
    ratios = aggregate(rates.assign(qc=rates.qc + 1), SETTINGS)
    assert ratio_table(ratios).empty
    assert "no unflagged pairs of spectra for 37Cl+/35Cl+" in ratios.warnings
    assert paper_tables(ratios)["table2"].numbers["counts_value"].isna().all()


def test_further_ratios_are_configuration():
    mission = Mission(days=8, span_days=500, faults=False)
    example = load_config(CHECKOUT / "config" / "dfms_sulphur.yaml").dfms
    ratios = [*example.ratios, "C3H+/C3+"]
    trial = run_trial(mission, 0, ions=example.ions, ratios=ratios)
    sulphur, carbon = (
        trial.ratios.sel(ratio=name, subset="all", row="A+B", estimator="counts") for name in ratios
    )
    assert abs(sulphur.raw - mission.sulphur_ratio) < 3 * sulphur.raw_random_error < 0.001
    assert float(sulphur.value / sulphur.raw) == pytest.approx(1.185, abs=0.005)
    assert abs(carbon.raw - 1 / 0.3) < 3 * carbon.raw_random_error
    assert np.isnan(carbon.value)
    assert "C3H+/C3+ is given as a ratio of areas only" in trial.ratios.warnings


def test_a_ratio_to_noise_is_no_number():
    rates = rates_of(np.random.default_rng(5).normal(0.2, 3, (50, 2, 2)))
    rates["rate_random_error"][:] = 3
    assert ratio_table(aggregate(rates, SETTINGS)).empty
