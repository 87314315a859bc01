"""p0 = level[epoch] + a ΔT + b ΔT² + a distance between the rows, and its scatter about that."""

from dataclasses import dataclass

import numpy as np

from ionmill.dfms.model.arrays import Floats, Indices, Mask, Times, days
from ionmill.dfms.model.instrument import Instrument
from ionmill.dfms.signal.peaks import PeakFit
from ionmill.dfms.signal.prepared import Batch

# The least error of a position, in pixels.
_PRECISION = 0.02
# How far the beam's variance, in pixels², may be from its present value.
_BEAM_PRIOR = 1.0


@dataclass
class Sightings:
    """Where spectra have their p0, by their own data alone. By spectrum, and some by row."""

    mass: Floats
    is_listed: Mask
    times: Times
    temperature: Floats
    #: Without the term by mass. The variance is huge where a spectrum is weak.
    p0: Floats
    variance: Floats
    gain_slope: Floats
    width_factor: Floats


def sightings(batch: Batch, fit: PeakFit, trust: Floats, instrument: Instrument) -> Sightings:
    """Take the prior out of each row's posterior shift."""
    mass, location = instrument.masses[batch.mass], fit.location
    prior = location.prior_variance
    # The share of the posterior's precision that the data gave. Two modes can make it negative.
    at_least = np.clip(location.shift**2 / (9 * prior), 1e-4, 0.5)
    from_data = np.maximum(1 - location.variance / prior, at_least)
    variance = prior * (1 - from_data) / from_data + _PRECISION**2
    return Sightings(
        np.full(len(prior), mass.mass),
        np.full(len(prior), mass.is_listed),
        batch.times,
        batch.temperature,
        fit.p0 - mass.p0_offset + location.shift / from_data,
        variance / np.maximum(trust, 1e-6),
        location.gain_slope,
        fit.width_factor * np.exp(mass.log_width),
    )


def joined(by_mass: list[Sightings]) -> Sightings:
    columns = zip(*(vars(each).values() for each in by_mass), strict=True)
    return Sightings(*map(np.concatenate, columns))


