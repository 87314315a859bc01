"""What the equations give for one scan or many, with the errors carried through."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray
from scipy.special import chdtri

from ionmill.sam.model.names import GASES, M22, MASSES, Floats, Numbers
from ionmill.sam.model.ratios import QUANTITIES, quantities

#: Scatter widens an error only if counting alone would give as much less often than this.
SCATTER_PROBABILITY = 0.01
#: A ratio to m/z 36 is given only if that signal is this many σ above the background.
LEAST_SIGNIFICANCE = 3.0

_M36, _M40 = MASSES.index(36), MASSES.index(40)


@dataclass(frozen=True)
class Estimate:
    """QUANTITIES, from one scan or from many."""

    value: Floats
    #: The covariance that comes from counting, in the sample and in the background.
    random: Floats
    #: The derivatives by CONSTANTS: they carry the calibration's error, which all scans share.
    sensitivity: Floats
    #: The variance from counting in the sample alone, which no other scan shares.
    own_variance: Floats
    scans: int
    #: Cause by quantity: the change for 1σ of each error of the signals, dead time first.
    shifts: Floats

    def systematic(self, constants_covariance: Floats) -> Floats:
        calibration = self.sensitivity @ constants_covariance @ self.sensitivity.T
        return np.asarray(calibration + self.shifts.T @ self.shifts)


@dataclass(frozen=True)
class NetSignals:
    """The unflagged sample scans of one mode. Arrays are scan by MASSES."""

    #: Positions among the experiment's scans.
    scans: NDArray[np.int64]
    region: NDArray[np.int32]
    #: Above the background, and at the pressure under which m/z 22 was read. NaN if not read.
    net: Floats
    #: The counting variance of `net`, without the background's.
    variance: Floats
    #: The factor that the drift has put on each signal.
    drift: Floats
    #: Scan by cause by mass: errors that move all scans together, such as that of the dead time.
    shifts: Floats
    #: By mass. It is shared by all scans, so it does not average down.
    background_variance: Floats

    def select(self, chosen: NDArray[np.bool_] | list[int]) -> "NetSignals":
        by_scan = ("scans", "region", "net", "variance", "drift", "shifts")
        return replace(self, **{name: getattr(self, name)[chosen] for name in by_scan})


def excess_variance(chi_square: Floats, freedom: int | NDArray[np.int64]) -> Floats:
    """The factor on a variance: reduced chi-square where it is significant, else 1."""
    degrees = np.maximum(freedom, 1)
    is_significant = (np.asarray(freedom) > 0) & (chi_square > chdtri(degrees, SCATTER_PROBABILITY))
    return np.where(is_significant, chi_square / degrees, 1.0)


def jacobian(function: Callable[[Numbers], Numbers], point: Floats) -> Floats:
    """Derivatives by the complex step. `function` takes many points, as columns."""
    step = 1e-30
    return np.asarray(function(point[:, None] + 1j * step * np.eye(len(point))).imag / step)


def estimate(signals: NetSignals, constants: Floats) -> Estimate:
    """The result of summing the scans' signals: a mean of their noisy ratios would be biased."""
    # A mass that some scans lack is scaled up by the m/z 40 of those that have it.
    is_read = np.isfinite(signals.net)
    argon = signals.net[:, [_M40]]
    with np.errstate(invalid="ignore", divide="ignore"):
        weight = np.where(is_read, argon.sum() / (argon * is_read).sum(0), 0)
        net, variance = np.nan_to_num(signals.net), np.nan_to_num(signals.variance)
        # Masses that no scan has are set to 1, so that NaN spreads to nothing else.
        sums = np.where(is_read.any(0), (weight * net).sum(0), 1.0)
        point = np.r_[np.where(sums == 0, 1e-9, sums), (net[:, M22] ** 2).sum(), constants]
        count = len(MASSES)

        def evaluate(x: Numbers) -> Numbers:
            return quantities(x[:count], x[count], x[count + 1 :])

        value, derivative = evaluate(point), jacobian(evaluate, point)
    # By scan, quantity and mass.
    by_signal = derivative[None, :, :count] * weight[:, None, :]
    by_signal[:, :, M22] += 2 * net[:, [M22]] * derivative[:, count]
    own = np.einsum("sim,sm,sjm->ij", by_signal, variance, by_signal)
    by_background = np.einsum("sim,sm->im", by_signal, np.nan_to_num(signals.drift))
    background_variance = np.nan_to_num(signals.background_variance)
    random = own + (by_background * background_variance) @ by_background.T
    is_unknown = (derivative[:, :count][:, ~is_read.any(0)] != 0).any(1)
    argon_ratio = QUANTITIES.index("40Ar/36Ar")
    shifts = np.einsum("sim,scm->ci", by_signal, np.nan_to_num(signals.shifts))
    noise = np.sqrt(random[argon_ratio, argon_ratio] + np.sum(shifts[:, argon_ratio] ** 2))
    is_unknown[argon_ratio] |= not value[argon_ratio] > LEAST_SIGNIFICANCE * noise
    value[is_unknown] = np.nan
    return Estimate(value, random, derivative[:, count + 1 :], own.diagonal(), len(net), shifts)


