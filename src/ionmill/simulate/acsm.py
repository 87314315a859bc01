"""A Q-ACSM campaign whose chloride turns negative as the vaporizer grows slow.

Nothing here is a measurement, and no value is that of a real instrument. The spectra are built
from ion patterns, not from the fragmentation table that later splits them.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import TextIO

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ionmill.common.files import atomic_path, write_text

LABEL = "SYNTHETIC DATA, NOT A MEASUREMENT"
START = np.datetime64("2021-01-04T00:00:00")
RESPONSE_FACTOR = 3.9e-11
RIE = {"Org": 1.4, "NH4": 4.6, "SO4": 0.71, "NO3": 1.05, "Chl": 1.3}
RIE_CHL_REVISED = 0.52
COLLECTION_EFFICIENCY = 0.5
PHASE_S, DELAY_S = 30, 5
#: The time constant of HCl, and of Cl on a clean and on an aged vaporizer.
HCL_TAU_S, CLEAN_TAU_S, AGED_TAU_S = 0.6, 5.0, 22.0
#: Slow Cl per HCl, once both have settled.
SLOW_YIELD = 9.0
#: The share of the campaign after which the vaporizer ages.
AGEING = 0.3

_CHANNELS = 151
_MZ = np.arange(_CHANNELS)
_TRANSMISSION = np.minimum(1, (50 / _MZ.clip(min=1)) ** 1.6)
_IGOR_EPOCH = np.datetime64("1904-01-01T00:00:00")
_NOISE_A = 6e-14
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


def _organics() -> NDArray[np.float64]:
    spectrum = np.exp(-_MZ / 30) * (1.2 + np.cos(2 * np.pi * (_MZ - 42) / 14)) * (_MZ >= 24)
    spectrum[[28, 32, 33, 34, 35, 36, 39, 40, 46, 47]] = 0
    spectrum[[12, 13, 15, 43, 44]] = 0.1, 0.08, 0.5, 1.0, 1.5
    spectrum[[16, 17, 18]] = spectrum[44] * np.array([0.04, 0.25, 1])
    spectrum[[30, 48, 80]] = 0.022 * spectrum[29], 0.5 * spectrum[62], 0.75 * spectrum[94]
    for mz in (64, 65, 81, 98):
        spectrum[mz] = (spectrum[mz - 14] + spectrum[mz + 14]) / 2
    return spectrum


_PATTERNS = {
    "Org": _organics(),
    "NO3": _pattern(
        {14: 0.062, 30: 1, 31: 0.004, 32: 0.002, 46: 0.55, 47: 0.002, 48: 0.002, 63: 0.004}
    ),
    "SO4": _pattern(
        {16: 0.05, 17: 0.3, 18: 1.2, 24: 0.004, 32: 0.4, 34: 0.02, 48: 0.95, 49: 0.008, 50: 0.044}
        | {
            64: 1.2,
            65: 0.06,
            66: 0.06,
            80: 0.55,
            81: 0.25,
            82: 0.03,
            83: 0.013,
            98: 0.14,
            100: 0.007,
        }
    ),
    "NH4": _pattern({15: 0.08, 16: 0.8, 17: 1}),
    "HCl": _pattern({35: 0.231, 36: 1, 37: 0.075, 38: 0.323}),
}
_SLOW_CHLORINE = _pattern({35: 1, 37: 0.323})
_AIR = 1e-7 * _pattern(
    {14: 0.06, 15: 2e-4, 16: 0.022, 17: 0.003, 18: 0.011, 28: 1, 29: 0.00736, 32: 0.22, 40: 0.013}
    | {36: 4.4e-5, 38: 8e-6, 44: 7.3e-4}
)


@dataclass
class Campaign:
    time: NDArray[np.datetime64]
    #: The air's concentrations. NaN while a salt is sampled.
    truth: pd.DataFrame
    waves: dict[str, NDArray[np.float64]]
    counter: pd.DataFrame


def settled_share(tau: NDArray[np.float64] | float) -> tuple[NDArray[np.float64], ...]:
    """The share of a first-order signal that a scan sees in the sample, and in the filter phase."""
    left = np.exp(-DELAY_S / np.asarray(tau)) / (1 + np.exp(-PHASE_S / np.asarray(tau)))
    return 1 - left, left


def _air(rng: np.random.Generator, hours: NDArray[np.float64]) -> pd.DataFrame:
    def weather(memory_hours: float) -> NDArray[np.float64]:
        knots = np.arange(0, hours[-1] + 2 * memory_hours, memory_hours)
        return np.interp(hours, knots, rng.standard_normal(len(knots)))

    smog = np.exp(0.6 * weather(40) + 0.25 * weather(5))
    night = np.exp(0.4 * np.cos(2 * np.pi * (hours - 2) / 24))
    air = pd.DataFrame(
        {
            "Org": 9 * smog * night * np.exp(0.3 * weather(12)),
            "NO3": 3.5 * smog * np.exp(0.35 * weather(20)),
            "SO4": 2 * smog**0.6 * np.exp(0.3 * weather(30)),
            "Chl": 1.1 * smog * night * np.exp(0.35 * weather(9)),
            "K": 0.05 * night * np.exp(0.6 * weather(15)),
        }
    )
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


def campaign(seed: int, runs: int = 2880, minutes: int = 30) -> Campaign:
    rng = np.random.default_rng(seed)
    time = START + np.arange(1, runs + 1) * np.timedelta64(minutes, "m")
    progress = np.arange(runs) / runs
    truth = _air(rng, np.arange(runs) * minutes / 60)
    collected = truth * COLLECTION_EFFICIENCY
    counter = _calibrations(rng, time, collected)
    truth.loc[counter.pop("run")] = np.nan

    def signal(name: str, rie: float, pattern: NDArray[np.float64]) -> NDArray[np.float64]:
        drift = 1 + 0.02 * rng.standard_normal(runs)
        return np.outer(collected[name] * drift * RESPONSE_FACTOR * rie, pattern)

    sample = signal("K", 2.9, _pattern({23: 0.1, 39: 1, 41: 0.072}))
    for name in ("Org", "NO3", "SO4", "NH4"):
        sample += signal(name, RIE[name], _PATTERNS[name] / _PATTERNS[name].sum())
    hcl = signal("Chl", RIE_CHL_REVISED, _PATTERNS["HCl"] / _PATTERNS["HCl"].sum())
    slow = np.outer(SLOW_YIELD * hcl[:, 36], _SLOW_CHLORINE)
    tau = np.interp(progress, [AGEING, AGEING + 0.08], [CLEAN_TAU_S, AGED_TAU_S])
    filter_ = np.zeros_like(sample)
    for spectra, fast, late in zip(
        (sample, filter_), settled_share(HCL_TAU_S), settled_share(tau), strict=True
    ):
        spectra += fast * hcl + late[:, None] * slow
    # The multiplier ages, and for a few hours it and the vaporizer fail.
    gain = (1 - 0.15 * progress) * np.where(np.abs(progress - 0.7) < 0.003, 0.5, 1)
    vaporizer = np.where(np.abs(progress - 0.2) < 0.002, 450, 600) + rng.normal(0, 0.5, runs)
    for spectra in (sample, filter_):
        spectra += _AIR + 2e-12
        spectra *= gain[:, None] * _TRANSMISSION
        spectra += rng.normal(0, _NOISE_A, spectra.shape)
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
        "InletP": 1.32 + rng.normal(0, 0.002, runs),
        "VapT": vaporizer,
    }
    return Campaign(time, truth, waves, counter)


def switching(
    rng: np.random.Generator, salt: str, voltage: float, taus: tuple[float, float], cycles: int = 10
) -> pd.DataFrame:
    """1 Hz readings of two reservoirs, HCl and slow Cl, that fill and empty with the valve."""
    is_sample = np.arange(2 * PHASE_S * (cycles + 3)) // PHASE_S % 2 == 0
    kept = np.exp(-1 / np.array(taus))
    filled = np.zeros((len(is_sample), 2))
    for second in range(1, len(filled)):
        filled[second] = filled[second - 1] * kept + is_sample[second] * (1 - kept)
    # The first cycles have not settled.
    settled = slice(5 * PHASE_S, None)
    hcl, slow = filled[settled].T
    size = 2e-11 if salt == "ambient" else 1e-10 if salt == "NH4Cl" else 3e-11
    background = 1 + 0.15 * (voltage - 6.5) + 1.5 * max(voltage - 7.7, 0)
    mz35 = size * (0.231 * hcl + SLOW_YIELD * slow + 3 * background)
    mz36 = size * (hcl + 0.4 * background)
    return pd.DataFrame(
        {
            "valve": np.where(is_sample[settled], "sample", "filter"),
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


def _write_table(path: Path, tables: Iterable[pd.DataFrame]) -> None:
    text = pd.concat(tables).to_csv(index=False, float_format="%.6g", lineterminator="\n")
    write_text(path, f"# {LABEL}\n{text}")


def simulate(folder: Path, seed: int) -> None:
    """Write `campaign.itx` with its three calibrations, `counter.csv` and `switching.csv`."""
    made = campaign(seed)
    write_igor_text(folder / "campaign.itx", made.waves)
    _write_table(folder / "counter.csv", [made.counter])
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
    _write_table(folder / "switching.csv", tables)
