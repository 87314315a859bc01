"""Modes, integration times, gain steps, the background, and ratios that the user lists."""

import numpy as np
import pytest
from dfms.made_rates import rates_of

from ionmill.dfms.aggregate import aggregate
from ionmill.dfms.aggregate.ions import ion_series, ion_table, mean_rates
from ionmill.dfms.flag.quality import Quality
from ionmill.dfms.model.ions import listed_ratios
from ionmill.dfms.model.response import isotope_ratio
from ionmill.dfms.present.tables import error_budget, ratio_results
from ionmill.dfms.settings import DfmsSettings
from ionmill.errors import ConfigError

GAMMA = "35Cl+/H35Cl+"


def averaged(rates, ratio=GAMMA, estimator="counts", **settings):
    ratios = aggregate(rates, DfmsSettings(archive=".", **settings))
    return ratios.sel(ratio=ratio, subset="all", row="A+B", estimator=estimator)


def steady(scans, *ions):
    return np.array(ions, dtype=float)[:, None] * np.ones((scans, 1, 2))


def test_a_spectrum_is_paired_past_a_nearer_one_of_another_mode():
    counts, mode = steady(4, 50, 100), np.full((4, 2), 222)
    counts[1, 1], mode[1, 1] = 10, 212
    minutes = [0, 1, 10, 11, 20, 21, 30, 31]
    result = averaged(rates_of(counts, minutes, mode=mode))
    assert (float(result.raw), int(result.n)) == (pytest.approx(0.5), 8)


def test_a_longer_integration_gives_the_same_ratio_and_its_own_poisson_error():
    rates = rates_of(steady(50, 200, 100), integration_time=[4.0, 1.0])
    for estimator in ("counts", "wla"):
        result = averaged(rates, estimator=estimator)
        assert float(result.raw) == pytest.approx(0.5)
        assert float(result.raw_random_error) == pytest.approx(0.5 * np.sqrt(1 / 2e4 + 1 / 1e4))


