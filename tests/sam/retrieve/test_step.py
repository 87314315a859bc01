import json
from dataclasses import replace

import numpy as np
import pytest
from support import sample

from ionmill.common.provenance import rejections
from ionmill.config import load_config
from ionmill.errors import ConfigError
from ionmill.flags import count_flags
from ionmill.sam.constants import load_constants
from ionmill.sam.measure.intervals import Role
from ionmill.sam.measure.net import net_signals
from ionmill.sam.measure.step import measure_archive
from ionmill.sam.model.estimates import estimate, mean_over_experiments
from ionmill.sam.model.names import GASES
from ionmill.sam.present.figure_pressure import m22_correction
from ionmill.sam.read.telemetry import scan_numbers
from ionmill.sam.retrieve.step import retrieve
from ionmill.sam.settings import Intervals, SamSettings
from ionmill.simulate.sam import MARS, write_experiment
from ionmill.simulate.sam_qms import DEAD_TIME, ISOTOPE_RATIOS, Run, detect, stream

TRUTH = np.array([MARS[gas] for gas in GASES])
SHORT = Run(MARS, background_cycles=2, sample_cycles=3)


def reprocess(folder, **options):
    settings = SamSettings(archive=folder, **options)
    return retrieve(measure_archive(settings), load_constants(), settings)[1]


def assert_truth(result, modes=2):
    assert len(result.pooled) == modes, result.failures
    for one in result.pooled.values():
        assert (abs(one.value[:5] - TRUTH) < 4 * np.sqrt(one.random.diagonal()[:5])).all()
        assert np.sqrt(one.random[1, 1]) < 0.03 * MARS["Ar"]


@pytest.fixture(scope="module")
def independent():
    return reprocess(load_config(sample("synthetic/sam/config.yaml")).sam.archive)


def test_the_independent_archive_gives_its_truth(independent):
    truth = json.loads(sample("synthetic/sam/truth.json").read_text())
    assert independent.vmr.shape == (2, 2, 5)
    for gas, tolerance in {"CO2": 0.003, "Ar": 0.02, "N2": 0.04, "O2": 0.06, "CO": 0.2}.items():
        assert independent.vmr.sel(gas=gas).values == pytest.approx(truth[gas], rel=tolerance)
    assert ((independent.m22_correction > 0.05) & (independent.m22_correction < 0.08)).all()
    assert not independent.attrs["warnings"]


def test_the_papers_convention_gives_errors_of_the_papers_size(independent):
    errors = independent.paper_mean_vmr_error
    assert errors.sel(gas="CO2") == pytest.approx(0.016, rel=0.12)
    assert errors.sel(gas=["Ar", "N2"]).values == pytest.approx([0.0002, 0.0003], abs=0.00006)
    assert (independent.mean_vmr_error.sel(gas="CO2") < 0.002).all()


def test_constants_do_not_average_down_and_the_errors_of_the_gases_cancel(independent):
    single = independent.vmr_systematic_error.mean("experiment")
    assert independent.mean_vmr_systematic_error.values == pytest.approx(single.values, rel=0.01)
    single = independent.vmr_random_error.mean("experiment") / np.sqrt(2)
    assert independent.mean_vmr_random_error.values == pytest.approx(single.values, rel=0.02)
    for name in ("vmr_random_covariance", "mean_vmr_systematic_covariance"):
        assert abs(independent[name].sum("gas")).max() < 1e-18


@pytest.mark.parametrize(
    ("gas", "pressures", "leak"),
    [
        (MARS, (1.0,), 3e-4),
        (MARS, (1.3, 0.7), 3e-3),
        ({"CO2": 0.93, "Ar": 0.03, "N2": 0.034, "O2": 0.004, "CO": 0.002}, (0.5,), 0.0),
    ],
)
def test_noise_free_files_give_the_truth(tmp_path, gas, pressures, leak):
    run = Run(gas, pressures, leak=leak)
    write_experiment(tmp_path, 25012, 45, run, None)
    write_experiment(tmp_path, 25013, 46, run, None, levels=("1a",))
    results = reprocess(tmp_path, dead_time=DEAD_TIME)
    assert results.sizes["region"] == len(pressures)
    for name in ("vmr", "region_vmr", "mean_vmr"):
        assert abs(results[name].values / [gas[one] for one in GASES] - 1).max() < 1e-4
    ratios = {"40Ar/14N": gas["Ar"] / gas["N2"] / 2, **ISOTOPE_RATIOS}
    for name, ratio in ratios.items():
        assert results.ratio.sel(ratio_name=name).values == pytest.approx(ratio, rel=1e-4)


