"""Does the solution describe the data? The limits are our own.

In rolling PMF a check takes the median of the windows, or their sum.
"""

from itertools import pairwise

import numpy as np
import pandas as pd
import xarray as xr

from ionmill.acsm.settings.sources import SourcesSettings
from ionmill.acsm.sources.anchors import mz_text
from ionmill.acsm.sources.starts import matching
from ionmill.common.checks import Check, Status, grade

_Q_LOW, _Q_WARN, _Q_FAIL = 0.5, 2, 4
_ANCHOR_FAIL, _PATTERN_FAIL = 0.1, 0.25
# Times what noise gives. The margin is for errors that are off more at some m/z than at others.
_ABOVE_NOISE = 2.0
_LAST_FACTOR_GAIN = 1.5
_FEWEST_DAYS = 3
# Shares of the fits, windows or runs.
_SOME, _MANY = 0.1, 0.5


def check_sources(sources: xr.Dataset, settings: SourcesSettings) -> list[Check]:
    checks = [
        _q(sources),
        _convergence(sources, settings),
        _factors(sources),
        _anchors(sources),
        _residuals(sources),
        _length(sources),
    ]
    if settings.window_days:
        return [*checks, _coverage(sources), _order(sources)]
    return [*checks, _criteria(sources)] if settings.criteria else checks


def _check(name: str, status: Status, measured: str, limit: str, advice: str) -> Check:
    return Check(name, status, measured, limit, "" if status == "pass" else advice, ("sources",))


def _median(variable: xr.DataArray) -> np.ndarray:
    return np.median(variable.values, axis=0)


def _worst(sources: xr.Dataset) -> str:
    return ", ".join(map(mz_text, sources["q_by_mz"].to_series().nlargest(3).index))


def _q(sources: xr.Dataset) -> Check:
    expected = float(sources["q_expected"].sum())
    robust, plain = (float(sources[name].sum()) / expected for name in ("q_robust", "q"))
    status = grade(robust, warn=_Q_WARN, fail=_Q_FAIL)
    advice = (
        "The factors do not describe the data to within their errors. See the figure factor_scan: "
        "raise acsm.sources.factors or acsm.sources.a. If more factors do not lower Q, the errors "
        f"are too small; m/z {_worst(sources)} fit worst, and acsm.pmf.max_mz leaves high ones out"
    )
    if robust < _Q_LOW:
        status = "warn"
        advice = "The errors are too large, or already down-weighted, which widens the ranges"
    measured = f"Q is {plain:.3g} times the expected, and the robust Q {robust:.3g}"
    limit = f"robust Q of {_Q_LOW} to {_Q_WARN}; fails above {_Q_FAIL}"
    return _check("PMF Q", status, measured, limit, advice)


def _convergence(sources: xr.Dataset, settings: SourcesSettings) -> Check:
    windows, agreeing = sources.sizes["window"], float(_median(sources["agreeing_starts"]))
    stopped = windows - int(sources["converged"].sum())
    dropped = float(sources["unconverged"].sum() / sources["fits"].sum())
    measured = f"the best start has {'not ' * bool(stopped)}converged"
    if settings.window_days:
        measured = f"{stopped} of {windows} windows and {dropped:.0%} of the fits did not converge"
    measured += f"; {agreeing:g} of {settings.starts} starts reach the least Q"
    status = grade(max(stopped / windows, dropped), warn=_SOME, fail=_MANY)
    advice = "Raise acsm.sources.max_iterations, or lower acsm.sources.factors"
    if status == "pass" and agreeing < min(2, settings.starts):
        status, advice = "warn", "A better solution may exist: raise acsm.sources.starts"
    return _check("PMF convergence", status, measured, "converged, from two starts", advice)


def _factors(sources: xr.Dataset) -> Check:
    name, factors = "PMF factors", sources.sizes["factor"]
    if factors == 1:
        return Check(name, "not_run", advice="Needs two factors or more")
    gain = max(float(_median(sources["last_factor_gain"])), 0)
    status: Status = "pass" if gain > _LAST_FACTOR_GAIN else "fail"
    measured = f"the last of {factors} factors lowers Q {gain:.3g} times as much as noise would"
    advice = (
        f"{factors} factors are more than the data carry, so some only split a source or follow "
        "the noise. See the figure factor_scan, and lower acsm.sources.factors"
    )
    return _check(name, status, measured, f"over {_LAST_FACTOR_GAIN} times", advice)


