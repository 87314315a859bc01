"""Choose an interpretation of the m/z 22 correction, and report how firmly the data favour it."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import xarray as xr

from ionmill.common.checks import Check, Status
from ionmill.common.provenance import described
from ionmill.sam.constants import (
    INTERPRETATIONS,
    PLAIN_AREA_SCALE,
    ConstantSet,
    under_interpretation,
)
from ionmill.sam.model.names import FRACTIONAL, Mask
from ionmill.sam.retrieve import interpretation
from ionmill.sam.retrieve.experiment import Prepared, pooled_results
from ionmill.sam.retrieve.interpretation import ModelComparison
from ionmill.sam.settings import SamSettings

CHECK_NAME = "m/z 22 reading"
#: Where an interpretation would remove more of m/z 22 than this, it gives no result worth showing.
SENSELESS_CORRECTION = 0.5
_BOTH = "readings.csv has the results under both interpretations."


@dataclass(frozen=True)
class Choice:
    constants: ConstantSet
    #: One of INTERPRETATIONS, or `own` for a correction that is neither.
    name: str
    reason: str
    check: Check
    evidence: ModelComparison
    #: The experiments' results under each interpretation.
    trials: dict[str, xr.Dataset]


def choose_interpretation(
    experiments: Sequence[Prepared],
    constants: ConstantSet,
    measured_scale: float,
    level2: xr.Dataset,
    settings: SamSettings,
) -> Choice:
    """`measured_scale` is the scale of the experiments' peak areas."""
    trials = {
        name: pooled_results(experiments, under_interpretation(constants, name), measured_scale)
        for name in INTERPRETATIONS
    }
    has_results = "vmr" in trials[INTERPRETATIONS[0]]
    evidence = (
        interpretation.compare(trials, level2, settings.isotope_ratios)
        if has_results
        else ModelComparison({})
    )
    is_given = settings.reading != "auto"
    wanted = settings.reading if is_given else evidence.favoured
    # Signals on another scale than the plain one were measured with `area_scale` set.
    scale = settings.area_scale or (measured_scale if measured_scale != PLAIN_AREA_SCALE else None)
    used = interpretation.constants_for(constants, wanted, scale, is_given=is_given)
    if not has_results:
        check = Check(CHECK_NAME, "not_run", advice="It needs an experiment with a result.")
        return Choice(used, wanted, "no experiment has a result", check, evidence, {})
    is_present = np.isfinite(trials[INTERPRETATIONS[0]].m22_signal.values).any(0)
    is_fixed = interpretation.own_modes(constants) | is_given
    is_fixed[FRACTIONAL] |= bool(scale or constants.area_scale)
    followed = [
        name for name in INTERPRETATIONS if interpretation.follows(used, name)[is_present].all()
    ]
    name = followed[0] if followed else interpretation.OWN
    reason = _reason(evidence, is_fixed[is_present])
    status, advice = _verdict(evidence, used, is_fixed & is_present, is_present, trials)
    limit = (
        f"Δχ² of {interpretation.DECISIVE:g}, or of {interpretation.LIKELY:g} if m/z 45 and 46 "
        "confirm the CO2; no conflicting evidence"
    )
    check = Check(CHECK_NAME, status, f"{name}: {reason}", limit, advice)
    return Choice(used, name, reason, check, evidence, trials)


def _reason(evidence: ModelComparison, is_fixed: Mask) -> str:
    if evidence.is_conflicting:
        first, second = (
            evidence.lines_for(name, interpretation.CONFLICT)[0] for name in INTERPRETATIONS
        )
        found = f"the evidence conflicts: {first} favours the first, and {second} the second"
    elif lines := evidence.lines_for(evidence.favoured):
        margin = f"Δχ² = {abs(evidence.total):.1f}"
        found = (
            f"the data favour the {evidence.favoured} ({margin}), from {' and '.join(lines[:2])}"
        )
    else:
        found = "the data favour neither"
    if is_fixed.any():
        return f"{'set' if is_fixed.all() else 'partly set'} by the configuration; {found}"
    return found


def _verdict(
    evidence: ModelComparison,
    used: ConstantSet,
    is_fixed: Mask,
    is_present: Mask,
    trials: dict[str, xr.Dataset],
) -> tuple[Status, str]:
    (other,) = set(INTERPRETATIONS) - {evidence.favoured}
    if evidence.is_firm and (interpretation.follows(used, other) & is_fixed).any():
        settings = "sam.reading, sam.area_scale or the `a` of sam.constants"
        return (
            "fail",
            f"The data reject the {other} interpretation, which {settings} imposes. {_BOTH}",
        )
    if evidence.is_firm:
        return "pass", ""
    more = "Level 2 files, both scan modes or more experiments would help to decide."
    is_in_doubt = evidence.is_conflicting or evidence.stable_margin < interpretation.INCONCLUSIVE
    if is_in_doubt and (is_present & ~is_fixed).any() and _matters(trials):
        return "fail", f"The data do not decide, so choose with sam.reading. {_BOTH} {more}"
    return "warn", f"The data do not decide it firmly. {_BOTH} {more}"


def _matters(trials: dict[str, xr.Dataset]) -> bool:
    """Whether the interpretations move any experiment's CO2/Ar by more than its error."""
    first, second = (trials[name].sel(gas="CO2") for name in INTERPRETATIONS)
    return bool((abs(first.to_argon - second.to_argon) > second.to_argon_error).any())


def with_both_interpretations(results: xr.Dataset, choice: Choice) -> xr.Dataset:
    """The results, with the chi-squares and each experiment's gases under both interpretations."""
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
            described(f"{meaning} under an interpretation of the m/z 22 correction"),
        )
    chi_squares = np.array([choice.evidence.chi_squares[line] for line in interpretation.LINES])
    attrs = described("chi-square of a line of evidence under an interpretation")
    variables["reading_chi_square"] = (("evidence", "reading"), chi_squares, attrs)
    labels = {"reading": list(INTERPRETATIONS), "evidence": list(interpretation.LINES)}
    return results.assign(variables).assign_coords(labels)