def test_the_drift_allowance_matters(lab):
    readings = lab.readings(Run(MARS, leak=3e-3))
    # A fractional scan takes 3.6 s from m/z 22 to m/z 40.
    for drift_correction, factor in ((True, 1), (False, np.exp(-3e-3 * 3.6))):
        co2, argon = lab.retrieve(readings, drift_correction=drift_correction).pooled[1].value[:2]
        assert argon / co2 == pytest.approx(factor * MARS["Ar"] / MARS["CO2"], rel=1e-4)


def test_propagated_errors_agree_with_a_monte_carlo(lab):
    """Counts are drawn reading by reading; 1500 draws fix an error to 2 %."""
    run = replace(SHORT, pressures=(1.0, 0.8))
    ions, readings = stream(run), lab.readings(run)
    expected = lab.retrieve(readings)
    scans, constants = expected.scans.copy(deep=True), load_constants()
    scan, masses = scan_numbers(readings), scans.mass.values
    near = abs(ions.mz[:, None] - masses) < 0.45
    scale = np.where(scans.kind.values == 1, 0.5, 1)[:, None]
    starts = np.flatnonzero(np.diff(scan, prepend=-1))
    is_read = scans.signal.notnull().values
    random = np.random.default_rng(3)
    counted, calibrated = np.empty((2, 1500, 2, 9))
    exact = net_signals(scans)
    for draw in range(len(counted)):
        rate = detect(ions.true_rate, random)[1]
        scans.signal.values[is_read] = (scale * np.add.reduceat(near * rate[:, None], starts))[
            is_read
        ]
        for mode, signals in net_signals(scans).items():
            drawn = random.normal(constants.values[mode], constants.errors[mode])
            counted[draw, mode] = estimate(signals, constants.values[mode]).value[:9]
            calibrated[draw, mode] = estimate(exact[mode], drawn).value[:9]
    # 40Ar/36Ar is a ratio to a few counts here, and far from normal.
    kept = [0, 1, 2, 3, 4, 5, 7, 8]
    for mode, one in expected.pooled.items():
        for draws, covariance in (
            (counted, one.random),
            (calibrated, one.systematic(constants.covariance[mode])),
        ):
            errors = np.sqrt(covariance.diagonal()[kept])
            assert draws[:, mode, kept].std(0) == pytest.approx(errors, rel=0.1)
            correlation = covariance[np.ix_(kept, kept)] / np.outer(errors, errors)
            assert np.corrcoef(draws[:, mode, kept].T) == pytest.approx(correlation, abs=0.1)
        bias = counted[:, mode, :5].mean(0) - TRUTH
        assert (abs(bias) < 0.15 * np.sqrt(one.random.diagonal()[:5])).all()


def test_scatter_beyond_counting_widens_the_error(lab):
    quiet = lab.readings(Run(MARS), seed=4)
    wobble = np.random.default_rng(4).normal(1, 0.05, scan_numbers(quiet)[-1] + 1)[
        scan_numbers(quiet)
    ]
    noisy = quiet.assign(rate=quiet.rate * np.where(abs(quiet.mz - 40) < 0.5, wobble, 1))
    calm, shaky = (lab.retrieve(readings).pooled[1] for readings in (quiet, noisy))
    assert 0.008 < np.sqrt(shaky.random[1, 1]) / MARS["Ar"] < 0.025
    assert np.sqrt(calm.random[1, 1]) / MARS["Ar"] < 0.004
    assert abs(shaky.random[:5, :5].sum(0)).max() < 1e-18
    other = lab.retrieve(lab.readings(Run(MARS | {"Ar": 0.025}), seed=5)).pooled[1]
    assert np.sqrt(mean_over_experiments([calm, other]).random[1, 1]) == pytest.approx(
        0.0021, rel=0.1
    )


