import numpy as np
import pytest
import xarray as xr

from ionmill.common.checks import record_checks
from ionmill.sam.check import run_checks
from ionmill.sam.constants import load_constants
from ionmill.sam.flag import read_level2
from ionmill.sam.measure import measure_archive
from ionmill.sam.measure.scans import measure_scans
from ionmill.sam.retrieve import retrieve
from ionmill.sam.retrieve.experiment import finish, prepare
from ionmill.sam.settings import SamSettings
from ionmill.simulate.sam_qms import detect, stream


class Lab:
    """Simulated runs, taken through the library without files."""

    @staticmethod
    def readings(run, seed=None, level="1b"):
        ions = stream(run)
        random = None if seed is None else np.random.default_rng(seed)
        rate = detect(ions.true_rate, random, run.counter)[level == "1b"]
        columns = {"clock": 4e8 + ions.seconds, "mz": ions.mz, "rate": rate}
        return xr.Dataset({name: ("reading", values) for name, values in columns.items()})

    @staticmethod
    def retrieve(readings, constants=None, **options):
        constants = constants or load_constants()
        return finish(prepare(measure_scans(readings), constants, **options), constants)

    @staticmethod
    def process(archive, constants="franz2015", **options):
        """An archive's scans, its results, and its checks by name."""
        settings = SamSettings(archive=archive, constants=constants, **options)
        given = load_constants("franz2015" if constants in ("cgas", "level2") else constants)
        level2 = read_level2(archive)
        scans, results = retrieve(measure_archive(settings), given, settings, level2)
        record_checks(results, checks := run_checks(scans, results, level2))
        return scans, results, {check.name: check for check in checks}

    @staticmethod
    def failed(checks):
        return {name for name, check in checks.items() if check.status == "fail"}

    @staticmethod
    def pulls(results, gas):
        """How many of their errors the results lie from a gas."""
        return abs((results.vmr - [gas[name] for name in results.gas.values]) / results.vmr_error)


@pytest.fixture(scope="session")
def lab():
    return Lab
