"""The model of the instrument, and of the peaks at each commanded mass, that is calibrated."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Self

import numpy as np
from numpy.typing import NDArray

from ionmill.dfms.model.arrays import Floats, Indices, Mask, Times
from ionmill.dfms.model.detector import PIXELS, ROWS, pixels_from_p0
from ionmill.dfms.model.ions import MassGroup
from ionmill.dfms.model.satellites import TAIL_OFFSETS, Satellite

#: The double Gaussian and its mass scale. Widths are w in exp(-(x/w)²), in pixels.
SHAPE_NAMES = ("zoom", "core_width", "wing_width", "wing_share")
GOOD, HOT, DEAD = range(3)
#: A prior variance of the number of ions that allows any.
UNKNOWN_VARIANCE = 1e12

# Peaks that are closer than this, in pixels, are fitted as one.
_SAME_PLACE = 1.0
# Errors of shape move a companion that is alone by less than this, in pixels.
_DISPLACED = 0.7
# The m/z at which the widths are given: the middle of the chlorine masses.
_PIVOT_MASS = 36.0


def _unit_area(shapes: Floats) -> Floats:
    return shapes / shapes.sum(axis=1, keepdims=True)


#: Basis functions of a tail, by TAIL_OFFSETS: exponentials of one to four peak widths, on either
#: side, and Gaussians for what those miss.
TAIL_ABOVE = _unit_area(
    np.exp(-np.abs(TAIL_OFFSETS) / np.c_[[3, 6, 12]]) * np.heaviside(TAIL_OFFSETS, 0.5)
)
TAIL_BELOW = TAIL_ABOVE[:, ::-1]
TAIL_BUMPS = _unit_area(
    np.exp(-(((TAIL_OFFSETS - np.c_[[-23, -17, -12, -8, -4, 4, 8, 12, 17, 23]]) / 3) ** 2))
)


def _zeros(*shape: int, dtype: type = float) -> Callable[[], NDArray]:
    return partial(np.zeros, shape, dtype)


@dataclass(frozen=True)
class Peak:
    mz: float
    #: The ion or blend that it counts towards. Empty for a peak that is fitted but not reported.
    signal: str
    is_found: bool = False
    #: Its usual share of a spectrum's ions, and the variance of that share.
    share: float = 0.01
    share_variance: float = 0.02**2
    #: Its mean area over the error of that mean.
    significance: float = 0.0
    #: In pixels, for a peak whose position is fitted.
    position_error: float = 0.0
    #: Of an isotopic companion, its exact m/z. It may move off that, to an ion that it hides.
    exact_mz: float | None = None
    #: A rare isotope of a found ion, or an ion of some months. It is kept, however faint.
    is_expected: bool = False

    @property
    def displacement(self) -> float:
        """From its exact m/z, in pixels."""
        return float(pixels_from_p0(self.mz, self.exact_mz or self.mz))

    @property
    def is_displaced(self) -> bool:
        """Whether a companion has moved so far that it must hold something else."""
        return abs(self.displacement) > max(3 * self.position_error, _DISPLACED)


@dataclass(frozen=True)
class Mass:
    """One commanded mass."""

    mass: float
    peaks: tuple[Peak, ...] = ()
    #: Whether it lies above `dispersion_break_mz`, where the ion optics are set otherwise.
    is_heavy: bool = False
    #: In pixels; then the logarithms of factors on both widths, and on the zoom. The first two may
    #: be given by row.
    p0_offset: float | Floats = 0.0
    log_width: float | Floats = 0.0
    log_dispersion: float = 0.0
    #: The mean and variance of the number of ions in a spectrum.
    ions: float = 0.0
    ions_variance: float = UNKNOWN_VARIANCE
    #: Where found peaks were rejected, in pixels from p0.
    rejected: tuple[float, ...] = ()

    @classmethod
    def listed(cls, group: MassGroup) -> Self:
        """With the peaks of a group of ions, in any proportion."""
        places: list[tuple[float, str]] = []
        for signal, members in group.signals.items():
            for mz in (group.ions[member].mz for member in members):
                if places and pixels_from_p0(mz, places[-1][0]) < _SAME_PLACE:
                    places[-1] = (places[-1][0] + mz) / 2, places[-1][1]
                else:
                    places.append((mz, signal))
        peaks = (Peak(mz, signal, False, 1 / len(places), 0.5**2) for mz, signal in places)
        return cls(group.mass, tuple(peaks))

    @cached_property
    def is_found(self) -> Mask:
        """By peak."""
        return np.array([peak.is_found for peak in self.peaks], dtype=bool)

    @property
    def is_listed(self) -> bool:
        return not self.is_found.all()

    @cached_property
    def offsets(self) -> Floats:
        """The pixels from p0 to each peak, at the nominal zoom."""
        mz = np.array([peak.mz for peak in self.peaks])
        return pixels_from_p0(mz, self.mass) * np.exp(self.log_dispersion)

    def mz_at(self, offset: float | Floats) -> Floats:
        """The inverse of `offsets`."""
        per_log_mass = pixels_from_p0(np.e, 1.0) * np.exp(self.log_dispersion)
        return self.mass * np.exp(offset / per_log_mass)

    @property
    def log_mass(self) -> float:
        """What `Instrument.width_exponent` multiplies. The trend does not reach heavy masses."""
        return 0.0 if self.is_heavy else float(np.log(self.mass / _PIVOT_MASS))

    @property
    def signals(self) -> list[str]:
        return list(dict.fromkeys(peak.signal for peak in self.peaks if peak.signal))

    @property
    def membership(self) -> Floats:
        """By signal and peak: 1 where the peak counts towards the signal."""
        members = [[peak.signal == signal for peak in self.peaks] for signal in self.signals]
        return np.array(members, dtype=float).reshape(len(members), len(self.peaks))


@dataclass(frozen=True)
class Readout:
    """How each LEDA row departs from a cubic offset and even pixels. By row and pixel."""

    #: In counts; at level 3, in units of the spectrum's noise.
    pattern: Floats = field(default_factory=_zeros(len(ROWS), PIXELS))
    faults: NDArray[np.int8] = field(default_factory=_zeros(len(ROWS), PIXELS, dtype=np.int8))
    #: The prior variance of the pattern, where the calibration is still to fit it.
    pattern_variance: Floats = field(default_factory=_zeros(len(ROWS), PIXELS))
    #: The share of the previous spectrum's counts that stays on the detector.
    memory: float = 0.0

    @property
    def good(self) -> Mask:
        return self.faults == GOOD


@dataclass(frozen=True)
class Instrument:
    masses: Mapping[float, Mass]
    reference_temperature: float
    #: By epoch: its start, and the number of sudden steps of p0 before it.
    epoch_start: Times
    segment: Indices
    #: By epoch and row, at the reference temperature.
    p0: Floats
    p0_error: Floats
    #: The terms of p0 in temperature and its square, by row.
    p0_by_temperature: Floats
    #: By SHAPE_NAMES, and by row if they differ. The logarithmic parameters below multiply it.
    initial_shape: Floats
    #: The standard deviation of p0 from spectrum to spectrum, and of one row against the other.
    p0_scatter: float = 0.0
    row_scatter: float = 0.0
    beam_width: float = 2.0
    #: With the pattern that changes from pixel to pixel; and smooth functions to add to that.
    detector: Readout = field(default_factory=Readout)
    narrow_basis: Floats = field(default_factory=_zeros(0, PIXELS))
    wide_basis: Floats = field(default_factory=_zeros(0, PIXELS))

    # The rest is fitted by Gauss-Newton, and described in `calibrate.parameters`.
    log_shape: Floats = field(default_factory=_zeros(len(SHAPE_NAMES), 1))
    log_shape_by_row: Floats = field(default_factory=_zeros(len(SHAPE_NAMES), 1))
    log_shape_slope: Floats = field(default_factory=_zeros(len(SHAPE_NAMES), 1))
    p0_shift: float = 0.0
    width_exponent: float = 0.0
    tail_below: Floats = field(default_factory=_zeros(len(TAIL_BELOW)))
    tail_above: Floats = field(default_factory=_zeros(len(TAIL_ABOVE)))
    tail_bumps: Floats = field(default_factory=_zeros(len(TAIL_BUMPS)))
    narrow_baseline: Floats = field(default_factory=_zeros(len(ROWS), 0))
    wide_baseline: Floats = field(default_factory=_zeros(len(ROWS), 0))
    satellites: tuple[Satellite, ...] = ()
    memory: float = 0.0

    def with_masses(self, masses: Iterable[Mass]) -> Self:
        """With these in place of the masses of the same m/z."""
        return replace(self, masses={**self.masses, **{mass.mass: mass for mass in masses}})

    def epoch_of(self, times: Times) -> Indices:
        starts = self.epoch_start.astype(times.dtype)
        return np.maximum(np.searchsorted(starts, times, side="right") - 1, 0)

    def p0_at(self, mass: Mass, times: Times, temperature: Floats) -> Floats:
        """By spectrum and row."""
        warming = (temperature - self.reference_temperature)[:, None]
        slope, curvature = self.p0_by_temperature
        thermal = warming * (slope + warming * curvature)
        return self.p0[self.epoch_of(times)] + self.p0_shift + thermal + mass.p0_offset

    @cached_property
    def shape(self) -> Floats:
        """By SHAPE_NAMES and row, at the reference temperature."""
        return self.initial_shape * np.exp(self.log_shape + self.log_shape_by_row * [-1, 1])

    def width_factor(self, mass: Mass) -> float | Floats:
        return np.exp(mass.log_width + self.width_exponent * mass.log_mass)

    def shape_at(self, mass: Mass, temperature: Floats) -> Floats:
        """By SHAPE_NAMES, spectrum and row."""
        warming = (temperature - self.reference_temperature)[:, None]
        shape = self.shape[:, None] * np.exp(self.log_shape_slope[:, None] * warming)
        shape[1:3] *= self.width_factor(mass)
        return shape

    @property
    def beam_variance(self) -> float:
        """The beam is part of the peak, so it is narrower; and pixels must be able to sample it."""
        return max(min(self.beam_width, 0.85 * self.shape[1].min()), 1.0) ** 2 / 2

    @property
    def tail(self) -> Floats:
        """The share of the ions that enter in the tail, at each of TAIL_OFFSETS."""
        sides = self.tail_below @ TAIL_BELOW + self.tail_above @ TAIL_ABOVE
        return sides + self.tail_bumps @ TAIL_BUMPS

    @cached_property
    def spread(self) -> Floats:
        """The share of all ions at each of TAIL_OFFSETS. The Gaussian beam is convolved with it."""
        return self.tail + (1 - self.tail.sum()) * (TAIL_OFFSETS == 0)

    @cached_property
    def readout(self) -> Readout:
        """The detector, with its memory, and with the smooth baseline in its pattern."""
        baseline = self.narrow_baseline @ self.narrow_basis + self.wide_baseline @ self.wide_basis
        return Readout(self.detector.pattern + baseline, self.detector.faults, memory=self.memory)
