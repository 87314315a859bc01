"""The cost of an explanation of one mass's co-added spectra, for Bayesian model comparison.

A cost is −2 ln of the marginal likelihood: the χ² over all periods, plus the terms of the prior
probability and of the Occam factor. The listed ions are free in each period, and the found ones
have normal priors.
"""

from collections.abc import Iterable
from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular

from ionmill.dfms.identify.periods import Period
from ionmill.dfms.model.arrays import Floats, Mask
from ionmill.dfms.model.detection import DETECTED, INSEPARABLE, nearest
from ionmill.dfms.model.instrument import TAIL_ABOVE, TAIL_BELOW, Mass
from ionmill.dfms.model.satellites import TAIL_OFFSETS, two_beams
from ionmill.dfms.signal.coadd import SHIFT, binned, to_pixels

#: A difference of costs decides from odds of 20 to 1 on.
DECISIVE = 2 * np.log(20)
#: A further peak, of either kind, is one of about 30 that could be told apart by size and place.
PEAK_COST = 2 * np.log(30)
#: The kernel of a beam without a satellite.
ALONE = 1.0 * (TAIL_OFFSETS == 0)[None]

# The relative scatter of an unlisted ion's share from period to period (assumed). It may also
# follow its listed neighbour, loosely or as an isotope does: by scatter, the cost of that.
_ION_SCATTER, _FOLLOWING = 0.6, {0.2: 2 * np.log(3), 0.0: DECISIVE}
# The shape was fitted without the alternative, and may be off by so much in each period: its place
# in pixels, the logarithms of both widths and of the wing's share, and the shares of the tails.
_SHIFT_SD, _SHAPE_SD, _TAIL_SD = 0.15, np.c_[[0.01, 0.02, 0.05]], 0.01
_IN_REACH = np.abs(TAIL_OFFSETS) <= 12
# An ion with less than this share of its spectrum is not worth an alarm.
_NEGLIGIBLE = 0.01
# Variances of an area, in ions², that leave it free and that hold it fixed.
_FREE, _FIXED = 1e14, 1e-8


class Change(NamedTuple):
    """What an alternative adds to a listed ion: over that ion, and over all of its spectrum."""

    of_ion: float
    of_spectrum: float
    is_detected: bool


