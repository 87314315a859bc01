"""The double-Gaussian model of a spectrum's peaks, with the MCP's degradation in it.

The references are those of Dhooghe et al. 2021.
"""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from ionmill.common.jit import in_threads
from ionmill.dfms.model import kernels
from ionmill.dfms.model.arrays import Floats, Indices, Times
from ionmill.dfms.model.detector import PIXELS, pixels_from_p0
from ionmill.dfms.model.ions import MassGroup
from ionmill.dfms.model.optics import Optics
from ionmill.dfms.signal.prepared import Prepared

# Pixels fitted on either side of the outermost peaks.
_MARGIN = 18


@dataclass
class Windows:
    """The stretch of one LEDA row that holds the peaks, for spectra of one mass."""

    group: MassGroup
    row: int
    times: Times
    first_pixel: Indices
    ions: Floats
    noise: Floats
    baseline_error: Floats

    @property
    def pixels(self) -> Indices:
        return self.first_pixel[:, None] + np.arange(self.ions.shape[1])


@dataclass
class Solution:
    """The arrays of `kernels.fit_peaks`."""

    parameters: Floats
    covariance: Floats
    residuals: Floats
    reduced_chi2: Floats


@dataclass
class PeakFit:
    solution: Solution
    #: The kernel's description of each peak, and the gain at which its ions entered.
    peaks: Floats = field(repr=False)
    gain: Floats

    @property
    def ions(self) -> Floats:
        """The number of ions in each peak."""
        return self.solution.parameters[:, :-3] / self.gain

    @property
    def ion_covariance(self) -> Floats:
        return self.solution.covariance[:, :-3, :-3] / (self.gain[:, :, None] * self.gain[:, None])

    @property
    def shift(self) -> Floats:
        return self.solution.parameters[:, -3]

    @property
    def log_width(self) -> Floats:
        return self.solution.parameters[:, -2]

    def components(self, spectrum: int, x: Floats) -> Floats:
        """Each ion's fitted signal, at positions counted from the window's first pixel."""
        centre, core, wing, share, _ = self.peaks[spectrum].T[..., None]
        factor = np.exp(self.log_width[spectrum])
        shape = double_gaussian(
            x - centre - self.shift[spectrum], core * factor, wing * factor, share
        )
        return self.solution.parameters[spectrum, :-3, None] * shape


def double_gaussian(
    x: Floats, core: Floats | float, wing: Floats | float, share: Floats | float
) -> Floats:
    """A peak of unit area (De Keyser et al. 2019b)."""
    narrow, wide = np.exp(-((x / core) ** 2)) / core, np.exp(-((x / wing) ** 2)) / wing
    return ((1 - share) * narrow + share * wide) / np.sqrt(np.pi)


def nominal_offsets(group: MassGroup) -> Floats:
    """The pixels from p0 to each ion, at the nominal zoom."""
    return pixels_from_p0(np.array([ion.mz for ion in group.ions]), group.mass)


def cut_windows(
    source: Prepared,
    group: MassGroup,
    row: int,
    times: Times,
    p0: Floats,
    ions: NDArray[np.floating],
    noise: Floats,
) -> Windows:
    """`ions` holds whole rows, and `noise` their noise away from the peaks."""
    offsets = nominal_offsets(group)
    length = min(PIXELS, 8 * round((np.ptp(offsets) + 2 * _MARGIN + 4) / 8))
    middle = p0 + (offsets[0] + offsets[-1]) / 2
    first = np.clip(np.rint(middle - (length - 1) / 2), 1, PIXELS - length + 1).astype(np.intp)
    stretches = np.lib.stride_tricks.sliding_window_view(ions, length, axis=1)
    cut = stretches[np.arange(len(ions)), first - 1].astype(float)
    if source.gain.is_divided:
        # Division raises the noise where the MCP is worn. A sixth difference leaves little else.
        noise = np.maximum(noise, np.sqrt((np.diff(cut, 6) ** 2).mean(axis=1) / 924))
    return Windows(
        group, row, times, first, cut, noise, noise * source.offset.error[first + length // 2 - 1]
    )


def fit_windows(
    source: Prepared,
    windows: Windows,
    optics: Optics,
    shift_prior: Floats | float,
    width_prior: float,
) -> PeakFit:
    """Fit signal = cloud ⊛ (gain × beam), after De Keyser et al. 2019a.

    A Gaussian beam of variance s², times the gain, has area G, mean c + s² (ln G)′ and variance
    s² + s⁴ (ln G)″, where G is the gain averaged over the beam. These three moments are kept.
    """
    mz = np.array([ion.mz for ion in windows.group.ions])
    centres = optics.p0[:, None] + pixels_from_p0(mz, windows.group.mass, optics.zoom[:, None])
    variance = optics.beam_width**2 / 2
    gain, slope, curvature = source.gain.seen_by_beam(windows.times, windows.row, centres, variance)
    widening = 2 * np.maximum(variance**2 * curvature, -variance)
    peaks = np.empty((*centres.shape, 5))
    peaks[..., kernels.CENTRE] = centres + variance * slope - windows.first_pixel[:, None]
    peaks[..., kernels.CORE_WIDTH] = np.sqrt(
        np.maximum(optics.core_width[:, None] ** 2 + widening, 0.25)
    )
    peaks[..., kernels.WING_WIDTH] = np.sqrt(
        np.maximum(optics.wing_width[:, None] ** 2 + widening, 0.25)
    )
    peaks[..., kernels.WING_SHARE] = optics.wing_share[:, None]
    peaks[..., kernels.SHOT] = variance * gain
    priors = np.column_stack(
        np.broadcast_arrays(windows.noise, shift_prior, width_prior, windows.baseline_error)
    )
    solution = solve(windows.ions, peaks, priors, source.threads)
    shift = np.clip(solution.parameters[:, -3, None], -3, 3)
    return PeakFit(solution, peaks, gain * np.exp(shift * (slope + shift * curvature / 2)))


def baseline_pull(windows: Windows, fit: PeakFit) -> Floats:
    """How far the baseline under the peaks is from the offset, in standard errors. It shows a step
    between the offset's pixel ranges, most of which the cubic takes up."""
    baseline, variance = fit.solution.parameters[:, -1], fit.solution.covariance[:, -1, -1]
    expected = np.maximum(windows.baseline_error**2 - variance, 0.1 * windows.baseline_error**2)
    # An error in a strong peak's wings looks like a baseline too.
    pull = np.abs(baseline) / np.sqrt(expected + (0.005 * windows.ions.max(axis=1)) ** 2)
    # Where the peaks do not fit at all, the baseline says nothing.
    return np.where(fit.solution.reduced_chi2 < 10, pull, np.nan)


def solve(windows: Floats, peaks: Floats, priors: Floats, threads: int = 1) -> Solution:
    """Run `kernels.fit_peaks`, on arrays whose sizes have been checked."""
    count, size = len(windows), peaks.shape[1] + 3
    if peaks.shape[::2] != (count, 5) or priors.shape != (count, 4):
        raise ValueError("windows, peaks and priors do not match")
    results = [
        np.empty((count, size)),
        np.empty((count, size, size)),
        np.empty_like(windows),
        np.empty(count),
    ]
    in_threads(kernels.fit_peaks, threads, [windows, peaks, priors, *results])
    return Solution(*results)
