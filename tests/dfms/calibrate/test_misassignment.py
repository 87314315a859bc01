"""An unlisted ion must not pass for its listed neighbour."""

from dataclasses import replace

import numpy as np
import pytest

from ionmill.common.checks import checks_of
from ionmill.dfms.calibrate import fit
from ionmill.dfms.calibrate.search import misassigned
from ionmill.dfms.model.detector import pixels_from_p0
from ionmill.dfms.model.instrument import Mass, Peak
from ionmill.dfms.model.ions import mass_groups
from ionmill.simulate.dfms_effects import Effects
from ionmill.simulate.dfms_mission import MASSES
from ionmill.simulate.dfms_trial import random_mission, run_trial

CHLORINE_35 = 34.96830
MORE_MASSES = tuple(sorted((*MASSES, 16, 19, 21, 22, 26, 28, 44, 45)))


def trial_with_a_neighbour(seed, pixels, size, masses=MASSES):
    mission = replace(random_mission(15, seed, Effects.all()), masses=masses)
    neighbour = {"unlisted_beside": "35Cl+", "unlisted_px": pixels, "unlisted_ion": size}
    return run_trial(replace(mission, effects=replace(mission.effects, **neighbour)), seed)


def alignment(trial):
    return next(each for each in checks_of(trial.calibration) if each.name == "aligned masses")


@pytest.mark.parametrize(
    ("seed", "pixels", "size", "masses"),
    [(304, -9.05, 0.5, MORE_MASSES), (1017, -7.1, 1.0, MASSES)],
)
def test_an_ion_below_chlorine_is_found_at_its_place(seed, pixels, size, masses):
    trial = trial_with_a_neighbour(seed, pixels, size, masses)
    calibration = trial.calibration
    lowest = calibration.fitted_mz.values[calibration.fitted_mass.values == 35][0]
    assert pixels_from_p0(lowest, CHLORINE_35) == pytest.approx(pixels, abs=1)
    assert alignment(trial).status == "pass"
    assert all(abs(deviation) < 3 * error for deviation, error in trial.deviations().values())


def test_a_listed_trace_ion_does_not_take_the_peak_of_a_strong_neighbour():
    """N2O+ is listed, and CO2+, 8 pixels below it and 3,000 times as strong, is not."""
    mission = replace(
        random_mission(100, 57, Effects.all()),
        masses=tuple(sorted((*MASSES, 16, 21, 26, 44))),
        trace_ions=(("N2O+", 0.76),),
    )
    trial = run_trial(mission, 57, ions=["N2O+"])
    rates = trial.rates.sel(ion="N2O+")
    found = float((rates.rate * rates.integration_time).where(rates.qc == 0).mean())
    assert found == pytest.approx(0.76, abs=2)
    assert float(trial.calibration.p0_scatter) == pytest.approx(2, abs=0.2)
    assert [check.name for check in trial.checks() if check.status == "fail"] == []


@pytest.mark.parametrize(
    ("ions", "seed", "masses"),
    [(15, 1048, MORE_MASSES), (100, 2003, tuple(sorted((*MASSES, 16, 21, 26, 28))))],
)
def test_a_strong_peak_is_not_taken_for_its_faint_companion(ions, seed, masses):
    """H[33S]+ is fitted 8 pixels below H2S+, which is 300 times as strong."""
    trial = run_trial(replace(random_mission(ions, seed, Effects.all()), masses=masses), seed)
    rates = trial.rates.sel(ion="H2S+")
    found = float((rates.rate * rates.integration_time).mean())
    arrived = np.mean([day.arrived["H2S+"] for day in trial.days])
    assert found == pytest.approx(arrived, rel=0.02)


def test_a_misassignment_that_is_not_undone_fails_a_check(monkeypatch):
    monkeypatch.setattr(fit, "_REALIGNMENTS", 0)
    monkeypatch.setattr(fit, "dominant_places", lambda models: [])
    trial = trial_with_a_neighbour(5, -8.0, 2.0)
    deviation, error = trial.deviations()["35Cl+/H35Cl+"]
    assert abs(deviation) > 3 * error
    assert alignment(trial).status == "fail"
    assert "m/z 35" in alignment(trial).measured


@pytest.mark.parametrize(
    ("pixels", "found_share", "is_wrong"),
    [(2.0, 0.2, True), (0.5, 0.2, False), (2.0, 0.01, False), (-6.0, 0.01, True)],
)
def test_a_p0_of_its_own_is_wrong_only_if_far_or_with_a_rival_peak(pixels, found_share, is_wrong):
    masses = {group.mass: Mass.listed(group) for group in mass_groups([]) if group.mass < 70}
    mass = masses[35]
    rival = Peak(float(mass.mz_at(mass.offsets[0] - 4)), "", is_found=True, share=found_share)
    masses[35] = replace(mass, p0_offset=pixels, peaks=(rival, *mass.peaks))
    assert misassigned(list(masses.values())) == ({35: pixels} if is_wrong else {})
