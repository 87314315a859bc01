from dataclasses import replace

import numpy as np
import pytest

from benchmarks.dfms_statistics import random_mission
from ionmill.errors import IonmillError
from ionmill.flags import count_flags
from ionmill.simulate.dfms_mission import Mission, simulate_day
from ionmill.simulate.dfms_trial import run_trial

SMALL = Mission(days=10, span_days=500, scans_per_day=4, faults=False)


def test_the_planted_optics_are_recovered(faulty):
    fitted, mission = faulty.calibration, faulty.mission
    warming = float(fitted.reference_temperature) + 5
    stepped = fitted.epoch_start.values[:, None] >= np.datetime64("2016-01-27")
    p0 = (
        mission.p0
        + np.array([0, 1.7])
        + mission.p0_per_degree * warming
        + mission.p0_step * stepped
    )
    np.testing.assert_allclose(fitted.p0, p0, atol=0.15)
    np.testing.assert_allclose(fitted.p0_slope, mission.p0_per_degree, atol=0.01)
    np.testing.assert_allclose(fitted.zoom, mission.zoom, rtol=0.004)
    np.testing.assert_allclose(
        fitted.core_width, mission.core_width * (1 + 0.004 * warming), rtol=0.005
    )
    np.testing.assert_allclose(fitted.core_width_slope, 0.004, atol=0.001)
    np.testing.assert_allclose(fitted.wing_width, mission.wing_width, rtol=0.02)


@pytest.mark.parametrize("anchor", [(34,), ()], ids=["with m/z 34", "without"])
@pytest.mark.parametrize(
    ("p0", "core", "h34s", "chlorine", "cl_to_hcl"),
    [
        (270, 2.5, 0.1, 0.25, 0.2),
        (300, 4.8, 10, 0.42, 0.9),
        (277, 4.2, 0.1, 0.36, 0.6),
        (293, 3.0, 10, 0.3, 0.4),
    ],
)
def test_other_instruments_and_comets(anchor, p0, core, h34s, chlorine, cl_to_hcl):
    mission = replace(
        SMALL,
        masses=(*anchor, 35, 36, 37, 38, 76),
        p0=p0,
        core_width=core,
        wing_width=3 * core,
        h34s_to_chlorine=h34s,
        chlorine_ratio=chlorine,
        cl_to_hcl=cl_to_hcl,
        chlorine_ions=600,
    )
    trial = run_trial(mission, p0)
    for deviation, error in trial.deviations().values():
        # Of 32 honest comparisons, one passes 3σ in every twelfth try.
        assert abs(deviation) < 3.5 * error < 0.175
    assert (trial.rates.qc != 0).mean() < 0.03


def test_errors_mean_what_they_say():
    """A short form of `benchmarks.dfms_statistics`. The RMS of 40 pulls is 1 ± 0.11."""
    missions = [replace(random_mission(50, seed), days=8, scans_per_day=6) for seed in range(40)]
    found = np.array(
        [
            list(run_trial(mission, seed).deviations().values())
            for seed, mission in enumerate(missions)
        ]
    )
    pulls = found[..., 0] / found[..., 1]
    assert np.abs(pulls.mean(axis=0)).max() < 3 / np.sqrt(40)
    np.testing.assert_allclose(np.sqrt((pulls**2).mean(axis=0)), 1, atol=0.3)


def test_a_step_between_two_scans_is_placed_between_them():
    mission = replace(SMALL, scans_per_day=6, chlorine_ions=500)
    before, after = (
        [simulate_day(replace(mission, p0=p0), day, 0) for day in range(10)] for p0 in (290, 265)
    )
    after[4].counts[:18] = before[4].counts[:18]
    trial = run_trial(mission, 0, before[:4] + after[4:])
    stepped = trial.calibration.epoch_start[trial.calibration.segment[:, 0] == 1]
    assert stepped[0] == after[4].table["time"][18]
    assert (trial.rates.qc == 0).all()


def test_a_missing_temperature_is_said_and_followed_in_time():
    days = [simulate_day(SMALL, day, 0) for day in range(10)]
    for day in days:
        day.table["temperature"] = np.nan
    trial = run_trial(SMALL, 0, days)
    assert "no spectrum has a magnet temperature" in trial.ratios.warnings
    assert all(abs(deviation) < 3 * error for deviation, error in trial.deviations().values())


@pytest.mark.parametrize(
    "mission",
    [replace(SMALL, chlorine_ions=1e-6), replace(SMALL, masses=(34,)), replace(SMALL, p0=205)],
    ids=["no ions", "one peak that could be either ion", "peaks among the offset's pixels"],
)
def test_peaks_that_cannot_be_identified_give_no_number(mission):
    with pytest.raises(IonmillError, match=r"cannot be identified.*p0_range"):
        run_trial(mission, 0)


def test_the_best_of_a_wrong_range_is_not_taken():
    with pytest.raises(IonmillError, match="cannot be identified"):
        run_trial(replace(SMALL, p0=250), 0, fit={"p0_range": [275, 345]})


def test_a_dead_row_is_flagged():
    days = [simulate_day(SMALL, day, 0) for day in range(10)]
    for day in days:
        day.counts[:, 0] = 50_000
    qc = run_trial(SMALL, 0, days).rates.qc
    assert count_flags(qc.sel(row="A"))["peaks_unidentified"] == qc.sizes["spectrum"]
    assert count_flags(qc.sel(row="B"))["peaks_unidentified"] == 0


@pytest.mark.parametrize(
    "moves",
    [[0] * 5 + [4] * 5, [0] * 5 + [-3] * 5, np.linspace(0, 8, 10)],
    ids=["4", "-3", "drift"],
)
def test_small_steps_and_drift_are_followed(moves):
    mission = replace(SMALL, chlorine_ions=800)
    days = [simulate_day(replace(mission, p0=280 + move), day, 1) for day, move in enumerate(moves)]
    trial = run_trial(mission, 1, days)
    assert (trial.rates.qc == 0).all()
    assert (
        abs(trial.calibration.p0_offset - trial.calibration.p0_offset.mean("commanded_mass")).max()
        < 0.1
    )


@pytest.mark.parametrize("p0", [284.0, 284.25, 284.5])
def test_a_weak_neighbour_outweighs_the_rounding_of_p0(p0):
    mission = replace(
        SMALL, masses=(35, 36), p0=p0, p0_per_degree=0, h34s_to_chlorine=10, chlorine_ions=1000
    )
    fitted = run_trial(mission, 1).calibration
    np.testing.assert_allclose(
        fitted.p0, np.broadcast_to([p0, p0 + 1.7], fitted.p0.shape), atol=0.2
    )
