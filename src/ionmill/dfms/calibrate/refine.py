"""Learn one LEDA row's p0, zoom and peak shape from the stacks, starting from a rough track."""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.optimize import brentq, least_squares

from ionmill.dfms.calibrate.search import LARGEST_DRIFT, START_SHAPE, Track
from ionmill.dfms.calibrate.stacks import Stacks
from ionmill.dfms.model.arrays import Floats, Indices, Mask, days
from ionmill.dfms.model.detector import NOMINAL_ZOOM
from ionmill.dfms.model.optics import Optics
from ionmill.dfms.signal.peaks import Windows, cut_windows, fit_windows, nominal_offsets
from ionmill.dfms.signal.prepared import Prepared

# The logarithms at the reference temperature, their slopes per °C, and the log beam width. The
# priors are wide, and matter only where the data say nothing.
_START = np.array([*np.log([NOMINAL_ZOOM, *START_SHAPE]), 0, 0, 0, 0, np.log(2.0)])
_PRIOR = np.array([0.03, 0.5, 0.5, 0.5, 0.002, 0.02, 0.02, 0.02, 0.4])
_SHAPE_STACKS_PER_MASS = 60
# The height of a smoothed peak, over the noise of one pixel.
_CLEAR_PEAK = 4.0
_FREE_SHIFT, _FREE_WIDTH, _FIXED = 1.0, 0.1, 1e-6


@dataclass
class Measured:
    """Each stack's own p0 and log width factor, with variances that are infinite if it is weak."""

    p0: Floats
    p0_variance: Floats
    log_width: Floats
    log_width_variance: Floats
    ions: Floats


