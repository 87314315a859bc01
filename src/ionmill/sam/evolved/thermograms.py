"""Correct a run's traces for dead time, and rebuild the parents that have folded over."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from enum import Enum

import numpy as np

from ionmill.common.resources import load_resource
from ionmill.sam.evolved.isotopologues import folded_readings, implied_rate
from ionmill.sam.evolved.peaks import Trace
from ionmill.sam.evolved.run import Run, known, ratio_of, weak_sum
from ionmill.sam.model.dead_time import USABLE_CURVE, DeadTimeCurve
from ionmill.sam.model.names import Floats, Mask
from ionmill.sam.read.archive import FLIGHT
from ionmill.sam.settings import SamSettings

#: The relative error of τ and of the ceiling when they come from another run. It is assumed.
BORROWED_ERROR = 0.2


class Source(Enum):
    """Where a run's correction for dead time comes from."""

    ARCHIVE = "level 1B"
    GIVEN = "given"
    FITTED = "fitted"
    BORROWED = "borrowed"
    NONE = "uncorrected"


@dataclass(frozen=True)
class Correction:
    source: Source
    curve: DeadTimeCurve | None = None
    #: The run and the m/z to which the curve was fitted.
    fitted_to: str = ""


@dataclass(frozen=True)
class Thermogram:
    """One m/z's best estimate of the true rate, in counts per second."""

    trace: Trace
    #: The errors of the dead time and of a rebuilt parent's ratio. Neither averages down.
    dead_time_error: Floats
    rebuilding_error: Floats
    rebuilt: Mask
    #: Too high for the detector, and not rebuilt.
    saturated: Mask


def choose_correction(run: Run, others: Sequence[Run], settings: SamSettings) -> Correction:
    """The archive's, the user's, the run's own, or that of the brightest run on the testbed."""
    if run.is_corrected:
        return Correction(Source.ARCHIVE)
    if not settings.evolved_gas.correct:
        return Correction(Source.NONE)
    if settings.dead_time:
        return Correction(Source.GIVEN, DeadTimeCurve(**settings.dead_time.model_dump()))
    # The flight detector changed during the mission, so its runs share no curve.
    lenders = [one for one in others if FLIGHT not in (one.table.venue, run.table.venue)]
    fits = [(one.table.experiment, *one.fit) for one in ([run] if run.fit else lenders) if one.fit]
    if not fits:
        return Correction(Source.NONE)
    name, mz, fit = max(fits, key=lambda found: found[2].curve.highest_rate)
    curve = fit.curve
    if not run.fit:
        curve = replace(curve, error=float(np.hypot(curve.error, BORROWED_ERROR)))
    return Correction(Source.FITTED if run.fit else Source.BORROWED, curve, f"{name} m/z {mz}")


def thermograms_of(
    run: Run, correction: Correction, settings: SamSettings
) -> dict[int, Thermogram]:
    """Each traced m/z, corrected, and with its saturated and rebuilt readings marked."""
    limit = settings.saturation_rate or _saturation_rate(run, correction, settings)
    found = {
        mz: _corrected(trace, run, correction, limit, settings.evolved_gas.ratio_error)
        for mz, trace in run.traces.items()
    }
    for parent in known("weak_ions"):
        found |= _with_folds(parent, found, run, settings)
    return found


def _saturation_rate(run: Run, correction: Correction, settings: SamSettings) -> float:
    """A testbed run without a curve of its own may fold earlier than the others."""
    ceiling = correction.curve.ceiling if correction.curve else run.ceiling
    is_foreign = correction.source in (Source.BORROWED, Source.NONE) and run.table.venue != FLIGHT
    margin = BORROWED_ERROR if is_foreign and settings.evolved_gas.correct else 0
    return (USABLE_CURVE - margin) * ceiling


def _corrected(
    raw: Trace, run: Run, correction: Correction, limit: float, ratio_error: float
) -> Thermogram:
    curve, trace, none = correction.curve, raw, np.zeros(len(raw.time))
    error = none
    if curve:
        loss = curve.loss(raw.rate)
        slope = 1 + (loss - curve.loss(0.999 * raw.rate)) / np.maximum(0.001 * raw.rate, 1e-9)
        trace = Trace(raw.time, raw.rate + loss, raw.variance * slope**2)
        error = curve.error * loss * np.maximum(raw.rate / curve.highest_rate, 1) ** 2
        if correction.fitted_to:
            # The fit takes the isotopologues' ratio as known, and so inherits its error.
            error = np.hypot(error, np.minimum(ratio_error * trace.rate, loss / 2))
    elif correction.source is Source.NONE:
        key = "rough_dead_time" if run.table.venue == FLIGHT else "rough_testbed_dead_time"
        error = DeadTimeCurve(**load_resource("sam/detector.yaml")[key]).loss(raw.rate)
    return Thermogram(trace, error, none, none > 0, raw.rate >= limit)


def _with_folds(
    mz: int, found: dict[int, Thermogram], run: Run, settings: SamSettings
) -> dict[int, Thermogram]:
    """The thermograms that change when a parent is compared with its weak ions."""
    weak = weak_sum({key: one.trace for key, one in found.items()}, mz)
    if weak is None:
        return {}
    parent, ratio, masses = found[mz], ratio_of(mz, settings), known("weak_ions")[mz]["mz"]
    time = parent.trace.time
    lowest_ceiling = load_resource("sam/detector.yaml")["early_ceiling"]["lowest"]
    implied = implied_rate(parent.trace, weak, ratio.value)
    hollow, collapsed = folded_readings(run.traces[mz], weak, implied, lowest_ceiling)
    # Level 1B rightly passes the ceiling, so there only the weak ions can show a fold.
    is_too_high = parent.saturated & (not run.is_corrected or bool(settings.saturation_rate))
    folded = hollow | collapsed | is_too_high
    # Under a collapsed parent, the weak ions cannot truly be faint: they have folded too.
    weak_folded = collapsed & (implied < lowest_ceiling)
    changed = {}
    for mass in masses:
        own = found[mass]
        saturated = own.saturated | (np.interp(own.trace.time, time, weak_folded) > 0.5)
        changed[mass] = replace(own, saturated=saturated)
    for one in changed.values():
        weak_folded |= np.interp(time, one.trace.time, one.saturated) > 0.5
    rebuilt = folded & ~weak_folded & settings.evolved_gas.correct
    rate = np.where(rebuilt, implied, parent.trace.rate)
    variance = np.where(rebuilt, ratio.value**2 * weak.variance, parent.trace.variance)
    weak_error = sum(
        np.interp(time, one.trace.time, one.dead_time_error) for one in changed.values()
    )
    changed[mz] = Thermogram(
        Trace(time, rate, variance),
        np.where(rebuilt, ratio.value * weak_error, parent.dead_time_error),
        rebuilt * ratio.error * implied,
        rebuilt,
        folded & ~rebuilt,
    )
    return changed
