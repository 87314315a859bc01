"""Learn the peaks' shape and places from the pools of all masses at once.

What all masses share is the instrument; what one mass has alone is an ion. The problem is linear
about the present values. A tail, or a spread from mass to mass, is allowed only as far as the pools
demand it, so that a clean archive pays nothing for it.
"""

from collections.abc import Container
from dataclasses import dataclass
from typing import Self

import numpy as np

from ionmill.dfms.calibrate.pools import PoolModel, paired
from ionmill.dfms.model.arrays import Floats, Indices, Mask
from ionmill.dfms.model.instrument import START_SHAPE, TAIL_OFFSETS, Instrument, Mass
from ionmill.dfms.settings import FitSettings


def _tails() -> Floats:
    """One-sided exponentials below the peak, then above it, then bumps for what those miss."""
    shapes = [
        np.exp(-np.abs(TAIL_OFFSETS) / length) * np.heaviside(side * TAIL_OFFSETS, 0.5)
        for side in (-1, 1)
        for length in (3.0, 6.0, 12.0)
    ]
    for centre in (4, 8, 12, 17, 23):
        shapes += [np.exp(-(((TAIL_OFFSETS - side * centre) / 3) ** 2)) for side in (-1, 1)]
    return np.array([shape / shape.sum() for shape in shapes])


TAILS = _tails()
# The offset's bulges are sums of so many narrow, and wide, Gaussians.
_BULGE_COUNTS = (25, 9)


@dataclass
class Weights:
    """How much the instrument has of each of TAILS, and of each bulge of the offset."""

    #: By bulge and pixel.
    bulge_shapes: Floats
    tails: Floats
    #: By row and bulge.
    bulges: Floats

    @classmethod
    def at_start(cls, is_outer: Mask, noise: float) -> Self:
        """Bulges as high as the `noise` fill the widest gap between the offset's own pixels."""
        outer = np.flatnonzero(is_outer)
        gap = np.diff(outer).argmax()
        shapes = []
        for count in _BULGE_COUNTS:
            centres, width = np.linspace(outer[gap], outer[gap + 1], count, retstep=True)
            distance = (np.arange(len(is_outer)) - centres[:, None]) / width
            shapes.append(noise * np.exp(-np.minimum(distance**2, 50)))
        return cls(np.vstack(shapes), np.zeros(len(TAILS)), np.zeros((2, sum(_BULGE_COUNTS))))


# The parameters that all masses share: SHAPE_NAMES, half their difference between the rows, their
# slopes with temperature, a shift, the exponent of width against mass, and the weights of TAILS.
_SHAPE, _BY_ROW, _SLOPE = np.arange(12).reshape(3, 4)
_SHIFT, _TREND = 12, 13
_TAILS = np.arange(14, 14 + len(TAILS))
_SIDES, _BUMPS = _TAILS[:6].reshape(2, 3), _TAILS[6:]
# Then those of the bulges, by row.
_BULGES = _TAILS[-1] + 1 + np.arange(2 * sum(_BULGE_COUNTS)).reshape(2, -1)
SHARED = _BULGES[-1, -1] + 1
# Each mass then has these, followed by the place of each peak that may move.
_WIDTH, _OFFSET, _DISPERSION, _PLACES = range(SHARED, SHARED + 4)

# Standard deviations. They are wide, and matter only where the data say nothing.
_PRIORS = [0.03, 0.5, 0.5, 0.5, 0.002, 0.03, 0.05, 0.1, 0.002, 0.02, 0.02, 0.02, 1.0, 0.3]
_TAIL_PRIOR, _PLACE_PRIOR, _FIXED = 0.05, 1.5, 1e-7
# The largest step in one round, of the shared parameters and then of a mass's own.
_STEPS = np.array(
    [*[0.02, 0.2, 0.3, 0.4] * 2, 0.002, 0.01, 0.01, 0.02, 1.5, 0.3, *[0.1] * len(TAILS)]
)
_OWN_STEPS = [0.15, 1.5, 0.05]
# The mass at which the widths are given.
_PIVOT = 36.0
# The significance from which a tail is fitted, and the log evidence from which a spread is.
_CLEAR_TAIL, _CLEAR_SPREAD = 3.0, 3.0
# The standard deviations that are tried. The first holds unless the evidence is clear. A strong
# mass overrules even the last, and a weak one must not slide onto a neighbour.
_SPREADS = {
    "wide bulges": [_FIXED, 0.01, 0.03, 0.1, 0.3, 1.0, 3.0],
    "narrow bulges": [_FIXED, 0.01, 0.03, 0.1, 0.3, 1.0],
    "bumps": [_FIXED, 0.001, 0.003, 0.01],
    "width": [0.001, 0.005, 0.01, 0.02, 0.04, 0.08],
    "heavy width": [0.01, 0.03, 0.1, 0.2],
    "offset": [0.02, 0.05, 0.1, 0.2, 0.3],
    "dispersion": [0.0005, 0.003, 0.01],
}


