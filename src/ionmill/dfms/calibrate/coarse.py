"""The coarse calibration: p0 to about a pixel, through time and temperature.

p0 is unknown by more than the distance of neighbouring ions, so the whole pattern of the listed
ions must fit, over all masses and many spectra. Non-negative least squares scores each trial p0 in
each stack of spectra, and the Viterbi algorithm finds the likeliest track through the epochs.
Scores and costs are log likelihoods.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ionmill.dfms.model.arrays import Floats, Indices, Mask, Singles, Times, days
from ionmill.dfms.model.detection import CLEAR_ION, DISPERSIONS, OVERLAPPING, PLACES, nearest
from ionmill.dfms.model.detector import PIXELS, ROWS
from ionmill.dfms.model.gain import gaussian_smooth
from ionmill.dfms.model.peak_rows import BELOW_P0, WINDOW
from ionmill.dfms.signal.coadd import CoaddedModel
from ionmill.dfms.signal.prepared import Batch

# Spectra are stacked within an epoch and one kelvin, over which p0 moves less than a peak's width.
_EPOCH = np.timedelta64(6, "h")
# In units of the noise. A higher spectrum is scaled down, so that an odd one cannot rule its stack.
_HIGHEST = 30.0
# A score is Δχ²/2 at first, and levels off from this size on, so no strong peak outvotes the rest.
# The model may leave this fraction of a strong peak's χ² unexplained.
_SCORE_SCALE, _MODEL_ERROR = 10.0, 0.02
# A change of p0 between epochs is drift up to so many pixels, less than listed ions lie apart.
_LARGEST_DRIFT = 4
# The cost of a step, more than one stack can score; of drift, per pixel²; and of a pixel per K.
_STEP_COST, _DRIFT_COST, _SLOPE_COST = 45.0, 2.5, 5.0
# The slopes of p0 that are tried, in pixels per K (assumed).
_SLOPES = np.linspace(-2.0, 2.0, 41)
# In pixels (assumed): how far a stack may lie off the track (1σ), and row B off row A at most.
_SCATTER, _LARGEST_ROW_DISTANCE = 1.2, 12
# The score by which a track must beat every other assignment of the peaks: odds of 20,000 to 1.
_CLEAR_MARGIN = 10.0
# The height of a smoothed peak over the noise of one pixel, which noise does not reach.
_CLEAR_PEAK = 4.0
# The variance of that smoothing, in pixels²: somewhat less than a peak's own.
_SMOOTHING = 4.0
# Level 3's own p0 is only a hint: its error in pixels, and the most that it counts in one stack.
_ARCHIVE_P0_ERROR, _ARCHIVE_P0_COST = 8.0, 3.0

#: The spectra of the listed masses from one time to another, or the sample of all times.
Spectra = Callable[[tuple[np.datetime64, np.datetime64] | None], Iterable[Batch]]
Table = TypeVar("Table")


@dataclass(frozen=True)
class Templates:
    """What is sought: by mass, the pixels from p0 to the listed ions; at each trial p0."""

    offsets: Mapping[float, Floats]
    #: Both widths, and the wing's share.
    shape: Sequence[float]
    trials: Floats
    #: The times at which level 3 has a p0 of row A, and that p0.
    archive_p0: tuple[Times, Floats]


@dataclass(frozen=True)
class Stacks:
    """Sums of the spectra of one mass, epoch and temperature."""

    time: Times
    mass: Floats
    temperature: Floats
    #: By stack, row and trial p0.
    scores: Singles
    #: By stack and row: the pixel of the highest peak, NaN if none is clear; and whether most of
    #: the spectra have a step in their offset.
    highest: Floats
    is_stepped: Mask


@dataclass(frozen=True)
class Track:
    reference_temperature: float
    #: By epoch: its start, row A's p0 at the reference temperature, and the steps before it.
    epoch_start: Times
    level: Floats
    segment: Indices
    #: In pixels per K; and row B's p0 less row A's.
    slope: float
    row_distance: int
    #: By epoch and row: whether no other p0 explains the peaks.
    is_identified: Mask


def find_track(spectra: Spectra, templates: Templates) -> Track:
    """The track through regular epochs; then again, with an epoch from each step of p0 on."""
    track = _track(spectra, templates, np.array([], "datetime64[us]"))
    steps = _steps_within_epochs(spectra, templates, track)
    return _track(spectra, templates, steps) if len(steps) else track


def stack_of(times: Times, temperature: Floats, steps: Times) -> Indices:
    """A number for each spectrum's stack, which rises with the epoch."""
    _, epoch = np.unique(_epoch_start(times, steps), return_inverse=True)
    _, kelvin = np.unique(np.floor(temperature), return_inverse=True)
    return np.unique(epoch * (kelvin.max() + 1) + kelvin, return_inverse=True)[1]


