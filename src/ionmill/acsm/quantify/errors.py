"""Random errors where nothing else gives them, and the detection limits that follow from errors."""

import numpy as np
import xarray as xr

from ionmill.acsm.model.noise import (
    FEWEST_FOR_SCATTER,
    error_in_clean_air,
    estimated_errors,
    runs_by_length,
)
from ionmill.acsm.model.species import COLUMNS, CONCENTRATION_UNITS, DETECTION_SIGMAS, SpeciesBit
from ionmill.acsm.quantify.record import Concentrations, store
from ionmill.common.provenance import note


def store_errors(species: xr.Dataset, found: Concentrations) -> None:
    """Add `_random_error` and `_detection_limit` of each species, and mark estimated errors."""
    groups = runs_by_length(species["time"].values)
    estimated: list[str] = []
    lacking: list[str] = []
    for name in COLUMNS:
        values, errors = found.values[name], found.errors[name].copy()
        if (unknown := np.isnan(errors) & np.isfinite(values)).any():
            errors[unknown] = estimated_errors(values, groups)[unknown]
            is_estimated = unknown & np.isfinite(errors)
            species["error_from_scatter"].values[is_estimated] |= SpeciesBit[name].value
            (estimated if is_estimated.any() else lacking).append(name)
        blank = found.blank_errors.get(name, np.full(len(values), np.nan)).copy()
        for group in groups:
            blank[group & np.isnan(blank)] = error_in_clean_air(values[group], errors[group])
        for suffix, numbers, long_name in (
            ("random_error", errors, f"random error of {name} (1 sigma)"),
            ("detection_limit", DETECTION_SIGMAS * blank, f"detection limit of {name}"),
        ):
            store(species, f"{name}_{suffix}", numbers, long_name, CONCENTRATION_UNITS)
    if estimated:
        text = "estimated from the scatter from run to run, which quick changes of the air add to"
        note(species, "calibration", f"Random errors of {', '.join(estimated)}: {text}")
    if lacking:
        text = f"the files give none, and an estimate needs {FEWEST_FOR_SCATTER} runs that vary"
        note(species, "corrections_skipped", f"Random errors of {', '.join(lacking)}: {text}")
