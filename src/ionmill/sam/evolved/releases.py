"""The releases of one run: their limits, counts, peak temperatures and flags."""

from dataclasses import dataclass
from enum import IntFlag

import numpy as np

from ionmill.errors import ConfigError
from ionmill.sam.evolved.isotopologues import BRIGHT_RATE
from ionmill.sam.evolved.peaks import Integral, Limits, find_releases, integrate, peak_times
from ionmill.sam.evolved.run import Run, known, ratio_of, weak_sum
from ionmill.sam.evolved.thermograms import Thermogram
from ionmill.sam.model.names import Floats
from ionmill.sam.settings import SamSettings, Windows

#: A release that was found without help is listed if its counts are this many σ.
LEAST_SIGMAS = 4.0
#: A release may be a fragment if it has under this share of the counts of a gas that gives one.
LARGEST_FRAGMENT = 0.2
#: So many usual steps without a reading are a gap.
GAP_STEPS = 8


class ReleaseFlag(IntFlag):
    REBUILT = 1
    SATURATED = 2
    INCOMPLETE = 4
    GAP = 8
    OVERLAPPING = 16
    POSSIBLE_FRAGMENT = 32


@dataclass(frozen=True)
class Release:
    """One release at one m/z. Times are in seconds, temperatures in °C, and errors are 1σ."""

    mz: int
    limits: Limits
    #: Under each reading of the thermogram, in counts per second.
    background: Floats
    peak: float
    peak_error: float
    counts: float
    random_error: float
    dead_time_error: float
    systematic_error: float
    flags: ReleaseFlag
    #: The parent's unfolded counts over those that its weak ions imply, and the error of that.
    closure: tuple[float, float]
    #: An isotopologue's counts over its parent's, and the error of that.
    ratio: tuple[float, float]


def releases_of(
    run: Run, thermograms: dict[int, Thermogram], settings: SamSettings
) -> list[Release]:
    """By m/z, then in time order."""
    given = settings.evolved_gas.windows.get(run.table.experiment, [])
    limits: dict[int, list[Limits]] = {}
    is_given: dict[int, bool] = {}
    # Parents come first. Their weak ions are integrated alike, so that the ratios hold.
    for mz in sorted(thermograms, key=lambda mz: _parent_of(mz) != 0):
        parent = _parent_of(mz)
        own = [_given_limits(one, run) for one in given if mz in one.mz or not one.mz]
        is_given[mz] = bool(own) or is_given.get(parent, False)
        limits[mz] = own or limits.get(parent, [])
        if not is_given[mz]:
            found = find_releases(thermograms[mz].trace, settings.evolved_gas.least_height)
            limits[mz] = limits[mz] + [one for one in found if _is_apart(one, limits[mz])]
    releases = [
        _release(mz, one, run, thermograms, settings)
        for mz in sorted(limits)
        for one in sorted(limits[mz], key=lambda one: one.start)
    ]
    return [r for r in releases if is_given[r.mz] or r.counts > LEAST_SIGMAS * r.random_error]


def _parent_of(mz: int) -> int:
    """0 unless the m/z is a weak ion, and not also the parent of another gas."""
    parents = [parent for parent, ions in known("weak_ions").items() if mz in ions["mz"]]
    return parents[0] if parents and mz not in known("gases") else 0


def _is_apart(one: Limits, others: list[Limits]) -> bool:
    return all(one.end <= other.start or one.start >= other.end for other in others)


def _given_limits(windows: Windows, run: Run) -> Limits:
    last = run.oven.time[-1]
    origin = run.clock if windows.before[0] > last and windows.before[1] > run.clock else 0
    (first, start), (end, final) = np.subtract([windows.before, windows.after], origin).tolist()
    if start < 0 or end > last:
        raise ConfigError(
            f"sam.evolved_gas.windows of {run.table.experiment} lie outside its heating, which "
            f"lasts from 0 to {last:.0f} s; they are times, not temperatures"
        )
    return Limits(start, end, (first, start), (end, final))


