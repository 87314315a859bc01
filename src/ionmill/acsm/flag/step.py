"""Quality flags, after those of ACTRIS. They come after the chloride correction."""

from collections.abc import Sequence

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from ionmill.acsm.flag.by_species import Bits, judge_species
from ionmill.acsm.flag.detection import mark_below_detection
from ionmill.acsm.flag.validity import NEGATIVE, AcsmFlag, is_valid
from ionmill.acsm.logbook import read_logbook
from ionmill.acsm.model.intervals import run_starts
from ionmill.acsm.model.species import SPECIES, SpeciesBit
from ionmill.acsm.quantify.efficiency import chosen_efficiency
from ionmill.acsm.quantify.record import column
from ionmill.acsm.read.times.decode import usual_step
from ionmill.acsm.settings import AcsmSettings
from ionmill.acsm.settings.quality import Limits, Span
from ionmill.common.provenance import described, note
from ionmill.flags import flag_variable

# A pressure is compared with the run before only if that is at most this many steps away.
_NEIGHBOUR_STEPS = 5
_CALIBRATION_PAUSE = np.timedelta64(3, "h")


def flag(
    species: xr.Dataset,
    settings: AcsmSettings,
    calibration: xr.Dataset | None = None,
    external: xr.Dataset | None = None,
) -> xr.Dataset:
    """Flag each species by ACTRIS's limits and the logbook, and mark values below detection.

    Parameters
    ----------
    species : xarray.Dataset
        The result of `quantify`.
    settings : AcsmSettings
        `limits`, `logbook`, `excluded` and `filter_periods` are used.
    calibration : xarray.Dataset, optional
        The result of `calibrate`. Its runs are flagged.
    external : xarray.Dataset, optional
        The other instruments, on the same runs. It gives the humidity behind the dryer.

    Returns
    -------
    xarray.Dataset
        All runs of `species`, with their `start`. Each species has a bit mask such as `Org_qc`,
        which is 0 where it is valid, its EBAS flags as `Org_flag`, and its `_detection_limit` in
        µg m⁻³. `qc` has the bits of all species; `below_detection_limit` a bit for each.
    """
    flagged = species.copy()
    time, limits = species["time"], settings.limits
    starts = run_starts(time.values, settings.run_seconds)
    flagged["start"] = ("time", starts, described("start of the run (UTC)", None))
    raised = _housekeeping(flagged, limits)
    if "conflict" in species:
        raised[AcsmFlag.CONFLICT] = species["conflict"] == 1
    excluded = [(period, f"excluded, {period.reason}") for period in settings.excluded]
    raised[AcsmFlag.EXCLUDED] = _in_periods(flagged, excluded)
    filtered = [(period, "of filtered air") for period in settings.filter_periods]
    raised[AcsmFlag.FILTERED_AIR] = _in_periods(flagged, filtered)
    if calibration:
        raised[AcsmFlag.CALIBRATION_RUN] = _in_calibration(time, calibration["run_time"].values)
    of_run = flag_variable(AcsmFlag, time, raised)
    bits = {name: of_run.values | own for name, own in _values(species, limits).items()}
    bits = judge_species(
        flagged, bits, read_logbook(settings), _is_humid(flagged, external, limits)
    )
    flagged["qc"] = of_run.copy(data=_of_any_species(flagged, bits))
    for name, own in bits.items():
        flagged[f"{name}_qc"] = of_run.copy(data=own).assign_attrs(long_name=f"flags of {name}")
    mark_below_detection(flagged, blank_runs(flagged["qc"]), settings)
    _warn_of_efficiency(flagged, settings)
    used = ["conflict", "station_invalid", *(f"{each}_codes" for each in ("run", *SPECIES))]
    return flagged.drop_vars(used, errors="ignore")


def blank_runs(qc: xr.DataArray) -> NDArray[np.bool_]:
    """The usable runs of filtered air. Leaving out the negative ones would narrow their spread."""
    # The logbook and the station have good reason to call them invalid too.
    ignored = NEGATIVE | AcsmFlag.LOGBOOK.value | AcsmFlag.STATION_INVALID.value
    return qc.values & ~ignored == AcsmFlag.FILTERED_AIR


def _measured(species: xr.Dataset) -> dict[str, NDArray[np.float64]]:
    values = {name: species[name].values for name in SPECIES}
    return values | {"Chl": species["Chl"].fillna(species["Chl_default"]).values}