@pytest.mark.parametrize("opening", [13.0, 25.0, 42.0])
def test_a_scan_during_which_the_valve_opens_is_left_out(lab, opening):
    readings = lab.readings(Run(MARS), seed=6)
    empty = lab.readings(Run(MARS, pressures=(0.0,)), seed=7)
    scan = scan_numbers(readings)
    is_shut = (scan < 12) | ((scan == 12) & (readings.mz < opening))
    result = lab.retrieve(readings.assign(rate=readings.rate.where(~is_shut, empty.rate)))
    assert result.scans.qc[12] != 0
    assert_truth(result)


def test_counting_noise_alone_costs_no_scans_even_where_counts_are_few(lab):
    for seed in range(6):
        scans = lab.retrieve(lab.readings(Run(MARS, background_cycles=30), seed=seed)).scans
        assert count_flags(scans.qc)["outlier"] == 0


def test_a_spike_and_a_dead_first_scan_are_left_out(lab):
    readings = lab.readings(Run(MARS), seed=8)
    scan = scan_numbers(readings)
    readings.rate.values[scan < 2] = 0
    readings.rate.values[(scan == 15) & (readings.mz.values == 32)] *= 3
    result = lab.retrieve(readings)
    assert np.flatnonzero(result.scans.qc.values & ~1).tolist() == [0, 1, 15]
    assert_truth(result)


def test_ingests_without_a_pause_and_a_pump_down_are_told_apart(lab):
    readings = lab.readings(Run(MARS, (0.8, 1.0, 0.0), sample_cycles=4), seed=9)
    readings = readings.isel(reading=scan_numbers(readings) % 9 != 8)
    readings["clock"] = readings.clock.copy(data=4e8 + 0.02 * np.arange(readings.clock.size))
    result = lab.retrieve(readings)
    assert result.scans.region.values.tolist() == [0] * 8 + [1] * 8 + [2] * 8 + [0] * 8
    assert result.scans.role.values[-8:].tolist() == [Role.UNUSED] * 8
    assert_truth(result)


@pytest.mark.parametrize("pressure", [0.1, 0.3, 2.0])
def test_other_pressures_give_one_region_and_few_flags(lab, pressure):
    for seed in range(5):
        scans = lab.retrieve(lab.readings(Run(MARS, (pressure,)), seed=seed)).scans
        assert scans.region.values.tolist() == [0] * 9 + [1] * 20 + [0]
        assert count_flags(scans.qc)["outlier"] <= 1


@pytest.mark.parametrize("clock", [0, 4e8])
def test_the_user_overrides_the_intervals(lab, clock):
    spans = {
        "background": [clock, clock + 20],
        "samples": np.add([[190, 215], [260, 310]], clock).tolist(),
    }
    result = lab.retrieve(lab.readings(Run(MARS), seed=1), intervals=Intervals(**spans))
    assert (result.scans.role == Role.BACKGROUND).sum() == 4
    assert np.bincount(result.scans.region)[1:].tolist() == [4, 7]
    assert_truth(result)


@pytest.mark.parametrize("mass", [12, 14, 22, 32, 40])
def test_a_marker_folded_to_zero_is_saturated(lab, mass):
    readings = lab.readings(SHORT, seed=1)
    readings.rate.values[(abs(readings.mz - mass) < 0.45) & (readings.clock > 4e8 + 100)] = 0
    result = lab.retrieve(readings)
    assert not result.pooled
    assert set(result.failures.values()) == {f"saturated marker: m/z {mass} in the sample scans"}


def test_isotopes_that_are_not_read_leave_the_gases_alone(lab):
    readings = lab.readings(Run(MARS))
    lacks_45 = (abs(readings.mz - 45) < 0.5) & (scan_numbers(readings) % 3 == 0)
    result = lab.retrieve(readings.isel(reading=(abs(readings.mz - 36) > 0.5) & ~lacks_45))
    assert len(result.pooled) == 2
    for one in result.pooled.values():
        assert one.value[:5] == pytest.approx(TRUTH, rel=1e-4)
        assert np.isnan(one.value[6]) and one.value[7] == pytest.approx(0.0122, rel=1e-4)