def _anchors(sources: xr.Dataset) -> Check:
    name, is_anchored = "PMF anchors", sources["a"].notnull().values
    if not is_anchored.any():
        return Check(name, "not_run", advice="Needs acsm.sources.anchors")
    gains, presses = _median(sources["anchor_gain"]), _median(sources["anchor_significance"]) > 1
    # A wrong anchor makes the others press too, so the worst comes first.
    shown = [k for k in np.argsort(-gains) if (presses if presses.any() else is_anchored)[k]]
    falls = ", ".join(f"{gains[k]:.1%} for {sources['factor'].values[k]}" for k in shown)
    status = grade(gains[presses].max(initial=-1), warn=0, fail=_ANCHOR_FAIL)
    advice = (
        "The data press these profiles against their bounds, so the truth may lie outside the "
        "ranges. See the figure source_profiles: raise acsm.sources.a, or take other anchors"
    )
    limit = f"no more than by chance; fails above {_ANCHOR_FAIL:.0%}"
    return _check(name, status, f"freeing an anchor lowers Q by {falls}", limit, advice)


def _residuals(sources: xr.Dataset) -> Check:
    strength, share = (_median(sources[f"pattern_{each}"]) for each in ("significance", "share"))
    status = grade(float(share) if strength > _ABOVE_NOISE else 0, warn=0, fail=_PATTERN_FAIL)
    worst = _worst(sources)
    measured = f"their strongest pattern is {strength:.3g} times that of noise, {share:.0%} of Q"
    limit = f"{_ABOVE_NOISE:g} times; fails if it is also over {_PATTERN_FAIL:.0%}"
    advice = (
        f"A source is missing or changes, or errors are too small; m/z {worst} fit worst. "
        "See the figure factor_scan: try more acsm.sources.factors, or window_days"
    )
    return _check("PMF residuals", status, measured, limit, advice)


def _length(sources: xr.Dataset) -> Check:
    name, time = "PMF record", sources.indexes["time"]
    if not isinstance(time, pd.DatetimeIndex):
        return Check(name, "not_run", advice="Needs runs with times")
    days = (time.max() - time.min()) / pd.Timedelta(days=1)
    status: Status = "pass" if days >= _FEWEST_DAYS else "warn"
    advice = (
        "Sources are told apart by how they vary, and in so short a time they vary together: the "
        "factors may be mixtures, and their daily cycles are chance. Add runs to acsm.data"
    )
    measured = f"{len(time):,} runs in {days:.1f} days"
    return _check(name, status, measured, f"{_FEWEST_DAYS} days or more", advice)


def _criteria(sources: xr.Dataset) -> Check:
    name, only = "PMF criteria", sources.isel(window=0)
    if only["untested"].all():
        return Check(name, "not_run", advice="Needs runs that have the tracers or the hours")
    values = zip(only["criterion"].values, only["criterion_value"].values, strict=True)
    measured = "; ".join(f"{criterion} is {value:.2g}" for criterion, value in values)
    advice = (
        "A factor does not behave as the source that it is named after; see sources/tracers.csv"
    )
    return _check(name, "warn" if only["missed"].any() else "pass", measured, "all met", advice)


def _coverage(sources: xr.Dataset) -> Check:
    lacking = float(sources["series"].isnull().mean())
    kept, fits = (int(sources[name].sum()) for name in ("kept", "fits"))
    measured = f"{kept:,} of {fits:,} fits are kept; {lacking:.0%} of the runs have none"
    limit = f"{_SOME:.0%} of the runs; fails above {_MANY:.0%}"
    advice = (
        "The shares hold only for the other runs. See sources/criteria.csv: ease "
        "acsm.sources.criteria, or raise acsm.sources.window_days if the runs are few"
    )
    return _check("PMF coverage", grade(lacking, warn=_SOME, fail=_MANY), measured, limit, advice)


def _order(sources: xr.Dataset) -> Check:
    """Windows overlap, so a free factor should be most like its namesake in the window before."""
    name, anchored = "PMF order", int(sources["a"].count())
    profiles = sources["window_profile"].values[sources["kept"].values > 0]
    if sources.sizes["factor"] - anchored < 2 or len(profiles) < 2:
        return Check(name, "not_run", advice="Needs two free factors and two windows")
    orders = [matching(now, before, anchored) for before, now in pairwise(profiles)]
    swaps = sum(bool((np.diff(order) < 0).any()) for order in orders)
    measured = f"free factors change places {swaps} time(s) in {len(profiles)} windows"
    advice = (
        "A name stands for different sources at different times. See the figure rolling_profiles: "
        "anchor more factors, or set acsm.sources.order_by_mz to an ion that tells them apart"
    )
    status = grade(swaps / len(orders), warn=0, fail=_SOME)
    return _check(name, status, measured, f"never; fails in over {_SOME:.0%} of them", advice)
