"""The detector's dead time, as a paralysable counter: observed = n exp(−nτ).

τ grows with the rate, in one of two forms: τ = α exp(β observed), or τ = α exp(β n).
The SAM team's coefficients are not published with the data, so none are built in.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import lambertw

from ionmill.errors import IonmillError
from ionmill.sam.model.names import Floats

#: The forms are named after the rate in the exponent of τ.
FORMS = OBSERVED_RATE, TRUE_RATE = "observed_rate", "true_rate"
# Below this rate the correction drowns in the rounding of the tables.
LOWEST_FITTED_RATE = 5e4
FEWEST_READINGS = 20
LARGEST_MISFIT = 0.005
#: Above this share of its ceiling a curve is too flat to correct a reading.
USABLE_CURVE = 0.95


@dataclass(frozen=True)
class DeadTimeCurve:
    alpha: float
    beta: float
    #: The relative error of τ.
    error: float = 0.0
    #: The highest observed rate that bears the curve out.
    highest_rate: float = np.inf
    form: str = OBSERVED_RATE

    def true_rate(self, observed: Floats) -> Floats:
        """The rate on the rising branch; NaN where no true rate gives such a reading."""
        if self.form == TRUE_RATE:
            readings, loads = self._rising_branch
            return np.asarray(observed * np.exp(np.interp(observed, readings, loads, right=np.nan)))
        with np.errstate(over="ignore", invalid="ignore"):
            load = observed * self.alpha * np.exp(self.beta * observed)
        load = np.where(load < 1 / np.e, load, np.nan)
        return np.asarray(observed * np.exp(-lambertw(-load).real))

    def loss(self, observed: Floats) -> Floats:
        """The counts per second that dead time took. Near the fold and past it, a fixed share."""
        within = np.minimum(observed, USABLE_CURVE * self.ceiling)
        factor = self.true_rate(within) / np.maximum(within, 1)
        return observed * np.maximum(factor - 1, 0)

    @property
    def ceiling(self) -> float:
        """The observed rate at which the curve folds over."""
        if self.form == TRUE_RATE:
            return float(self._rising_branch[0][-1])
        # There, observed × τ = 1/e.
        steady = 1 / (np.e * self.alpha)
        if self.beta * steady < -1 / np.e:
            return np.inf
        return float(steady * np.exp(-lambertw(self.beta * steady).real))

    @cached_property
    def _rising_branch(self) -> tuple[Floats, Floats]:
        """Observed rates up to the fold, and nτ at each. The second form has no closed inverse."""
        true = np.r_[0, np.geomspace(1e-5, 10, 8000) / self.alpha]
        load = true * self.alpha * np.exp(np.minimum(self.beta * true, 50))
        observed = true * np.exp(-load)
        fold = np.argmax(np.r_[np.diff(observed) <= 0, True])
        return observed[: fold + 1], load[: fold + 1]

    def __str__(self) -> str:
        return f"alpha {self.alpha:.5g} s, beta {self.beta:.5g} s, form {self.form}"


def fit_dead_time(observed: Floats, true: Floats) -> DeadTimeCurve:
    """The curve, of the better form, that turns level 1A rates into those of level 1B."""
    # On the rising branch the correction is less than a factor of e.
    usable = (observed > LOWEST_FITTED_RATE) & (true > observed) & (true < 2 * observed)
    observed, true = observed[usable], true[usable]
    if len(observed) < FEWEST_READINGS or observed.max() < 2 * observed.min():
        raise IonmillError(
            f"the tables share only {len(observed)} readings that dead time has changed, "
            "or these span too few rates"
        )
    misfit, curve = min((_fit_form(observed, true, form) for form in FORMS), key=lambda f: f[0])
    if misfit > LARGEST_MISFIT:
        raise IonmillError(f"the better form of dead time misses level 1B by {misfit:.1%}")
    return curve


def _fit_form(observed: Floats, true: Floats, form: str) -> tuple[float, DeadTimeCurve]:
    """The relative misfit of the rates, and the curve, by iteratively reweighted least squares."""
    exponent = true if form == TRUE_RATE else observed
    loss = np.log(true / observed)
    weight = loss
    # ln τ is a line in the rate. Weighted so, its residual is the error of the rate.
    for _ in range(20):
        beta, ln_alpha = np.polyfit(exponent, np.log(loss / true), 1, w=weight)
        residual = abs(np.log(loss / true) - ln_alpha - beta * exponent) * loss
        # Folded readings must not pull the line.
        weight = loss / np.hypot(1, residual / max(3 * float(np.median(residual)), 1e-12)) ** 2
    # The readings are not independent trials, so what the model misses does not average down.
    error = np.sqrt(np.sum((weight * residual / loss) ** 2) / np.sum(weight**2))
    curve = DeadTimeCurve(
        float(np.exp(ln_alpha)), float(beta), float(error), float(observed.max()), form
    )
    errors = abs(curve.true_rate(observed) / true - 1)
    return float(np.quantile(np.nan_to_num(errors, nan=1.0), 0.95)), curve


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
