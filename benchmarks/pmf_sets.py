"""The published PMF benchmarks, with their true factors. They are not shipped with ionmill."""

from dataclasses import dataclass
from pathlib import Path

import netCDF4
import numpy as np
import pandas as pd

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
