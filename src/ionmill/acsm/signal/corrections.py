"""What corrects a spectrum: transmission, airbeam and flow, and the table's time series."""

import re
from collections.abc import Collection
from pathlib import Path

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from ionmill.acsm.model.noise import Floats
from ionmill.acsm.read.times.decode import read_times
from ionmill.acsm.settings import AcsmSettings
from ionmill.common.provenance import note
from ionmill.errors import ConfigError, InputError
from ionmill.formats.delimited import read_table

_TRANSMISSION = ("transmission", "transmission (%)", "transmission [%]", "transmission %")
# A curve is near 1 at the low m/z to which it is referred, or near 100 if it is in per cent.
_REFERENCE_MZ = slice(10, 51)
_LARGEST_FACTOR, _PER_CENT = 3, (20, 300)


def transmission(setup: xr.Dataset, settings: AcsmSettings, log: xr.Dataset) -> Floats:
    """The relative ion transmission by m/z: 1 where no curve applies."""
    mz = setup["mz"].values
    curve, origin = _chosen_curve(setup, settings)
    if curve is None:
        if setup.attrs["analyser"] != "tof":
            cause = "it is switched off" if settings.transmission == "none" else "there is no curve"
            effect = "sulfate and organics, which reach above m/z 50, may be too low"
            note(log, "corrections_skipped", f"Ion transmission: {cause}, so {effect}")
        return np.ones(len(mz))
    if _is_in_per_cent(curve, origin):
        curve, origin = curve / 100, f"{origin}, read as per cent"
    note(log, "corrections_applied", f"Ion transmission: {origin}")
    if len(lost := mz[setup["scanned"].values & ~(curve > 0) & (mz >= 12)]):
        span = f"{len(lost)} m/z from {lost[0]} to {lost[-1]}"
        note(log, "warnings", f"The transmission curve has no value at {span}: left out")
    return curve


def _chosen_curve(setup: xr.Dataset, settings: AcsmSettings) -> tuple[Floats | None, str]:
    if path := settings.transmission_curve:
        return _read_curve(path, setup["mz"].values), path.name
    if settings.transmission == "none":
        return None, ""
    is_free = settings.transmission == "auto"
    for name in ("measured", "default") if is_free else (settings.transmission,):
        if np.isfinite(setup[f"transmission_{name}"]).any():
            return setup[f"transmission_{name}"].values, f"the file's {name} curve"
    if is_free:
        return None, ""
    raise ConfigError(
        f"acsm.transmission is {settings.transmission}, but a file has no such curve; save "
        "averageRITFit (measured) or ion_transmission_correction (default) with the spectra"
    )


def _is_in_per_cent(curve: Floats, origin: str) -> bool:
    reference = curve[_REFERENCE_MZ] if (curve[_REFERENCE_MZ] > 0).any() else curve
    level = np.median(reference[reference > 0]) if (reference > 0).any() else 0
    if level <= _LARGEST_FACTOR:
        return False
    if _PER_CENT[0] <= level <= _PER_CENT[1]:
        return True
    raise ConfigError(
        f"The ion transmission ({origin}) is {level:.3g} below m/z 50, which is neither near 1 nor "
        "near 100 %; mend it, or set acsm.transmission_curve or acsm.transmission"
    )


def _read_curve(path: Path, mz: NDArray[np.int_]) -> Floats:
    table = read_table(path, [("mz", "m/z"), _TRANSMISSION])
    at, values = table.numbers(("mz", "m/z")), table.numbers(_TRANSMISSION)
    if len(at) < 2 or (values <= 0).any() or len(np.unique(at)) < len(at):
        raise InputError(path, "needs two or more different m/z, and transmissions above zero")
    order = np.argsort(at)
    return np.interp(mz, at[order], values[order], left=np.nan, right=np.nan)


def time_series(
    runs: xr.Dataset, settings: AcsmSettings, entries: Collection[str]
) -> dict[str, Floats]:
    """The factors, by run, that the fragmentation table's `entries` may name.

    Columns of the user's file that no entry names, such as remarks, are not read.
    """
    names = [str(name) for name in runs.data_vars if str(name).startswith("series_")]
    series = {name.removeprefix("series_"): runs[name].values for name in names}
    if not (path := settings.fragmentation.time_series):
        return series
    table = read_table(path, ["time"])
    if not len(table):
        raise InputError(path, "has a header but no rows")
    time = read_times(table, settings.date_order, settings.timezone)
    wanted, known = ((t - time[0]) / np.timedelta64(1, "s") for t in (runs["time"].values, time))
    order = np.argsort(time)
    named = set(re.findall(r"[a-z_]\w*", " ".join(entries).casefold())) - {"time"}
    for name in table.columns:
        if name.casefold() in named:
            values = table.numbers(name, allow_missing=True)[order]
            values[np.isinf(values)] = np.nan
            series[name.casefold()] = np.interp(wanted, known[order], values, np.nan, np.nan)
    return series


def lacks_flow(runs: xr.Dataset, settings: AcsmSettings) -> bool:
    return runs.attrs["analyser"] == "tof" and "flow" not in runs and not settings.flow_ccs


def airbeam_and_flow(runs: xr.Dataset, settings: AcsmSettings, log: xr.Dataset) -> Floats:
    """Q-ACSM: smCorr. ToF-ACSM: ABref / (AB flow), which leaves ions per cm³."""
    is_tof = runs.attrs["analyser"] == "tof"
    needed = ("airbeam_reference", "airbeam_ions") if is_tof else ("airbeam_factor",)
    scale = xr.ones_like(runs["time"], dtype=float)
    if settings.airbeam_correction and all(name in runs for name in needed):
        factor = runs[needed[0]] / (runs["airbeam_ions"] if is_tof else 1)
        scale = factor.where((factor > 0) & np.isfinite(factor))
        note(log, "corrections_applied", "Airbeam: the file's factor for each run")
        if lacking := int(scale.isnull().sum()):
            advice = "set acsm.airbeam_correction to false to do without"
            note(log, "warnings", f"{lacking} run(s) have no airbeam factor; {advice}")
    elif settings.airbeam_correction:
        waves = "ABref and AB_total" if is_tof else "smCorr_w"
        note(log, "corrections_skipped", f"Airbeam: the files have no {waves}")
    else:
        note(log, "corrections_skipped", "Airbeam: it is switched off")
    if not is_tof:
        return scale.values
    if lacks_flow(runs, settings):
        raise ConfigError("ToF-ACSM spectra need the flow: save Flow_ccs, or set acsm.flow_ccs")
    flow = runs.get("flow", scale * np.nan).fillna(settings.flow_ccs or np.nan)
    return (scale / flow.where(flow > 0)).values
