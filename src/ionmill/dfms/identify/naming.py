"""Name the peaks that were found.

One peak fits some formula at almost any place, so the mass scales are fitted together: the masses
share one law of dispersion, and their p0 differs only as much as the formulae of all bear out.
A peak's own formula is no evidence for the scale on which it is named, so the error of its m/z is
that of the scale which the other peaks leave (leave-one-out).
"""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ionmill.dfms.model import formulae
from ionmill.dfms.model.arrays import Floats
from ionmill.dfms.model.detection import (
    CLEAR_ION,
    DETECTED,
    DISPERSIONS,
    OVERLAPPING,
    PLACES,
    inseparable,
)
from ionmill.dfms.model.detector import pixels_from_p0
from ionmill.dfms.model.instrument import Instrument, Mass, Peak
from ionmill.dfms.model.ions import Ion, parse_ion

# In pixels: the offsets of a mass's p0 that are summed over, and the priors that are tried.
_OFFSETS, _OFFSET_SDS = np.arange(-6, 6.1, 0.2), np.array([0.2, 0.5, 1.0, 2.0])
# Errors of shape move a peak by this much, in pixels.
_POSITION_ERROR = 0.25
# Costs are −ln of a prior (assumed): of a dispersion that is not the nominal one, and of a nominal
# one that changes with mass.
_DISPERSION_COST, _TREND_COST = 3.0, 5.0
# The relative error of the dispersion at another mass than it was fitted at: light, and heavy.
_LIGHT_DISPERSION_SD, _HEAVY_DISPERSION_SD = 0.002, 0.04
# The dispersion of heavy masses is taken to be a power of the mass, with one of these exponents.
_EXPONENTS = (0.0, -0.17, -0.34, -0.5)
# A rare isotope would bias its neighbours from so many ions a spectrum on. It is then fitted, if
# the residual has this significance at its place.
_LEAST_IONS, _HINT = 2.0, 1.0


class ScaleErrors(NamedTuple):
    """How well the listed ions fix the mass scale of the other masses (1σ)."""

    #: Relative, and in pixels.
    zoom: float
    p0_offset: float


@dataclass(frozen=True)
class Signal:
    """An ion, or a blend, that is reported."""

    name: str
    mass: float
    mz: float
    #: Of a found peak: every formula that fits, the likeliest first.
    candidates: list[str] | None = None
    note: str = ""
    #: Of a found peak: its measured m/z, and the error of that.
    measured_mz: float = np.nan
    mz_error: float = np.nan


def name_peaks(masses: list[Mass], errors: ScaleErrors) -> tuple[list[Mass], list[Signal]]:
    """The masses with a signal for each clear found peak, and the description of every signal."""
    masses = _with_mass_scales(masses, *errors)
    # Listed ions are there for the isotopes that they vouch for.
    measured = [_measured(mass, peak, errors.p0_offset) for mass in masses for peak in mass.peaks]
    has_found = any(mass.is_found.any() for mass in masses)
    taken = {ion for mass in masses for peak in mass.peaks for ion in _members(peak)}
    fitting = formulae.identify(measured, [m.mass for m in masses], taken) if has_found else []
    identified = zip(measured, fitting, strict=False)
    named: list[Mass] = []
    signals: dict[str, Signal] = {}
    for mass in masses:
        peaks = []
        for peak in mass.peaks:
            found = next(identified, None)
            if peak.signal:
                mz = float(np.mean([ion.mz for ion in _members(peak)]))
                moved = f"lies at m/z {peak.mz:.4f}: it holds another ion too"
                note = moved if peak.is_displaced else ""
                signals[peak.signal] = Signal(peak.signal, mass.mass, mz, note=note)
            elif found and peak.significance >= CLEAR_ION:
                signal = _found_signal(mass.mass, *found, signals)
                signals[signal.name], peak = signal, replace(peak, signal=signal.name)
            peaks.append(peak)
        named.append(replace(mass, peaks=tuple(peaks)))
        for pair in inseparable(named[-1]):
            for one, other in (pair, pair[::-1]) if pair[1].signal else (pair,):
                name = other.signal or f"a faint peak at m/z {other.mz:.4f}"
                note = f"cannot be separated from {name}"
                signals[one.signal] = replace(signals[one.signal], note=note)
    return named, list(signals.values())


