"""Co-add the spectra of one mass, aligned on their peaks, and model the result.

A wrong model hides in the noise of one spectrum, but shows in the mean residual of hundreds.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ionmill.dfms.model.arrays import Floats, Indices, Singles, Times
from ionmill.dfms.model.detector import NOMINAL_ZOOM, PIXELS, ROWS
from ionmill.dfms.model.instrument import Instrument, Mass
from ionmill.dfms.model.peak_kernels import PULSE_FACTOR
from ionmill.dfms.model.peak_rows import BELOW_P0, LEAST_CLOUD_VARIANCE, WINDOW
from ionmill.dfms.model.satellites import (
    TAIL_OFFSETS,
    Satellite,
    shape_periods,
    width_factors,
    with_satellites,
)
from ionmill.dfms.signal.peaks import PeakFit
from ionmill.dfms.signal.prepared import Batch

# Of the Fourier transforms: enough beyond the window that no wing wraps around.
_PERIOD = 256
_WAVENUMBER = 2 * np.pi * np.fft.rfftfreq(_PERIOD)
#: A transform times this is that of the derivative by position (the shift theorem).
SHIFT = -1j * _WAVENUMBER
_TAIL_WAVES = np.exp(np.outer(TAIL_OFFSETS, SHIFT))
# Pixels are binned in twos, which halves the matrices and still resolves a peak.
_BINS = np.arange(0, WINDOW, 2)

# A reduced χ² is an outlier from this multiple of the median on, which chance does not reach.
_OUTLYING_CHI2 = 3.0
# The counting variance that an ion adds to a pixel, in ions²: its signal there, squared.
_VARIANCE_PER_ION = 0.005
# Noise alone gives about so many ions for each unit of it, so no spectrum counts for less.
_IONS_PER_NOISE = 4.0
# No model is exact, or the strongest peak would decide everything. These fractions of a peak, and
# of its wings, count as noise. Division by the pixel gain bends a peak by far more.
_CORE_ERROR, _WING_ERROR, _DIVISION_ERROR = 0.002, 0.015, 0.025
# That error is correlated over a peak's width. A little that is not keeps the matrix regular.
_ERROR_CORRELATION = np.exp(-(((_BINS[:, None] - _BINS) / 3) ** 2) / 2) + 1e-4 * np.eye(len(_BINS))
#: Likewise no position is better known than this, in pixels.
POSITION_FLOOR = 0.02
# Spectra that locate themselves only roughly leave each peak's mean position this unsure.
_LOCATING_ERROR = 0.1


@dataclass(frozen=True)
class Coadded:
    """Weighted means over spectra of one mass and row."""

    row: int
    #: By pixel of the window, in ions. The last is the residual's regression on temperature, for
    #: a change of `temperature_sd`.
    signal: Floats
    residual: Floats
    thermal_residual: Floats
    #: Likewise, of the spectra that came before these. 0 unless the batch has them.
    previous: Floats
    noise_variance: float
    #: By peak: the ions, the pixel gain at which they entered, and their signal's variance.
    ions: Floats
    gain: Floats
    counting_variance: Floats
    #: By peak and pixel: the ions that the fit of a spectrum makes of a unit of signal.
    response: Floats
    temperature: float
    temperature_sd: float
    #: The variance of the spectra's unknown shifts; and the fraction of its prior that they remove.
    blur: float
    located: float
    is_divided: bool
    #: By spectrum: its fraction of the signal, the p0 at which it was fitted, the start of its
    #: window, and the ions that a unit of its offset adds to the mean.
    fractions: Floats
    times: Times
    temperatures: Floats
    p0: Floats
    first_pixel: Indices
    offset_weights: Floats

    def of_offset(self, offset: Floats) -> Floats:
        """What an offset by LEDA pixel (the last axis) adds to the signal: a correlation."""
        start = self.first_pixel.min()
        weights = np.bincount(self.first_pixel - start, self.offset_weights)
        covered = offset[..., np.clip(start + np.arange(len(weights) + WINDOW - 1), 0, PIXELS - 1)]
        return covered @ sliding_window_view(np.pad(weights, WINDOW - 1), WINDOW)[:, ::-1].copy()


def robust_weights(batch: Batch, fit: PeakFit, saturation: float) -> Floats:
    """By spectrum and row: 1, less for an outlying χ², and 0 for a spectrum that cannot be used."""
    is_usable = batch.is_sound & np.isfinite(fit.reduced_chi2) & ~(batch.highest_count > saturation)
    if not is_usable.any():
        return np.zeros(is_usable.shape)
    limit = _OUTLYING_CHI2 * max(np.median(fit.reduced_chi2[is_usable]), 1)
    return np.where(is_usable, np.maximum(fit.reduced_chi2 / limit, 1) ** -2, 0)


def coadd(batch: Batch, fit: PeakFit, robust: Floats, row: int) -> Coadded | None:
    """The inverse-variance mean of the spectra that have a `robust` weight."""
    used = np.flatnonzero(robust[:, row] > 0)
    with_design = np.flatnonzero(np.isfinite(fit.reduced_chi2[: len(fit.design), row]))
    if not len(used) or not len(with_design):
        return None
    if used[0] < len(fit.design):
        with_design = used[used < len(fit.design)]
    ions, noise, temperatures = fit.ions[used, row], batch.noise[used, row], batch.temperature[used]
    # The other row says how strong a spectrum is, without favouring this row's noise.
    total = np.maximum(np.nan_to_num(fit.ions[used, 1 - row].sum(axis=1)), 0)
    total = np.where(robust[used, 1 - row] == 1, total, np.abs(ions).sum(axis=1))
    weights = robust[used, row] / (noise**2 + _VARIANCE_PER_ION * total)
    weights /= weights.sum()
    fractions = weights * (total + _IONS_PER_NOISE * noise)
    fractions /= fractions.sum()

    warming = temperatures - fractions @ temperatures
    temperature_sd = float(np.sqrt(fractions @ warming**2))
    residuals, first = fit.residuals[used, row, 1], fit.first_pixel[used, row]
    design, peaks = fit.design[with_design, row], ions.shape[1]
    gain = design[:, :peaks].sum(axis=2).mean(axis=0)
    blur = float(fractions @ fit.blur[used, row])

    def aligned_mean(spectra: Singles) -> Floats:
        windows = sliding_window_view(spectra[:, row], WINDOW, axis=1)
        return weights @ windows[used, np.clip(first, 0, PIXELS - WINDOW)]

    return Coadded(
        row=row,
        signal=aligned_mean(batch.ions),
        previous=np.zeros(WINDOW) if batch.previous is None else aligned_mean(batch.previous),
        residual=weights @ residuals,
        thermal_residual=(weights * warming / max(temperature_sd, 1e-6)) @ residuals,
        noise_variance=float(weights**2 @ noise**2),
        ions=weights @ ions,
        gain=gain,
        counting_variance=PULSE_FACTOR * gain**2 * np.maximum(weights**2 @ ions, 0),
        response=(fit.inverse[with_design, row, :peaks] @ design).mean(axis=0),
        temperature=float(fractions @ temperatures),
        temperature_sd=temperature_sd,
        blur=blur,
        located=max(1 - blur / (fractions @ fit.location.prior_variance[used, row]), 0),
        is_divided=batch.is_divided,
        fractions=fractions,
        times=batch.times[used],
        temperatures=temperatures,
        p0=(fit.p0 + fit.guided_shift)[used, row],
        first_pixel=first,
        offset_weights=weights * batch.pattern_unit[used, row],
    )


def coadd_rows(
    batch: Batch, fit: PeakFit, robust: Floats, group: Indices
) -> dict[int, list[Coadded]]:
    """By `group`, which each spectrum has: the co-added spectra of the rows that can be used."""
    found = {}
    for number in np.unique(group).tolist():
        rows = (
            coadd(batch, fit, robust * (group == number)[:, None], row) for row in range(len(ROWS))
        )
        found[number] = [each for each in rows if each]
    return found


class Projection(NamedTuple):
    """Generalised least squares for the peaks' areas and a constant, on binned pixels."""

    #: The residual's inverse covariance, with those projected out.
    precision: Floats
    #: By peak: the ions that a residual adds, and their variance.
    to_ions: Floats
    ion_variance: Floats


