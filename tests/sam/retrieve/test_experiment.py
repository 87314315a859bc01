"""Which scans and peaks of one experiment are used."""

import numpy as np
import pytest

from ionmill.flags import count_flags
from ionmill.sam.measure.intervals import Role
from ionmill.sam.model.names import GASES
from ionmill.sam.present.figure_pressure import m22_correction
from ionmill.sam.read.telemetry import scan_numbers
from ionmill.sam.settings import Intervals
from ionmill.simulate.sam import MARS
from ionmill.simulate.sam_qms import Run

TRUTH = np.array([MARS[gas] for gas in GASES])
SHORT = Run(MARS, background_cycles=2, sample_cycles=3)


def assert_truth(result, modes=2):
    assert len(result.pooled) == modes, result.failures
    for one in result.pooled.values():
        assert (abs(one.value[:5] - TRUTH) < 4 * np.sqrt(one.random.diagonal()[:5])).all()
        assert np.sqrt(one.random[1, 1]) < 0.03 * MARS["Ar"]


@pytest.mark.parametrize("opening", [13.0, 25.0, 42.0])
def test_a_scan_during_which_the_valve_opens_is_left_out(lab, opening):
    readings = lab.readings(Run(MARS), seed=6)
    empty = lab.readings(Run(MARS, pressures=(0.0,)), seed=7)
    scan = scan_numbers(readings)
    is_shut = (scan < 12) | ((scan == 12) & (readings.mz < opening))
    result = lab.retrieve(readings.assign(rate=readings.rate.where(~is_shut, empty.rate)))
    assert result.scans.qc[12] != 0
    assert_truth(result)


def test_counting_noise_alone_costs_no_scans_even_where_counts_are_few(lab):
    for seed in range(6):
        scans = lab.retrieve(lab.readings(Run(MARS, background_cycles=30), seed=seed)).scans
        assert count_flags(scans.qc)["outlier"] == 0


def test_a_spike_and_a_dead_first_scan_are_left_out(lab):
    readings = lab.readings(Run(MARS), seed=8)
    scan = scan_numbers(readings)
    readings.rate.values[scan < 2] = 0
    readings.rate.values[(scan == 15) & (readings.mz.values == 32)] *= 3
    result = lab.retrieve(readings)
    assert np.flatnonzero(result.scans.qc.values & ~1).tolist() == [0, 1, 15]
    assert_truth(result)


def test_ingests_without_a_pause_and_a_pump_down_are_told_apart(lab):
    readings = lab.readings(Run(MARS, (0.8, 1.0, 0.0), sample_cycles=4), seed=9)
    readings = readings.isel(reading=scan_numbers(readings) % 9 != 8)
    readings["clock"] = readings.clock.copy(data=4e8 + 0.02 * np.arange(readings.clock.size))
    result = lab.retrieve(readings)
    assert result.scans.region.values.tolist() == [0] * 8 + [1] * 8 + [2] * 8 + [0] * 8
    assert result.scans.role.values[-8:].tolist() == [Role.UNUSED] * 8
    assert_truth(result)


@pytest.mark.parametrize("pressure", [0.1, 0.3, 2.0])
def test_other_pressures_give_one_region_and_few_flags(lab, pressure):
    for seed in range(5):
        scans = lab.retrieve(lab.readings(Run(MARS, (pressure,)), seed=seed)).scans
        assert scans.region.values.tolist() == [0] * 9 + [1] * 20 + [0]
        assert count_flags(scans.qc)["outlier"] <= 1


@pytest.mark.parametrize("clock", [0, 4e8])
def test_the_user_overrides_the_intervals(lab, clock):
    spans = {
        "background": [clock, clock + 20],
        "samples": np.add([[190, 215], [260, 310]], clock).tolist(),
    }
    result = lab.retrieve(lab.readings(Run(MARS), seed=1), intervals=Intervals(**spans))
    assert (result.scans.role == Role.BACKGROUND).sum() == 4
    assert np.bincount(result.scans.region)[1:].tolist() == [4, 7]
    assert_truth(result)


