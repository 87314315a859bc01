"""Hold the found peaks against other explanations, by Bayesian model comparison.

A found peak may be another ion, a satellite of its neighbour, or the detector's memory. An ion's
amount varies on its own. A satellite keeps its share, and stands beside every ion of its spectrum.
Memory follows the previous spectrum. Each explanation is fitted to the co-added spectra of all
periods, and `comparison` gives its cost.
"""

from dataclasses import dataclass, replace
from itertools import pairwise, product

import numpy as np

from ionmill.dfms.identify.comparison import ALONE, DECISIVE, PEAK_COST, Change, MassComparison
from ionmill.dfms.identify.periods import ByPeriod, splits
from ionmill.dfms.model.arrays import Floats, Mask, Times
from ionmill.dfms.model.detection import REJECTIONS
from ionmill.dfms.model.instrument import Instrument, Mass, Peak
from ionmill.dfms.model.satellites import Satellite, two_beams

# Memory has only a size, so it is one of few alternatives.
_MEMORY_COST = 2 * np.log(5)
_MEMORIES = np.geomspace(0.001, 0.1, 48)
# The satellites that are fitted, and those between them at which splines give the cost.
_SHARES, _DISTANCES = np.array([0, 0.06, 0.13, 0.22, 0.35, 0.5]), np.linspace(-10.5, 10.5, 15)
_FINE_SHARES = np.linspace(0.02, 0.5, 25)
_FINE_DISTANCES = np.r_[-10:-1.9:0.5, 2:10.1:0.5]
_CHANGING_SHARES = np.linspace(0, 0.5, 51)
# The pattern search over share, distance and shift: its first steps, its bounds and its length.
_STEPS, _LOWEST, _HIGHEST = np.array([[0.02, 0.4, 0.2], [0.02, -10, -3], [0.5, 10, 3]])
_PATTERN, _MOVES, _HALVINGS = np.array(list(product([0, -1, 1], repeat=3))), 16, 4
# A satellite's start and end are sought again, with the periods beside them cut into so many.
_FINER = 8
# The parts of a period that a satellite may fill if it starts or ends in it.
_PARTS = np.linspace(0, 1, 4 * _FINER + 1)


@dataclass(frozen=True)
class Alternative:
    """A satellite, one in steps, or else memory; in place of some found peaks or of a residual."""

    satellite: Satellite | None
    memory: float
    #: The cost of the present model, less this one's.
    advantage: float
    #: By mass that it acts on: which peaks remain; and by signal, how the listed ions change.
    kept: dict[float, Mask]
    changes: dict[float, dict[str, Change]]
    replaces_peak: bool
    #: What the present model gains by letting a found ion follow its listed neighbour.
    by_following: float = 0.0
    #: If the satellite's share changes with time: a satellite for each period that has one.
    steps: tuple[Satellite, ...] = ()
    #: The m/z of an ion that is not yet fitted, and would explain the same residual about as well.
    rival_mz: float | None = None

    def __str__(self) -> str:
        if self.steps:
            return f"a changing share of the ions at {self.steps[0].distance:+.1f} px"
        return str(self.satellite or f"a memory of {self.memory:.1%}")

    @property
    def switch(self) -> str:
        return "satellites" if self.satellite or self.steps else "memory"

    @property
    def is_preferred(self) -> bool:
        """Of two explanations of a peak the likelier is taken. To be added, one must be clear."""
        return self.advantage > (0 if self.replaces_peak else DECISIVE)

    @property
    def is_undecided(self) -> bool:
        """That a peak follows its neighbour is what a satellite predicts, so it rules none out."""
        lowest = -DECISIVE - self.by_following if self.replaces_peak else 0
        return lowest < self.advantage < DECISIVE


