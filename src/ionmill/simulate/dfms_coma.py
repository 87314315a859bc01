"""The ions that a made-up coma gives in DFMS. Every amount and sensitivity here is invented.

The factors between areas and abundances are those printed in Dhooghe et al. 2021.
"""

import zlib
from collections import defaultdict
from dataclasses import dataclass
from functools import cache
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import periodictable

from ionmill.dfms.model.arrays import Floats
from ionmill.dfms.model.detector import INTEGRATION_TIME, pixels_from_p0
from ionmill.dfms.model.ions import parse_ion
from ionmill.simulate.dfms_effects import Effects

if TYPE_CHECKING:
    from ionmill.simulate.dfms_mission import Mission

UNLISTED = "unlisted"
#: Ions that no fit expects, one at each of the paper's masses.
UNEXPECTED_IONS = ("PH3+", "H3O2+", "H3[33S]+", "H3[34S]+", "C2N+", "C2H4OS+")


@dataclass(frozen=True)
class Parent:
    #: The median density over that of water.
    abundance: float
    #: In cm³/s.
    sensitivity: float
    fractions: dict[str, float]


PARENTS = {
    "H2O": Parent(1.0, 1.0e-4, {"H2O+": 0.78, "OH+": 0.19, "O+": 0.03}),
    "CO": Parent(0.06, 1.3e-4, {"CO+": 0.93, "C+": 0.04, "O+": 0.03}),
    "CO2": Parent(0.08, 0.9e-4, {"CO2+": 0.75, "CO+": 0.08, "O+": 0.1, "C+": 0.07}),
    "O2": Parent(0.03, 1.1e-4, {"O2+": 0.85, "O+": 0.15}),
    "CH3OH": Parent(0.01, 1.5e-4, {"CH4O+": 0.35, "CH3O+": 0.45, "CO+": 0.05, "CH3+": 0.15}),
}
# Ions of no listed parent: the median over that of H2O+.
_MINOR_IONS = {
    "NH2+": 8e-3, "CH4+": 4e-3, "NH3+": 1e-2, "F+": 5e-4, "HF+": 1e-3, "CN+": 2e-3,
    "C2H2+": 7e-3, "N2+": 1.5e-3, "C2H4+": 1.2e-2, "CHO+": 6e-3, "C2H5+": 3e-3, "CO2++": 1e-3,
    "CS+": 1.2e-3, "C2H4O+": 1.5e-3, "CHS+": 6e-4, "C2H5O+": 1e-3, "COS+": 1.5e-3,
    "C2H4O2+": 3e-4,
}  # fmt: skip


def stream(*keys: int | str) -> np.random.Generator:
    """Random numbers of their own for each purpose, so that no switch changes another's draws."""
    return np.random.default_rng([zlib.crc32(str(key).encode()) for key in keys])


