"""Split difference spectra into the species' signals, by the default and the revised table."""

import json
from pathlib import Path

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from ionmill.acsm.model.fragmentation import Compiler
from ionmill.acsm.settings import AcsmSettings
from ionmill.acsm.signal.fragmentation_tables import ChosenTable, choose_table
from ionmill.common.provenance import inherit, note
from ionmill.errors import ConfigError, InputError
from ionmill.formats.delimited import read_table

# The ions of the diagnosis: Na, Cl, HCl, K, NaCl and KCl.
MARKER_MZ = (23, 35, 36, 39, 58, 74)
_SIGNALS = ("Org", "NO3", "SO4", "NH4", "Chl", "Chl_revised", "NO3_30_46")
# Without these channels a species would be plausible and wrong.
_KEY_MZ = {
    "Org": (29, 43, 44),
    "NO3": (30, 46),
    "NO3_30_46": (30, 46),
    "SO4": (48, 64, 80, 81, 98),
    "NH4": (16, 17, 18),
    "Chl": (35, 36),
    "Chl_revised": (36,),
}


def speciate(runs: xr.Dataset, settings: AcsmSettings) -> xr.Dataset:
    """Σ frag(difference / transmission) of each species, with the airbeam and flow factor.

    `Chl_revised` is by Tobler et al. 2020, Table 1. The other species keep the default table, so
    that the ³⁷Cl⁺ which the revision leaves out does not pass to the organics.
    """
    signals = inherit(xr.Dataset(coords={"time": runs["time"]}), [runs])
    size = runs.sizes["time"]
    sums = np.full((len(_SIGNALS), size), np.nan)
    markers = np.full((len(MARKER_MZ), size), np.nan)
    already_revised = np.zeros(size, dtype=bool)
    series = _time_series(runs, settings.fragmentation.time_series)
    for setup, own in enumerate(json.loads(runs.attrs["fragmentation_tables"])):
        rows = np.flatnonzero(runs["setup_index"].values == setup)
        if not len(rows):
            continue
        table = choose_table(own, settings.fragmentation)
        note(signals, "calibration", f"Fragmentation table: {table.origin}")
        note(signals, "warnings", *table.warnings)
        already_revised[rows] = table.already_revised
        transmission = _transmission(runs.isel(setup=setup), settings, signals)
        usable = runs["scanned"].values[setup] & (transmission > 0)
        spectra = runs["difference"].values[:, rows]
        spectra /= np.where(usable, transmission, np.nan)[:, None]
        for index, mz in enumerate(MARKER_MZ):
            markers[index, rows] = spectra[mz] if mz < len(spectra) else np.nan
        factors = {name: values[rows] for name, values in series.items()}
        sums[:, rows] = _sum_species(spectra, usable, table, factors, settings, signals)
    scale = _scale(runs, settings, signals)
    is_tof = runs.attrs["analyser"] == "tof"
    for name, values in zip(_SIGNALS, sums * scale, strict=True):
        signals[name] = ("time", values)
    for mz, values in zip(MARKER_MZ, markers * scale, strict=True):
        attrs = {"long_name": f"difference signal at m/z {mz}", "units": "cm-3" if is_tof else "A"}
        signals[f"mz{mz}"] = ("time", values, attrs)
    signals["already_revised"] = ("time", already_revised)
    return signals


def _sum_species(
    spectra: NDArray[np.float64],
    usable: NDArray[np.bool_],
    table: ChosenTable,
    series: dict[str, NDArray[np.float64]],
    settings: AcsmSettings,
    signals: xr.Dataset,
) -> NDArray[np.float64]:
    """A gap in a channel spoils only the species that use it. The spectra are overwritten."""
    gaps = ~np.isfinite(spectra)
    spectra[gaps] = 0
    default = Compiler(table.default, len(spectra), series)
    revised = Compiler(table.revised, len(spectra), series)
    last = (settings.fragmentation.max_mz or len(spectra)) + 1
    sums = np.zeros((len(_SIGNALS), spectra.shape[1]))
    for total, name in zip(sums, _SIGNALS, strict=True):
        if absent := [mz for mz in _KEY_MZ[name] if mz >= len(usable) or not usable[mz]]:
            total[:] = np.nan
            if name != "NO3_30_46":
                cause = f"m/z {absent[0]} has no signal or no transmission"
                note(signals, "warnings", f"{name} cannot be given where {cause}")
            continue
        compiler = revised if name == "Chl_revised" else default
        for factors, matrix in compiler.matrices(table.columns[name.partition("_")[0]]).items():
            weights = (matrix[[30, 46]] if name == "NO3_30_46" else matrix[:last]).sum(axis=0)
            total += (weights @ spectra) * np.prod([series[factor] for factor in factors], axis=0)
            total[gaps[usable & (np.abs(weights) > 1e-12)].any(axis=0)] = np.nan
    return sums


