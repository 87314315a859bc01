"""An organic matrix of four invented sources, with anchors and tracers for them.

Nothing here is a measurement, and no profile is a published one. From winter to summer the wood
smoke fades, and the oxygenated aerosol grows and changes its spectrum.
"""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ionmill.simulate.acsm import ORGANIC_FACTORS, organic_spectrum, write_igor_text, write_table

Floats = NDArray[np.float64]
START, DAYS, RUNS_PER_DAY = np.datetime64("2021-02-01T00:30:00"), 56, 48
_IGOR_EPOCH = np.datetime64("1904-01-01T00:00:00")
_MZ = np.flatnonzero(ORGANIC_FACTORS["aged"][:101])
# In proportion to m/z 44, with its noise.
_COPIES = {16: 0.04, 17: 0.25, 18: 1.0}
# The error of a cell in µg m⁻³: a floor, and counting noise that is this at 1 µg m⁻³.
_FLOOR, _COUNTING = 0.003, 0.02
# An anchor is off by up to this at each m/z, as one from another site would be.
_ANCHOR_ERROR = 0.1

_PRIMARY = {
    "HOA": ORGANIC_FACTORS["traffic"],
    "COA": organic_spectrum(34, 41, {41: 1.6, 43: 0.8, 44: 0.35, 55: 1.7, 57: 0.4, 60: 0.03}),
    "BBOA": ORGANIC_FACTORS["wood"],
}
_WINTER_OOA = ORGANIC_FACTORS["aged"]
_SUMMER_OOA = organic_spectrum(24, 42, {29: 0.9, 43: 1.1, 44: 1.7, 57: 0.03, 60: 0.02})


def with_noise(exact: Floats, rng: np.random.Generator) -> tuple[Floats, Floats]:
    """Values and their errors, in µg m⁻³."""
    errors = np.sqrt(_FLOOR**2 + _COUNTING**2 * exact)
    return rng.normal(exact, errors), errors


def simulate(folder: Path, seed: int, days: int = DAYS) -> dict[str, Any]:
    """Write the files, and return the `acsm` section for them, with paths from `folder`."""
    rng = np.random.default_rng([seed, 2])
    runs = np.arange(days * RUNS_PER_DAY)
    time, season = START + runs * np.timedelta64(86400 // RUNS_PER_DAY, "s"), runs / runs[-1]
    series = _series(season, (runs + 0.5) * 24 / RUNS_PER_DAY % 24, rng)
    primary = pd.DataFrame(_PRIMARY).loc[_MZ]
    primary /= primary.sum()
    oxygenated = np.outer(1 - season, _WINTER_OOA[_MZ]) + np.outer(season, _SUMMER_OOA[_MZ])
    oxygenated *= (series["OOA"].to_numpy() / oxygenated.sum(axis=1))[:, None]
    values, errors = with_noise(
        series[list(primary)].to_numpy() @ primary.T.values + oxygenated, rng
    )
    for mz, share in _COPIES.items():
        for matrix in (values, errors):
            matrix[:, mz == _MZ] = share * matrix[:, _MZ == 44]

    def following(name: str, ratio: float) -> Floats:
        return ratio * series[name].to_numpy() * rng.lognormal(0, 0.25, len(runs))

    nitrate, sulfate, chloride = (
        following("OOA", 0.5),
        following("OOA", 0.4),
        following("BBOA", 0.1),
    )
    ammonium = 18 * (nitrate / 62 + 2 * sulfate / 96 + chloride / 35.45)
    waves = {
        "acsm_utc_time": (time - _IGOR_EPOCH) / np.timedelta64(1, "s"),
        "amus": _MZ.astype(float),
        "Org_Specs": values,
        "OrgSpecs_err": errors,
        "Org": values.sum(axis=1),
        "NO3": nitrate,
        "SO4": sulfate,
        "NH4": ammonium * rng.normal(1, 0.05, len(runs)),
        "Chl": chloride,
    }
    write_igor_text(folder / "organics.itx", waves)
    stamps = np.char.add(np.datetime_as_string(time), "Z")
    tracers = {"time": stamps, "NOx": following("HOA", 20), "BC_wood": following("BBOA", 0.2)}
    write_table(folder / "tracers.csv", [pd.DataFrame(tracers)])
    anchors = primary * (1 + rng.uniform(-_ANCHOR_ERROR, _ANCHOR_ERROR, primary.shape))
    write_table(folder / "anchors.csv", [anchors.rename_axis("mz").reset_index()])
    write_table(folder / "planted_series.csv", [pd.DataFrame({"time": stamps, **series})])
    return _section()


def _series(season: Floats, hour: Floats, rng: np.random.Generator) -> pd.DataFrame:
    """Each source has its daily cycle, times weather that lasts some hours."""

    def peak(middle: float, width: float) -> Floats:
        return np.exp(-0.5 * (((hour - middle + 12) % 24 - 12) / width) ** 2)

    def weather(hours: float) -> Floats:
        memory = np.exp(-np.arange(4 * RUNS_PER_DAY) * 24 / RUNS_PER_DAY / hours)
        noise = rng.normal(size=len(hour) + len(memory) - 1)
        return np.exp(0.55 * np.convolve(noise, memory / np.linalg.norm(memory), "valid"))

    return pd.DataFrame(
        {
            "HOA": (0.2 + 1.6 * peak(8, 1.5) + 1.1 * peak(18, 2)) * weather(5),
            "COA": (0.05 + 1.5 * peak(12.5, 1.2) + 1.8 * peak(19.5, 1.5)) * weather(5),
            "BBOA": (0.2 + 3.5 * peak(22, 3)) * (1 - 0.6 * season) * weather(8),
            "OOA": (2.0 + 0.6 * peak(15, 4)) * (1 + 0.4 * season) * weather(24),
        }
    )


def _section() -> dict[str, Any]:
    criteria = [
        {"factor": "HOA", "tracer": "NOx", "at_least": 0.7},
        {"factor": "COA", "hours": [12, 13], "against_hours": [8, 9, 10], "at_least": 1.2},
        {"factor": "BBOA", "mz": 60, "at_least": 0.25},
    ]
    sources = {"factors": 4, "anchors": Path("anchors.csv"), "a": 0.2, "names": ["OOA"]}
    rolling = {"window_days": 14, "shift_days": 7, "jobs": 2, "criteria": criteria}
    files = {"data": Path("organics.itx"), "external": Path("tracers.csv")}
    return files | {"sources": sources | rolling}
