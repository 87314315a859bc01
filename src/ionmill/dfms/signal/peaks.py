"""Fit the peaks of spectra of one mass.

A weak spectrum cannot tell where its peaks are, and a fit that looks for them finds noise: areas
come out too large, and strong peaks leak into weak ones. Both LEDA rows see the same beam with
independent noise, so each row's position is taken from the other. The row is then fitted linearly,
with peaks that are blurred by what remains unknown of the position. Its areas are so unbiased at
any count rate.
"""

from dataclasses import dataclass

import numpy as np

from ionmill.common.jit import in_threads
from ionmill.dfms.model import peak_kernels as kernels
from ionmill.dfms.model import peak_rows
from ionmill.dfms.model.arrays import Floats, Indices, Singles
from ionmill.dfms.model.detector import NOMINAL_ZOOM, PIXELS, ROWS
from ionmill.dfms.model.instrument import Instrument, Mass
from ionmill.dfms.model.peak_rows import BELOW_P0, WINDOW
from ionmill.dfms.model.satellites import shape_periods, width_factors, with_satellites
from ionmill.dfms.settings import FitSettings
from ionmill.dfms.signal.prepared import Batch

# A position that is known to this many pixels may come from the row itself.
_WELL_LOCATED = 0.15
# The least that one row may differ from the other, and the relative error of a located shift.
_ROW_FREEDOM, _SHIFT_TOLERANCE = 0.05, 0.05


@dataclass
class Location:
    """What a row says of its own position. The arrays run over spectrum and row, then peak."""

    prior_variance: Floats
    shift: Floats
    variance: Floats
    gain_slope: Floats
    ions: Floats
    #: Of each peak's ions with the shift.
    covariance: Floats


@dataclass
class PeakFit:
    """The arrays run over spectrum and row."""

    location: Location
    #: The calibrated p0; the shift from it at which the peaks were drawn; the variance of that.
    p0: Floats
    guided_shift: Floats
    blur: Floats
    core_variance: Floats
    #: Each peak's ions, then a further shift, a widening and a baseline.
    solution: Floats
    covariance: Singles
    reduced_chi2: Floats
    baseline_error: Floats
    #: By pixel of the window: [0] of the whole fit, and [1] before the shift and the widening.
    residuals: Singles
    #: Of the first spectra only: the columns of the fit, and the inverse of its normal matrix.
    design: Singles
    inverse: Floats

    @property
    def ions(self) -> Floats:
        return self.solution[..., :-3]

    @property
    def ion_covariance(self) -> Singles:
        return self.covariance[..., :-3, :-3]

    @property
    def shift(self) -> Floats:
        return self.guided_shift + self.solution[..., -3]

    @property
    def width_factor(self) -> Floats:
        variance = 1 + 2 * self.solution[..., -2] / (self.core_variance + self.blur)
        return np.sqrt(np.maximum(variance, 0.01))

    @property
    def first_pixel(self) -> Indices:
        """Of the window, counted from 0."""
        return np.rint(self.p0 + self.guided_shift).astype(np.intp) - 1 - BELOW_P0


def fit_peaks(
    batch: Batch,
    instrument: Instrument,
    settings: FitSettings,
    *,
    is_guided: bool = True,
    designs: int = 0,
) -> PeakFit:
    """With `designs`, also the residuals, and the design matrices of so many spectra."""
    mass = instrument.masses[batch.mass]
    given = _given(batch, mass, instrument, settings)
    p0 = given[..., peak_rows.P0].copy()
    periods, table = shape_periods(instrument.satellites, mass.mass, batch.times)
    spreads = np.array([with_satellites(instrument.spread, each) for each in periods])
    given[..., peak_rows.SPREAD_TABLE] = table[:, None]
    optics = mass.offsets, batch.gains, instrument.beam_variance, spreads
    location = _prior_location(given, mass)
    if is_guided and mass.peaks:
        _locate(location, batch, given, mass, optics)
    shift, blur, freedom, expected = _guidance(location, batch, instrument.row_scatter)

    core_variance = given[..., peak_rows.CORE_WIDTH] ** 2 / 2
    given[..., peak_rows.P0] += shift
    given[..., peak_rows.BLUR] = blur
    given[..., peak_rows.SHIFT_PRIOR] = freedom + _ROW_FREEDOM**2 + (_SHIFT_TOLERANCE * shift) ** 2
    # A widening is half the change of the peak's variance.
    given[..., peak_rows.WIDENING_PRIOR] = blur**2 / 2 + (settings.width_prior * core_variance) ** 2

    shape, size = p0.shape, len(mass.peaks) + 3
    kept = (min(designs, shape[0]), len(ROWS))
    solution, reduced_chi2 = np.empty((*shape, size)), np.empty(shape)
    covariance = np.empty((*shape, size, size), np.float32)
    residuals = np.empty((shape[0] if designs else 0, len(ROWS), 2, WINDOW), np.float32)
    design, inverse = np.empty((*kept, size, WINDOW), np.float32), np.empty((*kept, size, size))
    results = solution, covariance, reduced_chi2, residuals, design, inverse
    arrays: tuple[np.ndarray, ...] = (batch.ions, given, expected, *results)
    records = [_by_record(array) for array in arrays]
    good = np.ascontiguousarray(instrument.readout.good, np.float32)
    in_threads(kernels.solve, batch.threads, records, *optics, good)
    baseline_error = np.sqrt(given[..., peak_rows.BASELINE_PRIOR])
    return PeakFit(
        *(location, p0, shift, blur, core_variance, solution, covariance, reduced_chi2),
        *(baseline_error, residuals, design, inverse),
    )


