import numpy as np
import pandas as pd
import pytest
import xarray as xr
from support import sample

from ionmill.acsm import apportion, scan_factors
from ionmill.acsm.present.sources.summary import unseparated
from ionmill.acsm.sources.starts import matching
from ionmill.common.checks import checks_of
from ionmill.errors import IonmillError

QUICK = {"starts": 3, "resamples": 5}


def raised(sources):
    checks = checks_of(sources)
    return {check.name: check.status for check in checks if check.status in ("warn", "fail")}


def shares_and_ranges(sources, profiles, anchored):
    order = matching(sources["profile"].values, profiles.to_numpy().T, anchored)
    return [sources[name].values[order] for name in ("share", "share_low", "share_high")]


def test_the_published_benchmarks():
    sample("synthetic/pmf")
    from benchmarks.pmf_sets import published

    held, widths = [], []
    for data in published().values():
        factors = data.profiles.shape[1]
        free = scan_factors(data.values, data.errors, factors, factors, starts=2)
        assert 0.9 < free["q"].item() / data.true_q < 1.02
        anchors = data.profiles.iloc[:, :-2]
        sources = apportion(data.values, data.errors, factors, anchors=anchors, a=0.1, **QUICK)
        _, low, high = shares_and_ranges(sources, data.profiles, factors - 2)
        held += list((low <= data.shares) & (data.shares <= high))
        widths += list(high - low)
    assert len(held) == 14 and np.mean(held) >= 0.9
    assert np.median(widths) <= 0.25


def test_two_factors_have_the_range_of_lawton_and_sylvestre():
    """With two factors each profile lies on a line, between the purest run and a zero element."""
    first, second = np.array([[5, 3, 1, 0.5, 0.3, 0.2], [0.5, 1, 1, 2, 2.5, 3]]) / 10
    mix = np.linspace(0.2, 0.7, 40)
    values = np.outer(mix, first) + np.outer(1 - mix, second)
    zeros = second / np.where(first == second, np.nan, second - first)
    highest, lowest = zeros[zeros > 1].min(), zeros[zeros < 0].max()
    least = (mix.mean() - 0.2) / (highest - 0.2)
    greatest = (mix.mean() - lowest) / (0.7 - lowest)
    sources = apportion(values, np.full(values.shape, 1e-4), 2, order_by_mz=0, **QUICK)
    found = [sources[name].values[0] for name in ("share_low", "share_high")]
    np.testing.assert_allclose(found, [least, greatest], atol=0.004)


def test_the_ranges_hold_the_truth_and_sound_data_raise_no_check(planted):
    held = {"share": [], "profile": [], "series": []}
    for seed in range(6):
        data = planted(seed)
        sources = apportion(data.values, data.errors, 3, anchors=data.profiles[["A"]], **QUICK)
        assert raised(sources) == {}
        sources = sources.isel(
            factor=matching(sources["profile"].values, data.profiles.T.values, 1)
        )
        truths = {"share": data.shares, "profile": data.profiles.T.values, "series": data.series.T}
        for name, truth in truths.items():
            noise = 0 if name == "share" else 2 * sources[f"{name}_random_error"].values
            low, high = (sources[f"{name}_{side}"].values for side in ("low", "high"))
            held[name].append(((low - noise <= truth) & (truth <= high + noise)).mean())
        assert (sources["share_high"] - sources["share_low"]).max() < 0.3
    assert min(np.mean(each) for each in held.values()) > 0.93


def test_a_factor_that_trades_a_little_with_several_is_named():
    """B may give 0.08 to A and 0.06 to C, and so is uncertain by more than its share."""
    widths = np.array([[0.08, 0.06, 0.14], [0.06, 0.14, 0.08], [0.14, 0.08, 0.06]])
    sources = xr.Dataset(
        {
            "share": ("factor", [0.5, 0.12, 0.38]),
            "pair_share_low": (("factor", "partner"), 0 * widths),
            "pair_share_high": (("factor", "partner"), widths),
        },
        {"factor": list("ABC")},
    )
    assert unseparated(sources) == [("A", "B", pytest.approx(0.08))]
    assert not unseparated(sources.assign(pair_share_high=sources["pair_share_high"] / 2))


def test_fixed_profiles_leave_next_to_no_range(planted):
    data = planted()
    sources = apportion(data.values, data.errors, 3, anchors=data.profiles, a=0, **QUICK)
    np.testing.assert_allclose(sources["share"], data.shares, atol=0.005)
    assert (sources["share_high"] - sources["share_low"]).max() < 0.02


