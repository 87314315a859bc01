"""From a ratio of areas to a ratio of abundances: transmission, yield, and the systematic errors.

Dhooghe et al. 2021, sections 2.4 and 2.5, and Appendices A and D.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy.constants import atomic_mass, elementary_charge

from ionmill.common.resources import load_resource
from ionmill.dfms.model.ions import Ion, parse_ion

_RESPONSE = load_resource("dfms/response.yaml")
_ERRORS = _RESPONSE["errors"]
_DEGRADATION = "MCP degradation, both ions"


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
    yield_ratio = _velocity_term(denominator) / _velocity_term(numerator)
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
    if parse_ion("H37Cl+") in (numerator, denominator):
        errors["removal of CS2++"] = _ERRORS["cs2_removal"]
    return Response(transmission, yield_ratio, errors)


def response_of(ratio: str) -> Response:
    """That of one of the paper's ratios, by its name."""
    numerator, denominator = map(parse_ion, ratio.split("/"))
    return response(numerator, denominator)


def delta_37cl(ratio: float, error: float = 0.0) -> tuple[float, float]:
    """The deviation from Standard Mean Ocean Chloride and its error, in ‰ (section 4.1)."""
    ocean, ocean_error = load_resource("dfms/references.yaml")["ocean_chloride"]
    return 1000 * (ratio / ocean - 1), 1000 * float(
        np.hypot(error, ratio * ocean_error / ocean)
    ) / ocean


def _velocity_term(ion: Ion) -> float:
    """v (v − v_lim) of equations 11 and 18, with v in km/s."""
    volts = _RESPONSE["acceleration_volts_times_mz"] / ion.mz
    velocity = np.sqrt(2 * elementary_charge * volts / (ion.mz * atomic_mass)) / 1000
    return float(velocity * (velocity - _RESPONSE["threshold_velocity_km_s"]))


def _coefficient(ion: Ion, known: Mapping[str, float]) -> float:
    """Σ nᵢ aᵢ bᵢ of equation 18."""
    if missing := sorted(ion.elements.keys() - known.keys()):
        raise UnknownResponseError(
            f"dfms.average.yield_coefficients has no value for {', '.join(missing)}"
        )
    return sum(count * known[element] for element, count in ion.elements.items())
