import numpy as np
import pandas as pd
import pytest

from ionmill import acsm
from ionmill.acsm.closure.change_points import find_steps
from ionmill.acsm.closure.regression import regress
from ionmill.simulate.acsm_station import make_station


@pytest.fixture
def closure(tmp_path):
    """The results and the check of a simulated station, whose other tables may be changed."""

    def run(station, others=None, **keys):
        station.runs.to_csv(tmp_path / "runs.csv", index=False)
        (station.others if others is None else others).to_csv(tmp_path / "pm.csv", index=False)
        results = acsm.process(data=tmp_path / "runs.csv", external=tmp_path / "pm.csv", **keys)
        return results, results.checks.set_index("check").loc["mass closure"]

    return run


@pytest.mark.parametrize("slope", [0.3, 1, 4, -1])
def test_the_regression_is_the_first_singular_vector(slope):
    rng = np.random.default_rng(1)
    true = rng.lognormal(1, 0.6, 300)
    x, y = rng.normal(true, 0.5), rng.normal(2 + slope * true, 0.5)
    direction = np.linalg.svd(np.column_stack([x - x.mean(), y - y.mean()]), False)[2][0]
    fit = regress(x, y)
    assert fit.slope == pytest.approx(direction[1] / direction[0])
    fits = [regress(rng.normal(true, 0.5), rng.normal(2 + slope * true, 0.5)) for _ in range(150)]
    errors = np.sqrt(np.mean([each.slope_error**2 for each in fits]))
    scatter = np.sqrt(np.mean([(each.slope - slope) ** 2 for each in fits]))
    assert errors == pytest.approx(scatter, rel=0.2)


def test_steps_are_told_from_seasons_and_episodes():
    days = np.arange(365)
    sound = np.random.default_rng(2).normal(0.2 * np.sin(days / 58), 0.05)
    sound[200:205] -= 0.7
    assert not find_steps(days, sound, 0.14)
    assert not find_steps(days[:50], np.zeros(50), 0.14)
    steps = find_steps(days, sound + 0.3 * ((days >= 90) & (days < 160)), 0.14)
    assert [step.index for step in steps] == [90, 160]


@pytest.mark.parametrize("day", [100, 330, 339, 341, 620, 680])
def test_a_step_in_a_long_series_is_reported_once(day):
    days = np.arange(700)
    series = np.random.default_rng(day).normal(0.3 * (days >= day), 0.04)
    assert [step.index for step in find_steps(days, series, 0.14)] == [day]


def test_a_step_fails_with_its_date_until_its_period_is_given(closure):
    station = make_station(1, days=90, step_day=40)
    results, check = closure(station)
    assert check.status == "fail" and "response_factor" in check.advice
    (day,) = results.closure["step_day"].values
    assert abs(day - np.datetime64("2023-02-10")) <= np.timedelta64(3, "D")
    assert "FAILED CHECK: mass closure" in repr(results)
    assert len(results.plot.station_year().axes) == 5
    periods = [{"start": "2023-02-10", "response_factor": 2.8e-11}]
    results, check = closure(station, periods=periods)
    assert check.status == "pass"
    assert results.tables["closure"]["period"].tolist() == ["all", "2023-01", "2023-02", "2023-03"]


def test_what_is_off_names_its_setting(closure):
    station = make_station(2, days=20)
    _, check = closure(station, collection_efficiency=1)
    assert check.status == "fail" and "collection_efficiency" in check.advice
    _, check = closure(station, station.others.rename(columns={"PM1 (ug/m3)": "PM1 (ng/m3)"}))
    assert check.status == "fail" and "units" in check.advice
    shuffled = station.others.assign(**{"PM1 (ug/m3)": station.others["PM1 (ug/m3)"].values[::-1]})
    _, check = closure(station, shuffled)
    assert check.status == "warn" and "timezone" in check.advice
    _, check = closure(station, station.others.drop(columns="PM1 (ug/m3)"))
    assert check.status == "not_run"


def test_daily_filters_close_too(closure):
    station = make_station(3, days=40)
    mass = station.others.set_index(pd.to_datetime(station.others["end_time_utc"]))["PM1 (ug/m3)"]
    results, check = closure(
        station, mass.resample("D", closed="right", label="right").mean().reset_index()
    )
    assert (check.status, results.closure.sizes["time"]) == ("pass", 40)
    assert "without black carbon" in check.measured


def test_a_volume_takes_the_densities(write_runs, write_lines):
    organics = np.arange(1.0, 17)
    volume = organics / 1.3 + (2 + 3 + 1.7) / 1.75 + 0.1 / 1.52 + 0.885 / 1.77
    times = pd.date_range("2023-05-18 10:30", periods=16, freq="30min")
    rows = (f"{time},{each},0.885" for time, each in zip(times, volume, strict=True))
    sizer = write_lines("sizer.csv", "end_utc,Volume (um3/cm3),BC (ug/m3)", *rows)
    fit = acsm.process(data=write_runs(16), external=sizer).closure.sel(period="all")
    assert (float(fit["slope"]), float(fit["ratio"])) == pytest.approx((1, 1))