def _transmission(
    setup: xr.Dataset, settings: AcsmSettings, signals: xr.Dataset
) -> NDArray[np.float64]:
    mz = setup["mz"].values
    curve = None
    if path := settings.transmission_curve:
        curve, origin = _read_curve(path, mz), path.name
    elif settings.transmission != "none":
        wanted = ("measured", "default") if settings.transmission == "auto" else None
        for name in wanted or (settings.transmission,):
            if np.isfinite(setup[f"transmission_{name}"]).any():
                curve, origin = setup[f"transmission_{name}"].values, f"the file's {name} curve"
                break
        if curve is None and not wanted:
            raise ConfigError(
                f"acsm.transmission is {settings.transmission}, but a file has no such curve; save "
                "averageRITFit (measured) or ion_transmission_correction (default) with the spectra"
            )
    if curve is None:
        if setup.attrs["analyser"] != "tof":
            cause = "it is switched off" if settings.transmission == "none" else "there is no curve"
            effect = "sulfate and organics, which reach above m/z 50, may be too low"
            note(signals, "corrections_skipped", f"Ion transmission: {cause}, so {effect}")
        return np.ones(len(mz))
    note(signals, "corrections_applied", f"Ion transmission: {origin}")
    if len(lost := mz[setup["scanned"].values & ~(curve > 0) & (mz >= 12)]):
        span = f"{len(lost)} m/z from {lost[0]} to {lost[-1]}"
        note(signals, "warnings", f"The transmission curve has no value at {span}: left out")
    return curve


def _read_curve(path: Path, mz: NDArray[np.int_]) -> NDArray[np.float64]:
    table = read_table(path, [("mz", "m/z"), "transmission"])
    at, values = table.numbers(("mz", "m/z")), table.numbers("transmission")
    if len(at) < 2 or (values <= 0).any() or len(np.unique(at)) < len(at):
        raise InputError(path, "needs two or more different m/z, and transmissions above zero")
    order = np.argsort(at)
    return np.interp(mz, at[order], values[order], left=np.nan, right=np.nan)


def _time_series(runs: xr.Dataset, path: Path | None) -> dict[str, NDArray[np.float64]]:
    names = [str(name) for name in runs.data_vars if str(name).startswith("series_")]
    series = {name.removeprefix("series_"): runs[name].values for name in names}
    if path:
        table = read_table(path, ["time"])
        if not len(table):
            raise InputError(path, "has a header but no rows")
        time = table.times("time", zone=None)
        order = np.argsort(time)
        wanted, known = (
            (t - time[0]) / np.timedelta64(1, "s") for t in (runs["time"].values, time)
        )
        for name in table.columns:
            if name.casefold() != "time":
                values = table.numbers(name, allow_missing=True)[order]
                series[name.casefold()] = np.interp(wanted, known[order], values, np.nan, np.nan)
    return series


def _scale(runs: xr.Dataset, settings: AcsmSettings, signals: xr.Dataset) -> NDArray[np.float64]:
    """Q-ACSM: smCorr. ToF-ACSM: ABref / (AB flow), which leaves ions per cm³."""
    is_tof = runs.attrs["analyser"] == "tof"
    needed = ("airbeam_reference", "airbeam_ions") if is_tof else ("airbeam_factor",)
    scale = xr.ones_like(runs["time"], dtype=float)
    if settings.airbeam_correction and all(name in runs for name in needed):
        factor = runs[needed[0]] / (runs["airbeam_ions"] if is_tof else 1)
        scale = factor.where((factor > 0) & np.isfinite(factor))
        note(signals, "corrections_applied", "Airbeam: the file's factor for each run")
        if lacking := int(scale.isnull().sum()):
            advice = "set acsm.airbeam_correction to false to do without"
            note(signals, "warnings", f"{lacking} run(s) have no airbeam factor; {advice}")
    else:
        waves = "ABref and AB_total" if is_tof else "smCorr_w"
        cause = (
            f"the files have no {waves}" if settings.airbeam_correction else "it is switched off"
        )
        note(signals, "corrections_skipped", f"Airbeam: {cause}")
    if not is_tof:
        return scale.values
    if "flow" not in runs and not settings.flow_ccs:
        raise ConfigError("ToF-ACSM spectra need the flow: save Flow_ccs, or set acsm.flow_ccs")
    flow = runs.get("flow", scale * np.nan).fillna(settings.flow_ccs or np.nan)
    return (scale / flow.where(flow > 0)).values
