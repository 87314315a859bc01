"""The residuals of many spectra of one mass, aligned on their peaks and pooled.

One spectrum hides a wrong model in its noise; a pool shows it. Each pool also has an approximate,
gain-free model of itself, which says how its residual would answer to each thing that is learned.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ionmill.dfms.model.arrays import Floats, Indices, Times
from ionmill.dfms.model.detector import NOMINAL_ZOOM, PIXELS
from ionmill.dfms.model.instrument import TAIL_OFFSETS, Instrument, Mass
from ionmill.dfms.model.peak_kernels import PULSE_FACTOR
from ionmill.dfms.model.peak_rows import BELOW_P0, WINDOW
from ionmill.dfms.signal.peaks import PeakFit
from ionmill.dfms.signal.prepared import Batch

#: The places in the window, counted from p0, at which further peaks are sought.
PLACES = np.arange(8 - BELOW_P0, WINDOW - BELOW_P0 - 8)

_PERIOD = 256
_WAVENUMBER = 2 * np.pi * np.fft.rfftfreq(_PERIOD)
#: A function's transform times this is that of its change for a move by one pixel.
MOVE = -1j * _WAVENUMBER
_TAIL_WAVES = np.exp(np.outer(TAIL_OFFSETS, MOVE))
# Pools are solved on pairs of pixels, which loses nothing of a peak.
_PAIRS = np.arange(0, WINDOW, 2)
# No shape is believed to better than these shares of a peak, and of its wing and tail.
_CORE_TOLERANCE, _WING_TOLERANCE = 0.002, 0.015
# Division by the pixel gain bends a peak by far more.
_DIVIDED_TOLERANCE = 0.025
_LOCATING_TOLERANCE = 0.1
_TOLERANCE_CORRELATION = np.exp(-((_PAIRS[:, None] - _PAIRS) ** 2) / (2 * 3.0**2))


@dataclass
class Pool:
    """Weighted means over the spectra of one mass and row."""

    mass: Mass
    row: int
    spectra: int
    #: By pixel of the window. `warm_residual` is the residual's change for a standard deviation
    #: of the temperature.
    signal: Floats
    residual: Floats
    warm_residual: Floats
    noise_variance: float
    #: By peak: the ions, the gain at which they entered, and the variance of the pooled signal.
    ions: Floats
    gain: Floats
    shot_variance: Floats
    #: By peak and pixel: the ions that the fit makes of a unit of signal.
    response: Floats
    temperature: float
    temperature_spread: float
    blur: float
    is_divided: bool
    #: The share of p0's variance that the spectra remove; and the share that averaging leaves.
    located: float
    averaged: float
    #: By spectrum: its share of the pooled signal, and where its peaks were drawn.
    shares: Floats
    times: Times
    temperatures: Floats
    drawn_at: Floats
    #: By spectrum: the ions that a unit of the offset's pattern adds to the pool; where it starts.
    pattern_weights: Floats
    first_pixel: Indices

    def by_patterns(self, patterns: Floats) -> Floats:
        """What each of some patterns in the row's offset would add to the pool."""
        starts, which = np.unique(self.first_pixel, return_inverse=True)
        pixels = np.clip(starts[:, None] + np.arange(WINDOW), 0, PIXELS - 1)
        return np.bincount(which, self.pattern_weights) @ patterns[..., pixels]

    def remove_pattern(self, change: Floats) -> None:
        """Follow a change of the row's pattern, without a new fit."""
        removed = self.by_patterns(change)
        self.residual, self.signal = self.residual - removed, self.signal - removed


def trust_in(batch: Batch, fit: PeakFit, saturation: float) -> Floats:
    """By spectrum and row: 1, or less for a fit that is far worse than the others."""
    is_usable = batch.is_sound & np.isfinite(fit.reduced_chi2) & ~(batch.highest_count > saturation)
    if not is_usable.any():
        return np.zeros(is_usable.shape)
    limit = 3 * max(np.median(fit.reduced_chi2[is_usable]), 1)
    return np.where(is_usable, np.maximum(fit.reduced_chi2 / limit, 1) ** -2, 0)


