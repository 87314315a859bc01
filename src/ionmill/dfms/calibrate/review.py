"""What the last round leaves: the errors of all that was learned, and the checks."""

import numpy as np

from ionmill.common.checks import Check, Status, grade
from ionmill.dfms.calibrate.finding import beside_a_target, inseparable
from ionmill.dfms.calibrate.learn import Lesson
from ionmill.dfms.calibrate.pools import PLACES, PoolModel
from ionmill.dfms.model.arrays import Floats
from ionmill.dfms.model.detector import PIXELS, ROWS
from ionmill.dfms.model.instrument import Mass
from ionmill.dfms.settings.fitting import LearnSettings

# In standard errors, of the largest peak or dip that is left at any mass. Beside an ion of the
# paper there are few places for one, so less suffices.
_WARN, _FAIL, _STRICTER_BESIDE = 5.0, 5.5, 1.0


def offset_errors(lesson: Lesson, masses: list[Mass]) -> Floats:
    """By signal, row and independent mode: the ions that the pattern's error adds."""
    sizes = [modes.shape[1] for modes in lesson.pattern_modes]
    by_mass = {mass.mass: np.zeros((len(mass.signals), len(ROWS), sum(sizes))) for mass in masses}
    for model, sums in lesson.evidence.pixel_sums:
        mass, row = model.pool.mass, model.pool.row
        if mass.mass in by_mass:
            pixels = np.clip(sums.start + np.arange(len(sums.gradient)), 0, PIXELS - 1)
            effect = mass.membership @ sums.response @ lesson.pattern_modes[row][pixels]
            by_mass[mass.mass][:, row, sum(sizes[:row]) : sum(sizes[: row + 1])] = effect
    return _fewest_modes(np.concatenate(list(by_mass.values())))


def leak_errors(lesson: Lesson, masses: list[Mass]) -> Floats:
    """Likewise for the errors of shape, place and bulges, as a share of a spectrum's ions."""
    solution = lesson.solution
    errors = np.sqrt(np.diag(solution.covariance))
    values, directions = np.linalg.eigh(solution.covariance / np.outer(errors, errors))
    modes = errors[:, None] * directions * np.sqrt(np.maximum(values, 0))
    by_mass = {mass.mass: np.zeros((len(mass.signals), len(ROWS), len(errors))) for mass in masses}
    for each in solution.equations:
        if each.mass.mass in by_mass and each.mass.peaks:
            for model, jacobian in zip(each.models, each.jacobians, strict=True):
                effect = each.mass.membership @ _ions_by_parameter(model, jacobian)
                total = max(np.abs(model.pool.ions).sum(), 1e-9)
                by_mass[each.mass.mass][:, model.pool.row] = effect @ modes[each.index] / total
    return _fewest_modes(
        np.concatenate([np.concatenate(list(by_mass.values())), _blends(masses)], 2)
    )


def _ions_by_parameter(model: PoolModel, jacobian: Floats) -> Floats:
    """By peak and parameter. As far as spectra locate themselves, they take up any shift."""
    response = model.pool.response
    shift = model.by_shift - (response @ model.by_shift) @ model.templates
    as_shift = jacobian @ shift / (shift @ model.by_shift + 1e-30)
    return response @ (jacobian - model.pool.located * np.outer(as_shift, model.by_shift)).T


def _blends(masses: list[Mass]) -> Floats:
    """A mode for each peak that cannot be separated: as many ions again may be its own."""
    names = [name for mass in masses for name in mass.signals]
    pairs = [pair for mass in masses for pair in inseparable(mass)]
    modes = np.zeros((len(names), len(ROWS), len(pairs)))
    for mode, (listed, found) in enumerate(pairs):
        modes[names.index(listed.signal), :, mode] = -found.share
        if found.signal:
            modes[names.index(found.signal), :, mode] = found.share
    return modes


def _fewest_modes(effects: Floats) -> Floats:
    """The same covariance from no more modes than there are signals and rows, and at least one."""
    flat = effects.reshape(len(effects) * len(ROWS), -1)
    padded = np.column_stack([flat, np.zeros(len(flat))])
    triangle = np.asarray(np.linalg.qr(padded.T, mode="r"))
    return triangle.T.reshape(len(effects), len(ROWS), -1)


def residual_check(lesson: Lesson, masses: list[Mass]) -> Check:
    fitted, worst = {mass.mass for mass in masses}, {}
    for each, significance in zip(lesson.solution.equations, lesson.leftovers, strict=True):
        if each.mass.mass in fitted:
            is_beside = beside_a_target(each.mass, PLACES)
            index = np.argmax(np.abs(significance) + _STRICTER_BESIDE * is_beside)
            size = abs(significance[index])
            worst[each.mass.mass] = size + _STRICTER_BESIDE * is_beside[index], size, PLACES[index]
    name = "pooled residuals"
    if not worst:
        return Check(name, "not_run", advice="No spectrum could be pooled.")
    mass, (score, size, place) = max(worst.items(), key=lambda item: item[1])
    failing = [f"m/z {at:g}" for at, (each, _, _) in worst.items() if each > _FAIL]
    measured = f"{size:.1f} σ at m/z {mass:g}, {place:+d} px from p0"
    return Check(
        name,
        grade(score, warn=_WARN, fail=_FAIL),
        measured + (f"; {len(failing)} masses fail" if len(failing) > 1 else ""),
        f"{_FAIL:g} σ; {_FAIL - _STRICTER_BESIDE:g} σ beside an ion of the paper",
        "The fitted ions leave a peak or a dip in the pooled spectra: see the figure `pooled`. "
        "List a missing ion in dfms.ions, and check dfms.fit.learn and dfms.pixel_gain.",
        tuple(failing or [f"m/z {mass:g}"]),
    )


def corrections_check(lesson: Lesson, switches: LearnSettings) -> Check:
    """Whether the data call for a correction that is switched off."""
    lacking = sorted(name for name in lesson.demanded if not getattr(switches, name))
    made = sorted(lesson.demanded.difference(lacking))
    if lacking:
        measured = f"needed, but switched off: {', '.join(lacking)}"
    else:
        measured = f"needed and made: {', '.join(made)}" if made else "none is needed"
    advice = "Switch it on in dfms.fit.learn."
    status: Status = "fail" if lacking else "pass"
    return Check("learned corrections", status, measured, "none needed is off", advice)


def separation_check(masses: list[Mass]) -> Check:
    pairs = [(mass, *pair) for mass in masses for pair in inseparable(mass)]
    measured = "; ".join(f"{listed.signal} and m/z {found.mz:.4f}" for _, listed, found in pairs)
    return Check(
        "separable ions",
        "warn" if pairs else "pass",
        measured or "no found peak is too near a listed one",
        "3 pixels apart",
        "Their errors are widened by the size of the found peak. See the figure `pooled`.",
        tuple(dict.fromkeys(listed.signal for _, listed, _ in pairs)),
    )


def level3_check(lesson: Lesson) -> Check:
    """Level 3 has divided the pattern by a pixel gain that changes with time, and is not given."""
    has_pattern = "offset_pattern" in lesson.demanded
    return Check(
        "level 3 offset",
        "warn" if has_pattern else "pass",
        "a pattern is removed at its mean size only" if has_pattern else "no pattern is left",
        "no pattern",
        "Level 3 has divided the offset's pattern by the pixel gain, so it grows as the MCP wears, "
        "which is not followed. Add level 2; see dfms.source.",
    )