class Coma:
    """One day's gas. Each amount is an array by scan."""

    def __init__(self, mission: "Mission", seed: int, day: int) -> None:
        self._mission, self._key = mission, (seed, day)
        self._drift = 1 + mission.chlorine_drift * (day / max(mission.days - 1, 1) - 0.5)
        water = PARENTS["H2O"]
        ions_per_density = water.sensitivity * water.fractions["H2O+"] * INTEGRATION_TIME
        #: In cm⁻³.
        self.densities = {
            name: self._varying(name, parent.abundance * mission.water_ions / ions_per_density)
            for name, parent in PARENTS.items()
        }

    def expected_ions(self, dust: Floats) -> dict[str, Floats]:
        """The mean ions in one row of a usual spectrum. `dust` multiplies chlorine and CS2."""
        expected = self._chlorine_and_carbon(dust) | self._sulfur() | self._other_masses()
        expected |= {ion: np.full(len(dust), mean) for ion, mean in self._mission.trace_ions}
        effects = self._mission.effects
        if effects.argon:
            argon = self._varying("Ar", effects.argon * self._median("H35Cl+"))
            expected |= {"[36Ar]+": argon, "[38Ar]+": argon * _natural("Ar", 38, 36)}
        if effects.unlisted_ion:
            beside = self._median(effects.unlisted_beside)
            expected[UNLISTED] = self._varying(UNLISTED, effects.unlisted_ion * beside)
        return expected

    def _median(self, ion: str) -> float:
        """Of one of the chlorine ions."""
        mission = self._mission
        hcl, heavy = 0.993 / mission.cl_to_hcl, mission.chlorine_ratio * self._drift
        relative = {
            "35Cl+": 1.0,
            "H35Cl+": hcl,
            "37Cl+": heavy / 1.180,
            "H37Cl+": hcl * heavy / 1.176,
        }
        return mission.chlorine_ions * relative[ion]

    def _chlorine_and_carbon(self, dust: Floats) -> dict[str, Floats]:
        level = self._mission.chlorine_ions
        chlorine = dust * self._varying("Cl", 1.0)
        cs2, carbon = dust * self._varying("CS2", 1.8 * level), self._varying("C3", 0.6 * level)
        return {
            **{ion: chlorine * self._median(ion) for ion in ("35Cl+", "H35Cl+", "37Cl+", "H37Cl+")},
            "CS2++": cs2 * self._mission.cs2_ratio,
            "CS2+": cs2,
            "C3+": 0.3 * carbon,
            "C3H+": carbon,
            "C3H2+": 1.2 * carbon,
            "C6H4+": 0.1 * carbon,
        }

    def _sulfur(self) -> dict[str, Floats]:
        mission = self._mission
        h34s = self._varying("H2S", mission.chlorine_ions * mission.h34s_to_chlorine)
        hs = h34s / mission.sulphur_ratio
        ions = {"H2S+": 2.2 * hs, "HS+": hs, "S+": 0.9 * hs, "H2[34S]+": 2.2 * h34s, "H34S+": h34s}
        if mission.effects.sulfur_ions:
            ions |= {"34S+": 0.9 * h34s, "HDS+": 2 * mission.deuterium_ratio * ions["H2S+"]}
            for number in (33, 36):
                hydride = h34s * _natural("S", number, 34)
                for hydrogen, share in (("", 0.9), ("H", 1.0), ("H2", 2.2)):
                    ions[f"{hydrogen}[{number}S]+"] = share * hydride
        return ions

    def _other_masses(self) -> dict[str, Floats]:
        """Equation 2 with yields of 1, the heavy isotopes of its ions, and the minor ions."""
        mission = self._mission
        ions: dict[str, Floats] = defaultdict(lambda: np.zeros(mission.scans_per_day))
        for name, parent in PARENTS.items():
            for ion, fraction in parent.fractions.items():
                ions[ion] += self.densities[name] * parent.sensitivity * fraction * INTEGRATION_TIME
        oxygen_18, carbon_13 = mission.oxygen_ratio, _natural("C", 13, 12)
        heavy = {
            "HDO+": 2 * mission.deuterium_ratio * ions["H2O+"],
            "H2[17O]+": _natural("O", 17, 16) * ions["H2O+"],
            "H2[18O]+": oxygen_18 * ions["H2O+"],
            "H[18O]+": oxygen_18 * ions["OH+"],
            "[18O]+": oxygen_18 * ions["O+"],
            "[13C]O+": carbon_13 * ions["CO+"],
            "[13C]O2+": carbon_13 * ions["CO2+"],
        }
        minor = {
            ion: self._varying(ion, share * mission.water_ions)
            for ion, share in _MINOR_IONS.items()
            if place_of(ion, mission.effects)[0] in mission.masses
        }
        return {**ions, **heavy, **minor}

    def _varying(self, name: str, median: float) -> Floats:
        """Log-normal, from day to day and from scan to scan."""
        random = stream(*self._key, "amount", name)
        by_day, by_scan = random.normal(0, 0.5), random.normal(0, 0.25, self._mission.scans_per_day)
        return median * np.exp(by_day + by_scan)


def background(effects: Effects) -> dict[str, float]:
    """The mean ions that the spacecraft adds to a spectrum. Its chlorine is terrestrial."""
    light = effects.background_ions
    heavy = light * _natural("Cl", 37, 35) / 1.180
    return {"35Cl+": light, "H35Cl+": light, "37Cl+": heavy, "H37Cl+": heavy} if light else {}


@cache
def place_of(ion: str, effects: Effects) -> tuple[float, float]:
    """The commanded mass at which an ion is seen, and its m/z."""
    if ion == UNLISTED:
        mass, mz = place_of(effects.unlisted_beside, effects)
        return mass, mz * float(np.exp(effects.unlisted_px / pixels_from_p0(np.e, 1.0)))
    parsed = parse_ion(ion)
    return parsed.nominal_mz, parsed.mz


def sensitivity_table() -> pd.DataFrame:
    """The parents as `dfms.sensitivities` takes them."""
    rows = [
        (name, ion, fraction, parent.sensitivity, "invented for the simulator")
        for name, parent in PARENTS.items()
        for ion, fraction in parent.fractions.items()
    ]
    return pd.DataFrame(rows, columns=["parent", "ion", "fraction", "sensitivity", "remark"])


def _natural(symbol: str, isotope: int, over: int) -> float:
    element = getattr(periodictable.elements, symbol)
    return float(element[isotope].abundance / element[over].abundance)
