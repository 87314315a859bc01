"""What a gas's weak ions tell of its parent ion: the dead time, and where the parent has folded."""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import label, uniform_filter1d
from scipy.optimize import least_squares

from ionmill.sam.evolved.peaks import Trace
from ionmill.sam.model.dead_time import FORMS, TRUE_RATE, DeadTimeCurve
from ionmill.sam.model.names import Floats, Mask

#: Under this rate, in counts per second, dead time takes a few per cent at most.
BRIGHT_RATE = 2e6
#: The fit takes the bright readings, and so many on either side for the background.
FLANK_READINGS = 40
#: The weak ions must rise by this factor. A bright background alone cannot give a curve.
LEAST_RISE = 3.0
#: Past the fold, the fit takes the readings down to this share of the highest.
FITTED_DESCENT = 0.85
#: A fit is used if it gives τ to this relative error, with a reduced chi-square under the second.
LARGEST_ERROR, LARGEST_CHI_SQUARE = 0.25, 5.0
#: The ratio is fitted too if it is this many σ off. The forms differ from the second Δχ² on.
RATIO_SIGMAS, FORM_CHI_SQUARE = 3.0, 4.0
#: A parent has folded if its top sags to the first share of its rims, and the second of what the
#: weak ions imply. It has folded to nothing if it reads the third share of the weak ions.
SAG, DEFICIT, COLLAPSE = 0.97, 0.85, 0.1
#: Weak ions under this rate are too noisy to show a collapse.
VISIBLE_RATE = 1e4
# The units of the fitted rates and times, which make every parameter of order one.
_RATE, _TIME = 1e7, 1e-7


@dataclass(frozen=True)
class Ratio:
    """A parent's rate over the sum of its weak ions, and the relative error of that."""

    value: float
    error: float


@dataclass(frozen=True)
class DeadTimeFit:
    curve: DeadTimeCurve
    #: The parent's rate over that of its weak ions.
    ratio: float
    #: Infinite if the fit did not converge.
    reduced_chi_square: float


def fit_to_isotopologues(parent: Trace, weak: Trace, ratio: Ratio) -> DeadTimeFit | None:
    """The dead time, of the better form, from raw traces at the same times. None if they cannot.

    The true rate is ratio × weak + a line in time, for the difference of their backgrounds.
    """
    used = _fitted_readings(parent, weak)
    if parent.rate.max() < BRIGHT_RATE or used.sum() < FLANK_READINGS:
        return None
    parent, weak = (Trace(t.time[used], t.rate[used], t.variance[used]) for t in (parent, weak))
    weak_mean, _ = weak.smoothed(5)
    if weak_mean.max() < LEAST_RISE * weak_mean.min():
        return None
    # The ratio trades against α, so it is held unless the data clearly contradict it.
    best = _better_form(parent, weak, ratio.value, prior=1.0)
    if abs(best.ratio / ratio.value - 1) < RATIO_SIGMAS * ratio.error or best.curve.error > 1:
        best = _better_form(parent, weak, ratio.value, prior=1e-4)
    is_good = best.curve.error < LARGEST_ERROR and best.reduced_chi_square < LARGEST_CHI_SQUARE
    # A loss that is no larger than the ratio's error may be due to that alone.
    top = parent.rate.max(keepdims=True)
    return best if is_good and best.curve.loss(top) > 2 * ratio.error * top else None


def _better_form(parent: Trace, weak: Trace, ratio: float, prior: float) -> DeadTimeFit:
    """Far from the fold both forms fit. Then the one that folds like the testbed is taken."""
    observed, true = (_fit(parent, weak, ratio, prior, form) for form in FORMS)
    gain = (true.reduced_chi_square - observed.reduced_chi_square) * len(parent.time)
    return observed if gain > FORM_CHI_SQUARE else true


def _fitted_readings(parent: Trace, weak: Trace) -> Mask:
    """The readings around the brightest release, without those deep in a fold."""
    top = int(np.argmax(parent.smoothed(3)[0]))
    weak_mean = weak.smoothed(3)[0]
    is_past_top = weak_mean > weak_mean[top]
    is_bright = (parent.rate > parent.rate[top] / 4) | is_past_top
    stretches, _ = label(is_bright)
    near = uniform_filter1d(1.0 * (stretches == stretches[top]), 2 * FLANK_READINGS + 1) > 1e-6
    return np.asarray(near & ~(is_past_top & (parent.rate < FITTED_DESCENT * parent.rate[top])))


