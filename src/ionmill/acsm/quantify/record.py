"""What is known of each species, and how it goes into the product."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
import xarray as xr

from ionmill.acsm.calibrate.sensitivity import Origin, Values
from ionmill.acsm.model.noise import Floats
from ionmill.acsm.model.species import SpeciesBit
from ionmill.acsm.read.parts import VARIABLES
from ionmill.common.provenance import described, note
from ionmill.flags import flag_variable

Arrays = dict[str, Floats]


@dataclass
class Concentrations:
    """By species and run, in µg m⁻³."""

    values: Arrays
    #: NaN, or absent, where only the scatter can tell.
    errors: Arrays = field(default_factory=dict)
    #: The errors that filtered air would have.
    blank_errors: Arrays = field(default_factory=dict)


def store(species: xr.Dataset, name: str, values: Floats, long_name: str, units: str = "1") -> None:
    species[name] = ("time", values, described(long_name, units))


def store_sensitivity(species: xr.Dataset, quantity: str, values: Values) -> None:
    if values.origins:
        long_name, units = VARIABLES.get(quantity, ("RIE of revised chloride", "1"))
        store(species, quantity, values.values, long_name, units)
        note(species, "calibration", f"{long_name}: {'; '.join(values.descriptions)}")


def column(runs: xr.Dataset, name: str) -> Floats:
    """A copy of a variable; NaN if the runs lack it."""
    if name in runs:
        return runs[name].values.astype(float)
    return np.full(runs.sizes["time"], np.nan)


def warn_of_step(species: xr.Dataset, key: str, used: Values) -> None:
    """A file that lacks a wave would put a step into the series."""
    if Origin.CUSTOMARY in used.origins and np.ptp(used.values) > 0:
        customary = used.descriptions[-1]
        text = f"Only some runs come with their own {key}, and the others get {customary}"
        note(species, "warnings", f"{text}; set acsm.{key} or save it with every file")


def species_mask(
    time: xr.DataArray, raised: Mapping[str, xr.DataArray], long_name: str
) -> xr.DataArray:
    """A CF flag variable with one bit for each species."""
    mask = flag_variable(SpeciesBit, time, {SpeciesBit[name]: on for name, on in raised.items()})
    mask.attrs.update(long_name=long_name, standard_name="status_flag")
    return mask
