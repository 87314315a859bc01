from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from support import write_level2

import ionmill
from ionmill.errors import IonmillError
from ionmill.sam.inspect import discover, inspect_file, write_traces
from ionmill.sam.model.dead_time import TRUE_RATE, DeadTimeCurve
from ionmill.simulate.sam import MARS, NOTE, write_experiment
from ionmill.simulate.sam_oven import DEAD_TIME, SAMPLE, Heating, Release, heat, write_testbed_table
from ionmill.simulate.sam_qms import Run

PARENTS = {"H2O": 18, "O2": 32, "SO2": 64, "CO2": 44}
SHORT_SCAN = Heating(masses=(12, 17, 18, 22, 28, 32, 34, 44, 45, 46, 48, 64, 66))


def columns_of(seed=1, **changes):
    return pd.DataFrame(heat(replace(SHORT_SCAN, **changes), np.random.default_rng(seed)))


def process(folder, table, name="run.csv", **keys):
    write_testbed_table(folder / name, dict(table), NOTE)
    return ionmill.sam.process(archive=folder, **keys)


def release(results, mz):
    table = results.tables["evolved_gas"]
    return table[table.mz == mz].sort_values("counts").iloc[-1]


def failed(results):
    return set(results.checks.query("status == 'fail'").check)


def assert_planted(results, planted=SAMPLE):
    for one in planted:
        found = release(results, PARENTS[one.gas])
        assert abs(found.counts - one.counts) < 3 * found.error < 0.25 * one.counts
        assert found.peak_c == pytest.approx(one.peak_c, abs=10)


def test_planted_releases_and_dead_time_are_recovered(tmp_path):
    results = process(tmp_path, columns_of())
    assert_planted(results)
    table = results.tables["evolved_gas"]
    assert ",".join(table.columns[:8]) == "experiment,mz,peak_c,start_c,end_c,counts,error,rebuilt"
    assert table.mz[table.rebuilt].tolist() == [44] and "micromoles" not in table
    assert "possible_fragment" in release(results, 28)["flags"]
    assert release(results, 66).uncalibrated_ratio == pytest.approx(0.0488, rel=0.03)
    assert np.isnan(release(results, 45).uncalibrated_ratio)
    assert results.thermograms.form.item() == TRUE_RATE
    assert results.thermograms.alpha.item() == pytest.approx(DEAD_TIME["alpha"], rel=0.15)
    assert results.checks.status.tolist() == ["pass"] * 4 and set(table.origin) == {"synthetic"}
    assert len(results.plot.thermograms().axes) == 6 and results.plot.releases().axes


@pytest.mark.parametrize("drift", [0.5, 0, -0.5])
def test_a_blank_has_no_release_and_is_a_result(tmp_path, drift):
    results = process(tmp_path, columns_of(releases=(), drift=drift))
    assert results.tables["evolved_gas"].empty and "run: no release" in repr(results)
    assert results.tables["evolved_gas_runs"].releases.tolist() == [0] and not failed(results)
    assert results.plot.releases().axes


def test_a_bright_background_gives_no_dead_time(tmp_path):
    table = columns_of(releases=())
    fall = np.exp(-table.time / 3000)
    table.abundance += (table["m/z"] == 64) * 2.8e6 * fall + (table["m/z"] == 66) * 2.5e5 * fall
    assert process(tmp_path, table).thermograms.dead_time.item() == "uncorrected"


def test_two_releases_of_one_gas_are_parted(tmp_path):
    planted = (Release("O2", 300, 30, 6e7), Release("O2", 420, 30, 4e7))
    table = process(tmp_path, columns_of(releases=planted)).tables["evolved_gas"].query("mz == 32")
    assert table.counts.values == pytest.approx([6e7, 4e7], rel=0.05)
    assert table.end_c.iloc[0] == table.start_c.iloc[1]


def test_a_fragment_is_no_headline(tmp_path):
    shown = repr(process(tmp_path, columns_of(releases=[Release("CO2", 500, 30, 4e8)])))
    assert "CO₂ (m/z 44)" in shown and "m/z 28" not in shown


def test_windows_and_a_sensitivity_give_micromoles(tmp_path):
    windows = {"run": {"before": [400, 480], "after": [780, 800], "mz": 32}}
    given = {"windows": windows, "sensitivity": {32: 2e7}, "sensitivity_error": 0.1, "mz": 48}
    results = process(tmp_path, columns_of(), evolved_gas=given)
    oxygen = release(results, 32)
    assert (oxygen.start_s, oxygen.end_s) == (480, 780) and np.isnan(
        release(results, 44).micromoles
    )
    assert (oxygen.micromoles, oxygen.micromoles_error) == pytest.approx((3, 0.3), rel=0.06)
    assert release(results, 48).counts == pytest.approx(0.45 * 1.5e8, rel=0.05)
    windows["run"]["after"] = [5000, 6000]
    with pytest.raises(IonmillError, match="lie outside its heating"):
        ionmill.sam.process(archive=tmp_path, evolved_gas={"windows": windows})


