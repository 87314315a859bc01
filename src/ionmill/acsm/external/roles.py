"""Which external column is black carbon, the independent mass or volume, or the dried air's RH."""

import re

import numpy as np
import xarray as xr

from ionmill.acsm.external.tables import UNKNOWN_UNITS, VOLUME_UNITS
from ionmill.acsm.model.species import CONCENTRATION_UNITS
from ionmill.acsm.read.names.spelling import is_called, key_of
from ionmill.acsm.settings.station import ExternalTables
from ionmill.common.provenance import note
from ionmill.errors import ConfigError

_AMOUNT = r"(?:mass|conc|concentration|dry|total|teom|fdms|fidas|bam|smps|ae33|maap)*"
# For each role: its unit, and the names that it goes by, from the best to the worst. A plain RH
# may be that of the open air.
_ROLES = {
    "black_carbon": (
        CONCENTRATION_UNITS,
        [rf"{_AMOUNT}(?:e?bc|(?:equivalent)?blackcarbon)(?:6|880(?:nm)?)?{_AMOUNT}"],
    ),
    "mass": (
        CONCENTRATION_UNITS,
        [f"{_AMOUNT}{size}{_AMOUNT}" for size in ("pm1", "pm25", "(?:pm|particle|teom|mass)")],
    ),
    "volume": (VOLUME_UNITS, ["sizervolume", rf"{_AMOUNT}(?:particle)?vol(?:ume)?{_AMOUNT}"]),
    "humidity": (
        "percent",
        [
            r"(?:rh|(?:relative)?humidity)(?:after)?(?:dry|dryer|dried|out|line|sample|acsm)",
            r"(?:dryer|dry|dried|line|samplingline|sample)(?:out|outlet)?(?:rh|(?:relative)?humidity)",
        ],
    ),
}
# µg m⁻³. Black carbon with no unit and a larger median is in ng m⁻³, as an aethalometer writes it.
_LARGEST_BLACK_CARBON = 30


def assign_roles(external: xr.Dataset, chosen: ExternalTables) -> None:
    """Name each role's variable in an attribute, and give it its unit where the file has none."""
    for role, (units, patterns) in _ROLES.items():
        wanted = getattr(chosen, role)
        if not (name := _named(external, role, wanted) if wanted else _found(external, patterns)):
            continue
        variable, key = external[name], f"acsm.external_tables.{role}"
        if variable.units not in (units, UNKNOWN_UNITS):
            text = f"{variable.long_name} is in {variable.units}, and cannot be taken as {key}"
            if wanted:
                raise ConfigError(text)
            note(external, "warnings", text)
            continue
        if variable.units == UNKNOWN_UNITS:
            _assume_units(external, name, role, units)
        external.attrs[role] = name
        note(external, "inputs", f"{variable.long_name} is taken as {key}")


def _named(external: xr.Dataset, role: str, wanted: str) -> str | None:
    if wanted.casefold() == "none":
        return None
    for name, variable in external.items():
        if wanted == name or is_called(variable.long_name, "", wanted):
            return str(name)
    names = ", ".join(map(str, list(external)[:40])) or "none that meets the runs"
    raise ConfigError(f"acsm.external_tables.{role} is {wanted!r}, but the columns are: {names}")


def _found(external: xr.Dataset, patterns: list[str]) -> str | None:
    for pattern in patterns:
        for name, variable in external.items():
            if any(re.fullmatch(pattern, key_of(str(n))) for n in (name, variable.long_name)):
                return str(name)
    return None


def _assume_units(external: xr.Dataset, name: str, role: str, units: str) -> None:
    variable, assumed = external[name], units
    is_aethalometer = key_of(name) == "bc6"
    if role == "black_carbon" and (
        is_aethalometer or np.nanmedian(variable.values) > _LARGEST_BLACK_CARBON
    ):
        variable.values, assumed = variable.values / 1000, "ng m-3"
    variable.attrs["units"] = units
    if role != "humidity":
        text = f"{variable.long_name} has no unit, and is taken as {assumed}"
        note(external, "warnings", f"{text}; put its unit in brackets behind its name")