def learn_position(
    instrument: Instrument, seen: Sightings, segments: Indices, *, learns_beam: bool
) -> None:
    """Steps and temperature by least squares; what remains by month and epoch, shrunk.

    `segments` counts, for each epoch, the steps of p0 before it.
    """
    epoch = instrument.epoch_of(seen.times)
    distance, row_variance = _row_distance(instrument, seen, segments, epoch)
    weights = 1 / (seen.variance + row_variance)
    in_row_a = seen.p0 - np.outer(distance[segments[epoch]], [0, 1])
    p0, measuring = np.average(in_row_a, axis=1, weights=weights), 1 / weights.sum(axis=1)

    warming = seen.temperature - instrument.reference_temperature
    thermal = np.column_stack([warming, warming**2])
    count, epochs = segments[-1] + 1, len(segments)
    levels = np.bincount(segments, instrument.p0[:, 0]) / np.bincount(segments)
    slopes = instrument.p0_by_temperature[:, 0]
    _, month = np.unique(days(instrument.epoch_start) // 30 * count + segments, return_inverse=True)
    _, mass = np.unique(seen.mass, return_inverse=True)

    scatter, by_mass = instrument.p0_scatter**2, np.zeros(len(p0))
    variance = measuring + scatter
    for _ in range(4):
        levels, slopes, level_variance = _steps_and_temperature(
            p0 - by_mass, variance, segments[epoch], thermal, levels, slopes
        )
        residual = p0 - by_mass - levels[segments[epoch]] - thermal @ slopes
        by_month, month_variance = shrink(residual, variance, month[epoch], month.max() + 1)
        residual -= by_month[month[epoch]]
        by_epoch, epoch_variance = shrink(residual, variance, epoch, epochs)
        residual -= by_epoch[epoch]
        # Peaks that were found tell how p0 changes, but not where it is.
        unplaced = ~seen.is_listed * _means(residual, variance, mass)[mass]
        by_mass, residual = by_mass + unplaced, residual - unplaced
        scatter = _excess_variance(residual**2 + epoch_variance[epoch], measuring, scatter)
        # A spectrum that holds something else than our ions loses its weight.
        variance = np.maximum(measuring + scatter, residual**2 / 9)

    level = levels[segments] + by_month[month] + by_epoch
    error = np.sqrt(level_variance[segments] + month_variance[month] + epoch_variance)
    instrument.p0 = level[:, None] + np.outer(distance[segments], [0, 1])
    instrument.p0_error = np.column_stack([error, error])
    instrument.p0_by_temperature = np.column_stack([slopes, slopes])
    instrument.p0_scatter, instrument.row_scatter = np.sqrt(scatter), np.sqrt(row_variance)
    if learns_beam:
        gain_slope = np.average(seen.gain_slope, axis=1, weights=weights)
        residual += by_epoch[epoch]
        change = _slope_within(residual, gain_slope, variance, [epoch, mass])
        instrument.beam_width = np.sqrt(2 * max(instrument.beam_variance + change, 0.5))


def shrink(values: Floats, variance: Floats, labels: Indices, size: int) -> tuple[Floats, Floats]:
    """Each group's mean, drawn towards 0 as far as noise explains the spread of the means, and its
    variance."""
    weight = np.bincount(labels, 1 / variance, size) + 1e-12
    mean = np.bincount(labels, values / variance, size) / weight
    spread = _excess_variance(mean**2, 1 / weight, 1.0, clip=np.inf)
    trust = spread * weight / (spread * weight + 1)
    return trust * mean, spread * (1 - trust)


def _excess_variance(squares: Floats, variance: Floats, start: float, clip: float = 3.5) -> float:
    """The variance that deviations have beyond their errors, by Fisher scoring. 0 if it is not
    significant. A deviation counts for at most `clip` standard deviations."""
    excess = start
    for _ in range(12):
        weight = 1 / (variance + excess) ** 2
        clipped = np.minimum(squares, clip**2 * (variance + excess))
        before, excess = excess, max(float(weight @ (clipped - variance) / weight.sum()), 0.0)
        if abs(excess - before) <= 1e-4 * excess:
            break
    return excess if excess > np.sqrt(2 / (variance**-2).sum()) else 0.0


def _means(values: Floats, variance: Floats, labels: Indices) -> Floats:
    return np.bincount(labels, values / variance) / (np.bincount(labels, 1 / variance) + 1e-12)


def _row_distance(
    instrument: Instrument, seen: Sightings, segments: Indices, epoch: Indices
) -> tuple[Floats, float]:
    """Row B's p0 less row A's by segment, and the variance that each row has of its own."""
    present = float(np.median(np.diff(instrument.p0)))
    difference, measuring = np.diff(seen.p0)[:, 0] - present, seen.variance.sum(axis=1)
    variance, excess = measuring + 1.0, 2 * instrument.row_scatter**2
    for _ in range(3):
        overall = (difference / variance).sum() / ((1 / variance).sum() + 0.25)
        by_segment, _ = shrink(difference - overall, variance, segments[epoch], segments[-1] + 1)
        residual = difference - overall - by_segment[segments[epoch]]
        excess = _excess_variance(residual**2, measuring, excess)
        variance = np.maximum(measuring + excess, residual**2 / 9)
    return present + overall + by_segment, excess / 2


def _steps_and_temperature(
    p0: Floats, variance: Floats, segment: Indices, thermal: Floats, levels: Floats, slopes: Floats
) -> tuple[Floats, Floats, Floats]:
    """New levels by segment, terms in temperature, and the levels' variances."""
    residual = p0 - levels[segment] - thermal @ slopes
    # Priors of 2 pixels on a level, 1 per °C on the slope, and 0 ± 0.01 on the curvature.
    level_weight = np.bincount(segment, 1 / variance, len(levels)) + 2.0**-2
    columns = np.column_stack([thermal, residual])
    sums = np.column_stack([np.bincount(segment, c / variance, len(levels)) for c in columns.T])
    means = sums / level_weight[:, None]
    within = (columns.T / variance) @ columns - sums.T @ means
    pull = within[:2, 2] - np.array([0, slopes[1] / 0.01**2])
    change = np.linalg.solve(within[:2, :2] + np.diag([1.0, 0.01**-2]), pull)
    return levels + means[:, 2] - means[:, :2] @ change, slopes + change, 1 / level_weight


def _slope_within(y: Floats, x: Floats, variance: Floats, groupings: list[Indices]) -> float:
    """The gain's slope pulls a peak by the beam's variance times itself. Regress within groups."""
    for labels in groupings * 3:
        x = x - _means(x, variance, labels)[labels]
    return float((x * y / variance).sum() / ((x * x / variance).sum() + _BEAM_PRIOR**-2))
