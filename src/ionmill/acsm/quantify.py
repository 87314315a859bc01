"""Mass concentrations of the five species, with default and revised chloride side by side."""

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from ionmill.acsm.calibrate.sensitivity import (
    QUANTITIES,
    Values,
    constants,
    in_force,
    requested,
    response_name,
    setting_of,
)
from ionmill.acsm.model.collection import composition_efficiency
from ionmill.acsm.model.species import COLUMNS, CONCENTRATION_UNITS, SPECIES
from ionmill.acsm.read.parts import VARIABLES, split_by_spectra
from ionmill.acsm.settings import AcsmSettings
from ionmill.acsm.signal.speciate import MARKER_MZ, speciate
from ionmill.common.provenance import described, inherit, note
from ionmill.errors import ConfigError

_LONG_NAMES = {"Org": "organics", "NO3": "nitrate", "SO4": "sulfate", "NH4": "ammonium"}
_CHLORIDE = {
    "revised": "chloride by the revised fragmentation table",
    "none": "chloride by the revised fragmentation table: empty, as its RIE is not known",
    "exported": "chloride as exported, not corrected",
}

Arrays = dict[str, NDArray[np.float64]]


def quantify(
    runs: xr.Dataset, settings: AcsmSettings, calibration: xr.Dataset | None = None
) -> xr.Dataset:
    """Species from spectra, or exported species rescaled. The attribute `chloride` says which.

    Where species-only files fill gaps between spectra, the variable `exported` marks their runs.
    """
    spectra, exported = split_by_spectra(runs) if "difference" in runs else (runs, None)
    species = _quantify(spectra, settings, calibration)
    if exported is None:
        return species
    halves = [species, _quantify(exported, settings, calibration, among_spectra=True)]
    for mark, half in enumerate(halves):
        attrs = {"long_name": "1 where the species are exported ones, not corrected", "units": "1"}
        half["exported"] = ("time", np.full(half.sizes["time"], mark, np.int8), attrs)
    both = xr.concat(halves, "time").sortby("time")
    both["Chl"].attrs["long_name"] += "; as exported in runs without spectra"
    return inherit(both, halves)


def _quantify(
    runs: xr.Dataset,
    settings: AcsmSettings,
    calibration: xr.Dataset | None,
    *,
    among_spectra: bool = False,
) -> xr.Dataset:
    housekeeping = [
        name
        for name in ("conflict", *VARIABLES)
        if name in runs and name not in QUANTITIES and not name.startswith("ce_")
    ]
    species = runs[housekeeping].copy()
    species.attrs = {}
    inherit(species, [runs, calibration] if calibration else [runs])
    if "difference" in runs:
        concentrations = _from_spectra(species, runs, settings, calibration)
    else:
        _say_not_corrected(species, settings, among_spectra=among_spectra)
        concentrations = _from_export(species, runs, settings, calibration)
    default = "as exported" if "difference" not in runs else "by the default fragmentation table"
    long_names = _LONG_NAMES | {"Chl": _CHLORIDE[species.attrs["chloride"]]}
    for name in COLUMNS:
        long_name = f"mass concentration of {long_names.get(name, f'chloride {default}')}"
        _store(species, name, concentrations[name], long_name, CONCENTRATION_UNITS)
    if not among_spectra and not any(np.isfinite(v).any() for v in concentrations.values()):
        reasons = species.attrs.get("warnings") or "every value is missing"
        raise ConfigError(f"No ACSM run gives a concentration:\n{reasons}")
    return species[[*COLUMNS, *(name for name in species.data_vars if name not in COLUMNS)]]


def _store(
    species: xr.Dataset, name: str, values: NDArray[np.float64], long_name: str, units: str = "1"
) -> None:
    species[name] = ("time", values, described(long_name, units))


def _store_sensitivity(species: xr.Dataset, quantity: str, values: Values) -> None:
    if values.origins:
        long_name, units, _ = VARIABLES.get(quantity, ("RIE of revised chloride", "1", ()))
        _store(species, quantity, values.values, long_name, units)
        note(species, "calibration", f"{long_name}: {'; '.join(values.origins)}")