def baseline_pull(fit: PeakFit) -> Floats:
    """How far the baseline under the peaks is from the offset, in σ. It shows a step
    between the offset's pixel ranges, most of which the cubic takes up."""
    baseline, variance = fit.solution[..., -1], fit.covariance[..., -1, -1]
    expected = np.maximum(fit.baseline_error**2 - variance, 0.1 * fit.baseline_error**2)
    # An error in a strong peak's wings looks like a baseline too.
    from_wings = 3e-4 * fit.ions.sum(axis=-1)
    pull = np.abs(baseline) / np.sqrt(expected + from_wings**2)
    # Where the peaks do not fit at all, the baseline says nothing.
    return np.where(fit.reduced_chi2 < 10, pull, np.nan)


def _given(batch: Batch, mass: Mass, instrument: Instrument, settings: FitSettings) -> Floats:
    """What the kernels are told of each spectrum and row, before its position is known."""
    p0 = np.clip(instrument.p0_at(mass, batch.times, batch.temperature), 1, PIXELS)
    zoom, core, wing, share = instrument.shape_at(mass, batch.temperature)
    widening = width_factors(instrument.satellites, mass.mass, batch.times)[:, None]
    scatter = np.hypot(instrument.p0_scatter, instrument.row_scatter)
    p0_error = instrument.p0_error[instrument.epoch_of(batch.times)]
    rows = np.arange(len(ROWS))
    noise = np.nan_to_num(batch.noise, nan=1.0)

    given = np.zeros((*p0.shape, peak_rows.BASELINE_PRIOR + 1))
    given[..., peak_rows.P0] = p0
    given[..., peak_rows.ZOOM_FACTOR] = zoom / NOMINAL_ZOOM
    given[..., peak_rows.CORE_WIDTH] = core * widening
    given[..., peak_rows.WING_WIDTH] = wing * widening
    given[..., peak_rows.WING_SHARE] = share
    given[..., peak_rows.NOISE] = noise
    given[..., peak_rows.ROW] = rows
    given[..., peak_rows.GAIN_TABLE] = batch.gain_table
    given[..., peak_rows.SHIFT_PRIOR] = max(settings.shift_prior_px, scatter) ** 2 + p0_error**2
    offset_error = noise * batch.offset_error[rows, p0.astype(int) - 1]
    given[..., peak_rows.BASELINE_PRIOR] = offset_error**2
    return given


def _prior_location(given: Floats, mass: Mass) -> Location:
    prior = given[..., peak_rows.SHIFT_PRIOR].copy()
    nothing = np.zeros((*prior.shape, len(mass.peaks)))
    return Location(
        prior, np.zeros_like(prior), prior.copy(), np.zeros_like(prior), nothing, nothing.copy()
    )


def _locate(
    location: Location, batch: Batch, given: Floats, mass: Mass, optics: tuple[object, ...]
) -> None:
    located = np.empty((*given.shape[:2], kernels.LOCATED_IONS + 2 * len(mass.peaks)))
    # What one peak's share gains, the others lose: that doubles the variance of their difference.
    composition = np.array([(peak.share, 2 * peak.share_variance) for peak in mass.peaks])
    records = [_by_record(array) for array in (batch.ions, given, located)]
    usual = composition, mass.ions, mass.ions_variance
    in_threads(kernels.locate, batch.threads, records, *optics, *usual)
    known = np.isfinite(located).all(axis=-1)
    location.shift[known] = located[known, kernels.SHIFT]
    location.variance[known] = located[known, kernels.SHIFT_VARIANCE]
    location.gain_slope[known] = located[known, kernels.GAIN_SLOPE]
    by_peak = located[known, kernels.LOCATED_IONS :]
    location.ions[known], location.covariance[known] = np.split(by_peak, 2, axis=1)


def _guidance(location: Location, batch: Batch, row_scatter: float) -> tuple[Floats, ...]:
    """Each row's shift, its blur, the variance by which its fit may move, and its likely ions.

    As a rule they come from the other row.
    """
    other = np.s_[:, ::-1]
    # A strong spectrum is not biased by its own position, and a lone row has no other.
    is_strong = location.variance[other] < max(_WELL_LOCATED, row_scatter / 2) ** 2
    is_sharp = location.variance < (2 * _WELL_LOCATED) ** 2
    total = location.ions.sum(axis=-1)
    is_alone = ~batch.is_sound[other] | (is_sharp & (total[other] < total / 4))
    own = is_strong | is_alone

    # The part of the other row's shift that this row shares.
    shared = np.maximum(1 - row_scatter**2 / location.prior_variance, 0)
    left_unknown = location.prior_variance * (1 - shared**2) + shared**2 * location.variance[other]
    # Noise that has drawn a row's own position enlarges its areas, as a blur would.
    own_blur = location.variance * np.maximum(
        2 * location.variance / location.prior_variance - 1, 0
    )
    ions = np.where(own[..., None], location.ions, location.ions[other])
    covariance = (~own * shared)[..., None] * location.covariance[other]
    return (
        np.where(own, location.shift, shared * location.shift[other]),
        np.where(own, np.minimum(own_blur, location.variance), left_unknown),
        np.where(own, location.prior_variance, left_unknown),
        np.concatenate([ions, covariance], axis=2),
    )


def _by_record(array: np.ndarray) -> np.ndarray:
    """A view with spectrum and row as one axis."""
    return array.reshape(len(array) * len(ROWS), *array.shape[2:])
