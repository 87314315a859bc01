"""Each check on rates of 15 ions: quiet when they are sound, and failing when they are not."""

import numpy as np
import pytest
from dfms.made_rates import expected_counts, rates_of
from scipy import stats

from ionmill.dfms.check import check_results
from ionmill.dfms.check.chance import chi2_significance
from ionmill.dfms.flag.quality import Quality
from ionmill.dfms.settings import DfmsSettings

CONSTANT = "constant isotope ratios"
SCANS, NOISE = 1500, 2.5
SCAN = np.arange(SCANS)[:, None]
CIRCUMSTANCES = {
    "temperature": np.where(SCAN % 2, 0.0, -10.0),
    "mode": np.where(SCAN % 3, 222, 212),
    "gain_step": np.where((SCAN % 5 == 0) & (np.arange(5) == 1), 15, 16),
}


def rates_with(fault=lambda ions: ions, seed=0, noise=NOISE):
    random = np.random.default_rng(seed)
    ions = random.poisson(expected_counts(random, SCANS, 30)) + random.normal(
        0, noise, (SCANS, 5, 2)
    )
    rates = rates_of(fault(ions), noise=NOISE, **CIRCUMSTANCES)
    return rates.assign_attrs(gain_source="level2", mcp_correction="forward")


def checks(rates, **settings):
    found = check_results(rates, DfmsSettings(archive=".", **settings))
    return {check.name: check for check in found}


def changed(where, factor=1.0, added=0.0):
    def fault(ions):
        ions[where] = ions[where] * factor + added
        return ions

    return fault


def test_sound_rates_raise_at_most_one_alarm_in_twenty_runs():
    alarms = 0
    for seed in range(20):
        statuses = {name: check.status for name, check in checks(rates_with(seed=seed)).items()}
        # These rates have one ion at each mass.
        not_run = [name for name in statuses if statuses[name] == "not_run"]
        assert not_run == ["peaks keep their ions", "background"]
        alarms += bool({"warn", "fail"} & set(statuses.values()))
    assert alarms <= 1


@pytest.mark.parametrize(
    ("name", "fault", "touched"),
    [
        ("rows agree", changed(np.s_[:, 2, 1], 1.2), "37Cl+/35Cl+"),
        ("count rate", changed(np.s_[:, 2], added=1.5), "37Cl+/35Cl+"),
        ("gain step", changed(np.s_[::5, 1], 1.1), "35Cl+/H35Cl+"),
        ("temperature", changed(np.s_[::2, 2], 1.2), "37Cl+/35Cl+"),
        ("mode", changed(np.s_[::3, 1], 1.1), "35Cl+/H35Cl+"),
        ("rows agree", changed(np.s_[:, 2, 1], 1.2), "35Cl+"),
        (CONSTANT, changed(np.s_[:, 2], np.linspace(0.85, 1.15, SCANS)[:, None]), "37Cl+/35Cl+"),
        (CONSTANT, changed(np.s_[700:800, 2], 0.6), "37Cl+/35Cl+"),
        ("negative areas", changed(np.s_[:, 2], added=-6), "37Cl+"),
        ("negative areas", changed(np.s_[:, 3], 0.5), "CS2++ & H37Cl+"),
    ],
)
def test_a_fault_fails_its_check(name, fault, touched):
    check = checks(rates_with(fault))[name]
    assert check.status == "fail"
    assert touched in check.touches
    assert check.advice


def test_a_ratio_of_unlike_ions_may_follow_the_coma():
    check = checks(rates_with(changed(np.s_[::2, 1], 1.1)))["temperature"]
    assert "35Cl+/H35Cl+" not in check.touches
    assert check.status != "pass"


def test_a_difference_within_the_budget_passes_however_significant():
    counts = np.random.default_rng(0).poisson([[1e6, 1.01e6], [2e6, 2e6]], (100, 2, 2))
    assert checks(rates_of(counts))["rows agree"].status == "pass"


def test_only_isotope_ratios_must_be_constant():
    check = checks(rates_with(changed(np.s_[:500, [0, 2]], 1.5)))[CONSTANT]
    assert check.status == "pass"
    assert check.measured.startswith("37Cl+/35Cl+ is constant within its errors (trend")


def test_a_users_period_is_compared_with_the_rest():
    rates = rates_with(changed(np.s_[360:384, 2], 2.0))
    check = checks(rates, periods={"outburst": ["2014-11-19", "2014-11-21"]})[CONSTANT]
    assert check.status == "fail"
    assert "outburst against the rest: +" in check.measured


def test_the_significance_of_chi2_is_scipys():
    for freedom in range(1, 16):
        for chi2 in (0.01, 3.0, 40.0, 900.0):
            expected = stats.norm.isf(stats.chi2.sf(chi2, freedom) / 2)
            assert chi2_significance(chi2, freedom) == pytest.approx(expected, abs=1e-7)


def test_scatter_must_match_the_errors_either_way():
    assert checks(rates_with(noise=4 * NOISE))["scatter"].status == "fail"
    rates = rates_with()
    rates["rate_random_error"] *= 3
    assert checks(rates)["scatter"].status == "fail"


def test_flagging_most_of_a_mass_is_no_cure():
    rates = rates_with()
    rates.qc[2 : 4 * SCANS : 5] = Quality.FAILED_FIT
    check = checks(rates)["spectra kept"]
    assert (check.status, check.touches) == ("fail", ("m/z 37",))
    rates.qc[2 : 4 * SCANS : 5] = Quality.OFF_POINTING | Quality.FAILED_FIT
    assert checks(rates)["spectra kept"].status == "pass"


def test_ions_that_share_no_mode_are_reported():
    check = checks(rates_of(np.full((30, 2, 2), 50), mode=[222, 212]))["spectra kept"]
    assert (check.status, check.measured) == (
        "warn",
        "100% of the spectra of 35Cl+/H35Cl+ find no pair",
    )


@pytest.mark.parametrize(
    ("level", "source", "correction", "neighbour", "status"),
    [
        (2, "level2", "forward", 10, "pass"),
        (2, "level2", "none", 1, "fail"),
        (2, "recovered", "forward", 1, "warn"),
        (2, "level2", "division", 2, "warn"),
        (3, None, None, 2, "warn"),
        (3, "level3", "division", 10, "fail"),
    ],
)
def test_second_best_gains_say_what_they_lack(level, source, correction, neighbour, status):
    counts = np.array([100, 100 * neighbour])[:, None] * np.ones((5, 2, 2))
    rates = rates_of(counts, ions=["35Cl+", "H34S+"], level=level, commanded_mass=35.0)
    rates.attrs.update(gain_source=source, mcp_correction=correction)
    assert checks(rates)["gain model"].status == status


def test_a_background_must_cover_the_modes():
    rates = rates_with()
    rates.qc[:30] = Quality.BACKGROUND_PERIOD
    assert checks(rates)["background"].status == "pass"
    rates["mode"][:30] = 202
    assert checks(rates)["background"].status == "fail"


def test_with_everything_flagged_nothing_passes_for_want_of_data():
    rates = rates_of(np.ones((30, 5, 2)))
    found = checks(rates.assign(qc=rates.qc + 1))
    assert found.pop("spectra kept").status == "fail"
    assert {check.status for check in found.values()} == {"not_run"}
