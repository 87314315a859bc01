"""Five runs of SAM's testbed, against values that were worked out without ionmill."""

import numpy as np
import pytest
from support import extract, sample

import ionmill
from ionmill.sam.read.telemetry import read_telemetry, scan_numbers

WINDOWS = {
    "S1512": {"before": [1400, 1440], "after": [1800, 1900], "mz": [44, 45, 46]},
    "S1506": [
        {"before": [1060, 1090], "after": [1450, 1550], "mz": [44, 45, 46]},
        {"before": [780, 840], "after": [1400, 1500], "mz": [64, 66]},
    ],
    "S1528": {"before": [450, 550], "after": [1200, 1300], "mz": 32},
}
#: Raw counts between those windows, and the peak in °C.
EXPECTED = {
    ("S1512", 45): (2.086e7, 989),
    ("S1512", 46): (7.42e6, 992),
    ("S1512", 44): (1.017e9, 971),
    ("S1506", 44): (9.485e8, 691),
    ("S1506", 45): (1.398e7, 691),
    ("S1506", 64): (1.905e8, 579),
    ("S1506", 66): (9.56e6, 577),
    ("S1528", 32): (1.458e8, 689),
}


@pytest.fixture(scope="module")
def testbed(tmp_path_factory):
    folder = tmp_path_factory.mktemp("testbed")
    extract(sample("real/sam/evolved_gas/testbed_runs.tar.xz"), folder)
    return folder


def largest(results):
    table = results.tables["evolved_gas"].sort_values("counts")
    return table.drop_duplicates(["experiment", "mz"], keep="last").set_index(["experiment", "mz"])


def test_given_windows_and_no_correction_give_the_raw_counts(testbed):
    given = {"windows": WINDOWS, "correct": False}
    found = largest(ionmill.sam.process(archive=testbed, evolved_gas=given))
    for key, (counts, peak) in EXPECTED.items():
        assert found.counts[key] == pytest.approx(counts, rel=0.01), key
        assert found.peak_c[key] == pytest.approx(peak, rel=0.01), key
    assert "releases unsaturated" in found.failed_checks["S1512", 44]


def test_without_settings_the_releases_are_found_and_the_fold_is_rebuilt(testbed):
    results = ionmill.sam.process(archive=testbed)
    found = largest(results)
    for key, (_, peak) in (EXPECTED | {("S1512", 44): EXPECTED["S1512", 45]}).items():
        assert found.peak_c[key] == pytest.approx(peak, abs=15), key
    for run in ("S1512", "S1506"):
        assert found.counts[run, 45] == pytest.approx(EXPECTED[run, 45][0], rel=0.1)
        assert found.counts[run, 44] / found.counts[run, 45] == pytest.approx(84, rel=0.1)
    assert found.index[found.rebuilt].tolist() == [("S1512", 44)]
    assert results.tables["evolved_gas_runs"].set_index("experiment").releases["S1511"] == 0
    assert "fail" not in set(results.checks.status) and results.tables["rejected"].empty
    # S0760 reads m/z 5 to 29, 151 to 169, and then 30 to 102.
    readings = read_telemetry(next(testbed.rglob("S0760.csv")))
    scans = [set(scan_numbers(readings)[readings.mz.values == mz]) for mz in (12, 40)]
    assert len(scans[0] & scans[1]) > 0.99 * np.sum(readings.mz.values == 40)


def test_the_dead_time_of_one_run_corrects_another(testbed):
    first = ionmill.sam.process(archive=next(testbed.rglob("S1512.csv"))).thermograms
    curve = {name: first[name].item() for name in ("alpha", "beta", "form")}
    assert curve["form"] == "true_rate" and curve["alpha"] == pytest.approx(17.4e-9, rel=0.05)
    second = ionmill.sam.process(
        archive=next(testbed.rglob("S1506.csv")),
        dead_time=curve,
        evolved_gas={"windows": {"S1506": WINDOWS["S1506"]}},
    )
    found = largest(second).loc["S1506"]
    assert not found.rebuilt[44]
    implied = 62.5 * (found.counts[45] + found.counts[46])
    assert found.counts[44] == pytest.approx(implied, rel=0.04)
