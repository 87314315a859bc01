"""All that is learned of the instrument, and of the peaks at each commanded mass."""

from dataclasses import dataclass, field
from typing import Self

import numpy as np
from numpy.typing import NDArray

from ionmill.dfms.model.arrays import Floats, Indices, Mask, Times
from ionmill.dfms.model.detector import NOMINAL_ZOOM, PIXELS, ROWS, pixels_from_p0
from ionmill.dfms.model.ions import MassGroup

#: The logarithms of these are linear in temperature.
SHAPE_NAMES = ("zoom", "core_width", "wing_width", "wing_share")
#: Where the search for them starts. Widths are w in exp(-(x/w)²), in pixels.
START_SHAPE = (NOMINAL_ZOOM, 3.5, 10.5, 0.23)
#: The distances from a peak, in pixels, at which ions of its tail may enter.
TAIL_OFFSETS = np.arange(-32, 33)
GOOD, HOT, DEAD = range(3)

# Peaks that are closer than this, in pixels, are fitted as one.
_SAME_PLACE = 1.0


@dataclass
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
    #: In pixels, for a peak that was found.
    position_error: float = 0.0
    #: Of an isotopic companion, its own m/z. It may move off that, to a stranger that it hides.
    home_mz: float | None = None
    #: A rare isotope of a found ion. It is fitted at its place, however faint it is.
    is_expected: bool = False

    @property
    def pixels_from_home(self) -> float:
        return float(pixels_from_p0(self.mz, self.home_mz or self.mz))

    @property
    def may_move(self) -> bool:
        if self.is_expected:
            return False
        return self.is_found or (self.home_mz is not None and self.significance > 3)


@dataclass
class Mass:
    """One commanded mass."""

    mass: float
    peaks: list[Peak] = field(default_factory=list)
    p0_offset: Floats = field(default_factory=lambda: np.zeros(len(ROWS)))
    #: Logarithms of factors on both widths, and on the zoom.
    log_width: Floats = field(default_factory=lambda: np.zeros(len(ROWS)))
    log_dispersion: float = 0.0
    #: The mean and variance of the number of ions in a spectrum.
    ions: float = 0.0
    ions_variance: float = 1e12
    #: Where found peaks did not hold, in pixels from p0.
    dropped: list[float] = field(default_factory=list)

    @classmethod
    def listed(cls, group: MassGroup) -> Self:
        peaks: list[Peak] = []
        for signal, members in group.signals.items():
            for mz in (group.ions[member].mz for member in members):
                if peaks and pixels_from_p0(mz, peaks[-1].mz) < _SAME_PLACE:
                    peaks[-1].mz = (peaks[-1].mz + mz) / 2
                else:
                    peaks.append(Peak(mz, signal))
        for peak in peaks:
            peak.share, peak.share_variance = 1 / len(peaks), 0.5**2
        return cls(group.mass, peaks)

    @property
    def is_listed(self) -> bool:
        return any(not peak.is_found for peak in self.peaks)

    @property
    def offsets(self) -> Floats:
        """The pixels from p0 to each peak, at the nominal zoom."""
        mz = np.array([peak.mz for peak in self.peaks])
        return pixels_from_p0(mz, self.mass) * np.exp(self.log_dispersion)

    def mz_at(self, offset: float | Floats) -> Floats:
        """The inverse of `offsets`."""
        per_log_mass = pixels_from_p0(np.e, 1.0) * np.exp(self.log_dispersion)
        return self.mass * np.exp(offset / per_log_mass)

    @property
    def signals(self) -> list[str]:
        return list(dict.fromkeys(peak.signal for peak in self.peaks if peak.signal))

    @property
    def membership(self) -> Floats:
        """By signal and peak: 1 where the peak counts towards the signal."""
        members = [[peak.signal == signal for peak in self.peaks] for signal in self.signals]
        return np.array(members, dtype=float).reshape(len(members), len(self.peaks))


@dataclass
class Readout:
    """How each LEDA row departs from a cubic offset and even pixels. By row and pixel."""

    #: In counts; at level 3, in units of the spectrum's noise.
    pattern: Floats = field(default_factory=lambda: np.zeros((len(ROWS), PIXELS)))
    faults: NDArray[np.int8] = field(default_factory=lambda: np.zeros((len(ROWS), PIXELS), np.int8))

    @property
    def good(self) -> Mask:
        return self.faults == GOOD


@dataclass
class Instrument:
    masses: dict[float, Mass]
    readout: Readout
    reference_temperature: float
    epoch_start: Times
    #: By epoch and row, at the reference temperature.
    p0: Floats
    p0_error: Floats
    #: The terms of p0 in temperature and its square, by row.
    p0_by_temperature: Floats
    #: The standard deviation of p0 from spectrum to spectrum, and of one row against the other.
    p0_scatter: float = 0.0
    row_scatter: float = 0.0
    #: By SHAPE_NAMES and row.
    log_shape: Floats = field(default_factory=lambda: np.log(START_SHAPE)[:, None].repeat(2, 1))
    shape_slope: Floats = field(default_factory=lambda: np.zeros((len(SHAPE_NAMES), len(ROWS))))
    #: The part of each mass's `log_width` that goes with the logarithm of the mass.
    width_exponent: float = 0.0
    beam_width: float = 2.0
    #: The share of the ions that enter at each of TAIL_OFFSETS.
    tail: Floats = field(default_factory=lambda: np.zeros(len(TAIL_OFFSETS)))

    def epoch_of(self, times: Times) -> Indices:
        starts = self.epoch_start.astype(times.dtype)
        return np.maximum(np.searchsorted(starts, times, side="right") - 1, 0)

    def p0_at(self, mass: Mass, times: Times, temperature: Floats) -> Floats:
        """By spectrum and row."""
        warming = (temperature - self.reference_temperature)[:, None]
        slope, curvature = self.p0_by_temperature
        thermal = warming * (slope + warming * curvature)
        return self.p0[self.epoch_of(times)] + thermal + mass.p0_offset

    def shape_at(self, mass: Mass, temperature: Floats) -> Floats:
        """By SHAPE_NAMES, spectrum and row."""
        warming = (temperature - self.reference_temperature)[:, None]
        logarithms = self.log_shape[:, None] + self.shape_slope[:, None] * warming
        logarithms[1:3] += mass.log_width
        return np.exp(logarithms)

    @property
    def beam_variance(self) -> float:
        """The beam is part of the peak, so it is narrower; and pixels must be able to sample it."""
        narrowest = np.exp(self.log_shape[1].min())
        return max(min(self.beam_width, 0.85 * narrowest), 1.0) ** 2 / 2

    @property
    def spread(self) -> Floats:
        """The share of the ions at each of TAIL_OFFSETS, those outside the tail included."""
        return self.tail + (1 - self.tail.sum()) * (TAIL_OFFSETS == 0)
