"""From a ratio of areas to a ratio of abundances: transmission, yield, and the systematic errors.

Dhooghe et al. 2021, sections 2.4 and 2.5, and Appendices A and D.
"""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from periodictable.constants import atomic_mass_constant, electron_volt

from ionmill.common.resources import load_resource
from ionmill.dfms.model.ions import COMA, Ion, parse_ion

_RESPONSE = load_resource("dfms/response.yaml")
_ERRORS = _RESPONSE["errors"]
_DEGRADATION = "MCP degradation, both ions"
EXTRAPOLATED = "yield, outside the paper's range"


@dataclass(frozen=True)
class Response:
    """The abundance ratio is the ratio of areas times `transmission` and `yield_ratio`."""

    transmission: float
    yield_ratio: float
    #: Relative errors of one pair of spectra, by cause. The paper adds them linearly.
    errors: dict[str, float]

    @property
    def factor(self) -> float:
        """That of equations 12, 14, 19 and 20."""
        return self.transmission * self.yield_ratio

    @property
    def single_error(self) -> float:
        """Of one pair, without the degradation, which the paper lists apart."""
        return sum(self.errors.values())

    @property
    def average_errors(self) -> dict[str, float]:
        """Of a long average, in which part of the degradation error averages out."""
        if "CS2++ method" in self.errors:
            return self.errors
        return self.errors | {
            _DEGRADATION: 2 * _ERRORS["degradation"] / _ERRORS["degradation_averaging"]
        }

    @property
    def average_error(self) -> float:
        return sum(self.average_errors.values())

    @property
    def pair_error(self) -> float:
        """Of one pair at high count rates."""
        return self.single_error + 2 * _ERRORS["degradation"]


class UnknownResponseError(ValueError):
    """The paper's physics does not cover a pair of ions. The message says why."""


def response(
    numerator: Ion, denominator: Ion, coefficients: Mapping[str, float] | None = None
) -> Response:
    """`coefficients` adds the secondary-electron yields (ab) of further elements."""
    if (numerator, denominator) == (parse_ion("CS2++"), parse_ion("CS2+")):
        # Appendix A needs and gives the ratio of areas alone.
        return Response(1.0, 1.0, {"CS2++ method": _ERRORS["cs2_ratio"]})
    if max(numerator.mz, denominator.mz) >= _RESPONSE["highest_mz"]:
        raise UnknownResponseError(
            f"ions from m/z {_RESPONSE['highest_mz']} up are post-accelerated"
        )
    if max(numerator.charge, denominator.charge) > 1:
        raise UnknownResponseError("the yield of a multiply charged ion is not known")
    transmission = (denominator.mz / numerator.mz) ** _RESPONSE["transmission_exponent"]
    light, heavy = sorted((numerator.mz, denominator.mz))
    errors = {
        "gain ratio": _ERRORS["gain_ratio"],
        # To the paper's digits, so that the items add up to its totals.
        "transmission": round(1 - (light / heavy) ** _RESPONSE["transmission_exponent_error"], 3),
    }
    yield_ratio = _velocity_term(denominator.mz) / _velocity_term(numerator.mz)
    if numerator.elements == denominator.elements:
        errors["ionisation cross-section"] = _ERRORS["cross_section"]
        errors["fragmentation"] = _ERRORS["fragmentation"]
        errors["yield, from the velocities"] = _ERRORS["yield_from_velocity"]
        errors["yield, from the threshold velocity"] = _ERRORS["yield_from_threshold"]
    else:
        known = _RESPONSE["yield_coefficients"] | {
            key.capitalize(): value for key, value in (coefficients or {}).items()
        }
        yield_ratio *= _coefficient(denominator, known) / _coefficient(numerator, known)
        published = _ERRORS["yield_of_hydride"]
        errors["yield"] = published.get(
            f"{numerator.name}/{denominator.name}", max(published.values())
        )
    if extrapolated := _extrapolation_error(numerator.mz, denominator.mz):
        errors[EXTRAPOLATED] = extrapolated
    if parse_ion("H37Cl+") in (numerator, denominator):
        errors["removal of CS2++"] = _ERRORS["cs2_removal"]
    return Response(transmission, yield_ratio, errors)


def response_of(ratio: str) -> Response:
    """That of one of the paper's ratios, by its name."""
    numerator, denominator = map(parse_ion, ratio.split("/"))
    return response(numerator, denominator)


def isotope_ratio(ratio: str) -> tuple[str, float]:
    """For ions that differ in the isotope of one atom: the isotopes' ratio by name, and the factor
    to it from the ions' ratio, if isotopes are spread at random. D/H is half of HDO/H2O.

    For other ions, no name and NaN.
    """
    if ratio == COMA:
        return COMA, 1.0
    numerator, denominator = map(parse_ion, ratio.split("/"))
    above, below = (
        Counter({(symbol, number): count for symbol, number, count in ion.atoms})
        for ion in (numerator, denominator)
    )
    gained, lost = list((above - below).elements()), list((below - above).elements())
    alike = (numerator.elements, numerator.charge) == (denominator.elements, denominator.charge)
    if not alike or len(gained) != 1:
        return "", np.nan
    name = "/".join(f"{number}{symbol}" for symbol, number in (*gained, *lost))
    return name.replace("2H/1H", "D/H"), above[gained[0]] / below[lost[0]]


def delta_37cl(ratio: float, error: float = 0.0) -> tuple[float, float]:
    """The deviation from Standard Mean Ocean Chloride and its error, in ‰ (section 4.1)."""
    ocean, ocean_error = load_resource("dfms/references.yaml")["ocean_chloride"]
    return 1000 * (ratio / ocean - 1), 1000 * float(
        np.hypot(error, ratio * ocean_error / ocean)
    ) / ocean


def _velocity(mz: float) -> float:
    """At the MCP, in km/s."""
    volts = _RESPONSE["acceleration_volts_times_mz"] / mz
    return float(np.sqrt(2 * electron_volt * volts / (mz * atomic_mass_constant))) / 1000


def _velocity_term(mz: float, threshold: float = _RESPONSE["threshold_velocity_km_s"]) -> float:
    """v (v − v_lim) of equations 11 and 18."""
    return _velocity(mz) * (_velocity(mz) - threshold)


def _extrapolation_error(first_mz: float, second_mz: float) -> float:
    """The relative error of a yield ratio for the speeds that the paper's ions do not have.

    Faster ions may have reached the law μ ∝ v (Appendix D), and the error is the difference
    between the two laws. For slower ones, it is what the error of v_lim does.
    """
    light, heavy = sorted((first_mz, second_mz))
    lowest, highest = _RESPONSE["checked_mz"]
    fast = min(light, lowest), min(heavy, lowest)
    slow = max(light, highest), max(heavy, highest)
    linear = _velocity(fast[0]) / _velocity(fast[1])
    by_law = _velocity_term(fast[0]) / _velocity_term(fast[1]) / linear
    threshold = _RESPONSE["threshold_velocity_km_s"] * (1 + _RESPONSE["threshold_velocity_error"])
    moved = [_velocity_term(mz, threshold) / _velocity_term(mz) for mz in slow]
    return float(np.log(by_law) + np.log(moved[0] / moved[1]))


def _coefficient(ion: Ion, known: Mapping[str, float]) -> float:
    """Σ nᵢ aᵢ bᵢ of equation 18."""
    if missing := sorted(ion.elements.keys() - known.keys()):
        raise UnknownResponseError(
            f"dfms.average.yield_coefficients has no value for {', '.join(missing)}"
        )
    return sum(count * known[element] for element, count in ion.elements.items())
