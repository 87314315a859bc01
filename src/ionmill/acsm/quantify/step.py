"""Mass concentrations of the five species, from whatever the runs hold."""

import numpy as np
import xarray as xr

from ionmill.acsm.calibrate.sensitivity import (
    QUANTITIES,
    in_force,
    is_set,
    response_name,
    setting_of,
)
from ionmill.acsm.model.species import (
    COLUMNS,
    CONCENTRATION_UNITS,
    LARGEST_RESPONSE_FACTOR,
    SPECIES,
    TRACERS,
)
from ionmill.acsm.quantify.errors import store_errors
from ionmill.acsm.quantify.from_export import from_export, say_not_corrected
from ionmill.acsm.quantify.from_spectra import from_spectra
from ionmill.acsm.quantify.organics import use_matrix
from ionmill.acsm.quantify.record import column, species_mask, store, store_sensitivity
from ionmill.acsm.read.merge import split_by_spectra
from ionmill.acsm.read.parts import VARIABLES
from ionmill.acsm.settings import AcsmSettings
from ionmill.acsm.signal.corrections import lacks_flow
from ionmill.common.provenance import inherit, note
from ionmill.errors import ConfigError

_LONG_NAMES = {"Org": "organics", "NO3": "nitrate", "SO4": "sulfate", "NH4": "ammonium"}
_CHLORIDE = {
    "revised": "chloride by the revised fragmentation table",
    "none": "chloride by the revised fragmentation table: empty, as its RIE is not known",
    "exported": "chloride as exported, not corrected",
}
_RESPONSES = {
    "response_factor": "a Q-ACSM's response factor",
    "ionization_efficiency": "a ToF-ACSM's ionization efficiency",
}
_MASKS = {
    "spoiled": "species that a corrupt cell of the spectrum has cost",
    "error_from_scatter": "species whose random error is estimated from their scatter",
}
# A logger's fill value for the humidity, and the most that a sensor reads in fog.
_HUMIDITY_FILL, _HIGHEST_HUMIDITY = (99.9, 100), 105


def quantify(
    runs: xr.Dataset, settings: AcsmSettings, calibration: xr.Dataset | None = None
) -> xr.Dataset:
    """Compute the mass concentrations from spectra, or rescale exported ones.

    From spectra, C = signal / (CE × RIE × RF), after Eqs. 1 to 3 of Tobler et al. 2020.

    Parameters
    ----------
    runs : xarray.Dataset
        The result of `read`.
    settings : AcsmSettings
        The calibration values, the collection efficiency and the fragmentation table.
    calibration : xarray.Dataset, optional
        The result of `calibrate`. It gives the values that `settings` does not.

    Returns
    -------
    xarray.Dataset
        By `time`, the end of each run in UTC: `Org`, `NO3`, `SO4`, `NH4`, `Chl` and `Chl_default`,
        with their `_random_error` (1σ), in µg m⁻³; and the housekeeping and calibration values.
        The attribute `chloride` says whether `Chl` is `revised`, `exported` or `none`. Where
        exported species fill gaps between spectra, the variable `exported` marks their runs.

    Raises
    ------
    ConfigError
        If a calibration value is missing, or is for the other kind of ACSM.
    """
    runs = _with_responses_by_size(runs)
    _refuse_other_response(runs, settings)
    if "difference" in runs:
        runs = _without_unusable_spectra(runs, settings, calibration)
    spectra, exported = split_by_spectra(runs) if "difference" in runs else (runs, None)
    species = _quantify(spectra, settings, calibration)
    if exported is None:
        return species
    halves = [species, _quantify(exported, settings, calibration, among_spectra=True)]
    for mark, half in enumerate(halves):
        attrs = {"long_name": "1 where the species are exported ones, not corrected", "units": "1"}
        half["exported"] = ("time", np.full(half.sizes["time"], mark, np.int8), attrs)
    both = xr.concat(halves, "time").sortby("time")
    both.attrs = halves[1].attrs | species.attrs
    both["Chl"].attrs["long_name"] += "; as exported in runs without spectra"
    return inherit(both, halves)


def _with_responses_by_size(runs: xr.Dataset) -> xr.Dataset:
    """Files call both `IE_NO3`, and products of earlier releases hold both as response factors."""
    factor = column(runs, "response_factor")
    if not (misnamed := factor > LARGEST_RESPONSE_FACTOR).any():
        return runs
    efficiency = np.where(misnamed, factor, column(runs, "ionization_efficiency"))
    factor[misnamed] = np.nan
    return runs.assign(response_factor=("time", factor), ionization_efficiency=("time", efficiency))


