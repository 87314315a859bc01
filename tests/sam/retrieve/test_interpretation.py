import json
from dataclasses import replace

import numpy as np
import pytest
from support import sample

from ionmill.sam.constants import load_constants
from ionmill.sam.present.evidence_tables import co2_table, interpretations_table
from ionmill.sam.present.summary import summarise
from ionmill.simulate.sam import MARS, write_experiment, write_level2
from ionmill.simulate.sam_qms import Effects, Run, by_second_interpretation

INTERPRETATION = "m/z 22 reading"
OTHER_AIR = {"CO2": 0.94, "Ar": 0.016, "N2": 0.04, "O2": 0.003, "CO": 0.001}
FIRST = Run(OTHER_AIR, background_cycles=3, sample_cycles=5)
SECOND = by_second_interpretation(FIRST)
SAMPLES = [("sam", "first", "second"), ("sam_bright", "second", "first")]


def write(folder, run):
    write_experiment(folder, 25012, 45, run, np.random.default_rng(1))
    return folder


@pytest.mark.parametrize(("name", "right", "wrong"), SAMPLES)
def test_each_independent_archive_names_its_interpretation_and_gives_its_truth(
    lab, name, right, wrong
):
    archive = sample(f"synthetic/{name}/archive")
    _, results, checks = lab.process(archive)
    truth = json.loads(sample(f"synthetic/{name}/truth.json").read_text())
    assert (lab.pulls(results, truth) < 3).sum() == 20
    assert (
        results.attrs["reading"] == right
        and f"{right} interpretation" in results.attrs["calibration"]
    )
    assert {check.status for check in checks.values()} == {"pass", "not_run"}
    assert co2_table(results).vmr_by_45_46.values == pytest.approx(truth["CO2"], abs=0.001)
    _, forced, checks = lab.process(archive, reading=wrong)
    assert forced.attrs["reading"] == wrong and INTERPRETATION in lab.failed(checks)


@pytest.mark.parametrize("modes", [(0,), (1,)])
@pytest.mark.parametrize(
    ("run", "right"),
    [
        # Each is as bright as the other interpretation expects, so the size alone would mislead.
        (replace(FIRST, pressures=(3.0,)), "first"),
        (replace(SECOND, pressures=(1.6,)), "second"),
    ],
)
def test_one_mode_and_a_misleading_brightness_give_the_right_interpretation(
    lab, tmp_path, run, right, modes
):
    _, results, checks = lab.process(write(tmp_path, replace(run, modes=modes)))
    assert results.attrs["reading"] == right and not lab.failed(checks)
    assert lab.pulls(results, OTHER_AIR).max() < 3


def test_level_2_decides_where_the_isotopes_were_not_read(lab, tmp_path):
    unread = {"40Ar/36Ar": 1900, "45/44": 0, "46/44": 0}
    write(tmp_path, replace(FIRST, pressures=(3.0,), isotope_ratios=unread))
    scans, results, checks = lab.process(tmp_path)
    assert checks[INTERPRETATION].status != "pass"
    assert (
        "By the first interpretation" in summarise(results[[]], scans, results).headlines[1].remark
    )
    write_level2(tmp_path, 25012, 45, OTHER_AIR)
    _, results, checks = lab.process(tmp_path)
    assert results.attrs["reading"] == "first" and "level 2" in checks[INTERPRETATION].measured
    assert checks[INTERPRETATION].status == "pass" and checks["two CO2 agree"].status == "not_run"


def test_conflicting_evidence_fails_and_gives_both_results(lab, tmp_path):
    write(tmp_path, by_second_interpretation(replace(FIRST, gas=MARS)))
    write_level2(tmp_path, 25012, 45, MARS | {"CO2": 0.945, "Ar": 0.0265, "N2": 0.026})
    scans, results, checks = lab.process(tmp_path)
    assert (
        checks[INTERPRETATION].status == "fail" and "conflicts" in checks[INTERPRETATION].measured
    )
    argon = interpretations_table(results).query("gas == 'Ar'").groupby("reading").vmr.mean()
    assert argon.tolist() == pytest.approx([0.0265, 0.0207], rel=0.05)
    remark = summarise(results[[]], scans, results).headlines[1].remark
    assert (
        "By the first interpretation: 0.02" in remark
        and "By the second interpretation: 0.02" in remark
    )
    assert lab.process(tmp_path, reading="second")[2][INTERPRETATION].status == "warn"


def test_modes_that_follow_different_interpretations_conflict(lab, tmp_path):
    write(tmp_path, replace(FIRST, pressures=(3.0,), area_scale=0.1))
    assert "conflicts" in lab.process(tmp_path)[2][INTERPRETATION].measured


def test_a_given_scale_or_slope_is_kept_whatever_the_data_say(lab, tmp_path):
    write(tmp_path, replace(SECOND, pressures=(2.5,)))
    chosen, _, _ = lab.process(tmp_path)
    scans, results, checks = lab.process(tmp_path, area_scale=0.5)
    factor = (scans.signal / chosen.signal).sel(mass=22).values
    assert factor[scans.kind == 1] == pytest.approx(5) and (factor[scans.kind == 0] == 1).all()
    assert results.constants.values[:, 0].tolist() == [-5.467e-8, -2.321e-7]
    assert INTERPRETATION in lab.failed(checks)
    path = tmp_path / "mine.yaml"
    path.write_text("based_on: franz2015\nunit: {a: {value: -5.467e-7, error: 1e-8}}")
    _, results, checks = lab.process(tmp_path, path)
    assert results.constants.values.tolist() == load_constants().values.tolist()
    assert results.attrs["area_scale"] == 0.1 and INTERPRETATION in lab.failed(checks)
    # An `a` in a file of the first release is one for half the sum of the rates.
    path.write_text("based_on: franz2015\nfractional: {a: {value: -4.642e-8, error: 2e-9}}")
    _, results, checks = lab.process(tmp_path, path)
    assert results.attrs["area_scale"] == 0.5 and results.attrs["reading"] == "second"
    assert lab.pulls(results, OTHER_AIR).max() < 3 and not lab.failed(checks)


@pytest.mark.parametrize("factor", [0.8, 0.94, 1.2])
def test_a_shifted_share_of_doubly_charged_co2_decides_nothing(lab, tmp_path, factor):
    """With 0.94 the isotopes agree with the wrong interpretation."""
    _, results, checks = lab.process(
        write(tmp_path, replace(FIRST, effects=Effects(m22_factor=factor)))
    )
    assert checks[INTERPRETATION].status != "pass"
    assert lab.pulls(results, OTHER_AIR).max() < 3 or lab.failed(checks)
