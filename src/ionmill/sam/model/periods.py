"""The periods of the mission in which the detector kept one ceiling and one dead time."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ionmill.sam.model.dead_time import LARGEST_MISFIT, LOWEST_FITTED_RATE, DeadTimeCurve

#: A rate this many times a ceiling comes from another detector.
BEYOND_CEILING = 1.25
#: A curve that folds only beyond this many times the known ceilings does not give the ceiling.
CURVE_MARGIN = 1.05
#: The relative error of a dead time that may be that of the other side of the change.
UNKNOWN_SIDE_ERROR = 1.0
EARLY, LATE, BETWEEN = "early", "late", "between"


@dataclass(frozen=True)
class DetectorObservation:
    """What one experiment's tables show of the detector. A level that it lacks has a rate of 0."""

    sol: int
    highest_observed: float = 0.0
    highest_corrected: float = 0.0
    #: From its two levels, if it has both.
    curve: DeadTimeCurve | None = None


@dataclass(frozen=True)
class Detector:
    """The detector as one experiment had it."""

    #: From 1, in the order of the mission.
    period: int
    ceiling: float
    #: What gave the ceiling.
    basis: str
    curve: DeadTimeCurve | None
    #: The other curves that may hold for this experiment.
    alternatives: tuple[DeadTimeCurve, ...]


#: Experiments in both levels that follow one another and share a curve.
Group = list[DetectorObservation]


def assign_detectors(
    observations: Sequence[DetectorObservation], known: Mapping[str, Any]
) -> list[Detector]:
    """The detector of each observation. `known` is resources/sam/detector.yaml."""
    eras = dict(zip((one.sol for one in observations), _eras(observations, known), strict=True))
    groups = _groups(observations)
    choices = [_possible_groups(one, groups, eras) for one in observations]
    # Without a curve, an experiment shares its period with the others of its era.
    keys = [
        (possible[0], "") if possible else (-1, eras[one.sol])
        for one, possible in zip(observations, choices, strict=True)
    ]
    in_order = sorted(zip((one.sol for one in observations), keys, strict=True))
    periods = list(dict.fromkeys(key for _, key in in_order))
    detectors = []
    for one, key, possible in zip(observations, keys, choices, strict=True):
        members = [other for other, its in zip(observations, keys, strict=True) if its == key]
        curves = [curve for at in possible for curve in _curves(groups[at])]
        curve = curves.pop(0) if curves else None
        if not curve:
            curves = [each for group in groups for each in _curves(group)[:1]]
        elif eras[one.sol] == BETWEEN and _is_beyond_all(one, groups):
            # The change may lie between it and the curve, and the other side's is not known.
            curve = replace(curve, error=UNKNOWN_SIDE_ERROR)
        is_late = all(eras[member.sol] == LATE for member in members)
        ceiling, basis = _ceiling(members, curve, known, is_late=is_late)
        detectors.append(Detector(periods.index(key) + 1, ceiling, basis, curve, tuple(curves)))
    return detectors


def _eras(observations: Sequence[DetectorObservation], known: Mapping[str, Any]) -> list[str]:
    """Before or after the known rise of the ceiling, unless the rates show an earlier one."""
    beyond = BEYOND_CEILING * known["early_ceiling"]["usual"]
    risen = [one.sol for one in observations if one.highest_observed > beyond]
    first_late = min([known["first_late_sol"], *risen])
    last_early = known["last_early_sol"] if first_late > known["last_early_sol"] else -1
    return [
        LATE if one.sol >= first_late else EARLY if one.sol <= last_early else BETWEEN
        for one in observations
    ]


def _groups(observations: Sequence[DetectorObservation]) -> list[Group]:
    groups: list[Group] = []
    for one in sorted(observations, key=lambda one: one.sol):
        if one.curve and groups and _agree(one.curve, _curves(groups[-1])[0]):
            groups[-1].append(one)
        elif one.curve:
            groups.append([one])
    return groups


def _curves(group: Group) -> list[DeadTimeCurve]:
    """The curve that reaches the highest rate comes first."""
    return sorted((one.curve for one in group if one.curve), key=lambda c: -c.highest_rate)


def _agree(one: DeadTimeCurve, other: DeadTimeCurve) -> bool:
    # Near the ceiling the least difference grows without bound.
    highest = min(one.highest_rate, other.highest_rate, 0.8 * one.ceiling)
    rates = np.geomspace(LOWEST_FITTED_RATE, highest, 20)
    return bool((abs(one.loss(rates) - other.loss(rates)) < LARGEST_MISFIT * rates).all())


def _possible_groups(
    one: DetectorObservation, groups: list[Group], eras: Mapping[int, str]
) -> list[int]:
    """The positions of the groups whose curve may be an experiment's: the nearest first."""
    for at, group in enumerate(groups):
        if any(member is one for member in group) or group[0].sol < one.sol < group[-1].sol:
            return [at]
    before = [at for at, group in enumerate(groups) if group[-1].sol <= one.sol][-1:]
    after = [at for at, group in enumerate(groups) if group[0].sol >= one.sol][:1]
    neighbours = list(dict.fromkeys(before + after))
    reached = [
        at
        for at in neighbours
        if one.highest_observed < BEYOND_CEILING * _curves(groups[at])[0].ceiling
    ]
    # No curve is carried across the known change.
    opposite = {EARLY: LATE, LATE: EARLY}.get(eras[one.sol])
    possible = [at for at in reached if any(eras[m.sol] != opposite for m in groups[at])]
    return sorted(possible, key=lambda at: min(abs(m.sol - one.sol) for m in groups[at]))


def _is_beyond_all(one: DetectorObservation, groups: list[Group]) -> bool:
    """Whether all the experiments that have a curve come before this one, or all after it."""
    return not groups[0][0].sol <= one.sol <= groups[-1][-1].sol


def _ceiling(
    members: Sequence[DetectorObservation],
    curve: DeadTimeCurve | None,
    known: Mapping[str, Any],
    *,
    is_late: bool,
) -> tuple[float, str]:
    """A period's ceiling. Its highest rate only bounds that from below, unless it is near."""
    expected = known["late_ceiling" if is_late else "early_ceiling"]
    highest = max(one.highest_observed for one in members)
    if is_late and not curve:
        # Early on, the correction alone lifts level 1B far over the ceiling.
        corrected = max(one.highest_corrected for one in members)
        # Later too, near the fold: a rate above any that was ever counted is no ceiling.
        highest = max(highest, min(corrected, expected["highest"]))
    ceiling, basis = expected["usual"], "usual for its sols"
    if highest >= expected["lowest"]:
        ceiling, basis = highest, "highest rate"
    if curve and curve.ceiling < max(ceiling, CURVE_MARGIN * expected["highest"]):
        ceiling, basis = curve.ceiling, "fold of the dead-time curve"
    return ceiling, basis
