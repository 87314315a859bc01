"""Name the peaks that were found.

One peak fits some formula at almost any place, so the masses are tied together: they share one
dispersion, and their p0 may differ only as much as the formulae of all masses bear out.
"""

import math
from collections.abc import Iterator
from copy import deepcopy
from dataclasses import dataclass

import numpy as np

from ionmill.dfms.calibrate.finding import CLEAR_ION, inseparable
from ionmill.dfms.calibrate.pools import PLACES
from ionmill.dfms.calibrate.shape import Solution
from ionmill.dfms.model import formulae
from ionmill.dfms.model.arrays import Floats
from ionmill.dfms.model.detector import pixels_from_p0
from ionmill.dfms.model.instrument import Mass, Peak
from ionmill.dfms.model.ions import Ion, parse_ion
from ionmill.dfms.settings import FitSettings

# How far a mass's p0 may be from the common one, in pixels: the values, and the spreads, tried.
_OFFSETS = np.arange(-6, 6.1, 0.2)
_SPREADS = np.array([0.2, 0.5, 1.0, 2.0])
# The least error of a peak's place, in pixels; and the cost of a peak that no formula fits.
_PRECISION, _NO_FORMULA = 0.25, 16.0
# A companion that is farther than this from its own place, in pixels, is not alone.
_ASTRAY = 0.7
# A rare isotope is fitted unasked if nature gives so many of it in a spectrum, it lies so many
# pixels from any other peak, and the pools show it with this significance.
_WORTH_FITTING, _APART, _HINTED = 2.0, 4.5, 1.0
# The dispersion of heavy masses is a power of the mass. These exponents are tried.
_EXPONENTS = (0.0, -0.17, -0.34, -0.5)


@dataclass
class Signal:
    """An ion, or a blend, that is reported."""

    name: str
    mass: float
    mz: float
    is_found: bool
    #: Every formula that fits a found peak, the likeliest first.
    candidates: list[str]
    note: str = ""


def tie_masses(
    masses: list[Mass], zoom_error: float, offset_spread: float, heavy_from: float
) -> None:
    """Correct the m/z of the peaks at masses with no listed ion, leaving them on their pixels."""
    unlisted = [mass for mass in masses if mass.peaks and not mass.is_listed]
    light = [mass for mass in unlisted if mass.mass < heavy_from]
    if light:
        deviations = np.linspace(-3, 3, 13)
        factors = np.exp(deviations * np.hypot(zoom_error, 0.002))
        _tie(light, np.outer(factors, np.ones(len(light))), deviations**2 / 2, offset_spread)
    if heavy := [mass for mass in unlisted if mass.mass >= heavy_from]:
        known = [m for m in masses if m.mass >= heavy_from and m.is_listed and _is_seen(m)]
        _tie(heavy, *_heavy_dispersions(heavy, known, heavy_from), offset_spread)


def name_signals(masses: list[Mass], searched: list[float], offset_spread: float) -> list[Signal]:
    """Give each clear found peak its signal, and describe all the signals of the masses."""
    placed = [(mass, peak) for mass in masses for peak in mass.peaks]
    fitting: list[list[Ion]] = [[] for _ in placed]
    if any(peak.is_found for _, peak in placed):
        # Listed ions are there for the isotopes that they vouch for.
        peaks = [_for_naming(mass, peak, offset_spread) for mass, peak in placed]
        fitting = formulae.name_peaks(peaks, searched)
    taken = {ion for _, peak in placed if peak.signal for ion in _members(peak)}
    signals: dict[str, Signal] = {}
    for (mass, peak), ions in zip(placed, fitting, strict=True):
        if peak.is_expected or not peak.is_found:
            mz = float(np.mean([ion.mz for ion in _members(peak)]))
            signals[peak.signal] = Signal(peak.signal, mass.mass, mz, False, [])
            if abs(peak.pixels_from_home) > max(3 * peak.position_error, _ASTRAY):
                signals[peak.signal].note = f"lies at m/z {peak.mz:.4f}: it holds another ion too"
        elif peak.significance >= CLEAR_ION:
            free = [ion for ion in ions if ion not in taken]
            taken.update(free[:1])
            name, mz = (free[0].name, free[0].mz) if free else (f"m/z {peak.mz:.4f}", peak.mz)
            peak.signal = name
            signals[name] = Signal(name, mass.mass, mz, True, [ion.name for ion in free])
    for mass in masses:
        for listed, found in inseparable(mass):
            other = found.signal or f"a faint peak at m/z {found.mz:.4f}"
            signals[listed.signal].note = f"cannot be separated from {other}"
            if found.signal:
                signals[found.signal].note = f"cannot be separated from {listed.signal}"
    return list(signals.values())


def expect_isotopes(solution: Solution, leftovers: list[Floats], settings: FitSettings) -> bool:
    """Add the rare isotopes that the named ions imply, but that are too faint to be found.

    Gives whether there was one.
    """
    if not settings.learn.isotopic_companions:
        return False
    masses = [each.mass for each in solution.equations]
    named = deepcopy(masses)
    tie_masses(named, solution.zoom_error, solution.offset_spread, settings.dispersion_break_mz)
    name_signals(named, [mass.mass for mass in masses], solution.offset_spread)
    amounts = {
        _elements(_members(peak)[0]): mass.ions * peak.share
        for mass in named
        for peak in mass.peaks
        if peak.signal[-1:] == "+" and _is_commonest(_members(peak)[0])
    }
    before = sum(len(mass.peaks) for mass in masses)
    for mass, tied, significance in zip(masses, named, leftovers, strict=True):
        for ion in _rare_isotopes(mass.mass, amounts) if not mass.is_listed else ():
            place = pixels_from_p0(ion.mz, mass.mass) * np.exp(tied.log_dispersion)
            is_apart = (np.abs(mass.offsets - place) > _APART).all()
            if is_apart and np.interp(place, PLACES, significance, 0, 0) > _HINTED:
                mass.peaks.append(Peak(float(mass.mz_at(place)), ion.name, True, is_expected=True))
                mass.peaks.sort(key=lambda peak: peak.mz)
    return sum(len(mass.peaks) for mass in masses) > before