@dataclass
class Equations:
    """Of one mass. The lists run over its rows."""

    mass: Mass
    models: list[PoolModel]
    #: By parameter and pixel; and what the residual would be at the calibrated p0.
    jacobians: list[Floats]
    residuals: list[Floats]
    normal: Floats
    gradient: Floats
    chi2: float
    freedom: int
    #: The change of its log width for a unit of the exponent that the masses share.
    trend: float
    #: The peaks whose places are learned.
    moving: list[int]
    #: Where its parameters lie among all; and its weight, which is low while it is unexplained.
    index: Indices
    weight: float = 1.0

    def reduced_chi2(self, step: Floats) -> float:
        own = step[self.index]
        return float(self.chi2 - 2 * own @ self.gradient + own @ self.normal @ own) / self.freedom


@dataclass
class Solution:
    equations: list[Equations]
    step: Floats
    covariance: Floats
    #: The standard deviation of p0 from mass to mass.
    offset_spread: float
    #: The corrections for which the pools give clear evidence, by their switch.
    demanded: set[str]
    #: The χ² that the step takes off.
    progress: float

    @property
    def zoom_error(self) -> float:
        return float(np.sqrt(self.covariance[_SHAPE[0], _SHAPE[0]]))


def solve_shape(
    instrument: Instrument,
    weights: Weights,
    models: list[list[PoolModel]],
    settings: FitSettings,
    *,
    has_tails: bool,
    aligned: Container[float] = (),
) -> Solution:
    """`models` are by mass and row. The masses that are `aligned` get no p0 of their own."""
    equations, size = [], SHARED
    for of_mass in models:
        equations.append(
            _equations(instrument, weights, of_mass, size, settings.dispersion_break_mz)
        )
        size += len(equations[-1].index) - SHARED
    departure = _departure_from_prior(instrument, weights, equations, size)
    step = np.zeros(size)
    for turn in range(2):
        normal, gradient = np.zeros((size, size)), np.zeros(size)
        for each in equations:
            each.weight = 1 / max(each.reduced_chi2(step) / 2, 1)
            normal[np.ix_(each.index, each.index)] += each.weight * each.normal
            gradient[each.index] += each.weight * each.gradient
        # From here on, parameters are counted from the centre of their prior.
        gradient += normal @ departure
        if not turn:
            priors, demanded = _choose_priors(normal, gradient, equations, settings)
            priors[_TAILS] = priors[_TAILS] if has_tails else _FIXED
            priors[[e.index[_OFFSET] for e in equations if e.mass.mass in aligned]] = _FIXED
        covariance = _covariance(normal, priors)
        step = covariance @ gradient - departure
    offset_spread = float(priors[equations[0].index[_OFFSET]])
    return Solution(equations, step, covariance, offset_spread, demanded, step @ normal @ step)


def apply_step(
    instrument: Instrument, weights: Weights, solution: Solution, held: Container[float]
) -> None:
    """Change the instrument, its masses and the weights in place.

    The masses that are `held` follow only what all share.
    """
    shared = solution.step[:SHARED]
    # The shared parameters make up for each other, so they are cut back together.
    shared = shared / max(np.abs(shared[: len(_STEPS)] / _STEPS).max(), 1)
    instrument.log_shape += shared[_SHAPE, None] + np.outer(shared[_BY_ROW], [-1, 1])
    # The wing stays the wider, and the smaller, part.
    instrument.log_shape[2] = np.maximum(instrument.log_shape[2], instrument.log_shape[1] + 0.4)
    instrument.log_shape[3] = np.minimum(instrument.log_shape[3], np.log(0.6))
    instrument.shape_slope += shared[_SLOPE, None]
    instrument.p0 += shared[_SHIFT]
    instrument.width_exponent += shared[_TREND]
    weights.tails += shared[_TAILS]
    weights.tails[np.abs(weights.tails) < 1e-5] = 0
    instrument.tail = weights.tails @ TAILS
    weights.bulges += shared[_BULGES]
    weights.bulges[np.abs(weights.bulges) < 1e-5] = 0
    for each in solution.equations:
        mass = each.mass
        own = solution.step[each.index[SHARED:]] * (mass.mass not in held)
        width, offset, dispersion = np.clip(own[:3], np.negative(_OWN_STEPS), _OWN_STEPS)
        places = mass.offsets[each.moving] + np.clip(own[3:], -_PLACE_PRIOR, _PLACE_PRIOR)
        errors = np.sqrt(np.diag(solution.covariance)[each.index[_PLACES:]])
        for index, place, error in zip(each.moving, places, errors, strict=True):
            mass.peaks[index].mz = float(mass.mz_at(place))
            mass.peaks[index].position_error = float(error)
        mass.log_width += width + shared[_TREND] * each.trend
        mass.p0_offset += offset
        mass.log_dispersion += dispersion


