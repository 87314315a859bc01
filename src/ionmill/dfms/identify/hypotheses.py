"""Hold the found peaks against other explanations, by Bayesian model comparison.

A found peak may be another ion, a satellite of its neighbour, or the detector's memory. An ion's
amount varies on its own. A satellite keeps its share, and stands beside every ion of its spectrum.
Memory follows the previous spectrum. Each explanation is fitted to the co-added spectra of all
periods, and given a cost: its χ², plus −2 ln of its prior probability and of its Occam factor.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from itertools import combinations, compress
from typing import NamedTuple

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.linalg import solve_triangular

from ionmill.dfms.identify.periods import ByPeriod, Period, splits
from ionmill.dfms.model.arrays import Floats, Mask
from ionmill.dfms.model.detection import DETECTED, REJECTIONS
from ionmill.dfms.model.instrument import TAIL_ABOVE, TAIL_BELOW, Instrument, Mass
from ionmill.dfms.model.satellites import TAIL_OFFSETS, Satellite, two_beams
from ionmill.dfms.signal.coadd import SHIFT, binned, to_pixels

# A difference of costs decides from odds of 20 to 1 on.
_DECISIVE = 2 * np.log(20)
# A further peak, of either kind, is one of about 30 that could be told apart by size and place.
# Memory has only a size.
_PEAK_COST, _MEMORY_COST = 2 * np.log(30), 2 * np.log(5)
# The relative scatter of an unlisted ion's share from period to period (assumed). It may also
# follow its listed neighbour, loosely or as an isotope does: by scatter, the cost of that.
_ION_SCATTER, _FOLLOWING = 0.6, {0.2: 2 * np.log(3), 0.0: _DECISIVE}
# The shape was fitted without the alternative, and may be off by so much in each period: its place
# in pixels, the logarithms of both widths and of the wing's share, and the shares of the tails.
_SHIFT_SD, _SHAPE_SD, _TAIL_SD = 0.15, np.c_[[0.01, 0.02, 0.05]], 0.01

# The satellites that are fitted, and those between them at which splines give the cost.
_SHARES, _DISTANCES = np.array([0, 0.06, 0.13, 0.22, 0.35, 0.5]), np.linspace(-10.5, 10.5, 15)
_FINE_SHARES = np.linspace(0.02, 0.5, 25)
_FINE_DISTANCES = np.r_[-10:-1.9:0.5, 2:10.1:0.5]
_IN_REACH = np.abs(TAIL_OFFSETS) <= 12
_ALONE = 1.0 * (TAIL_OFFSETS == 0)[None]
_MEMORIES = np.geomspace(0.001, 0.1, 48)
# A satellite's start and end are sought again, with the periods beside them cut into so many.
_FINER = 8
# An ion with less than this share of its spectrum is not worth an alarm.
_NEGLIGIBLE = 0.01
# Variances of an area, in ions², that leave it free and that hold it fixed.
_FREE, _FIXED = 1e14, 1e-8


class Change(NamedTuple):
    """What an alternative adds to a listed ion: over that ion, and over all of its spectrum."""

    of_ion: float
    of_spectrum: float
    is_detected: bool


@dataclass(frozen=True)
class Alternative:
    """A satellite or, without one, memory; in place of some found peaks or of a residual."""

    satellite: Satellite | None
    memory: float
    #: The cost of the present model, less this one's.
    advantage: float
    #: By mass that it acts on: which peaks remain; and by signal, how the listed ions change.
    kept: dict[float, Mask]
    changes: dict[float, dict[str, Change]]
    replaces_peak: bool

    def __str__(self) -> str:
        return str(self.satellite or f"a memory of {self.memory:.1%}")

    @property
    def switch(self) -> str:
        return "satellites" if self.satellite else "memory"

    @property
    def is_preferred(self) -> bool:
        """Of two explanations of a peak the likelier is taken. To be added, one must be clear."""
        return self.advantage > (0 if self.replaces_peak else _DECISIVE)

    @property
    def is_undecided(self) -> bool:
        return (-_DECISIVE if self.replaces_peak else 0) < self.advantage < _DECISIVE


class MassComparison:
    """The costs of one mass. Arrays run over co-added spectrum, choice of peaks, and candidate."""

    def __init__(self, mass: Mass, periods: list[Period]) -> None:
        self.mass, self.periods = mass, periods
        whitened = map(np.array, zip(*map(_whitened, periods), strict=True))
        self._signal, self._previous, self._moved = whitened
        self._ions = np.array([period.model.data.ions for period in periods])
        self._spectra = np.array([len(period.model.data.times) for period in periods])
        normal, _, _ = self._equations(_ALONE, np.zeros(1))
        inverse = np.linalg.inv(normal[:, 0] + np.eye(len(mass.peaks)) / _FREE)
        self._ion_variance = np.einsum("nkk->nk", inverse)

        self.choices = _choices(mass)
        total = np.maximum(self._ions[:, ~mass.is_found], 0).sum(axis=1)
        self._usual = np.column_stack([self._scaled(peak, total) for peak in self._ions.T])
        #: By co-added spectrum and choice: the costs without an alternative, and the ions.
        self.present, self._present_ions = (each[:, :, 0] for each in self.costs(_ALONE))
        self.best = int(self.present.sum(axis=0).argmin())
        self.present_cost = min([self.present[:, self.best].sum(), *self._following()])

    def costs(self, kernels: Floats, memories: Floats | None = None) -> tuple[Floats, Floats]:
        """For some satellites' kernels, or some sizes of memory: the costs, and the peaks' ions."""
        equations = self._equations(kernels, np.zeros(1) if memories is None else memories)
        sd = _ION_SCATTER * self._usual
        fits = [self._fit(equations, kept, self._usual, sd) for kept in self.choices]
        costs, ions = (np.stack(each, axis=1) for each in zip(*fits, strict=True))
        return costs, ions

    def changes(self, ions: Floats, is_inside: Mask, choice: int) -> dict[str, Change]:
        """For the ions of one candidate, which holds in some of the co-added spectra."""
        before = self._spectra @ self._present_ions[:, self.best]
        after = self._spectra @ np.where(is_inside[:, None], ions, self._present_ions[:, choice])
        variance, listed = self._spectra**2 @ self._ion_variance, ~self.mass.is_found
        changes = {}
        for signal, members in zip(self.mass.signals, self.mass.membership * listed, strict=True):
            change, size = members @ (after - before), max(members @ before, members @ after, 1e-9)
            is_detected = bool(
                size > DETECTED * np.sqrt(members @ variance) + _NEGLIGIBLE * before.sum()
            )
            if members.any():
                changes[signal] = Change(change / size, change / np.abs(before).sum(), is_detected)
        return changes

    def _equations(self, kernels: Floats, memories: Floats) -> tuple[Floats, Floats, Floats]:
        """XᵀX, Xᵀy and yᵀy, by co-added spectrum and candidate."""
        design = (kernels[:, _IN_REACH] @ self._moved).swapaxes(1, 2)
        signal = self._signal[:, None] - memories[:, None] * self._previous[:, None]
        return (
            design @ design.swapaxes(2, 3),
            (design @ signal[..., None])[..., 0],
            (signal**2).sum(2),
        )

    def _fit(
        self, equations: tuple[Floats, Floats, Floats], kept: Mask, mean: Floats, sd: Floats
    ) -> tuple[Floats, Floats]:
        """Least squares, with normal priors on the found peaks that are kept."""
        normal, match, squares = equations
        is_ion = kept & self.mass.is_found
        variance = np.where(self.mass.is_found, is_ion * sd**2 + _FIXED, _FREE)
        mean = (is_ion * mean)[:, None]
        # About the priors' means, which keeps large terms from cancelling.
        explained = (normal @ mean[..., None])[..., 0]
        squares, match = squares - ((2 * match - explained) * mean).sum(axis=2), match - explained
        prior = np.eye(len(kept)) / variance[:, None, None]
        step = np.linalg.solve(normal + prior, match[..., None])[..., 0]
        occam = np.log1p(sd**2 / self._ion_variance) + _PEAK_COST / len(self.periods)
        return squares - (step * match).sum(axis=2) + (occam @ is_ion)[:, None], mean + step

    def _following(self) -> Iterable[float]:
        """The costs if one found ion follows its listed neighbour."""
        equations, kept = self._equations(_ALONE, np.zeros(1)), self.choices[self.best]
        listed, offsets = np.flatnonzero(~self.mass.is_found), self.mass.offsets
        for peak in np.flatnonzero(kept & self.mass.is_found):
            # Of the listed ions on either side, as the nearest may be too faint to follow.
            for neighbour in listed[np.abs(offsets[listed] - offsets[peak]).argsort()[:2]]:
                mean, sd = self._usual.copy(), _ION_SCATTER * self._usual
                followed = np.maximum(self._ions[:, neighbour], 0)
                mean[:, peak] = self._scaled(self._ions[:, peak], followed)
                for scatter, cost in _FOLLOWING.items():
                    sd[:, peak] = scatter * mean[:, peak]
                    yield self._fit(equations, kept, mean, sd)[0].sum() + cost

    def _scaled(self, ions: Floats, like: Floats) -> Floats:
        """As many ions in all, spread over the periods like others."""
        return like * (self._spectra @ ions) / max(self._spectra @ like, 1e-9)


def alternatives(by_period: ByPeriod) -> list[Alternative]:
    """Memory, and the best satellite at each mass and at all. What is to be adopted comes first."""
    masses = by_period.instrument.masses
    compared = [MassComparison(masses[mz], each) for mz, each in by_period.periods.items()]
    found = [*_satellites(by_period, compared), _memory(compared)]
    return sorted(found, key=lambda each: (each.is_preferred, each.advantage), reverse=True)


def adopt(alternative: Alternative, by_period: ByPeriod) -> Instrument:
    """The instrument with the alternative in place of its peaks, from which to fit again."""
    model = by_period.instrument
    for mz, kept in alternative.kept.items():
        # The search sees the mission's sum alone, and would find the same peaks again.
        mass = model.masses[mz]
        peaks, rejected = tuple(compress(mass.peaks, kept)), (*mass.offsets[~kept],) * REJECTIONS
        model = model.with_masses([replace(mass, peaks=peaks, rejected=rejected)])
    if alternative.satellite is None:
        return replace(model, memory=model.memory + alternative.memory)
    satellite = _with_finer_span(alternative.satellite, alternative.kept, by_period)
    return replace(model, satellites=(*model.satellites, satellite))


def largest_changes(alternatives: list[Alternative]) -> dict[float, dict[str, Change]]:
    """By mass: the changes of the alternative that moves most of its ions."""
    changes = [item for each in alternatives for item in each.changes.items()]
    return dict(sorted(changes, key=lambda item: sum(abs(c.of_spectrum) for c in item[1].values())))


def _memory(compared: list[MassComparison]) -> Alternative:
    totals = [each.costs(_ALONE, _MEMORIES)[0].sum(axis=0) for each in compared]
    at = int(sum(total.min(axis=0) for total in totals).argmin())
    return _alternative(None, float(_MEMORIES[at]), compared, _MEMORY_COST)


def _satellites(by_period: ByPeriod, compared: list[MassComparison]) -> Iterable[Alternative]:
    """A grid search over share, distance, shift and span of time."""
    core_width = by_period.instrument.shape[1].mean()
    kernels = two_beams(*_grid(_SHARES, _DISTANCES, core_width))
    candidates = _grid(_FINE_SHARES, _FINE_DISTANCES, core_width)
    by_share = CubicSpline(_SHARES, np.eye(len(_SHARES)))(_FINE_SHARES)
    by_distance = CubicSpline(_DISTANCES, np.eye(len(_DISTANCES)))(_FINE_DISTANCES)
    totals = {}
    for each in compared:
        # By span, choice of peaks and candidate.
        added = by_period.span_sums(each.periods, each.costs(kernels)[0] - each.present[..., None])
        fine = by_share @ added.reshape(-1, len(_SHARES), len(_DISTANCES)) @ by_distance.T
        totals[each] = fine.reshape(*added.shape[:2], -1) + each.present.sum(axis=0)[:, None]

    first, last = by_period.spans
    # The whole archive is as likely as all its parts together; and all masses as any one of them.
    span_cost = 2 * np.log(len(first)) * (last - first < len(by_period.edges) - 1)
    least = {each: total.min(axis=1) for each, total in totals.items()}
    for mass, group in [(None, compared), *((each.mass.mass, [each]) for each in compared)]:
        cost = sum(least[each] for each in group) + span_cost[:, None]
        span, at = np.unravel_index(cost.argmin(), cost.shape)
        start, end = by_period.edges[[first[span], last[span]]]
        share, distance, shift = candidates[:, at].tolist()
        prior_cost = _PEAK_COST + span_cost[span] + 2 * np.log(len(compared) / len(group))
        yield _alternative(
            Satellite(share, distance, shift, start, end, mass), 0, group, prior_cost
        )


def _grid(shares: Floats, distances: Floats, core_width: float) -> Floats:
    """The share, distance and shift of each candidate. Either the main peak has stayed at p0, or
    p0 has followed the top of both peaks, which the mean shift algorithm finds."""
    share, distance = (each.ravel() for each in np.meshgrid(shares, distances, indexing="ij"))
    top = share * distance
    for _ in range(5):
        odds = np.exp((top**2 - (top - distance) ** 2) / (2 * core_width**2)) * share / (1 - share)
        top = distance * odds / (1 + odds)
    return np.hstack([[share, distance, 0 * top], [share, distance, -top]])


def _alternative(
    satellite: Satellite | None, memory: float, group: list[MassComparison], prior_cost: float
) -> Alternative:
    """Fit one candidate exactly, with the best choice of peaks at each mass."""
    kept, changes, advantage, replaces_peak = {}, {}, -prior_cost, False
    for each in group:
        mass, starts = each.mass.mass, np.array([p.model.data.times[0] for p in each.periods])
        is_inside = satellite.covers(mass, starts) if satellite else np.ones(len(starts), bool)
        costs, ions = each.costs(
            satellite.kernel[None] if satellite else _ALONE, np.array([memory])
        )
        by_choice = np.where(is_inside[:, None], costs[..., 0], each.present).sum(axis=0)
        choice = int(by_choice.argmin())
        advantage += each.present_cost - by_choice[choice]
        kept[mass] = each.choices[choice]
        changes[mass] = each.changes(ions[:, choice, 0], is_inside, choice)
        replaces_peak |= bool((each.choices[each.best] & ~kept[mass]).any())
    return Alternative(satellite, memory, advantage, kept, changes, replaces_peak)


def _with_finer_span(satellite: Satellite, kept: dict[float, Mask], coarse: ByPeriod) -> Satellite:
    edges, times = [coarse.edges[0], coarse.edges[-1]], coarse.times
    for at in np.flatnonzero(np.isin(coarse.edges[1:-1], [satellite.start, satellite.end])):
        around = coarse.edges[at : at + 3]
        edges += [*around, *splits(times[(around[0] <= times) & (times < around[2])], _FINER)]
    if len(edges) == 2:
        return satellite
    finer = replace(coarse, fits={mass: coarse.fits[mass] for mass in kept}, edges=np.unique(edges))
    added = np.zeros(len(finer.spans[0]))
    for mass, periods in finer.periods.items():
        each = MassComparison(coarse.instrument.masses[mass], periods)
        choice = (each.choices == kept[mass]).all(axis=1).argmax()
        change = each.costs(satellite.kernel[None])[0][..., 0] - each.present
        added += finer.span_sums(periods, change[:, choice])
    start, end = (finer.edges[edge[added.argmin()]] for edge in finer.spans)
    return replace(satellite, start=start, end=end)


def _choices(mass: Mass) -> Mask:
    """By choice and peak: with all found peaks, all but one, only one, or none."""
    found = np.flatnonzero(mass.is_found).tolist()
    sizes = sorted({0, 1, max(len(found) - 1, 0), len(found)})
    dropped = [each for size in sizes for each in combinations(found, size)]
    return np.array([~np.isin(np.arange(len(mass.peaks)), each) for each in dropped])


def _whitened(period: Period) -> tuple[Floats, Floats, Floats]:
    """With unit covariance and less any constant: the signal; the previous spectrum; and by peak,
    the signal of one ion at each offset in reach, with the pixel gain that it meets there."""
    model, data, offsets = period.model, period.model.data, TAIL_OFFSETS[_IN_REACH]
    tails = model.d_tail(np.array([TAIL_BELOW[1], TAIL_ABOVE[1]]))
    modes = [_SHIFT_SD * model.d_shift, _SHAPE_SD * model.d_shape[1:], _TAIL_SD * tails]
    errors = binned(np.vstack(modes))
    root = np.linalg.cholesky(model.covariance + errors.T @ errors)

    pixels = data.fractions @ data.first_pixel + model.origin + model.offsets[:, None] + offsets
    gain = np.interp(pixels, np.arange(len(period.gain)), period.gain)
    gain *= (data.gain / gain[:, len(offsets) // 2])[:, None]
    moved = to_pixels((model.places * model.shape)[:, None] * np.exp(np.outer(offsets, SHIFT)))
    signal = data.residual + data.ions @ model.templates
    columns = [np.ones_like(signal), signal, data.previous, *(moved * gain[..., None])]
    constant, *others = solve_triangular(root, binned(np.vstack(columns)).T, lower=True).T
    rest = others - np.outer(np.dot(others, constant), constant) / (constant @ constant)
    return rest[0], rest[1], rest[2:].reshape(*gain.shape, -1)