def alternatives(by_period: ByPeriod) -> list[Alternative]:
    """Memory, and the best satellite at each mass and at all. What is to be adopted comes first."""
    masses = by_period.instrument.masses
    compared = [MassComparison(masses[mz], each) for mz, each in by_period.periods.items()]
    at_all_masses, *by_mass = _satellites(by_period, compared)
    found = [at_all_masses, *by_mass, _memory(compared)]
    # At one mass alone, a satellite whose share changes cannot be told from an ion.
    if sum(each.is_doubtful.any() for each in compared) > 1 and not at_all_masses.is_preferred:
        distances = {each.satellite.distance for each in found if each.satellite}
        changing = (_changing(each, compared, by_period.edges) for each in sorted(distances))
        best = max(changing, key=lambda each: each.advantage)
        found += [best] if len(best.steps) > 1 else []
    return sorted(found, key=lambda each: (each.is_preferred, each.advantage), reverse=True)


def adopt(alternative: Alternative, by_period: ByPeriod) -> Instrument:
    """The instrument with the alternative in place of its peaks, from which to fit again."""
    model = by_period.instrument
    if alternative.rival_mz:
        # The ion comes first, however faint it is in the sum. The next comparison weighs the two.
        (mass,) = (model.masses[mz] for mz in alternative.kept)
        rival = Peak(alternative.rival_mz, "", is_found=True, is_expected=True)
        peaks = tuple(sorted((*mass.peaks, rival), key=lambda peak: peak.mz))
        return model.with_masses([replace(mass, peaks=peaks)])
    model = model.with_masses(_with_only(model.masses[m], k) for m, k in alternative.kept.items())
    if alternative.steps:
        return replace(model, satellites=(*model.satellites, *alternative.steps))
    if alternative.satellite is None:
        return replace(model, memory=model.memory + alternative.memory)
    satellite = _with_finer_span(alternative.satellite, alternative.kept, by_period)
    return replace(model, satellites=(*model.satellites, satellite))


def largest_changes(alternatives: list[Alternative]) -> dict[float, dict[str, Change]]:
    """By mass: the changes of the alternative that moves most of its ions."""
    changes = [item for each in alternatives for item in each.changes.items()]
    return dict(sorted(changes, key=lambda item: sum(abs(c.of_spectrum) for c in item[1].values())))


def _with_only(mass: Mass, kept: Mask) -> Mass:
    """Without the other found peaks. A displaced companion goes back to its own m/z."""
    peaks = []
    for peak, is_kept in zip(mass.peaks, kept, strict=True):
        if is_kept:
            peaks.append(peak)
        elif peak.exact_mz:
            peaks.append(replace(peak, mz=peak.exact_mz, significance=0.0))
    # The search sees the mission's sum alone, and would find the same peaks again.
    return replace(mass, peaks=tuple(peaks), rejected=(*mass.offsets[~kept],) * REJECTIONS)


def _memory(compared: list[MassComparison]) -> Alternative:
    totals = [each.costs(ALONE, _MEMORIES)[0].sum(axis=0) for each in compared]
    at = int(np.sum([total.min(axis=0) for total in totals], axis=0).argmin())
    return _alternative(None, float(_MEMORIES[at]), compared, _MEMORY_COST)


