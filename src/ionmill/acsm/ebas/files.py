"""Which columns and comments each level has, and its file for each calendar year."""

import json
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import xarray as xr

from ionmill import __version__
from ionmill.acsm.ebas.conditions import STANDARD_HECTOPASCAL, STANDARD_KELVIN, Conditions
from ionmill.acsm.ebas.hours import submitted, whole_seconds
from ionmill.acsm.ebas.metadata import OWN_COMMENT, Metadata
from ionmill.acsm.ebas.nasa_ames import Column, Group, ebas_file, period_code, usual_seconds
from ionmill.acsm.model import ebas_flags
from ionmill.acsm.model.noise import Floats
from ionmill.acsm.model.species import SPECIES
from ionmill.acsm.quantify.record import column
from ionmill.common.checks import checks_of, failed_for
from ionmill.common.files import write_text
from ionmill.common.provenance import is_synthetic

_COMPONENTS = dict(
    zip(SPECIES, ("organic_mass", "nitrate", "sulphate_total", "ammonium", "chloride"), strict=True)
)
# Level 0a's further columns, by our variable: the title, EBAS's description and the decimals.
_HOUSEKEEPING = {
    "inlet_pressure": (
        "p_inlet",
        "pressure, Torr, Matrix=instrument, Location=instrument inlet",
        4,
    ),
    "chamber_temperature": (
        "T_chamber",
        "temperature, deg C, Matrix=instrument, Location=chamber",
        2,
    ),
    "relative_humidity": ("RH", "relative_humidity, %, Matrix=instrument, Location=after dryer", 2),
    "response_factor": ("IE", "ionization_efficiency, A/ug/m3, Reference component=nitrate", 15),
} | {
    f"rie_{ours}": (
        f"RIE_{ours}",
        f"relative_ionization_efficiency, no unit, Reference component={theirs}",
        4,
    )
    for ours, theirs in _COMPONENTS.items()
}
_CHLORIDE = {
    "revised": "Chloride is revised: it is from m/z 36 alone, after Tobler et al. 2020, "
    "Atmos. Meas. Tech. 13, 5293.",
    "none": "Chloride is by the default fragmentation table.",
    "exported": "Chloride is as the instrument's software exported it.",
}
_STANDARD = {
    "Volume std. temperature": [f"{STANDARD_KELVIN} K"],
    "Volume std. pressure": [f"{STANDARD_HECTOPASCAL} hPa"],
}


def write_files(species: xr.Dataset, level2: xr.Dataset, folder: Path) -> list[Path]:
    """Write a file for each level and year that has values. A run counts by its start."""
    folder.mkdir(parents=True, exist_ok=True)
    paths = []
    for name, text in _files(species, level2):
        write_text(folder / name, text)
        paths.append(folder / name)
    return paths


def _files(species: xr.Dataset, level2: xr.Dataset) -> Iterator[tuple[str, str]]:
    metadata, revised = json.loads(level2.attrs["metadata"]), np.datetime64("now")
    species = species.assign(
        {name: ("time", level2[name].values) for name in ("air_temperature", "air_pressure")}
    )
    starts, ends = whole_seconds(species)
    species = species.isel(time=(ends > starts) & (ends < revised))
    for year in np.unique(level2["start"].dt.year):
        runs, hours = (each.isel(time=_years(each) == year) for each in (species, level2))
        if not runs.sizes["time"]:
            continue
        conditions = Conditions(runs["air_temperature"].values, runs["air_pressure"].values, [])
        starts, ends = whole_seconds(runs)
        tags = metadata | {"Orig. time res.": [period_code(usual_seconds(ends - starts))]}
        levels = {
            "0a": (runs, _run_groups(runs, np.ones(len(starts)), "0a"), _as_measured(conditions)),
            "1": (runs, _run_groups(runs, conditions.to_standard, "1"), _STANDARD),
            "2": (hours, _hour_groups(hours, runs, conditions.to_standard), _STANDARD),
        }
        for level, (rows, groups, volume) in levels.items():
            # EBAS refuses a column without values.
            if groups := [group for group in groups if np.isfinite(group.columns[0].values).any()]:
                groups += _housekeeping(runs, volume) if level == "0a" else []
                comment = " ".join([*metadata.get("Comment", []), _comment(runs, level2, level)])
                own = tags | volume | {"Comment": [comment]}
                yield ebas_file(level, *whole_seconds(rows), groups, own, revised)