def mean_times(times: Times, group: Indices) -> Times:
    elapsed = (times - times.min()) / np.timedelta64(1, "us")
    return times.min() + np.rint(np.bincount(group, elapsed) / np.bincount(group)).astype("m8[us]")


def concatenated(tables: Sequence[Table], order: Any = slice(None)) -> Table:
    """Dataclasses of arrays as one."""
    columns = zip(*(vars(each).values() for each in tables), strict=True)
    return type(tables[0])(*(np.concatenate(column)[order] for column in columns))


def best_dispersion(models: list[CoaddedModel]) -> float:
    """The factor on the nominal dispersion that puts a mass's ions on its peaks: a grid search."""
    places = BELOW_P0 + np.outer(DISPERSIONS, models[0].mass.offsets)
    shape = models[0].instrument.shape[1:, 0]
    shapes = _double_gaussian(np.arange(WINDOW, dtype=float) - places[..., None], *shape)
    signal = sum(model.data.signal / model.data.noise_variance for model in models)
    precision = sum(1 / model.data.noise_variance for model in models)
    chi2 = (np.maximum(shapes @ signal, 0) ** 2 / (shapes**2).sum(axis=2)).sum(axis=1) / precision
    nominal = chi2[np.abs(DISPERSIONS - 1).argmin()]
    # A gain of under a tenth can come from the shape, which is not fitted yet.
    is_better = chi2.max() > max(1.1 * nominal, nominal + CLEAR_ION**2)
    return float(DISPERSIONS[chi2.argmax()]) if is_better else 1.0


def dominant_places(models: list[CoaddedModel]) -> Floats:
    """In pixels from p0: the peaks that single spectra show, higher than any listed ion's."""
    precision = np.array([1 / (m.data.noise_variance * len(m.data.times)) for m in models])
    signal = np.average([model.data.signal for model in models], axis=0, weights=precision)
    smooth, offsets = gaussian_smooth(signal, _SMOOTHING), models[0].mass.offsets
    below, height, above = (smooth[BELOW_P0 + PLACES + step] for step in (-1, 0, 1))
    of_listed = np.interp(offsets, PLACES, height).max()
    least = max(of_listed, _CLEAR_PEAK / np.sqrt(precision.mean()))
    is_peak = (height > below) & (height >= above) & (height > least)
    return PLACES[is_peak & (nearest(PLACES, offsets) > OVERLAPPING)].astype(float)


def viterbi(scores: Singles) -> Indices:
    """The likeliest sequence of trials, from the scores by epoch and trial."""
    totals, trials = scores.copy(), np.arange(scores.shape[1])
    for epoch in range(1, len(totals)):
        totals[epoch] += _best_transition(totals[epoch - 1])
    path = [totals[-1].argmax()]
    for total in totals[-2::-1]:
        move = np.abs(trials - path[-1])
        cost = np.where(move > _LARGEST_DRIFT, _STEP_COST, _DRIFT_COST * move**2)
        path.append(np.argmax(total - cost))
    return np.array(path[::-1])


