"""The quality bits, and which values of each species they leave valid."""

from enum import IntFlag

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from ionmill.acsm.model.species import COLUMNS, SPECIES, TRACERS


class AcsmFlag(IntFlag):
    MISSING_VALUE = 1
    CONFLICT = 2
    AIRBEAM = 4
    VAPORIZER = 8
    INLET_PRESSURE = 16
    FLOW = 32
    INSTRUMENT_ALARM = 64
    EXCLUDED = 128
    CALIBRATION_RUN = 256
    NEGATIVE_ORG = 512
    NEGATIVE_NO3 = 1024
    NEGATIVE_SO4 = 2048
    NEGATIVE_NH4 = 4096
    NEGATIVE_CHL = 8192
    STATION_INVALID = 16384
    FILTERED_AIR = 32768
    LOGBOOK = 65536


NEGATIVE = sum(AcsmFlag[f"NEGATIVE_{name.upper()}"] for name in SPECIES)
# The species whose flags hold for a variable.
_FLAGGED_AS = {name: name.removesuffix("_default") for name in COLUMNS}
_FLAGGED_AS |= dict.fromkeys(TRACERS, "Org") | {"mz35": "Chl", "mz36": "Chl"}


def qc_name(species: xr.Dataset, name: str) -> str:
    """The mask that holds for a variable. Earlier releases had one for all."""
    own = f"{_FLAGGED_AS[name]}_qc"
    return own if own in species else "qc"


def is_valid(species: xr.Dataset, name: str, ignoring: int = 0) -> NDArray[np.bool_]:
    """The runs in which no flag holds for a species, but for the bits in `ignoring`."""
    return species[qc_name(species, name)].values & ~ignoring == 0


def has_valid_value(species: xr.Dataset, ignoring: int = 0) -> NDArray[np.bool_]:
    """The runs in which any species has a valid value."""
    each = [is_valid(species, n, ignoring) & np.isfinite(species[n].values) for n in COLUMNS]
    return np.any(each, axis=0)


def masked(species: xr.Dataset, ignoring: int = 0) -> xr.Dataset:
    """All runs, with NaN for each value that is not valid."""
    names = [name for name in _FLAGGED_AS if name in species]
    values = {n: np.where(is_valid(species, n, ignoring), species[n].values, np.nan) for n in names}
    return species.assign({name: species[name].copy(data=values[name]) for name in names})


def valid_runs(species: xr.Dataset, ignoring: int = 0) -> xr.Dataset:
    """The runs that have a valid value, with NaN for their others."""
    return masked(species, ignoring).isel(time=has_valid_value(species, ignoring))


def mask_exported(species: xr.Dataset, names: tuple[str, ...] = ("Chl",)) -> xr.Dataset:
    """Among runs with spectra, exported chloride must not pass for revised chloride."""
    if "exported" not in species:
        return species
    return species.assign({name: species[name].where(species["exported"] == 0) for name in names})
