"""The rough track of p0 through time and temperature, from sums of spectra of listed ions."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass

import numpy as np

from ionmill.dfms.calibrate import search
from ionmill.dfms.calibrate.search import LARGEST_DRIFT, Track
from ionmill.dfms.model.arrays import Floats, Indices, Mask, Singles, Times, days
from ionmill.dfms.model.detector import PIXELS, ROWS
from ionmill.dfms.model.gain import gaussian_smooth
from ionmill.dfms.signal.prepared import Batch

# Spectra are stacked within an epoch and a bin of temperature.
_EPOCH = "datetime64[6h]"
_TEMPERATURE_BIN = 1.0
# In units of the noise. A higher spectrum is scaled down, so that an odd one cannot rule its stack.
_HIGHEST = 30.0
# The log likelihood by which a p0 must beat every other reading of the peaks.
_CLEAR_MARGIN = 10.0
# The height of a smoothed peak, over the noise of one pixel.
_CLEAR_PEAK = 4.0
# How far level 3's own p0 may be off, in pixels, and the most that it counts for in one stack.
_ARCHIVE_P0_ERROR, _ARCHIVE_P0_COST = 8.0, 3.0

#: The spectra of the listed masses from one time to another, or the sample of all times.
Spectra = Callable[[tuple[np.datetime64, np.datetime64] | None], Iterable[Batch]]


@dataclass
class Stacks:
    """Sums of the spectra of one mass, epoch and bin of temperature."""

    mass: Floats
    time: Times
    temperature: Floats
    #: By stack, row and trial p0.
    scores: Singles
    #: By stack and row: the pixel of the highest peak, NaN if none is clear; and whether most of
    #: the spectra have a step in their offset.
    highest: Floats
    is_stepped: Mask


@dataclass
class Rough:
    reference_temperature: float
    epoch_start: Times
    track: Track
    #: Row B's p0 less row A's, whose track it is.
    row_distance: int
    #: By epoch and row.
    is_identified: Mask


def find_track(
    spectra: Spectra,
    offsets: Mapping[float, Floats],
    p0_range: tuple[float, float],
    archive_p0: tuple[Times, Floats],
) -> Rough:
    """`offsets` has the places of the listed ions by mass, and `archive_p0` level 3's own p0."""
    trials = _trials(p0_range, archive_p0[1])
    steps = np.array([], "datetime64[us]")
    for is_last in (False, True):
        stacks = _joined([_stacks(batch, steps, offsets, trials) for batch in spectra(None)])
        reference = float(np.round(np.median(stacks.temperature)))
        starts, epoch = np.unique(_epoch_start(stacks.time, steps), return_inverse=True)
        distance = search.row_distance(stacks.scores[:, 0], stacks.scores[:, 1])
        scores = _both_rows(stacks, distance) + _archive_scores(stacks.time, trials, *archive_p0)
        track = search.follow(scores, epoch, stacks.temperature - reference, trials)
        rough = Rough(reference, starts, track, distance, np.ones((len(starts), len(ROWS)), bool))
        if is_last or not len(steps := _steps_within_epochs(spectra, rough, offsets, trials)):
            break
    is_clear = track.margin[track.segment] > _CLEAR_MARGIN
    rough.is_identified = is_clear[:, None] & _explains_the_peaks(stacks, epoch, rough, offsets)
    return rough