def _fit(parent: Trace, weak: Trace, ratio: float, prior: float, form: str) -> DeadTimeFit:
    """Least squares with errors in both traces (effective variance).

    `prior` is the relative σ of the ratio.
    """
    observed, elapsed = (
        parent.rate / _RATE,
        (parent.time - parent.time.mean()) / np.ptp(parent.time),
    )

    def true_rate(parameters: Floats) -> Floats:
        alpha, _, factor, offset, slope = parameters
        # The weak ions lose a little to dead time too.
        corrected = weak.rate / _RATE * (1 + alpha * weak.rate / _RATE)
        return np.asarray(factor * ratio * corrected + offset + slope * elapsed)

    def residuals(parameters: Floats) -> Floats:
        alpha, beta, factor, *_ = parameters
        true = true_rate(parameters)
        tau = alpha * np.exp(np.minimum(beta * (true if form == TRUE_RATE else observed), 5))
        kept = np.exp(-np.maximum(true * tau, -1))
        by_true = kept * (1 - true * tau * (1 + beta * true * (form == TRUE_RATE)))
        by_observed = 1 + kept * true**2 * tau * beta * (form != TRUE_RATE)
        variance = by_observed**2 * parent.variance
        variance += (by_true * factor * ratio) ** 2 * weak.variance
        misfit = (observed - true * kept) * _RATE / np.sqrt(variance)
        return np.r_[misfit, (factor - 1) / prior]

    offset = np.median(observed - ratio * weak.rate / _RATE)
    bounds = [1e-3, 0, 0.5, -np.inf, -np.inf], [10, 20, 2, np.inf, np.inf]
    result = least_squares(residuals, [0.2, 0.5, 1, offset, 0], bounds=bounds, x_scale=0.1)
    alpha, beta, factor = result.x[:3].tolist()
    reduced = 2 * result.cost / (len(result.fun) - len(result.x))
    covariance = np.linalg.pinv(result.jac.T @ result.jac)[:2, :2] * max(reduced, 1)
    # The error of ln τ is taken where the losses lie: the mean rate, weighted by its square.
    rate = true_rate(result.x) if form == TRUE_RATE else observed
    gradient = np.array([1 / alpha, np.average(rate, weights=observed**2)])
    error = float(np.sqrt(gradient @ covariance @ gradient))
    curve = DeadTimeCurve(alpha * _TIME, beta * _TIME, error, float(parent.rate.max()), form)
    return DeadTimeFit(curve, factor * ratio, float(reduced) if result.success else np.inf)


def implied_rate(parent: Trace, weak: Trace, ratio: float) -> Floats:
    """The parent's rate by its weak ions. The faint readings give the offset of the backgrounds."""
    scaled = ratio * weak.rate
    is_faint = (parent.rate < BRIGHT_RATE) & (parent.rate > weak.rate)
    is_faint &= weak.rate <= np.median(weak.rate)
    return scaled + (np.median((parent.rate - scaled)[is_faint]) if is_faint.any() else 0)


def folded_readings(
    parent: Trace, weak: Trace, implied: Floats, lowest_ceiling: float
) -> tuple[Mask, Mask]:
    """Where a parent's top is hollow, from rim to rim; and where it has collapsed to nothing.

    Another gas may add to the weak ions, so a deficit alone does not prove a fold.
    """
    collapsed = (parent.rate < COLLAPSE * weak.rate) & (weak.rate > VISIBLE_RATE)
    folded = np.zeros(len(collapsed), dtype=bool)
    rim = DEFICIT * lowest_ceiling
    stretches, count = label((implied > rim) | (parent.rate > rim) | collapsed)
    for number in range(1, count + 1):
        at = np.flatnonzero(stretches == number)
        rate = parent.rate[at]
        left, right = np.maximum.accumulate(rate), np.maximum.accumulate(rate[::-1])[::-1]
        # A run may end within a fold.
        is_last = at[-1] == len(folded) - 1
        rims = left if is_last else np.minimum(left, right)
        hollow = np.flatnonzero((rims > rim) & (rate < SAG * rims) & (rate < DEFICIT * implied[at]))
        if len(hollow):
            first = int(np.argmax(rate[: hollow[0]]))
            last = len(at) if is_last else hollow[-1] + int(np.argmax(rate[hollow[-1] :]))
            folded[at[first : last + 1]] = True
    return folded, collapsed