def test_each_unusable_experiment_is_listed_and_the_others_run(tmp_path):
    random = np.random.default_rng(1)
    runs = {
        25001: SHORT,
        25002: replace(SHORT, background_cycles=0),
        25003: replace(SHORT, pressures=()),
        25004: SHORT,
        25005: SHORT,
        25006: replace(SHORT, pressures=(3.6,)),
        25008: SHORT,
    }
    paths = {n: write_experiment(tmp_path, n, 45, run, random)[0] for n, run in runs.items()}
    write_experiment(
        tmp_path, 25007, 45, replace(SHORT, gas=MARS | {"Ar": 0.002}), random, sequence="spyr"
    )
    header, *rows = paths[25004].read_text().splitlines()
    kept = [row for row in rows if abs(float(row.split(",")[1]) - 14) > 0.5]
    paths[25004].write_text("\n".join([header, *kept]))
    paths[25004].with_suffix(".xml").unlink()
    paths[25005].write_text("")
    (tmp_path / "notes.csv").write_text("a,b\n")
    results = reprocess(tmp_path, exclude=25008)
    assert results.experiment.values.tolist() == [25001]
    assert [": ".join(reason.split(":")[:1]) for _, reason in rejections(results)[:-1]] == [
        *("no background", "no sample", "missing marker", "the file is empty"),
        "m/z 22 is far beyond the signals for which equation 2 holds",
        *("not an atmospheric experiment", "left out by sam.exclude"),
    ]
    assert "m/z 14" in rejections(results)[2][1] and rejections(results)[-1][0] == "notes.csv"
    assert reprocess(tmp_path, include=[25007]).experiment.values.tolist() == [25001, 25007, 25008]
    with pytest.raises(ConfigError, match="mean_of names 25002"):
        reprocess(tmp_path, mean_of=[25001, 25002])


def test_level_1a_is_uncorrected_until_coefficients_can_be_had(tmp_path):
    write_experiment(tmp_path, 25001, 45, SHORT, None, levels=("1a",))
    results = reprocess(tmp_path)
    assert results.dead_time.values.tolist() == ["uncorrected"]
    assert "uncorrected" in results.attrs["corrections_skipped"]
    assert "uncorrected for dead time" in results.attrs["warnings"]
    assert abs(results.vmr.values / TRUTH - 1).max() > 0.01
    pyrolysis = replace(SHORT, gas={"CO2": 1.0})
    write_experiment(tmp_path, 25002, 46, pyrolysis, None, levels=("1a", "1b"), sequence="spyr")
    results = reprocess(tmp_path)
    assert results.dead_time.values.tolist() == ["fitted"]
    assert abs(results.vmr.values / TRUTH - 1).max() < 1e-4


def test_the_best_level_and_version_is_used(tmp_path):
    other = replace(SHORT, gas=MARS | {"Ar": 0.03})
    write_experiment(tmp_path, 25001, 45, other, None, levels=("1a",), version="z")
    write_experiment(tmp_path, 25001, 45, other, None, version="9")
    (best,) = write_experiment(tmp_path, 25001, 45, SHORT, None, version="0")
    for path in (best, best.with_suffix(".xml")):
        path.rename(path.with_name(path.name.upper()))
    results = reprocess(tmp_path)
    assert "MASSDTC_0.TAB" in results.attrs["inputs"] and "_9" not in results.attrs["inputs"]
    assert abs(results.vmr.values / TRUTH - 1).max() < 1e-4


def test_unusual_corrections_and_disagreeing_modes_get_warnings(tmp_path):
    detuned = load_constants().values
    detuned[0, 4] *= 1.4
    run = replace(SHORT, gas=MARS | {"O2": 0.01}, constants=detuned)
    write_experiment(tmp_path, 25001, 45, run, None)
    warnings = reprocess(tmp_path, area_scale=1.0, intervals={25999: {}}).attrs["warnings"]
    for words in ("m/z 22 correction removes 1", "m/z 32 correction", "disagree on", "names 25999"):
        assert words in warnings


