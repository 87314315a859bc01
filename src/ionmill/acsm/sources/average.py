"""From the windows to the product. Each run gets the mean of all kept fits that hold it."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ionmill.acsm.model.noise import Floats
from ionmill.acsm.sources.analysis import SEASONS, Analysis
from ionmill.acsm.sources.criteria import correlation, description
from ionmill.acsm.sources.variables import SOURCES, STATISTICS, as_dataset
from ionmill.common.provenance import described
from ionmill.errors import IonmillError


def average(analysis: Analysis, windows: xr.Dataset) -> xr.Dataset:
    """The ranges are averaged too, as if every window went to its extreme at the same time."""
    of = {str(name): variable.values for name, variable in windows.variables.items()}
    _refuse_if_none_kept(analysis, of)
    sizes = of["runs"].astype(int)
    window = np.repeat(np.arange(len(sizes)), sizes)
    run = np.concatenate([int(first) + np.arange(size) for first, size in _spans(of)])
    kept = np.bincount(run, of["kept"][window], len(analysis.time))
    weight = of["kept"][window] / np.maximum(kept, 1)[run]

    def by_run(values: Floats) -> Floats:
        sums = [np.bincount(run, weight * column, len(kept)) for column in values.T]
        return np.where(kept > 0, sums, np.nan)

    series = by_run(of["series"])
    variance = by_run(of["series_variance"] + (of["series"] - series.T[run]) ** 2)
    low, high = by_run(of["series_low"]), by_run(of["series_high"])
    values = _ranged("series", series, low, high, variance)

    # Window × period × factor: the mass that each window adds to the product.
    cells = analysis.periods.T[run, :, None] * (weight[:, None] * of["series"])[:, None]
    masses = np.add.reduceat(cells, np.cumsum(sizes) - sizes)
    values |= _profiles(of, masses[:, 0]) | _shares(of, masses, analysis, kept > 0)
    values |= {name: of[name] for name in STATISTICS if of[name].size}
    covering = np.bincount(run, minlength=len(kept))
    values["q_by_run"] = np.bincount(run, of["q_by_run"], len(kept)) / _or_nan(covering)
    values["q_by_mz"] = pd.DataFrame(of["q_by_mz"]).mean()
    values["reference"] = analysis.references
    values["a"] = np.where(np.arange(len(analysis.a)) < analysis.anchored, analysis.a, np.nan)
    values |= _daily_cycles(values, analysis) | _tracer_correlations(series, analysis)
    if analysis.settings.window_days:
        values |= _each_window(of)
    return _labelled(as_dataset(values, SOURCES, analysis.units), analysis, of)


def _spans(of: dict[str, Floats]) -> list[tuple[int, int]]:
    return list(zip(of["first_run"].astype(int), of["runs"].astype(int), strict=True))


def _or_nan(divisor: np.ndarray) -> Floats:
    return np.where(divisor > 0, divisor, np.nan)


def _refuse_if_none_kept(analysis: Analysis, of: dict[str, Floats]) -> None:
    if not of["kept"].any():
        causes = [f"{of['unconverged'].sum():.0f} did not converge"]
        for place, criterion in enumerate(analysis.settings.criteria):
            median = pd.Series(of["criterion_value"][:, place]).median()
            missed = of["missed"][:, place].sum()
            causes.append(f"{missed:.0f} miss {description(criterion)} (median {median:.2g})")
        raise IonmillError(
            f"Rolling PMF kept none of its {of['fits'].sum():.0f} fits: {'; '.join(causes)}. "
            "Ease sources.criteria, or raise sources.max_iterations"
        )


def _ranged(
    name: str, value: Floats, low: Floats, high: Floats, variance: Floats | None = None
) -> dict[str, Any]:
    """A mean of fits with smaller a-values may lie beyond the range of the best fit."""
    ranged = {name: value, f"{name}_low": np.minimum(low, value)}
    ranged[f"{name}_high"] = np.maximum(high, value)
    return ranged if variance is None else ranged | {f"{name}_random_error": np.sqrt(variance)}


def _profiles(of: dict[str, Floats], masses: Floats) -> dict[str, Any]:
    """Each window counts by the factor's mass in it. A factor without any has the plain mean."""
    weights = np.where(masses.any(axis=0), masses, of["kept"][:, None])
    weights = (weights / weights.sum(axis=0))[:, :, None]
    parts = ("profile", "profile_low", "profile_high", "profile_variance")
    return _ranged("profile", *((weights * of[name]).sum(axis=0) for name in parts))


