"""A forward model of SAM's quadrupole: from a gas to the stream of readings."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cache

import numpy as np
from numpy.typing import NDArray

from ionmill.sam.constants import CONSTANTS, load_constants
from ionmill.sam.model.names import BAND_EDGE

Floats = NDArray[np.float64]

# All of these are made up, to look like the flight data.
DEAD_TIME = {"alpha": 3.05e-8, "beta": 2.0e-7}
BACKGROUND = {12: 3e3, 14: 800, 17: 4e4, 18: 1.5e5, 22: 90, 28: 3e4, 32: 2e3, 40: 1e3, 44: 1.3e4}
ISOTOPE_RATIOS = {"40Ar/36Ar": 1900.0, "45/44": 0.0122, "46/44": 0.0042}
#: Counts per second at m/z 40 of a unit scan, for pure Ar at a pressure of 1.
SENSITIVITY = 1.6e7
DARK_RATE = 20.0
PEAK_WIDTH = 0.31

INTEGRATION_SECONDS, STEP_SECONDS, PAUSE_SECONDS = 0.017, 0.02, 1.0
UNIT_SCAN, FRACTIONAL_SCAN = np.arange(2.0, 61), np.arange(100, 480) / 10
PARTIAL_SWEEP = np.arange(270, 296) / 10


@dataclass(frozen=True)
class Counter:
    """A detector: observed = n exp(−nτ), with τ = alpha exp(beta × observed)."""

    alpha: float
    beta: float
    #: Past this true rate its output collapses.
    collapse: float


#: They fold over near 4.7e6 and 1.1e7 counts/s, as the flight detector does early and late.
EARLY, LATE = Counter(**DEAD_TIME, collapse=1e7), Counter(1.2e-8, 9e-8, 2.4e7)


#: Ions of hydrocarbons over their m/z 15, much as in the flight data.
HYDROCARBONS = {12: 0.04, 13: 0.06, 14: 0.22, 15: 1, 24: 0.012, 26: 0.27, 27: 0.5, 40: 0.15}


@dataclass(frozen=True)
class Effects:
    """What a real run may do, and the paper's method does not allow for."""

    #: Counts per second that come with the gas: at m/z 15, and at every m/z.
    hydrocarbons: float = 0.0
    continuum: float = 0.0
    #: The share that m/z 32 lacks at the ingest, and the time constant of its recovery.
    m32_deficit: float = 0.0
    recovery_seconds: float = 80.0
    #: How far the peaks above m/z 20.5 lie from their places, and the share that those below lose.
    peak_shift: float = 0.0
    low_band_loss: float = 0.0
    #: The time constant with which the background is pumped away.
    pump_down_seconds: float = np.inf
    #: The factor on the share of CO2++.
    m22_factor: float = 1.0


@dataclass(frozen=True)
class Run:
    """Background scans, then an ingest at each pressure. A cycle is one scan of each mode."""

    gas: Mapping[str, float]
    pressures: Sequence[float] = (1.0,)
    background_cycles: int = 4
    sample_cycles: int = 10
    #: The share of the gas that leaks away in a second.
    leak: float = 3e-4
    #: Unit then fractional, each in the order of CONSTANTS.
    constants: Floats = field(default_factory=lambda: load_constants().values)
    #: The area of a peak, as the constants mean it, over the sum of its nine readings.
    area_scale: float = 0.5
    #: 0 for unit scans, 1 for fractional ones.
    modes: Sequence[int] = (0, 1)
    isotope_ratios: Mapping[str, float] = field(default_factory=lambda: ISOTOPE_RATIOS)
    counter: Counter = EARLY
    effects: Effects = Effects()


def by_second_interpretation(run: Run) -> Run:
    """The run on an instrument that follows the second interpretation, four times as bright."""
    constants = run.constants.copy()
    constants[0, CONSTANTS.index("a")] /= 10
    pressures = [4 * pressure for pressure in run.pressures]
    return replace(run, constants=constants, area_scale=0.1, pressures=pressures)


@dataclass(frozen=True)
class Stream:
    seconds: Floats
    mz: Floats
    #: The rate of ions that reach the detector.
    true_rate: Floats


