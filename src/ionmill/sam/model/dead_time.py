"""The detector's dead time: observed = n exp(−nτ), with τ = α exp(β observed).

The SAM team's coefficients are not published with the data, so none are built in.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import lambertw

from ionmill.errors import IonmillError
from ionmill.sam.model.names import Floats

# Below this rate the correction drowns in the rounding of the tables.
LOWEST_FITTED_RATE = 5e4
FEWEST_READINGS = 20
LARGEST_MISFIT = 0.005


@dataclass(frozen=True)
class DeadTimeFit:
    alpha: float
    beta: float
    readings: int
    highest_rate: float
    #: The relative error of the corrected rate that 95 % of the readings stay within.
    misfit: float


def true_rate(observed: Floats, alpha: float, beta: float) -> Floats:
    """The rate on the rising branch; NaN where no true rate gives such a reading."""
    with np.errstate(over="ignore", invalid="ignore"):
        load = observed * alpha * np.exp(beta * observed)
    load = np.where(load < 1 / np.e, load, np.nan)
    return np.asarray(observed * np.exp(-lambertw(-load).real))


def fit_dead_time(observed: Floats, true: Floats) -> DeadTimeFit:
    """The coefficients that turn level 1A rates into the same readings of level 1B."""
    # On the rising branch the correction is less than a factor of e.
    usable = (observed > LOWEST_FITTED_RATE) & (true > observed) & (true < 2 * observed)
    observed, true = observed[usable], true[usable]
    if len(observed) < FEWEST_READINGS or observed.max() < 2 * observed.min():
        raise IonmillError(
            f"the tables share only {len(observed)} readings that dead time has changed, "
            "or these span too few rates"
        )
    loss = np.log(true / observed)
    weight = loss
    # ln τ is a line in the observed rate. Weighted so, its residual is the error of the rate.
    for _ in range(20):
        beta, ln_alpha = np.polyfit(observed, np.log(loss / true), 1, w=weight)
        residual = abs(np.log(loss / true) - ln_alpha - beta * observed) * loss
        # Folded readings must not pull the line.
        weight = loss / np.hypot(1, residual / max(3 * float(np.median(residual)), 1e-12)) ** 2
    errors = abs(true_rate(observed, np.exp(ln_alpha), beta) / true - 1)
    misfit = float(np.quantile(np.nan_to_num(errors, nan=1.0), 0.95))
    if misfit > LARGEST_MISFIT:
        raise IonmillError(f"the dead-time model misses the level 1B rates by {misfit:.1%}")
    return DeadTimeFit(
        float(np.exp(ln_alpha)), float(beta), len(observed), float(observed.max()), misfit
    )
