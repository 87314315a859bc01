import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import curve_fit

from ionmill.acsm.calibrate.switching import analyse_switching, read_switching
from ionmill.acsm.model.valve import fit_response
from ionmill.acsm.settings import SwitchingSettings
from ionmill.errors import NoUsableInputError

SECONDS = np.arange(31.0)


def cycles(tau35, tau36, count=6, **labels):
    """The closed form of a first-order signal under a square wave, between 0 and 100 pA."""

    def cycle(tau):
        decay = np.exp(-SECONDS[1:] / tau) / (1 + np.exp(-30 / tau))
        return 1e-10 * np.tile(np.concatenate([1 - decay, decay]), count)

    valve = np.tile(np.repeat(["sample", "filter"], 30), count)
    return pd.DataFrame({"valve": valve, "mz35": cycle(tau35), "mz36": cycle(tau36), **labels})


def analyse(folder, table, **given):
    table.to_csv(folder / "switching.csv", index=False)
    return analyse_switching(SwitchingSettings(data=folder, **given))


def test_times_and_differences_by_salt_and_voltage(tmp_path):
    parts = [(20, 0.5, "nh4cl", 7.7), (10, 0.5, "NH4Cl", 8.5), (40, 6, "KCl", 7.7)]
    table = pd.concat(cycles(a, b, salt=salt, vaporizer_v=volts) for a, b, salt, volts in parts)
    found = analyse(tmp_path, table.assign(time=np.arange(len(table))))
    assert found["salt"].values.tolist() == ["NH4Cl", "NH4Cl", "KCl"]
    taus = np.array([part[:2] for part in parts])
    for name in ("rise_time", "decay_time"):
        np.testing.assert_allclose(found[name], taus, rtol=1e-3)
    expected = 1e-10 * (1 - 2 * np.exp(-5 / taus) / (1 + np.exp(-30 / taus)))
    assert (expected[:, 0] < 0).all()
    for name in ("predicted_difference", "measured_difference"):
        np.testing.assert_allclose(found[name], expected, rtol=1e-3)


def test_broken_cycles_are_left_out(tmp_path):
    table = cycles(20, 0.5).assign(time=pd.date_range("2021-02-03", periods=360, freq="s"))
    found = analyse(tmp_path, table.drop(range(130, 135)).iloc[:-12], delay_s=20)
    # The first has no switch before it, the third a gap, and the last no end.
    assert found["cycles"].item() == 3
    expected = 1e-10 * (1 - 2 * np.exp(-1) / (1 + np.exp(-1.5)))
    assert found["measured_difference"].sel(ion=35).item() == pytest.approx(
        expected, rel=1e-6, abs=0
    )


@pytest.mark.parametrize(("valve", "reason"), [("sample", "no whole cycle"), ("ajar", "must be")])
def test_unusable_data(tmp_path, valve, reason):
    with pytest.raises(NoUsableInputError, match=reason):
        analyse(tmp_path, cycles(20, 1).assign(valve=valve, time=np.arange(360)))


@settings(max_examples=25)
@given(st.floats(1, 25), st.integers(0, 1000))
def test_the_fit_agrees_with_scipy(tau, seed):
    def model(t, level, amplitude, tau):
        return level + amplitude * np.exp(-t / tau)

    # Half of the response is prompt, so the reading before the switch is not on the curve.
    y = model(SECONDS[1:], 5, -2, tau) + np.random.default_rng(seed).normal(0, 0.01, 30)
    values, covariance = curve_fit(model, SECONDS[1:], y, [5, -2, tau])
    found = fit_response(1e-11, y * 1e-11, 1)
    assert (found.tau, found.tau_error) == pytest.approx((values[2], covariance[2, 2] ** 0.5), 1e-2)
    assert found.prompt_share == pytest.approx(1 - np.exp(-1 / tau) / 2, abs=0.03)


def test_noise_has_no_time_constant():
    for seed in range(20):
        noise = np.random.default_rng(seed).normal(5, 1, 31)
        found = fit_response(noise[0], noise[1:], 1)
        assert not found.tau_error < found.tau / 2


def test_one_salt_however_it_is_typed(tmp_path):
    rows = [f"{second},sample,1,2,{salt}" for second, salt in enumerate(["NH₄Cl", "nh4cl.", ""])]
    (path := tmp_path / "a.csv").write_text("\n".join(["time,valve,mz35,mz36,salt", *rows]))
    assert read_switching(path)["salt"].tolist() == ["NH4Cl", "NH4Cl", "ambient"]