def _elements(ion: Ion) -> tuple[object, ...]:
    """What the isotopic variants of an ion have in common."""
    return ion.charge, *sorted(ion.elements.items())


def _is_commonest(ion: Ion) -> bool:
    return ion == parse_ion("".join(ion.elements.elements()) + "+" * ion.charge)


def _rare_isotopes(mass: float, amounts: dict[tuple[object, ...], float]) -> Iterator[Ion]:
    largest = max(amounts.values(), default=0.0)
    for each in formulae.formulae_at(mass):
        # Spelling an ion is slow, so most are passed over by their abundance alone.
        may_matter = each.abundance < 1 and each.abundance * largest > _WORTH_FITTING
        if may_matter and each.abundance * amounts.get(_elements(each.ion), 0.0) > _WORTH_FITTING:
            yield each.ion


def _members(peak: Peak) -> list[Ion]:
    return [parse_ion(name) for name in peak.signal.split(" & ")]


def _is_seen(mass: Mass) -> bool:
    return max(peak.significance for peak in mass.peaks) > 2 * CLEAR_ION


def _for_naming(mass: Mass, peak: Peak, offset_spread: float) -> formulae.Peak:
    pixels = math.hypot(peak.position_error, _PRECISION, offset_spread * mass.is_listed)
    error = float(mass.mz_at(pixels)) - mass.mass
    rate = mass.ions * peak.share if peak.significance > 3 else 0.0
    return formulae.Peak(peak.mz, error, rate)


def _heavy_dispersions(
    heavy: list[Mass], known: list[Mass], heavy_from: float
) -> tuple[Floats, Floats]:
    """The laws that are tried, as a factor by law and mass; and the cost of each."""
    if known:
        pivot, deviations = known[0].mass, np.linspace(-3, 3, 31)
        factors, costs = np.exp(known[0].log_dispersion + 0.04 * deviations), deviations**2 / 2
    else:
        pivot, factors = heavy_from, np.arange(0.55, 1.105, 0.01)
        costs = 3.0 * (np.abs(factors - 1) > 0.015)
    ratios = np.array([mass.mass for mass in heavy]) / pivot
    laws = [np.outer(factors, ratios**exponent) for exponent in _EXPONENTS]
    # A dispersion that is the nominal one is likely to stay so.
    falling = [
        costs + (exponent != 0) * 5 * (np.abs(factors - 1) < 0.05) for exponent in _EXPONENTS
    ]
    return np.concatenate(laws), np.concatenate(falling)


def _tie(masses: list[Mass], factors: Floats, costs: Floats, least_spread: float) -> None:
    """Choose among laws of dispersion, and spreads of p0, by how well formulae then fit."""
    spreads = np.maximum(_SPREADS, least_spread)
    priors = np.exp(-((_OFFSETS / spreads[:, None]) ** 2) / 2)
    priors /= priors.sum(axis=1, keepdims=True)
    likelihoods = [_likelihoods(mass, law) for mass, law in zip(masses, factors.T, strict=True)]
    evidence = sum(np.log(each.prod(axis=0) @ priors.T + 1e-300) for each in likelihoods)
    # A wider spread must earn its keep.
    evidence = evidence - costs[:, None] - np.arange(len(spreads))
    law, spread = np.unravel_index(np.argmax(evidence), evidence.shape)

    for mass, factor, by_peak in zip(masses, factors[law], likelihoods, strict=True):
        places, mass.log_dispersion = mass.offsets, float(np.log(factor))
        for index, (peak, place) in enumerate(zip(mass.peaks, places, strict=True)):
            peak.mz = float(mass.mz_at(place))
            # How far the mass's p0 is known from its other peaks.
            posterior = priors[spread] * np.delete(by_peak[:, law], index, axis=0).prod(axis=0)
            variance = np.average(_OFFSETS**2, weights=posterior + 1e-300)
            peak.position_error = float(np.sqrt(peak.position_error**2 + variance))


def _likelihoods(mass: Mass, factors: Floats) -> Floats:
    """By peak, factor of dispersion and offset of p0: how well formulae fit, weighted by cost."""
    candidates = formulae.formulae_at(mass.mass)
    nominal = pixels_from_p0(np.array([each.mz for each in candidates]), mass.mass)
    plausibility = np.exp(-np.array([each.cost for each in candidates]))
    grid = np.arange(-130, 190, 0.1)
    likelihoods = []
    for peak, place in zip(mass.peaks, mass.offsets, strict=True):
        error = np.hypot(peak.position_error, _PRECISION)
        wanted = (place - _OFFSETS) / factors[:, None]
        near = grid[(grid > wanted.min() - 0.2) & (grid < wanted.max() + 0.2)]
        misses = np.minimum(((near[:, None] - nominal) / error) ** 2 / 2, 50)
        density = np.exp(-misses) @ plausibility + np.exp(-_NO_FORMULA)
        likelihoods.append(np.interp(wanted, near, density))
    return np.array(likelihoods)
