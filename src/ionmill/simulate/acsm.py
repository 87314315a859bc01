"""A Q-ACSM campaign whose chloride turns negative as the vaporizer grows slow.

Nothing here is a measurement, and no value is that of a real instrument. The spectra are built
from ion patterns, not from the fragmentation table that later splits them.
"""

import json
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import TextIO

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ionmill.common.files import atomic_path, write_text
from ionmill.common.summary import PLANTED_FILE

LABEL = "SYNTHETIC DATA, NOT A MEASUREMENT"
START = np.datetime64("2021-01-04T00:00:00")
RESPONSE_FACTOR = 3.9e-11
RIE = {"Org": 1.4, "NH4": 4.6, "SO4": 0.71, "NO3": 1.05, "Chl": 1.3}
RIE_CHL_REVISED = 0.52
COLLECTION_EFFICIENCY = 0.5
PHASE_S, DELAY_S = 30, 5
#: The time constant of HCl, and of Cl on a clean and on an aged vaporizer.
HCL_TAU_S, CLEAN_TAU_S, AGED_TAU_S = 0.6, 5.0, 22.0
#: Slow Cl per HCl, in the steady state.
SLOW_YIELD = 9.0
#: The share of the campaign after which the vaporizer ages.
AGEING = 0.3
_AGEING_TIME = 0.08

_CHANNELS = 151
_MZ = np.arange(_CHANNELS)
_TRANSMISSION = np.minimum(1, (50 / _MZ.clip(min=1)) ** 1.6)
_IGOR_EPOCH = np.datetime64("1904-01-01T00:00:00")
_ELECTRONIC_NOISE_A = 1.5e-14
_GAIN, _ELEMENTARY_CHARGE = 2e4, 1.602e-19
# The spread of single ions' pulses, relative to their mean. It makes 1.2 √n of √n.
_PULSE_VARIANCE = 0.44
_MS_PER_MZ, _SHARE_ON_PEAK = 200, 0.1
_INLET_TORR = 1.32
# Anion and ammonium by mass, and density times shape factor.
_SALTS = {
    "NH4NO3": ("NO3", 62, 18, 1.72 * 0.8),
    "(NH4)2SO4": ("SO4", 96, 36, 1.77),
    "NH4Cl": ("Chl", 35.45, 18, 1.53),
}


def _pattern(ions: dict[int, float]) -> NDArray[np.float64]:
    spectrum = np.zeros(_CHANNELS)
    spectrum[list(ions)] = list(ions.values())
    return spectrum


def organic_spectrum(reach: float, crest: int, peaks: dict[int, float]) -> NDArray[np.float64]:
    """Series of CH2 with their crest at one m/z, which fade over `reach`, and single peaks."""
    series = 1.1 + np.cos(2 * np.pi * (_MZ - crest) / 14)
    spectrum = np.exp(-_MZ / reach) * series * (_MZ >= 24)
    spectrum[[28, 32, 33, 34, 35, 36, 39, 40, 46, 47]] = 0
    spectrum[[12, 13, 15]] = 0.1, 0.08, 0.5
    spectrum[list(peaks)] = list(peaks.values())
    spectrum[[16, 17, 18]] = spectrum[44] * np.array([0.04, 0.25, 1])
    spectrum[[30, 48, 80]] = 0.022 * spectrum[29], 0.5 * spectrum[62], 0.75 * spectrum[94]
    for mz in (64, 65, 81, 98):
        spectrum[mz] = (spectrum[mz - 14] + spectrum[mz + 14]) / 2
    return spectrum / spectrum.sum()


def _sulfate() -> NDArray[np.float64]:
    """The fragments of SO3 and H2SO4, and their heavy isotopes."""
    spectrum = _pattern({48: 0.95, 64: 1.2, 65: 0.06, 80: 0.55, 81: 0.25, 98: 0.14})
    spectrum[[16, 17, 18, 19, 20, 24, 32]] = 0.0479, 0.2994, 1.1975, 0.0005, 0.0024, 0.0038, 0.4018
    spectrum[[33, 34, 49, 50, 66]] = 0.0032, 0.0178, 0.008, 0.0441, 0.059
    spectrum[[82, 83, 99, 100]] = 0.03, 0.0126, 0.0013, 0.0074
    return spectrum