class MassComparison:
    """The costs of one mass. Arrays run over co-added spectrum, choice of peaks, and candidate."""

    def __init__(self, mass: Mass, periods: list[Period]) -> None:
        self.mass, self.periods = mass, periods
        self.numbers = np.array([period.number for period in periods])
        #: By peak. A companion that has left its m/z is as unexplained as a found peak.
        self.is_doubtful = mass.is_found | [peak.is_displaced for peak in mass.peaks]
        whitened = map(np.array, zip(*map(_whitened, periods), strict=True))
        self._signal, self._previous, self._moved = whitened
        self._ions = np.array([period.model.data.ions for period in periods])
        self._spectra = np.array([len(period.model.data.times) for period in periods])
        normal, _, _ = self._equations(ALONE, np.zeros(1))
        inverse = np.linalg.inv(normal[:, 0] + np.eye(len(mass.peaks)) / _FREE)
        self._ion_variance = np.einsum("nkk->nk", inverse)

        self.choices = _choices(self.is_doubtful)
        # Of all peaks, since the listed ions may be absent.
        self._total = np.maximum(self._ions, 0).sum(axis=1)
        self._usual = np.column_stack([self._scaled(peak, self._total) for peak in self._ions.T])
        #: By co-added spectrum and choice: the costs without an alternative, and the ions.
        self.present, self._present_ions = (each[:, :, 0] for each in self.costs(ALONE))
        self.best = int(self.present.sum(axis=0).argmin())
        #: By choice: whether it lacks a peak that the best one has.
        self.replaces_peak = (self.choices[self.best] & ~self.choices).any(axis=1)
        #: If the found ions vary on their own; and if one may also follow a listed ion.
        self.independent_cost = self.present[:, self.best].sum()
        self.present_cost = min([self.independent_cost, *self._following()])

    def costs(self, kernels: Floats, memories: Floats | None = None) -> tuple[Floats, Floats]:
        """For some satellites' kernels, or some sizes of memory: the costs, and the peaks' ions."""
        equations = self._equations(kernels, np.zeros(1) if memories is None else memories)
        sd = _ION_SCATTER * self._usual
        fits = [self._fit(equations, kept, self._usual, sd) for kept in self.choices]
        costs, ions = (np.stack(each, axis=1) for each in zip(*fits, strict=True))
        return costs, ions

    def transient_cost(self, is_inside: Mask, is_edge: Mask) -> float:
        """If the found ions have other shares in some co-added spectra than in the rest."""
        equations, costs = self._equations(ALONE, np.zeros(1)), []
        for part in (is_inside, ~is_inside):
            weights = self._spectra * part
            mean = np.outer(self._total, weights @ self._ions) / max(weights @ self._total, 1e-9)
            costs.append(
                self._fit(equations, self.choices[self.best], mean, _ION_SCATTER * mean)[0]
            )
        inside, outside = np.array(costs)[..., 0]
        either = np.minimum(inside, outside)
        return float(np.where(is_edge, either, np.where(is_inside, inside, outside)).sum())

    def further_ion(self, distance: float, is_inside: Mask) -> tuple[float, float]:
        """The place of the best further ion at a distance from a peak, in pixels from p0, and
        what it gains if it is there in some co-added spectra only."""
        peaks, signal = (ALONE[0, _IN_REACH] @ self._moved)[is_inside], self._signal[is_inside]
        added = (two_beams(1, distance, 0)[_IN_REACH] @ self._moved)[is_inside]
        # By co-added spectrum and place: its area with the other peaks free, and the precision.
        added = added - added @ np.linalg.pinv(peaks) @ peaks
        precision = (added**2).sum(axis=2) + 1 / _FREE
        area = (added @ signal[..., None])[..., 0] / precision
        total = self._total[is_inside, None]
        share = (precision * area * total).sum(axis=0) / (
            (precision * total**2).sum(axis=0) + 1e-30
        )
        mean = np.maximum(share, 0) * total
        occam = 1 + (_ION_SCATTER * mean) ** 2 * precision
        gain = (precision * (area**2 - (area - mean) ** 2 / occam) - np.log(occam)).sum(axis=0)
        places = self.mass.offsets + distance
        gain[nearest(places, self.mass.offsets) < INSEPARABLE] = -np.inf
        return float(places[gain.argmax()]), float(gain.max())

    def changes(self, ions: Floats, is_inside: Mask, choice: int) -> dict[str, Change]:
        """For the ions of one candidate, which holds in some of the co-added spectra."""
        before = self._spectra @ self._present_ions[:, self.best]
        after = self._spectra @ np.where(is_inside[:, None], ions, self._present_ions[:, choice])
        variance, listed = self._spectra**2 @ self._ion_variance, ~self.is_doubtful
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
        is_ion = kept & self.is_doubtful
        variance = np.where(self.is_doubtful, is_ion * sd**2 + _FIXED, _FREE)
        mean = (is_ion * mean)[:, None]
        # About the priors' means, which keeps large terms from cancelling.
        explained = (normal @ mean[..., None])[..., 0]
        squares, match = squares - ((2 * match - explained) * mean).sum(axis=2), match - explained
        prior = np.eye(len(kept)) / variance[:, None, None]
        step = np.linalg.solve(normal + prior, match[..., None])[..., 0]
        occam = np.log1p(sd**2 / self._ion_variance) + PEAK_COST / len(self.periods)
        return squares - (step * match).sum(axis=2) + (occam @ is_ion)[:, None], mean + step

    def _following(self) -> Iterable[float]:
        """The costs if one found ion follows its listed neighbour."""
        equations, kept = self._equations(ALONE, np.zeros(1)), self.choices[self.best]
        listed, offsets = np.flatnonzero(~self.is_doubtful), self.mass.offsets
        for peak in np.flatnonzero(kept & self.is_doubtful):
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


def _choices(is_doubtful: Mask) -> Mask:
    """By choice and peak: with all found peaks, all but one, only one, or none."""
    found = np.flatnonzero(is_doubtful).tolist()
    sizes = sorted({0, 1, max(len(found) - 1, 0), len(found)})
    dropped = [each for size in sizes for each in combinations(found, size)]
    return np.array([~np.isin(np.arange(len(is_doubtful)), each) for each in dropped])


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
