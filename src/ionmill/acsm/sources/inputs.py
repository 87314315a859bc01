"""What a run's products give to the apportionment: the matrix, the local time and the tracers."""

import numpy as np
import pandas as pd
import xarray as xr

from ionmill.acsm.flag.validity import masked
from ionmill.acsm.model.noise import run_lengths
from ionmill.acsm.model.numbering import as_numbers, is_numbered
from ionmill.acsm.model.species import CONCENTRATION_UNITS, SPECIES
from ionmill.acsm.sources.analysis import Measurements
from ionmill.errors import ConfigError
from ionmill.formats.dates import parse_zone


def measurements(
    matrix: xr.Dataset, species: xr.Dataset, external: xr.Dataset | None
) -> Measurements:
    if "organics" not in matrix:
        raise ConfigError(f"acsm.sources needs an organic matrix, but {matrix.attrs['no_matrix']}")
    values, errors = (
        matrix[name].transpose("time", "mz").to_pandas().astype(float)
        for name in ("organics", "organics_random_error")
    )
    rows = species.indexes["time"].get_indexer(values.index)
    has_clock = not is_numbered(matrix["time"].values)
    return Measurements(
        values=pd.DataFrame(
            values if has_clock else values.set_axis(as_numbers(matrix["time"].values))
        ),
        errors=errors.to_numpy(),
        downweighting=matrix["downweighting"].values,
        local_time=_local_time(species)[rows] if has_clock else None,
        tracers=_tracers(species, external).iloc[rows].dropna(axis=1, how="all"),
        units=CONCENTRATION_UNITS,
    )


def _local_time(species: xr.Dataset) -> pd.DatetimeIndex:
    """Of the middle of each run, as for the daily cycles of the species."""
    half_run = pd.to_timedelta(np.nan_to_num(run_lengths(species["time"].values), nan=1) / 2, "s")
    middle = pd.DatetimeIndex(species["time"].values, tz="UTC") - half_run
    zone = parse_zone(species.attrs.get("local_timezone", "UTC"))
    return middle.tz_convert(zone).tz_localize(None)


def _tracers(species: xr.Dataset, external: xr.Dataset | None) -> pd.DataFrame:
    """The valid inorganic species, and each column of numbers in the external tables."""
    valid = masked(species)
    columns = {name: valid[name].values for name in SPECIES if name != "Org"}
    for name, variable in external.data_vars.items() if external else ():
        if variable.dims == ("time",) and variable.dtype.kind == "f":
            columns[f"{name}_external" if name in columns else str(name)] = variable.values
    return pd.DataFrame(columns, species["time"].values)
