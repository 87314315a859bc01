"""Opt-in, as it submits jobs to the Slurm at hand:

    IONMILL_TEST_SLURM=1 pytest tests/workflow/test_slurm.py --basetemp FOLDER

The nodes must see FOLDER. IONMILL_SLURM_OPTIONS holds further options for Snakemake.
"""

import os
import shlex

import pytest
from support import ionmill

from ionmill.config import INSTRUMENTS

pytestmark = pytest.mark.skipif(
    not os.environ.get("IONMILL_TEST_SLURM"), reason="set IONMILL_TEST_SLURM=1 to submit jobs"
)


def products(folder):
    files = [path for name in INSTRUMENTS for path in (folder / name).rglob("[!.]*.*")]
    return {
        str(path.relative_to(folder)): path.read_bytes()
        for path in [*files, folder / "report.html"]
    }


@pytest.mark.parametrize("archive_on_disk", [False, True], ids=["demo", "DFMS periods"])
def test_slurm_gives_the_local_products(tmp_path, archive_on_disk):
    config = []
    if archive_on_disk:
        from ionmill.simulate.dfms import simulate
        from ionmill.simulate.dfms_mission import Mission

        simulate(tmp_path, 0, Mission(days=3, span_days=70, faults=False), levels=[3])
        config = [tmp_path / "config.yaml"]
        config[0].write_text("dfms: {archive: archive, geometry: geometry.csv}\n")
    options = ["--profile", "slurm", *shlex.split(os.environ.get("IONMILL_SLURM_OPTIONS", ""))]
    ionmill("run", *config, "--out", tmp_path / "slurm", "--cores", 2, "--", *options, timeout=3600)
    log = max((tmp_path / "slurm" / ".snakemake" / "log").iterdir()).read_text()
    assert log.count("has been submitted with SLURM jobid") >= 5
    ionmill("run", *config, "--out", tmp_path / "local", "--cores", 2)
    local, slurm = products(tmp_path / "local"), products(tmp_path / "slurm")
    assert local.keys() == slurm.keys()
    assert [name for name in local if local[name] != slurm[name]] == []
