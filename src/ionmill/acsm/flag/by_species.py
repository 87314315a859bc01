"""The verdict on each species of a run: its quality bits, and the EBAS flags that say why."""

import json

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from ionmill.acsm.flag.validity import NEGATIVE, AcsmFlag
from ionmill.acsm.logbook import Entry
from ionmill.acsm.model import ebas_flags as ebas
from ionmill.acsm.model.species import SPECIES
from ionmill.acsm.quantify.record import column
from ionmill.common.provenance import described, note

Bits = NDArray[np.int32]

_HOUSEKEEPING = (
    AcsmFlag.AIRBEAM
    | AcsmFlag.VAPORIZER
    | AcsmFlag.INLET_PRESSURE
    | AcsmFlag.FLOW
    | AcsmFlag.INSTRUMENT_ALARM
)
# The EBAS flag of each cause. The station and the logbook bring their own.
_CODES = {
    ebas.INVALIDATED: AcsmFlag.CONFLICT | AcsmFlag.EXCLUDED,
    ebas.SAMPLING_ANOMALY: _HOUSEKEEPING,
    ebas.EXTREME_VALUE: NEGATIVE,
    ebas.CALIBRATION: AcsmFlag.CALIBRATION_RUN,
    ebas.ZERO_CHECK: AcsmFlag.FILTERED_AIR,
}
# What an operator who has checked a value can overrule. Filtered air stays filtered air.
_OVERRULED = int(_HOUSEKEEPING | NEGATIVE | AcsmFlag.STATION_INVALID | AcsmFlag.LOGBOOK)


def judge_species(
    species: xr.Dataset, bits: dict[str, Bits], logbook: list[Entry], is_humid: NDArray[np.bool_]
) -> dict[str, Bits]:
    """Add each species' `_flag`, and the attribute `logbook`. Returns `bits` with the logbook's."""
    covered = [entry.covers(species["start"].values, species["time"].values) for entry in logbook]
    judged, has_value = {}, {name: _has_value(species, name) for name in SPECIES}
    for name in SPECIES:
        entries = [pair for pair in zip(logbook, covered, strict=True) if name in pair[0].species]
        own = bits[name].copy()
        raised = _station_codes(species, name, own)
        for entry, where in entries:
            own[where] |= AcsmFlag.LOGBOOK * ebas.is_invalid(entry.codes)
            raised += [(code, where) for code in entry.codes]
        for code, where in raised:
            if code == ebas.CHECKED:
                own[where] &= ~_OVERRULED
        raised += [(code, own & causes != 0) for code, causes in _CODES.items()]
        packed = _packed([*raised, (ebas.HUMID, is_humid)], is_valid=own == 0)
        packed[~has_value[name]] = ebas.MISSING
        long_name = f"EBAS flags of {name}, of three digits each; 0 for none"
        species[f"{name}_flag"], judged[name] = ("time", packed, described(long_name)), own
    was_valid = {name: has_value[name] & (bits[name] == 0) for name in SPECIES}
    is_valid = {name: has_value[name] & (judged[name] == 0) for name in SPECIES}
    if logbook:
        _record(species, logbook, covered, was_valid, is_valid)
    return judged


def _has_value(species: xr.Dataset, name: str) -> NDArray[np.bool_]:
    return np.isfinite(species[name].values) | np.isfinite(column(species, f"{name}_default"))


def _station_codes(species: xr.Dataset, name: str, bits: Bits) -> list[tuple[int, NDArray]]:
    """Raises the station's bit too. A verdict in other codes than EBAS's becomes 456."""
    if "station_invalid" in species and not any(f"{s}_codes" in species for s in ("run", *SPECIES)):
        # Runs that an earlier release has stored.
        raised = [(ebas.INVALIDATED, species["station_invalid"].values == 1)]
    else:
        packed = (np.nan_to_num(column(species, f"{subject}_codes")) for subject in ("run", name))
        raised = [pair for each in packed for pair in ebas.unpack_each(each).items()]
    for code, where in raised:
        bits[where] |= AcsmFlag.STATION_INVALID * (code not in ebas.VALID)
    return raised


def _packed(raised: list[tuple[int, NDArray]], is_valid: NDArray[np.bool_]) -> NDArray[np.int64]:
    """The flags agree with the bits: 100 stands only where it has overruled all that is invalid."""
    merged: ebas.Raised = {}
    for code, where in raised:
        if code == ebas.CHECKED:
            where = where & is_valid
        elif code not in ebas.VALID:
            where = where & ~is_valid
        merged[code] = merged.get(code, np.False_) | where
    return ebas.pack_each(merged, len(is_valid))


def _record(
    species: xr.Dataset,
    logbook: list[Entry],
    covered: list[NDArray[np.bool_]],
    was_valid: dict[str, NDArray[np.bool_]],
    is_valid: dict[str, NDArray[np.bool_]],
) -> None:
    """What each entry did: the runs in which it took a valid value away, or gave one back."""
    rows = []
    for entry, where in zip(logbook, covered, strict=True):
        before, after = (
            np.array([v[n][where] for n in entry.species]) for v in (was_valid, is_valid)
        )
        removed = (before & ~after).any(axis=0).sum() * ebas.is_invalid(entry.codes)
        restored = (~before & after).any(axis=0).sum() * (ebas.CHECKED in entry.codes)
        rows.append(
            {
                "start": np.datetime_as_string(entry.start, "s"),
                "end": np.datetime_as_string(entry.end, "s"),
                "flag": " ".join(map(str, entry.codes)),
                "species": "all" if entry.species == SPECIES else " ".join(entry.species),
                "reason": entry.reason,
                "runs": int(where.sum()),
                "removed": int(removed),
                "restored": int(restored),
            }
        )
    species.attrs["logbook"] = json.dumps(rows)
    touched = int(np.any(covered, axis=0).sum())
    note(species, "corrections_applied", f"{len(rows)} logbook entries cover {touched} run(s)")
    if not touched:
        note(species, "warnings", "No run lies in any period of the logbook; see acsm/logbook.csv")
    if remarks := sum(not entry.codes for entry in logbook):
        note(species, "warnings", f"{remarks} logbook entries have no flag, and change nothing")