def _equations(
    instrument: Instrument, weights: Weights, models: list[PoolModel], start: int, heavy_from: float
) -> Equations:
    mass = models[0].pool.mass
    # The optics of heavy masses are set otherwise, so the trend of the width need not go on.
    trend = np.log(mass.mass / _PIVOT) if mass.mass < heavy_from else 0.0
    moving = [index for index, peak in enumerate(mass.peaks) if peak.may_move]
    size = _PLACES + len(moving)
    jacobians, residuals = [], []
    normal, gradient, chi2 = np.zeros((size, size)), np.zeros(size), 0.0
    for model in models:
        pool, by_shape, by_shift = model.pool, model.by_shape(), model.by_shift
        warming = pool.temperature - instrument.reference_temperature
        by_bulges = np.zeros((*_BULGES.shape, len(by_shift)))
        by_bulges[pool.row] = pool.by_patterns(weights.bulge_shapes)
        jacobian = np.vstack(
            [
                *(by_shape, by_shape * (2 * pool.row - 1), by_shape * warming, by_shift),
                (by_shape[1] + by_shape[2]) * trend,
                model.by_tails(TAILS),
                *by_bulges,
                *(by_shape[1] + by_shape[2], by_shift, by_shape[0]),
                model.by_position()[moving],
            ]
        )
        calibrated = instrument.p0_at(mass, pool.times, pool.temperatures)[:, pool.row]
        residual = pool.residual + (pool.shares @ (pool.drawn_at - calibrated)) * by_shift
        jacobians.append(jacobian)
        residuals.append(residual)

        columns = paired(np.vstack([jacobian, residual]))
        products = columns @ model.precision @ columns.T
        normal += products[:-1, :-1]
        gradient += products[:-1, -1]
        chi2 += products[-1, -1]

        # The slopes with temperature. Any shift with temperature is the track's affair.
        by_warming = by_shape * pool.temperature_spread
        columns = paired(np.vstack([by_warming, pool.warm_residual, by_shift]))
        products = columns @ model.precision @ columns.T
        products -= np.outer(products[-1], products[-1]) / (products[-1, -1] + 1e-30)
        normal[np.ix_(_SLOPE, _SLOPE)] += products[:4, :4]
        gradient[_SLOPE] += products[:4, 4]
        chi2 += products[4, 4]
    freedom = 2 * len(models) * (len(columns.T) - len(mass.peaks) - 1)
    index = np.concatenate([np.arange(SHARED), start + np.arange(size - SHARED)])
    return Equations(
        mass, models, jacobians, residuals, normal, gradient, chi2, freedom, trend, moving, index
    )


def _departure_from_prior(
    instrument: Instrument, weights: Weights, equations: list[Equations], size: int
) -> Floats:
    departure = np.zeros(size)
    departure[_SHAPE] = instrument.log_shape.mean(axis=1) - np.log(START_SHAPE)
    departure[_BY_ROW] = np.diff(instrument.log_shape)[:, 0] / 2
    departure[_SLOPE] = instrument.shape_slope[:, 0]
    departure[_TREND], departure[_TAILS] = instrument.width_exponent, weights.tails
    departure[_BULGES] = weights.bulges
    for each in equations:
        trend = instrument.width_exponent * each.trend
        own = each.mass.log_width[0] - trend, each.mass.p0_offset[0], each.mass.log_dispersion
        departure[each.index[_WIDTH:_PLACES]] = own
        peaks = [each.mass.peaks[index] for index in each.moving]
        departure[each.index[_PLACES:]] = [peak.pixels_from_home for peak in peaks]
    return departure