#: The spectra of three invented kinds of organics, by m/z from 0. Each sums to 1.
ORGANIC_FACTORS = {
    "traffic": organic_spectrum(38, 42, {43: 1.7, 44: 0.2, 55: 1.5, 57: 1.3, 60: 0.02, 69: 0.7}),
    "wood": organic_spectrum(30, 41, {29: 1.7, 43: 0.9, 44: 0.5, 60: 0.55, 73: 0.25}),
    "aged": organic_spectrum(22, 42, {43: 0.6, 44: 2.4, 57: 0.03, 60: 0.03}),
}
_PATTERNS = {
    "NO3": _pattern(
        {14: 0.062, 30: 1, 31: 0.0041, 32: 0.002, 46: 0.55, 47: 0.0025, 48: 0.0022, 63: 0.0041}
    ),
    "SO4": _sulfate(),
    "NH4": _pattern({15: 0.08, 16: 0.8, 17: 1}),
    "HCl": _pattern({35: 0.231, 36: 1, 37: 0.0746, 38: 0.323}),
}
_BACKGROUND = 2e-12 * np.exp(-_MZ / 50)
_SLOW_CHLORINE = _pattern({35: 1, 37: 0.323})
_AIR = 1e-7 * _pattern(
    {14: 0.06, 15: 2e-4, 16: 0.022, 17: 0.003, 18: 0.011, 28: 1, 29: 0.00736, 32: 0.22, 40: 0.013}
    | {36: 4.4e-5, 38: 8e-6, 44: 7.3e-4}
)


@dataclass
class Campaign:
    time: NDArray[np.datetime64]
    #: The air's concentrations, NaN while a salt is sampled; and `mz35` without noise, in A.
    truth: pd.DataFrame
    waves: dict[str, NDArray[np.float64]]
    counter: pd.DataFrame


def steady_state_fraction(tau: NDArray[np.float64] | float) -> tuple[NDArray[np.float64], ...]:
    """The share of a first-order signal that a scan sees in the sample, and in the filter phase."""
    left = np.exp(-DELAY_S / np.asarray(tau)) / (1 + np.exp(-PHASE_S / np.asarray(tau)))
    return 1 - left, left


def _air(rng: np.random.Generator, hours: NDArray[np.float64]) -> pd.DataFrame:
    def weather(memory_hours: float) -> NDArray[np.float64]:
        knots = np.arange(0, hours[-1] + 2 * memory_hours, memory_hours)
        return np.interp(hours, knots, rng.standard_normal(len(knots)))

    smog = np.exp(0.6 * weather(40) + 0.25 * weather(5))
    night = np.exp(0.4 * np.cos(2 * np.pi * (hours - 2) / 24))
    # Each kind of organics all but vanishes at times, which lets PMF tell them apart.
    rush_hours = np.exp(1.2 * np.cos(2 * np.pi * (hours - 7.5) / 12))
    air = pd.DataFrame(
        {
            "traffic": 1.3 * smog * rush_hours * np.exp(0.8 * weather(6)),
            "wood": 1.8 * smog * night**3 * np.exp(1.0 * weather(12)),
            "aged": 3.5 * smog**0.6 * np.exp(1.0 * weather(25)),
            "NO3": 3.5 * smog * np.exp(0.35 * weather(20)),
            "SO4": 2 * smog**0.6 * np.exp(0.3 * weather(30)),
            "Chl": 1.1 * smog * night * np.exp(0.35 * weather(9)),
            "K": 0.05 * night * np.exp(0.6 * weather(15)),
        }
    )
    air *= 1 + 0.02 * rng.standard_normal(air.shape)
    air["Org"] = air[list(ORGANIC_FACTORS)].sum(axis=1)
    return air.assign(NH4=18 * (air["SO4"] / 48 + air["NO3"] / 62 + air["Chl"] / 35.45))


def _calibrations(
    rng: np.random.Generator, time: NDArray[np.datetime64], collected: pd.DataFrame
) -> pd.DataFrame:
    """Replace some runs by three calibrations, and return what the counter saw."""
    rows = []
    for share in (0.1, 0.55, 0.9):
        run, counter_bias = int(share * len(time)), 1 + 0.04 * rng.standard_normal()
        for salt, (anion, anion_mass, ammonium_mass, density) in _SALTS.items():
            for number in (200, 400, 600, 800, 1000):
                mass = number * np.pi / 6 * 300**3 * 1e-9 * density / (anion_mass + ammonium_mass)
                collected.loc[run] = 0.0
                collected.loc[run, [anion, "NH4"]] = mass * anion_mass, mass * ammonium_mass
                counted = number * counter_bias * (1 + 0.015 * rng.standard_normal())
                rows.append((f"{time[run]}Z", salt, 300, round(counted, 1), run))
                run += 1
    return pd.DataFrame(rows, columns=["time", "salt", "diameter_nm", "number_cm3", "run"])