def test_weights_spare_counts_the_readout_noise_of_weak_days_and_leave_no_bias():
    random, scans = np.random.default_rng(0), 120_000
    # Twelve scans make a day.
    level = 8 * random.lognormal(0, 1, scans // 12).repeat(12)[:, None, None]
    counts = random.poisson(level * steady(scans, 0.3, 1)) + random.normal(0, 6, (scans, 2, 2))
    rates = rates_of(counts, noise=6.0)
    weighted, plain = (averaged(rates, average={"weigh_by_noise": on}) for on in (True, False))
    assert float(plain.raw) == pytest.approx(counts[:, 0].sum() / counts[:, 1].sum())
    assert weighted.raw_random_error < 0.75 * plain.raw_random_error
    assert abs(weighted.raw - 0.3) < 3 * weighted.raw_random_error < 0.003


@pytest.mark.parametrize(("steps", "expected"), [([16, 16], 0), ([16, 15], 0.1), ([12, 12], 0)])
def test_the_step_table_counts_where_the_ions_are_at_different_steps(steps, expected):
    ratios = aggregate(rates_of(steady(20, 50, 100), gain_step=steps), DfmsSettings(archive="."))
    result = ratios.sel(ratio=GAMMA, subset="all", row="A+B")
    np.testing.assert_allclose(result.gain_step_relative_error, expected)
    np.testing.assert_allclose(
        result.value_systematic_error / result.value, 0.0487 + expected, atol=1e-4
    )
    budget = error_budget(ratios).set_index(["ratio", "item"])["value"][GAMMA]
    assert budget.get("table of step gains", 0) == pytest.approx(100 * expected)
    assert budget["sum for a long average"] == pytest.approx(4.87 + 100 * expected, abs=0.01)


def test_two_steps_that_are_not_the_commonest_bring_in_one_ratio_of_gains():
    rates = rates_of(steady(20, 50, 100, 15, 40, 90), gain_step=[13, 14, 16, 16, 16])
    assert float(averaged(rates).gain_step_relative_error) == pytest.approx(0.1)


@pytest.mark.parametrize("wrong_by", [1.0, 1.2])
def test_pairs_at_one_step_show_how_far_the_table_is_off(wrong_by):
    counts, steps = steady(400, 5e3, 1e4), np.full((400, 2), 16)
    counts[::2, 1] *= wrong_by
    steps[::2, 1] = 15
    result = averaged(rates_of(np.random.default_rng(0).poisson(counts), gain_step=steps))
    off_by = abs(float(result.raw) / 0.5 - 1)
    assert float(result.gain_step_relative_error) == pytest.approx(off_by, rel=0.1, abs=0.002)


def test_calibration_errors_do_not_average_down_and_cancel_where_the_ions_share_them():
    rates = rates_of(steady(1000, 50, 100))
    offset, leak = np.zeros((2, 2, 2)), np.full((2, 2, 1), 0.05)
    # One ion of 35Cl+ in each row, independently; and 5 % of both ions together.
    offset[0] = np.eye(2)
    rates["learned_offset_error"] = (("ion", "row", "offset_mode"), offset)
    rates["learned_leak_error"] = (("ion", "row", "shape_mode"), leak)
    shared, counting = 1 / 50 / np.sqrt(2), np.sqrt(1 / 1e5 + 1 / 2e5)
    by_counts, by_wla = (averaged(rates, estimator=name) for name in ("counts", "wla"))
    assert float(by_counts.raw_random_error) == pytest.approx(0.5 * np.hypot(shared, counting))
    assert float(by_wla.raw_random_error) == pytest.approx(0.5 * counting)
    assert float(by_wla.value_error) == pytest.approx(float(by_counts.value_error))
    expected = np.sqrt([50 / 2000 + 1 / 2 + 2.5**2, 100 / 2000 + 5**2])
    np.testing.assert_allclose(mean_rates(rates).mean_rate_error, expected)


def with_background(random):
    counts = random.poisson(steady(420, 10, 20) * (np.arange(420) >= 20)[:, None, None] + 4)
    rates = rates_of(counts)
    rates.qc[:40] = Quality.BACKGROUND_PERIOD | Quality.OUTSIDE_WINDOW
    return rates


def test_the_background_is_taken_off_and_its_error_is_carried():
    random = np.random.default_rng(1)
    results = [averaged(with_background(random)) for _ in range(50)]
    values = np.array([float(each.raw) for each in results])
    errors = np.array([float(each.raw_random_error) for each in results])
    # With the background left in, the ratio is 14 / 24.
    assert values.mean() == pytest.approx(0.5, abs=0.008)
    assert values.std() / errors.mean() == pytest.approx(1, abs=0.25)
    assert results[0].learned_relative_error > 0.8 * errors[0] / values[0]


def test_a_background_serves_neither_another_mode_nor_if_it_is_faulty():
    rates = with_background(np.random.default_rng(2))
    other_mode = rates.assign(mode=rates["mode"].where(rates.qc[:, 0] == 0, 212))
    faulty = rates.assign(qc=rates.qc.where(rates.qc == 0, rates.qc | Quality.FAILED_FIT))
    for each in (other_mode, faulty):
        assert float(averaged(each).raw) == pytest.approx(14 / 24, abs=0.02)


def test_mean_rates_are_of_the_commonest_mode_and_of_unflagged_spectra():
    counts, mode = steady(10, 50, 100, 16), np.full((10, 3), 222)
    counts[:3], mode[:3] = 999, 212
    counts[5, 0, 1], mode[:, 2] = 999, 202
    rates = rates_of(counts, mode=mode)
    rates.qc[15, 1] = 1
    table = ion_table(mean_rates(rates))
    assert ",".join(table.columns).startswith("ion,mz,source,n,mean_rate,error")
    assert table["n"].tolist() == [13, 14, 20]
    assert table["mode"].tolist() == [222, 222, 202]
    np.testing.assert_allclose(table["mean_rate"][:2], [50, 100])
    np.testing.assert_allclose(table["error"][:2], np.sqrt([50 / 13, 100 / 14]))
    np.testing.assert_allclose(table["mz"], [34.9683, 35.9761, 36.9654], atol=1e-4)

    series = ion_series(rates, "[35Cl]+")
    assert (len(series), series["qc"].sum()) == (20, 1)
    np.testing.assert_array_equal(series["rate"], counts[:, 0].ravel())
    with pytest.raises(ConfigError, match="not among the fitted ions"):
        ion_series(rates, "Xe+")


def test_water_ratios_are_lines_of_configuration():
    ions = ["H2O+", "HDO+", "H2[18O]+", "O2+", "F+ & H[18O]+"]
    listed = ["H[2H]O+/H2O+", "H2[18O]+/H2O+", "O2+/H2O+", "F+/H2O+", "Xe+/H2O+"]
    rates = rates_of(steady(30, 1e6, 1e3, 2e3, 3e4, 500), ions=ions)
    ratios = aggregate(rates, DfmsSettings(archive=".", ratios=listed))
    table = ratio_results(ratios).query(
        "subset == 'all' and row == 'A+B' and estimator == 'counts'"
    )
    deuterium, oxygen, molecule, blend = (row for _, row in table.iterrows())
    np.testing.assert_allclose(table["raw"], [1e-3, 2e-3, 3e-2, 5e-4])
    assert (deuterium["isotopes"], oxygen["isotopes"]) == ("D/H", "18O/16O")
    assert deuterium["isotope_ratio"] == deuterium["value"] / 2
    # Transmission (20/18)^0.5; speeds of 201.7 and 181.5 km/s in v (v - 33).
    assert oxygen["isotope_ratio"] == pytest.approx(2e-3 * 1.0542 * 1.2623, rel=1e-3)
    # Had the ions reached μ ∝ v, the yield ratio would be 1.111: 12.7 % less.
    assert oxygen["value_systematic_error"] / oxygen["value"] > 0.127 + 0.05
    assert table["yield_is_extrapolated"].tolist() == [True, True, False, False]
    assert np.isnan([molecule["value"], blend["value"]]).all()
    for text in (
        "H2[18O]+/H2O+ uses the yield formula outside the paper's range",
        "O2+/H2O+ is given as a ratio of areas only",
        "cannot separate F+ & H[18O]+",
        "Xe+ was not found",
    ):
        assert text in ratios.warnings


@pytest.mark.parametrize(
    ("ratio", "name", "factor"),
    [("[13C]O2+/CO2+", "13C/12C", 1), ("CO[18O]+/CO2+", "18O/16O", 0.5), ("H2O+/HDO+", "1H/2H", 2)],
)
def test_isotope_ratios_count_the_places_of_the_atom(ratio, name, factor):
    assert isotope_ratio(ratio) == (name, factor)


@pytest.mark.parametrize(
    ("ratio", "message"),
    [("H2S+", "not of the form"), ("H2S+/H2[32S]+", "by itself"), ("HDO+/H2S+", "dfms.survey")],
)
def test_a_wrong_ratio_is_an_error(ratio, message):
    with pytest.raises(ConfigError, match=message):
        listed_ratios([ratio], masses=[34.0])