def nnls_chi2(gradient: np.ndarray, normal: np.ndarray) -> Singles:
    """The χ² that non-negative least squares explains, for many problems of one normal matrix.

    The first axis of `gradient` is the ion. Four sweeps of coordinate descent separate neighbours.
    """
    areas = np.zeros_like(gradient)
    for ion in list(range(len(normal))) * 4:
        unexplained = gradient[ion] - np.tensordot(normal[ion], areas, 1)
        areas[ion] = np.maximum(areas[ion] + unexplained / normal[ion, ion], 0)
    return (areas * (2 * gradient - np.tensordot(normal, areas, 1))).sum(axis=0)


def _track(spectra: Spectra, templates: Templates, steps: Times) -> Track:
    stacks = _stacks(spectra(None), templates, steps)
    reference = float(np.round(np.median(stacks.temperature)))
    warming = stacks.temperature - reference
    starts, epoch = np.unique(_epoch_start(stacks.time, steps), return_inverse=True)
    distance = _row_distance(stacks.scores)
    scores = _both_rows(stacks, distance) - _archive_cost(stacks.time, templates)

    # A forward pass for all slopes at once chooses one.
    epochs = np.split(np.arange(len(epoch)), np.flatnonzero(np.diff(epoch)) + 1)
    total = np.zeros((len(_SLOPES), len(templates.trials)), np.float32)
    for own in epochs:
        total = _best_transition(total) + _shifted_sum(scores[own], warming[own, None] * _SLOPES)
    slope = float(_SLOPES[np.argmax(total.max(axis=1) - _SLOPE_COST * np.abs(_SLOPES))])
    by_epoch = np.vstack([_shifted_sum(scores[own], warming[own, None] * slope) for own in epochs])
    path = viterbi(by_epoch)
    segment = np.r_[0, np.cumsum(np.abs(np.diff(path)) > _LARGEST_DRIFT)]

    level = templates.trials[path]
    p0 = (level[epoch] + slope * warming)[:, None] + [0, distance]
    is_clear = _margin(by_epoch, path, segment)[:, None] > _CLEAR_MARGIN
    is_identified = is_clear & _explains_peaks(stacks, p0, segment[epoch], templates)
    return Track(reference, starts, level, segment, slope, distance, is_identified[segment])


def _stacks(batches: Iterable[Batch], templates: Templates, steps: Times | None) -> Stacks:
    """In the order of time. Without `steps`, each spectrum is a stack."""
    by_mass = [_stacks_of_mass(batch, templates, steps) for batch in batches]
    order = np.argsort(np.concatenate([each.time for each in by_mass]), kind="stable")
    return concatenated(by_mass, order)


def _stacks_of_mass(batch: Batch, templates: Templates, steps: Times | None) -> Stacks:
    stack, is_sound = np.arange(len(batch.times)), batch.is_sound
    if steps is not None:
        stack = stack_of(batch.times, batch.temperature, steps)

    def total(values: np.ndarray) -> np.ndarray:
        sums = np.zeros((stack.max() + 1, *values.shape[1:]), np.float32)
        for index, value in zip(stack, values, strict=True):
            sums[index] += value
        return sums

    weight = 1 / np.maximum(batch.noise, batch.ions.max(axis=2) / _HIGHEST, dtype=np.float32)
    sums = total(np.where(is_sound[..., None], batch.ions * weight[..., None], 0))
    noise = np.sqrt(total(np.where(is_sound, weight * batch.noise, 0) ** 2))
    # The median of each three pixels, which hot and dead ones do not reach.
    below, above = np.roll(sums, 1, axis=2), np.roll(sums, -1, axis=2)
    whitened = np.clip(sums, np.minimum(below, above), np.maximum(below, above))
    whitened /= np.maximum(noise, 1e-30)[..., None]
    scores = _scores(whitened.reshape(-1, PIXELS), templates.offsets[batch.mass], templates)
    smooth = gaussian_smooth(whitened, _SMOOTHING)
    return Stacks(
        time=mean_times(batch.times, stack),
        mass=np.full(len(sums), batch.mass),
        temperature=np.bincount(stack, batch.temperature) / np.bincount(stack),
        scores=scores.reshape(len(sums), len(ROWS), -1),
        highest=np.where(smooth.max(axis=2) > _CLEAR_PEAK, smooth.argmax(axis=2) + 1.0, np.nan),
        is_stepped=total(np.isfinite(batch.noise) & ~is_sound) > total(is_sound),
    )


