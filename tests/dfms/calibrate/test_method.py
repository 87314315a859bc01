"""The numerical methods against outside answers, and the fit's convergence and starting point."""

import pickle
from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from scipy.optimize import nnls

from ionmill.common.checks import checks_of
from ionmill.dfms.calibrate import step
from ionmill.dfms.calibrate.coarse import nnls_chi2, viterbi
from ionmill.dfms.calibrate.fit import fit_instrument
from ionmill.dfms.calibrate.parameters import PARAMETERS
from ionmill.dfms.calibrate.result.stored import instrument_dataset, instrument_of
from ionmill.dfms.model.satellites import Satellite
from ionmill.dfms.present.tables import ratio_results
from ionmill.dfms.signal.coadd import CoaddedModel
from ionmill.simulate.dfms_effects import Effects
from ionmill.simulate.dfms_mission import Mission, simulate_days
from ionmill.simulate.dfms_trial import run_trial

EFFECTS = Effects(unlisted_ion=0.5, tail_share=0.07, width_change=0.04, baseline_counts=15)
MISSION = Mission(days=10, span_days=500, chlorine_ions=60, faults=False, effects=EFFECTS)


@pytest.fixture(scope="module")
def days():
    return simulate_days(MISSION, 0)


@pytest.fixture(scope="module")
def fitted(days):
    """A trial; the arguments of its fit, and their bytes beforehand; and the fit's result."""
    calls = []

    def recording(*arguments):
        calls.extend([arguments, pickle.dumps(contents(*arguments)), fit_instrument(*arguments)])
        return calls[-1]

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(step, "fit_instrument", recording)
        return run_trial(MISSION, 0, days), *calls


def contents(initial, spectra, settings, threads):
    return instrument_dataset(initial, 2).to_dict(), [raw.counts.tobytes() for raw in spectra]


def convergence(trial):
    return next(c for c in checks_of(trial.calibration) if c.name == "calibration converged")


def test_the_fit_changes_no_argument_and_its_errors_cover_the_planted_shape(fitted):
    trial, arguments, before, result = fitted
    assert pickle.dumps(contents(*arguments)) == before
    assert result.converged
    assert convergence(trial).status == "pass"
    zoom = result.solution.places("log_shape")[0]
    miss = np.log(result.model.shape[0].mean() / MISSION.zoom)
    assert abs(miss) < 3 * np.sqrt(result.covariance[zoom, zoom]) < 0.01


def test_a_fit_that_does_not_converge_fails_a_check_and_marks_the_ratios(days):
    trial = run_trial(MISSION, 0, days, fit={"max_iterations": 1})
    assert convergence(trial).status == "fail"
    assert "max_iterations" in convergence(trial).advice
    marks = ratio_results(trial.ratios).query("ratio == '37Cl/35Cl'")["failed_checks"]
    assert marks.str.contains("calibration converged").all()


@pytest.mark.parametrize("widths", [(1.75, 5.25), (7, 21), (1.75, 21)])
def test_the_result_does_not_depend_on_the_initial_widths(fitted, days, widths):
    usual, other = fitted[0], run_trial(MISSION, 0, days, fit={"initial_widths_px": widths})
    assert {check.status for check in checks_of(other.calibration)} == {"pass"}
    np.testing.assert_allclose(other.calibration.core_width, usual.calibration.core_width, 0.005)
    for name, (miss, error) in usual.deviations().items():
        assert other.deviations()[name] == pytest.approx((miss, error), abs=0.1 * error)


@pytest.mark.parametrize("parameter", PARAMETERS, ids=lambda parameter: parameter.name)
def test_each_derivative_is_that_of_the_model(fitted, parameter):
    result, small = fitted[-1], 1e-6
    data, instrument = (
        next(f for f in result.masses if f.mass.mass == 37).coadded[1].data,
        replace(result.model, satellites=(Satellite(0.15, -5.3, 0.4, log_width=0.1),)),
    )
    data = replace(data, previous=np.roll(data.signal, 9))
    mass = instrument.masses[37]

    def signal(instrument, own):
        places = data.times, data.temperatures
        moved = (instrument.p0_at(own, *places) - result.model.p0_at(mass, *places))[:, data.row]
        model = CoaddedModel(replace(data, p0=data.p0 + moved), own, instrument)
        offset = data.of_offset(instrument.readout.pattern[data.row])
        return data.ions @ model.templates + offset + instrument.memory * data.previous

    ours = np.atleast_2d(parameter.derivative(CoaddedModel(data, mass, instrument)))
    assert len(ours)
    for change, derivative in zip(small * np.eye(len(ours)), ours, strict=True):
        changed = parameter.stepped(mass if parameter.masses else instrument, change, change)
        after = signal(instrument, changed) if parameter.masses else signal(changed, mass)
        numerical = (after - signal(instrument, mass)) / small
        np.testing.assert_allclose(derivative, numerical, atol=1e-4 * np.abs(ours).max())


def test_the_stored_model_is_the_fitted_one(fitted):
    model = fitted[-1].model
    stored, times = instrument_of(instrument_dataset(model, 2), []), model.epoch_start
    temperatures = np.linspace(-15, 5, len(times))
    np.testing.assert_allclose(stored.spread, model.spread, atol=1e-10)
    np.testing.assert_array_equal(stored.readout.pattern, model.readout.pattern)
    for ours, theirs in zip(stored.masses.values(), model.masses.values(), strict=True):
        np.testing.assert_allclose(ours.offsets, theirs.offsets)
        np.testing.assert_allclose(
            stored.p0_at(ours, times, temperatures), model.p0_at(theirs, times, temperatures)
        )
        np.testing.assert_allclose(
            stored.shape_at(ours, temperatures), model.shape_at(theirs, temperatures)
        )


@pytest.mark.parametrize("seed", range(5))
def test_viterbi_finds_the_best_of_all_paths(seed):
    scores = np.random.default_rng(seed).normal(0, 30, (4, 9)).astype(np.float32)

    def total(path):
        moves = np.abs(np.diff(path))
        return scores[np.arange(4), path].sum() - np.where(moves > 4, 45, 2.5 * moves**2).sum()

    assert tuple(viterbi(scores)) == max(product(range(9), repeat=4), key=total)


def test_non_negative_least_squares_is_scipys():
    shapes = np.exp(-(((np.arange(60) - np.c_[[20, 26.3, 40]]) / 3.5) ** 2))
    random = np.random.default_rng(0)
    signals = random.normal(random.normal(0, 5, (50, 3)) @ shapes, 1)
    theirs = [signal @ signal - nnls(shapes.T, signal)[1] ** 2 for signal in signals]
    np.testing.assert_allclose(nnls_chi2(shapes @ signals.T, shapes @ shapes.T), theirs, atol=1e-3)
