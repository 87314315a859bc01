"""The formulae that a peak may have: by exact mass, plausibility and isotopic consistency."""

import math
from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from itertools import combinations_with_replacement, product

import periodictable
from periodictable.constants import electron_mass

from ionmill.common.resources import load_resource
from ionmill.dfms.model.detector import pixels_from_p0
from ionmill.dfms.model.ions import BLEND_PIXELS, Ion, parse_ion

_RULES = load_resource("dfms/formulae.yaml")
_ELEMENTS = _RULES["elements"] | _RULES["rare_elements"]
_MOST_HEAVY_ISOTOPES = 2
# Two atoms of 36S add 8 to the mass number, but are too rare to list.
_MOST_ADDED_MASS = 4
# A formula fits within this many σ of the mass and of the isotopes' abundance.
_FIT_SIGMAS = 3.5
# A name is safe from this posterior probability on.
_SAFE = 0.95
#: −ln of the prior (assumed) of a peak that no formula fits.
NO_FORMULA_COST = 16.0
_MISSING_ISOTOPE_COST = 4.0
_USUAL_SPELLING = {"HO": "OH", "CHN": "HCN"}

#: Element and count.
Formula = tuple[tuple[str, int], ...]
#: Element, mass number and count.
Atoms = tuple[tuple[str, int, int], ...]


@dataclass(frozen=True)
class Candidate:
    atoms: Atoms
    charge: int
    #: Of the formula with its commonest isotopes.
    formula_cost: float
    #: Natural, over that of the commonest isotopes.
    abundance: float = 1.0

    @property
    def cost(self) -> float:
        """−ln of how common we expect the ion to be."""
        return self.formula_cost - math.log(self.abundance)

    @cached_property
    def mz(self) -> float:
        mass = sum(count * _isotopes(symbol)[number].mass for symbol, number, count in self.atoms)
        return mass / self.charge - electron_mass

    @property
    def nominal_mz(self) -> float:
        return sum(number * count for _, number, count in self.atoms) / self.charge

    @property
    def ion(self) -> Ion:
        """Under the name that it has when it is listed, if it is."""
        ion = parse_ion(_spell(self.atoms) + "+" * self.charge)
        return _listed_ions().get(ion, ion)


@dataclass(frozen=True)
class Peak:
    mz: float
    #: With the error of the mass scale.
    mz_error: float
    #: The mean, in any unit that all peaks share.
    rate: float


@dataclass(frozen=True)
class Identification:
    #: Those that fit the mass and the other isotopes, the likeliest first.
    ions: list[Ion]
    #: Of the first.
    probability: float

    @property
    def is_safe(self) -> bool:
        return self.probability >= _SAFE


@cache
def formulae_at(nominal_mz: float) -> tuple[Candidate, ...]:
    """The ions of a whole or half-integer nominal m/z, the most plausible first."""
    found = [
        candidate
        for charge in (1, 2)
        if float(nominal_mz * charge).is_integer()
        for candidate in _with_mass_number(int(nominal_mz * charge), charge)
        if candidate.cost <= _RULES["highest_cost"]
    ]
    return tuple(sorted(found, key=lambda candidate: candidate.cost))


def candidates(mz: float, tolerance: float) -> list[Candidate]:
    """The ions within `tolerance` of an m/z, the most plausible first."""
    nominal = {float(round(mz)), round(2 * mz) / 2}
    near = [each for at in nominal for each in formulae_at(at) if abs(each.mz - mz) <= tolerance]
    return sorted(near, key=lambda candidate: candidate.cost)


def identify(
    peaks: Sequence[Peak], masses_measured: Collection[float], taken: Collection[Ion] = ()
) -> list[Identification]:
    """The formulae of each peak, but for those that are `taken` by listed peaks.

    `masses_measured` are the commanded masses that were searched, with or without finding a peak.
    """
    spectrum = _Spectrum(peaks, {round(2 * mass) / 2 for mass in masses_measured})
    names = []
    for peak in peaks:
        scored = [
            (((each.mz - peak.mz) / peak.mz_error) ** 2 / 2 + _cost_in(spectrum, each, peak), each)
            for each in candidates(peak.mz, _FIT_SIGMAS * peak.mz_error)
        ]
        scored.sort(key=lambda pair: pair[0])
        odds = {each.ion: math.exp(-cost) for cost, each in scored if cost < math.inf}
        odds = {ion: value for ion, value in odds.items() if ion not in taken}
        total = sum(odds.values()) + math.exp(-NO_FORMULA_COST)
        names.append(Identification(list(odds), max(odds.values(), default=0.0) / total))
    return names


