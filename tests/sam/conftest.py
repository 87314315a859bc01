import numpy as np
import pytest
import xarray as xr

from ionmill.sam.constants import load_constants
from ionmill.sam.measure.scans import measure_scans
from ionmill.sam.retrieve.step import retrieve_experiment
from ionmill.simulate.sam_qms import detect, stream


class Lab:
    """Simulated runs, taken through the library without files."""

    @staticmethod
    def readings(run, seed=None, level="1b"):
        ions = stream(run)
        random = None if seed is None else np.random.default_rng(seed)
        rate = detect(ions.true_rate, random)[level == "1b"]
        columns = {"clock": 4e8 + ions.seconds, "mz": ions.mz, "rate": rate}
        return xr.Dataset({name: ("reading", values) for name, values in columns.items()})

    @staticmethod
    def retrieve(readings, constants=None, **options):
        return retrieve_experiment(
            measure_scans(readings), constants or load_constants(), **options
        )


@pytest.fixture(scope="session")
def lab():
    return Lab
