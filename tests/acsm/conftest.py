from functools import cache

import numpy as np
import pytest

from ionmill.acsm.flag import flag
from ionmill.acsm.quantify import quantify
from ionmill.acsm.read.campaign import read
from ionmill.acsm.settings import AcsmSettings
from ionmill.simulate import acsm as simulator
from tests.formats.igor_files import igor_text

# 2018-02-20T00:00:00 in seconds since 1904.
FIRST_TIME = 3601929600


@pytest.fixture
def write_itx(tmp_path):
    def write(waves, name="campaign.itx"):
        path = tmp_path / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(igor_text(waves), newline="")
        return path

    return write


@pytest.fixture
def quadrupole():
    """The waves of a Q-ACSM whose difference spectrum is given in pA by m/z. RF × CE is 20 pA."""

    def waves(ions, runs=4, first=0, **others):
        closed = np.full((runs, 121), 2e-12)
        closed[:, 28] = 1e-7
        difference = np.zeros_like(closed)
        for mz, signal in ions.items():
            difference[:, mz] = np.asarray(signal) * 1e-12
        made = {
            "acsm_utc_time": FIRST_TIME + 1800 * (first + np.arange(runs)),
            "mssOpen_mzcorr": closed + difference,
            "mssClosed_mzcorr": closed,
            "RIE": [1.4, 4.0, 0.8, 1.1, 1.3],
            "CE": [0.5] * 5,
            "Masscalib_nitrate": [4e-11],
        }
        return {name: values for name, values in (made | others).items() if values is not None}

    return waves


@pytest.fixture
def process():
    """Flagged species of the files at a path."""

    def run(path, **given):
        settings = AcsmSettings(data=path, **given)
        return flag(quantify(read(settings), settings), settings)

    return run


@pytest.fixture(scope="session")
def simulated(tmp_path_factory):
    """A campaign of simulated ion counts, its runs as read, and settings that flag its salts."""

    @cache
    def make(level, runs=1200):
        made = simulator.campaign(seed=3, runs=runs, level=np.asarray(level))
        path = tmp_path_factory.mktemp("simulated") / "campaign.itx"
        simulator.write_igor_text(path, made.waves)
        salts = made.time[made.truth["Org"].isna()].astype(str).reshape(3, -1)
        excluded = [{"start": times[0], "end": times[-1], "reason": "salt"} for times in salts]
        settings = AcsmSettings(
            data=path, rie_chl_revised=simulator.RIE_CHL_REVISED, excluded=excluded
        )
        return made, read(settings), settings

    return make