def _refuse_other_response(runs: xr.Dataset, settings: AcsmSettings) -> None:
    held = [name for name in _RESPONSES if np.isfinite(column(runs, name)).any()]
    if "difference" in runs:
        held = [response_name(runs)]
    for name in _RESPONSES:
        is_given = is_set(settings, name) or setting_of(settings.exported, name)
        if is_given and held and name not in held:
            raise ConfigError(
                f"acsm.{name} does not apply to this kind of ACSM, whose files go with "
                f"{_RESPONSES[held[0]]}; set acsm.{held[0]}"
            )


def _without_unusable_spectra(
    runs: xr.Dataset, settings: AcsmSettings, calibration: xr.Dataset | None
) -> xr.Dataset:
    """Spectra that lack their calibration give way to species that were exported with them."""
    response = response_name(runs)
    lacking = [] if in_force(response, runs, settings, calibration).origins else [response]
    lacking += ["flow_ccs"] if lacks_flow(runs, settings) else []
    has_spectra = runs["setup_index"].values >= 0
    if not lacking or np.isnan(column(runs, "Org")[has_spectra]).all():
        return runs
    exported = runs.drop_dims(["mz", "setup"]).copy()
    keys = " and ".join(f"acsm.{key}" for key in lacking)
    text = f"The spectra are not used, as they need {keys}; the species are the exported ones"
    note(exported, "warnings", text)
    return exported


def _quantify(
    runs: xr.Dataset,
    settings: AcsmSettings,
    calibration: xr.Dataset | None,
    *,
    among_spectra: bool = False,
) -> xr.Dataset:
    species = inherit(_housekeeping(runs), [runs, calibration] if calibration else [runs])
    species.attrs["local_timezone"] = settings.local_timezone or settings.timezone or "UTC"
    if "difference" in runs:
        runs = _with_airbeam_reference(species, runs, settings)
        found = from_spectra(species, runs, settings, calibration)
    else:
        say_not_corrected(species, settings, among_spectra=among_spectra)
        found = from_export(species, runs, settings, calibration)
    if not among_spectra and not np.isfinite(list(found.values.values())).any():
        reasons = species.attrs.get("warnings") or "every value is missing"
        raise ConfigError(f"No ACSM run gives a concentration:\n{reasons}")
    default = "by the default fragmentation table" if "difference" in runs else "as exported"
    long_names = _LONG_NAMES | {"Chl": _CHLORIDE[species.attrs["chloride"]]}
    for name in COLUMNS:
        long_name = f"mass concentration of {long_names.get(name, f'chloride {default}')}"
        store(species, name, found.values[name], long_name, CONCENTRATION_UNITS)
    if "organic" in runs:
        use_matrix(species, runs, found)
    store_errors(species, found)
    return species[[*COLUMNS, *(name for name in species.data_vars if name not in COLUMNS)]]


def _with_airbeam_reference(
    species: xr.Dataset, runs: xr.Dataset, settings: AcsmSettings
) -> xr.Dataset:
    if not is_set(settings, "airbeam_reference"):
        return runs
    if "airbeam_ions" not in runs:
        raise ConfigError("acsm.airbeam_reference needs a ToF-ACSM's spectra with their airbeam")
    reference = in_force("airbeam_reference", runs, settings, None)
    store_sensitivity(species, "airbeam_reference", reference)
    return runs.assign(airbeam_reference=species["airbeam_reference"])


def _housekeeping(runs: xr.Dataset) -> xr.Dataset:
    """The start of the product: what the runs hand on unchanged, and the masks, still empty."""
    worked_out = {*QUANTITIES, *TRACERS}
    worked_out |= {each for name in SPECIES for each in (f"ce_{name}", f"{name}_error")}
    codes = [f"{subject}_codes" for subject in ("run", *SPECIES)]
    names = dict.fromkeys(("conflict", "station_invalid", "station_flag", *codes, *VARIABLES))
    species = runs[[name for name in names if name in runs and name not in worked_out]]
    species = species.assign_coords(time=runs["time"]).copy()
    species.attrs = {"standard_conditions": runs.attrs.get("standard_conditions", "not stated")}
    if "relative_humidity" in species:
        humidity = species["relative_humidity"]
        is_fill = (humidity >= _HUMIDITY_FILL[0]) & (humidity < _HUMIDITY_FILL[1])
        species["relative_humidity"] = humidity.where(~is_fill & ~(humidity > _HIGHEST_HUMIDITY))
    for name, long_name in _MASKS.items():
        species[name] = species_mask(species["time"], {}, long_name)
    return species
