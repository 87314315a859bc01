"""The tables under `acsm/sources/`."""

import numpy as np
import pandas as pd
import xarray as xr

from ionmill.acsm.present.sources import RESTS_ON
from ionmill.common.checks import checks_of
from ionmill.common.provenance import is_synthetic
from ionmill.common.tables import Tables, labelled, with_failed_checks

_RANGE = {"_low": "low", "_high": "high", "_random_error": "random_error"}


def source_tables(sources: xr.Dataset, scan: xr.Dataset) -> Tables:
    """A table that the run has nothing for has only its header."""
    shares = _ranged(sources, "share", ["factor"], "share")
    tables = {
        "shares": shares.assign(mean=sources["series"].mean("time").values, a=sources["a"].values),
        "profiles": _by_factor(sources["profile"], "mz"),
        "series": _by_factor(sources["series"], "time"),
        "profile_ranges": _ranged(sources, "profile", ["factor", "mz"], "profile"),
        "series_ranges": _ranged(sources, "series", ["factor", "time"], "mass"),
        "seasons": _seasons(sources),
        "daily_cycles": _ranged(sources, "daily_cycle", ["factor", "hour"], "mean").dropna(),
        "tracers": _tracers(sources),
        "windows": _windows(sources),
        "criteria": _criteria(sources),
        "factor_scan": _scan(scan),
    }
    marked = {}
    for name, table in tables.items():
        table = with_failed_checks(table, checks_of(scan if "scan" in name else sources), RESTS_ON)
        # Other programs take every further column of these two for a factor.
        is_plain = name in ("profiles", "series") and not table["failed_checks"].any()
        marked[f"sources/{name}"] = table.drop(columns="failed_checks") if is_plain else table
    return labelled(marked, is_synthetic(sources))


def _ranged(sources: xr.Dataset, name: str, axes: list[str], value: str) -> pd.DataFrame:
    if name not in sources:
        return pd.DataFrame(columns=[*axes, value, "low", "high"])
    ends = {f"{name}{end}": column for end, column in _RANGE.items() if f"{name}{end}" in sources}
    columns = {name: value, **ends}
    table = sources[list(columns)].reset_coords(drop=True).to_dataframe(axes)
    return table.rename(columns=columns).reset_index()


def _by_factor(variable: xr.DataArray, axis: str) -> pd.DataFrame:
    columns = dict(zip(variable["factor"].values.tolist(), variable.values, strict=True))
    return pd.DataFrame({axis: variable[axis].values, **columns})


def _seasons(sources: xr.Dataset) -> pd.DataFrame:
    table = _ranged(sources, "seasonal_share", ["season", "factor"], "share")
    runs = sources["seasonal_runs"].to_series() if len(table) else {}
    return table.assign(runs=table["season"].map(runs)).dropna(subset="share")


def _tracers(sources: xr.Dataset) -> pd.DataFrame:
    if "tracer_r" not in sources:
        return pd.DataFrame(columns=["factor", "tracer", "r", "runs"])
    table = sources[["tracer_r", "tracer_runs"]].to_dataframe(["factor", "tracer"])
    return table.set_axis(["r", "runs"], axis=1).reset_index()


def _windows(sources: xr.Dataset) -> pd.DataFrame:
    table = _ranged(sources, "window_share", ["window", "factor"], "share")
    window = table.pop("window").to_numpy(int)
    table.insert(0, "time", sources["window_time"].values[window] if len(table) else [])
    return table.assign(**{name: sources[name].values[window] for name in ("fits", "kept")})


def _criteria(sources: xr.Dataset) -> pd.DataFrame:
    """A fit may miss several criteria, and counts under each."""
    fits, unconverged = (int(sources[name].sum()) for name in ("fits", "unconverged"))
    rows = [("converged", fits, unconverged, 0, np.nan)] if "window_share" in sources else []
    for name in sources["criterion"].values if "criterion" in sources.coords else ():
        own = sources.sel(criterion=name)
        missed, untested = int(own["missed"].sum()), int(own["untested"].sum())
        median = own["criterion_value"].to_series().median()
        rows.append((name, fits - unconverged - untested, missed, untested, median))
    return pd.DataFrame(rows, columns=["criterion", "tested", "dropped", "untested", "median"])


def _scan(scan: xr.Dataset) -> pd.DataFrame:
    table = scan[["q", "q_robust", "q_expected"]].to_dataframe().reset_index()
    return table.assign(
        q_over_expected=table["q"] / table["q_expected"],
        converged=scan["converged"].values == 1,
        splits=[_splits(parents) for parents in scan["parent"].values],
    )


def _splits(parents: np.ndarray) -> str:
    """Such as `2 into 2 and 4`: by their places in the solution before, and in this one."""
    children = pd.Series(np.arange(1, len(parents) + 1)).groupby(parents).agg(list)
    split = children[children.map(len) > 1]
    return "; ".join(f"{old:g} into {' and '.join(map(str, new))}" for old, new in split.items())
