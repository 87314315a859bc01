"""Fit the instrument to a sample of spectra, by block coordinate descent.

An iteration fits every spectrum with the present model, and co-adds the residuals. From them it
updates p0 (`position`), the fixed pattern (`readout`), the parameters of the table
(`gauss_newton`), and the list of peaks (`search`). Stages differ only in what they hold fixed.
Last, `hypotheses` holds the found peaks against other explanations, period by period.
"""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from ionmill.dfms.calibrate import gauss_newton, position, readout, search
from ionmill.dfms.calibrate.coarse import best_dispersion, concatenated, dominant_places
from ionmill.dfms.identify import hypotheses, naming
from ionmill.dfms.identify.periods import ByPeriod
from ionmill.dfms.model.arrays import Floats
from ionmill.dfms.model.detector import PIXELS, ROWS
from ionmill.dfms.model.instrument import DEAD, Instrument, Mass, Peak
from ionmill.dfms.model.ions import MAX_IONS_PER_MASS
from ionmill.dfms.model.offset import OffsetModel
from ionmill.dfms.model.peak_kernels import PULSE_FACTOR
from ionmill.dfms.model.satellites import shape_periods
from ionmill.dfms.settings import DfmsSettings, FitSettings
from ionmill.dfms.signal.coadd import CoaddedModel, coadd, coadd_rows, robust_weights
from ionmill.dfms.signal.peaks import PeakFit, fit_peaks
from ionmill.dfms.signal.prepared import Raw, prepare

#: All stages but the last use so many spectra of each mass, which show most of what is wrong.
SUBSAMPLE = 160
#: The χ² by which the last step may change the model of any mass: 5σ over its hundreds of pixels.
STEP_TOLERANCE = 25.0
# The design matrices of so many spectra stand for all of a mass, as they vary only with the gain.
_DESIGNS = 20
# The widths are near enough to seek tails and ions once a step is this fraction of `max_step`.
_WIDTH_TOLERANCE = 0.5
# Widths that start a factor of 1.5 off leave traces in the fixed pattern. The fit then starts once
# more, from those that it has found.
_FAR_WIDTHS, _STARTS = np.log(1.5), 2
# How often misassigned peaks are sought anew. A second attempt is for a mass that the first hid.
_REALIGNMENTS = 2
# The most satellites and memory that are added, one at a time.
_MOST_ALTERNATIVES = 5
# A satellite is dropped if its share falls under so many σ, and it changes the widths by less.
_LEAST_SATELLITE, _LEAST_WIDENING = 1.0, 0.01
# In pixels: a scatter of p0 that biases weak areas, and a change of it that does not.
_CLEAR_SCATTER, _SCATTER_TOLERANCE = 0.5, 0.1
# A smaller departure from the nominal dispersion may as well be an offset of p0.
_CLEAR_DISPERSION = 0.12
# The coma changes more than a sample may show: the least relative standard deviation of a mass's
# ions, and of the odds of one peak; and the least and the most that is added to that of a share.
_IONS_SD, _ODDS_SD, _LEAST_SHARE_SD, _MOST_SHARE_SD = 0.32, 0.4, 0.01, 0.02
# In σ. Beyond it a spectrum's weight falls no further, so that some are always left.
_FARTHEST_SHIFT = 5.0


@dataclass(frozen=True)
class Stage:
    """What an iteration holds fixed. By default, nothing."""

    #: Far from the right widths, tails, further peaks and dead pixels would make up for them, and
    #: a listed ion would widen and move to cover its unlisted neighbour.
    widths_first: bool = False
    #: Without it, each spectrum is fitted at the model's p0, blurred by the scatter of that.
    locates: bool = True
    #: Masses whose peaks are sought anew, at the common p0.
    realigning: frozenset[float] = frozenset()

    def fixes(self, block: gauss_newton.Block) -> bool:
        mass, parameter = block.mass, block.parameter
        if mass is None:
            return self.widths_first and parameter.switch in ("peak_tail", "width_by_mass")
        if self.widths_first:
            return mass.is_listed and not mass.is_heavy
        return mass.mass in self.realigning and parameter.name == "p0_offset"

    def searches(self, mass: Mass) -> bool:
        if self.widths_first:
            return not mass.peaks
        return not self.realigning or mass.mass in self.realigning