def _values(species: xr.Dataset, limits: Limits) -> dict[str, Bits]:
    """A corrupt cell, or a species that was never measured, is no fault of the run."""
    values, corrupt = _measured(species), np.nan_to_num(column(species, "spoiled")).astype(int)
    is_empty, bits = np.isnan(list(values.values())).all(axis=0), {}
    for name, own in values.items():
        lowest = -limits.negative_factor * getattr(limits.detection, name)
        is_missing = (
            np.isnan(own) & (corrupt & SpeciesBit[name].value == 0) & np.isfinite(own).any()
        )
        negative = (own < lowest) * AcsmFlag[f"NEGATIVE_{name.upper()}"].value
        bits[name] = (negative | (is_missing | is_empty) * AcsmFlag.MISSING_VALUE).astype(np.int32)
    return bits


def _of_any_species(species: xr.Dataset, bits: dict[str, Bits]) -> Bits:
    """That the station calls a missing value invalid says nothing about the run."""
    values, station = _measured(species), AcsmFlag.STATION_INVALID.value
    has_any = np.isfinite(list(values.values())).any(axis=0)
    each = [np.where(np.isnan(values[n]) & has_any, bits[n] & ~station, bits[n]) for n in SPECIES]
    return np.bitwise_or.reduce(each).astype(np.int32)


def _is_humid(
    species: xr.Dataset, external: xr.Dataset | None, limits: Limits
) -> NDArray[np.bool_]:
    """The dryer's humidity serves where the ACSM's files have none."""
    humidity = column(species, "relative_humidity")
    if external is not None and "humidity" in external.attrs:
        humidity = np.where(np.isnan(humidity), external[external.attrs["humidity"]], humidity)
        attrs = described("relative humidity in the sampling line", "percent")
        species["relative_humidity"] = ("time", humidity, attrs)
    is_humid = humidity > limits.humidity_percent
    if is_humid.any():
        text = (
            f"{is_humid.sum()} run(s) above {limits.humidity_percent:g} % RH have EBAS's flag 640"
        )
        note(species, "corrections_applied", f"{text}, and stay valid")
    return is_humid


def _warn_of_efficiency(species: xr.Dataset, settings: AcsmSettings) -> None:
    """By composition, an invalid ammonium reaches the other species through the efficiency."""
    doubtful = ~is_valid(species, "NH4", NEGATIVE) & is_valid(species, "Org")
    doubtful &= np.isfinite(species["NH4"].values)
    doubtful &= chosen_efficiency(species["time"].values, settings) == 0
    if doubtful.any():
        text = f"In {doubtful.sum()} run(s) the collection efficiency rests on NH4 that is invalid"
        note(species, "warnings", f"{text}; give those a number under acsm.periods")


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

    def logged(name: str) -> xr.DataArray:
        return species.get(name, xr.full_like(time, np.nan, dtype=float))

    airbeam = logged("airbeam") / limits.airbeam_a
    airbeam = airbeam.fillna(logged("airbeam_ions") / logged("airbeam_reference"))
    vaporizer, pressure, flow = map(logged, ("vaporizer_temperature", "inlet_pressure", "flow"))
    for name, values in (("airbeam", airbeam), ("vaporizer temperature", vaporizer)):
        if lacking := int(values.isnull().sum()):
            note(species, "corrections_skipped", f"Flag for the {name}: {lacking} run(s) have none")
    step = usual_step(time.values) or np.timedelta64(0, "s")
    follows = (time - time.shift(time=1)) <= _NEIGHBOUR_STEPS * step
    alarms = [abs(logged(name)) > 0 for name in ("status", "pressure_alarm", "airbeam_alarm")]
    return {
        AcsmFlag.AIRBEAM: abs(airbeam - 1) > limits.airbeam_tolerance + 1e-12,
        AcsmFlag.VAPORIZER: _outside(vaporizer, *limits.vaporizer_c),
        AcsmFlag.INLET_PRESSURE: follows
        & (abs(pressure - pressure.shift(time=1)) > limits.inlet_pressure_step),
        AcsmFlag.FLOW: (flow <= 0) | _outside(flow, *(limits.flow_ccs or (0, np.inf))),
        AcsmFlag.INSTRUMENT_ALARM: _any(time, alarms),
    }