@pytest.mark.parametrize(
    ("spoil", "reason"),
    [
        (lambda rows, late: rows[late], "no background"),
        (lambda rows, late: rows[~late], "no sample"),
        (lambda rows, late: rows[abs(rows[:, 1] - 22) > 0.45], "missing marker: m/z 22"),
        (lambda rows, late: rows[abs(rows[:, 1] - 40) > 0.45], "missing marker: m/z 40"),
        (lambda rows, late: rows[rows[:, 1] < 35], "missing marker: m/z 40"),
    ],
)
def test_a_spoiled_independent_experiment_is_listed_beside_a_good_one(tmp_path, spoil, reason):
    first, second = sorted(sample("synthetic/sam/archive").rglob("*.tab"))
    (tmp_path / second.name).symlink_to(second)
    rows = np.loadtxt(first, delimiter=",", skiprows=1)
    rows = spoil(rows, rows[:, 0] > rows[0, 0] + 200)
    np.savetxt(tmp_path / first.name, rows, "%.2f", ",", header="TIME,AMU,CPS", comments="")
    results = reprocess(tmp_path)
    assert results.experiment.values.tolist() == [25027]
    ((file, why),) = rejections(results)
    assert file == first.name and why.startswith(reason)


@pytest.mark.parametrize("dark", [0, 0.5])
@pytest.mark.parametrize("mass", [14, 22, 32, 40])
def test_a_marker_with_only_dark_counts_is_missing(lab, mass, dark):
    readings = lab.readings(Run(MARS, sample_cycles=6), seed=1)
    # A bright m/z 20 would show that argon is there, and so that m/z 40 has folded.
    peak = np.isin(np.rint(readings.mz.values), [mass, 20])
    readings.rate.values[peak] = np.random.default_rng(mass).poisson(dark, peak.sum()) / 0.017
    result = lab.retrieve(readings)
    assert not result.pooled
    assert set(result.failures.values()) == {f"missing marker: m/z {mass} in the sample scans"}


def test_an_isotope_without_a_peak_gives_no_ratio_and_stops_no_figure(lab):
    readings = lab.readings(Run(MARS, (0.8, 1.0), sample_cycles=3), seed=1)
    readings.rate.values[(abs(readings.mz - 46) < 0.45) & (readings.clock > 4e8 + 100)] = 0
    result = lab.retrieve(readings)
    assert_truth(result)
    assert all(np.isnan(one.value[8]) and one.value[7] > 0 for one in result.pooled.values())
    ones = np.ones(result.scans.sizes["scan"], dtype=int)
    figure = m22_correction(result.scans.assign(experiment=("scan", ones), file=("scan", ones)))
    assert [text.get_text()[:5] for text in figure.axes[0].get_legend().texts] == ["22/45"]


@pytest.mark.parametrize("height", np.arange(5.0, 9.1, 0.5) * 1e6)
def test_a_marker_just_past_the_fold_gives_no_number(lab, height):
    readings = lab.readings(SHORT)
    peak = ((abs(readings.mz - 40) < 0.45) & (readings.clock > 4e8 + 100)).values
    true = height * np.exp(-(abs((readings.mz.values[peak] - 40.01) / 0.3) ** 5))
    readings.rate.values[peak] = 4.7e6 - abs(true - 4.7e6)
    assert set(lab.retrieve(readings).failures.values()) == {
        "saturated marker: m/z 40 in the sample scans"
    }


@pytest.mark.parametrize(("pressures", "leak"), [((0.15, 1.0), 3e-4), ((1.0,), 2e-2)])
def test_thin_gas_is_not_taken_for_a_background(lab, pressures, leak):
    result = lab.retrieve(lab.readings(Run(MARS, pressures, background_cycles=0, leak=leak), 1))
    assert not result.pooled
    assert all(reason.startswith("no background") for reason in result.failures.values())


def test_a_lost_region_is_named_and_a_rounded_clock_is_refused(tmp_path, lab):
    readings = lab.readings(replace(SHORT, pressures=(1.0, 0.9)), seed=1)
    readings.rate.values[(abs(readings.mz - 40) < 0.45) & (readings.clock > 4e8 + 300)] = 0
    rows = np.c_[readings.clock, readings.mz, readings.rate]
    for number, time in ((25001, "%.0f"), (25002, "%.2E")):
        path = tmp_path / f"sm{number}f0045rdr1b_adir_qms_massdtc_1.tab"
        np.savetxt(path, rows, f"{time},%.1f,%.2f", header="TIME,AMU,CPS", comments="")
    results = reprocess(tmp_path)
    assert results.experiment.values.tolist() == [25001]
    assert "region 2 gives no result in unit scans: saturated marker" in results.attrs["warnings"]
    assert "times have lost their last digits" in rejections(results)[0][1]