@dataclass(frozen=True)
class MassFit:
    """What the fits of one mass's spectra show."""

    mass: Mass
    #: By row; and by row and each period of one peak shape.
    coadded: list[CoaddedModel]
    by_shape: list[CoaddedModel]
    pattern_equations: list[readout.PatternEquations]
    centres: position.Centres | None
    response_sums: Floats


@dataclass(frozen=True)
class FitResult:
    """The model after an iteration, and the statistics from which it came."""

    model: Instrument
    #: Where a further iteration starts: the model with the peaks and bad pixels that were found.
    revised: Instrument
    converged: bool
    solution: gauss_newton.Solution
    masses: list[MassFit]
    #: By mass, then `PLACES`: of a peak that is not fitted, in σ.
    residual_significance: dict[float, Floats]
    #: By row: a square root of the covariance of the fixed pattern.
    pattern_modes: Sequence[Floats]
    #: The keys of dfms.fit.learn whose corrections the data need.
    needed: set[str]
    #: The other explanations that the data neither rule out nor prove, or that are still due.
    open_alternatives: list[hypotheses.Alternative] = field(default_factory=list)
    by_period: ByPeriod | None = None

    @property
    def covariance(self) -> Floats:
        """Of the parameters of the table, at the places that `solution.blocks` gives."""
        return self.solution.covariance

    @property
    def scale_errors(self) -> naming.ScaleErrors:
        zoom, offsets = self.solution.places("log_shape")[0], self.solution.places("p0_offset")
        return naming.ScaleErrors(self.solution.errors[zoom], self.solution.prior_sd[offsets].max())


def fit_instrument(
    initial: Instrument, spectra: Sequence[Raw], settings: DfmsSettings, threads: int = 1
) -> FitResult | None:
    """The model that best explains the spectra of some masses. None if none can be fitted."""
    few = [raw.head(SUBSAMPLE) for raw in spectra]

    def fit_masses(model: Instrument, sample: Sequence[Raw], stage: Stage) -> list[MassFit]:
        offset = OffsetModel(settings.offset_pixels, model.readout)
        with ThreadPoolExecutor(threads) as pool:
            fits = pool.map(partial(_fit_mass, model, offset, stage, settings.fit), sample)
            return [fit for fit in fits if fit.coadded]

    def converge(model: Instrument, sample: Sequence[Raw], stage: Stage) -> FitResult:
        for _ in range(settings.fit.max_iterations):
            result = iterate(model, fit_masses(model, sample, stage), stage, settings.fit)
            if result.converged:
                break
            model = result.revised
        return result

    def converge_aligned(model: Instrument, sample: Sequence[Raw]) -> FitResult:
        result = converge(model, sample, Stage())
        for _ in range(_REALIGNMENTS):
            if wrong := frozenset(search.misassigned(search.aligned_masses(result.model))):
                # Spectra that locate themselves would confirm the misassignment.
                stage = Stage(locates=False, realigning=wrong)
                result = converge(search.realigned(result.model, wrong), few, stage)
                result = converge(result.revised, sample, Stage())
        return result

    for _ in range(_STARTS):
        fits = fit_masses(initial, few, Stage(locates=False))
        if not any(fit.mass.peaks for fit in fits):
            return None
        if settings.fit.learn.further_ions and (grown := _with_dominant_peaks(fits)):
            fits = fit_masses(initial.with_masses(grown), few, Stage(locates=False))
        model, needed = _with_heavy_dispersions(initial, fits, settings.fit)
        result = converge(model, few, Stage(widths_first=True))
        if np.abs(result.model.log_shape[1:3]).max() < _FAR_WIDTHS:
            break
        initial = replace(initial, initial_shape=result.model.shape.mean(axis=1, keepdims=True))
    result = converge_aligned(result.revised, few)
    model = result.revised
    if settings.survey and settings.fit.learn.isotopic_companions:
        model = naming.with_rare_isotopes(model, result.scale_errors, result.residual_significance)
    if model is not result.revised or any(len(raw.times) > SUBSAMPLE for raw in spectra):
        result = converge(model, spectra, Stage())

    adopted: list[hypotheses.Alternative] = []
    while True:
        by_period = ByPeriod.of(result.model, spectra, settings)
        best, *others = hypotheses.alternatives(by_period)
        if not best.is_preferred or len(adopted) == _MOST_ALTERNATIVES:
            break
        # It would stand in for any correction that is needed but off, or for an ion not sought.
        wanted = {best.switch, "further_ions", *needed, *result.needed}
        if lacking := {name for name in wanted if not getattr(settings.fit.learn, name)}:
            needed |= lacking & {best.switch}
            break
        adopted.append(best)
        needed |= set() if best.rival_mz else {best.switch}
        result = converge_aligned(hypotheses.adopt(best, by_period), spectra)
    still_open = [each for each in (best, *others) if each.is_preferred or each.is_undecided]
    still_open += [each for each in adopted if each.is_undecided and not each.rival_mz]
    needed |= result.needed
    return replace(result, needed=needed, open_alternatives=still_open, by_period=by_period)


