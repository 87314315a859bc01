"""One Gauss-Newton step, with normal priors, on the co-added spectra of all masses at once.

With the Jacobian J, the residual r, its precision W and the priors' covariance P, the parameters x
become (JᵀWJ + P⁻¹)⁻¹ JᵀW (r + Jx). A parameter that all masses share so takes up a residual that
recurs at every mass; a residual at a single mass is left for `search` to explain as another ion.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ionmill.dfms.calibrate.parameters import PARAMETERS, Parameter
from ionmill.dfms.model.arrays import Floats, Indices
from ionmill.dfms.model.detection import DETECTED
from ionmill.dfms.model.instrument import Instrument, Mass
from ionmill.dfms.model.peak_rows import WINDOW
from ionmill.dfms.settings.fitting import LearnSettings
from ionmill.dfms.signal.coadd import CoaddedModel, binned

# The logarithm of the Bayes factor from which a wider prior is taken: odds of 20 to 1. It is
# kept down to odds of 3 to 1, or it would come and go from one iteration to the next.
_CLEAR_EVIDENCE, _SOME_EVIDENCE = 3.0, 1.0
# A mass whose reduced χ² stays above this lacks an ion, and is weighted down in proportion.
_LARGEST_CHI2 = 2.0
# The wing stays the wider and the smaller Gaussian, or the two could not be told apart.
_LEAST_WING_FACTOR, _LARGEST_WING_SHARE = 1.5, 0.6


@dataclass(frozen=True)
class Block:
    """The places of a parameter in the vector of all: the shared one, or that of one mass."""

    parameter: Parameter
    mass: Mass | None
    places: Indices


@dataclass(frozen=True)
class Equations:
    """The linearised least squares problem of one mass. The lists run over its co-added spectra."""

    mass: Mass
    models: Sequence[CoaddedModel]
    #: The parameters that it depends on; and by those and pixel, the Jacobians.
    places: Indices
    jacobians: list[Floats]
    residuals: list[Floats]
    #: JᵀWJ, JᵀWr and rᵀWr.
    normal: Floats
    gradient: Floats
    chi2: float
    degrees_of_freedom: int
    weight: float = 1.0

    @property
    def spectra(self) -> Iterator[tuple[CoaddedModel, Floats, Floats]]:
        return zip(self.models, self.jacobians, self.residuals, strict=True)

    def chi2_decrease(self, step: Floats) -> float:
        own = step[self.places]
        return float(2 * own @ self.gradient - own @ self.normal @ own)

    def step_size(self, step: Floats) -> float:
        """The χ² of the change in the model of this mass since its spectra were fitted."""
        size = 0.0
        for model, jacobian, residual in self.spectra:
            before = _residual(model, model.instrument)
            change = binned(before - residual + step[self.places] @ jacobian)
            size += self.weight * float(change @ model.projection.precision @ change)
        return size


@dataclass(frozen=True)
class Solution:
    blocks: list[Block]
    equations: list[Equations]
    step: Floats
    covariance: Floats
    prior_sd: Floats
    #: The switches of the parameters for which the data give clear evidence.
    needed: set[str]

    def places(self, name: str) -> Indices:
        return np.concatenate([b.places for b in self.blocks if b.parameter.name == name])

    @property
    def errors(self) -> Floats:
        return np.sqrt(np.diag(self.covariance))

    @property
    def shared(self) -> Indices:
        return np.concatenate([block.places for block in self.blocks if block.mass is None])

    @property
    def max_step(self) -> Floats:
        return _by_place(self.blocks, lambda block: block.parameter.max_step)

    def relative_step(self, places: Indices) -> float:
        """The largest step of some parameters, in units of their `max_step`."""
        return float(np.abs(self.step / self.max_step)[places].max())


def solve(
    instrument: Instrument,
    models: Sequence[Sequence[CoaddedModel]],
    switches: LearnSettings,
    is_fixed: Callable[[Block], bool],
) -> Solution:
    """The step for some co-added spectra of each mass. It takes fixed parameters to 0."""
    blocks = _blocks(instrument, [of_mass[0].mass for of_mass in models])
    values = _by_place(blocks, lambda block: block.parameter.value(block.mass or instrument))
    equations = [_linearise(instrument, of_mass, blocks) for of_mass in models]
    _, normal, right_side = _normal_equations(equations, values, np.zeros(len(values)))
    started = (b for b in blocks if not b.parameter.needs_start or values[b.places].any())
    free = [block for block in started if not is_fixed(block)]
    prior_sd, needed = _choose_priors(free, values, normal, right_side)
    for block in free:
        if block.parameter.switch and not getattr(switches, block.parameter.switch):
            prior_sd[block.places] = 0
    # Iteratively reweighted least squares: a first step shows which masses stay unexplained.
    step = _posterior_covariance(normal, prior_sd) @ right_side - values
    weighted, normal, right_side = _normal_equations(equations, values, step)
    covariance = _posterior_covariance(normal, prior_sd)
    step = covariance @ right_side - values
    return Solution(blocks, weighted, step, covariance, prior_sd, needed)


def take_step(instrument: Instrument, solution: Solution) -> Instrument:
    """The instrument after the step, as far as `max_step` allows."""
    step = np.clip(solution.step, -solution.max_step, solution.max_step)
    # The shared parameters make up for each other, so their step keeps its direction.
    shared = solution.shared
    step[shared] = solution.step[shared] / max(solution.relative_step(shared), 1)
    masses, errors = dict(instrument.masses), solution.errors
    for block in solution.blocks:
        change = step[block.places], errors[block.places]
        if block.mass is None:
            instrument = block.parameter.stepped(instrument, *change)
        else:
            masses[block.mass.mass] = block.parameter.stepped(masses[block.mass.mass], *change)
    zoom, core, wing, share = instrument.initial_shape * np.exp(instrument.log_shape)
    wing = np.maximum(wing, _LEAST_WING_FACTOR * core)
    share = np.minimum(share, _LARGEST_WING_SHARE)
    log_shape = np.log([zoom, core, wing, share] / instrument.initial_shape)
    return replace(instrument, masses=masses, log_shape=log_shape)


def _blocks(instrument: Instrument, masses: list[Mass]) -> list[Block]:
    blocks, end = [], 0
    for parameter in PARAMETERS:
        for mass in filter(parameter.masses, masses) if parameter.masses else [None]:
            start, end = end, end + len(parameter.value(mass or instrument))
            blocks.append(Block(parameter, mass, np.arange(start, end)))
    return blocks


def _by_place(blocks: list[Block], get: Callable[[Block], Any]) -> Floats:
    return np.concatenate([np.full(len(block.places), get(block), float) for block in blocks])


def _linearise(
    instrument: Instrument, models: Sequence[CoaddedModel], blocks: list[Block]
) -> Equations:
    mass = models[0].mass
    blocks = [block for block in blocks if block.mass is None or block.mass is mass]
    places = np.concatenate([block.places for block in blocks])
    thermal = [block for block in blocks if block.parameter.thermal_derivative]
    in_thermal = np.r_[np.searchsorted(places, np.concatenate([b.places for b in thermal])), -1]
    jacobians, residuals, products = [], [], np.zeros((len(places) + 1, len(places) + 1))
    for model in models:
        precision = model.projection.precision
        jacobians.append(np.vstack([block.parameter.derivative(model) for block in blocks]))
        residuals.append(_residual(model, instrument))
        columns = binned(np.vstack([jacobians[-1], residuals[-1]]))
        products += columns @ precision @ columns.T

        # The regression on temperature is further data. Its shift, which `position` fits, is
        # projected out.
        slopes = [d(model) for block in thermal if (d := block.parameter.thermal_derivative)]
        columns = binned(np.vstack([*slopes, model.data.thermal_residual, model.d_shift]))
        more = columns @ precision @ columns.T
        more -= np.outer(more[-1], more[-1]) / (more[-1, -1] + 1e-30)
        products[np.ix_(in_thermal, in_thermal)] += more[:-1, :-1]
    normal, gradient, chi2 = products[:-1, :-1], products[:-1, -1], products[-1, -1]
    freedom = 2 * len(models) * (WINDOW // 2 - len(mass.peaks) - 1)
    return Equations(mass, models, places, jacobians, residuals, normal, gradient, chi2, freedom)


def _residual(model: CoaddedModel, instrument: Instrument) -> Floats:
    """At the instrument's p0 and fixed pattern, which have changed since the spectra's fits."""
    data = model.data
    p0 = instrument.p0_at(model.mass, data.times, data.temperatures)[:, data.row]
    change = instrument.detector.pattern - model.instrument.detector.pattern
    from_pattern = data.of_offset((change * instrument.detector.good)[data.row])
    return data.residual - from_pattern + (data.fractions @ (data.p0 - p0)) * model.d_shift


def _normal_equations(
    equations: list[Equations], values: Floats, step: Floats
) -> tuple[list[Equations], Floats, Floats]:
    """The equations with robust weights for their χ² after a step; JᵀWJ; and JᵀW (r + Jx)."""
    weighted, normal, gradient = [], np.zeros((len(step), len(step))), np.zeros(len(step))
    for each in equations:
        reduced_chi2 = (each.chi2 - each.chi2_decrease(step)) / each.degrees_of_freedom
        weighted.append(replace(each, weight=1 / max(reduced_chi2 / _LARGEST_CHI2, 1)))
        normal[np.ix_(each.places, each.places)] += weighted[-1].weight * each.normal
        gradient[each.places] += weighted[-1].weight * each.gradient
    return weighted, normal, gradient + normal @ values


def _choose_priors(
    free: list[Block], values: Floats, normal: Floats, right_side: Floats
) -> tuple[Floats, set[str]]:
    """The priors' standard deviations, and the switches of the parameters that the data need."""
    places: dict[Parameter, Indices] = {}
    prior_sd, needed = np.zeros(len(normal)), set()
    for block in (block for block in free if len(block.places)):
        places[block.parameter] = np.r_[places.get(block.parameter, block.places[:0]), block.places]
        prior_sd[block.places] = 0 if block.parameter.is_component else block.parameter.prior_sd

    def significance(component: Parameter) -> float:
        matrix, vector = _marginalise(normal, right_side, prior_sd, places[component])
        return np.max(vector / np.sqrt(np.diag(matrix) + np.square(component.prior_sd) ** -1))

    # Forward selection: a tail on one side can pass for a dip on the other.
    components = [parameter for parameter in places if parameter.is_component]
    while components and significance(best := max(components, key=significance)) > DETECTED:
        components.remove(best)
        prior_sd[places[best]] = best.prior_sd
        needed.add(best.switch)
    for parameter, own in places.items():
        if (parameter.candidate_sds or parameter.switch) and not parameter.is_component:
            sds = np.array(parameter.candidate_sds or (0, parameter.prior_sd))
            evidence = _log_evidence(*_marginalise(normal, right_side, prior_sd, own), sds)
            needed.add(parameter.switch if evidence.max() > _CLEAR_EVIDENCE else "")
            is_in_use = np.abs(values[own]).max() > DETECTED * sds[0]
            is_wider = evidence.max() > (_SOME_EVIDENCE if is_in_use else _CLEAR_EVIDENCE)
            if parameter.candidate_sds:
                prior_sd[own] = sds[evidence.argmax() if is_wider else 0]
    return prior_sd, needed - {""}