def _found_signal(
    mass: float, peak: formulae.Peak, identified: formulae.Identification, taken: Collection[str]
) -> Signal:
    """Under its formula if that is safe, and otherwise under its m/z."""
    names = [ion.name for ion in identified.ions]
    signal = Signal(f"m/z {peak.mz:.4f}", mass, peak.mz, names, "", peak.mz, peak.mz_error)
    if not names or names[0] in taken:
        return signal
    if identified.is_safe:
        return replace(signal, name=names[0], mz=identified.ions[0].mz)
    return replace(signal, note=f"no name is safe: {names[0]} has {identified.probability:.0%}")


def with_rare_isotopes(
    model: Instrument, errors: ScaleErrors, significance: Mapping[float, Floats]
) -> Instrument:
    """With the isotopes that the named ions imply, but that are too faint to be found. Without
    any, the same instrument."""
    named, _ = name_peaks([model.masses[mass] for mass in significance], errors)
    amounts = {
        _elements(ions[0]): mass.ions * peak.share
        for mass in named
        for peak in mass.peaks
        if (ions := _members(peak)) and _is_commonest(ions[0])
    }
    for scaled in (mass for mass in named if not mass.is_listed):
        for ion in _rare_isotopes(scaled.mass, amounts):
            mass = model.masses[scaled.mass]
            place = pixels_from_p0(ion.mz, mass.mass) * np.exp(scaled.log_dispersion)
            is_apart = (np.abs(mass.offsets - place) > OVERLAPPING).all()
            if is_apart and np.interp(place, PLACES, significance[mass.mass], 0, 0) > _HINT:
                peak = Peak(float(mass.mz_at(place)), ion.name, is_found=True, is_expected=True)
                peaks = sorted((*mass.peaks, peak), key=lambda peak: peak.mz)
                model = model.with_masses([replace(mass, peaks=tuple(peaks))])
    return model


def _elements(ion: Ion) -> tuple[object, ...]:
    """What the isotopic variants of an ion have in common."""
    return ion.charge, *sorted(ion.elements.items())


def _is_commonest(ion: Ion) -> bool:
    return ion == parse_ion("".join(ion.elements.elements()) + "+" * ion.charge)


def _rare_isotopes(mass: float, amounts: dict[tuple[object, ...], float]) -> Iterator[Ion]:
    largest = max(amounts.values(), default=0.0)
    for each in formulae.formulae_at(mass):
        # Spelling an ion is slow, so most are passed over by their abundance alone.
        may_matter = each.abundance < 1 and each.abundance * largest > _LEAST_IONS
        if may_matter and each.abundance * amounts.get(_elements(each.ion), 0.0) > _LEAST_IONS:
            yield each.ion


def _members(peak: Peak) -> list[Ion]:
    """None for a peak without a formula."""
    return [parse_ion(name) for name in peak.signal.split(" & ") if name.endswith("+")]


def _measured(mass: Mass, peak: Peak, offset_sd: float) -> formulae.Peak:
    pixels = np.linalg.norm([peak.position_error, _POSITION_ERROR, offset_sd * mass.is_listed])
    rate = mass.ions * peak.share if peak.significance > DETECTED else 0.0
    return formulae.Peak(peak.mz, float(mass.mz_at(float(pixels))) - mass.mass, rate)


def _with_mass_scales(masses: list[Mass], zoom_error: float, offset_sd: float) -> list[Mass]:
    """Correct the m/z of the peaks at masses with no listed ion, leaving them on their pixels."""
    unlisted = [mass for mass in masses if mass.peaks and not mass.is_listed]
    scaled: list[Mass] = []
    if light := [mass for mass in unlisted if not mass.is_heavy]:
        sigmas = np.linspace(-3, 3, 13)
        factors = np.exp(sigmas * np.hypot(zoom_error, _LIGHT_DISPERSION_SD))
        laws = np.outer(factors, np.ones(len(light)))
        scaled += _best_scale(light, laws, sigmas**2 / 2, offset_sd)
    if heavy := [mass for mass in unlisted if mass.is_heavy]:
        scaled += _best_scale(heavy, *_heavy_dispersions(heavy, masses), offset_sd)
    return list({mass.mass: mass for mass in (*masses, *scaled)}.values())


