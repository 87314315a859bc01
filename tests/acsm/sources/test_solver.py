import numpy as np
import pytest
from scipy.optimize import least_squares, nnls

from ionmill.acsm.sources.solver import Bounds, Problem, solve
from ionmill.acsm.sources.starts import from_starts, unanchored


def problem_of(data, limit=np.inf, iterations=5000):
    return Problem(data.values.to_numpy().copy(), 1 / data.errors, limit, iterations)


def best(problem, bounds, starts=3):
    return from_starts(problem, bounds, starts, np.random.default_rng(1))[0]


@pytest.mark.parametrize(("limit", "loss"), [(np.inf, "linear"), (1.5, "huber")])
def test_scipy_finds_no_better_fit_from_the_truth(planted, limit, loss):
    data = planted(factors=2, runs=30, columns=10)
    problem = problem_of(data, limit)
    fit = best(problem, unanchored(2, 10))

    def residuals(x):
        fitted = x[:60].reshape(30, 2) @ x[60:].reshape(2, 10)
        return ((problem.values - fitted) / data.errors).ravel()

    truth = np.concatenate([data.series.ravel(), data.profiles.to_numpy().T.ravel()])
    peer = least_squares(residuals, truth, bounds=(0, np.inf), loss=loss, f_scale=min(limit, 9))
    assert fit.converged
    assert fit.loss == pytest.approx(2 * peer.cost, rel=1e-3)
    assert (residuals(np.append(fit.series, fit.profiles)) ** 2).sum() >= fit.loss * (1 - 1e-9)


def test_with_fixed_profiles_the_series_are_those_of_nnls(planted):
    data = planted()
    profiles = data.profiles.to_numpy().T
    fit = best(problem_of(data), Bounds.around(profiles, 0.0), starts=1)
    rows = zip(data.values.to_numpy(), data.errors, strict=True)
    expected = [nnls(profiles.T / errors[:, None], row / errors)[0] for row, errors in rows]
    np.testing.assert_allclose(fit.profiles, profiles, atol=1e-12)
    np.testing.assert_allclose(fit.series, expected, atol=1e-4)


@pytest.mark.parametrize("seed", range(8))
def test_the_bounds_hold_for_the_profile_that_sums_to_one(planted, seed):
    data, random = planted(seed), np.random.default_rng(seed)
    references = np.full((3, 24), np.nan)
    references[0] = data.profiles["A"] * random.lognormal(0, 0.5, 24)
    references[0] /= references[0].sum()
    a = random.uniform(0.02, 0.3)
    fit = best(problem_of(data), Bounds.around(references, a), starts=1)
    assert np.abs(fit.profiles[0] / references[0] - 1).max() == pytest.approx(a)
    np.testing.assert_allclose(fit.profiles.sum(axis=1), 1)
    assert fit.series.min() >= 0 and fit.profiles.min() >= 0


def test_robust_mode_resists_spikes(planted):
    data = planted()
    exact = data.series @ data.profiles.to_numpy().T
    data.values.iloc[::17, 3] += 300 * data.errors[::17, 3]
    misses = []
    for limit in (4.0, np.inf):
        fit = best(problem_of(data, limit), Bounds.around(data.profiles.to_numpy().T, 0.3))
        misses.append(np.sqrt((((fit.series @ fit.profiles - exact) / data.errors) ** 2).mean()))
    assert misses[0] < 0.6 < 2 < misses[1]


def test_a_count_weighs_as_a_repeated_run(planted):
    data = planted(runs=60)
    problem, bounds, start = problem_of(data), unanchored(3, 24), data.profiles.to_numpy().T
    counts = np.random.default_rng(0).integers(3, size=60)
    repeated = problem.of_runs(np.repeat(np.arange(60), counts))
    weighed = solve(problem, bounds, start, counts)
    assert weighed.loss == pytest.approx(solve(repeated, bounds, start).loss, rel=1e-4)
    assert (weighed.series[counts == 0].sum(axis=1) > 0).all()


def test_convergence_comes_without_noise_and_is_not_claimed_early(planted):
    exact = best(problem_of(planted(noise=0)), unanchored(3, 24))
    assert exact.converged and exact.loss < 1
    assert not best(problem_of(planted(), iterations=5), unanchored(3, 24)).converged