def _scores(whitened: Singles, offsets: Floats, templates: Templates) -> Singles:
    """How well ions at `offsets` from each trial p0 explain each spectrum. The best scores 0."""
    # Each trial is the best of its thirds, or the rounding of p0 would outweigh a weak neighbour.
    p0 = (templates.trials + np.c_[[-1 / 3, 0, 1 / 3]]).ravel()
    reach = 2 * templates.shape[1]
    first, end = np.clip([p0[0] + offsets.min() - reach, p0[-1] + offsets.max() + reach], 0, PIXELS)
    pixels = np.arange(int(first), int(end))
    shapes = _double_gaussian(pixels[:, None] + 1 - p0 - offsets[:, None, None], *templates.shape)
    normal = shapes[..., len(p0) // 2] @ shapes[..., len(p0) // 2].T
    # In batches that fit the processor's cache.
    batches = np.array_split(whitened[:, pixels], len(whitened) // 64 + 1)
    chi2 = np.vstack([nnls_chi2(batch @ shapes, normal) for batch in batches])
    chi2 = chi2.reshape(len(whitened), 3, -1).max(axis=1)
    best = chi2.max(axis=1, keepdims=True, initial=0)
    return -_SCORE_SCALE * np.log1p((best - chi2) / (2 * _SCORE_SCALE + _MODEL_ERROR * best))


def _double_gaussian(x: Floats, core: float, wing: float, share: float) -> Singles:
    """A peak of unit area (De Keyser et al. 2019b). Tiny values, which are slow, are cut off."""
    narrow, wide = (np.exp(-np.minimum(np.float32(x / w) ** 2, 20)) / w for w in (core, wing))
    return (((1 - share) * narrow + share * wide) / np.sqrt(np.pi)).astype(np.float32)


def _row_distance(scores: Singles) -> int:
    """The lag of the largest cross-correlation of the rows' likelihoods, softened by a root."""
    likelihoods = np.exp(scores / 4)
    row_a, row_b = (likelihoods - likelihoods.mean(axis=2, keepdims=True)).swapaxes(0, 1)
    products = row_a.T @ row_b
    lags = sorted(range(-_LARGEST_ROW_DISTANCE, _LARGEST_ROW_DISTANCE + 1), key=abs)
    return max(lags, key=lambda lag: np.trace(products, lag))


def _both_rows(stacks: Stacks, distance: int) -> Singles:
    """The scores by row A's p0, with a scatter that the rows share."""
    trials = np.arange(stacks.scores.shape[2])
    scores = stacks.scores[:, 0] + stacks.scores[:, 1, np.clip(trials + distance, 0, trials[-1])]
    return _best_nearby(scores, _LARGEST_DRIFT + 1, 1 / (2 * _SCATTER**2))


def _archive_cost(times: Times, templates: Templates) -> Singles:
    """Of each trial, where level 3 has a p0 from the day before."""
    trials, (known_at, p0) = templates.trials, templates.archive_p0
    if not len(p0):
        return np.zeros((1, 1), np.float32)
    latest = np.maximum(np.searchsorted(known_at, times, "right") - 1, 0)
    cost = np.minimum(((trials - p0[latest, None]) / _ARCHIVE_P0_ERROR) ** 2 / 2, _ARCHIVE_P0_COST)
    return (cost * (np.abs(days(times) - days(known_at[latest])) < 1)[:, None]).astype(np.float32)


def _best_nearby(scores: Singles, reach: int, cost: float) -> Singles:
    """At each trial, the best score within reach, less a cost for each pixel² of its distance."""
    best = scores.copy()
    for pixels in range(1, reach + 1):
        moved = scores - cost * pixels**2
        np.maximum(best[..., pixels:], moved[..., :-pixels], out=best[..., pixels:])
        np.maximum(best[..., :-pixels], moved[..., pixels:], out=best[..., :-pixels])
    return best


def _best_transition(totals: Singles) -> Singles:
    by_step = totals.max(axis=-1, keepdims=True) - _STEP_COST
    return np.maximum(_best_nearby(totals, _LARGEST_DRIFT, _DRIFT_COST), by_step)


def _shifted_sum(scores: Singles, shifts: Floats) -> Singles:
    """The sum over stacks of the score at each trial plus a shift, for each column of shifts."""
    pixels = np.rint(shifts).astype(int)
    reach = np.abs(pixels).max()
    # Beyond the range that is searched, nothing fits.
    beyond = scores.min(axis=1, keepdims=True).repeat(reach, axis=1)
    windows = sliding_window_view(np.hstack([beyond, scores, beyond]), scores.shape[1], axis=1)
    return windows[np.arange(len(scores))[:, None], reach + pixels].sum(axis=0)


def _margin(scores: Singles, path: Indices, segment: Indices) -> Floats:
    """By segment: how much better its track scores than any that is moved by more than a drift."""
    last = scores.shape[1] - 1
    moves = np.arange(-last, last + 1)
    moved = np.take_along_axis(scores, np.clip(path[:, None] + moves, 0, last), axis=1)
    sums = np.add.reduceat(moved, np.flatnonzero(np.diff(segment, prepend=-1)))
    is_far = np.abs(moves) > _LARGEST_DRIFT
    return sums[:, ~is_far].max(axis=1) - sums[:, is_far].max(axis=1, initial=-np.inf)


def _explains_peaks(stacks: Stacks, p0: Floats, segment: Indices, templates: Templates) -> Mask:
    """By segment and row: whether the highest peak is a listed ion in two thirds of the stacks.

    A track can beat all others and still be wrong, when the true p0 was not among the trials.
    """
    miss = np.zeros(p0.shape)
    for mass, offsets in templates.offsets.items():
        own = stacks.mass == mass
        miss[own] = np.abs((stacks.highest - p0)[own, :, None] - offsets).min(axis=2)
    # A peak among the offset's pixels looks like a step in every spectrum.
    is_wrong = (miss >= _LARGEST_DRIFT + 1) | stacks.is_stepped
    # A stack without a clear peak counts a little in favour.
    votes = np.select([is_wrong, np.isfinite(miss)], [-2, 1], 0) + 0.1
    return np.column_stack([np.bincount(segment, row) for row in votes.T]) >= 0


def _steps_within_epochs(spectra: Spectra, templates: Templates, track: Track) -> Times:
    """The change point of each step of p0 among single spectra, unless an epoch begins there."""
    steps = []
    for before in np.flatnonzero(np.diff(track.segment)):
        start, middle = track.epoch_start[before : before + 2]
        singles = _stacks(spectra((start, middle + _EPOCH)), templates, None)
        warming = singles.temperature - track.reference_temperature
        p0 = track.level[before : before + 2] + track.slope * warming[:, None]
        trial = np.abs(p0[..., None] - templates.trials).argmin(axis=2)
        old, new = np.take_along_axis(_both_rows(singles, track.row_distance), trial, axis=1).T
        first = min(int(np.argmax(np.cumsum(old - new))) + 1, len(old) - 1)
        if not singles.time[first - 1] < middle <= singles.time[first]:
            steps.append(singles.time[first])
    return np.array(steps, "datetime64[us]")


def _epoch_start(times: Times, steps: Times) -> Times:
    regular = times - (times - np.datetime64(0, "us")) % _EPOCH
    edges = np.union1d(regular, steps)
    return edges[np.searchsorted(edges, times, "right") - 1]
