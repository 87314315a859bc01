"""Hourly and daily means of the valid runs."""

from typing import Literal

import numpy as np
import pandas as pd
import xarray as xr

from ionmill.acsm.model.species import COLUMNS, CONCENTRATION_UNITS
from ionmill.common.provenance import inherit


def period_end(time: xr.DataArray, period: Literal["hour", "day"]) -> pd.DatetimeIndex:
    """A run that ends at 13:00 belongs to the hour that ends then."""
    return pd.DatetimeIndex(time.values).round("s").ceil("h" if period == "hour" else "D")


def aggregate(species: xr.Dataset, period: Literal["hour", "day"]) -> xr.Dataset:
    """Means of the runs with `qc` 0, for every UTC hour or day that has a run, valid or not."""
    valid = species["qc"].values == 0
    errors = [f"{name}_systematic_error" for name in COLUMNS]
    names = [*COLUMNS, *(name for name in errors if name in species)]
    table = pd.DataFrame({name: np.where(valid, species[name].values, np.nan) for name in names})
    groups = table.assign(n=valid).groupby(period_end(species["time"], period))
    mean, spread, count = groups.mean(), groups.std(), groups["n"].sum()
    end = mean.index.to_numpy()
    means = xr.Dataset(coords={"time": ("time", end, {"long_name": f"end of the {period} (UTC)"})})
    for name in names:
        attrs = {key: species[name].attrs[key] for key in ("long_name", "units")}
        means[name] = ("time", mean[name].to_numpy(), attrs)
    for name in COLUMNS:
        attrs = {"long_name": f"standard deviation of {name}", "units": CONCENTRATION_UNITS}
        means[f"{name}_std"] = ("time", spread[name].to_numpy(), attrs)
    for name, counts, which in (("n", count, "valid"), ("n_all", groups.size(), "all")):
        attrs = {"long_name": f"number of {which} runs", "units": "1"}
        means[name] = ("time", counts.to_numpy(np.int32), attrs)
    if "exported" in species:
        exported = pd.Series(valid & (species["exported"].values == 1))
        attrs = {"long_name": "number of valid runs whose Chl is exported", "units": "1"}
        counts = exported.groupby(period_end(species["time"], period)).sum()
        means["n_exported"] = ("time", counts.to_numpy(np.int32), attrs)
    start = end - np.timedelta64(1, "h" if period == "hour" else "D")
    means["start"] = ("time", start, {"long_name": f"start of the {period} (UTC)"})
    means.attrs["chloride"] = species.attrs["chloride"]
    return inherit(means, [species])
