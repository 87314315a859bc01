"""One parent's density at each spectrum of its main ion, from the nearest spectra of the others."""

from dataclasses import dataclass, fields

import numpy as np

from ionmill.dfms.aggregate.measurements import Measurements, nearest_time, sums
from ionmill.dfms.densities.equations import invert
from ionmill.dfms.model.arrays import Floats, Mask, Times
from ionmill.dfms.model.detector import DEGRADATION_ERROR


@dataclass(frozen=True)
class Signal:
    """An ion's rate, as the mean of a spectrum's rows. With several ions: by time and ion."""

    time: Times
    rate: Floats
    variance: Floats
    #: From the calibration and the background.
    shared_error: Floats
    #: Seconds of integration, summed over the rows.
    exposure: Floats
    gain_step: Floats


@dataclass(frozen=True)
class Solution:
    """By time: NaN where the ions measured then do not determine the parent."""

    density: Floats
    random_error: Floats
    systematic_error: Floats
    #: By time and ion: the rate that the parents explain, what they leave, and its errors.
    explained: Floats
    residual: Floats
    residual_variance: Floats
    residual_systematic: Floats


def signal_of(measured: Measurements, used: Mask) -> Signal:
    """From the measurements of one ion."""
    _, first, which = np.unique(measured.spectrum[used], return_index=True, return_inverse=True)
    rows = np.bincount(which)

    def total(values: Floats) -> Floats:
        return sums(which, values[used])

    # The rows may share it.
    shared = np.hypot(measured.calibration_error, measured.background_error)
    return Signal(
        time=measured.time[used][first],
        rate=total(measured.rate) / rows,
        variance=total(measured.error**2) / rows**2,
        shared_error=total(shared) / rows,
        exposure=total(measured.seconds),
        gain_step=measured.gain_step[used][first].astype(float),
    )


def nearest_signals(signals: list[Signal], times: Times, reach: np.timedelta64) -> Signal:
    """Each ion's closest spectrum to each time (Appendix B), or NaN."""
    closest = [nearest_time(signal.time, times, reach) for signal in signals]
    columns = {
        name: np.column_stack(
            [
                np.where(at >= 0, getattr(signal, name)[at], np.nan)
                for signal, at in zip(signals, closest, strict=True)
            ]
        )
        for name in (field.name for field in fields(Signal)[1:])
    }
    return Signal(times, **columns)


def solve(
    ions: Signal, design: Floats, design_error: Floats, parent: int, step_error: float
) -> Solution:
    """`design` and its error, from the fractions, run over ions and parents."""
    measured = np.isfinite(ions.rate)
    rate, main = np.nan_to_num(ions.rate), design[:, parent].argmax()
    at_other_step = ions.gain_step != ions.gain_step[:, [main]]
    relative_error = np.hypot(DEGRADATION_ERROR, step_error * at_other_step)
    shared_variance = np.nan_to_num(ions.shared_error) ** 2

    # Weights from an ion's own noisy rate favour the low ones; so a first solution sets them.
    explained, table_variance = rate, np.zeros_like(rate)
    for _ in range(2):
        counting = (np.maximum(explained, 0) - np.maximum(rate, 0)) / ions.exposure
        variance = np.where(measured, np.maximum(ions.variance + counting, 1e-12), 0)
        systematic = table_variance + shared_variance + (relative_error * explained) ** 2
        with np.errstate(divide="ignore"):
            inverse = invert(design, np.where(measured, 1 / (variance + systematic), 0))
        densities = np.einsum("tpi,ti->tp", inverse.gain, rate)
        explained = densities @ design.T
        table_variance = densities**2 @ design_error.T**2

    gain = inverse.gain[:, parent]
    independent = table_variance + shared_variance + (DEGRADATION_ERROR * explained) ** 2
    systematic_variance = (gain**2 * independent).sum(axis=1)
    for step in np.unique(ions.gain_step[measured]):
        # The ions of one gain step are off together.
        at_step = at_other_step & (ions.gain_step == step)
        systematic_variance += (step_error * (gain * explained * at_step).sum(axis=1)) ** 2
    known = np.where(inverse.is_determined[:, parent], 1.0, np.nan)
    free = np.clip(1 - np.einsum("ip,tpi->ti", design, inverse.gain), 0, 1) * measured
    return Solution(
        density=known * densities[:, parent],
        random_error=known * np.sqrt((gain**2 * variance).sum(axis=1)),
        systematic_error=known * np.sqrt(systematic_variance),
        explained=measured * explained,
        residual=measured * (rate - explained),
        residual_variance=free * variance,
        residual_systematic=np.sqrt(free * systematic),
    )