def _satellites(by_period: ByPeriod, compared: list[MassComparison]) -> list[Alternative]:
    """The best at all masses, then at each: by a grid search that includes the span of time."""
    # The jobs that only use a calibration need not pay for this import.
    from scipy.interpolate import CubicSpline

    core_width, edges = by_period.instrument.shape[1].mean(), by_period.edges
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
    span_cost = _span_cost(edges) * (last - first < len(edges) - 1)

    def best_on_grid(costs: Floats, mass: float | None) -> Satellite:
        span, at = np.unravel_index((costs + span_cost[:, None]).argmin(), costs.shape)
        share, distance, shift = candidates[:, at].tolist()
        return Satellite(share, distance, shift, edges[first[span]], edges[last[span]], mass)

    def best_of(starts: list[Satellite], group: list[MassComparison]) -> Alternative:
        tried = []
        for start in dict.fromkeys(starts):
            span = (edges[first] == start.start) & (edges[last] == start.end)
            # All masses are as likely as any one of them.
            cost = PEAK_COST + span_cost[span].item() + 2 * np.log(len(compared) / len(group))
            tried.append(_alternative(_refined(start, group, edges), 0, group, cost, edges))
        return max(tried, key=lambda each: each.advantage)

    for_all = [best_on_grid(np.sum([each.min(axis=1) for each in totals.values()], axis=0), None)]
    by_mass = []
    for each, total in totals.items():
        starts = [best_on_grid(total.min(axis=1), each.mass.mass)]
        # Beside a strong peak the grid is too coarse to show that a satellite could replace one.
        if each.replaces_peak.any():
            starts.append(best_on_grid(total[:, each.replaces_peak].min(axis=1), each.mass.mass))
        by_mass.append(best_of(starts, [each]))
    if (best := max(by_mass, key=lambda each: each.advantage)).satellite and best.is_preferred:
        for_all.append(replace(best.satellite, mass=None))
    return [best_of(for_all, compared), *by_mass]


def _changing(distance: float, compared: list[MassComparison], edges: Times) -> Alternative:
    """A satellite at every mass, with a share of its own in each period."""
    fits = {each: each.costs(two_beams(_CHANGING_SHARES, distance, 0)) for each in compared}
    # The peaks are chosen as if each co-added spectrum had its own share, and then the shares.
    by_share = np.zeros((len(edges) - 1, len(_CHANGING_SHARES)))
    for each, (costs, _) in fits.items():
        np.add.at(by_share, each.numbers, costs[:, costs.min(axis=2).sum(axis=0).argmin()])
    best = (by_share + PEAK_COST * (_CHANGING_SHARES > 0)).argmin(axis=1)
    steps = tuple(
        Satellite(float(_CHANGING_SHARES[at]), distance, 0.0, start, end)
        for at, (start, end) in zip(best, pairwise(edges), strict=True)
        if at
    )

    kept, changes, advantage, replaces_peak = {}, {}, -PEAK_COST * (1 + len(steps)), False
    for each, (costs, ions) in fits.items():
        spectra, at = np.arange(len(each.numbers)), best[each.numbers]
        by_choice = costs[spectra, :, at].sum(axis=0)
        choice = int(by_choice.argmin())
        advantage += each.present_cost - by_choice[choice]
        kept[each.mass.mass] = each.choices[choice]
        changes[each.mass.mass] = each.changes(ions[spectra, choice, at], at > 0, choice)
        replaces_peak |= bool(each.replaces_peak[choice])
    return Alternative(None, 0.0, advantage, kept, changes, replaces_peak, steps=steps)


def _refined(satellite: Satellite, group: list[MassComparison], edges: Times) -> Satellite:
    """By pattern search, where there is a peak to explain. The span stays as it is."""
    if not any(each.is_doubtful.any() for each in group):
        return satellite
    is_inside = satellite.covers(group[0].mass.mass, edges[:-1])
    # The satellite may start and end partway through its outer periods.
    is_edge = np.isin(np.arange(len(is_inside)), _edge_periods(satellite, edges))
    is_used = ~is_edge if (is_inside & ~is_edge).any() else np.ones_like(is_edge)

    def cost(points: Floats) -> Floats:
        total, kernels = np.zeros(len(points)), two_beams(*points.T)
        for each in group:
            inside, used = is_inside[each.numbers], is_used[each.numbers]
            of_rest = each.present[used & ~inside].sum(axis=0)[:, None]
            total += (each.costs(kernels)[0][used & inside].sum(axis=0) + of_rest).min(axis=0)
        return total

    point, halvings = np.array([satellite.share, satellite.distance, satellite.shift]), 0
    for _ in range(_MOVES):
        points = np.clip(point + _PATTERN * _STEPS / 2**halvings, _LOWEST, _HIGHEST)
        costs = cost(points)
        point = points[costs.argmin()]
        # A gain of less than 1 in χ² is none.
        halvings += costs[0] - costs.min() < 1
        if halvings == _HALVINGS or np.ptp(costs) < DECISIVE:
            break
    share, distance, shift = point.tolist()
    return replace(satellite, share=share, distance=distance, shift=shift)


