from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest


@dataclass
class Planted:
    values: pd.DataFrame
    errors: np.ndarray
    #: m/z × factor.
    profiles: pd.DataFrame
    series: np.ndarray

    @property
    def shares(self):
        return self.series.sum(axis=0) / self.series.sum()


@pytest.fixture(scope="session")
def planted():
    """A small matrix of half-hourly runs, of which some values are negative."""

    def make(seed=0, factors=3, runs=200, columns=24, noise=1.0):
        random = np.random.default_rng(seed)
        profiles = random.dirichlet(np.full(columns, 0.7), factors)
        series = random.lognormal(0, 0.8, (runs, factors))
        exact = series @ profiles
        errors = np.sqrt(1e-4 + 1e-3 * exact)
        time = pd.date_range("2023-02-26", periods=runs, freq="30min")
        mz = np.arange(columns) + 40.0
        values = pd.DataFrame(exact + noise * random.normal(0, errors), time, mz)
        names = list("ABCDEFG"[:factors])
        return Planted(values, errors, pd.DataFrame(profiles.T, mz, names), series)

    return make