def _from_spectra(
    species: xr.Dataset, runs: xr.Dataset, settings: AcsmSettings, calibration: xr.Dataset | None
) -> Arrays:
    """C = signal / (CE RIE RF): Eqs. 1 to 3 of Tobler et al. 2020 in one."""
    signals = speciate(runs, settings)
    inherit(species, [signals])
    species.update(signals[[f"mz{mz}" for mz in MARKER_MZ]])
    if "rie_Chl" in runs:
        runs = runs.assign(rie_Chl=runs["rie_Chl"].where(~signals["already_revised"]))
    response = response_name(runs)
    quantities = [response, *(name for name in QUANTITIES if name.startswith("rie_"))]
    used = {name: in_force(name, runs, settings, calibration) for name in quantities}
    for name, values in used.items():
        _store_sensitivity(species, name, values)
        _warn_of_step(species, name.replace("rie_", "rie."), values)
    _say_what_is_missing(species, used, response, settings)
    sources = {name: name for name in SPECIES} | {"Chl": "Chl_revised", "Chl_default": "Chl"}
    uncollected = {
        name: signals[source].values / (used[response].values * used[f"rie_{source}"].values)
        for name, source in sources.items()
    }
    stated = {name: runs[f"ce_{name}"].values for name in SPECIES if f"ce_{name}" in runs}
    if settings.collection_efficiency is None:
        fallback = constants()["default_collection_efficiency"]
        efficiency = {}
        for name in SPECIES:
            values = Values(runs["time"].values)
            values.fill(stated.get(name), "the file's")
            values.fill(fallback, "customary")
            note(species, "calibration", f"Collection efficiency: {'; '.join(values.origins)}")
            _warn_of_step(species, "collection_efficiency", values)
            efficiency[name] = values.values
        efficiency["Chl_default"] = efficiency["Chl"]
    else:
        efficiency = _requested_efficiency(species, uncollected, settings)
    _store_efficiency(species, efficiency)
    concentrations = {name: uncollected[name] / efficiency[name] for name in COLUMNS}
    for name, source in sources.items():
        error = used[f"rie_{source}"].error
        if calibration and np.isnan(error).all():
            error = _calibration_spread(calibration, response, f"rie_{source}", used)
        if np.isfinite(error).any() and name != "Chl_default":
            long_name = f"error of {name} from its calibration (1 sigma), without that of CE"
            errors = np.abs(concentrations[name]) * error
            _store(species, f"{name}_systematic_error", errors, long_name, CONCENTRATION_UNITS)
    return concentrations


def _warn_of_step(species: xr.Dataset, key: str, used: Values) -> None:
    """A file that lacks a wave would put a step into the series."""
    if used.origins and "customary" in used.origins[-1] and np.ptp(used.values) > 0:
        text = f"Only some runs come with their own {key}, and the others get {used.origins[-1]}"
        note(species, "warnings", f"{text}; set acsm.{key} or save it with every file")


def _calibration_spread(
    calibration: xr.Dataset, response: str, rie: str, used: dict[str, Values]
) -> NDArray[np.float64]:
    """The relative spread of RF × RIE, if both are calibrated. Nitrate's RIE is a convention."""
    calibrated = [n for n in (response, rie) if all("calibration(s)" in o for o in used[n].origins)]
    spread = np.nan
    if response in calibrated and used[rie].origins and (rie in calibrated or rie == "rie_NO3"):
        product = np.prod([calibration[name].values for name in calibrated], axis=0)
        product = product[np.isfinite(product)]
        if len(product) > 1:
            spread = product.std(ddof=1) / product.mean()
    return np.full(len(used[rie].values), spread)


def _say_what_is_missing(
    species: xr.Dataset, used: dict[str, Values], response: str, settings: AcsmSettings
) -> None:
    if not used[response].origins:
        wave = "IE_ionspg" if response == "ionization_efficiency" else "Masscalib_nitrate"
        raise ConfigError(
            f"The spectra come without a {response.replace('_', ' ')}: save the wave {wave} with "
            f"them, or set acsm.{response} or acsm.calibration"
        )
    other = next(name for name in QUANTITIES[:2] if name != response)
    if _is_set(settings, other):
        raise ConfigError(f"acsm.{other} does not apply to this kind of ACSM; set acsm.{response}")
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


def _is_set(settings: AcsmSettings, quantity: str) -> bool:
    in_periods = any(setting_of(period, quantity) for period in settings.periods)
    return in_periods or setting_of(settings, quantity) is not None


