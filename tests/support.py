"""What the tests share: the sample data, whole runs, and the checks that every product passes."""

import json
import os
import subprocess
import sys
import tarfile
from pathlib import Path

import pytest
import yaml

CHECKOUT = Path(__file__).resolve().parents[1]
SAMPLES = CHECKOUT.parent / "shared" / "data"
RELEASES = CHECKOUT / "tests" / "releases"
WITHOUT_SAMPLES = "they compare with other people's files, which are not in ../shared/data"
BIN = Path(sys.executable).parent


def sample(name):
    """A path under the sample data. The test is skipped where they are absent."""
    if not SAMPLES.is_dir():
        pytest.skip(WITHOUT_SAMPLES)
    return SAMPLES / name


def released(kind):
    """What each release offered of one kind: functions, keys, options or products."""
    offered = [json.loads(path.read_text())[kind] for path in sorted(RELEASES.glob("*/names.json"))]
    assert len(offered) >= 2
    return offered


def ionmill(*arguments, cwd=None, check=True, env=None, timeout=600):
    """Run the command as a user would."""
    command = [BIN / "ionmill", *map(str, arguments)]
    done = subprocess.run(
        command, cwd=cwd, env=env, capture_output=True, text=True, timeout=timeout
    )
    assert "Traceback" not in done.stderr, done.stderr
    assert not check or done.returncode == 0, done.stderr
    return done


def run_workflow(config, folder, *targets, check=True):
    """Run a configuration (a file or a dict) into `folder`/results: all of it, or the targets."""
    if isinstance(config, dict):
        text = yaml.safe_dump(config)
        config = folder / "config.yaml"
        config.write_text(text)
    options = ["--", *targets] if targets else []
    return ionmill("run", config, "--out", folder / "results", "--cores", 2, *options, check=check)


def assert_cf_compliant(*paths):
    """The files pass compliance-checker's CF-1.11 suite at its strictest, and no check crashes."""
    assert paths
    command = [BIN / "compliance-checker", "--test", "cf:1.11", "--criteria", "strict", *paths]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    assert done.stdout.count("All tests passed!") == len(paths), done.stdout
    assert "exceptions occurred" not in done.stderr, done.stderr


def snakemake(*arguments, cwd, check=True, python=sys.executable):
    """Run plain Snakemake."""
    command = [python, "-m", "snakemake", *map(str, arguments)]
    done = subprocess.run(command, cwd=cwd, capture_output=True, text=True, timeout=900)
    assert not check or done.returncode == 0, done.stderr
    return done


def files_in(folder):
    """The content of every visible file under a folder, by its path from there."""
    paths = (path for path in folder.rglob("*") if path.is_file())
    names = {path.relative_to(folder).as_posix(): path for path in paths}
    return {name: path.read_bytes() for name, path in names.items() if "/." not in f"/{name}"}


def write_level2(folder, co2=0.95):
    """Two made-up SAM level 2 files, older than any product."""
    folder.mkdir(parents=True)
    rows = {"CO2": (co2, 0.03), "40_Ar": (0.02, 5e-4), "N_2": (0.0278, 9e-4)}
    rows |= {"O_2": (1.6e-3, 8e-5), "CO": (6e-4, 8e-5)}
    lines = [f'"{gas} region 1",{value},{error}\n' for gas, (value, error) in rows.items()]
    for experiment, sol in ((25801, 2000), (25802, 2100)):
        path = folder / f"sm{experiment}f{sol}rdr2__adir_qms_atmcomp_1.csv"
        path.write_text("".join(['"SPECIES","VOLUME MIXING RATIO","UNCERTAINTY"\n', *lines]))
        os.utime(path, (1e9, 1e9))
    return folder


def write_species(path, organics=5):
    """Nine made-up runs of an ACSM."""
    rows = [f"2021-01-01 {hour:02}:00,{organics},2,1,1,0.1\n" for hour in range(9)]
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text("".join(["acsm_utc_time,Org,NO3,SO4,NH4,Chl\n", *rows]))
    return path


def extract(archive, folder):
    with tarfile.open(archive) as packed:
        # Python has had this filter since 3.11.4.
        packed.extraction_filter = getattr(tarfile, "data_filter", None)
        packed.extractall(folder)


def released_products(commit):
    """The archive of what a release stored."""
    return RELEASES / commit / "products.tar.xz"