def _particle_signals(
    collected: pd.DataFrame, slow_tau: NDArray[np.float64]
) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Sample and filter, in amperes. Only chlorine lingers into the filter phase."""

    def signal(name: str, rie: float, pattern: NDArray[np.float64]) -> NDArray[np.float64]:
        return np.outer(collected[name] * RESPONSE_FACTOR * rie, pattern / pattern.sum())

    sample = signal("K", 2.9, _pattern({23: 0.1, 39: 1, 41: 0.0722}))
    for name, pattern in ORGANIC_FACTORS.items():
        sample += signal(name, RIE["Org"], pattern)
    for name in ("NO3", "SO4", "NH4"):
        sample += signal(name, RIE[name], _PATTERNS[name])
    hcl = signal("Chl", RIE_CHL_REVISED, _PATTERNS["HCl"])
    slow = np.outer(SLOW_YIELD * hcl[:, 36], _SLOW_CHLORINE)
    filter_ = np.zeros_like(sample)
    for spectra, fast, late in zip(
        (sample, filter_),
        steady_state_fraction(HCL_TAU_S),
        steady_state_fraction(slow_tau),
        strict=True,
    ):
        spectra += fast * hcl + late[:, None] * slow
    return sample, filter_


def _detect(
    rng: np.random.Generator, amperes: NDArray[np.float64], gain: NDArray[np.float64], dwell: float
) -> NDArray[np.float64]:
    """Count the ions that pass the quadrupole, each with a pulse of its own height."""
    one_ion = _GAIN * _ELEMENTARY_CHARGE / dwell
    ions = rng.poisson((amperes + _AIR + _BACKGROUND) * _TRANSMISSION / one_ion)
    pulses = rng.gamma(ions / _PULSE_VARIANCE, _PULSE_VARIANCE)
    return pulses * one_ion * gain[:, None] + rng.normal(0, _ELECTRONIC_NOISE_A, ions.shape)


def campaign(
    seed: int,
    runs: int = 2880,
    minutes: int = 30,
    *,
    level: NDArray[np.float64] | float = 1.0,
    ages: bool = True,
) -> Campaign:
    """`level` scales the air, by run: 0 is filtered air. A vaporizer that never `ages` is sound."""
    rng = np.random.default_rng(seed)
    time = START + np.arange(1, runs + 1) * np.timedelta64(minutes, "m")
    progress = np.arange(runs) / runs
    truth = _air(rng, np.arange(runs) * minutes / 60).mul(level, axis=0)
    collected = truth * COLLECTION_EFFICIENCY
    counter = _calibrations(rng, time, collected)
    truth.loc[counter.pop("run")] = np.nan
    last_tau = AGED_TAU_S if ages else CLEAN_TAU_S
    slow_tau = np.interp(progress, [AGEING, AGEING + _AGEING_TIME], [CLEAN_TAU_S, last_tau])
    # The multiplier ages, and for a few hours it and the vaporizer fail.
    gain = (1 - 0.15 * progress) * np.where(np.abs(progress - 0.7) < 0.003, 0.5, 1)
    vaporizer = np.where(np.abs(progress - 0.2) < 0.002, 450, 600) + rng.normal(0, 0.5, runs)
    scans = minutes * 60 // (2 * PHASE_S)
    dwell = _SHARE_ON_PEAK * _MS_PER_MZ / 1000 * scans
    signals = _particle_signals(collected, slow_tau)
    mz35 = signals[0][:, 35] - signals[1][:, 35]
    sample, filter_ = (_detect(rng, amperes, gain, dwell) for amperes in signals)
    acquisition = np.zeros((runs, 86))
    acquisition[:, [1, 54, 75, 85]] = _INLET_TORR, _MS_PER_MZ, scans, _INLET_TORR
    waves = {
        "acsm_utc_time": (time - _IGOR_EPOCH) / np.timedelta64(1, "s"),
        "mssOpen_mzcorr": sample,
        "mssClosed_mzcorr": filter_,
        "RIE": np.array(list(RIE.values())),
        "CE": np.full(5, COLLECTION_EFFICIENCY),
        "Masscalib_nitrate": np.array([RESPONSE_FACTOR]),
        "ion_transmission_correction": _TRANSMISSION,
        "smCorr_w": 1 / gain,
        "Airbeam": filter_[:, 28],
        "DAQ_matrix": acquisition,
        "InletP": _INLET_TORR + rng.normal(0, 0.002, runs),
        "VapT": vaporizer,
    }
    return Campaign(time, truth.assign(mz35=mz35), waves, counter)


def switching(
    rng: np.random.Generator, salt: str, voltage: float, taus: tuple[float, float], cycles: int = 10
) -> pd.DataFrame:
    """1 Hz readings of two reservoirs, HCl and slow Cl, that fill and empty with the valve."""
    is_sample = np.arange(2 * PHASE_S * (cycles + 3)) // PHASE_S % 2 == 0
    kept = np.exp(-1 / np.array(taus))
    filled = np.zeros((len(is_sample), 2))
    for second in range(1, len(filled)):
        filled[second] = filled[second - 1] * kept + is_sample[second] * (1 - kept)
    # The first cycles are not yet in the steady state.
    steady = slice(5 * PHASE_S, None)
    hcl, slow = filled[steady].T
    size = 2e-11 if salt == "ambient" else 1e-10 if salt == "NH4Cl" else 3e-11
    background = 1 + 0.15 * (voltage - 6.5) + 1.5 * max(voltage - 7.7, 0)
    mz35 = size * (0.231 * hcl + SLOW_YIELD * slow + 3 * background)
    mz36 = size * (hcl + 0.4 * background)
    return pd.DataFrame(
        {
            "valve": np.where(is_sample[steady], "sample", "filter"),
            "salt": salt,
            "vaporizer_v": voltage,
            "mz35": mz35 + rng.normal(0, 0.06 * size, len(hcl)),
            "mz36": mz36 + rng.normal(0, 0.025 * size, len(hcl)),
        }
    )


def write_igor_text(path: Path, waves: dict[str, NDArray[np.float64]]) -> None:
    """As Igor's Save/T writes it, with CR line ends."""
    with atomic_path(path) as scratch, scratch.open("w", encoding="ascii", newline="\r") as file:
        file.write(f"IGOR\nX // {LABEL}\n")
        for name, values in waves.items():
            size = f"/N=({values.shape[0]},{values.shape[1]})" if values.ndim == 2 else ""
            file.write(f"WAVES/D{size}\t{name}\nBEGIN\n")
            _write_rows(file, values.reshape(len(values), -1))
            file.write(f'END\nX SetScale/P x 0,1,"", {name}; SetScale y 0,0,"", {name}\n\n')


