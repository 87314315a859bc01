"""Do PMF's ranges hold the truth, does rolling PMF follow a change, and are the checks quiet?

python -m benchmarks.pmf_trials [published] [other_sites] [rolling] [false_alarms]
"""

import sys
from collections import Counter

import numpy as np
import pandas as pd
import xarray as xr

from benchmarks.pmf_sets import (
    Benchmark,
    from_solution,
    published,
    reference_profiles,
    simulated_year,
)
from ionmill.acsm import apportion
from ionmill.acsm.sources.starts import matching
from ionmill.common.checks import checks_of

DRAWS = 10
# The first runs of the fortnights that are taken from the real solution.
FORTNIGHTS = range(0, 5300, 660)


def _in_true_order(sources: xr.Dataset, data: Benchmark, anchored: int) -> xr.Dataset:
    order = matching(sources["profile"].values, data.profiles.to_numpy().T, anchored)
    return sources.isel(factor=order)


def _outcome(data: Benchmark, anchors: pd.DataFrame, a: float, **keys: int) -> pd.DataFrame:
    """A row for each factor."""
    found = apportion(data.values, data.errors, len(data.shares), anchors=anchors, a=a, **keys)
    found = _in_true_order(found, data, anchors.shape[1])
    share, low, high = (found[name].values for name in ("share", "share_low", "share_high"))
    raised = [check.name for check in checks_of(found) if check.status in ("warn", "fail")]
    columns = {
        "held": (low <= data.shares) & (data.shares <= high),
        "width": high - low,
        "miss": np.abs(share - data.shares),
        "resampled": np.abs(share - data.shares) <= 2 * found["share_random_error"].values,
    }
    for name, truth in (("profile", data.profiles.to_numpy().T), ("series", data.series.T)):
        is_held = (found[f"{name}_low"] <= truth) & (truth <= found[f"{name}_high"])
        columns[name] = is_held.values.mean(axis=1)
    return pd.DataFrame(columns).assign(raised=", ".join(raised))


def _report(title: str, outcomes: list[pd.DataFrame]) -> None:
    rows = pd.concat(outcomes)
    print(
        f"{title}: {rows['held'].sum()} of {len(rows)} true shares in their ranges, "
        f"of median width {rows['width'].median():.3f}; "
        f"{rows['resampled'].sum()} within two resampled errors; "
        f"largest miss {rows['miss'].max():.2f}; {rows['profile'].mean():.0%} of the profiles' and "
        f"{rows['series'].mean():.0%} of the series' elements in theirs; checks raised: "
        f"{dict(Counter(each['raised'][0] for each in outcomes))}",
        flush=True,
    )


def on_published() -> None:
    for name, data in published().items():
        free = apportion(data.values, data.errors, len(data.shares))
        print(f"{name}: Q is {free['q'].item() / data.true_q:.3f} of the true factors'")
    for title, sets in (
        ("Published", list(published().values())),
        ("Real solution", [from_solution(first) for first in FORTNIGHTS]),
    ):
        _report(f"{title}, a = 0.1", [_outcome(d, d.profiles.iloc[:, :-2], 0.1) for d in sets])
        _report(f"{title}, free", [_outcome(d, d.profiles.iloc[:, :0], 0.1) for d in sets])


def _others(truth: pd.Series, kinds: dict[str, pd.DataFrame]) -> pd.DataFrame:
    """The references of the kind that is most like a true profile, but for that profile itself."""
    likeness = {kind: table.corrwith(truth) for kind, table in kinds.items()}
    kind = max(likeness, key=lambda kind: likeness[kind].median())
    return kinds[kind].loc[:, likeness[kind] < 0.999]


def other_sites() -> None:
    random, kinds = np.random.default_rng(0), reference_profiles()
    every = []
    for name, data in published().items():
        choices = {k: _others(truth, kinds) for k, truth in data.profiles.iloc[:, :-2].items()}
        outcomes = []
        for _ in range(DRAWS):
            drawn = {
                k: table.iloc[:, random.integers(table.shape[1])] for k, table in choices.items()
            }
            outcomes.append(_outcome(data, pd.DataFrame(drawn), 0.3, resamples=10))
        _report(f"{name}, other sites' anchors at a = 0.3", outcomes)
        every += outcomes
    _report("All", every)


def rolling() -> None:
    for factors in (4, 5):
        print(f"A year of {factors} factors")
        _year(*simulated_year(factors))


def _year(data: Benchmark, changing: np.ndarray) -> None:
    """With a shift of a week and ten fits in each window, to be quick."""
    keys = {"anchors": data.profiles.iloc[:, :3], "a": 0.1, "resamples": 10, "starts": 4}
    for title, more in (("One solution", {}), ("Rolling", {"window_days": 14, "shift_days": 7})):
        found = apportion(data.values, data.errors, len(data.shares), **keys, **more)
        found = _in_true_order(found, data, 3)
        profiles, truth = found["profile"].values[-1], changing
        if more:
            profiles = found["window_profile"].values[:, -1]
            truth = changing[data.values.index.searchsorted(found["window_time"].values)]
            for mz in (43, 44, 82):
                own, true = (each[:, data.profiles.index.get_loc(mz)] for each in (profiles, truth))
                print(
                    f"  the change at m/z {mz} is found with r = {np.corrcoef(own, true)[0, 1]:.3f}"
                )
        miss = np.sqrt(((found["series"].values.T - data.series) ** 2).mean())
        held = (found["share_low"] <= data.shares) & (data.shares <= found["share_high"])
        profile_miss = np.abs(profiles - truth).sum(axis=1).mean()
        share_miss = np.abs(found["share"].values - data.shares).max()
        print(
            f"  {title}: Q {found['q'].sum() / found['q_expected'].sum():.3f} of the expected; "
            f"the changing profile off by {profile_miss:.3f} in sum; "
            f"series off by {miss:.3f} µg/m³ rms; shares off by up to {share_miss:.3f}, "
            f"{held.sum().item()} in their ranges; warnings: {found.attrs['warnings']!r}",
            flush=True,
        )


def false_alarms() -> None:
    sets = [from_solution(first) for first in range(0, 5300, 133)]
    keys = {"resamples": 2}
    _report("Sound data", [_outcome(d, d.profiles.iloc[:, :-2], 0.1, **keys) for d in sets])


if __name__ == "__main__":
    parts = {"published": on_published, "other_sites": other_sites, "rolling": rolling}
    parts["false_alarms"] = false_alarms
    for part in sys.argv[1:] or parts:
        parts[part]()