def pool(batch: Batch, fit: PeakFit, trust: Floats, mass: Mass, row: int) -> Pool | None:
    used = np.flatnonzero(trust[:, row] > 0)
    designed = used[used < len(fit.design)]
    if not len(designed):
        return None
    ions, noise = fit.ions[used, row], batch.noise[used, row]
    # The other row says how strong a spectrum is, without favouring this row's noise.
    total = np.maximum(np.nan_to_num(fit.ions[used, ::-1][:, row].sum(axis=1)), 0)
    total = np.where(trust[used, 1 - row] == 1, total, np.abs(ions).sum(axis=1))
    weights = trust[used, row] / (noise**2 + 0.005 * total)
    weights /= weights.sum()
    shares = weights * (total + 4 * noise)
    shares /= shares.sum()

    warming = batch.temperature[used] - shares @ batch.temperature[used]
    spread = float(np.sqrt(shares @ warming**2))
    warm_weights = weights * warming / max(spread, 1e-6)
    residuals, first = fit.residuals[used, row, 1], fit.first_pixel[used, row]
    stretches = np.lib.stride_tricks.sliding_window_view(batch.ions[:, row], WINDOW, axis=1)
    design, peaks = fit.design[designed, row], len(mass.peaks)
    gain = design[:, :peaks].sum(axis=2).mean(axis=0)
    blur = float(shares @ fit.blur[used, row])
    return Pool(
        mass=mass,
        row=row,
        spectra=len(used),
        signal=weights @ stretches[used, np.clip(first, 0, PIXELS - WINDOW)],
        residual=weights @ residuals,
        warm_residual=warm_weights @ residuals,
        noise_variance=float(weights**2 @ noise**2),
        ions=weights @ ions,
        gain=gain,
        shot_variance=PULSE_FACTOR * gain**2 * np.maximum(weights**2 @ ions, 0),
        response=(fit.inverse[designed, row, :peaks] @ design).mean(axis=0),
        temperature=float(shares @ batch.temperature[used]),
        temperature_spread=spread,
        blur=blur,
        is_divided=batch.is_divided,
        located=max(1 - blur / (shares @ fit.location.prior_variance[used, row]), 0),
        averaged=float(shares @ shares),
        shares=shares,
        times=batch.times[used],
        temperatures=batch.temperature[used],
        drawn_at=(fit.p0 + fit.guided_shift)[used, row],
        pattern_weights=weights * batch.pattern_unit[used, row],
        first_pixel=first,
    )