def _years(rows: xr.Dataset) -> np.ndarray:
    return rows["start"].dt.round("s").dt.year.values


def _species_group(
    name: str, values: Floats, errors: Floats, limits: Floats, flags: np.ndarray
) -> Group:
    about = f"{_COMPONENTS[name]}, ug/m3, Statistics="
    known = limits[np.isfinite(limits)]
    limit = f", Detection limit={np.median(known):.4f} ug/m3" if len(known) else ""
    mean = Column(name, f"{about}arithmetic mean{limit}", values)
    return Group([mean, Column(f"{name}_unc", f"{about}uncertainty", errors)], flags)


def _run_groups(runs: xr.Dataset, factor: Floats, level: str) -> list[Group]:
    groups = []
    for name in SPECIES:
        own = submitted(runs, name)
        flags = own.flags
        if level == "1":
            is_not_air = ebas_flags.has_any(flags, ebas_flags.ONLY_IN_LEVEL_0)
            flags = np.where(is_not_air, ebas_flags.MISSING_FOR_CALIBRATION, flags)
        numbers = own.values * factor, own.uncertainties * factor, own.detection_limits * factor
        groups.append(_species_group(name, *numbers, flags))
    return groups


def _hour_groups(hours: xr.Dataset, runs: xr.Dataset, factor: Floats) -> list[Group]:
    return [
        _species_group(
            name,
            hours[name].values,
            hours[f"{name}_uncertainty"].values,
            submitted(runs, name).detection_limits * factor,
            hours[f"{name}_flag"].values,
        )
        for name in SPECIES
    ]


def _as_measured(conditions: Conditions) -> Metadata:
    if np.ptp(conditions.kelvin) == 0 and np.ptp(conditions.hectopascal) == 0:
        values = [f"{conditions.kelvin[0]:g} K"], [f"{conditions.hectopascal[0]:g} hPa"]
        return dict(zip(_STANDARD, values, strict=True))
    return {tag: ["ambient"] for tag in _STANDARD}


def _housekeeping(runs: xr.Dataset, volume: Metadata) -> list[Group]:
    wanted = dict(_HOUSEKEEPING)
    if runs.attrs["chloride"] == "revised":
        wanted["rie_Chl_revised"] = wanted.pop("rie_Chl")
    if ["ambient"] in volume.values():
        wanted["air_temperature"] = (
            "T_air",
            "temperature, K, Matrix=instrument, Location=ambient",
            2,
        )
        wanted["air_pressure"] = ("p_air", "pressure, hPa, Matrix=instrument, Location=ambient", 2)
    no_flags = np.zeros(runs.sizes["time"], dtype=np.int64)
    return [
        Group([Column(title, about, column(runs, name), decimals)], no_flags)
        for name, (title, about, decimals) in wanted.items()
        if np.isfinite(column(runs, name)).any()
    ]


def _comment(runs: xr.Dataset, level2: xr.Dataset, level: str) -> str:
    lines = [f"{OWN_COMMENT} {__version__}."]
    if is_synthetic(level2):
        lines.append("SYNTHETIC DATA, NOT A MEASUREMENT.")
    if failed := failed_for(SPECIES, checks_of(level2)):
        lines.append(f"FAILED CHECK: {', '.join(failed)}.")
    lines.append(_CHLORIDE[runs.attrs["chloride"]])
    if exported := int(np.nansum(column(runs, "exported"))):
        lines.append(f"In {exported} runs without spectra it is as exported.")
    if level == "2":
        lines.append(
            "The uncertainty is the standard deviation of an hour's runs, or the random error of "
            "a single one."
        )
    else:
        lines.append("The uncertainty is the random error (1 sigma), without the calibration's.")
    # EBAS has no unit for a ToF-ACSM's ionization efficiency.
    efficiencies = column(runs, "ionization_efficiency")
    if np.isfinite(efficiencies).any():
        low, high = np.nanmin(efficiencies), np.nanmax(efficiencies)
        span = f"{low:g}" if low == high else f"{low:g} to {high:g}"
        lines.append(f"The ionization efficiency is {span} ions per pg.")
    return " ".join(lines)