@dataclass
class _Spectrum:
    peaks: Sequence[Peak]
    masses: set[float]

    def covers(self, candidate: Candidate) -> bool:
        return candidate.nominal_mz in self.masses

    def rate_at(self, mz: float) -> float:
        """Of the peaks in which an ion of this m/z would lie."""
        blend = mz * BLEND_PIXELS / pixels_from_p0(math.e, 1.0)
        near = (p for p in self.peaks if abs(p.mz - mz) <= max(blend, _FIT_SIGMAS * p.mz_error))
        return sum(max(peak.rate, 0.0) for peak in near)

    @cached_property
    def sure_to_be_found(self) -> float:
        """A rate well above that of the weakest peak."""
        return 5 * min((peak.rate for peak in self.peaks if peak.rate > 0), default=math.inf)


def _cost_in(spectrum: _Spectrum, candidate: Candidate, peak: Peak) -> float:
    """The cost of giving a peak this name, in the light of the other peaks."""
    cost = candidate.formula_cost
    if candidate.charge == 2:
        single = Candidate(candidate.atoms, 1, cost)
        if spectrum.covers(single):
            # A doubly charged ion comes with more of the singly charged one.
            if spectrum.rate_at(single.mz) < peak.rate:
                return math.inf
            cost -= _RULES["double_charge_cost"] / 2
    if candidate.atoms[0][0] in _RULES["noble_gases"] or peak.rate <= 0:
        return cost - math.log(candidate.abundance)
    relatives = [
        other
        for added in range(_MOST_ADDED_MASS + 1)
        for other in _isotopologues(_formula_of(candidate.atoms), candidate.charge, cost, added)
        if other.atoms != candidate.atoms and spectrum.covers(other)
    ]
    commoner = [other for other in relatives if other.abundance > candidate.abundance]
    if commoner:
        reference = max(commoner, key=lambda other: other.abundance)
        return cost + _abundance_cost(candidate, peak.rate, reference, spectrum)
    for other in relatives:
        expected = peak.rate * other.abundance / candidate.abundance
        if expected > spectrum.sure_to_be_found and spectrum.rate_at(other.mz) < expected / 5:
            return cost - math.log(candidate.abundance) + _MISSING_ISOTOPE_COST
    return cost - math.log(candidate.abundance)


def _abundance_cost(
    candidate: Candidate, rate: float, reference: Candidate, spectrum: _Spectrum
) -> float:
    """How ill a rate suits that of a commoner isotopologue."""
    expected = spectrum.rate_at(reference.mz) * candidate.abundance / reference.abundance
    if not expected:
        return math.inf
    has_deuterium = any(atom[:2] == ("H", 2) for atom in candidate.atoms)
    spread = _RULES["deuterium_spread" if has_deuterium else "isotope_spread"]
    sigmas = math.log(rate / expected) / math.log(spread)
    # Too little is no proof: the reference's peak may hold other ions as well.
    return math.inf if sigmas > _FIT_SIGMAS else min(sigmas**2, _FIT_SIGMAS**2) / 2


def _with_mass_number(mass_number: int, charge: int) -> Iterator[Candidate]:
    charge_cost = _RULES["double_charge_cost"] * (charge - 1)
    for gas in _RULES["noble_gases"]:
        if mass_number in _isotopes(gas):
            yield Candidate(
                ((gas, mass_number, 1),), charge, _RULES["noble_gas_cost"] + charge_cost
            )
    for skeleton, own_mass, own_cost, bonds in _skeletons():
        heavy_atoms = sum(count for _, count in skeleton)
        if charge == 2 and not 0 < heavy_atoms <= _RULES["most_atoms_doubly_charged"]:
            continue
        room = mass_number - own_mass
        for hydrogen in range(max(room - _MOST_ADDED_MASS, 0), min(room, bonds + 1) + 1):
            formula = (*skeleton, ("H", hydrogen)) if hydrogen else skeleton
            cost = own_cost + charge_cost + _RULES["protonation_cost"] * (hydrogen > bonds)
            if formula and cost <= _RULES["highest_cost"]:
                yield from _isotopologues(formula, charge, cost, added_mass=room - hydrogen)