class PoolModel:
    """A pool's peaks as Fourier transforms, in which blurs, tails and moves are products."""

    def __init__(self, pool: Pool, instrument: Instrument) -> None:
        self.pool = pool
        shape = instrument.shape_at(pool.mass, np.array([pool.temperature]))[:, 0, pool.row]
        zoom, core_width, wing_width, share = shape
        self.zoom_factor = zoom / NOMINAL_ZOOM
        self.offsets = pool.mass.offsets * self.zoom_factor
        self._beam_variance, self._scatter = instrument.beam_variance, instrument.p0_scatter
        # Windows start on whole pixels, which blurs a pool a little more.
        off_grid = pool.drawn_at - np.rint(pool.drawn_at)
        #: The place of p0 in the window.
        self.origin = BELOW_P0 + float(pool.shares @ off_grid)
        self._blur = _gaussian(pool.blur + 1 / 12)
        self._core, self._wing = _gaussian(core_width**2 / 2), _gaussian(wing_width**2 / 2)
        self._widths, self._share = (core_width, wing_width), share
        self._double = (1 - share) * self._core + share * self._wing
        self._spread = instrument.spread @ _TAIL_WAVES
        self._places = np.exp(np.outer(self.origin + self.offsets, MOVE))
        self._comb = (pool.ions * pool.gain) @ self._places
        self._shape = self._double * self._blur * self._spread
        #: By peak and pixel: the signal of one ion.
        self.templates = _pixels(self._places * self._shape) * pool.gain[:, None]

    @cached_property
    def by_shift(self) -> Floats:
        return _pixels(self._comb * self._shape * MOVE)

    def by_position(self) -> Floats:
        """By peak: the change for a move by one pixel."""
        return (
            _pixels(self._places * self._shape * MOVE) * (self.pool.ions * self.pool.gain)[:, None]
        )

    def by_shape(self) -> Floats:
        """The change for a unit of each logarithm of SHAPE_NAMES."""
        (core_width, wing_width), share = self._widths, self._share
        changes = [
            (1 - share) * self._core * MOVE**2 * core_width**2 / 2,
            share * self._wing * MOVE**2 * wing_width**2 / 2,
            share * (self._wing - self._core),
        ]
        shapes = _pixels(np.array(changes) * (self._comb * self._blur * self._spread))
        return np.vstack([self.offsets @ self.by_position(), shapes])

    def by_tails(self, tails: Floats) -> Floats:
        """The change if all ions went into each of some tails."""
        return _pixels((tails @ _TAIL_WAVES - 1) * (self._comb * self._double * self._blur))

    def further_peaks(self) -> Floats:
        """By pair of pixels and PLACES: a peak of unit signal."""
        return _at_places(self._shape * np.exp(self.origin * MOVE), PLACES)

    @cached_property
    def precision(self) -> Floats:
        """The inverse covariance of the paired residual, blind to what each fit leaves free."""
        pool = self.pool
        # Each ion's cloud falls whole, so counting noise is smooth.
        entered = pool.shot_variance @ self._places * self._spread
        entries = np.maximum(_pixels(entered * _gaussian(self._beam_variance + pool.blur)), 0)
        core_cloud, wing_cloud = (
            _gaussian(max(width**2 / 2 - self._beam_variance, 0.3)) for width in self._widths
        )
        cloud = (1 - self._share) * core_cloud + self._share * wing_cloud
        clouds = _at_places(cloud, np.arange(WINDOW))
        covariance = (clouds * entries) @ clouds.T
        #: By pixel.
        self.counting_variance = np.repeat(np.diag(covariance) / 4, 2)

        strengths = np.abs(pool.ions * pool.gain) @ self._places * self._blur
        whole = strengths * self._double * self._spread
        outskirts = whole - strengths * (1 - self._share) * self._core * self._spread.real.min()
        core_tolerance = _DIVIDED_TOLERANCE if pool.is_divided else _CORE_TOLERANCE
        tolerance = paired(_pixels(core_tolerance * whole + _WING_TOLERANCE * outskirts))
        covariance += np.outer(tolerance, tolerance) * _TOLERANCE_CORRELATION
        covariance[np.diag_indices_from(covariance)] += (
            2 * pool.noise_variance + 1e-4 * tolerance**2
        )

        # The spectra's true positions, and their spread, are a sample. Both rows share it.
        shift, widening = paired(_pixels(self._comb * self._shape * MOVE ** np.array([[1], [2]])))
        shift_variance = 2 * (self._scatter**2 + pool.blur) * pool.averaged + 0.02**2
        covariance += shift_variance * np.outer(shift, shift)
        covariance += pool.blur**2 * pool.averaged * np.outer(widening, widening)
        # Where spectra locate themselves only roughly, each peak's mean place is a little unsure.
        moves = paired(self.by_position()) * _LOCATING_TOLERANCE * pool.located * min(pool.blur, 1)
        covariance += moves.T @ moves
        free = np.vstack([paired(self.templates), np.ones(len(_PAIRS))])
        inverse = np.linalg.inv(covariance)
        weighted = free @ inverse
        free_covariance = np.linalg.inv(weighted @ free.T + 1e-12 * np.eye(len(free)))
        #: The variance of each peak's ions, and their change for a change of the paired residual.
        self.ion_variance = np.diag(free_covariance)[:-1]
        self.to_ions = (free_covariance @ weighted)[:-1]
        return inverse - weighted.T @ free_covariance @ weighted


def paired(values: Floats) -> Floats:
    return values[..., ::2] + values[..., 1::2]


def _gaussian(variance: float) -> Floats:
    return np.exp(-np.minimum(variance * _WAVENUMBER**2 / 2, 100))


def _pixels(transform: np.ndarray) -> Floats:
    return np.fft.irfft(transform, _PERIOD)[..., :WINDOW]


def _at_places(transform: np.ndarray, places: Indices) -> Floats:
    """By pair of pixels and place: a function that is moved to each place."""
    values = np.fft.irfft(transform, _PERIOD)
    return (values + np.roll(values, -1))[_PAIRS[:, None] - places]