class RowCalibration:
    """p0 = level[epoch] + a ΔT + b ΔT² + offset[mass]."""

    def __init__(
        self,
        source: Prepared,
        stacks: Stacks,
        row: int,
        epoch: Indices,
        warming: Floats,
        track: Track,
        beam_width: float | None,
    ) -> None:
        self._source, self._stacks, self._row = source, stacks, row
        self._epoch, self._warming, self._segment = epoch, warming, track.segment
        self._mass = np.searchsorted(list(source.groups), stacks.mass)
        self._beam_width = beam_width
        self.level, self.level_error = track.level.astype(float), np.zeros(len(track.level))
        self.by_temperature = np.array([track.slope, 0.0])
        self.offset, self.log_width = np.zeros((2, len(source.groups)))
        self.shape = _START.copy()
        self.measured = self._measure()

    @property
    def is_measurable(self) -> bool:
        return bool(np.isfinite(self.measured.p0_variance).any())

    def refine(self) -> None:
        """Position and shape in turn, since each is measured with the other."""
        for turn in range(4):
            self._fit_position()
            if turn < 2:
                self._fit_shape()
            self.measured = self._measure()
        self._fit_position()
        factors = _shrink(
            self.measured.log_width, self.measured.log_width_variance, self._mass, len(self.offset)
        )
        self.log_width = factors[0]

    def beam_width(self, shape: Floats) -> float:
        # The beam is part of the peak, so it is narrower.
        return self._beam_width or float(min(np.exp(shape[-1]), 0.9 * np.exp(shape[1])))

    def p0(self) -> Floats:
        """By stack."""
        warming = np.column_stack([self._warming, self._warming**2]) @ self.by_temperature
        return self.level[self._epoch] + warming + self.offset[self._mass]

    def explains_the_peaks(self) -> Mask:
        """By epoch: whether the highest peak is a known ion in two thirds of its segment.

        A pattern can beat all others and still be wrong, when the true p0 was not among the trials.
        """
        stacks, p0 = self._stacks, self.p0()
        votes = np.zeros(len(p0))
        for chosen in self._by_mass(stacks.spectra[:, self._row] > 0):
            smooth = gaussian_filter1d(stacks.ions[chosen, self._row], 2.0)
            offsets = nominal_offsets(self._source.groups[stacks.mass[chosen[0]]])
            miss = np.abs((smooth.argmax(axis=1) + 1 - p0[chosen])[:, None] - offsets).min(axis=1)
            clear = smooth.max(axis=1) > _CLEAR_PEAK * stacks.noise[chosen, self._row]
            votes[chosen] = clear * np.where(miss < LARGEST_DRIFT, 1, -2)
        # A peak among the offset's pixels looks like a step in every spectrum.
        votes[stacks.with_offset_step[:, self._row] > stacks.spectra[:, self._row]] = -2
        return np.bincount(self._segment[self._epoch], votes + 0.1)[self._segment] >= 0

    def _optics(self, shape: Floats, p0: Floats, warming: Floats) -> Optics:
        zoom, core, wing, share = np.exp(shape[:4, None] + shape[4:8, None] * warming)
        return Optics(p0, zoom, core, wing, share, self.beam_width(shape))

    def _windows(self, chosen: Indices, p0: Floats) -> Windows:
        stacks, row = self._stacks, self._row
        group = self._source.groups[stacks.mass[chosen[0]]]
        ions, noise = stacks.ions[chosen, row], stacks.noise[chosen, row]
        return cut_windows(self._source, group, row, stacks.time[chosen], p0[chosen], ions, noise)

    def _by_mass(self, usable: Mask) -> list[Indices]:
        return [
            np.flatnonzero(usable & (self._mass == mass)) for mass in np.unique(self._mass[usable])
        ]

    def _measure(self) -> Measured:
        p0 = self.p0()
        measured = Measured(
            p0.copy(), *(np.full(len(p0), start) for start in (np.inf, 0.0, np.inf, 0.0))
        )
        for chosen in self._by_mass(self._stacks.spectra[:, self._row] > 0):
            optics = self._optics(self.shape, p0[chosen], self._warming[chosen])
            fit = fit_windows(
                self._source, self._windows(chosen, p0), optics, _FREE_SHIFT, _FREE_WIDTH
            )
            covariance = fit.solution.covariance
            settled = np.isfinite(fit.solution.reduced_chi2) & (fit.ions.sum(axis=1) > 0)
            excess = np.maximum(np.nan_to_num(fit.solution.reduced_chi2), 1)
            shift, variance = _without_prior(fit.shift, covariance[:, -3, -3], _FREE_SHIFT, settled)
            measured.p0[chosen] += shift
            measured.p0_variance[chosen] = variance * excess + 0.01**2
            width, variance = _without_prior(
                fit.log_width, covariance[:, -2, -2], _FREE_WIDTH, settled
            )
            measured.log_width[chosen] = width
            measured.log_width_variance[chosen] = variance * excess + 0.002**2
            measured.ions[chosen] = np.where(settled, fit.ions.sum(axis=1), 0)
        return measured

    def _fit_position(self) -> None:
        """Steps and temperature by least squares; what remains by month, epoch and mass, shrunk."""
        measured, segment = self.measured, self._segment[self._epoch]
        count = self._segment[-1] + 1
        design = np.column_stack([np.eye(count)[segment], self._warming, self._warming**2])
        levels = np.bincount(self._segment, self.level) / np.bincount(self._segment)
        start = np.array([*levels, self.by_temperature[0], 0.0])
        prior_weights = np.array([*np.full(count, 2.0), 1.0, 0.01]) ** -2
        epochs = len(self.level)
        first_day = days(self._stacks.time[np.searchsorted(self._epoch, np.arange(epochs))])
        _, month = np.unique(first_day // 30 * count + self._segment, return_inverse=True)
        epoch, mass, variance = self._epoch, self._mass, measured.p0_variance
        for _ in range(4):
            weighted = design.T / variance
            residual = measured.p0 - self.offset[mass]
            normal = weighted @ design + np.diag(prior_weights)
            fitted = start + np.linalg.solve(normal, weighted @ (residual - design @ start))
            residual -= design @ fitted
            by_month, month_variance = _shrink(residual, variance, month[epoch], month.max() + 1)
            residual -= by_month[month[epoch]]
            by_epoch, epoch_variance = _shrink(residual, variance, epoch, epochs)
            # The offsets come last, or they would take up what changes in time.
            residual += self.offset[mass] - by_epoch[epoch]
            self.offset = _shrink(residual, variance, mass, len(self.offset))[0]
            residual -= self.offset[mass]
            # What all masses share is part of the level.
            common = np.median(self.offset[np.unique(mass)])
            self.offset -= common
            fitted[:count] += common
            # A stack that holds something else than our ions loses its weight.
            variance = np.maximum(measured.p0_variance, residual**2 / 9)
        self.by_temperature = fitted[count:]
        self.level = fitted[self._segment] + by_month[month] + by_epoch
        of_segment = 1 / (np.bincount(segment, 1 / variance, count) + prior_weights[:count])
        self.level_error = np.sqrt(
            of_segment[self._segment] + month_variance[month] + epoch_variance
        )

    def _fit_shape(self) -> None:
        """Least squares over the strongest stacks, each with its own areas and shift."""
        measured, prepared = self.measured, []
        for chosen in self._by_mass(np.isfinite(measured.p0_variance)):
            chosen = chosen[
                np.argsort(measured.p0_variance[chosen], kind="stable")[:_SHAPE_STACKS_PER_MASS]
            ]
            windows = self._windows(chosen, measured.p0)
            # Roughly the ions' own scatter in a pixel, and the model's tolerance.
            spread = np.sqrt(
                windows.noise**2
                + 0.005 * measured.ions[chosen]
                + (1e-4 * measured.ions[chosen]) ** 2
            )
            prepared.append((windows, measured.p0[chosen], self._warming[chosen], spread[:, None]))

        def residuals(scaled: Floats) -> Floats:
            parts = [scaled]
            for windows, p0, warming, spread in prepared:
                optics = self._optics(_START + _PRIOR * scaled, p0, warming)
                fit = fit_windows(self._source, windows, optics, _FREE_SHIFT, _FIXED)
                parts.append(np.nan_to_num(fit.solution.residuals / spread).ravel())
            return np.concatenate(parts)

        def jacobian(scaled: Floats) -> Floats:
            # The steps are far above the tolerance of the inner fits.
            here = residuals(scaled)
            return np.column_stack(
                [(residuals(scaled + step) - here) / 0.003 for step in 0.003 * np.eye(len(scaled))]
            )

        start = (self.shape - _START) / _PRIOR
        result = least_squares(
            residuals,
            start,
            jacobian,
            bounds=(-2.7, 2.7),
            loss="soft_l1",
            f_scale=3.0,
            ftol=1e-4,
            max_nfev=25,
        )
        self.shape = _START + _PRIOR * result.x


def _without_prior(
    value: Floats, variance: Floats, prior: float, usable: Mask
) -> tuple[Floats, Floats]:
    """What the data alone say of a parameter, where they say more than its prior did."""
    informative = usable & (variance > 0) & (variance < prior**2 / 2)
    enlargement = 1 / (1 - np.where(informative, variance, 0) / prior**2)
    return np.where(informative, value * enlargement, 0), np.where(
        informative, variance * enlargement, np.inf
    )


def _shrink(values: Floats, variance: Floats, labels: Indices, size: int) -> tuple[Floats, Floats]:
    """Each group's mean, drawn towards 0 as far as noise explains the spread of the means, and its
    variance. The true spread is estimated after Paule and Mandel (1982)."""
    weight = np.bincount(labels, 1 / variance, size)
    known = weight > 0
    mean = np.bincount(labels, values / variance, size) / np.where(known, weight, 1)

    def excess(spread: float) -> float:
        return float((mean[known] ** 2 / (spread + 1 / weight[known])).sum() - known.sum())

    spread = brentq(excess, 0, (mean**2).max()) if excess(0) > 0 else 0.0
    trust = spread * weight / (spread * weight + 1)
    return trust * mean, spread * (1 - trust)
