"""The detector's dead time: observed = n exp(−nτ), with τ = α exp(β observed).

The SAM team's coefficients are not published with the data, so none are built in.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import lambertw

from ionmill.errors import IonmillError
from ionmill.sam.model.names import Floats

# Below this rate the correction drowns in the rounding of the tables.
LOWEST_FITTED_RATE = 5e4
FEWEST_READINGS = 20
LARGEST_MISFIT = 0.005


@dataclass(frozen=True)
class DeadTimeCurve:
    alpha: float
    beta: float
    #: The relative error of τ.
    error: float = 0.0
    #: The highest observed rate that bears the curve out.
    highest_rate: float = np.inf

    def loss(self, observed: Floats) -> Floats:
        """The counts per second that dead time took. Near the fold and past it, a fixed share."""
        within = np.minimum(observed, 0.95 * self.ceiling)
        factor = true_rate(within, self.alpha, self.beta) / np.maximum(within, 1)
        return observed * np.maximum(factor - 1, 0)

    @property
    def ceiling(self) -> float:
        """The observed rate at which the curve folds over: there, observed × τ = 1/e."""
        steady = 1 / (np.e * self.alpha)
        if self.beta * steady < -1 / np.e:
            return np.inf
        return float(steady * np.exp(-lambertw(self.beta * steady).real))


def true_rate(observed: Floats, alpha: float, beta: float) -> Floats:
    """The rate on the rising branch; NaN where no true rate gives such a reading."""
    with np.errstate(over="ignore", invalid="ignore"):
        load = observed * alpha * np.exp(beta * observed)
    load = np.where(load < 1 / np.e, load, np.nan)
    return np.asarray(observed * np.exp(-lambertw(-load).real))


def fit_dead_time(observed: Floats, true: Floats) -> DeadTimeCurve:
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
    # The readings are no independent trials, so what the model misses does not average down.
    error = np.sqrt(np.sum((weight * residual / loss) ** 2) / np.sum(weight**2))
    return DeadTimeCurve(float(np.exp(ln_alpha)), float(beta), float(error), float(observed.max()))


def correction_error(
    observed: Floats, applied: DeadTimeCurve | None, alternatives: Iterable[DeadTimeCurve]
) -> Floats:
    """The error of corrected rates: the curve's own, and the way to any that might hold instead."""
    loss = applied.loss(observed) if applied else np.zeros(observed.shape)
    apart = np.zeros(observed.shape)
    for alternative in alternatives:
        apart = np.maximum(apart, abs(alternative.loss(observed) - loss))
    if not applied:
        return apart
    extrapolation = np.maximum(observed / applied.highest_rate, 1) ** 2
    longer = replace(applied, alpha=applied.alpha * (1 + applied.error))
    return np.hypot((longer.loss(observed) - loss) * extrapolation, apart)
