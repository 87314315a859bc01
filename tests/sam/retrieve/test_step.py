import json
from dataclasses import replace

import numpy as np
import pytest
from support import sample

from ionmill.common.provenance import rejections
from ionmill.config import load_config
from ionmill.errors import ConfigError
from ionmill.sam.constants import load_constants
from ionmill.sam.measure.net import net_signals
from ionmill.sam.measure.step import measure_archive
from ionmill.sam.model.estimates import estimate, mean_over_experiments
from ionmill.sam.model.names import GASES
from ionmill.sam.read.telemetry import scan_numbers
from ionmill.sam.retrieve.step import retrieve
from ionmill.sam.settings import SamSettings
from ionmill.simulate.sam import MARS, write_experiment
from ionmill.simulate.sam_qms import DEAD_TIME, ISOTOPE_RATIOS, Run, detect, stream

TRUTH = np.array([MARS[gas] for gas in GASES])
SHORT = Run(MARS, background_cycles=2, sample_cycles=3)


def reprocess(folder, **options):
    settings = SamSettings(archive=folder, **options)
    return retrieve(measure_archive(settings), load_constants(), settings)[1]


@pytest.fixture(scope="module")
def archive(tmp_path_factory):
    """Two experiments. Do not change it."""
    folder, random = tmp_path_factory.mktemp("archive"), np.random.default_rng(4)
    for experiment, sol in ((25012, 45), (25027, 77)):
        write_experiment(folder, experiment, sol, Run(MARS), random)
    return folder


@pytest.fixture(scope="module")
def results(archive):
    return reprocess(archive)


def test_the_independent_archive_gives_its_truth():
    independent = reprocess(load_config(sample("synthetic/sam/config.yaml")).sam.archive)
    truth = json.loads(sample("synthetic/sam/truth.json").read_text())
    assert independent.vmr.shape == (2, 2, 5)
    for gas, tolerance in {"CO2": 0.003, "Ar": 0.02, "N2": 0.04, "O2": 0.06, "CO": 0.2}.items():
        assert independent.vmr.sel(gas=gas).values == pytest.approx(truth[gas], rel=tolerance)
    assert ((independent.m22_correction > 0.05) & (independent.m22_correction < 0.08)).all()
    assert not independent.attrs["warnings"]


def test_the_papers_convention_gives_errors_of_the_papers_size(results):
    errors = results.paper_mean_vmr_error
    assert errors.sel(gas="CO2") == pytest.approx(0.016, rel=0.12)
    assert errors.sel(gas=["Ar", "N2"]).values == pytest.approx([0.0002, 0.0003], abs=0.00006)
    assert (results.mean_vmr_error.sel(gas="CO2") < 0.002).all()


def test_constants_do_not_average_down_and_the_errors_of_the_gases_cancel(results):
    single = results.vmr_systematic_error.mean("experiment")
    assert results.mean_vmr_systematic_error.values == pytest.approx(single.values, rel=0.01)
    single = results.vmr_random_error.mean("experiment") / np.sqrt(2)
    assert results.mean_vmr_random_error.values == pytest.approx(single.values, rel=0.02)
    for name in ("vmr_random_covariance", "mean_vmr_systematic_covariance"):
        assert abs(results[name].sum("gas")).max() < 1e-18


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
            shifts = exact[mode].shifts
            moved = exact[mode].net + random.normal(size=shifts.shape[1]) @ shifts
            calibrated[draw, mode] = estimate(replace(exact[mode], net=moved), drawn).value[:9]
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
    ("corrupt", "reason"),
    [
        (lambda rows, late: rows[late], "no background"),
        (lambda rows, late: rows[~late], "no sample"),
        (lambda rows, late: rows[abs(rows[:, 1] - 22) > 0.45], "missing marker: m/z 22"),
        (lambda rows, late: rows[abs(rows[:, 1] - 40) > 0.45], "missing marker: m/z 40"),
        (lambda rows, late: rows[rows[:, 1] < 35], "missing marker: m/z 40"),
    ],
)
def test_a_corrupt_experiment_is_listed_beside_a_good_one(tmp_path, archive, corrupt, reason):
    first, second = sorted(archive.rglob("*.tab"))
    (tmp_path / second.name).symlink_to(second)
    rows = np.loadtxt(first, delimiter=",", skiprows=1)
    # The background ends after 45 s, and the ingest begins after 190 s.
    rows = corrupt(rows, rows[:, 0] > rows[0, 0] + 100)
    np.savetxt(tmp_path / first.name, rows, "%.2f", ",", header="TIME,AMU,CPS", comments="")
    results = reprocess(tmp_path)
    assert results.experiment.values.tolist() == [25027]
    ((file, why),) = rejections(results)
    assert file == first.name and why.startswith(reason)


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
