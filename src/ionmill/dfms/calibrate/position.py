"""Fit p0 to the peak centres that single spectra measure, as a linear mixed model.

p0 = level(segment) + a ΔT + b ΔT² + month + epoch + distance of the rows + scatter. The segments
lie between sudden steps. Month, epoch and scatter are random effects, whose variances are fitted.
"""

from dataclasses import dataclass, replace

import numpy as np

from ionmill.dfms.model.arrays import Floats, Indices, Mask, Times, days
from ionmill.dfms.model.instrument import Instrument
from ionmill.dfms.signal.coadd import POSITION_FLOOR
from ionmill.dfms.signal.peaks import PeakFit
from ionmill.dfms.signal.prepared import Batch

# Priors about the present values, as wide as the coarse calibration may be off: in pixels for a
# level and the rows' distance, and in pixels per K.
_LEVEL_SD, _DISTANCE_SD, _SLOPE_SD = 2.0, 2.0, 1.0
# The prior of the beam's variance, in pixels² (assumed): the beam is about half as wide as a peak.
_BEAM_VARIANCE, _BEAM_SD = Instrument.beam_width**2 / 2, 1.0
# About 0, in pixels per K²: one pixel at 10 K from the reference.
_CURVATURE_SD = 0.01
# A centre that is more σ off than this is of another ion, and its weight falls.
_OUTLIER = 3.0
# In a variance, a deviation counts for at most so many σ (Winsorising).
_WINSOR = 3.5
# Of backfitting. It starts from the last iteration's result, and so needs few.
_SWEEPS = 4


@dataclass(frozen=True)
class Centres:
    """The p0 that spectra measure by their own data alone. By spectrum, and the last by row."""

    mass: Floats
    is_listed: Mask
    times: Times
    temperature: Floats
    #: Less the mass's own offset. The variance is huge where a spectrum is weak.
    p0: Floats
    variance: Floats
    #: d ln(pixel gain) / d pixel under the peaks; and their width over that of all masses.
    gain_slope: Floats
    width_factor: Floats


def measure_centres(batch: Batch, fit: PeakFit, robust: Floats, instrument: Instrument) -> Centres:
    """Divide the prior out of each row's posterior shift."""
    mass, location = instrument.masses[batch.mass], fit.location
    prior = location.prior_variance
    # The data's fraction of the posterior's precision. Two modes can make it negative, so it is
    # at least what leaves the measured shift no outlier.
    at_least = np.clip(location.shift**2 / (_OUTLIER**2 * prior), 1e-4, 0.5)
    from_data = np.maximum(1 - location.variance / prior, at_least)
    variance = prior * (1 - from_data) / from_data + POSITION_FLOOR**2
    return Centres(
        mass=np.full(len(prior), mass.mass),
        is_listed=np.full(len(prior), mass.is_listed),
        times=batch.times,
        temperature=batch.temperature,
        p0=fit.p0 - mass.p0_offset + location.shift / from_data,
        variance=variance / np.maximum(robust, 1e-6),
        gain_slope=location.gain_slope,
        width_factor=fit.width_factor * instrument.width_factor(mass),
    )


def fit_position(instrument: Instrument, centres: Centres, *, fits_beam: bool) -> Instrument:
    """The instrument with a new p0, scatter and beam width, by backfitting with robust weights."""
    segments, epoch = instrument.segment, instrument.epoch_of(centres.times)
    segment, count = segments[epoch], segments[-1] + 1
    distance, row_variance = _row_distance(instrument, centres, segment)
    weights = 1 / (centres.variance + row_variance)
    in_row_a = centres.p0 - np.outer(distance[segment], [0, 1])
    p0, measuring = np.average(in_row_a, axis=1, weights=weights), 1 / weights.sum(axis=1)

    warming = centres.temperature - instrument.reference_temperature
    thermal = np.column_stack([warming, warming**2])
    periods = days(instrument.epoch_start) // 30 * count + segments
    months = np.unique(periods, return_inverse=True)[1]
    _, mass = np.unique(centres.mass, return_inverse=True)

    levels = _means(instrument.p0[:, 0] + instrument.p0_shift, np.ones(len(segments)), segments)
    slopes, scatter = instrument.p0_by_temperature[:, 0], instrument.p0_scatter**2
    variance = measuring + scatter
    for _ in range(_SWEEPS):
        # Each fit gives its effects, and their variances.
        levels, slopes, of_levels = _fixed_effects(p0, variance, segment, thermal, levels, slopes)
        residual = p0 - levels[segment] - thermal @ slopes
        by_month, of_months = _random_effect(residual, variance, months[epoch], months.max() + 1)
        residual = residual - by_month[months[epoch]]
        by_epoch, of_epochs = _random_effect(residual, variance, epoch, len(segments))
        residual = residual - by_epoch[epoch]
        # Found peaks, whose m/z is not known, tell how p0 changes but not where it is.
        by_mass = ~centres.is_listed * _means(residual, variance, mass)[mass]
        p0, residual = p0 - by_mass, residual - by_mass
        scatter = _excess_variance(residual**2 + of_epochs[epoch], measuring, scatter)
        variance = np.maximum(measuring + scatter, (residual / _OUTLIER) ** 2)

    beam_width = instrument.beam_width
    if fits_beam:
        # The slope of the pixel gain moves a peak by the beam's variance times that slope. It is
        # regressed on within epochs and masses, whose means alternating projections remove.
        gain_slope = np.average(centres.gain_slope, axis=1, weights=weights)
        for group in [epoch, mass] * _SWEEPS:
            gain_slope = gain_slope - _means(gain_slope, variance, group)[group]
        weighted, departure = gain_slope / variance, instrument.beam_variance - _BEAM_VARIANCE
        gradient = weighted @ (residual + by_epoch[epoch]) - departure / _BEAM_SD**2
        change = gradient / (weighted @ gain_slope + _BEAM_SD**-2)
        beam_width = np.sqrt(max(2 * (instrument.beam_variance + change), 1))
    level = levels[segments] + by_month[months] + by_epoch
    error = np.sqrt(of_levels[segments] + of_months[months] + of_epochs)
    return replace(
        instrument,
        p0=np.column_stack([level, level + distance[segments]]),
        p0_shift=0.0,
        p0_error=np.column_stack([error, error]),
        p0_by_temperature=np.column_stack([slopes, slopes]),
        p0_scatter=np.sqrt(scatter),
        row_scatter=np.sqrt(row_variance),
        beam_width=beam_width,
    )


