import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import lfilter
from scipy.stats import norm

from ionmill.acsm.model import noise
from ionmill.acsm.model.spectra import Spectra
from ionmill.acsm.model.stretch import deepest_window, in_sigmas, significant_stretch


def test_scatter_sees_neither_weather_nor_spikes():
    rng = np.random.default_rng(1)
    series = 50 * np.sin(np.arange(4000) / 200) + rng.normal(0, 0.3, 4000)
    series[::200], series[7::50] = 500, np.nan
    assert noise.scatter(series) == pytest.approx(0.3, rel=0.06)
    assert np.isnan(noise.scatter(series[:11]))


def test_estimated_errors_follow_the_level_and_the_length_of_a_run():
    rng = np.random.default_rng(2)
    seconds = np.repeat([60, 1800], 3000)
    level = 10 + 9 * np.sin(np.arange(6000) / 100)
    truth = np.sqrt(level / seconds)
    time = np.datetime64("2020-01-01") + np.cumsum(seconds).astype("timedelta64[s]")
    errors = noise.estimated_errors(rng.normal(level, truth), noise.runs_by_length(time))
    assert np.quantile(errors / truth, [0.05, 0.95]) == pytest.approx([1, 1], abs=0.25)


def test_the_noise_law_passes_over_outlying_channels():
    level = np.geomspace(1e-13, 1e-7, 100)
    variance = 8e-15 * level + 4e-27
    variance[::10] *= 100
    assert noise.fit_noise_law(level, variance) == pytest.approx((8e-15, 4e-27), rel=0.05, abs=0)


def test_electronic_noise_is_not_drift_but_is_in_both_spectra():
    closed, sample = np.random.default_rng(3).normal(0, 1, (2, 3000))
    drift, none = np.linspace(0, 100, 3000), np.zeros(3000)
    assert noise.electronic_noise(closed, closed, none) == closed.std(ddof=1)
    assert noise.electronic_noise(closed + drift, closed, none) == pytest.approx(1, rel=0.05)
    assert noise.electronic_noise(closed, sample - closed, none) == pytest.approx(2**0.5, rel=0.05)


@given(st.integers(0, 1000))
def test_propagation_equals_the_covariance_of_the_whole_matrix(seed):
    rng = np.random.default_rng(seed)
    weights = {(): rng.normal(size=(3, 5)), ("a",): rng.normal(size=(3, 5))}
    factor, signal, variance = rng.normal(size=2), *rng.uniform(size=(2, 5, 2))
    spectra = Spectra(signal, np.zeros((5, 2), bool), {"a": factor})
    for run in range(2):
        matrix = weights[()] + factor[run] * weights["a",]
        covariance = matrix @ np.diag(variance[:, run]) @ matrix.T
        assert spectra.combine(weights)[:, run] == pytest.approx(matrix @ signal[:, run])
        assert spectra.propagate(weights, variance)[:, run] == pytest.approx(np.diag(covariance))


def test_the_chance_of_a_window_is_that_of_a_gaussian():
    depth, chance, window = deepest_window(np.full(5, -2.0))
    assert (depth, window) == (pytest.approx(2 * 5**0.5), slice(0, 5))
    assert chance == pytest.approx(norm.sf(depth))


@pytest.mark.parametrize("claimed", [1, 0.05])
def test_noise_is_seldom_a_stretch_even_if_its_errors_are_too_small(claimed):
    rng = np.random.default_rng(4)
    series = [rng.standard_t(4, size) for size in [40, 300, 3000] * 40]
    alarms = [significant_stretch(in_sigmas(each, np.full(len(each), claimed))) for each in series]
    assert sum(map(bool, alarms)) <= 3


def test_noise_that_wanders_is_seldom_a_stretch():
    white = np.random.default_rng(6).normal(size=(100, 1000))
    series = lfilter([1], [1, -0.5], white)
    alarms = [significant_stretch(in_sigmas(each, noise.scatter_by_level(each))) for each in series]
    assert sum(map(bool, alarms)) < 5


def test_a_shift_within_the_noise_is_found_and_dated():
    rng, inside = np.random.default_rng(5), 0
    for _ in range(40):
        sigmas = rng.normal(np.where(np.arange(1500) < 500, 0.3, -0.4))
        stretch = significant_stretch(sigmas.clip(-3, 3))
        inside += stretch.earliest_start <= 500 <= stretch.latest_start
    assert inside >= 36


def test_the_onset_is_that_of_the_first_episode():
    sigmas = np.repeat([3.0, -3, 3, -3, 3], [50, 20, 300, 200, 30])
    stretch = significant_stretch(sigmas)
    assert (stretch.start, stretch.stop) == (50, 570)
