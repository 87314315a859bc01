import numpy as np
import pytest
import xarray as xr

from ionmill.config import DfmsSettings
from ionmill.dfms.calibrate.step import calibrate
from ionmill.dfms.fit.step import collect, fit_chunk, fit_spectra
from ionmill.dfms.signal.gain_tables import find_gains
from ionmill.simulate.dfms import as_spectra, write_tables
from ionmill.simulate.dfms_mission import Mission, simulate_day
from ionmill.simulate.dfms_trial import run_trial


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


def test_chunks_give_the_rates_of_the_whole_and_drop_each_others_copies(tmp_path):
    mission = Mission(days=3, span_days=300, scans_per_day=6, faults=False)
    days = [simulate_day(mission, day, 0) for day in range(3)]
    write_tables(tmp_path, mission, [day.geometry for day in days])
    tables = {name: tmp_path / f"{name}.csv" for name in ("gain_steps", "pixel_gain")}
    settings, whole = DfmsSettings(archive=tmp_path, **tables), as_spectra(days)
    gains = find_gains([whole], settings)
    calibration = calibrate([whole], gains, settings)
    lots = [[as_spectra(days[:2])], [], [as_spectra(days[1:])]]
    chunks = [fit_chunk(parts, gains, calibration, settings) for parts in lots]
    rates, left_out = collect(chunks, gains, calibration, settings)
    xr.testing.assert_identical(rates, fit_spectra([whole], gains, calibration, settings)[0])
    assert len(left_out) == len(days[1].table)