def _release(
    mz: int, limits: Limits, run: Run, thermograms: dict[int, Thermogram], settings: SamSettings
) -> Release:
    own = thermograms[mz]
    trace, integral = own.trace, integrate(own.trace, limits)
    dead_time_error = abs(float(integral.weights @ own.dead_time_error))
    # Both follow from the ratio to the isotopologues, so they add.
    scale_error = dead_time_error + abs(integral.weights @ own.rebuilding_error)
    peak, possible = peak_times(trace, limits, integral.background)
    step = float(np.median(np.diff(trace.time)))
    rounding = np.ptp(run.oven.at([peak - step / 2, peak + step / 2])) / np.sqrt(12)
    sources = [thermograms[gas] for gas in known("fragment_of").get(mz, []) if gas in thermograms]
    largest_source = max((integrate(one.trace, limits).counts for one in sources), default=-np.inf)
    is_used = integral.weights != 0
    raised = {
        ReleaseFlag.REBUILT: own.rebuilt[is_used].any(),
        ReleaseFlag.SATURATED: own.saturated[is_used].any(),
        ReleaseFlag.INCOMPLETE: limits.after is None,
        ReleaseFlag.GAP: integral.seconds.max() > GAP_STEPS * step / 2,
        ReleaseFlag.OVERLAPPING: limits.overlaps,
        ReleaseFlag.POSSIBLE_FRAGMENT: integral.counts < LARGEST_FRAGMENT * largest_source,
    }
    return Release(
        mz=mz,
        limits=limits,
        background=integral.background,
        peak=float(run.oven.at(peak)),
        peak_error=float(np.hypot(np.std(run.oven.at(possible)), rounding)),
        counts=integral.counts,
        random_error=integral.random_error,
        dead_time_error=dead_time_error,
        systematic_error=float(np.hypot(scale_error, integral.background_error)),
        flags=ReleaseFlag(sum(flag for flag, is_raised in raised.items() if is_raised)),
        closure=_closure(mz, limits, integral, thermograms, settings),
        ratio=_isotope_ratio(mz, limits, integral, thermograms),
    )


def _closure(
    mz: int,
    limits: Limits,
    integral: Integral,
    thermograms: dict[int, Thermogram],
    settings: SamSettings,
) -> tuple[float, float]:
    """NaN unless the parent's counts rest on its weak ions, or are bright enough to need them."""
    own = thermograms[mz]
    weak = weak_sum({key: one.trace for key, one in thermograms.items()}, mz)
    seconds = integral.seconds * ~own.rebuilt * ~own.saturated
    if weak is None or not seconds.any():
        return np.nan, np.nan
    is_inside = integral.seconds > 0
    # Other gases often add to m/z 17 and 34, which is harmless while nothing is rebuilt from them.
    is_bright = _has_own_isotopologues(mz) and own.trace.rate[is_inside].max() > BRIGHT_RATE
    if not is_bright and not own.rebuilt[is_inside].any():
        return np.nan, np.nan
    ratio = ratio_of(mz, settings)
    measured = seconds @ (own.trace.rate - integral.background)
    implied = ratio.value * seconds @ (weak.rate - integrate(weak, limits).background)
    if measured <= 0 or implied <= 0:
        return np.nan, np.nan
    counting = ratio.value * np.sqrt(seconds**2 @ weak.variance) / implied
    return float(measured / implied), float(np.hypot(counting, ratio.error))


def _has_own_isotopologues(parent: int) -> bool:
    ions = known("weak_ions")[parent]
    return "fragment_error" not in ions and all(map(_parent_of, ions["mz"]))


def _isotope_ratio(
    mz: int, limits: Limits, integral: Integral, thermograms: dict[int, Thermogram]
) -> tuple[float, float]:
    """NaN where the parent is rebuilt, since the ratio would be the one that was assumed."""
    parent = thermograms.get(_parent_of(mz))
    if parent is None or not _has_own_isotopologues(_parent_of(mz)):
        return np.nan, np.nan
    whole = integrate(parent.trace, limits)
    if (parent.rebuilt | parent.saturated)[whole.weights != 0].any() or whole.counts <= 0:
        return np.nan, np.nan
    ratio = integral.counts / whole.counts
    of_parent = np.hypot(whole.random_error, whole.weights @ parent.dead_time_error)
    return ratio, float(np.hypot(integral.random_error, ratio * of_parent) / whole.counts)