def stack_of(times: Times, temperature: Floats, steps: Times) -> Indices:
    """A number for each spectrum's stack, which rises with the epoch."""
    _, epoch = np.unique(_epoch_start(times, steps), return_inverse=True)
    _, bins = np.unique(temperature // _TEMPERATURE_BIN, return_inverse=True)
    return np.unique(epoch * (bins.max() + 1) + bins, return_inverse=True)[1]


def mean_times(times: Times, labels: Indices) -> Times:
    elapsed = (times - times.min()) / np.timedelta64(1, "us")
    means = np.bincount(labels, elapsed) / np.bincount(labels)
    return times.min() + np.rint(means).astype("timedelta64[us]")


def _trials(p0_range: tuple[float, float], archive_p0: Floats) -> Floats:
    low, high = p0_range
    if len(archive_p0):
        lowest, highest = np.clip(np.quantile(archive_p0, [0.02, 0.98]), 100, 412)
        low, high = min(low, lowest - 15), max(high, highest + 15)
    return np.arange(np.floor(low), np.ceil(high) + 1)


def _archive_scores(times: Times, trials: Floats, known_at: Times, p0: Floats) -> Singles:
    if not len(p0):
        return np.zeros((1, 1), np.float32)
    latest = np.maximum(np.searchsorted(known_at, times, "right") - 1, 0)
    cost = ((trials - p0[latest, None]) / _ARCHIVE_P0_ERROR) ** 2 / 2
    is_recent = np.abs(days(times) - days(known_at[latest])) < 1
    return -(np.minimum(cost, _ARCHIVE_P0_COST) * is_recent[:, None]).astype(np.float32)


def _epoch_start(times: Times, steps: Times) -> Times:
    regular = times.astype(_EPOCH).astype("datetime64[us]")
    edges = np.union1d(regular, steps)
    return edges[np.searchsorted(edges, times, "right") - 1]


def _stacks(
    batch: Batch, steps: Times | None, offsets: Mapping[float, Floats], trials: Floats
) -> Stacks:
    """Without `steps`, each spectrum is a stack."""
    labels = np.arange(len(batch.times))
    if steps is not None:
        labels = stack_of(batch.times, batch.temperature, steps)
    count, is_sound = np.bincount(labels), batch.is_sound
    weight = 1 / np.maximum(batch.noise, batch.ions.max(axis=2) / _HIGHEST)
    weighted = batch.ions * weight[..., None].astype(np.float32)
    weighted[~is_sound] = 0
    sums = np.zeros((len(count), len(ROWS), PIXELS), np.float32)
    for spectrum, label in enumerate(labels):
        sums[label] += weighted[spectrum]

    def total(values: Floats | Mask) -> Floats:
        return np.column_stack([np.bincount(labels, row) for row in values.T])

    noise = np.sqrt(total(np.where(is_sound, weight * batch.noise, 0) ** 2))
    whitened: np.ndarray = (
        _without_spikes(sums) / np.maximum(noise, 1e-30, dtype=np.float32)[..., None]
    )
    scores = search.pattern_scores(whitened.reshape(-1, PIXELS), offsets[batch.mass], trials)
    smooth = gaussian_smooth(whitened, 4.0)
    return Stacks(
        mass=np.full(len(count), batch.mass),
        time=mean_times(batch.times, labels),
        temperature=np.bincount(labels, batch.temperature) / count,
        scores=scores.reshape(len(count), len(ROWS), -1),
        highest=np.where(smooth.max(axis=2) > _CLEAR_PEAK, smooth.argmax(axis=2) + 1.0, np.nan),
        is_stepped=total(np.isfinite(batch.noise) & ~is_sound) > total(is_sound),
    )


def _without_spikes(sums: Singles) -> Singles:
    """The median of each three pixels, which hot and dead ones do not reach."""
    below, middle, above = sums[..., :-2], sums[..., 1:-1], sums[..., 2:]
    cleaned = np.zeros_like(sums)
    cleaned[..., 1:-1] = np.clip(middle, np.minimum(below, above), np.maximum(below, above))
    return cleaned


def _joined(by_mass: list[Stacks]) -> Stacks:
    """In the order of time."""
    order = np.argsort(np.concatenate([each.time for each in by_mass]), kind="stable")
    columns = zip(*(vars(each).values() for each in by_mass), strict=True)
    return Stacks(*(np.concatenate(column)[order] for column in columns))


def _both_rows(stacks: Stacks, distance: int) -> Singles:
    """The scores by row A's p0. The rows share their scatter."""
    trials = np.arange(stacks.scores.shape[2])
    in_b = np.clip(trials + distance, 0, trials[-1])
    return search.allow_scatter(stacks.scores[:, 0] + stacks.scores[:, 1, in_b])


def _steps_within_epochs(
    spectra: Spectra, rough: Rough, offsets: Mapping[float, Floats], trials: Floats
) -> Times:
    """The first spectrum after each step of p0, where it does not begin an epoch already."""
    track, steps = rough.track, []
    for before in np.flatnonzero(np.diff(track.segment)):
        start, middle = rough.epoch_start[before : before + 2]
        batches = spectra((start, middle + np.timedelta64(6, "h")))
        singles = _joined([_stacks(batch, None, offsets, trials) for batch in batches])
        warming = singles.temperature - rough.reference_temperature
        p0 = track.level[before : before + 2] + track.slope * warming[:, None]
        trial = np.clip(np.rint(p0 - trials[0]).astype(int), 0, len(trials) - 1)
        old, new = np.take_along_axis(_both_rows(singles, rough.row_distance), trial, axis=1).T
        first = min(int(np.argmax(np.cumsum(old - new))) + 1, len(old) - 1)
        if not singles.time[first - 1] < middle <= singles.time[first]:
            steps.append(singles.time[first])
    return np.array(steps, "datetime64[us]")


def _explains_the_peaks(
    stacks: Stacks, epoch: Indices, rough: Rough, offsets: Mapping[float, Floats]
) -> Mask:
    """By epoch and row: whether the highest peak is a known ion in two thirds of the segment.

    A pattern can beat all others and still be wrong, when the true p0 was not among the trials.
    """
    track = rough.track
    p0 = track.level[epoch] + track.slope * (stacks.temperature - rough.reference_temperature)
    place = stacks.highest - p0[:, None] - np.array([0, rough.row_distance])
    votes = np.zeros(place.shape)
    for mass in np.unique(stacks.mass):
        chosen = stacks.mass == mass
        miss = np.abs(place[chosen, :, None] - offsets[mass]).min(axis=2)
        votes[chosen] = (miss < LARGEST_DRIFT + 1) - 2.0 * (miss >= LARGEST_DRIFT + 1)
    # A peak among the offset's pixels looks like a step in every spectrum.
    votes[stacks.is_stepped] = -2
    by_segment = [np.bincount(track.segment[epoch], row + 0.1) for row in votes.T]
    return np.column_stack(by_segment)[track.segment] >= 0