@pytest.mark.parametrize("mass", [12, 14, 22, 32, 40])
def test_a_marker_folded_to_zero_is_saturated(lab, mass):
    readings = lab.readings(SHORT, seed=1)
    readings.rate.values[(abs(readings.mz - mass) < 0.45) & (readings.clock > 4e8 + 100)] = 0
    result = lab.retrieve(readings)
    assert not result.pooled
    assert set(result.failures.values()) == {f"saturated marker: m/z {mass} in the sample scans"}


def test_isotopes_that_are_not_read_leave_the_gases_alone(lab):
    readings = lab.readings(Run(MARS))
    lacks_45 = (abs(readings.mz - 45) < 0.5) & (scan_numbers(readings) % 3 == 0)
    result = lab.retrieve(readings.isel(reading=(abs(readings.mz - 36) > 0.5) & ~lacks_45))
    assert len(result.pooled) == 2
    for one in result.pooled.values():
        assert one.value[:5] == pytest.approx(TRUTH, rel=1e-4)
        assert np.isnan(one.value[6]) and one.value[7] == pytest.approx(0.0122, rel=1e-4)


@pytest.mark.parametrize("dark", [0, 0.5])
@pytest.mark.parametrize("mass", [14, 22, 32, 40])
def test_a_marker_with_only_dark_counts_is_missing(lab, mass, dark):
    readings = lab.readings(Run(MARS, sample_cycles=6), seed=1)
    # A bright m/z 20 would show that argon is there, and so that m/z 40 has folded.
    peak = np.isin(np.rint(readings.mz.values), [mass, 20])
    readings.rate.values[peak] = np.random.default_rng(mass).poisson(dark, peak.sum()) / 0.017
    result = lab.retrieve(readings)
    assert not result.pooled
    assert set(result.failures.values()) == {f"missing marker: m/z {mass} in the sample scans"}


def test_an_isotope_without_a_peak_gives_no_ratio_and_stops_no_figure(lab):
    readings = lab.readings(Run(MARS, (0.8, 1.0), sample_cycles=3), seed=1)
    readings.rate.values[(abs(readings.mz - 46) < 0.45) & (readings.clock > 4e8 + 100)] = 0
    result = lab.retrieve(readings)
    assert_truth(result)
    assert all(np.isnan(one.value[8]) and one.value[7] > 0 for one in result.pooled.values())
    ones = np.ones(result.scans.sizes["scan"], dtype=int)
    figure = m22_correction(result.scans.assign(experiment=("scan", ones), file=("scan", ones)))
    assert [text.get_text()[:5] for text in figure.axes[0].get_legend().texts] == ["22/45"]


@pytest.mark.parametrize("height", np.arange(5.0, 9.1, 0.5) * 1e6)
def test_a_marker_just_past_the_fold_gives_no_number(lab, height):
    readings = lab.readings(SHORT)
    peak = ((abs(readings.mz - 40) < 0.45) & (readings.clock > 4e8 + 100)).values
    true = height * np.exp(-(abs((readings.mz.values[peak] - 40.01) / 0.3) ** 5))
    readings.rate.values[peak] = 4.7e6 - abs(true - 4.7e6)
    assert set(lab.retrieve(readings).failures.values()) == {
        "saturated marker: m/z 40 in the sample scans"
    }


@pytest.mark.parametrize(("pressures", "leak"), [((0.15, 1.0), 3e-4), ((1.0,), 2e-2)])
def test_thin_gas_is_not_taken_for_a_background(lab, pressures, leak):
    result = lab.retrieve(lab.readings(Run(MARS, pressures, background_cycles=0, leak=leak), 1))
    assert not result.pooled
    assert all(reason.startswith("no background") for reason in result.failures.values())
