"""The temperature and pressure that the concentrations refer to, and the way to EBAS's own."""

import re
from dataclasses import dataclass

import numpy as np
import xarray as xr

from ionmill.acsm.model.noise import Floats
from ionmill.acsm.quantify.record import column
from ionmill.acsm.settings.station import HECTOPASCAL, KELVIN, EbasSettings
from ionmill.errors import ConfigError

STANDARD_KELVIN, STANDARD_HECTOPASCAL = 273.15, 1013.25
# For each setting: the variable that takes its place, and its plausible range.
_SOURCES = {
    "temperature_k": ("air_temperature", KELVIN),
    "pressure_hpa": ("air_pressure", HECTOPASCAL),
}


@dataclass(frozen=True)
class Conditions:
    """By run. NaN where they are not known."""

    kelvin: Floats
    hectopascal: Floats
    #: Where each came from.
    origins: list[str]

    @property
    def to_standard(self) -> Floats:
        """By the ideal gas law: C₀ = C (T / T₀) (p₀ / p)."""
        return self.kelvin / STANDARD_KELVIN * STANDARD_HECTOPASCAL / self.hectopascal


def conditions_of(runs: xr.Dataset, settings: EbasSettings) -> Conditions:
    """What the files state for their concentrations, else their columns, else the settings."""
    stated, size = runs.attrs.get("standard_conditions", "not stated"), runs.sizes["time"]
    if stated == "mixed":
        text = "the files give concentrations for different temperatures and pressures"
        raise ConfigError(f"acsm.ebas: {text}; let acsm.data name those of one kind")
    if found := re.fullmatch(r"([\d.]+) K, ([\d.]+) hPa", stated):
        kelvin, hectopascal = (np.full(size, float(number)) for number in found.groups())
        return Conditions(kelvin, hectopascal, [f"{stated}, as the files state"])
    values, origins, lacking = [], [], []
    for key, (name, (low, high)) in _SOURCES.items():
        own = column(runs, name)
        # Concentrations for standard conditions are not for those of the station's air.
        is_known = (own >= low) & (own <= high) & (not stated.startswith("standard"))
        values.append(np.where(is_known, own, getattr(settings, key) or np.nan))
        if is_known.any():
            origins.append(f"the files' {name.replace('_', ' ')} in {is_known.sum()} run(s)")
        if getattr(settings, key) and not is_known.all():
            origins.append(f"acsm.ebas.{key} of {getattr(settings, key):g}")
        elif not is_known.any():
            lacking.append(f"acsm.ebas.{key}")
    if lacking:
        raise ConfigError(
            "EBAS needs the temperature and pressure that the concentrations refer to, and the "
            f"files do not give them: set {' and '.join(lacking)}"
        )
    return Conditions(values[0], values[1], origins)
