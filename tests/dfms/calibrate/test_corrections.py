"""What is learned from pooled residuals, against what the simulator planted."""

from dataclasses import replace

import numpy as np
import pytest

from ionmill.common.checks import checks_of
from ionmill.dfms.model.detector import pixels_from_p0
from ionmill.simulate.dfms_effects import EFFECTS, Effects
from ionmill.simulate.dfms_mission import Mission
from ionmill.simulate.dfms_trial import run_trial

WEAK = Mission(days=12, span_days=500, scans_per_day=10, chlorine_ions=15, faults=False)


def statuses(trial):
    return {check.name: check.status for check in checks_of(trial.calibration)}


def test_all_effects_at_once_are_learned():
    effects = replace(Effects.all(), unlisted_px=-7.0)
    trial = run_trial(replace(WEAK, days=20, effects=effects), 0)
    learned = trial.calibration
    assert float(learned.p0_scatter) == pytest.approx(effects.p0_scatter_px, rel=0.06)
    assert float(learned.beam_tail.sum()) == pytest.approx(effects.tail_share, abs=0.025)
    assert np.exp(learned.log_dispersion.sel(commanded_mass=76)) == pytest.approx(0.69, abs=0.03)
    for row in learned.bad_pixel.values.T:
        places = np.flatnonzero(row) + 1 - WEAK.p0
        assert places.tolist() == [effects.hot_pixel_at, effects.dead_pixel_at]
    found = learned.fitted_mz.values[learned.fitted_mass.values == 37][0]
    assert pixels_from_p0(found, 36.96535) == pytest.approx(-7, abs=1.5)
    assert set(statuses(trial).values()) == {"pass"}
    assert all(abs(deviation) < 3 * error for deviation, error in trial.deviations().values())


def test_a_clean_archive_teaches_nothing():
    learned = run_trial(WEAK, 0).calibration
    assert "found" not in learned.ion_source
    assert not any(learned[name].any() for name in ("offset_pattern", "bad_pixel", "beam_tail"))
    assert learned.p0_scatter < 0.2
    assert {check.status for check in checks_of(learned)} == {"pass"}


@pytest.mark.parametrize(
    ("switch", "effects"),
    [
        ("offset_pattern", EFFECTS["fixed pattern"]),
        ("offset_pattern", EFFECTS["bulge"]),
        ("bad_pixels", EFFECTS["hot pixel"]),
        ("bad_pixels", EFFECTS["dead pixel"]),
        ("peak_tail", EFFECTS["tail"]),
        ("width_by_mass", EFFECTS["widths by mass"]),
        ("dispersion_by_mass", EFFECTS["dispersion"]),
        ("p0_scatter", EFFECTS["p0 scatter"]),
        ("further_ions", Effects(unlisted_ion=0.5, unlisted_beside="35Cl+", unlisted_px=-7)),
    ],
)
def test_a_check_fails_without_a_correction_that_is_needed(switch, effects):
    trial = run_trial(replace(WEAK, effects=effects), 1, fit={"learn": {switch: False}})
    failing = "pooled residuals" if switch == "further_ions" else "learned corrections"
    assert statuses(trial)[failing] == "fail"
    assert switch in trial.rates.attrs["corrections_skipped"]


def test_an_ion_that_cannot_be_separated_is_said_and_widens_the_error():
    effects = Effects(unlisted_ion=0.5, unlisted_beside="35Cl+", unlisted_px=-2.5)
    trial = run_trial(replace(WEAK, chlorine_ions=300, effects=effects), 0)
    assert statuses(trial)["separable ions"] == "warn"
    assert "cannot be separated" in trial.rates.ion_note.sel(ion="35Cl+").item()
    deviation, error = trial.deviations()["35Cl+/H35Cl+"]
    assert error > max(abs(deviation), 0.1)


def test_level_3_says_what_it_lacks():
    trial = run_trial(replace(WEAK, effects=EFFECTS["fixed pattern"]), 0, source="level3")
    assert statuses(trial)["level 3 offset"] == "warn"
    assert all(abs(deviation) < 3 * error for deviation, error in trial.deviations().values())


def test_a_survey_needs_no_listed_mass():
    rates = run_trial(replace(WEAK, days=4, masses=(16, 18, 28, 44)), 0, survey=True).rates
    assert {"H2O+", "CO+", "CO2+", "CS+", "C2H4O+"} <= set(rates.ion.values)
