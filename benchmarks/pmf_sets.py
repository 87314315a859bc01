"""The published PMF benchmarks, with their true factors. They are not shipped with ionmill."""

from dataclasses import dataclass
from pathlib import Path

import netCDF4
import numpy as np
import pandas as pd

from ionmill.simulate.acsm_sources import with_noise

DATA = Path(__file__).resolve().parents[2] / "shared" / "data"
SOLUTION = DATA / "real" / "station" / "pmf_solution"


@dataclass(frozen=True)
class Benchmark:
    #: Run × m/z.
    values: pd.DataFrame
    errors: np.ndarray
    #: m/z × factor, each summing to 1.
    profiles: pd.DataFrame
    #: Run × factor.
    series: np.ndarray

    @property
    def shares(self) -> np.ndarray:
        return self.series.sum(axis=0) / self.series.sum()

    @property
    def true_q(self) -> float:
        residuals = self.values.to_numpy() - self.series @ self.profiles.to_numpy().T
        return float(((residuals / self.errors) ** 2).sum())


def published() -> dict[str, Benchmark]:
    folder = DATA / "synthetic" / "pmf"
    sets = {path.stem: _workbook(path) for path in sorted(folder.glob("*.xlsx"))}
    return sets | {path.stem: _hdf(path) for path in sorted(folder.glob("*.h5"))}


def _workbook(path: Path) -> Benchmark:
    sheets = pd.read_excel(path, sheet_name=None, index_col=0, engine="calamine")
    profiles = sheets["F"].T if sheets["F"].shape[1] == sheets["X"].shape[1] else sheets["F"]
    values, errors, series = (sheets[name].to_numpy() for name in ("X", "error", "G"))
    return _benchmark(sheets["X"].columns, values, errors, profiles.to_numpy(), series, sheets["G"])


def _hdf(path: Path) -> Benchmark:
    with netCDF4.Dataset(path) as file:
        values, errors, profiles, series = (
            np.array(file[name]["block0_values"][:]) for name in ("data", "error", "F", "G")
        )
        names = [f"source_{place + 1}" for place in range(series.shape[1])]
        return _benchmark(file["data"]["axis0"][:], values, errors, profiles.T, series, names)


def _benchmark(mz, values, errors, profiles, series, names) -> Benchmark:
    mz, totals = np.asarray(mz, float), profiles.sum(axis=0)
    profiles = pd.DataFrame(profiles / totals, mz, list(names))
    return Benchmark(pd.DataFrame(values, columns=mz), errors, profiles, series * totals)


def real_solution() -> tuple[pd.DataFrame, np.ndarray]:
    """A station's profiles (m/z × factor) and series (run × factor), without its gaps."""
    profiles = pd.read_csv(SOLUTION / "CAO_ACSM_PMF_Outputs_PR.txt", sep="\t", index_col=0)
    series = pd.read_csv(SOLUTION / "CAO_ACSM_PMF_Outputs_TS.txt", sep="\t").iloc[:, 2:].dropna()
    return profiles.set_axis(profiles.index.astype(float)) / profiles.sum(), series.to_numpy()


def from_solution(first_run: int, runs: int = 672) -> Benchmark:
    """A stretch of the real solution, with simulated noise."""
    profiles, series = real_solution()
    series = series[first_run : first_run + runs]
    values, errors = with_noise(series @ profiles.to_numpy().T, np.random.default_rng(first_run))
    return Benchmark(pd.DataFrame(values, columns=profiles.index), errors, profiles, series)


def simulated_year(factors: int = 5) -> tuple[Benchmark, np.ndarray]:
    """Half-hourly runs from the real series, repeated, and the last factor's profile in each.

    With four factors, the two oxygenated ones are a single one. It has MO-OOA's profile in
    midwinter, and the mean of both in midsummer. With five, LO-OOA has by midsummer moved 30 % of
    the way to MO-OOA, and has doubled at m/z 53, 82 and 91.
    """
    profiles, series = real_solution()
    time = pd.date_range("2021-01-01 00:30", periods=365 * 48, freq="30min")
    series = series[np.arange(len(time)) % len(series)]
    more, less = profiles.iloc[:, -2], profiles.iloc[:, -1]
    winter, summer = less, (0.7 * less + 0.3 * more) * (1 + profiles.index.isin([53, 82, 91]))
    if factors == 4:
        profiles, series = profiles.iloc[:, :4], np.add.reduceat(series, range(4), axis=1)
        winter, summer = more, more + less
    season = (1 - np.cos(2 * np.pi * np.arange(len(time)) / len(time))) / 2
    changing = np.outer(1 - season, winter) + np.outer(season, summer / summer.sum())
    exact = series[:, :-1] @ profiles.to_numpy().T[:-1] + series[:, -1:] * changing
    values, errors = with_noise(exact, np.random.default_rng(0))
    return Benchmark(pd.DataFrame(values, time, profiles.index), errors, profiles, series), changing


def reference_profiles() -> dict[str, pd.DataFrame]:
    """Published profiles of many sites (m/z × profile), by the kind of source."""
    path = SOLUTION / "reference_profiles.xlsx"
    sheet = pd.read_excel(path, header=[0, 1], index_col=0, engine="calamine").astype(float)
    sheet.index = sheet.index.astype(float)
    return {kind: sheet[kind] for kind in sheet.columns.unique(0)}
