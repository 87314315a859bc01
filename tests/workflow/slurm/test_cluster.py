"""Opt-in, as it submits jobs to the Slurm at hand:

    IONMILL_TEST_SLURM=1 pytest tests/workflow/slurm/test_cluster.py --basetemp FOLDER

The nodes must see FOLDER. IONMILL_SLURM_OPTIONS holds further options for Snakemake.
"""

import os
import shlex
import subprocess

import pytest
import yaml
from support import BIN, CHECKOUT, ionmill

from ionmill.config import INSTRUMENTS
from ionmill.simulate.dfms import simulate
from ionmill.simulate.dfms_mission import MASSES, SURVEY_MASSES, Mission

pytestmark = pytest.mark.skipif(
    not os.environ.get("IONMILL_TEST_SLURM"), reason="set IONMILL_TEST_SLURM=1 to submit jobs"
)
OPTIONS = shlex.split(os.environ.get("IONMILL_SLURM_OPTIONS", ""))
PROFILE = ["--profile", "workflow/profiles/slurm", *OPTIONS]


def products(folder):
    files = [path for name in INSTRUMENTS for path in (folder / name).rglob("[!.]*.*")]
    return {
        str(path.relative_to(folder)): path.read_bytes()
        for path in [*files, folder / "report.html"]
    }


def assert_same_products(slurm, local, jobs, started_in=None):
    log = max(((started_in or slurm) / ".snakemake" / "log").iterdir()).read_text()
    assert log.count("has been submitted with SLURM jobid") >= jobs
    ours, expected = products(slurm), products(local)
    assert ours.keys() == expected.keys()
    assert [name for name in expected if ours[name] != expected[name]] == []


def test_the_demo_gives_the_local_products(tmp_path):
    ionmill("run", "--out", tmp_path / "local", "--cores", 2)
    ionmill("run", "--out", tmp_path / "slurm", "--cores", 2, "--", *PROFILE, timeout=3600)
    assert_same_products(tmp_path / "slurm", tmp_path / "local", jobs=5)


@pytest.fixture(scope="module")
def survey(tmp_path_factory):
    """The configuration of a DFMS survey of three periods, and its local products."""
    folder = tmp_path_factory.mktemp("survey")
    masses = tuple(sorted(MASSES + SURVEY_MASSES))
    simulate(folder, 0, Mission(days=3, span_days=70, masses=masses, faults=False))
    tables = {name: f"{name}.csv" for name in ("geometry", "gain_steps", "pixel_gain")}
    settings = {"archive": "archive", "survey": True, "sensitivities": "sensitivities.csv"}
    (config := folder / "config.yaml").write_text(yaml.safe_dump({"dfms": settings | tables}))
    ionmill("run", config, "--out", folder / "local", "--cores", 2)
    assert "found" in (folder / "local" / "dfms" / "ions.csv").read_text()
    return config, folder / "local"


def test_a_survey_gives_the_local_products(survey, tmp_path):
    config, local = survey
    ionmill("run", config, "--out", tmp_path, "--cores", 2, "--", *PROFILE, timeout=3600)
    assert_same_products(tmp_path, local, jobs=4)


def test_a_survey_by_plain_snakemake_gives_the_local_products(survey, tmp_path):
    config, local = survey
    command = [BIN / "snakemake", "--configfile", config, "--config", f"output={tmp_path}"]
    subprocess.run([*command, *PROFILE], cwd=CHECKOUT, check=True, timeout=3600)
    assert_same_products(tmp_path, local, jobs=4, started_in=CHECKOUT)
