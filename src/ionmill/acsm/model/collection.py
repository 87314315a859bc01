"""The ion balance, and the collection efficiency of Middlebrook et al. 2012."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from ionmill.acsm.model.species import MOLAR_MASS

Concentrations = Mapping[str, NDArray[np.float64]]
#: From this relative humidity on, particles bounce less.
HUMID_PERCENT = 80


def predicted_ammonium(species: Concentrations) -> NDArray[np.float64]:
    """The NH4 that would neutralise sulfate, nitrate and chloride."""
    charges = {"SO4": 2, "NO3": 1, "Chl": 1}
    anion_charge = sum(charge * species[ion] / MOLAR_MASS[ion] for ion, charge in charges.items())
    return MOLAR_MASS["NH4"] * np.asarray(anion_charge)


def composition_efficiency(
    species: Concentrations, limit: float, humidity: NDArray[np.float64] | None = None
) -> NDArray[np.float64]:
    """From concentrations at an efficiency of 1: its Eqs. 4 and 6, then the humidity term."""
    predicted = predicted_ammonium(species)
    with np.errstate(divide="ignore", invalid="ignore"):
        neutralised = species["NH4"] / predicted
        nitrate_fraction = 80 / 62 * species["NO3"] / sum(species.values())
    by_nitrate = 0.0833 + 0.9167 * nitrate_fraction
    by_acidity = 1 - 0.73 * neutralised
    dry = np.where(neutralised >= 0.75, by_nitrate, by_acidity).clip(0.5, 1)
    dry = np.where((predicted >= limit) & np.isfinite(dry), dry, 0.5)
    if humidity is None:
        return dry
    return np.where(
        humidity >= HUMID_PERCENT, 5 * dry - 4 + (1 - dry) * humidity.clip(max=100) / 20, dry
    )