def _requested_efficiency(
    species: xr.Dataset, uncollected: Arrays, settings: AcsmSettings
) -> Arrays:
    """Default chloride gets the efficiency that default processing would have found."""
    chosen = settings.collection_efficiency
    if chosen != "composition":
        note(species, "calibration", f"Collection efficiency: {chosen} (setting)")
        return {name: np.full(species.sizes["time"], chosen) for name in COLUMNS}
    if absent := [name for name in SPECIES[:4] if np.isnan(uncollected[name]).all()]:
        raise ConfigError(
            f"acsm.collection_efficiency is composition, but {absent[0]} cannot be given. "
            f"Is acsm.rie.{absent[0]} missing?"
        )
    humidity = species["relative_humidity"].values if "relative_humidity" in species else None
    others = {name: uncollected[name] for name in SPECIES[:4]}
    best = np.where(np.isnan(uncollected["Chl"]), uncollected["Chl_default"], uncollected["Chl"])
    revised, default = (
        composition_efficiency(others | {"Chl": chloride}, settings.composition_limit, humidity)
        for chloride in (best, uncollected["Chl_default"])
    )
    note(species, "corrections_applied", "Collection efficiency by composition (Middlebrook 2012)")
    if humidity is None or np.isnan(humidity).all():
        note(species, "corrections_skipped", "Humidity term of the collection efficiency: no RH")
    return dict.fromkeys(SPECIES, revised) | {"Chl_default": default}


def _store_efficiency(species: xr.Dataset, efficiency: Arrays) -> None:
    for name, values in efficiency.items():
        if np.isfinite(values).any():
            _store(species, f"ce_{name}", values, f"collection efficiency of {name}")


def _say_not_corrected(species: xr.Dataset, settings: AcsmSettings, *, among_spectra: bool) -> None:
    where = f" in {species.sizes['time']} run(s)" if among_spectra else ""
    text = (
        f"Chloride cannot be corrected{where}: the files hold species only, and the correction "
        "needs the spectra at m/z 35 and 36. Chl is the exported value"
    )
    if among_spectra:
        text += " there; see the column chloride"
    elif _is_set(settings, "rie_Chl_revised"):
        text += ", and rie_chl_revised is not used"
    note(species, "warnings", text)
    note(species, "corrections_skipped", f"Chloride revision{where}: the files hold no spectra")


def _from_export(
    species: xr.Dataset, runs: xr.Dataset, settings: AcsmSettings, calibration: xr.Dataset | None
) -> Arrays:
    """The file's own values, rescaled only where a new value is asked for and the old is known."""
    species.attrs["chloride"] = "exported"
    time = runs["time"].values
    concentrations = {name: runs[name].values.copy() for name in SPECIES}
    for quantity in QUANTITIES[:-1]:
        old = _as_exported(runs, quantity, setting_of(settings.exported, quantity))
        new = requested(quantity, time, settings, calibration)
        key = quantity.replace("rie_", "rie.")
        if (unknown := np.isfinite(new.values) & np.isnan(old)).any():
            _cannot_rescale(species, key, int(unknown.sum()))
            new.values[unknown] = np.nan
        if np.isfinite(new.values).any():
            note(species, "corrections_applied", f"Exported species rescaled to acsm.{key}")
            for name in [quantity[4:]] if quantity.startswith("rie_") else SPECIES:
                concentrations[name] *= np.nan_to_num(old / new.values, nan=1)
        if not unknown.all():
            new.fill(old, "as exported")
            _store_sensitivity(species, quantity, new)
    exported = settings.exported.collection_efficiency
    efficiency = {name: _as_exported(runs, f"ce_{name}", exported) for name in SPECIES}
    if settings.collection_efficiency is not None:
        known = np.all([np.isfinite(values) for values in efficiency.values()], axis=0)
        if not known.all():
            _cannot_rescale(species, "collection_efficiency", int((~known).sum()))
        if known.any():
            uncollected = {name: concentrations[name] * efficiency[name] for name in SPECIES}
            uncollected["Chl_default"] = uncollected["Chl"]
            wanted = _requested_efficiency(species, uncollected, settings)
            for name in SPECIES:
                concentrations[name] *= np.where(known, efficiency[name] / wanted[name], 1)
                efficiency[name] = np.where(known, wanted[name], efficiency[name])
    _store_efficiency(species, efficiency)
    return concentrations | {"Chl_default": concentrations["Chl"]}


def _as_exported(runs: xr.Dataset, quantity: str, setting: float | None) -> NDArray[np.float64]:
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
