"""Does the peak shape hold in every period, and are the found peaks what they are taken for?"""

from ionmill.common.checks import Check, grade
from ionmill.dfms.identify.hypotheses import Alternative, largest_changes
from ionmill.dfms.identify.periods import ByPeriod
from ionmill.dfms.model.ions import mass_name

# In σ, of the largest residual among thousands of spans and places, which chance seldom passes.
_WARN, _FAIL = 5.0, 5.5
# The change of a listed ion under another explanation: about its systematic error, and the most
# that a changed peak shape has been seen to cost (De Keyser et al. 2019).
_NOTABLE_CHANGE, _LARGEST_CHANGE = 0.05, 0.2


def residuals_by_period(by_period: ByPeriod | None) -> Check:
    name = "residuals by period"
    if not by_period or not (largest := by_period.largest_residuals()):
        return Check(name, "not_run", advice="It needs spectra of a listed mass in two periods.")
    at = max(largest, key=lambda mass: largest[mass].significance)
    failing = {mass for mass in largest if largest[mass].significance > _FAIL}
    # Weaker masses would hide the same fault in their noise.
    strongest = max(largest, key=lambda mass: by_period.instrument.masses[mass].ions)
    is_general = len(failing) > 1 or strongest in failing
    return Check(
        name,
        grade(largest[at].significance, warn=_WARN, fail=_FAIL),
        f"{largest[at].significance:.1f}σ at {mass_name(at)}, {largest[at].where}",
        f"{_FAIL:g}σ",
        "The peaks of that period differ from the others in a way that no satellite peak explains. "
        "List an ion that comes and goes in dfms.ions, or process that period apart.",
        () if is_general else (mass_name(at),),
    )


def found_peaks(open_alternatives: list[Alternative]) -> Check:
    """How far the listed ions would change under an explanation that is still open."""
    changes = {
        signal: abs(change.of_ion)
        for by_signal in largest_changes(open_alternatives).values()
        for signal, change in by_signal.items()
        if change.is_detected
    }
    size, measured = max(changes.values(), default=0.0), "no other explanation is open"
    if size:
        ion = max(changes, key=changes.__getitem__)
        reasons = (
            str(each)
            for each in open_alternatives
            if any(ion in by_signal for by_signal in each.changes.values())
        )
        measured = f"{ion} differs by {size:.0%} with and without {next(reasons)}"
    limit = _LARGEST_CHANGE if size > _LARGEST_CHANGE else _NOTABLE_CHANGE
    return Check(
        "found peaks",
        grade(size, warn=_NOTABLE_CHANGE, fail=_LARGEST_CHANGE),
        measured,
        f"{_LARGEST_CHANGE:.0%} of a listed ion",
        "A peak may be another ion, a part of its neighbour, or memory. The errors are widened by "
        "half the difference. If you know it to be an ion, list it in dfms.ions.",
        tuple(signal for signal, change in changes.items() if change > limit),
    )
