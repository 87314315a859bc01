"""Ions by formula, the spectra in which they fall, and the ratios that are taken of them."""

import re
from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field

import periodictable
from periodictable.constants import electron_mass

from ionmill.common.resources import load_resource
from ionmill.dfms.model.detector import pixels_from_p0
from ionmill.errors import ConfigError

# Peaks that are closer than this are fitted one by one, but only their sum is given.
BLEND_PIXELS = 2.5
MAX_IONS_PER_MASS = 12
#: The signal at m/z 38, which Appendix A divides.
BLEND_38 = "CS2++ & H37Cl+"

CL, HCL, GAMMA_35, GAMMA_37 = "37Cl+/35Cl+", "H37Cl+/H35Cl+", "35Cl+/H35Cl+", "37Cl+/H37Cl+"
CS2, COMA = "CS2++/CS2+", "37Cl/35Cl"
PAPER_RATIOS = (CL, HCL, GAMMA_35, GAMMA_37, CS2, COMA)
PAPER_SIGNALS = ("35Cl+", "H35Cl+", "37Cl+", BLEND_38, "CS2+")

_ATOM = r"(?:\[(\d{1,3})([A-Z][a-z]?)\]|([A-Z][a-z]?))([1-9]\d?)?"
_RAISED, _LOWERED = (str.maketrans("0123456789", to) for to in ("⁰¹²³⁴⁵⁶⁷⁸⁹", "₀₁₂₃₄₅₆₇₈₉"))


@dataclass(frozen=True)
class Ion:
    """Two ions are equal if their atoms and charge are, however they are spelled."""

    #: Element, mass number and count.
    atoms: tuple[tuple[str, int, int], ...]
    charge: int
    name: str = field(compare=False)
    formula: str = field(compare=False)

    @property
    def mz(self) -> float:
        mass = sum(count * _element(symbol)[number].mass for symbol, number, count in self.atoms)
        return mass / self.charge - electron_mass

    @property
    def nominal_mz(self) -> float:
        return sum(number * count for _, number, count in self.atoms) / self.charge

    @property
    def elements(self) -> Counter[str]:
        return Counter(symbol for symbol, _, count in self.atoms for _ in range(count))

    @property
    def label(self) -> str:
        """With superscripts and subscripts: H₂³⁴S⁺."""
        text = re.sub(r"\[(\d+)(\w+)\]", lambda m: m[1].translate(_RAISED) + m[2], self.formula)
        charge = str(self.charge).translate(_RAISED) * (self.charge > 1)
        return f"{text.rstrip('+').translate(_LOWERED)}{charge}⁺"


@dataclass(frozen=True)
class MassGroup:
    """The ions of one commanded mass, in the order of their pixels."""

    mass: float
    ions: tuple[Ion, ...]

    @property
    def signals(self) -> dict[str, list[int]]:
        """What the spectrum can tell apart, by name: one ion, or several that blend."""
        blends = [[0]]
        for index in range(1, len(self.ions)):
            if pixels_from_p0(self.ions[index].mz, self.ions[index - 1].mz) >= BLEND_PIXELS:
                blends.append([])
            blends[-1].append(index)
        return {" & ".join(self.ions[index].name for index in blend): blend for blend in blends}


def parse_ion(text: str) -> Ion:
    """An ion from its formula, such as `H2[34S]+` or `CS2++`, or from a name of the paper."""
    name = "".join(text.split())
    formula = load_resource("dfms/ions.yaml").get(name, name)
    body = formula.rstrip("+")
    if not re.fullmatch(f"(?:{_ATOM})+", body) or not 1 <= len(formula) - len(body) <= 3:
        raise ConfigError(
            f"dfms: {text!r:.60} is not an ion's formula; write it as H2[34S]+, with any "
            "isotope in brackets and a + for each charge"
        )
    atoms: Counter[tuple[str, int]] = Counter()
    last_count = ""
    for number, bracketed, bare, count in re.findall(_ATOM, body):
        symbol = bracketed or bare
        symbol, number = ("H", "2") if symbol == "D" and not number else (symbol, number)
        element = _element(symbol)
        natural = {isotope.isotope: isotope.abundance for isotope in element if isotope.abundance}
        if bare and len(last_count) == 2 and int(last_count) in natural:
            raise ConfigError(
                f"dfms: in {text!r}, {last_count} could be a count or an isotope; write "
                f"[{last_count}{symbol}] for the isotope, or put {symbol} first for a count"
            )
        mass_number = int(number) if number else max(natural, key=natural.__getitem__, default=0)
        if mass_number not in element.isotopes:
            raise ConfigError(f"dfms: {text!r} names no known isotope of {symbol}")
        atoms[symbol, mass_number] += int(count or 1)
        last_count = count
    ordered = tuple(sorted((*isotope, count) for isotope, count in atoms.items()))
    return Ion(ordered, len(formula) - len(body), name, formula)


