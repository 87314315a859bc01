"""Ratios for the user's periods, in bins, and as a moving average."""

import numpy as np
import pytest
import spiceypy
from dfms.made_rates import expected_counts, rates_of
from support import assert_cf_compliant, sample

from ionmill.dfms.aggregate import aggregate
from ionmill.dfms.aggregate.bins import Timeline, binned_ratios, binned_table, moving_average
from ionmill.dfms.aggregate.orbit import heliocentric_distance
from ionmill.dfms.aggregate.ratios import pair_up
from ionmill.dfms.flag.quality import Quality
from ionmill.dfms.settings import DfmsSettings
from ionmill.errors import ConfigError
from ionmill.products import write_product

GAMMA = "35Cl+/H35Cl+"


def settings_of(**keys):
    return DfmsSettings.parse({"archive": ".", **keys}, "test")


def binned(rates, **keys):
    settings = settings_of(**keys)
    return binned_ratios(Timeline(pair_up(rates, settings), rates), settings)


def poisson(scans, seed=0, level=400.0):
    """Twelve scans a day from 2014-10-20 on."""
    random = np.random.default_rng(seed)
    return random.poisson(expected_counts(random, scans, level))


def test_a_period_is_averaged_as_the_papers_october_is():
    counts = poisson(300)
    periods = {
        "october": ["2014-10-01", "2014-11-01"],
        2015: {"start": "2015-01-01", "end": "2016-01-01"},
    }
    ratios = aggregate(rates_of(counts), settings_of(periods=periods))
    own, papers = (ratios.sel(subset=name, drop=True) for name in ("october", "oct2014"))
    assert own.sel(ratio=GAMMA).equals(papers.sel(ratio=GAMMA))
    found = own.sel(row="A+B", estimator="counts")
    assert found.raw.sel(ratio=GAMMA) == pytest.approx(
        counts[:144, 0].sum() / counts[:144, 1].sum()
    )
    assert found.value.sel(ratio="37Cl/35Cl") == pytest.approx(0.32, rel=0.02)
    assert 0 < found.n.sel(ratio="H37Cl+/H35Cl+") < 288
    assert "no ratio in 2015" in ratios.warnings


@pytest.mark.parametrize(
    ("keys", "reason"),
    [
        ({"periods": {"All": ["2014-08-01", "2015-01-01"]}}, "a subset 'All' already"),
        ({"periods": {"a": ["2015-01-01", "2015-01-01"]}}, "must end after its start"),
        ({"periods": {"a": "2015-01-01"}}, "needs a start and an end"),
        ({"periods": {"a": ["01/02/2015", "03/04/2015"]}}, "date_order"),
        ({"periods": ["2014-08-01", "2015-01-01"]}, "write it as"),
        ({"bins": {"distance_km": [30, 10]}}, "must rise"),
    ],
)
def test_wrong_periods_and_bins_are_refused(keys, reason):
    with pytest.raises(ConfigError, match=reason):
        settings_of(**keys)


def test_a_bin_has_the_value_and_error_of_the_same_period():
    counts = poisson(400, level=30) + np.random.default_rng(1).normal(2, 2.5, (400, 5, 2))
    counts[:40] = np.random.default_rng(2).normal(2, 2.5, (40, 5, 2))
    rates = rates_of(counts, noise=2.5, mode=np.where(np.arange(400) % 3, 222, 212)[:, None])
    rates.qc[:200] = Quality.BACKGROUND_PERIOD
    rates.qc[1203::15] = Quality.FAILED_FIT
    for name, size in (("learned_offset_error", 0.2), ("learned_leak_error", 0.01)):
        errors = np.random.default_rng(3).normal(0, size, (5, 2, 3))
        rates[name] = ("ion", "row", "source"), errors
    period = ["2014-11-02", "2014-11-12"]
    ratios = aggregate(rates, settings_of(periods={"same": period})).sel(subset="same", row="A+B")
    table = binned_table(binned(rates, bins={"days": 10}))
    for _, row in table[table["start"] == period[0]].iterrows():
        # A bin leaves out the covariance with the mission's r of Appendix A.
        tolerance = 1e-9 if row["ratio"] in ("37Cl+/35Cl+", GAMMA) else 0.15
        for estimator in ("counts", "wla"):
            expected = ratios.sel(ratio=row["ratio"], estimator=estimator)
            assert row[estimator] == pytest.approx(float(expected.raw))
            error = float(expected.raw_random_error)
            assert row[f"{estimator}_error"] == pytest.approx(error, rel=tolerance)
    assert (table["start"] == period[0]).sum() == 5


def test_a_ratio_that_follows_the_distance_is_found(tmp_path):
    counts, distance = poisson(300), np.resize([15.0, 150.0, np.nan], 300)
    counts[1::3, 0] *= 2
    found = binned(rates_of(counts, distance=distance[:, None]))
    table = binned_table(found).query("ratio == @GAMMA")
    by_distance = table.query("by == 'distance'")
    assert by_distance[["low", "high", "distance_km", "n"]].to_numpy().tolist() == [
        [10, 20, 15, 200],
        [100, 200, 150, 200],
    ]
    np.testing.assert_allclose(by_distance["counts"], [0.5, 1.0], rtol=0.02)
    assert table.query("by == 'heliocentric_distance'")["n"].sum() == 600
    write_product(found, tmp_path / "binned.nc", "bins")
    assert_cf_compliant(tmp_path / "binned.nc")


def test_the_moving_average_is_that_of_its_window():
    counts = np.random.default_rng(4).poisson(100, (360, 2, 2))
    average = moving_average(binned(rates_of(counts))).set_index("time").loc["2014-11-04T12:00"]
    x, y = counts[8 * 12 + 6 : 22 * 12 + 6].transpose(1, 0, 2)
    assert (average["n"], average["counts"]) == (x.size, pytest.approx(x.sum() / y.sum()))
    assert average["counts_error"] == pytest.approx(np.sqrt(2 / x.sum()), rel=0.1)
    expected = np.exp(np.average(np.log(x / y), weights=x * y / (x + y)))
    assert average["wla"] == pytest.approx(expected)


def test_the_errors_of_bins_cover_the_truth_at_low_counts():
    counts = poisson(24_000, level=20) + np.random.default_rng(5).normal(0, 2.5, (24_000, 5, 2))
    table = binned_table(binned(rates_of(counts, noise=2.5), bins={"days": 4}))
    bins = table.query("ratio == '37Cl+/35Cl+' and by == 'time'")
    pulls = (bins["counts"] - 0.32 / bins["factor"]) / bins["counts_error"]
    assert len(pulls) == 500
    assert 0.63 < (pulls.abs() < 1).mean() < 0.76
    assert abs(pulls.mean()) < 0.15


def test_the_orbit_has_the_papers_distances():
    times = np.array(["2014-08-06", "2015-08-13"], "datetime64[s]")
    np.testing.assert_allclose(heliocentric_distance(times), [3.601, 1.243], atol=1e-3)


def test_the_orbit_is_that_of_esas_kernel():
    kernel = str(sample("real/spice/CORB_DV_141_01_______00212.BSP"))
    times = np.arange("2014-03-01", "2016-10-01", 10, "datetime64[D]")
    seconds = (times - np.datetime64("2000-01-01T12")) / np.timedelta64(1, "s")
    spiceypy.furnsh(kernel)
    try:
        km = [np.linalg.norm(spiceypy.spkgps(1000012, each, "J2000", 10)[0]) for each in seconds]
    finally:
        spiceypy.unload(kernel)
    np.testing.assert_allclose(
        heliocentric_distance(times), np.array(km) / 149_597_870.7, atol=2e-3
    )
