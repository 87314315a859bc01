from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ionmill.common.provenance import rejections
from ionmill.sam.model.dead_time import DeadTimeCurve
from ionmill.sam.present.evidence_tables import detector_table
from ionmill.simulate.sam import MARS, write_experiment
from ionmill.simulate.sam_qms import EARLY, LATE, Run, by_second_interpretation

AIR = {"CO2": 0.92, "Ar": 0.05, "N2": 0.027, "O2": 0.002, "CO": 0.001}
BEFORE = by_second_interpretation(Run(AIR, (0.8,), background_cycles=2, sample_cycles=4))
#: Its m/z 40 reads 5.7e6 counts/s, which the early detector cannot.
AFTER = replace(BEFORE, pressures=(8.0,), counter=LATE)
RAW, BOTH = ("1a",), ("1a", "1b")


def write(folder, *experiments):
    random = np.random.default_rng(1)
    for sol, run, levels in experiments:
        write_experiment(folder, 25000 + sol // 10, sol, run, random, levels=levels)
    return folder


@pytest.mark.parametrize("sols", [(100, 1800, 2100, 3000), (100, 700, 800, 1500)])
def test_a_mission_comes_back_on_both_sides_of_the_change(lab, tmp_path, sols):
    runs = zip(sols, (BEFORE, BEFORE, AFTER, AFTER), (BOTH, RAW, RAW, BOTH), strict=True)
    scans, results, checks = lab.process(write(tmp_path, *runs))
    assert (lab.pulls(results, AIR) < 3).sum() == 40
    assert abs(results.vmr.sel(gas="Ar") / AIR["Ar"] - 1).max() < 0.01
    table = detector_table(scans)
    assert table.period.tolist() == [1, 1, 2, 2]
    assert table.fitted_alpha.values == pytest.approx(
        [EARLY.alpha] * 2 + [LATE.alpha] * 2, rel=0.01
    )
    assert table.ceiling.values == pytest.approx([4.7e6] * 2 + [1.12e7] * 2, rel=0.02)
    # Away from the known change, nothing tells on which side the dim experiment lies.
    assert lab.failed(checks) == (set() if sols[2] > 2072 else {"dead time known"})


def test_no_dead_time_is_carried_across_the_change_and_the_error_says_so(lab, tmp_path):
    write(tmp_path, (100, BEFORE, BOTH), (2100, replace(AFTER, pressures=(5.0,)), RAW))
    _, results, checks = lab.process(tmp_path)
    assert results.dead_time.values.tolist() == ["level 1B", "uncorrected"]
    assert "dead time known" in lab.failed(checks) and lab.pulls(results, AIR).max() < 3
    early, late = results.vmr_systematic_error.sel(gas="Ar", scan_mode="unit").values
    assert late > 3 * early


def test_a_curve_from_one_side_is_in_doubt_in_the_sols_of_the_change(lab, tmp_path):
    write(tmp_path, (1950, replace(BEFORE, pressures=(4.5,)), RAW), (3000, AFTER, BOTH))
    _, results, checks = lab.process(tmp_path)
    assert "dead time known" in lab.failed(checks)
    assert (lab.pulls(results, AIR) < 3).sum() == 20


def test_corrected_rates_lift_no_ceiling_above_the_highest_of_the_mission(lab, tmp_path):
    # Its m/z 40 has 1.9e7 counts/s, and is near the fold.
    run = replace(AFTER, gas=AIR | {"CO2": 0.82, "Ar": 0.15})
    write(tmp_path, (2100, run, ("1b",)))
    assert detector_table(lab.process(tmp_path)[0]).ceiling.tolist() == [12.2e6]


def test_the_error_of_a_given_dead_time_is_what_changing_it_does(lab, tmp_path):
    write(tmp_path, (100, BEFORE, RAW))
    exact, shifted, unsure = (
        lab.process(tmp_path, dead_time={"alpha": alpha, "beta": EARLY.beta, "error": error})[1]
        for alpha, error in ((EARLY.alpha, 0), (1.1 * EARLY.alpha, 0), (EARLY.alpha, 0.1))
    )
    added = np.sqrt(unsure.vmr_error**2 - exact.vmr_error**2).sel(gas="Ar").values
    assert added == pytest.approx((shifted.vmr - exact.vmr).sel(gas="Ar").values, rel=0.2)


def test_late_level_1b_is_used_above_the_early_ceiling_unless_a_rate_is_given(lab, tmp_path):
    write(tmp_path, (2100, AFTER, ("1b",)))
    assert (lab.pulls(lab.process(tmp_path)[1], AIR) < 3).sum() == 10
    _, results, _ = lab.process(tmp_path, saturation_rate=4.5e6)
    assert rejections(results)[0][1].startswith("saturated marker: m/z 40")


@given(st.floats(1e-9, 1e-7), st.floats(0, 1e-6))
def test_the_ceiling_is_the_last_rate_that_a_true_rate_gives(alpha, beta):
    rates = DeadTimeCurve(alpha, beta).ceiling * np.array([0.999, 1.001])
    assert np.isnan(DeadTimeCurve(alpha, beta).true_rate(rates)).tolist() == [False, True]


@pytest.mark.parametrize("true_height", [5.6e6, 7e6, 8.9e6])
def test_argon_folded_to_a_plausible_rate_is_found_in_unit_scans_alone(lab, true_height):
    """The last reads as 42 % more Ar than Mars has. No m/z 20 helps."""
    readings = lab.readings(Run(MARS, modes=(0,)), seed=1)
    is_sample = readings.clock.values > 4e8 + 100
    for mass, rate in ((40, 9.37e6 - true_height), (36, true_height / 1900), (20, 0)):
        chosen = is_sample & (readings.mz.values == mass)
        counts = np.random.default_rng(mass).poisson(rate * 0.017, chosen.sum())
        readings.rate.values[chosen] = counts / 0.017
    result = lab.retrieve(readings)
    assert not result.pooled and "m/z 40 reads far less" in result.failures[0]


def test_a_bright_m20_is_no_fold_where_m36_shows_the_argon_to_be_dim(lab):
    readings = lab.readings(Run(MARS, modes=(0,)), seed=1)
    readings.rate.values[(readings.mz == 20) & (readings.clock > 4e8 + 100)] *= 3
    assert lab.retrieve(readings).pooled[0].value[1] == pytest.approx(MARS["Ar"], rel=0.02)


@pytest.mark.parametrize("mass", [12, 22])
def test_a_marker_far_under_what_the_co2_isotopes_imply_has_folded(lab, mass):
    readings = lab.readings(Run(MARS, sample_cycles=4), seed=1)
    readings.rate.values[(abs(readings.mz - mass) < 0.45) & (readings.clock > 4e8 + 100)] *= 0.66
    result = lab.retrieve(readings)
    assert not result.pooled and f"m/z {mass} reads far less" in result.failures[1]