class CoaddedModel:
    """The model of a co-added spectrum: peaks ⊛ tail ⊛ satellites ⊛ double Gaussian ⊛ blur.

    Its factors are Fourier transforms, so that convolutions are products. It leaves out the slope
    of the pixel gain, and serves for derivatives and weights; the residual is of the exact model.
    """

    def __init__(self, data: Coadded, mass: Mass, instrument: Instrument) -> None:
        self.data, self.mass, self.instrument = data, mass, instrument
        shape = instrument.shape_at(mass, np.array([data.temperature]))[:, 0, data.row]
        shape[1:3] *= data.fractions @ width_factors(instrument.satellites, mass.mass, data.times)
        zoom, self.core_width, self.wing_width, self.wing_share = shape
        self.zoom_factor = zoom / NOMINAL_ZOOM
        #: The place of p0 in the window, which starts on a whole pixel; and the peaks' from there.
        self.origin = BELOW_P0 + float(data.fractions @ (data.p0 - np.rint(data.p0)))
        self.offsets = mass.offsets * self.zoom_factor

        self.places = np.exp(np.outer(self.origin + self.offsets, SHIFT))
        self.peaks = (data.ions * data.gain) @ self.places
        self._periods, period = shape_periods(instrument.satellites, mass.mass, data.times)
        self._period_fractions = np.bincount(period, data.fractions)
        self.tail, self.beams = instrument.spread @ _TAIL_WAVES, self._beams(self._periods)
        self.spread = self.tail * self.beams
        self.core, self.wing = gaussian(self.core_width**2 / 2), gaussian(self.wing_width**2 / 2)
        self.double_gaussian = (1 - self.wing_share) * self.core + self.wing_share * self.wing
        # Rounding the windows to whole pixels adds the variance of a uniform distribution.
        self.blur = gaussian(data.blur + 1 / 12)
        self.shape = self.spread * self.double_gaussian * self.blur

        #: By peak and pixel: the signal of one ion; and the derivative by the peak's position.
        self.templates = to_pixels(self.places * self.shape) * data.gain[:, None]
        slopes = to_pixels(self.places * self.shape * SHIFT)
        self.d_positions = slopes * (data.ions * data.gain)[:, None]
        self.d_shift = self.d_positions.sum(axis=0)

    @cached_property
    def d_shape(self) -> Floats:
        """The derivatives by the logarithms of the zoom, both widths and the wing's share."""
        of_double_gaussian = [
            (1 - self.wing_share) * self.core * SHIFT**2 * self.core_width**2 / 2,
            self.wing_share * self.wing * SHIFT**2 * self.wing_width**2 / 2,
            self.wing_share * (self.wing - self.core),
        ]
        transforms = np.array(of_double_gaussian) * (self.peaks * self.spread * self.blur)
        return np.vstack([self.offsets @ self.d_positions, to_pixels(transforms)])

    def d_tail(self, tails: Floats) -> Floats:
        """The derivative by the share of the ions in each of some tails, given at TAIL_OFFSETS."""
        return self._convolved((tails @ _TAIL_WAVES - 1) * self.beams)

    def d_satellites(self, field: str, step: float = 1e-6) -> Floats:
        """The derivative by a field of each satellite, as a difference quotient."""
        satellites = self.instrument.satellites
        slopes = np.zeros((len(satellites), len(SHIFT)), complex)
        for index, one in enumerate(satellites):
            if any(one in period for period in self._periods):
                changes: dict[str, Any] = {field: getattr(one, field) + step}
                other = replace(one, **changes)
                changed = [[other if s is one else s for s in period] for period in self._periods]
                slopes[index] = (self._beams(changed) - self.beams) / step
        return self._convolved(slopes * self.tail)

    def _convolved(self, spread: np.ndarray) -> Floats:
        return to_pixels(spread * self.peaks * self.double_gaussian * self.blur)

    def _beams(self, periods: Sequence[Sequence[Satellite]]) -> np.ndarray:
        """The transform of the main beam and its satellites, as a mean over the spectra."""
        kernels = [with_satellites(1.0 * (TAIL_OFFSETS == 0), period) for period in periods]
        return self._period_fractions @ kernels @ _TAIL_WAVES

    def unit_peaks(self, places: Indices) -> Floats:
        """By bin and place: a peak of unit area, so many pixels from p0."""
        return _at_places(self.shape * np.exp(self.origin * SHIFT), places)

    @cached_property
    def counting_covariance(self) -> Floats:
        """By bin and bin. Each ion's electron cloud falls whole, so counting noise is smooth."""
        beam = self.instrument.beam_variance
        entering = self.data.counting_variance @ self.places * self.spread
        by_pixel = np.maximum(to_pixels(entering * gaussian(beam + self.data.blur)), 0)
        core, wing = (
            gaussian(max(width**2 / 2 - beam, LEAST_CLOUD_VARIANCE))
            for width in (self.core_width, self.wing_width)
        )
        cloud = (1 - self.wing_share) * core + self.wing_share * wing
        clouds = _at_places(cloud, np.arange(WINDOW))
        return (clouds * by_pixel) @ clouds.T

    @cached_property
    def covariance(self) -> Floats:
        """Of the residual, by bin and bin."""
        readout = 2 * self.data.noise_variance * np.eye(len(_BINS))
        systematic = self._model_covariance() + self._position_covariance()
        return readout + self.counting_covariance + systematic

    @cached_property
    def projection(self) -> Projection:
        inverse = np.linalg.inv(self.covariance)
        design = np.vstack([binned(self.templates), np.ones(len(_BINS))])
        weighted = design @ inverse
        covariance = np.linalg.inv(weighted @ design.T + 1e-12 * np.eye(len(design)))
        solver = covariance @ weighted
        return Projection(inverse - weighted.T @ solver, solver[:-1], np.diag(covariance)[:-1])

    def _model_covariance(self) -> Floats:
        strengths = np.abs(self.data.ions * self.data.gain) @ self.places * self.blur
        whole = strengths * self.double_gaussian * self.spread
        cores = strengths * (1 - self.wing_share) * self.core * self.tail.real.min() * self.beams
        wings = whole - cores
        core_error = _DIVISION_ERROR if self.data.is_divided else _CORE_ERROR
        error = binned(to_pixels(core_error * whole + _WING_ERROR * wings))
        return np.outer(error, error) * _ERROR_CORRELATION

    def _position_covariance(self) -> Floats:
        """The spectra's true shifts are a finite sample, whose mean and variance scatter."""
        blur, per_spectrum = self.data.blur, self.data.fractions @ self.data.fractions
        # The factor 2: both rows have the same sample, but are treated as independent.
        of_mean = 2 * (self.instrument.p0_scatter**2 + blur) * per_spectrum + POSITION_FLOOR**2
        modes = [
            self.d_shift * np.sqrt(of_mean),
            to_pixels(self.peaks * self.shape * SHIFT**2) * blur * np.sqrt(per_spectrum),
            self.d_positions * _LOCATING_ERROR * self.data.located * min(blur, 1),
        ]
        errors = binned(np.vstack(modes))
        return errors.T @ errors


def binned(values: Floats) -> Floats:
    return values[..., ::2] + values[..., 1::2]


def gaussian(variance: float) -> Floats:
    return np.exp(-np.minimum(variance * _WAVENUMBER**2 / 2, 100))


def to_pixels(transform: np.ndarray) -> Floats:
    return np.fft.irfft(transform, _PERIOD)[..., :WINDOW]


def _at_places(transform: np.ndarray, places: Indices) -> Floats:
    """By bin and place: a function that is moved to each place."""
    values = np.fft.irfft(transform, _PERIOD)
    return (values + np.roll(values, -1))[_BINS[:, None] - places]