def widened_by_scatter(whole: Estimate, parts: Sequence[Estimate]) -> Estimate:
    """`whole`, with larger random errors where its parts disagree by more than counting allows."""
    values = np.array([part.value for part in parts])
    variances = np.array([part.own_variance for part in parts])
    is_known = np.isfinite(values) & (variances > 0)
    squares = np.where(is_known, (values - whole.value) ** 2 / np.where(is_known, variances, 1), 0)
    factor = excess_variance(squares.sum(0), is_known.sum(0) - 1)
    # Single scans see m/z 36 only when it happens to read high.
    if not is_known[:, QUANTITIES.index("40Ar/36Ar")].all():
        factor[QUANTITIES.index("40Ar/36Ar")] = 1
    widening = np.diag(np.sqrt(factor))
    # CO2 is what the other gases leave, so the errors of the five must still cancel.
    widening[0] = -widening[1 : len(GASES)].sum(0)
    random = widening @ whole.random @ widening.T
    return replace(whole, random=random)


def mean_over_experiments(experiments: Sequence[Estimate]) -> Estimate:
    """A mean in which counting errors average down and the shared constants do not.

    The gases share one weight for each experiment, from its CO2, so that they still sum to 1.
    """
    values = np.array([one.value for one in experiments])
    weights = np.array([[1 / one.random[0, 0]] for one in experiments]) * np.isfinite(values)
    with np.errstate(invalid="ignore"):
        weights /= weights.sum(0)
    value = (weights * np.nan_to_num(values)).sum(0)
    weights = np.nan_to_num(weights)
    pairs = list(zip(weights, experiments, strict=True))
    random = np.sum([np.outer(w, w) * one.random for w, one in pairs], axis=0)
    sensitivity = np.sum([w[:, None] * one.sensitivity for w, one in pairs], axis=0)
    scans = sum(one.scans for one in experiments)
    shifts = np.sum([w * one.shifts for w, one in pairs], axis=0)
    mean = Estimate(value, random, sensitivity, random.diagonal(), scans, shifts)
    # Experiments share no background, so all of each one's random error is its own.
    parts = [replace(one, own_variance=one.random.diagonal()) for one in experiments]
    return widened_by_scatter(mean, parts)


def paper_convention(results: Sequence[tuple[Estimate, Floats]]) -> tuple[Floats, Floats]:
    """The gases' weighted mean and its error, with every correlation ignored.

    Each result comes with its constants' covariance. A gas's ratio to Ar and the sum that
    normalises it count as independent, and so do all experiments and both modes.
    """
    values, variances = [], []
    for result, covariance in results:
        ratios = result.value[-len(GASES) :]
        # Of the signals' systematic errors, the paper has only that of the dead time.
        systematic = replace(result, shifts=result.shifts[:1]).systematic(covariance)
        variance = (result.random + systematic).diagonal()[-len(GASES) :]
        vmr = ratios / ratios.sum()
        values.append(vmr)
        variances.append((variance + vmr**2 * variance.sum()) / ratios.sum() ** 2)
    weights = 1 / np.array(variances)
    return (weights * values).sum(0) / weights.sum(0), weights.sum(0) ** -0.5