def _choose_priors(
    normal: Floats, gradient: Floats, equations: list[Equations], settings: FitSettings
) -> tuple[Floats, set[str]]:
    """Each parameter's standard deviation, by the evidence of the pools."""
    by_mass = np.array([each.index[_WIDTH:_PLACES] for each in equations])
    masses = np.array([each.mass.mass for each in equations])
    is_listed = np.array([each.mass.is_listed for each in equations])
    is_heavy = masses >= settings.dispersion_break_mz
    groups = {
        "narrow bulges": _BULGES[:, : _BULGE_COUNTS[0]].ravel(),
        "wide bulges": _BULGES[:, _BULGE_COUNTS[0] :].ravel(),
        "width": by_mass[~is_heavy, 0],
        "heavy width": by_mass[is_heavy, 0],
        "offset": by_mass[:, 1],
        "dispersion": by_mass[is_listed & ~is_heavy, 2],
        "bumps": _BUMPS,
    }
    priors = np.full(len(gradient), _PLACE_PRIOR)
    priors[: _TAILS[0]], priors[_TAILS], priors[by_mass[:, 2]] = _PRIORS, _FIXED, _FIXED
    priors[by_mass[is_listed & is_heavy, 2]] = 0.3
    # The tails are judged while the masses are still free to differ.
    priors[groups["width"]], priors[groups["offset"]] = 0.03, 0.2

    priors[groups["heavy width"]] = 0.1
    priors[groups["narrow bulges"]], priors[groups["wide bulges"]] = _FIXED, 0.3

    demanded = set()
    for _ in _SIDES:
        matrix, vector = _marginal(normal, gradient, priors, _SIDES.ravel())
        significance = (vector / np.sqrt(np.diag(matrix) + _TAIL_PRIOR**-2)).reshape(2, 3).max(1)
        significance[priors[_SIDES[:, 0]] > _FIXED] = 0
        if significance.max() < _CLEAR_TAIL:
            break
        priors[_SIDES[significance.argmax()]] = _TAIL_PRIOR
        demanded.add("peak_tail")
    switches = {
        "narrow bulges": "offset_pattern",
        "wide bulges": "offset_pattern",
        "bumps": "peak_tail",
        "width": "width_by_mass",
        "heavy width": "width_by_mass",
        "dispersion": "dispersion_by_mass",
    }
    for name, group in groups.items():
        evidence = _log_evidence(*_marginal(normal, gradient, priors, group), _SPREADS[name])
        is_clear = evidence.max() - evidence[0] > _CLEAR_SPREAD
        priors[group] = _SPREADS[name][evidence.argmax() if is_clear else 0]
        demanded |= {switches[name]} if is_clear and name in switches else set()
    ((information,),), (pull,) = _marginal(normal, gradient, priors, np.array([_TREND]))
    if abs(pull) > _CLEAR_TAIL * np.sqrt(abs(information)):
        demanded.add("width_by_mass")

    fixed = {
        "offset_pattern": _BULGES,
        "peak_tail": _TAILS,
        "width_by_mass": [_TREND, *by_mass[:, 0]],
        "dispersion_by_mass": by_mass[:, 2],
    }
    for switch, group in fixed.items():
        if not getattr(settings.learn, switch):
            priors[group] = _FIXED
    return priors, demanded


def _covariance(normal: Floats, priors: Floats) -> Floats:
    scale = np.outer(priors, priors)
    return np.linalg.inv(normal * scale + np.eye(len(priors))) * scale


def _marginal(
    normal: Floats, gradient: Floats, priors: Floats, group: Indices
) -> tuple[Floats, Floats]:
    """What the data say of a group of parameters, whatever the others are."""
    others = np.setdiff1d(np.flatnonzero(priors > _FIXED), group)
    coupling = normal[np.ix_(group, others)]
    through_others = coupling @ _covariance(normal[np.ix_(others, others)], priors[others])
    matrix = normal[np.ix_(group, group)] - through_others @ coupling.T
    return matrix, gradient[group] - through_others @ gradient[others]


def _log_evidence(matrix: Floats, vector: Floats, spreads: list[float]) -> Floats:
    """Of each prior standard deviation, for parameters with this normal matrix and gradient."""
    information, directions = np.linalg.eigh(matrix)
    variances = np.array(spreads)[:, None] ** 2
    shrinking = 1 + np.maximum(information, 0) * variances
    return ((vector @ directions) ** 2 * variances / shrinking - np.log(shrinking)).sum(axis=1) / 2