def _heavy_dispersions(heavy: list[Mass], masses: list[Mass]) -> tuple[Floats, Floats]:
    """The laws that are tried, as a factor by law and mass; and the cost of each."""
    pivot, factors = heavy[0].mass, DISPERSIONS
    costs = _DISPERSION_COST * (np.abs(factors - 1) > 0.015)
    for mass in reversed([mass for mass in masses if mass.is_heavy and mass.is_listed]):
        if max(peak.significance for peak in mass.peaks) > 2 * CLEAR_ION:
            sigmas = np.linspace(-3, 3, 31)
            factors = np.exp(mass.log_dispersion + _HEAVY_DISPERSION_SD * sigmas)
            pivot, costs = mass.mass, sigmas**2 / 2
    ratios = np.array([mass.mass for mass in heavy]) / pivot
    laws = [np.outer(factors, ratios**exponent) for exponent in _EXPONENTS]
    is_nominal = np.abs(factors - 1) < 0.05
    trends = [costs + _TREND_COST * is_nominal * (exponent != 0) for exponent in _EXPONENTS]
    return np.concatenate(laws), np.concatenate(trends)


def _best_scale(masses: list[Mass], factors: Floats, costs: Floats, offset_sd: float) -> list[Mass]:
    """Take the law of dispersion, and the prior of p0, of the largest marginal likelihood."""
    priors = np.exp(-((_OFFSETS / np.maximum(_OFFSET_SDS, offset_sd)[:, None]) ** 2) / 2)
    priors /= priors.sum(axis=1, keepdims=True)
    likelihoods = [_likelihoods(mass, law) for mass, law in zip(masses, factors.T, strict=True)]
    by_mass = [np.log(each.prod(axis=0) @ priors.T + 1e-300) for each in likelihoods]
    # By law and prior. Each wider prior costs one more.
    evidence = np.sum(by_mass, axis=0) - costs[:, None] - np.arange(len(priors))
    law = evidence.max(axis=1).argmax()

    scaled = []
    for mass, of_mass, by_peak, own in zip(masses, factors.T, likelihoods, by_mass, strict=True):
        rescaled, peaks = replace(mass, log_dispersion=float(np.log(of_mass[law]))), []
        of_other_masses = np.exp(evidence - own - (evidence - own).max()) @ priors
        for index, (peak, place) in enumerate(zip(mass.peaks, mass.offsets, strict=True)):
            # By law and offset: their posterior without this peak, and how far they move it.
            posterior = of_other_masses * np.delete(by_peak, index, axis=0).prod(axis=0) + 1e-300
            moved = (place - _OFFSETS) * (of_mass[law] / of_mass[:, None]) - place
            variance = peak.position_error**2 + np.average(moved**2, weights=posterior)
            mz = rescaled.mz_at(mass.offsets[index])
            peaks.append(replace(peak, mz=float(mz), position_error=float(np.sqrt(variance))))
        scaled.append(replace(rescaled, peaks=tuple(peaks)))
    return scaled


def _likelihoods(mass: Mass, factors: Floats) -> Floats:
    """By peak, factor of dispersion and offset of p0: a mixture of the formulae, by their cost."""
    candidates = formulae.formulae_at(mass.mass)
    nominal = pixels_from_p0(np.array([each.mz for each in candidates]), mass.mass)
    plausibility = np.exp(-np.array([each.cost for each in candidates]))
    likelihoods = []
    for peak, place in zip(mass.peaks, mass.offsets, strict=True):
        wanted = (place - _OFFSETS) / factors[:, None]
        grid = np.arange(wanted.min(), wanted.max() + 0.1, 0.1)
        sigmas = (grid[:, None] - nominal) / np.hypot(peak.position_error, _POSITION_ERROR)
        density = np.exp(-np.minimum(sigmas**2 / 2, 50)) @ plausibility + np.exp(
            -formulae.NO_FORMULA_COST
        )
        likelihoods.append(np.interp(wanted, grid, density))
    return np.array(likelihoods)