def _span_cost(edges: Times) -> float:
    """Of a part of the archive. The whole is as likely as all its parts together."""
    return float(2 * np.log(len(edges) * (len(edges) - 1) / 2))


def _edge_periods(satellite: Satellite, edges: Times) -> list[list[int]]:
    """For its start and its end, if they lie within the archive: the period before and after."""
    inner = np.flatnonzero(np.isin(edges[1:-1], [satellite.start, satellite.end])).tolist()
    return [[before, before + 1] for before in inner]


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
    satellite: Satellite | None,
    memory: float,
    group: list[MassComparison],
    prior_cost: float,
    edges: Times | None = None,
) -> Alternative:
    """Fit one candidate exactly, with the best choice of peaks at each mass."""
    kept, changes, replaces_peak = {}, {}, False
    advantage, by_following = -prior_cost, 0.0
    for each in group:
        mass, starts = each.mass.mass, np.array([p.model.data.times[0] for p in each.periods])
        is_inside = satellite.covers(mass, starts) if satellite else np.ones(len(starts), bool)
        costs, ions = each.costs(satellite.kernel[None] if satellite else ALONE, np.array([memory]))
        by_spectrum = np.where(is_inside[:, None], costs[..., 0], each.present)
        by_choice = by_spectrum.sum(axis=0)
        if satellite and edges is not None and each.is_doubtful.any():
            by_choice -= _gain_by_parts(satellite, each, by_spectrum, edges)
        choice = int(by_choice.argmin())
        # An ion may come and go as a satellite does, and is as likely to have that span.
        transient = np.inf
        if satellite and edges is not None and each.is_doubtful.any() and not is_inside.all():
            is_edge = np.isin(each.numbers, _edge_periods(satellite, edges))
            transient = each.transient_cost(is_inside, is_edge) + _span_cost(edges)
        present = min(each.present_cost, transient)
        advantage += present - by_choice[choice]
        by_following += min(each.independent_cost, transient) - present if satellite else 0
        kept[mass] = each.choices[choice]
        changes[mass] = each.changes(ions[:, choice, 0], is_inside, choice)
        replaces_peak |= bool(each.replaces_peak[choice])
    found = Alternative(satellite, memory, advantage, kept, changes, replaces_peak, by_following)
    if satellite and satellite.mass and found.is_preferred and not replaces_peak:
        place, gain = each.further_ion(satellite.distance, is_inside)
        if gain - prior_cost > max(advantage - DECISIVE, 0):
            return replace(found, rival_mz=float(each.mass.mz_at(place)))
    return found


def _gain_by_parts(
    satellite: Satellite, each: MassComparison, costs: Floats, edges: Times
) -> Floats:
    """By choice of peaks: how much less it costs if the satellite starts and ends within a period.

    A found ion is free in each period, so without this it would win by these periods alone.
    """
    gain = np.zeros(len(each.choices))
    if not (pairs := _edge_periods(satellite, edges)):
        return gain
    partial = each.costs(ALONE + _PARTS[:, None] * (satellite.kernel - ALONE))[0]
    saved = costs[..., None] - partial
    by_period = {
        number: saved[each.numbers == number].sum(axis=0).max(axis=1) - 2 * np.log(_FINER)
        for number in np.unique(pairs).tolist()
    }
    for choice in range(len(gain)):
        # A satellite of one period starts and ends in it, which is one gain.
        best = {max(pair, key=lambda number: by_period[number][choice]) for pair in pairs}
        gain[choice] = sum(max(by_period[number][choice], 0) for number in best)
    return gain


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