def test_missing_values_are_left_out_and_negative_ones_are_data(planted):
    data = planted()
    values = data.values.mask(np.random.default_rng(0).random(data.values.shape) < 0.2)
    values.iloc[7], values[63.0] = np.nan, np.nan
    sources = apportion(values, data.errors, 3, **QUICK)
    assert (values < 0).any().any()
    assert sources["series"].shape == (3, 199) and sources.sizes["mz"] == 23
    assert sources["q_expected"].item() == values.count().sum() - 3 * (199 + 23)
    assert sources["q"].item() == pytest.approx(sources["q_expected"].item(), rel=0.08)
    assert "1 run(s) and 1 m/z" in sources.attrs["warnings"]


def test_neither_the_unit_nor_the_order_of_the_errors_matters(planted):
    data = planted()
    errors = pd.DataFrame(data.errors, data.values.index, data.values.columns)
    plain = apportion(data.values, errors, 3, **QUICK)
    other = apportion(data.values * 2.0**-40, errors.iloc[::-1, ::-1] * 2.0**-40, 3, **QUICK)
    for name in ("q", "share", "share_low", "share_high"):
        np.testing.assert_allclose(other[name], plain[name], rtol=1e-3)


def test_a_seed_gives_one_result_on_any_number_of_threads(planted):
    data = planted(runs=150)
    one, three, other = (
        apportion(data.values, data.errors, 3, window_days=2, threads=threads, seed=seed, **QUICK)
        for threads, seed in ((1, 5), (3, 5), (1, 6))
    )
    xr.testing.assert_identical(one, three)
    assert one.sizes["window"] == 3 and not one["share"].equals(other["share"])


@pytest.mark.parametrize(
    ("factors", "scale", "keys", "expected"),
    [
        (2, 1, {}, {"PMF Q": "fail", "PMF residuals": "fail"}),
        (4, 1, {}, {"PMF factors": "fail"}),
        (3, 0.4, {}, {"PMF Q": "fail"}),
        (3, 3, {}, {"PMF Q": "warn"}),
        (3, 1, {"max_iterations": 4}, {"PMF convergence": "fail"}),
    ],
)
def test_a_wrong_model_raises_its_check(planted, factors, scale, keys, expected):
    data = planted()
    found = raised(apportion(data.values, scale * data.errors, factors, **QUICK, **keys))
    assert expected.items() <= found.items()


def test_an_anchor_that_presses_on_its_bounds_is_named_first(planted):
    data = planted()
    anchors = data.profiles[["A", "B"]].copy()
    anchors["B"] *= np.random.default_rng(0).lognormal(0, 0.4, 24)
    sources = apportion(data.values, data.errors, 3, anchors=anchors, **QUICK)
    (check,) = (check for check in checks_of(sources) if check.name == "PMF anchors")
    assert check.status == "fail" and check.measured.split(",")[0].endswith("for B")


def test_the_scan_shows_where_q_levels_off(planted):
    data = planted()
    scan = scan_factors(data.values, data.errors, 2, 4, starts=2)
    ratio = (scan["q"] / scan["q_expected"]).values
    assert ratio[0] > 4 and ratio[1:] == pytest.approx(1, abs=0.08)
    assert set(scan["parent"].sel(factors=3).values[:3]) == {1, 2}


def test_what_cannot_be_fitted_is_refused_with_its_cause(planted):
    data = planted(runs=8)
    zero = data.errors.copy()
    zero[2, 4] = 0
    elsewhere = data.profiles.set_axis(data.profiles.index + 100)
    for errors, factors, keys, cause in (
        (zero, 2, {}, "error of zero.*01:00:00 at m/z 44"),
        (data.errors, 7, {}, "more than the data carry.*at most 5"),
        (data.errors, 3, {"anchors": elsewhere}, "anchor A has no m/z .* in common"),
        (data.errors, 2, {"anchors": data.profiles}, "3 anchors for 2 factors"),
        (data.errors, 3, {"anchors": data.profiles, "a": {"A": 0.1}}, "no value for B"),
        (data.errors[:, 1:], 2, {}, "shape"),
        (data.errors, 2, {"window": 3}, "did you mean 'window_days'"),
        (data.errors, 2, {"window_days": 3}, "No window of 3 days has the 20 runs"),
    ):
        with pytest.raises(IonmillError, match=cause):
            apportion(data.values, errors, factors, **keys)