def _posterior_covariance(normal: Floats, prior_sd: Floats) -> Floats:
    """(JᵀWJ + P⁻¹)⁻¹, in a form that allows a prior of no width."""
    scale = np.outer(prior_sd, prior_sd)
    return np.linalg.inv(normal * scale + np.eye(len(prior_sd))) * scale


def _marginalise(
    normal: Floats, right_side: Floats, prior_sd: Floats, own: Indices
) -> tuple[Floats, Floats]:
    """The normal equations of some parameters, with all others free: the Schur complement."""
    others = np.setdiff1d(np.flatnonzero(prior_sd), own)
    coupling = normal[np.ix_(own, others)]
    gain = coupling @ _posterior_covariance(normal[np.ix_(others, others)], prior_sd[others])
    return normal[np.ix_(own, own)] - gain @ coupling.T, right_side[own] - gain @ right_side[others]


def _log_evidence(normal: Floats, right_side: Floats, prior_sds: Floats) -> Floats:
    """The logarithm of the marginal likelihood of each prior, over that of the first."""
    information, directions = np.linalg.eigh(normal)
    variances = prior_sds[:, None] ** 2
    occam = 1 + np.maximum(information, 0) * variances
    evidence = ((right_side @ directions) ** 2 * variances / occam - np.log(occam)).sum(axis=1) / 2
    return evidence - evidence[0]