def _write_rows(file: TextIO, rows: NDArray[np.float64]) -> None:
    line = "\t%.10g" * rows.shape[1] + "\n"
    file.writelines(line % tuple(row.tolist()) for row in rows)


def write_table(path: Path, tables: Iterable[pd.DataFrame]) -> None:
    text = pd.concat(tables).to_csv(index=False, float_format="%.6g", lineterminator="\n")
    write_text(path, f"# {LABEL}\n{text}")


def _planted(made: Campaign) -> dict[str, str]:
    labels = {"Org": "organics", "NO3": "nitrate", "SO4": "sulfate", "NH4": "ammonium"}
    planted = {
        f"Mean {label}": f"{made.truth[name].mean():.3g} µg m⁻³"
        for name, label in (labels | {"Chl": "chloride, revised"}).items()
    }
    onset = made.time[np.argmax(made.truth["mz35"] < 0)]
    factors = made.truth[list(ORGANIC_FACTORS)].mean()
    spectrum = np.average(list(ORGANIC_FACTORS.values()), axis=0, weights=factors)
    return planted | {
        "Negative-chloride problem": f"yes, from {np.datetime_as_string(onset, 'D')}",
        "RF (A per µg m⁻³)": f"{RESPONSE_FACTOR:g}",
        "RIE Chl, revised": f"{RIE_CHL_REVISED:g}",
        **{f"f{mz}": f"{spectrum[mz]:.3g}" for mz in (43, 44, 60)},
    }


def simulate(folder: Path, seed: int) -> None:
    """Write `campaign.itx` with its three calibrations, `counter.csv` and `switching.csv`."""
    made = campaign(seed)
    write_igor_text(folder / "campaign.itx", made.waves)
    write_table(folder / "counter.csv", [made.counter])
    write_text(folder / PLANTED_FILE, json.dumps(_planted(made), indent=1) + "\n")
    rng = np.random.default_rng([seed, 1])
    series = [
        ("ambient", 7.7, (HCL_TAU_S, AGED_TAU_S)),
        *(("NH4Cl", volts, (HCL_TAU_S, AGED_TAU_S)) for volts in (6.5, 7.1, 7.7, 8.3)),
        ("NaCl", 7.7, (4.5, 40.0)),
        ("KCl", 7.7, (6.0, 60.0)),
    ]
    tables = [switching(rng, *conditions) for conditions in series]
    for index, table in enumerate(tables):
        seconds = 3600 * index + np.arange(len(table))
        table.insert(0, "time", [f"{START + np.timedelta64(61, 'D') + s}Z" for s in seconds])
    write_table(folder / "switching.csv", tables)
