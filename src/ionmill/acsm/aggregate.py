"""Hourly and daily means of the valid runs, and their daily cycles."""

from typing import Literal

import numpy as np
import pandas as pd
import xarray as xr

from ionmill.acsm.flag.validity import has_valid_value, is_valid, mask_exported, masked
from ionmill.acsm.model.ebas_flags import MISSING, commonest_valid
from ionmill.acsm.model.noise import run_lengths
from ionmill.acsm.model.species import COLUMNS, CONCENTRATION_UNITS, SPECIES
from ionmill.acsm.quantify.record import column, species_mask, store
from ionmill.common.provenance import described, inherit
from ionmill.formats.dates import parse_zone


def period_end(time: xr.DataArray, period: Literal["hour", "day"]) -> pd.DatetimeIndex:
    """A run that ends at 13:00 belongs to the hour that ends then."""
    return pd.DatetimeIndex(time.values).round("s").ceil("h" if period == "hour" else "D")


def aggregate(species: xr.Dataset, period: Literal["hour", "day"]) -> xr.Dataset:
    """Average the valid runs over each UTC hour or day.

    Parameters
    ----------
    species : xarray.Dataset
        The result of `flag`. Each species is averaged over the runs in which it is valid.
    period : {"hour", "day"}
        The length of the averaging interval.

    Returns
    -------
    xarray.Dataset
        By `time`, the end of each interval that has a run, valid or not: each species' mean, with
        its `_std`, `_random_error` (1σ) and `_detection_limit`, all in µg m⁻³, its number of
        values `_n`, and its commonest informative EBAS `_flag`; and `n` and `n_all`, the numbers
        of runs with a valid value and of all runs.
    """
    valid, species = has_valid_value(species), masked(species)
    table = species[list(COLUMNS)].to_dataframe().reset_index(drop=True)
    for name in (name for name in COLUMNS if f"{name}_systematic_error" in species):
        errors = species[f"{name}_systematic_error"].values
        table[f"{name}_systematic_error"] = np.where(is_valid(species, name), errors, np.nan)
    names = list(table)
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
        exported = pd.Series(is_valid(species, "Chl") & (species["exported"].values == 1))
        attrs = {"long_name": "number of valid runs whose Chl is exported", "units": "1"}
        counts = exported.groupby(period_end(species["time"], period)).sum()
        means["n_exported"] = ("time", counts.to_numpy(np.int32), attrs)
    _add_errors(means, species, period_end(species["time"], period))
    _add_flags(means, species, groups.ngroup().to_numpy())
    start = end - np.timedelta64(1, "h" if period == "hour" else "D")
    means["start"] = ("time", start, {"long_name": f"start of the {period} (UTC)"})
    means.attrs["chloride"] = species.attrs["chloride"]
    means.attrs["standard_conditions"] = species.attrs.get("standard_conditions", "not stated")
    return inherit(means, [species])


def _add_errors(means: xr.Dataset, species: xr.Dataset, ends: pd.DatetimeIndex) -> None:
    """The random error of a mean of n runs is √(Σ σ²) / n, and so is its detection limit."""
    below = {}
    for name in COLUMNS:
        counted = np.isfinite(species[name].values)
        count = pd.Series(counted).groupby(ends).sum().to_numpy(np.int32)
        means[f"{name}_n"] = ("time", count, described(f"number of valid values of {name}"))
        for suffix in ("random_error", "detection_limit"):
            squares = pd.Series(np.where(counted, column(species, f"{name}_{suffix}") ** 2, 0))
            total = squares.groupby(ends).sum().where(~squares.isna().groupby(ends).any())
            of_mean = np.sqrt(total.to_numpy()) / np.where(count > 0, count, np.nan)
            long_name = f"{suffix.replace('_', ' ')} of the mean of {name}"
            store(means, f"{name}_{suffix}", of_mean, long_name, CONCENTRATION_UNITS)
        below[name] = means[name] < means[f"{name}_detection_limit"]
    long_name = "species whose mean is below its detection limit"
    means["below_detection_limit"] = species_mask(means["time"], below, long_name)


def _add_flags(means: xr.Dataset, species: xr.Dataset, groups: np.ndarray) -> None:
    for name in (name for name in SPECIES if f"{name}_flag" in species):
        valid, size = is_valid(species, name), means.sizes["time"]
        flags = commonest_valid(species[f"{name}_flag"].values[valid], groups[valid], size)
        flags[means[f"{name}_n"].values == 0] = MISSING
        long_name = f"commonest EBAS flag of the valid values of {name}, but for 0"
        means[f"{name}_flag"] = ("time", flags.astype(np.int32), described(long_name))


def daily_cycles(species: xr.Dataset) -> pd.DataFrame:
    """Statistics of the valid runs, by the local hour in which the middle of a run lies."""
    zone = species.attrs.get("local_timezone", "UTC")
    time = pd.DatetimeIndex(species["time"].values, tz="UTC")
    half_run = np.nan_to_num(run_lengths(species["time"].values), nan=1) / 2
    hours = (time - pd.to_timedelta(half_run, "s")).tz_convert(parse_zone(zone)).hour
    species = mask_exported(masked(species))
    tables = []
    for name in (name for name in COLUMNS if name in SPECIES or "mz35" in species):
        groups = pd.Series(species[name].values).groupby(hours)
        quartiles = {f"p{share}": groups.quantile(share / 100) for share in (25, 50, 75)}
        table = pd.DataFrame({"n": groups.count(), "mean": groups.mean(), **quartiles})
        tables.append(table[table["n"] > 0].rename_axis("hour").reset_index().assign(species=name))
    cycles = pd.concat(tables, ignore_index=True).assign(zone=zone)
    return cycles[["species", "hour", "zone", "n", "mean", "p25", "p50", "p75"]]