def _shares(
    of: dict[str, Floats], masses: Floats, analysis: Analysis, is_fitted: np.ndarray
) -> dict[str, Any]:
    totals = _or_nan(masses.sum(axis=(0, 2)))
    share, weights = masses.sum(axis=0) / totals[:, None], masses.sum(axis=2) / totals
    low, high, variance = (
        np.einsum("wp,wp...->p...", weights, of[f"share_{part}"])
        for part in ("low", "high", "variance")
    )
    singles = (share, *(np.diagonal(each, axis1=1, axis2=2) for each in (low, high)), variance)
    pairs = (share[0] + share[0][:, None]) / (1 + np.eye(share.shape[1]))
    values = _ranged("share", *(each[0] for each in singles))
    values |= _ranged("pair_share", pairs, low[0], high[0])
    if analysis.local_time is not None:
        values |= _ranged("seasonal_share", *(each[1:] for each in singles))
        values["seasonal_runs"] = (analysis.periods[1:] & is_fitted).sum(axis=1)
    return values


def _daily_cycles(values: dict[str, Any], analysis: Analysis) -> dict[str, Any]:
    if analysis.local_time is None:
        return {}
    hours = analysis.local_time.hour.to_numpy()
    means = (
        pd.DataFrame(values[name].T).groupby(hours).mean().reindex(range(24)).to_numpy().T
        for name in ("series", "series_low", "series_high")
    )
    return _ranged("daily_cycle", *means)


def _tracer_correlations(series: Floats, analysis: Analysis) -> dict[str, Any]:
    tracers = analysis.tracers.to_numpy(float).T
    if not len(tracers):
        return {}
    return {
        "tracer_r": [[correlation(own, tracer) for tracer in tracers] for own in series],
        "tracer_runs": np.isfinite(tracers + series[0]).sum(axis=1),
    }


def _each_window(of: dict[str, Floats]) -> dict[str, Any]:
    dropped = np.where(of["kept"] > 0, 0, np.nan)[:, None]
    low, high = (np.diagonal(of[f"share_{side}"][:, 0], 0, 1, 2) for side in ("low", "high"))
    shares = (of["share"][:, 0] + dropped, low, high, of["share_variance"][:, 0] + dropped)
    parts = ("profile", "profile_low", "profile_high", "profile_variance")
    profiles = (of[name] + dropped[:, None] for name in parts)
    return _ranged("window_share", *shares) | _ranged("window_profile", *profiles)


def _labelled(product: xr.Dataset, analysis: Analysis, of: dict[str, Floats]) -> xr.Dataset:
    criteria = [description(criterion) for criterion in analysis.settings.criteria]
    labels: dict[str, tuple[Any, str]] = {
        "factor": (analysis.names, "factor"),
        "partner": (analysis.names, "second factor of a pair"),
        "season": (list(SEASONS), "months of the season"),
        "hour": (np.arange(24, dtype=np.int32), "local hour of the middle of a run"),
        "tracer": ([str(name) for name in analysis.tracers], "tracer"),
        "criterion": (criteria, "criterion"),
    }
    product = with_axes(product, analysis).assign_coords(
        {name: _coordinate(name, *labels[name]) for name in labels if name in product.dims}
    )
    if analysis.settings.window_days:
        time = product["time"].values
        first, last = np.array([(time[at], time[at + size - 1]) for at, size in _spans(of)]).T
        middle = first + (last - first) / 2
        product.coords["window_time"] = ("window", middle, {"long_name": "middle of the window"})
    return product


def _coordinate(name: str, labels: Any, long_name: str) -> tuple[str, Any, dict[str, str]]:
    labels = np.asarray(labels)
    return name, labels, described(long_name, "1" if labels.dtype.kind in "iuf" else None)


def with_axes(product: xr.Dataset, analysis: Analysis) -> xr.Dataset:
    """With the coordinates `mz`, and `time`: in UTC, or the runs' own labels."""
    time, long_name = analysis.time, "number of the run, which has no time"
    if isinstance(time, pd.DatetimeIndex):
        time, long_name = time.tz_convert(None) if time.tz else time, "time of the run (UTC)"
    axes = {"mz": (analysis.mz, "m/z"), "time": (time, long_name)}
    return product.assign_coords({name: _coordinate(name, *axis) for name, axis in axes.items()})