def stream(run: Run) -> Stream:
    """The readings of a run, free of noise and dead time."""
    parts, now = [], 0.0
    stages = [(0.0, run.background_cycles), *((p, run.sample_cycles) for p in run.pressures)]
    for pressure, cycles in stages:
        ingested = now
        cycle = [((UNIT_SCAN, FRACTIONAL_SCAN)[mode], mode) for mode in run.modes]
        scans = cycle * cycles + [(PARTIAL_SWEEP, 1)]
        for mz, mode in scans:
            seconds = now + STEP_SECONDS * np.arange(len(mz))
            pressures = pressure * np.exp(-run.leak * (seconds - ingested))
            parts.append((seconds, mz, _rates(run, mz, pressures, mode, seconds, ingested)))
            now = seconds[-1] + PAUSE_SECONDS
        now += 150
    return Stream(*np.concatenate(parts, axis=1))


def _shape(offset: Floats) -> Floats:
    return np.exp(-((offset / PEAK_WIDTH) ** 4))


def _rates(
    run: Run, mz: Floats, pressure: Floats, mode: int, seconds: Floats, ingested: float
) -> Floats:
    k = dict(zip(CONSTANTS, run.constants[mode], strict=True))
    per_height = run.area_scale * _shape(np.arange(-4, 5) / 10).sum() if mode else 1.0
    amount = {
        gas: SENSITIVITY * per_height * pressure * run.gas.get(gas, 0.0)
        for gas in ("CO2", "Ar", "N2", "O2", "CO")
    }
    m22 = amount["CO2"] / k["f_co2"]
    m44 = k["m44_m22"] * m22
    signals = {
        12: amount["CO"] / k["f_co"] + m22 / k["m22_m12"],
        14: amount["N2"] / k["f_n2"],
        16: 0.08 * m44,
        20: 0.12 * amount["Ar"],
        # The root of observed (a observed + b) = m22.
        22: 2 * m22 / (k["b"] + np.sqrt(k["b"] ** 2 + 4 * k["a"] * m22)),
        28: 0.08 * m44 + amount["N2"] + amount["CO"],
        32: amount["O2"] / k["f_o2"] + k["c"] * m44,
        36: amount["Ar"] / run.isotope_ratios["40Ar/36Ar"],
        40: amount["Ar"],
        44: m44,
        45: run.isotope_ratios["45/44"] * m44,
        46: run.isotope_ratios["46/44"] * m44,
    }
    effects, is_gas = run.effects, pressure > 0
    signals[22] *= effects.m22_factor
    signals[32] *= 1 - effects.m32_deficit * np.exp((ingested - seconds) / effects.recovery_seconds)
    left = np.exp(-seconds / effects.pump_down_seconds)
    rates = DARK_RATE + effects.continuum * is_gas
    for mass in sorted(signals.keys() | BACKGROUND.keys() | HYDROCARBONS.keys()):
        height = signals.get(mass, 0) / per_height + BACKGROUND.get(mass, 0) * left
        height += effects.hydrocarbons * HYDROCARBONS.get(mass, 0) * is_gas
        if mass < BAND_EDGE:
            rates += height * (1 - effects.low_band_loss) * _shape(mz - mass)
        else:
            rates += height * _shape(mz - mass - effects.peak_shift)
    return rates


@cache
def _response(counter: Counter) -> tuple[Floats, Floats]:
    """True rates up to the collapse, and the readings that they give."""
    true = np.r_[0, np.geomspace(1e3, counter.collapse, 4000)]
    observed = true.copy()
    for _ in range(200):
        dead_time = counter.alpha * np.exp(counter.beta * observed)
        observed = (observed + true * np.exp(-true * dead_time)) / 2
    return true, observed


def detect(
    true_rate: Floats, random: np.random.Generator | None, counter: Counter = EARLY
) -> tuple[Floats, Floats]:
    """The rates of levels 1A and 1B. Without `random` there is no counting noise."""
    true, response = _response(counter)
    excess = np.maximum(true_rate / counter.collapse - 1, 0)
    observed = np.interp(true_rate, true, response) * np.exp(-((excess / 0.15) ** 2))
    if random is not None:
        observed = random.poisson(observed * INTEGRATION_SECONDS) / INTEGRATION_SECONDS
    return observed, np.interp(observed, response, true)
