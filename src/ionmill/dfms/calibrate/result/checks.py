"""The checks of the calibration. To add one, write its function and list it below."""

import numpy as np

from ionmill.common.checks import Check, grade
from ionmill.dfms.calibrate import search
from ionmill.dfms.calibrate.fit import STEP_TOLERANCE, FitResult
from ionmill.dfms.identify.checks import found_peaks, residuals_by_period
from ionmill.dfms.model.detection import DETECTED, INSEPARABLE, PLACES, inseparable
from ionmill.dfms.model.instrument import Mass
from ionmill.dfms.model.ions import PAPER_SIGNALS, mass_name
from ionmill.dfms.settings import FitSettings

# In σ, of the largest residual among the thousands of places of a survey, which chance passes in
# under one run in a hundred. Beside an ion of the paper there are few places, so less suffices.
_WARN, _FAIL, _LESS_BESIDE = 5.0, 5.5, 1.0
# What the pattern adds to an ion, over that ion, from which simulated level 3 ratios are 3σ off.
_LARGEST_PATTERN = 2.0


def calibration_checks(
    result: FitResult, masses: list[Mass], level: int, settings: FitSettings
) -> list[Check]:
    """`masses` are those whose ions are reported."""
    return [
        _convergence(result),
        _residuals(result, masses),
        residuals_by_period(result.by_period),
        found_peaks(result.open_alternatives),
        _corrections(result, settings),
        _separation(masses),
        _alignment(result),
        *([_level3_offset(result)] if level == 3 else []),
    ]


def _convergence(result: FitResult) -> Check:
    solution = result.solution
    steps = {each.mass.mass: each.step_size(solution.step) for each in solution.equations}
    changing = [
        mass_name(mass)
        for mass, step in steps.items()
        if step >= STEP_TOLERANCE or result.revised.masses[mass] is not result.model.masses[mass]
    ]
    measured = f"the last step has a χ² of up to {max(steps.values()):.1f} at a mass"
    if not result.converged:
        measured += f"; still changing: {', '.join(changing) or 'the detector'}"
    return Check(
        "calibration converged",
        "pass" if result.converged else "fail",
        measured,
        f"{STEP_TOLERANCE:g}, with no change of the peaks, bad pixels or scatter of p0",
        "Raise dfms.fit.max_iterations. If that does not help, the model does not suit the "
        "spectra: see the figure `pooled`, and list the ions that it shows in dfms.ions.",
        tuple(changing),
    )


def _residuals(result: FitResult, masses: list[Mass]) -> Check:
    name, worst = "pooled residuals", {}
    for mass in (mass for mass in masses if mass.mass in result.residual_significance):
        size = np.abs(result.residual_significance[mass.mass])
        score = size + _LESS_BESIDE * search.beside_paper_ion(mass, PLACES)
        index = score.argmax()
        worst[mass_name(mass.mass)] = score[index], size[index], PLACES[index]
    if not worst:
        return Check(name, "not_run", advice="No spectrum could be co-added.")
    at = max(worst, key=lambda mass: worst[mass][0])
    failing = [mass for mass in worst if worst[mass][0] > _FAIL]
    measured = f"{worst[at][1]:.1f}σ at {at}, {worst[at][2]:+d} px from p0"
    return Check(
        name,
        grade(worst[at][0], warn=_WARN, fail=_FAIL),
        measured + (f"; {len(failing)} masses fail" if len(failing) > 1 else ""),
        f"{_FAIL:g}σ; {_FAIL - _LESS_BESIDE:g}σ beside an ion of the paper",
        "The fitted ions leave a peak or a dip in the co-added spectra: see the figure `pooled`. "
        "List a missing ion in dfms.ions, and check dfms.fit.learn and dfms.pixel_gain.",
        tuple(failing or [at]),
    )


def _corrections(result: FitResult, settings: FitSettings) -> Check:
    needed = sorted(result.needed)
    if lacking := [name for name in needed if not getattr(settings.learn, name)]:
        measured = f"needed, but switched off: {', '.join(lacking)}"
    else:
        measured = f"needed and made: {', '.join(needed)}" if needed else "none is needed"
    limit, advice = "none needed is off", "Switch it on in dfms.fit.learn."
    return Check("learned corrections", "fail" if lacking else "pass", measured, limit, advice)


def _separation(masses: list[Mass]) -> Check:
    """A listed ion's error grows by the found peak. It fails if it is then no longer detected."""
    pairs = [pair for mass in masses for pair in inseparable(mass)]
    lost = [(a, b) for a, b in pairs if a.exact_mz is None and a.share < DETECTED * b.share]
    measured = "; ".join(f"{listed.signal} and m/z {found.mz:.4f}" for listed, found in pairs)
    return Check(
        "separable ions",
        "fail" if lost else "warn" if pairs else "pass",
        measured or "no found peak is too near a listed one",
        f"{INSEPARABLE:g} pixels apart, or under 1/{DETECTED:g} of the listed ion",
        "Their errors are widened by the size of the found peak. See the figure `pooled`; if you "
        "know its ion, list it in dfms.ions.",
        tuple(dict.fromkeys(peak.signal for pair in lost or pairs for peak in pair if peak.signal)),
    )


def _alignment(result: FitResult) -> Check:
    name, masses = "aligned masses", search.aligned_masses(result.model)
    if len(masses) < 2:
        return Check(name, "not_run", advice="It needs listed ions at two light masses.")
    wrong = {mass_name(mass): pixels for mass, pixels in search.misassigned(masses).items()}
    measured = "; ".join(f"{mass} by {pixels:+.1f} px" for mass, pixels in wrong.items())
    return Check(
        name,
        "fail" if wrong else "pass",
        f"p0 differs at {measured}" if wrong else "the listed ions of all masses agree on p0",
        f"{search.MISASSIGNED:g} px; {search.MISASSIGNED_BESIDE:g} px where a peak was found "
        "beside a listed ion",
        "An ion that is not listed may be taken for a listed one: see the figure `pooled`. "
        "List the ions that it shows in dfms.ions.",
        tuple(wrong),
    )


def _level3_offset(result: FitResult) -> Check:
    """Level 3 has divided the pattern by a pixel gain that changes with time, and is not given."""
    sizes, pattern = [], result.model.readout.pattern
    for fit in result.masses:
        rows = [model.data for model in fit.coadded]
        added = sum(abs(each.response @ each.of_offset(pattern[each.row])) for each in rows)
        relative = added / np.maximum(sum(r.ions for r in rows), 1e-9)
        for peak, size in zip(fit.mass.peaks, relative, strict=True):
            if peak.signal in PAPER_SIGNALS and peak.significance > DETECTED:
                sizes.append((size, peak.signal))
    has_pattern = "offset_pattern" in result.needed
    measured = "a pattern is removed at its mean size only" if has_pattern else "no pattern is left"
    largest, ion = max(sizes, default=(0, ""))
    measured += f"; it is {largest:.1f} times {ion}" if largest else ""
    return Check(
        "level 3 offset",
        "fail" if largest > _LARGEST_PATTERN else "warn" if has_pattern else "pass",
        measured,
        f"no pattern; it fails at {_LARGEST_PATTERN:g} times an ion of the paper",
        "Level 3 has divided the offset's pattern by the pixel gain, so it grows as the MCP wears, "
        "which is not followed. Add level 2; see dfms.source.",
    )
