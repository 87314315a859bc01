"""Fit the detector's dead time and ceiling to an archive's tables, and correct their readings."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from ionmill.common.provenance import note
from ionmill.common.resources import load_resource
from ionmill.errors import IonmillError
from ionmill.sam.model.dead_time import DeadTimeCurve, correction_error, fit_dead_time
from ionmill.sam.model.names import Floats
from ionmill.sam.model.periods import Detector, DetectorObservation, assign_detectors
from ionmill.sam.settings import DeadTime

UNCORRECTED = "uncorrected"
#: A reading is saturated from this share of the ceiling: 4.5e6 counts/s of the early 4.7e6.
USABLE_SHARE = 4.5 / 4.7
#: So many readings may be spikes.
SPIKES = 2


def observe_detector(
    sol: int, tables: dict[str, xr.Dataset], remarks: xr.Dataset
) -> DetectorObservation:
    """What an experiment's readings, by level, show of the detector."""
    highest = {level: _highest(table.rate.values) for level, table in tables.items()}
    curve = None
    if len(tables) == 2:
        try:
            curve = fit_dead_time(*matched_rates(tables["1a"], tables["1b"]))
        except IonmillError as error:
            note(remarks, "warnings", f"levels 1A and 1B of sol {sol} give no dead time: {error}")
    return DetectorObservation(sol, highest.get("1a", 0.0), highest.get("1b", 0.0), curve)


def _highest(rates: Floats) -> float:
    return float(np.sort(np.nan_to_num(rates))[-SPIKES - 1 :][0])


def matched_rates(level1a: xr.Dataset, level1b: xr.Dataset) -> Floats:
    """The two rates of every reading that both tables hold, by time and m/z."""
    keys = [
        np.rint(table.clock.values * 100) + 1j * np.rint(table.mz.values * 10)
        for table in (level1a, level1b)
    ]
    _, in_a, in_b = np.intersect1d(keys[0], keys[1], return_indices=True)
    return np.array([level1a.rate.values[in_a], level1b.rate.values[in_b]])


def detectors_of(observations: Sequence[DetectorObservation]) -> list[Detector]:
    return assign_detectors(observations, load_resource("sam/detector.yaml"))


def lone_detector(readings: xr.Dataset, level: str, sol: int = 0) -> Detector:
    """The detector of a table that stands alone."""
    return detectors_of([observe_detector(sol, {level: readings}, xr.Dataset())])[0]


def correct_dead_time(readings: xr.Dataset, curve: DeadTimeCurve) -> xr.Dataset:
    """Level 1A readings with their rates corrected, and the old ones as `observed_rate`."""
    corrected = readings.rate.copy(data=curve.true_rate(readings.rate.values))
    return readings.assign(rate=corrected, observed_rate=readings.rate)


def with_dead_time(
    readings: xr.Dataset, name: str, level: str, detector: Detector, given: DeadTime | None
) -> tuple[xr.Dataset, str]:
    """The readings, corrected where they need it and we know how; and by what."""
    if level == "1b":
        note(readings, "corrections_applied", "dead time, by the archive (level 1B)")
        return readings, "level 1B"
    curve, alternatives, source = detector.curve, detector.alternatives, "fitted"
    if given:
        alternatives = (curve,) if curve else ()
        curve, source = DeadTimeCurve(**given.model_dump()), "given"
    elif not curve:
        rough = DeadTimeCurve(**load_resource("sam/detector.yaml")["rough_dead_time"])
        alternatives = alternatives or (rough,)
    error = correction_error(readings.rate.values, curve, alternatives)
    readings = readings.assign(dead_time_error=("reading", error))
    if not curve:
        note(readings, "corrections_skipped", f"dead time: {name} is uncorrected")
        note(
            readings,
            "warnings",
            f"{name} is uncorrected for dead time, which biases its ratios by a few per cent; "
            "add its level 1B table or set sam.dead_time",
        )
        return readings, UNCORRECTED
    readings = correct_dead_time(readings, curve)
    note(readings, "corrections_applied", f"dead time of level 1A, coefficients {source}")
    whose = "" if given else f" of period {detector.period}"
    note(readings, "calibration", f"dead time{whose}: {curve}")
    return readings, source