def mass_groups(listed: Sequence[str] = (), *, companions: bool = False) -> list[MassGroup]:
    """The ions that are always fitted and the listed ones, by commanded mass."""
    ions = list(dict.fromkeys(map(parse_ion, [*load_resource("dfms/ions.yaml"), *listed])))
    if companions:
        natural = map(parse_ion, load_resource("dfms/companions.yaml")["companions"])
        # One that would blend with a listed ion would change the name of its signal.
        ions += [
            companion
            for companion in natural
            if all(abs(pixels_from_p0(companion.mz, ion.mz)) >= BLEND_PIXELS for ion in ions)
        ]
    groups = by_mass(ions)
    for group in groups:
        if len(group.ions) > MAX_IONS_PER_MASS:
            raise ConfigError(f"dfms.ions: over {MAX_IONS_PER_MASS} ions at m/z {group.mass:g}")
    signals = [name for group in groups for name in group.signals]
    for needed in PAPER_SIGNALS:
        if needed not in signals:
            blend = next(name for name in signals if needed.split(" & ")[0] in name.split(" & "))
            raise ConfigError(
                f"dfms.ions: DFMS cannot separate {blend}, which the chlorine ratios need apart"
            )
    return groups


def by_mass(ions: Sequence[Ion]) -> list[MassGroup]:
    ordered = sorted(ions, key=lambda ion: ion.mz)
    return [
        MassGroup(mass, tuple(ion for ion in ordered if ion.nominal_mz == mass))
        for mass in sorted({ion.nominal_mz for ion in ordered})
    ]


def mass_name(mass: float) -> str:
    """How a check names all the ions of a commanded mass."""
    return f"m/z {mass:g}"


def signal_label(name: str) -> str:
    """The name of an ion, a blend or a ratio, with superscripts and subscripts."""
    if name == COMA:
        return "³⁷Cl/³⁵Cl"
    parts = re.split(r"(m/z [\d.]+|/| & )", name)
    return "".join(map(_part_label, filter(None, parts)))


def _part_label(part: str) -> str:
    if part == "/" or part.startswith("m/z "):
        return part
    return " + " if part == " & " else parse_ion(part).label


def _element(symbol: str) -> periodictable.core.Element:
    element = getattr(periodictable.elements, symbol, None)
    if not isinstance(element, periodictable.core.Element):
        raise ConfigError(f"dfms: {symbol!r} in an ion's formula is not an element")
    return element


def listed_ratios(
    texts: Sequence[str], masses: Collection[float] | None = None
) -> dict[str, tuple[Ion, Ion]]:
    """Numerator and denominator of each of `dfms.ratios`, but for those that are always taken.

    `masses` are those that are fitted, if not all are.
    """
    ratios = {}
    for name in ("".join(text.split()) for text in texts):
        if name in PAPER_RATIOS:
            continue
        if name.count("/") != 1:
            raise ConfigError(f"dfms.ratios: {name!r:.60} is not of the form H2[34S]+/H2[32S]+")
        numerator, denominator = map(parse_ion, name.split("/"))
        if numerator == denominator:
            raise ConfigError(f"dfms.ratios: {name!r} divides an ion by itself")
        for ion in (numerator, denominator):
            if masses is not None and ion.nominal_mz not in masses:
                advice = "add it to dfms.ions, or set dfms.survey to true"
                raise ConfigError(f"dfms.ratios: {ion.name} is not fitted; {advice}")
        ratios[name] = numerator, denominator
    return ratios
