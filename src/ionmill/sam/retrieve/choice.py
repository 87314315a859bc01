"""The choice of a reading: try both, take one, and say which, why and how surely."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import xarray as xr

from ionmill.common.checks import Check, Status
from ionmill.common.provenance import described
from ionmill.sam.constants import PLAIN_AREA_SCALE, READINGS, ConstantSet, by_reading
from ionmill.sam.model.names import FRACTIONAL, Mask
from ionmill.sam.retrieve import reading
from ionmill.sam.retrieve.experiment import Prepared, pooled_results
from ionmill.sam.retrieve.reading import Evidence
from ionmill.sam.settings import SamSettings

CHECK_NAME = "m/z 22 reading"
#: Where a reading would remove more of m/z 22 than this, it gives no result worth showing.
SENSELESS_CORRECTION = 0.5
_BOTH = "readings.csv has both results"


@dataclass(frozen=True)
class Choice:
    constants: ConstantSet
    #: One of READINGS, or `own` for a correction that is neither.
    name: str
    reason: str
    check: Check
    evidence: Evidence
    #: The experiments' results under each reading.
    trials: dict[str, xr.Dataset]


def choose_reading(
    experiments: Sequence[Prepared],
    constants: ConstantSet,
    measured_scale: float,
    level2: xr.Dataset,
    settings: SamSettings,
) -> Choice:
    """`measured_scale` is the scale of the experiments' peak areas."""
    trials = {
        name: pooled_results(experiments, by_reading(constants, name), measured_scale)
        for name in READINGS
    }
    has_results = "vmr" in trials[READINGS[0]]
    evidence = (
        reading.weigh(trials, level2, settings.isotope_ratios) if has_results else Evidence({})
    )
    is_given = settings.reading != "auto"
    wanted = settings.reading if is_given else evidence.favoured
    # Signals on another scale than the plain one were measured with `area_scale` set.
    scale = settings.area_scale or (measured_scale if measured_scale != PLAIN_AREA_SCALE else None)
    used = reading.settled(constants, wanted, scale, is_given=is_given)
    if not has_results:
        check = Check(CHECK_NAME, "not_run", advice="It needs an experiment with a result.")
        return Choice(used, wanted, "no experiment can tell", check, evidence, {})
    is_present = np.isfinite(trials[READINGS[0]].m22_signal.values).any(0)
    is_fixed = reading.own_modes(constants) | is_given
    is_fixed[FRACTIONAL] |= bool(scale or constants.area_scale)
    followed = [name for name in READINGS if reading.follows(used, name)[is_present].all()]
    name = followed[0] if followed else reading.OWN
    reason = _reason(evidence, is_fixed[is_present])
    status, advice = _verdict(evidence, used, is_fixed & is_present, is_present, trials)
    limit = f"chi-square better by {reading.SETTLED:g}; no line against by {reading.DISSENT:g}"
    check = Check(CHECK_NAME, status, f"{name}: {reason}", limit, advice)
    return Choice(used, name, reason, check, evidence, trials)


def _reason(evidence: Evidence, is_fixed: Mask) -> str:
    if evidence.is_split:
        first, second = (evidence.lines_for(name, reading.DISSENT)[0] for name in READINGS)
        found = f"the evidence is split: the first by {first}, the second by {second}"
    elif lines := evidence.lines_for(evidence.favoured):
        margin = f"chi-square better by {abs(evidence.total):.1f}"
        found = f"the data favour the {evidence.favoured} ({margin}), by {' and '.join(lines[:2])}"
    else:
        found = "the data favour neither"
    if is_fixed.any():
        return f"{'set' if is_fixed.all() else 'partly set'} by the configuration; {found}"
    return found


def _verdict(
    evidence: Evidence,
    used: ConstantSet,
    is_fixed: Mask,
    is_present: Mask,
    trials: dict[str, xr.Dataset],
) -> tuple[Status, str]:
    is_settled = abs(evidence.total) >= reading.SETTLED and not evidence.is_split
    (other,) = set(READINGS) - {evidence.favoured}
    if is_settled and (reading.follows(used, other) & is_fixed).any():
        settings = "sam.reading, sam.area_scale or the `a` of sam.constants"
        return "fail", f"{settings} imposes the {other} reading against the data; {_BOTH}."
    if is_settled:
        return "pass", ""
    more = "Level 2 files, both scan modes, or more experiments would tell more"
    is_in_doubt = evidence.is_split or abs(evidence.total) < reading.UNTOLD
    if is_in_doubt and (is_present & ~is_fixed).any() and _matters(trials):
        return "fail", f"{_BOTH}; decide with sam.reading. {more}."
    return "warn", f"The data do not settle it; {_BOTH}. {more}."


def _matters(trials: dict[str, xr.Dataset]) -> bool:
    """Whether the readings move any experiment's CO2/Ar by more than its error."""
    first, second = (trials[name].sel(gas="CO2") for name in READINGS)
    return bool((abs(first.to_argon - second.to_argon) > second.to_argon_error).any())


def with_both_readings(results: xr.Dataset, choice: Choice) -> xr.Dataset:
    """The results with the evidence, and with each experiment's gases under either reading."""
    variables: dict[str, tuple[object, ...]] = {}
    for name, meaning in (("vmr", "volume mixing ratio"), ("vmr_error", "its error")):
        by_trial = [
            trial[name].where(trial.m22_correction < SENSELESS_CORRECTION)
            for trial in choice.trials.values()
        ]
        values = [one.reindex(experiment=results.experiment.values).values for one in by_trial]
        variables[f"reading_{name}"] = (
            ("reading", "experiment", "scan_mode", "gas"),
            np.array(values),
            described(f"{meaning} under a reading of the m/z 22 correction"),
        )
    chi_squares = np.array([choice.evidence.chi_squares[line] for line in reading.LINES])
    attrs = described("chi-square of a line of evidence under a reading")
    variables["reading_chi_square"] = (("evidence", "reading"), chi_squares, attrs)
    labels = {"reading": list(READINGS), "evidence": list(reading.LINES)}
    return results.assign(variables).assign_coords(labels)
