"""The collection efficiency of each species and run."""

import numpy as np
import xarray as xr

from ionmill.acsm.calibrate.sensitivity import Origin, Values, constants
from ionmill.acsm.model.collection import HUMID_PERCENT, composition_efficiency
from ionmill.acsm.model.intervals import Times
from ionmill.acsm.model.noise import Floats
from ionmill.acsm.model.species import COLUMNS, SPECIES
from ionmill.acsm.quantify.record import Arrays, column, store, warn_of_step
from ionmill.acsm.settings import AcsmSettings
from ionmill.common.provenance import note
from ionmill.errors import ConfigError


def stated_efficiency(species: xr.Dataset, runs: xr.Dataset) -> Arrays:
    """The file's own, else the customary one."""
    efficiency = {}
    for name in SPECIES:
        values = Values(runs["time"].values)
        values.fill(column(runs, f"ce_{name}"), Origin.FILE, "the file's")
        values.fill(constants()["default_collection_efficiency"], Origin.CUSTOMARY, "customary")
        note(species, "calibration", f"Collection efficiency: {'; '.join(values.descriptions)}")
        warn_of_step(species, "collection_efficiency", values)
        efficiency[name] = values.values
    return efficiency | {"Chl_default": efficiency["Chl"]}


def chosen_efficiency(time: Times, settings: AcsmSettings) -> Floats:
    """From the periods, else the setting. 0 stands for `composition`, and NaN for none."""
    chosen = np.full(len(time), np.nan)
    periods = sorted(settings.periods, key=lambda period: period.start)
    choices = [(time > np.datetime64(p.start), p.collection_efficiency) for p in periods]
    for where, value in ((time == time, settings.collection_efficiency), *choices):
        if value is not None:
            chosen[where] = 0 if value == "composition" else value
    return chosen


def requested_efficiency(
    species: xr.Dataset, uncollected: Arrays, settings: AcsmSettings
) -> Arrays:
    """NaN in the runs for which the settings ask for none."""
    chosen = chosen_efficiency(species["time"].values, settings)
    if numbers := ", ".join(map(str, np.unique(chosen[chosen > 0]))):
        note(species, "calibration", f"Collection efficiency: {numbers} (setting)")
    if not (chosen == 0).any():
        return dict.fromkeys(COLUMNS, chosen)
    found = _by_composition(species, uncollected, settings)
    return {name: np.where(chosen == 0, found[name], chosen) for name in COLUMNS}


def _by_composition(species: xr.Dataset, uncollected: Arrays, settings: AcsmSettings) -> Arrays:
    """Default chloride gets the efficiency that default processing would have found."""
    others = {name: uncollected[name] for name in SPECIES[:4]}
    if absent := [name for name, values in others.items() if np.isnan(values).all()]:
        raise ConfigError(
            f"acsm.collection_efficiency is composition, but {absent[0]} cannot be given. "
            f"Is acsm.rie.{absent[0]} missing?"
        )
    humidity = column(species, "relative_humidity")
    best = np.where(np.isnan(uncollected["Chl"]), uncollected["Chl_default"], uncollected["Chl"])
    # Many stations leave out chloride, which is a small part of the whole.
    revised, default = (
        composition_efficiency(others | {"Chl": chloride}, settings.composition_limit, humidity)
        for chloride in np.nan_to_num([best, uncollected["Chl_default"]])
    )
    _describe_composition(species, others, humidity)
    return dict.fromkeys(SPECIES, revised) | {"Chl_default": default}


def _describe_composition(species: xr.Dataset, others: Arrays, humidity: np.ndarray) -> None:
    note(species, "corrections_applied", "Collection efficiency by composition (Middlebrook 2012)")
    missing = np.isnan(list(others.values()))
    if partial := int((missing.any(axis=0) & ~missing.all(axis=0)).sum()):
        text = f"{partial} run(s) lack a species, so their collection efficiency may be left at 0.5"
        note(species, "warnings", text)
    if lacking := int(np.isnan(humidity).sum()):
        text = f"{lacking} run(s) have no RH, and are taken as dry"
        note(species, "corrections_skipped", f"Humidity term of the collection efficiency: {text}")
        if "relative_humidity" in species:
            note(species, "warnings", f"The humidity is missing or a fill value: {text}")
    if humid := int((humidity >= HUMID_PERCENT).sum()):
        text = f"{humid} run(s) at {HUMID_PERCENT} % RH or more have a raised collection efficiency"
        note(species, "warnings", text)


def store_efficiency(species: xr.Dataset, efficiency: Arrays) -> None:
    for name, values in efficiency.items():
        if np.isfinite(values).any():
            store(species, f"ce_{name}", values, f"collection efficiency of {name}")
