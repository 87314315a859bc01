"""Exported species, rescaled only where a new value is asked for and the old one is known."""

import numpy as np
import xarray as xr

from ionmill.acsm.calibrate.sensitivity import QUANTITIES, Origin, is_set, requested, setting_of
from ionmill.acsm.model.noise import Floats
from ionmill.acsm.model.species import SPECIES, TRACERS
from ionmill.acsm.quantify.efficiency import (
    chosen_efficiency,
    requested_efficiency,
    store_efficiency,
)
from ionmill.acsm.quantify.organics import matrix_sum
from ionmill.acsm.quantify.record import Arrays, Concentrations, column, store, store_sensitivity
from ionmill.acsm.settings import AcsmSettings
from ionmill.common.provenance import note

# No instrument has errors this many times both its values and the customary detection limits.
_LARGEST_ERROR = 10


def from_export(
    species: xr.Dataset, runs: xr.Dataset, settings: AcsmSettings, calibration: xr.Dataset | None
) -> Concentrations:
    species.attrs["chloride"] = "exported"
    exported = _exported(species, runs)
    factors = _calibration_factors(species, runs, settings, calibration)
    recalibrated = {name: exported[name] * factors[name] for name in SPECIES}
    for name, factor in _efficiency_factors(species, runs, recalibrated, settings).items():
        factors[name] *= factor
    found = Concentrations({name: exported[name] * factors[name] for name in SPECIES})
    for name in SPECIES:
        errors = _stated_errors(species, runs, name, exported[name], settings)
        found.errors[name] = errors * factors[name]
    found.values["Chl_default"] = found.values["Chl"]
    found.errors["Chl_default"] = found.errors["Chl"]
    if "organic" in runs:
        store(species, "Org_rescaling", factors["Org"], "factor applied to the exported organics")
    for name, mz in TRACERS.items():
        if name in runs:
            store(species, name, column(runs, name), f"share of m/z {mz} in the organics")
    return found


def _exported(species: xr.Dataset, runs: xr.Dataset) -> Arrays:
    exported = {name: column(runs, name) for name in SPECIES}
    if "organic" in runs:
        total = matrix_sum(runs)
        only_matrix = np.isnan(list(exported.values())).all(axis=0) & np.isfinite(total)
        if only_matrix.any():
            exported["Org"][only_matrix] = total[only_matrix]
            span = f"m/z {int(runs['organic_mz'].min())} to {int(runs['organic_mz'].max())}"
            text = f"In {only_matrix.sum()} run(s) Org is the sum of the organic matrix, {span}"
            note(species, "warnings", text)
    return exported


def _calibration_factors(
    species: xr.Dataset, runs: xr.Dataset, settings: AcsmSettings, calibration: xr.Dataset | None
) -> Arrays:
    """Old over new RF or IE, and RIE; new over old airbeam reference."""
    factors = {name: np.ones(runs.sizes["time"]) for name in SPECIES}
    for quantity in (*QUANTITIES[:-1], "airbeam_reference"):
        old = _as_exported(runs, quantity, setting_of(settings.exported, quantity))
        new = requested(quantity, runs["time"].values, settings, calibration)
        key = quantity.replace("rie_", "rie.")
        if (unknown := np.isfinite(new.values) & np.isnan(old)).any():
            _cannot_rescale(species, key, int(unknown.sum()))
            new.values[unknown] = np.nan
        if np.isfinite(new.values).any():
            note(species, "corrections_applied", f"Exported species rescaled to acsm.{key}")
            ratio = new.values / old if quantity == "airbeam_reference" else old / new.values
            for name in [quantity.removeprefix("rie_")] if "rie_" in quantity else SPECIES:
                factors[name] *= np.nan_to_num(ratio, nan=1)
        if not unknown.all():
            new.fill(old, Origin.FILE, "as exported")
            store_sensitivity(species, quantity, new)
    return factors


def _efficiency_factors(
    species: xr.Dataset, runs: xr.Dataset, concentrations: Arrays, settings: AcsmSettings
) -> Arrays:
    """Old over new collection efficiency."""
    exported = settings.exported.collection_efficiency
    old = {name: _as_exported(runs, f"ce_{name}", exported) for name in SPECIES}
    new, known = old, np.isfinite(list(old.values())).all(axis=0)
    is_requested = np.isfinite(chosen_efficiency(species["time"].values, settings))
    if is_requested.any():
        if unknown := int((is_requested & ~known).sum()):
            _cannot_rescale(species, "collection_efficiency", unknown)
        if (known := known & is_requested).any():
            uncollected = {name: concentrations[name] * old[name] for name in SPECIES}
            uncollected["Chl_default"] = uncollected["Chl"]
            wanted = requested_efficiency(species, uncollected, settings)
            new = {name: np.where(known, wanted[name], old[name]) for name in SPECIES}
    store_efficiency(species, new)
    return {name: np.nan_to_num(old[name] / new[name], nan=1) for name in SPECIES}


def _stated_errors(
    species: xr.Dataset, runs: xr.Dataset, name: str, values: Floats, settings: AcsmSettings
) -> Floats:
    errors = column(runs, f"{name}_error")
    size = np.maximum(np.abs(values), getattr(settings.limits.detection, name))
    if (absurd := errors > _LARGEST_ERROR * size).any():
        text = f"over {_LARGEST_ERROR} times the value in {absurd.sum()} run(s), and are not used"
        note(species, "warnings", f"The file's errors of {name} are {text}")
    errors[absurd | (errors <= 0) | np.isnan(values)] = np.nan
    if np.isfinite(errors).any():
        note(species, "calibration", "Random errors: the file's own, taken as 1 sigma")
    return errors


def say_not_corrected(species: xr.Dataset, settings: AcsmSettings, *, among_spectra: bool) -> None:
    where = f" in {species.sizes['time']} run(s)" if among_spectra else ""
    text = (
        f"Chloride cannot be corrected{where}: the files hold species only, and the correction "
        "needs the spectra at m/z 35 and 36. Chl is the exported value"
    )
    if among_spectra:
        text += " there; see the column chloride"
    elif is_set(settings, "rie_Chl_revised"):
        text += ", and rie_chl_revised is not used"
    note(species, "warnings", text)
    note(species, "corrections_skipped", f"Chloride revision{where}: the files hold no spectra")


def _as_exported(runs: xr.Dataset, quantity: str, setting: float | None) -> Floats:
    if setting is None and quantity in runs:
        return runs[quantity].values
    return np.full(runs.sizes["time"], setting or np.nan)


def _cannot_rescale(species: xr.Dataset, key: str, count: int) -> None:
    text = (
        f"acsm.{key} is not applied to {count} run(s), whose files do not say which value they "
        f"were made with; give that as acsm.exported.{key}"
    )
    note(species, "warnings", text)
    note(species, "corrections_skipped", f"Rescaling to acsm.{key}, in {count} run(s)")