def test_a_wrong_dead_time_fails_the_closure_and_marks_its_release(tmp_path):
    table = columns_of(releases=[Release("CO2", 600, 24, 8e8), SAMPLE[1]])
    results = process(tmp_path, table, dead_time={"alpha": 1e-9})
    assert failed(results) == {"isotopologue closure"} and "[FAILED CHECK" in repr(results)
    assert release(results, 44).failed_checks and not release(results, 32).failed_checks


def test_a_fold_without_weak_ions_fails(tmp_path):
    results = process(tmp_path, columns_of(masses=(12, 17, 18, 28, 32, 44)))
    assert failed(results) == {"releases unsaturated", "dead time of releases"}
    assert not release(results, 44).rebuilt and not release(results, 32).failed_checks


def test_a_table_cut_short_says_so(tmp_path):
    results = process(tmp_path, columns_of(seconds=890))
    assert failed(results) == {"heating complete"} and "cut short?" in results.warnings[0]
    assert "incomplete" in release(results, 64)["flags"] and not release(results, 32).failed_checks


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        (lambda table: table.assign(temp=np.where(table.time < 90, 0, 120)), "no oven ramp"),
        (lambda table: table.assign(temp=0), "holds no temperature"),
        (lambda table: table.head(200), "cut short"),
        (lambda table: table.assign(abundance=table.abundance * 1e-15), "not SAM's counts"),
    ],
)
def test_an_unusable_table_is_refused_alone_and_listed_among_others(tmp_path, change, reason):
    with pytest.raises(IonmillError, match=reason):
        process(tmp_path, change(columns_of()), "bad.csv")
    assert any(reason in check.found for check in inspect_file(tmp_path / "bad.csv").checks)
    (found,) = process(tmp_path, columns_of()).tables["rejected"].itertuples()
    assert found.file == "bad.csv" and reason in found.reason


def test_flight_level_1b_is_processed_beside_the_atmosphere(tmp_path):
    raw = columns_of()
    curve = DeadTimeCurve(**DEAD_TIME, form=TRUE_RATE)
    table = {
        "TIME": raw.time + 4.1e8,
        "AMU": raw["m/z"],
        "PYRO1 TEMPERATURE": 0 * raw.temp + 20,
        "PYRO2 TEMPERATURE": raw.temp,
        "COUNTS PER SECOND": raw.abundance + curve.loss(raw.abundance.values),
    }
    write_experiment(tmp_path, 25012, 45, Run(MARS, sample_cycles=2), np.random.default_rng(1))
    write_level2(tmp_path / "level2")
    results = process(tmp_path, table, "sm25032f0093rdr1b_spyr_qms_massdtc_1.tab")
    assert_planted(results)
    assert release(results, 44).rebuilt and results.thermograms.dead_time.item() == "level 1B"
    assert results.mixing_ratios.experiment.values.tolist() == [25012]
    assert results.tables["rejected"].empty
    without = ionmill.sam.process(archive=tmp_path, exclude=25032)
    assert without.tables["evolved_gas"].empty and len(without.tables["rejected"]) == 1


def test_the_order_of_a_scan_does_not_matter(tmp_path):
    order = (12, 17, 18, 22, 28, 151, 152, 153, 32, 34, 44, 45, 46, 48, 64, 66)
    for masses in (order, sorted(order, reverse=True)):
        assert_planted(process(tmp_path, columns_of(masses=masses)))


def test_the_commands_know_a_testbed_run(tmp_path):
    path = tmp_path / "runs" / "any name.csv"
    write_testbed_table(path, dict(table := columns_of()), NOTE)
    assert discover(tmp_path) == {"archive": path.parent}
    inspection = inspect_file(path)
    assert inspection.kind == "SAM evolved-gas run" and inspection.synthetic
    assert "CO₂ (m/z 44) at 7" in inspection.facts["releases"] and inspection.draw().axes
    traces = pd.read_csv(write_traces(path, [32], path.parent)[0])
    own = table[table["m/z"] == 32]
    assert traces.temperature.values == pytest.approx(own.temp.values, abs=0.06)
    # What the command wrote is not taken for another run.
    assert ionmill.sam.process(archive=tmp_path).thermograms.sizes["experiment"] == 1