def iterate(
    start: Instrument, fits: list[MassFit], stage: Stage, settings: FitSettings
) -> FitResult:
    """Update each block of the model once, from the fits of the spectra with that model."""
    model, needed = start.with_masses(fit.mass for fit in fits), set()
    if centres := [fit.centres for fit in fits if fit.centres]:
        fits_beam = settings.beam_width_px is None and not stage.widths_first
        model = position.fit_position(model, concatenated(centres), fits_beam=fits_beam)
    if np.hypot(model.p0_scatter, model.row_scatter) > _CLEAR_SCATTER:
        needed.add("p0_scatter")
    if not settings.learn.p0_scatter:
        model = replace(model, p0_scatter=0.0, row_scatter=0.0)

    equations = [each for fit in fits for each in fit.pattern_equations]
    detector, modes = readout.fit_pattern(model.detector, equations)
    model = replace(model, detector=detector)

    solution = gauss_newton.solve(model, [f.by_shape for f in fits], settings.learn, stage.fixes)
    model = search.assess_peaks(gauss_newton.take_step(model, solution), solution)

    revised, significance = model, {}
    for each in solution.equations:
        mass = model.masses[each.mass.mass]
        residual = significance[mass.mass] = search.residual_significance(each, solution)
        if stage.searches(mass) and (settings.learn.further_ions or not mass.is_listed):
            other = search.without_weakest_peak(mass)
            if other := other or search.with_further_peaks(mass, each, solution, residual):
                revised = revised.with_masses([other])
    errors = zip(model.satellites, solution.errors[solution.places("share")], strict=True)
    kept = tuple(
        s
        for s, sd in errors
        if s.share > _LEAST_SATELLITE * sd or abs(s.log_width) > _LEAST_WIDENING
    )
    if len(kept) < len(model.satellites):
        revised = replace(revised, satellites=kept)
    is_dead = readout.dead_pixels(np.sum([f.response_sums for f in fits], axis=0)) & detector.good
    if is_dead.any():
        needed.add("bad_pixels")
    if is_dead.any() and settings.learn.bad_pixels:
        faults = np.where(is_dead, DEAD, detector.faults)
        revised = replace(revised, detector=replace(detector, faults=faults))

    if stage.widths_first:
        converged = solution.relative_step(solution.places("log_shape")) < _WIDTH_TOLERANCE
    else:
        step_size = max(each.step_size(solution.step) for each in solution.equations)
        is_steady = abs(model.p0_scatter - start.p0_scatter) < _SCATTER_TOLERANCE
        converged = bool(revised is model and is_steady and step_size < STEP_TOLERANCE)
    needed |= solution.needed
    return FitResult(model, revised, converged, solution, fits, significance, modes, needed)


def _fit_mass(
    model: Instrument, offset: OffsetModel, stage: Stage, settings: FitSettings, raw: Raw
) -> MassFit:
    batch, mass = prepare(raw, offset), model.masses[raw.mass]
    fit = fit_peaks(batch, model, settings, is_guided=stage.locates, designs=_DESIGNS)
    robust = robust_weights(batch, fit, settings.linear_counts)
    rows = [each for row in range(len(ROWS)) if (each := coadd(batch, fit, robust, row))]
    if mass.peaks and rows:
        mass = _with_composition(mass, fit, robust, stage.locates)
    coadded = [CoaddedModel(each, mass, model) for each in rows]
    by_shape, (_, period) = coadded, shape_periods(model.satellites, mass.mass, batch.times)
    if np.ptp(period):
        groups = coadd_rows(batch, fit, robust, period).values()
        by_shape = [CoaddedModel(each, mass, model) for group in groups for each in group]
    equations = [
        readout.pattern_equations(each, batch, fit, robust)
        for each in coadded
        if stage.locates and model.detector.pattern_variance[each.data.row].any()
    ]
    has_peaks = stage.locates and bool(mass.peaks)
    centres = position.measure_centres(batch, fit, robust, model) if has_peaks else None
    sums = np.zeros((len(ROWS), 5, PIXELS))
    for row in range(len(ROWS)) if has_peaks and not stage.widths_first else ():
        sums[row] = readout.response_sums(batch, fit, row, 2 * SUBSAMPLE)
    return MassFit(mass, coadded, by_shape, equations, centres, sums)


