"""Satellite peaks: for a time, a share of every ion's beam enters beside the rest.

A satellite with half of the ions is a double beam. The peak's widths may change with it.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from ionmill.dfms.model.arrays import Floats, Indices, Mask, Times

#: The distances from a peak, in pixels, at which ions of its tail or satellites may enter.
TAIL_OFFSETS = np.arange(-32, 33)
#: Before and after any spectrum.
EARLIEST, LATEST = np.array(["1900", "2200"], "datetime64[us]")


@dataclass(frozen=True)
class Satellite:
    share: float
    #: In pixels: from the main peak; and of the main peak, from where it is without the satellite.
    distance: float
    shift: float = 0.0
    start: np.datetime64 = EARLIEST
    end: np.datetime64 = LATEST
    #: The commanded mass that has it. By default, all.
    mass: float | None = None
    #: The logarithm of a factor on both widths of the peak, for as long as the satellite lasts.
    log_width: float = 0.0

    def __str__(self) -> str:
        place = f"{self.share:.0%} of the ions at {self.distance:+.1f} px"
        if widening := round(100 * np.expm1(self.log_width)):
            place += f" and {widening:+d}% in width"
        masses = "every mass" if self.mass is None else f"m/z {self.mass:g}"
        return f"{place}, at {masses}{span_text(self.start, self.end)}"

    def covers(self, mass: float, times: Times) -> Mask:
        return (self.mass in (None, mass)) & (self.start <= times) & (times < self.end)

    @cached_property
    def kernel(self) -> Floats:
        return two_beams(self.share, self.distance, self.shift)


def span_text(start: np.datetime64, end: np.datetime64) -> str:
    """Such as " from 2015-01-31", or nothing for the whole archive."""
    words = (("from", start, EARLIEST), ("until", end, LATEST))
    return "".join(f" {word} {str(time)[:10]}" for word, time, limit in words if time != limit)


def two_beams(share: ArrayLike, distance: ArrayLike, shift: ArrayLike) -> Floats:
    """The share of the ions at each of TAIL_OFFSETS, which is the last axis."""
    share, distance, shift = (np.asarray(each)[..., None] for each in (share, distance, shift))
    return (1 - share) * _at(shift) + share * _at(shift + distance)


def shape_periods(
    satellites: Sequence[Satellite], mass: float, times: Times
) -> tuple[list[list[Satellite]], Indices]:
    """The satellites of each period of one peak shape, and the period of each spectrum."""
    own = [each for each in satellites if each.covers(mass, times).any()]
    edges = np.array(sorted({EARLIEST, *(t for each in own for t in (each.start, each.end))}))
    latest_edge = np.searchsorted(edges, times, "right") - 1
    used, period = np.unique(latest_edge, return_inverse=True)
    return [[each for each in own if each.start <= t < each.end] for t in edges[used]], period


def width_factors(satellites: Sequence[Satellite], mass: float, times: Times) -> Floats:
    logarithms = (each.log_width * each.covers(mass, times) for each in satellites)
    return np.exp(sum(logarithms, np.zeros(len(times))))


def with_satellites(spread: Floats, satellites: Sequence[Satellite]) -> Floats:
    """Shares by TAIL_OFFSETS, convolved with the satellites of one of the `shape_periods`."""
    for satellite in satellites:
        spread = np.convolve(spread, satellite.kernel, "same")
    return spread


def _at(place: Floats) -> Floats:
    """Cubic convolution interpolation: it moves a peak by part of a pixel and keeps its width."""
    x = np.abs(TAIL_OFFSETS - place)
    return np.select([x < 1, x < 2], [(1.5 * x - 2.5) * x**2 + 1, (1 - x) * (2 - x) ** 2 / 2])
