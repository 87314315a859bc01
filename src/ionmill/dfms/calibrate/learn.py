"""Fit a sample of spectra, learn from its pooled residuals, and fit again until nothing is left."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field

import numpy as np

from ionmill.dfms.calibrate import finding, position, readout, sliding
from ionmill.dfms.calibrate.naming import expect_isotopes
from ionmill.dfms.calibrate.pools import PoolModel, paired, pool, trust_in
from ionmill.dfms.calibrate.position import Sightings
from ionmill.dfms.calibrate.readout import FirstLook, PixelSums
from ionmill.dfms.calibrate.shape import Solution, Weights, apply_step, solve_shape
from ionmill.dfms.model.arrays import Floats, Indices, Mask
from ionmill.dfms.model.detector import PIXELS, ROWS
from ionmill.dfms.model.instrument import DEAD, Instrument
from ionmill.dfms.model.offset import OffsetModel
from ionmill.dfms.settings import DfmsSettings, FitSettings
from ionmill.dfms.signal.peaks import fit_peaks
from ionmill.dfms.signal.prepared import Batch, Raw, prepare

#: The spectra of each mass that the first rounds use. The last use the whole sample.
FEW_SPECTRA = 160
# The spectra of each mass whose design matrices stand for all.
_DESIGNS = 20
# The most rounds of each kind.
_ROUGH_ROUNDS, _ROUNDS_ON_FEW, _ROUNDS_ON_ALL, _UNGUIDED_ROUNDS = 6, 14, 5, 6
# How often the ions of masses that have slid are sought anew.
_FURTHER_ATTEMPTS = 2
# The steps of the logarithms of SHAPE_NAMES with which the rough rounds end.
_ROUGHLY_RIGHT = (0.01, 0.05, 0.15, 0.3)
# Learning has settled when a round takes less than this off the pools' χ².
_SETTLED = 10.0
# From this many pixels on, a scatter of p0 matters.
_CLEAR_SCATTER = 0.5
# A smaller change of the dispersion may as well be an offset of p0.
_CLEAR_DISPERSION = 0.12


@dataclass
class Evidence:
    """What one fit of the sample has shown. The models are by mass, then row."""

    models: list[list[PoolModel]] = field(default_factory=list)
    pixel_sums: list[tuple[PoolModel, PixelSums]] = field(default_factory=list)
    sightings: list[Sightings] = field(default_factory=list)
    response_sums: Floats = field(default_factory=lambda: np.zeros((len(ROWS), 5, PIXELS)))


@dataclass
class Lesson:
    """The last round: what is left in the pools, and the errors of what was learned."""

    evidence: Evidence
    solution: Solution
    #: By mass and PLACES: the significance of a peak that is not fitted.
    leftovers: list[Floats]
    #: By row, then pixel and independent mode.
    pattern_modes: list[Floats]
    #: The corrections that the data call for, by their switch.
    demanded: set[str]
    is_settled: bool


@dataclass
class Task:
    """What the rounds work with, beside the instrument."""

    settings: DfmsSettings
    look: FirstLook
    #: By epoch: the steps of p0 before it.
    segments: Indices
    threads: int
    weights: Weights
    #: The offset's pattern without its bulges.
    roughness: Floats

    @property
    def roughness_prior(self) -> Floats:
        """The variance of that, by row and pixel, where it remains to be learned."""
        variance = np.maximum(self.look.roughness[:, None], self.look.spikes**2)
        return variance * ~self.look.is_outer * self.settings.fit.learn.offset_pattern


def learn(instrument: Instrument, sample: list[Raw], task: Task) -> Lesson | None:
    """Improve the instrument in place. None if no spectrum can be fitted."""
    few = [raw.head(FEW_SPECTRA) for raw in sample]
    first = _fit_sample(instrument, few, task, is_guided=False)
    if not any(models[0].pool.mass.peaks for models in first.models):
        return None
    is_dispersed = _place_heavy_masses(instrument, first, task.settings.fit)
    # Far from the right widths, tails and further ions would stand in for them.
    for _ in range(_ROUGH_ROUNDS):
        before = instrument.log_shape.copy()
        _learn_once(instrument, _fit_sample(instrument, few, task), task, is_rough=True)
        if (np.abs(instrument.log_shape - before).max(axis=1) < _ROUGHLY_RIGHT).all():
            break
    lesson = _settle(instrument, few, task, _ROUNDS_ON_FEW)
    for _ in range(_FURTHER_ATTEMPTS):
        if _undo_slides(instrument, few, task):
            lesson = _settle(instrument, few, task, _ROUNDS_ON_FEW)
    if task.settings.survey and expect_isotopes(
        lesson.solution, lesson.leftovers, task.settings.fit
    ):
        lesson = _settle(instrument, few, task, _ROUNDS_ON_ALL)
    if any(len(raw.times) > FEW_SPECTRA for raw in sample):
        lesson = _settle(instrument, sample, task, _ROUNDS_ON_ALL)
    lesson.demanded |= {"dispersion_by_mass"} if is_dispersed else set()
    return lesson


def _settle(instrument: Instrument, sample: list[Raw], task: Task, rounds: int) -> Lesson:
    """The last round changes no peak, so that its pools are those of the result."""
    for turn in range(rounds):
        evidence = _fit_sample(instrument, sample, task)
        lesson = _learn_once(instrument, evidence, task, may_change=turn < rounds - 1)
        if lesson.is_settled:
            break
    return lesson


def _undo_slides(instrument: Instrument, sample: list[Raw], task: Task) -> bool:
    """Seek a slid mass's ions anew, in spectra that may not locate themselves. Gives whether any
    had slid. This needs the scatter of p0, and so cannot come first."""
    settings = task.settings.fit
    masses = sliding.liable_masses(instrument, settings)
    if not (slid := sliding.slid_masses(masses)):
        return False
    sliding.put_back(instrument, masses, slid)
    for _ in range(_UNGUIDED_ROUNDS):
        models = _fit_sample(instrument, sample, task, is_guided=False).models
        solution = solve_shape(
            instrument, task.weights, models, settings, has_tails=True, aligned=slid
        )
        leftovers = [finding.leftovers(each, solution) for each in solution.equations]
        for each in solution.equations:
            if each.mass.mass in slid:
                finding.weigh_peaks(each, solution)
        apply_step(instrument, task.weights, solution, held=())
        for each, significance in zip(solution.equations, leftovers, strict=True):
            if not finding.drop_peak(each.mass) and each.mass.mass in slid:
                finding.add_peaks(each, solution, significance)
    return True


def _fit_sample(
    instrument: Instrument, sample: list[Raw], task: Task, *, is_guided: bool = True
) -> Evidence:
    offset = OffsetModel(task.settings.offset_pixels, instrument.readout)

    def fit_mass(raw: Raw) -> Evidence:
        return _fit_mass(instrument, prepare(raw, offset), task, is_guided=is_guided)

    evidence = Evidence()
    with ThreadPoolExecutor(task.threads) as threads:
        for of_mass in threads.map(fit_mass, sample):
            evidence.models += of_mass.models
            evidence.pixel_sums += of_mass.pixel_sums
            evidence.sightings += of_mass.sightings
            evidence.response_sums += of_mass.response_sums
    return evidence


def _fit_mass(instrument: Instrument, batch: Batch, task: Task, *, is_guided: bool) -> Evidence:
    """Changes nothing of the instrument but this mass, so that masses can be fitted together."""
    settings, mass, evidence = task.settings.fit, instrument.masses[batch.mass], Evidence()
    fit = fit_peaks(batch, instrument, settings, is_guided=is_guided, designs=_DESIGNS)
    trust = trust_in(batch, fit, settings.linear_counts)
    pools = [each for row in range(len(ROWS)) if (each := pool(batch, fit, trust, mass, row))]
    if not pools:
        return evidence
    evidence.models.append([PoolModel(each, instrument) for each in pools])
    for model in evidence.models[0]:
        if is_guided and task.roughness_prior[model.pool.row].any():
            sums = readout.pixel_sums(batch, fit, trust, model.pool.row)
            evidence.pixel_sums.append((model, sums))
    if mass.peaks and is_guided:
        evidence.sightings.append(position.sightings(batch, fit, trust, instrument))
        for each in pools:
            responses = readout.response_sums(batch, fit, each.row, 2 * FEW_SPECTRA)
            evidence.response_sums[each.row] = responses
    finding.learn_composition(mass, fit, trust, is_guided=is_guided)
    return evidence


def _learn_once(
    instrument: Instrument,
    evidence: Evidence,
    task: Task,
    *,
    is_rough: bool = False,
    may_change: bool = True,
) -> Lesson:
    settings, demanded = task.settings.fit, set()
    learns_beam = settings.beam_width_px is None and not is_rough
    seen, scatter_before = position.joined(evidence.sightings), instrument.p0_scatter
    position.learn_position(instrument, seen, task.segments, learns_beam=learns_beam)
    if np.hypot(instrument.p0_scatter, instrument.row_scatter) > _CLEAR_SCATTER:
        demanded.add("p0_scatter")
    if not settings.learn.p0_scatter:
        instrument.p0_scatter = instrument.row_scatter = 0.0
    has_changed = abs(instrument.p0_scatter - scatter_before) > 0.1

    is_dead = np.array([readout.dead_pixels(sums) for sums in evidence.response_sums])
    is_dead &= instrument.readout.good
    if is_dead.any() or task.look.spikes.any() or instrument.readout.faults.any():
        demanded.add("bad_pixels")
    if is_dead.any() and settings.learn.bad_pixels and may_change:
        instrument.readout.faults[is_dead], has_changed = DEAD, True
    pattern_modes = _learn_roughness(evidence, task, instrument.readout.good)
    if task.look.roughness.any():
        demanded.add("offset_pattern")

    solution = solve_shape(
        instrument, task.weights, evidence.models, settings, has_tails=not is_rough
    )
    leftovers = [finding.leftovers(each, solution) for each in solution.equations]
    for each in solution.equations:
        finding.weigh_peaks(each, solution)
    # Until further ions are sought, a mass would widen and move to cover one.
    held = sliding.liable_masses(instrument, settings) if is_rough else []
    apply_step(instrument, task.weights, solution, {mass.mass for mass in held})
    instrument.readout.pattern = task.roughness + task.weights.bulges @ task.weights.bulge_shapes
    for each, significance in zip(solution.equations, leftovers, strict=True):
        mass = each.mass
        # Until the shape is roughly right, only an empty mass can show its peaks.
        may_grow = not mass.is_listed or settings.learn.further_ions
        may_grow &= not (is_rough and mass.peaks)
        if may_change and finding.drop_peak(mass):
            has_changed = True
        elif may_change and may_grow:
            has_changed |= finding.add_peaks(each, solution, significance)
    is_settled = not has_changed and solution.progress < _SETTLED * len(solution.equations) / 2
    demanded |= solution.demanded
    return Lesson(evidence, solution, leftovers, pattern_modes, demanded, is_settled)


def _learn_roughness(evidence: Evidence, task: Task, good: Mask) -> list[Floats]:
    """Improve the pattern from pixel to pixel, and the pools with it. Gives its errors, by row."""
    all_modes = [np.zeros((PIXELS, 0))] * len(ROWS)
    for row in range(len(ROWS)):
        if not (of_row := [each for each in evidence.pixel_sums if each[0].pool.row == row]):
            continue
        models, sums = zip(*of_row, strict=True)
        # A mass whose ions are not all fitted yet must not pass them on to the pattern.
        misfit = np.array([_misfit(model) for model in models])
        weights = np.maximum(misfit / (1.5 * max(np.quantile(misfit, 0.25), 1)), 1) ** -2
        present, prior = task.roughness[row], task.roughness_prior[row] * good[row]
        pattern, all_modes[row] = readout.solve_pattern(list(sums), weights, present, prior)
        for model in models:
            model.pool.remove_pattern((pattern - present) * good[row])
        task.roughness[row] = pattern
    return all_modes


def _misfit(model: PoolModel) -> float:
    residual = paired(model.pool.residual)
    return float(residual @ model.precision @ residual) / len(residual)


def _place_heavy_masses(instrument: Instrument, evidence: Evidence, settings: FitSettings) -> bool:
    """Start each at its best dispersion. Gives whether any is far from the nominal one."""
    is_dispersed = False
    for models in evidence.models:
        mass = models[0].pool.mass
        if mass.is_listed and mass.mass >= settings.dispersion_break_mz:
            factor = finding.best_dispersion(models)
            is_dispersed |= abs(factor - 1) > _CLEAR_DISPERSION
            if factor != 1 and settings.learn.dispersion_by_mass:
                mass.log_dispersion = float(np.log(factor))
                for peak in mass.peaks:
                    peak.share, peak.share_variance = 1 / len(mass.peaks), 0.5**2
                mass.ions_variance = 1e12
    return is_dispersed
