"""Concentrations from spectra, with default and revised chloride side by side."""

import numpy as np
import xarray as xr

from ionmill.acsm.calibrate.sensitivity import QUANTITIES, Origin, Values, in_force, response_name
from ionmill.acsm.model.noise import Floats
from ionmill.acsm.model.species import CONCENTRATION_UNITS, SPECIES, TRACERS, SpeciesBit
from ionmill.acsm.quantify.efficiency import (
    requested_efficiency,
    stated_efficiency,
    store_efficiency,
)
from ionmill.acsm.quantify.record import Concentrations, store, store_sensitivity, warn_of_step
from ionmill.acsm.settings import AcsmSettings
from ionmill.acsm.signal.speciate import MARKER_MZ, speciate
from ionmill.common.provenance import inherit, note
from ionmill.errors import ConfigError

#: The signal and the RIE behind each column.
_SOURCES = {name: name for name in SPECIES} | {"Chl": "Chl_revised", "Chl_default": "Chl"}


def from_spectra(
    species: xr.Dataset, runs: xr.Dataset, settings: AcsmSettings, calibration: xr.Dataset | None
) -> Concentrations:
    """C = signal / (CE RIE RF): Eqs. 1 to 3 of Tobler et al. 2020 in one."""
    signals = speciate(runs, settings)
    _store_signals(species, signals)
    if "rie_Chl" in runs:
        runs = runs.assign(rie_Chl=runs["rie_Chl"].where(~signals["already_revised"]))
    response = response_name(runs)
    used = _sensitivities(species, runs, response, settings, calibration)

    sensitivity = {
        name: used[response].values * used[f"rie_{source}"].values
        for name, source in _SOURCES.items()
    }
    uncollected = {name: signals[_SOURCES[name]].values / sensitivity[name] for name in _SOURCES}
    efficiency = requested_efficiency(species, uncollected, settings)
    if (is_open := np.isnan(efficiency["Org"])).any():
        stated = stated_efficiency(species, runs)
        efficiency = {name: np.where(is_open, stated[name], efficiency[name]) for name in stated}
    found = Concentrations({name: uncollected[name] / efficiency[name] for name in _SOURCES})
    for name, source in _SOURCES.items():
        signal_per_mass = sensitivity[name] * efficiency[name]
        found.errors[name] = signals[f"{source}_error"].values / signal_per_mass
        found.blank_errors[name] = signals[f"{source}_blank_error"].values / signal_per_mass

    store_efficiency(species, efficiency)
    for name in SPECIES:
        rie = f"rie_{_SOURCES[name]}"
        relative_error = used[rie].error
        if calibration and np.isnan(relative_error).all():
            relative_error = _calibration_spread(calibration, response, rie, used)
        if np.isfinite(relative_error).any():
            long_name = f"error of {name} from its calibration (1 sigma), without that of CE"
            errors = np.abs(found.values[name]) * relative_error
            store(species, f"{name}_systematic_error", errors, long_name, CONCENTRATION_UNITS)
    return found


def _store_signals(species: xr.Dataset, signals: xr.Dataset) -> None:
    inherit(species, [signals])
    species.attrs["scatter_over_error"] = signals.attrs["scatter_over_error"]
    units = signals["mz35"].units
    for mz in MARKER_MZ:
        long_name = f"difference signal at m/z {mz}"
        store(species, f"mz{mz}", signals[f"mz{mz}"].values, long_name, units)
    if np.isfinite(errors := signals["mz35_error"].values).any():
        store(species, "mz35_random_error", errors, "random error of m/z 35 (1 sigma)", units)
    organics = signals["Org"].where(signals["Org"] > 0)
    for name, mz in TRACERS.items():
        share = signals[f"Org_{mz}"] / organics
        store(species, name, share.values, f"share of m/z {mz} in the organics")
    for name, source in _SOURCES.items():
        species["spoiled"].values[signals[f"{source}_corrupt"].values] |= SpeciesBit[name].value


def _sensitivities(
    species: xr.Dataset,
    runs: xr.Dataset,
    response: str,
    settings: AcsmSettings,
    calibration: xr.Dataset | None,
) -> dict[str, Values]:
    quantities = [response, *(name for name in QUANTITIES if name.startswith("rie_"))]
    used = {name: in_force(name, runs, settings, calibration) for name in quantities}
    for name, values in used.items():
        store_sensitivity(species, name, values)
        warn_of_step(species, name.replace("rie_", "rie."), values)
    _say_what_is_missing(species, used, response)
    return used


def _calibration_spread(
    calibration: xr.Dataset, response: str, rie: str, used: dict[str, Values]
) -> Floats:
    """The relative spread of RF × RIE, if both are calibrated. Nitrate's RIE is a convention."""
    calibrated = [n for n in (response, rie) if used[n].origins <= {Origin.CALIBRATION}]
    spread = np.nan
    if response in calibrated and used[rie].origins and (rie in calibrated or rie == "rie_NO3"):
        product = np.prod([calibration[name].values for name in calibrated], axis=0)
        product = product[np.isfinite(product)]
        if len(product) > 1:
            spread = product.std(ddof=1) / product.mean()
    return np.full(len(used[rie].values), spread)


def _say_what_is_missing(species: xr.Dataset, used: dict[str, Values], response: str) -> None:
    if not used[response].origins:
        wave = "IE_ionspg" if response == "ionization_efficiency" else "Masscalib_nitrate"
        raise ConfigError(
            f"The spectra come without a {response.replace('_', ' ')}: save the wave {wave} with "
            f"them, or set acsm.{response} or acsm.calibration"
        )
    for quantity, key in ((response, response), ("rie_NH4", "rie.NH4")):
        if lacking := int(np.isnan(used[quantity].values).sum()):
            note(species, "warnings", f"{lacking} run(s) have no {quantity}; set acsm.{key}")
    lacking = int(np.isnan(used["rie_Chl_revised"].values).sum())
    species.attrs["chloride"] = "none" if lacking == species.sizes["time"] else "revised"
    if lacking:
        text = (
            f"Revised chloride (Chl) is empty in {lacking} run(s), as it needs this instrument's "
            "own RIE. Calibrate with NH4Cl and give the runs under acsm.calibration, or the result "
            "as acsm.rie_chl_revised. The paper's 0.41 and the default 1.3 do not apply"
        )
        note(species, "warnings", text)
        note(species, "corrections_skipped", f"Chloride revision, in {lacking} run(s): no RIE")
    if lacking < species.sizes["time"]:
        note(species, "corrections_applied", "Chloride from m/z 36 alone (Tobler et al. 2020)")
