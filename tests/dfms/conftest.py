import shutil

import pytest
from support import extract, sample

from ionmill.simulate.dfms import simulate
from ionmill.simulate.dfms_mission import Mission
from ionmill.simulate.dfms_trial import run_trial


@pytest.fixture(scope="session")
def shared_archive(tmp_path_factory):
    """The independent synthetic archive, unpacked."""
    folder = tmp_path_factory.mktemp("shared")
    extract(sample("synthetic/dfms.tar.xz"), folder)
    return folder / "dfms"


@pytest.fixture(scope="session")
def twins(tmp_path_factory):
    """A small simulated archive without faults, at levels 2 and 3. Do not change it."""
    folder = tmp_path_factory.mktemp("twins")
    mission = Mission(days=4, span_days=480, scans_per_day=4, chlorine_ions=1500, faults=False)
    simulate(folder, 3, mission, levels=(2, 3))
    return folder


@pytest.fixture
def one_product(twins, tmp_path):
    """A level 2 product at m/z 35 in a volume of its own."""
    volume = twins / "archive" / "RO-C-ROSINA-2-SYNTHETIC-V2.0"
    shutil.copytree(volume / "LABEL", tmp_path / "volume" / "LABEL")
    (folder := tmp_path / "volume" / "DATA").mkdir()
    return shutil.copy(source := sorted(volume.rglob("*.TAB"))[1], folder / source.name)


@pytest.fixture(scope="session")
def faulty():
    """The demo's mission, with its planted faults and no cut in time."""
    return run_trial(Mission(), 1, flags={"end": None})
