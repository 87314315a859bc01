"""The ion balance, and the collection efficiency of Middlebrook et al. 2012."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from ionmill.acsm.calibrate.sensitivity import constants

Concentrations = Mapping[str, NDArray[np.float64]]


def predicted_ammonium(species: Concentrations) -> NDArray[np.float64]:
    """The NH4 that would neutralise sulfate, nitrate and chloride."""
    mass = constants()["molar_mass"]
    charges = {"SO4": 2, "NO3": 1, "Chl": 1}
    return mass["NH4"] * sum(charge * species[ion] / mass[ion] for ion, charge in charges.items())


def composition_efficiency(
    species: Concentrations, limit: float, humidity: NDArray[np.float64] | None = None
) -> NDArray[np.float64]:
    """From concentrations at an efficiency of 1: its Eqs. 4 and 6, then the humidity term."""
    predicted = predicted_ammonium(species)
    with np.errstate(divide="ignore", invalid="ignore"):
        neutralised = species["NH4"] / predicted
        nitrate_fraction = 80 / 62 * species["NO3"] / sum(species.values())
    dry = np.where(
        neutralised >= 0.75, 0.0833 + 0.9167 * nitrate_fraction, 1 - 0.73 * neutralised
    ).clip(0.5, 1)
    dry = np.where((predicted >= limit) & np.isfinite(dry), dry, 0.5)
    if humidity is None:
        return dry
    return np.where(humidity >= 80, 5 * dry - 4 + (1 - dry) * humidity.clip(max=100) / 20, dry)
