"""A found peak against its other explanations, and the peak shape by period."""

from dataclasses import replace

import numpy as np
import pytest

from ionmill.common.checks import checks_of
from ionmill.dfms.calibrate.result.stored import instrument_dataset, instrument_of
from ionmill.dfms.identify.checks import found_peaks
from ionmill.dfms.identify.comparison import Change
from ionmill.dfms.identify.hypotheses import Alternative
from ionmill.dfms.model.satellites import TAIL_OFFSETS, Satellite, two_beams
from ionmill.dfms.present.tables import ratio_results
from ionmill.products import open_product, write_product
from ionmill.simulate.dfms_effects import Effects
from ionmill.simulate.dfms_mission import START, Mission, simulate_day
from ionmill.simulate.dfms_trial import run_trial

MISSION = Mission(days=8, span_days=490, scans_per_day=12, chlorine_ions=100, faults=False)


def trial_with(effects, mission=MISSION, **settings):
    return run_trial(replace(mission, effects=effects), 3, **settings)


def alarms(trial):
    return {c.name: c.status for c in checks_of(trial.calibration) if c.status != "pass"}


def is_right(trial):
    return all(abs(miss) < 3 * error for miss, error in trial.deviations().values())


def test_a_satellite_of_some_months_is_fitted_for_those_months(tmp_path):
    trial = trial_with(Effects(displaced_share=0.17, displaced_px=5, changed_days=(130, 300)))
    assert is_right(trial) and not alarms(trial)
    assert "found" not in trial.calibration.ion_source

    path = tmp_path / "calibration.nc"
    write_product(instrument_dataset(instrument_of(trial.calibration, []), 2), path, "calibration")
    (satellite,) = instrument_of(open_product(path), []).satellites
    assert satellite.mass is None
    assert satellite.share == pytest.approx(0.17, abs=0.02)
    assert satellite.distance == pytest.approx(5, abs=0.4)
    noons = START + np.arange(0, 491, 70) * np.timedelta64(1, "D") + np.timedelta64(12, "h")
    assert np.flatnonzero(satellite.covers(35, noons)).tolist() == [2, 3, 4]


def test_a_satellite_of_one_mass_and_memory_are_no_ions():
    effects = Effects(displaced_share=0.13, displaced_px=-7, changed_mass=36, memory=0.017)
    trial = trial_with(effects)
    assert is_right(trial) and not alarms(trial)
    assert "found" not in trial.calibration.ion_source
    assert trial.calibration.satellite_mass.values.tolist() == [36]
    assert float(trial.calibration.memory) == pytest.approx(0.017, abs=0.002)


def test_a_share_that_grows_at_every_mass_is_followed():
    shares = np.linspace(0.02, 0.2, MISSION.days)
    missions = (replace(MISSION, effects=Effects(displaced_share=share)) for share in shares)
    trial = run_trial(MISSION, 3, [simulate_day(each, day, 3) for day, each in enumerate(missions)])
    assert is_right(trial)
    assert "found" not in trial.calibration.ion_source
    assert trial.calibration.satellite_share.max() == pytest.approx(0.2, abs=0.03)


def test_an_ion_that_varies_on_its_own_stays_an_ion():
    trial = trial_with(Effects(unlisted_ion=0.15, unlisted_beside="35Cl+", unlisted_px=-6))
    assert is_right(trial) and not alarms(trial)
    assert "satellite" not in trial.calibration.dims and trial.calibration.memory == 0
    assert trial.calibration.ion_mass[trial.calibration.ion_source == "found"].item() == 35


def test_an_ion_of_some_months_is_no_satellite():
    ion = Effects(unlisted_ion=0.3, unlisted_beside="35Cl+", unlisted_px=-6)
    missions = [replace(MISSION, effects=ion if 2 <= day < 5 else Effects()) for day in range(8)]
    trial = run_trial(MISSION, 3, [simulate_day(each, day, 3) for day, each in enumerate(missions)])
    assert is_right(trial) and "satellite" not in trial.calibration.dims


def test_an_explanation_that_is_switched_off_fails_and_marks_the_ratio():
    effects = Effects(displaced_share=0.25, displaced_px=7, changed_mass=35)
    trial = trial_with(effects, fit={"learn": {"satellites": False}})
    assert alarms(trial)["found peaks"] == alarms(trial)["learned corrections"] == "fail"
    miss, error = trial.deviations()["35Cl+/H35Cl+"]
    assert error > abs(miss) / 3 > 0.05
    marks = ratio_results(trial.ratios).query("ratio == '37Cl/35Cl'")["failed_checks"]
    assert marks.str.contains("found peaks").all()


def test_a_change_of_some_months_that_nothing_explains_fails_by_period():
    days = [simulate_day(MISSION, day, 3) for day in range(MISSION.days)]
    # A dip cannot be a peak of any kind.
    dip = 60 * np.exp(-(((np.arange(512) - 251) / 3) ** 2))
    for day in days[5:7]:
        day.counts[day.table["mass"] == 37] -= dip.astype(np.int32)
    trial = run_trial(MISSION, 3, days)
    check = next(c for c in checks_of(trial.calibration) if c.name == "residuals by period")
    assert check.status == "fail"
    assert "m/z 37" in check.measured and "from 2015-07-24 until 2015-12-11" in check.measured
    marks = ratio_results(trial.ratios).query("ratio == '37Cl/35Cl'")["failed_checks"]
    assert marks.str.contains("residuals by period").all()


@pytest.mark.parametrize(
    ("change", "is_detected", "status"),
    [(0.02, True, "pass"), (-0.1, True, "warn"), (0.3, True, "fail"), (0.3, False, "pass")],
)
def test_an_open_explanation_is_graded_by_what_it_would_change(change, is_detected, status):
    changes = {37.0: {"37Cl+": Change(change, change / 3, is_detected)}}
    other = Alternative(Satellite(0.1, 6.0, mass=37.0), 0.0, -2.0, {}, changes, replaces_peak=True)
    assert other.is_undecided and not other.is_preferred
    assert found_peaks([other]).status == status


def test_two_beams_keep_the_ions_and_their_moments():
    kernel = two_beams(0.2, -5.3, 0.4)
    assert kernel.sum() == pytest.approx(1)
    assert kernel @ TAIL_OFFSETS == pytest.approx(0.4 - 0.2 * 5.3)
    assert kernel @ TAIL_OFFSETS**2 == pytest.approx(0.8 * 0.4**2 + 0.2 * 4.9**2)