def _with_composition(mass: Mass, fit: PeakFit, robust: Floats, is_located: bool) -> Mass:
    """The priors by which spectra locate themselves, by the method of moments: the mean and
    variance of the number of ions, and of each peak's share."""
    used = robust > 0
    ions, covariance, weights = fit.ions[used], fit.ion_covariance[used], robust[used]
    total = ions.sum(axis=1)
    noise = np.average(covariance.sum(axis=(1, 2)), weights=weights)
    mean = max(float(np.average(total, weights=weights)), 0.0)
    variance = np.average((total - mean) ** 2, weights=weights) - noise
    variance = max(float(variance), (_IONS_SD * mean) ** 2, 1e-6)

    # A spectrum that takes one peak for its neighbour lies far from p0, and would teach the others
    # to do the same. The true composition does not depend on the shift, so near ones show it too.
    squared_shift = (fit.shift**2 / fit.location.prior_variance)[used]
    weights = weights * np.exp(-np.minimum(squared_shift, _FARTHEST_SHIFT**2) / 2)
    shares = np.maximum(weights @ ions, 0) + 1e-9
    shares = np.maximum(shares / shares.sum(), 1e-4)
    # A spectrum's weight levels off from twice the mean, and from 3σ, so no few decide alone.
    weights = weights / (total**2 + (2 * mean) ** 2 + 10 * noise)
    explained = np.einsum("nkk->nk", covariance) + PULSE_FACTOR * np.abs(total[:, None]) * shares
    excess = weights @ ((ions - total[:, None] * shares) ** 2 - explained) / (weights @ total**2)
    # Too free a composition lets a peak pass for its neighbour, and so confirms itself. In spectra
    # that are not located, the scatter of p0 looks like a change of composition.
    most = is_located * (np.minimum(shares, 1 - shares) + _MOST_SHARE_SD) ** 2
    least = (_ODDS_SD * shares * (1 - shares)) ** 2 + _LEAST_SHARE_SD**2
    moments = zip(mass.peaks, shares, np.maximum(np.minimum(excess, most), least), strict=True)
    peaks = tuple(replace(peak, share=s, share_variance=v) for peak, s, v in moments)
    return replace(mass, peaks=peaks, ions=mean, ions_variance=variance)


def _with_dominant_peaks(fits: list[MassFit]) -> list[Mass]:
    """The listed masses that have a stronger, unlisted ion, with its peak.

    Without it, each spectrum would move a listed ion onto that peak as soon as it locates itself.
    """
    grown = []
    for fit in (fit for fit in fits if fit.mass.is_listed and not fit.mass.is_heavy):
        if len(places := dominant_places(fit.coadded)):
            found = (Peak(float(mz), "", is_found=True) for mz in fit.mass.mz_at(places))
            peaks = sorted((*fit.mass.peaks, *found)[:MAX_IONS_PER_MASS], key=lambda p: p.mz)
            grown.append(search.of_unknown_composition(replace(fit.mass, peaks=tuple(peaks))))
    return grown


def _with_heavy_dispersions(
    model: Instrument, fits: list[MassFit], settings: FitSettings
) -> tuple[Instrument, set[str]]:
    """Start each heavy mass at its best dispersion, which lies beyond a linear step."""
    model, needed = model.with_masses(fit.mass for fit in fits), set()
    for fit in (fit for fit in fits if fit.mass.is_heavy and fit.mass.is_listed):
        factor = best_dispersion(fit.coadded)
        if abs(factor - 1) > _CLEAR_DISPERSION:
            needed.add("dispersion_by_mass")
        if factor != 1 and settings.learn.dispersion_by_mass:
            moved = replace(fit.mass, log_dispersion=np.log(factor))
            model = model.with_masses([search.of_unknown_composition(moved)])
    return model, needed