@cache
def _skeletons() -> list[tuple[Formula, int, float, int]]:
    """Each formula without its hydrogen: its mass number, its cost, and its free bonds."""
    common = [
        [(symbol, count) for count in range(rule["most"] + 1)]
        for symbol, rule in _RULES["elements"].items()
    ]
    rare = [("F", 0)] + [
        (symbol, count + 1)
        for symbol, rule in _RULES["rare_elements"].items()
        for count in range(rule["most"])
    ]
    skeletons = []
    for counts in product(*common, rare):
        formula = tuple((symbol, count) for symbol, count in counts if count)
        cost = sum(count * _ELEMENTS[symbol]["cost"] for symbol, count in formula)
        # A chain has two free ends, and each atom in it uses two of its bonds.
        bonds = 2 + sum(count * (_ELEMENTS[symbol]["valence"] - 2) for symbol, count in formula)
        if cost <= _RULES["highest_cost"] and bonds >= 0:
            mass = sum(count * min(_isotopes(symbol)) for symbol, count in formula)
            skeletons.append((formula, mass, cost, bonds))
    return skeletons


def _isotopologues(
    formula: Formula, charge: int, cost: float, added_mass: int
) -> Iterator[Candidate]:
    """Those that are `added_mass` heavier than the lightest, unless they are too rare.

    In every element here but the noble gases, the lightest isotope is the commonest.
    """
    counts, rarest = dict(formula), math.exp(cost - _RULES["highest_cost"])
    for heavy, abundance_of_one in _heavy_atoms(tuple(sorted(counts)), added_mass):
        # The multinomial coefficient: the ways to place the heavy atoms.
        light, ways = dict(counts), 1
        for symbol, _, count in heavy:
            ways *= math.comb(max(light[symbol], 0), count)
            light[symbol] -= count
        if ways * abundance_of_one >= rarest:
            rest = ((symbol, min(_isotopes(symbol)), n) for symbol, n in light.items() if n)
            yield Candidate(tuple(sorted((*rest, *heavy))), charge, cost, ways * abundance_of_one)


@cache
def _heavy_atoms(symbols: tuple[str, ...], added_mass: int) -> list[tuple[Atoms, float]]:
    """The sets of heavy isotopes that add a mass, and their abundance over that of light ones."""
    heavy = [(symbol, number) for symbol in symbols for number in list(_isotopes(symbol))[1:]]
    found = []
    for size in range(_MOST_HEAVY_ISOTOPES + 1):
        for chosen in combinations_with_replacement(heavy, size):
            added, abundance = 0, 1.0
            for symbol, number in chosen:
                isotopes = _isotopes(symbol)
                added += number - min(isotopes)
                abundance *= isotopes[number].abundance / isotopes[min(isotopes)].abundance
            if added == added_mass:
                found.append((tuple((*atom, n) for atom, n in Counter(chosen).items()), abundance))
    return found


def _formula_of(atoms: Atoms) -> Formula:
    counts: Counter[str] = Counter()
    for symbol, _, count in atoms:
        counts[symbol] += count
    return tuple(counts.items())


def _spell(atoms: Atoms) -> str:
    """As chemists write it, and as `parse_ion` reads it."""
    has_carbon = any(symbol == "C" for symbol, _, _ in atoms)
    order = ("C", "H", "N", "O", "S") if has_carbon else ("N", "P", "H", "S", "F", "Cl", "Br", "I")
    rank = {symbol: index for index, symbol in enumerate(order)}
    text, last_count = "", 0
    for symbol, number, count in sorted(atoms, key=lambda atom: rank.get(atom[0], len(order))):
        is_plain = number == min(_isotopes(symbol)) and symbol not in _RULES["noble_gases"]
        # After H14, a bare N would read as 14N.
        is_ambiguous = last_count >= 10 and last_count in _isotopes(symbol)
        if (symbol, number) == ("H", 2):
            text += "D"
        else:
            text += symbol if is_plain and not is_ambiguous else f"[{number}{symbol}]"
        text, last_count = text + (str(count) if count > 1 else ""), count
    return _USUAL_SPELLING.get(text, text)


@cache
def _isotopes(symbol: str) -> dict[int, periodictable.core.Isotope]:
    """The natural isotopes by mass number, the lightest first."""
    element = getattr(periodictable.elements, symbol)
    return {isotope.isotope: isotope for isotope in element if isotope.abundance}


@cache
def _listed_ions() -> dict[Ion, Ion]:
    return {ion: ion for ion in map(parse_ion, load_resource("dfms/ions.yaml"))}
