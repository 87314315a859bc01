from dataclasses import replace

import numpy as np
import pytest

from ionmill.sam.constants import CONSTANTS, load_constants, under_interpretation
from ionmill.sam.model.ratios import QUANTITIES
from ionmill.simulate.sam import MARS, write_experiment, write_table
from ionmill.simulate.sam_qms import (
    ISOTOPE_RATIOS,
    Effects,
    Run,
    by_second_interpretation,
    detect,
    stream,
)

SOUND = Run(MARS, background_cycles=6, sample_cycles=4)


def detuned(name, mode, factor):
    constants = load_constants().values
    constants[mode, CONSTANTS.index(name)] *= factor
    return constants


@pytest.mark.parametrize(
    ("run", "failed", "touches"),
    [
        (
            replace(SOUND, pressures=(2.0,), constants=detuned("f_n2", 0, 1.4)),
            "scan modes agree",
            ("N2",),
        ),
        (
            replace(
                by_second_interpretation(SOUND),
                isotope_ratios=ISOTOPE_RATIOS | {"45/44": 0.0139, "46/44": 0.0047},
            ),
            "two CO2 agree",
            (),
        ),
        (replace(SOUND, gas=MARS | {"O2": 0.00002}), "m/z 32 correction size", ("O2",)),
        (replace(SOUND, pressures=(3.3,)), "m/z 22 correction size", tuple(MARS)),
    ],
)
def test_a_fault_fails_its_check_alone(lab, tmp_path, run, failed, touches):
    write_experiment(tmp_path, 25012, 45, run, np.random.default_rng(1))
    checks = lab.process(tmp_path)[2]
    assert lab.failed(checks) == {failed}
    assert checks[failed].touches == touches and checks[failed].advice


@pytest.mark.parametrize(
    ("extra", "failed"),
    [
        (lambda seconds: 6e4, {"background small", "background long enough"}),
        (lambda seconds: 8e3 * np.exp(-seconds / 60), {"background steady"}),
        (lambda seconds: 3e3, set()),
    ],
)
def test_a_large_or_moving_background_fails(lab, tmp_path, extra, failed):
    ions = stream(SOUND)
    rates = ions.true_rate + extra(ions.seconds) * (abs(ions.mz - 32) < 0.35)
    path = tmp_path / "sm25012f0045rdr1b_adir_qms_massdtc_1.tab"
    write_table(path, "1b", ions, detect(rates, np.random.default_rng(1))[1])
    checks = lab.process(tmp_path)[2]
    assert lab.failed(checks) == failed
    assert all(checks[name].touches == ("O2",) for name in failed)


@pytest.mark.parametrize("cycles", [2, 4])
def test_a_pump_down_too_slow_to_show_at_any_marker_shows_in_all_masses(lab, tmp_path, cycles):
    """By the sample, the background at m/z 32 has lost a twentieth of the net signal."""
    ions = stream(run := replace(SOUND, background_cycles=cycles))
    empty = stream(replace(run, pressures=(0.0,))).true_rate
    # Mostly CO2, as after an earlier ingest.
    empty *= np.where(abs(ions.mz - 44) < 0.5, 30, 1)
    rates = ions.true_rate + empty * np.exp(-ions.seconds / 200)
    path = tmp_path / "sm25012f0045rdr1b_adir_qms_massdtc_1.tab"
    write_table(path, "1b", ions, detect(rates, np.random.default_rng(1))[1])
    checks = lab.process(tmp_path)[2]
    assert lab.failed(checks) == {"background steady"}
    assert "O2" in checks["background steady"].touches


def test_a_fault_too_small_for_one_experiment_shows_in_their_sum(lab, tmp_path):
    random = np.random.default_rng(3)
    run = replace(SOUND, sample_cycles=2, constants=detuned("f_n2", 0, 1.25))
    for number in range(6):
        write_experiment(tmp_path, 25001 + number, 45, run, random)
    check = lab.process(tmp_path)[2]["scan modes agree"]
    assert check.status == "fail" and " in 250" not in check.measured


@pytest.mark.parametrize(
    ("effects", "failed", "gas"),
    [
        (Effects(hydrocarbons=3e4), "no hydrocarbons", "N2"),
        (Effects(m32_deficit=0.35), "gases steady", "O2"),
        (Effects(peak_shift=0.15), "peaks centred", "CO"),
        (Effects(continuum=4e4), "continuum small", "N2"),
        (Effects(low_band_loss=0.25), "gases positive", "N2"),
    ],
)
def test_an_effect_that_biases_one_gas_marks_it(lab, tmp_path, effects, failed, gas):
    run = by_second_interpretation(Run(MARS, effects=effects))
    write_experiment(tmp_path, 25012, 45, run, np.random.default_rng(1))
    check = lab.process(tmp_path)[2][failed]
    assert check.status == "fail" and gas in check.touches and check.advice


@pytest.mark.parametrize("modes", [(0,), (1,)])
@pytest.mark.parametrize("continuum", [0, 200, 4000])
def test_a_continuum_is_subtracted_and_enters_the_error_of_the_argon_ratio(lab, modes, continuum):
    run = by_second_interpretation(Run(MARS, modes=modes, effects=Effects(continuum=continuum)))
    constants = under_interpretation(load_constants(), "second")
    (result,) = lab.retrieve(lab.readings(run), constants).pooled.values()
    assert result.value[:5] == pytest.approx(list(MARS.values()), rel=2e-3)
    at = QUANTITIES.index("40Ar/36Ar")
    if continuum > 1000:
        assert np.isnan(result.value[at])
    else:
        error = np.sqrt(result.systematic(constants.covariance[modes[0]])[at, at])
        assert result.value[at] == pytest.approx(1900, rel=0.01)
        assert error / 1900 > (0.07 if continuum else 0.05)


def test_a_short_background_widens_the_error_until_a_pump_down_is_covered(lab, tmp_path):
    run = Run(MARS, background_cycles=1, effects=Effects(pump_down_seconds=100))
    write_experiment(tmp_path, 25012, 45, run, np.random.default_rng(1))
    _, results, _ = lab.process(tmp_path)
    assert (
        results.vmr.sel(gas="O2").max() < 0.95 * MARS["O2"] and lab.pulls(results, MARS).max() < 3
    )


def test_a_short_and_large_background_fails(lab, tmp_path):
    ions = stream(replace(SOUND, background_cycles=1, sample_cycles=10))
    rates = ions.true_rate + 2e4 * (abs(ions.mz - 32) < 0.35)
    path = tmp_path / "sm25012f0045rdr1b_adir_qms_massdtc_1.tab"
    write_table(path, "1b", ions, detect(rates, np.random.default_rng(1))[1])
    checks = lab.process(tmp_path)[2]
    assert lab.failed(checks) == {"background long enough"}
    assert checks["background long enough"].touches == ("O2",)
