"""Quality flags, after those of ACTRIS. They come after the chloride correction."""

from collections.abc import Sequence
from enum import IntFlag

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from ionmill.acsm.flag.detection import mark_below_detection
from ionmill.acsm.model.species import SPECIES, SpeciesBit
from ionmill.acsm.read.times.decode import usual_step
from ionmill.acsm.settings import AcsmSettings
from ionmill.acsm.settings.quality import Limits, Span
from ionmill.common.provenance import note
from ionmill.flags import flag_variable

# A pressure is compared with the run before only if that is at most this many steps away.
_NEIGHBOUR_STEPS = 5
_CALIBRATION_PAUSE = np.timedelta64(3, "h")


class AcsmFlag(IntFlag):
    MISSING_VALUE = 1
    CONFLICT = 2
    AIRBEAM = 4
    VAPORIZER = 8
    INLET_PRESSURE = 16
    FLOW = 32
    INSTRUMENT_ALARM = 64
    EXCLUDED = 128
    CALIBRATION_RUN = 256
    NEGATIVE_ORG = 512
    NEGATIVE_NO3 = 1024
    NEGATIVE_SO4 = 2048
    NEGATIVE_NH4 = 4096
    NEGATIVE_CHL = 8192
    STATION_INVALID = 16384
    FILTERED_AIR = 32768


NEGATIVE = sum(AcsmFlag[f"NEGATIVE_{name.upper()}"] for name in SPECIES)


def flag(
    species: xr.Dataset, settings: AcsmSettings, calibration: xr.Dataset | None = None
) -> xr.Dataset:
    """Flag the runs that are not valid, by ACTRIS's limits, and mark values below detection.

    Parameters
    ----------
    species : xarray.Dataset
        The result of `quantify`.
    settings : AcsmSettings
        `limits`, `excluded` and `filter_periods` are used.
    calibration : xarray.Dataset, optional
        The result of `calibrate`. Its runs are flagged.

    Returns
    -------
    xarray.Dataset
        All runs of `species`, with the bit mask `qc`, which is 0 for a valid run; each species'
        `_detection_limit` in µg m⁻³; and the bit mask `below_detection_limit`.
    """
    flagged = species.drop_vars(["conflict", "station_invalid"], errors="ignore").copy()
    time, limits = species["time"], settings.limits
    raised = _housekeeping(flagged, limits) | _values(species, limits)
    for bit in (AcsmFlag.CONFLICT, AcsmFlag.STATION_INVALID):
        if (name := str(bit.name).lower()) in species:
            raised[bit] = species[name] == 1
    excluded = [(period, f"excluded, {period.reason}") for period in settings.excluded]
    raised[AcsmFlag.EXCLUDED] = _in_periods(flagged, excluded)
    filtered = [(period, "of filtered air") for period in settings.filter_periods]
    raised[AcsmFlag.FILTERED_AIR] = _in_periods(flagged, filtered)
    if calibration:
        raised[AcsmFlag.CALIBRATION_RUN] = _in_calibration(time, calibration["run_time"].values)
    flagged["qc"] = flag_variable(AcsmFlag, species["Org"], raised)
    mark_below_detection(flagged, blank_runs(flagged["qc"]), settings)
    return flagged


def blank_runs(qc: xr.DataArray) -> NDArray[np.bool_]:
    """The usable runs of filtered air. Leaving out the negative ones would narrow their spread."""
    return qc.values & ~NEGATIVE == AcsmFlag.FILTERED_AIR


def _values(species: xr.Dataset, limits: Limits) -> dict[AcsmFlag, xr.DataArray]:
    """A corrupt cell costs the species that need it, and not the run."""
    values = {name: species[name] for name in SPECIES}
    values["Chl"] = species["Chl"].fillna(species["Chl_default"])
    corrupt = species.get("spoiled", xr.zeros_like(species["time"], dtype=int))
    raised, missing = {}, []
    for name, column in values.items():
        lowest = -limits.negative_factor * getattr(limits.detection, name)
        raised[AcsmFlag[f"NEGATIVE_{name.upper()}"]] = column < lowest
        if column.notnull().any():
            missing.append(column.isnull() & (corrupt & SpeciesBit[name].value == 0))
    has_value = _any(species["time"], [column.notnull() for column in values.values()])
    return raised | {AcsmFlag.MISSING_VALUE: _any(species["time"], missing) | ~has_value}


def _in_periods(species: xr.Dataset, periods: Sequence[tuple[Span, str]]) -> xr.DataArray:
    time, inside = species["time"], []
    for period, label in periods:
        inside.append((time >= np.datetime64(period.start)) & (time <= np.datetime64(period.end)))
        span = f"{period.start:%Y-%m-%d %H:%M} to {period.end:%Y-%m-%d %H:%M} UTC"
        count = int(inside[-1].sum())
        note(species, "corrections_applied", f"{count} run(s) {label}: {span}")
        if not count:
            note(species, "warnings", f"No run lies in the period {span} ({label})")
    return _any(time, inside)


def _in_calibration(time: xr.DataArray, runs: NDArray[np.datetime64]) -> xr.DataArray:
    """The calibration's own runs, and those between them while the salt was changed."""
    runs = np.sort(runs)
    before = np.searchsorted(runs, time.values, side="right") - 1
    after = np.searchsorted(runs, time.values, side="left")
    inside = (before >= 0) & (after < len(runs))
    pause = runs[after.clip(max=len(runs) - 1)] - runs[before.clip(min=0)]
    return time.copy(data=inside & (pause <= _CALIBRATION_PAUSE))


def _any(time: xr.DataArray, conditions: list[xr.DataArray]) -> xr.DataArray:
    return sum(conditions, xr.zeros_like(time, dtype=int)) > 0


def _outside(values: xr.DataArray, low: float, high: float) -> xr.DataArray:
    return (values < low) | (values > high)


def _housekeeping(species: xr.Dataset, limits: Limits) -> dict[AcsmFlag, xr.DataArray]:
    time = species["time"]

    def column(name: str) -> xr.DataArray:
        return species.get(name, xr.full_like(time, np.nan, dtype=float))

    airbeam = column("airbeam") / limits.airbeam_a
    airbeam = airbeam.fillna(column("airbeam_ions") / column("airbeam_reference"))
    vaporizer, pressure, flow = map(column, ("vaporizer_temperature", "inlet_pressure", "flow"))
    for name, values in (("airbeam", airbeam), ("vaporizer temperature", vaporizer)):
        if lacking := int(values.isnull().sum()):
            note(species, "corrections_skipped", f"Flag for the {name}: {lacking} run(s) have none")
    step = usual_step(time.values) or np.timedelta64(0, "s")
    follows = (time - time.shift(time=1)) <= _NEIGHBOUR_STEPS * step
    alarms = [abs(column(name)) > 0 for name in ("status", "pressure_alarm", "airbeam_alarm")]
    return {
        AcsmFlag.AIRBEAM: abs(airbeam - 1) > limits.airbeam_tolerance + 1e-12,
        AcsmFlag.VAPORIZER: _outside(vaporizer, *limits.vaporizer_c),
        AcsmFlag.INLET_PRESSURE: follows
        & (abs(pressure - pressure.shift(time=1)) > limits.inlet_pressure_step),
        AcsmFlag.FLOW: (flow <= 0) | _outside(flow, *(limits.flow_ccs or (0, np.inf))),
        AcsmFlag.INSTRUMENT_ALARM: _any(time, alarms),
    }
