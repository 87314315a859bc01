"""From the fitted windows to the product, and the way in for a matrix of the user's own."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from ionmill.acsm.settings.sources import SourcesSettings
from ionmill.acsm.sources.analysis import Analysis, Measurements, prepare
from ionmill.acsm.sources.anchors import as_mz, chosen, read_anchors
from ionmill.acsm.sources.average import average
from ionmill.acsm.sources.checks import check_sources
from ionmill.acsm.sources.rolling import fit_windows
from ionmill.acsm.sources.scan import scan_factors
from ionmill.common.checks import record_checks
from ionmill.common.provenance import note
from ionmill.errors import ConfigError


def apportion(
    values: ArrayLike,
    errors: ArrayLike,
    factors: int,
    *,
    anchors: pd.DataFrame | str | Path | None = None,
    tracers: pd.DataFrame | None = None,
    threads: int = 1,
    **keys: Any,
) -> xr.Dataset:
    """Factorise any matrix with errors, and find the range of solutions that fit equally well.

    Parameters
    ----------
    values : pandas.DataFrame or array_like
        A row for each run and a column for each m/z. Negative values are data, and NaN is
        missing. An index of times gives daily cycles and seasons, in its own time zone.
    errors : pandas.DataFrame or array_like
        The error (1σ) of each value, in its unit. No down-weighting is applied.
    factors : int
        The number of factors, the anchored ones included.
    anchors : pandas.DataFrame, str or pathlib.Path, optional
        Reference profiles, with m/z as the index and a column for each; or their file.
    tracers : pandas.DataFrame, optional
        Other quantities, with the index of `values`, for correlations and `criteria`.
    threads : int
        For the windows of rolling PMF. No result depends on it.
    **keys
        The other keys of `acsm.sources`, such as `a=0.3` or `window_days=14`.

    Returns
    -------
    xarray.Dataset
        `share` (0 to 1), `profile` (summing to 1) and `series` (in the unit of `values`), each
        with `_low`, `_high` and `_random_error`. The attribute `checks` holds the checks as JSON,
        and `warnings` those that did not pass.

    Raises
    ------
    IonmillError
        If an error is zero, an anchor has no m/z of the matrix, or the factors are too many.
    """
    analysis = _analysis(values, errors, anchors, tracers, {"factors": factors, **keys})
    sources = collect(analysis, fit_windows(analysis, threads))
    for check in check_sources(sources, analysis.settings):
        if check.status in ("warn", "fail"):
            note(sources, "warnings", f"{check.name} {check.status}s: {check.measured}")
    return sources


def scan(values: ArrayLike, errors: ArrayLike, fewest: int, most: int, **keys: Any) -> xr.Dataset:
    """Fit a matrix with one number of free factors after another, to choose among them.

    Parameters
    ----------
    values, errors : pandas.DataFrame or array_like
        As for `apportion`.
    fewest, most : int
        The numbers of factors with which to begin and end.
    **keys
        Keys of `acsm.sources`, such as `starts` or `robust`.

    Returns
    -------
    xarray.Dataset
        By `factors`: Q and its expected value, the mean squared scaled residual by m/z and by
        run, the profiles, and the factor of the solution before from which each one splits.
    """
    keys = {"factors": fewest, "scan": (fewest, most), **keys}
    return scan_factors(_analysis(values, errors, None, None, keys))


def collect(analysis: Analysis, windows: xr.Dataset) -> xr.Dataset:
    """The product of the sources, with its checks and notes."""
    sources, settings = average(analysis, windows), analysis.settings
    record_checks(sources, check_sources(sources, settings))
    note(sources, "warnings", *analysis.warnings)
    anchors = zip(analysis.names[: analysis.anchored], analysis.a, strict=False)
    parts = [
        f"{settings.factors} factors from {settings.starts} starts",
        *(f"{name} anchored at a = {a:g}" for name, a in anchors),
        f"robust beyond {settings.outlier_limit:g}σ" if settings.robust else "not robust",
    ]
    if settings.window_days:
        parts.append(f"{sources.sizes['window']} window(s) of {settings.window_days:g} days")
    note(sources, "corrections_applied", f"PMF: {'; '.join(parts)}")
    return sources


def anchors_of(settings: SourcesSettings) -> pd.DataFrame | None:
    return read_anchors(settings.anchors, settings.references) if settings.anchors else None


def _analysis(
    values: ArrayLike,
    errors: ArrayLike,
    anchors: pd.DataFrame | str | Path | None,
    tracers: pd.DataFrame | None,
    keys: dict[str, Any],
) -> Analysis:
    if isinstance(anchors, pd.DataFrame):
        settings = SourcesSettings.parse(keys, "sources")
        anchors = chosen(anchors, settings.references)
    else:
        settings = SourcesSettings.parse(keys | {"anchors": anchors}, "sources", Path.cwd())
        anchors = anchors_of(settings)
    table = _table(values, "values")
    has_clock = isinstance(table.index, pd.DatetimeIndex)
    data = Measurements(
        values=table.set_axis(as_mz(table.columns), axis=1),
        errors=_errors_like(table, errors),
        downweighting=np.ones(table.shape[1]),
        local_time=pd.DatetimeIndex(table.index).tz_localize(None) if has_clock else None,
        tracers=_tracers_like(table, tracers),
        units="1",
    )
    return prepare(data, anchors, settings)


def _table(matrix: Any, name: str) -> pd.DataFrame:
    if isinstance(matrix, xr.DataArray) and matrix.ndim == 2:
        matrix = (matrix.transpose("time", ...) if "time" in matrix.dims else matrix).to_pandas()
    if np.ndim(matrix) != 2:
        raise ConfigError(f"The {name} must be a matrix, with a row for each run")
    try:
        return pd.DataFrame(matrix).astype(float)
    except (TypeError, ValueError) as error:
        raise ConfigError(f"The {name} must be numbers, with times as the index: {error}") from None


def _errors_like(values: pd.DataFrame, errors: ArrayLike) -> np.ndarray:
    table = _table(errors, "errors")
    if table.shape != values.shape:
        raise ConfigError(f"The values have the shape {values.shape}, the errors {table.shape}")
    # Errors with the same labels in another order would belong to other cells.
    for axis, (own, wanted) in enumerate(zip(table.axes, values.axes, strict=True)):
        if own.is_unique and not own.equals(wanted) and set(own) == set(wanted):
            table = table.reindex(wanted, axis=axis)
    return table.to_numpy()


def _tracers_like(values: pd.DataFrame, tracers: pd.DataFrame | None) -> pd.DataFrame:
    if tracers is None:
        return pd.DataFrame(index=values.index)
    table = pd.DataFrame(tracers).select_dtypes("number")
    if table.index.equals(values.index):
        return table
    if not table.index.is_unique or not table.index.isin(values.index).any():
        raise ConfigError("The tracers must have the index of the values, with each run once")
    return table.reindex(values.index)
