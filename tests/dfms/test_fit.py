import numpy as np
import pytest
import xarray as xr

from benchmarks.dfms_peers import fit_with_scipy, two_peak_problems
from ionmill.config import DfmsSettings
from ionmill.dfms.calibrate.step import calibrate
from ionmill.dfms.fit.step import fit_spectra
from ionmill.dfms.model.offset import OffsetModel
from ionmill.dfms.signal.gain_tables import find_gains
from ionmill.dfms.signal.peaks import solve
from ionmill.simulate.dfms import as_spectra, write_tables
from ionmill.simulate.dfms_mission import Mission, simulate_day
from ionmill.simulate.dfms_trial import run_trial

PIXELS = np.arange(1, 513)


def test_the_kernel_agrees_with_scipy():
    problems = two_peak_problems(200)
    ours = solve(*problems)
    for index, problem in enumerate(zip(*problems, strict=True)):
        parameters, covariance = fit_with_scipy(*problem, ftol=1e-12)
        errors = np.sqrt(np.diag(covariance))
        assert np.abs((ours.parameters[index] - parameters) / errors).max() < 0.01
        np.testing.assert_allclose(np.sqrt(np.diag(ours.covariance[index])), errors, rtol=0.01)


def test_empty_spectra_give_areas_of_either_sign_with_honest_errors():
    windows, peaks, priors = two_peak_problems(4000)
    random = np.random.default_rng(1)
    windows = random.normal(0, 0.7, windows.shape) + random.normal(0, 0.12, (4000, 1))
    fit = solve(windows, peaks, priors)
    pulls = fit.parameters[:, 0] / np.sqrt(fit.covariance[:, 0, 0])
    assert abs(pulls.mean()) < 0.05
    assert pulls.std() == pytest.approx(1, abs=0.04)
    assert fit.reduced_chi2.mean() == pytest.approx(1, abs=0.03)


def test_the_offset_is_numpys_cubic_and_a_step_shows():
    counts = (
        np.random.default_rng(0)
        .normal(51_000 - PIXELS + 0.003 * PIXELS**2, 31, (300, 512))
        .astype(np.float32)
    )
    counts[0, 90:] += 150
    counts[1, 280:] += 600
    model = OffsetModel([(10, 180), (380, 500)])
    signal, noise, step = model.remove(counts, np.array([2.0]))
    cubic = np.polynomial.Polynomial.fit(PIXELS[model.used], counts[5, model.used].astype(float), 3)
    np.testing.assert_allclose(signal[5], 2 * (counts[5] - cubic(PIXELS)), atol=1e-3)
    assert noise[2:].mean() == pytest.approx(62, rel=0.01)
    assert np.flatnonzero(step > 7).tolist() == [0, 1]


@pytest.mark.parametrize(
    ("correction", "low", "high"),
    [("forward", 0, 0.002), ("division", 0.002, 0.03), ("none", 0.1, 0.5)],
)
def test_what_each_mcp_correction_leaves(correction, low, high):
    mission = Mission(days=6, span_days=500, scans_per_day=3, chlorine_ions=1e5, faults=False)
    trial = run_trial(mission, 0, fit={"mcp_correction": correction})
    misses = [
        float(trial.rates.rate.sel(ion=ion).sum())
        * 19.66
        / sum(day.arrived[ion].sum() for day in trial.days)
        - 1
        for ion in ("35Cl+", "H34S+", "H35Cl+", "37Cl+", "CS2+")
    ]
    assert low < np.abs(misses).max() < high
    assert ("MCP degradation" in trial.rates.attrs["corrections_skipped"]) == (correction == "none")


def test_an_areas_errors_cover_its_distance_from_the_ions_that_arrived():
    trial = run_trial(
        Mission(days=8, span_days=500, scans_per_day=30, chlorine_ions=15, faults=False), 0
    )
    ours = trial.rates.sel(ion="37Cl+").dropna("spectrum", subset=["rate"]) * 19.66
    arrived = np.concatenate([day.arrived["37Cl+"] for day in trial.days])
    # The pulse heights add a third of the counting variance.
    pulls = (ours.rate - arrived) / np.sqrt(ours.rate_fit_error**2 + arrived / 3)
    assert float(pulls.std()) == pytest.approx(1, abs=0.1)
    assert (ours.rate < 0).any()
    np.testing.assert_allclose(ours.rate_counting_error**2, ours.rate.clip(0), rtol=1e-5)


def test_results_do_not_depend_on_threads_or_on_how_the_archive_is_split(tmp_path):
    mission = Mission(days=2, span_days=300, scans_per_day=300, scan_minutes=4, faults=False)
    days = [simulate_day(mission, day, 0) for day in range(2)]
    write_tables(tmp_path, mission, [day.geometry for day in days])
    settings = DfmsSettings(
        archive=tmp_path,
        gain_steps=tmp_path / "gain_steps.csv",
        pixel_gain=tmp_path / "pixel_gain.csv",
    )
    whole = as_spectra(days)
    shuffled = np.random.default_rng(0).permutation(whole.sizes["spectrum"])
    results = []
    for parts, threads in (
        ([whole], 1),
        ([whole.isel(spectrum=some) for some in np.array_split(shuffled, 7)], 3),
    ):
        gains = find_gains(parts, settings)
        calibration = calibrate(parts, gains, settings)
        results.append((calibration, fit_spectra(parts, gains, calibration, settings, threads)[0]))
    for first, second in zip(*results, strict=True):
        xr.testing.assert_identical(first, second)
