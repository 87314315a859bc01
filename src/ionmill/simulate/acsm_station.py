"""A year at an invented station: exported species, a logbook, and the other instruments.

The ACSM loses sensitivity on one day, and its files do not know. All else is sound, but for what
makes real closures scatter: mass that the ACSM cannot see, weather and the seasons.
"""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ionmill.common.files import write_text
from ionmill.simulate.acsm import LABEL, write_table

Floats = NDArray[np.float64]
START, RUNS_PER_DAY = np.datetime64("2023-01-01T00:30:00"), 48
RESPONSE_FACTOR, STEP_DAY, STEP_FACTOR = 4.0e-11, 226, 0.7
# Of each species, in µg m⁻³: its usual level, how much higher it is in winter, and its noise.
_SPECIES = {
    "OM": (4.0, 0.3, 0.15),
    "NO3": (1.6, 0.7, 0.03),
    "SO4": (1.3, -0.2, 0.04),
    "Cl": (0.06, 0.6, 0.015),
    "BC": (0.6, 0.4, 0.03),
}
_AMMONIUM_NOISE = 0.12
_LOGBOOK = f"""\
# {LABEL}
start;end;flag;species;reason
2023-02-14 09:00;2023-02-14 16:00;683;;Calibration
2023-04-03 08:00;2023-04-06 18:00;559;Org;Roadworks beside the inlet
2023-05-20 00:00;2023-05-27 12:00;456;NH4;Water vapour after the dryer was changed
2023-10-09 10:00;2023-10-09 14:00;684;;Filter on the inlet
"""
_METADATA = f"""\
# {LABEL}. EBAS knows neither this station nor this laboratory.
Station code: XX0001R
Platform code: XX0001S
Laboratory code: XX01L
Instrument name: Simulated_Q-ACSM
Method ref: XX01L_ionmill
Matrix: pm1_non_refractory
Projects: ACTRIS
Organization: Simulated laboratory
Originator: Simulator, ionmill
Submitter: Simulator, ionmill
"""


@dataclass(frozen=True)
class Station:
    #: The ACSM's export, and the tables of the other instruments.
    runs: pd.DataFrame
    others: pd.DataFrame


def make_station(
    seed: int, days: int = 365, step_day: float = STEP_DAY, step_factor: float = STEP_FACTOR
) -> Station:
    """From `step_day` on, the true response factor is `step_factor` times that in the files."""
    rng = np.random.default_rng([seed, 3])
    day = (np.arange(days * RUNS_PER_DAY) + 0.5) / RUNS_PER_DAY
    time = START + np.arange(len(day)) * np.timedelta64(86400 // RUNS_PER_DAY, "s")
    winter = np.cos(2 * np.pi * (day - 20) / 365.25)

    def weather(hours: float) -> Floats:
        """Autoregressive noise that scatters by 1."""
        memory = np.exp(-np.arange(10 * hours) / (hours * RUNS_PER_DAY / 24))
        noise = rng.normal(size=len(day) + len(memory) - 1)
        return np.convolve(noise, memory / np.linalg.norm(memory), "valid")

    common = 0.5 * weather(40)
    true = {
        name: level * np.exp(season * winter + common + 0.3 * weather(12))
        for name, (level, season, _) in _SPECIES.items()
    }
    true["NH4"] = 18 * (true["NO3"] / 62 + 2 * true["SO4"] / 96 + true["Cl"] / 35.45)
    noise = {name: own[2] for name, own in _SPECIES.items()} | {"NH4": _AMMONIUM_NOISE}
    sensitivity = np.where(day >= step_day, step_factor, 1) * np.exp(0.06 * weather(48))
    runs = pd.DataFrame({"acsm_utc_time": np.datetime_as_string(time)})
    for name in ("OM", "NO3", "SO4", "NH4", "Cl"):
        runs[name] = rng.normal(true[name] * sensitivity, noise[name])
    runs = runs.assign(CE=0.5, RF=RESPONSE_FACTOR, RIE_NH4=5.5, RIE_SO4=0.8)

    unseen = np.exp(0.05 - 0.06 * winter + 0.06 * weather(30))
    others = pd.DataFrame({"end_time_utc": np.datetime_as_string(time)})
    others["PM1 (ug/m3)"] = rng.normal(sum(true.values()) * unseen, 0.8)
    others["BC (ng/m3)"] = 1000 * rng.normal(true["BC"], noise["BC"])
    others["RH_dry (%)"] = 25 - 7 * winter + 4 * weather(24)
    # A pump fails for twelve days.
    return Station(runs[(day < 160) | (day >= 172)], others)


def simulate(folder: Path, seed: int) -> dict[str, Any]:
    """Write the files, and return the `acsm` section for them, with paths from `folder`."""
    station = make_station(seed)
    write_table(folder / "species.csv", [station.runs])
    write_table(folder / "others.csv", [station.others])
    write_text(folder / "logbook.csv", _LOGBOOK)
    write_text(folder / "ebas-metadata.yaml", _METADATA)
    return {
        "data": Path("species.csv"),
        "timezone": "UTC",
        "logbook": Path("logbook.csv"),
        "external": Path("others.csv"),
        "ebas": {"metadata": Path("ebas-metadata.yaml"), "temperature_k": 293, "pressure_hpa": 980},
    }