def _row_distance(
    instrument: Instrument, centres: Centres, segment: Indices
) -> tuple[Floats, float]:
    """Row B's p0 less row A's by segment, and the variance that each row has of its own."""
    present, count = float(np.median(np.diff(instrument.p0))), instrument.segment[-1] + 1
    difference, measuring = np.diff(centres.p0)[:, 0] - present, centres.variance.sum(axis=1)
    # The first sweep allows a pixel of scatter, so that no single spectrum decides it.
    variance, excess = measuring + 1.0, 2 * instrument.row_scatter**2
    for _ in range(_SWEEPS):
        overall = (difference / variance).sum() / ((1 / variance).sum() + _DISTANCE_SD**-2)
        by_segment, _ = _random_effect(difference - overall, variance, segment, count)
        residual = difference - overall - by_segment[segment]
        excess = _excess_variance(residual**2, measuring, excess)
        variance = np.maximum(measuring + excess, (residual / _OUTLIER) ** 2)
    return present + overall + by_segment, excess / 2


def _fixed_effects(
    p0: Floats, variance: Floats, segment: Indices, thermal: Floats, levels: Floats, slopes: Floats
) -> tuple[Floats, Floats, Floats]:
    """Weighted least squares for the levels and the terms in temperature; the levels' variances."""
    columns = np.column_stack([thermal, p0 - levels[segment] - thermal @ slopes])
    level_weight = np.bincount(segment, 1 / variance, len(levels)) + _LEVEL_SD**-2
    sums = np.column_stack([np.bincount(segment, c / variance, len(levels)) for c in columns.T])
    means = sums / level_weight[:, None]
    within = (columns.T / variance) @ columns - sums.T @ means
    normal = within[:2, :2] + np.diag([_SLOPE_SD**-2, _CURVATURE_SD**-2])
    change = np.linalg.solve(normal, within[:2, 2] - [0, slopes[1] / _CURVATURE_SD**2])
    return levels + means[:, 2] - means[:, :2] @ change, slopes + change, 1 / level_weight


def _random_effect(
    values: Floats, variance: Floats, group: Indices, groups: int
) -> tuple[Floats, Floats]:
    """The best linear unbiased predictor of each group's mean, and its variance."""
    weight = np.bincount(group, 1 / variance, groups) + 1e-12
    mean = np.bincount(group, values / variance, groups) / weight
    between = _excess_variance(mean**2, 1 / weight, start=1.0, limit=np.inf)
    shrinkage = between * weight / (between * weight + 1)
    return shrinkage * mean, between * (1 - shrinkage)


def _excess_variance(
    squares: Floats, variance: Floats, start: float, limit: float = _WINSOR
) -> float:
    """The variance of deviations beyond their errors, by Fisher scoring; 0 if it is under 1σ."""
    excess = start
    for _ in range(12):
        weight = 1 / (variance + excess) ** 2
        clipped = np.minimum(squares, limit**2 * (variance + excess))
        before, excess = excess, max(float(weight @ (clipped - variance) / weight.sum()), 0.0)
        if abs(excess - before) <= 1e-4 * excess:
            break
    return excess if excess > np.sqrt(2 / (variance**-2).sum()) else 0.0


def _means(values: Floats, variance: Floats, group: Indices) -> Floats:
    return np.bincount(group, values / variance) / (np.bincount(group, 1 / variance) + 1e-12)
