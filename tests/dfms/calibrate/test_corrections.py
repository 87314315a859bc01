"""What is fitted to the co-added residuals, against what the simulator planted."""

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


def test_all_effects_at_once_are_recovered():
    effects = replace(Effects.all(), unlisted_px=-7.0)
    trial = run_trial(replace(WEAK, days=20, effects=effects), 0)
    fitted = trial.calibration
    assert float(fitted.p0_scatter) == pytest.approx(effects.p0_scatter_px, rel=0.06)
    assert float(fitted.beam_tail.sum()) == pytest.approx(effects.tail_share, abs=0.025)
    assert np.exp(fitted.log_dispersion.sel(commanded_mass=76)) == pytest.approx(0.69, abs=0.03)
    for row in fitted.bad_pixel.values.T:
        places = np.flatnonzero(row) + 1 - WEAK.p0
        assert places.tolist() == [effects.hot_pixel_at, effects.dead_pixel_at]
    found = fitted.fitted_mz.values[fitted.fitted_mass.values == 37][0]
    assert pixels_from_p0(found, 36.96535) == pytest.approx(-7, abs=1.5)
    assert set(statuses(trial).values()) == {"pass"}
    assert all(abs(deviation) < 3 * error for deviation, error in trial.deviations().values())


def test_a_clean_archive_needs_no_correction():
    fitted = run_trial(WEAK, 0).calibration
    assert "found" not in fitted.ion_source
    assert not any(fitted[name].any() for name in ("offset_pattern", "bad_pixel", "beam_tail"))
    assert fitted.p0_scatter < 0.2
    assert {check.status for check in checks_of(fitted)} == {"pass"}


@pytest.mark.parametrize(
    ("switch", "effects"),
    [
        ("offset_pattern", EFFECTS["fixed pattern"]),
        ("offset_pattern", EFFECTS["baseline"]),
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


@pytest.mark.parametrize(("size", "status"), [(0.2, "warn"), (0.5, "fail")])
def test_an_ion_that_cannot_be_separated_is_said_and_widens_the_error(size, status):
    effects = Effects(unlisted_ion=size, unlisted_beside="35Cl+", unlisted_px=-2.5)
    trial = run_trial(replace(WEAK, chlorine_ions=300, effects=effects), 0)
    assert statuses(trial)["separable ions"] == status
    assert "cannot be separated" in trial.rates.ion_note.sel(ion="35Cl+").item()
    deviation, error = trial.deviations()["35Cl+/H35Cl+"]
    assert error > max(abs(deviation), 0.1)


def test_level_3_says_what_it_lacks():
    trial = run_trial(replace(WEAK, effects=EFFECTS["fixed pattern"]), 0, source="level3")
    assert statuses(trial)["level 3 offset"] == "warn"
    assert all(abs(deviation) < 3 * error for deviation, error in trial.deviations().values())


def test_level_3_fails_where_its_pattern_outweighs_the_ions():
    trial = run_trial(replace(WEAK, effects=Effects(pattern_counts=300)), 0, source="level3")
    assert statuses(trial)["level 3 offset"] == "fail"


def test_a_survey_needs_no_listed_mass():
    rates = run_trial(replace(WEAK, days=4, masses=(16, 18, 28, 44)), 0, survey=True).rates
    assert {"H2O+", "CO+", "CO2+", "CS+", "C2H4O+"} <= set(rates.ion.values)
