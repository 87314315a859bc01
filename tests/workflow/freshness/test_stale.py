"""No old number passes for a new one, and nothing but ionmill's own files is removed."""

import os
import re
import shutil
import subprocess
import sys
import tarfile
from pathlib import Path
from types import SimpleNamespace

import pandas as pd
import pytest
from support import CHECKOUT, ionmill, sample

from ionmill.products import open_product

TABLE = "sam/mixing_ratios.csv"


def other_archive(small_run, folder):
    """A configuration for files that hold 0.940 of CO2, and are older than any product."""
    archive = shutil.copytree(small_run.archive, folder / "other")
    for file in archive.iterdir():
        file.write_text(file.read_text().replace("0.950", "0.940"))
        os.utime(file, (1e9, 1e9))
    (folder / "other.yaml").write_text("sam: {archive: other}\n")
    return folder / "other.yaml"


def carbon_dioxide(output):
    return set(pd.read_csv(output / TABLE).query("gas == 'CO2'").vmr)


def test_a_change_is_seen_without_snakemakes_records(small_run, output, tmp_path):
    for folder in (".snakemake", ".ionmill", "logs"):
        shutil.rmtree(output / folder)
    (output / "sam" / "figures" / "mine.png").write_text("the user's")
    (output / "sam" / "figures" / "mission.pdf").write_text("annotated by the user")
    ionmill("run", other_archive(small_run, tmp_path), "--out", output, "--", TABLE)
    assert carbon_dioxide(output) == {0.94}
    # What this part of a run did not make again is gone.
    assert not (output / "report.html").exists()
    figures = {path.name for path in (output / "sam" / "figures").iterdir()}
    assert figures == {"mine.png", "mission.pdf"}


def test_a_change_is_seen_by_plain_snakemake_that_looks_only_at_times(small_run, output, tmp_path):
    (tmp_path / "profile").mkdir()
    (tmp_path / "profile" / "config.yaml").write_text("rerun-triggers: mtime\n")
    # With jobs that each start a Python, from an installation whose path needs quoting.
    (installation := tmp_path / "Zoë's tools").symlink_to(sys.prefix)
    python = installation / Path(sys.executable).relative_to(sys.prefix)
    command = [python, "-m", "snakemake", "sam/level2.nc", "--cores", "1"]
    command += ["--snakefile", CHECKOUT / "Snakefile", "--profile", "profile"]
    command += ["--configfile", other_archive(small_run, tmp_path)]
    environment = os.environ | {"IONMILL_COLD_JOBS": "1"}
    done = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert open_product(output / "sam" / "level2.nc").vmr.max() == 0.94
    assert not (output / TABLE).exists()


def test_an_old_product_put_back_is_made_again_and_a_copied_one_is_not(small_run, output):
    shutil.rmtree(output / ".snakemake")
    (output / TABLE).write_text((output / TABLE).read_text().replace("0.95", "0.93"))
    plan = ionmill("run", small_run.config, "--out", output, "--", "-n").stdout
    assert "rule sam_tabulate" in plan
    assert "rule sam_collect" not in plan
    assert carbon_dioxide(output) == {0.93}


@pytest.fixture(scope="module")
def upgraded(small_run, tmp_path_factory):
    """A run of SAM alone into what the release stored of all three, with Snakemake's report."""
    output = tmp_path_factory.mktemp("release")
    with tarfile.open(sample("../releases/1966644/products.tar.xz")) as stored:
        stored.extractall(output, filter="data")
    (output / "acsm" / "notes.csv").write_text("the user's")
    config = output / "config.yaml"
    config.write_text(f'sam: {{archive: "{small_run.archive}", constants: sam/constants.yaml}}')
    done = ionmill("run", config, "--out", output, "--", "--report-after-run", "--report")
    return SimpleNamespace(output=output, done=done)


def test_a_run_into_the_releases_folder_ends_with_fresh_numbers(upgraded):
    assert carbon_dioxide(upgraded.output) == {0.95}
    assert "CO₂" in upgraded.done.stdout
    assert {open_product(path).synthetic for path in upgraded.output.glob("sam/*.nc")} == {"no"}


def test_the_releases_other_products_go_but_not_the_users_files_or_input(upgraded):
    assert not (upgraded.output / "dfms").exists()
    assert [path.name for path in (upgraded.output / "acsm").iterdir()] == ["notes.csv"]
    assert not (upgraded.output / "sam" / "calibration.nc").exists()
    assert (upgraded.output / "sam" / "constants.yaml").exists()


def test_snakemakes_report_after_a_run_leaves_ours(upgraded):
    assert "<title>ionmill report" in (upgraded.output / "report.html").read_text(encoding="utf-8")
    assert "seasons.png" in (upgraded.output / "snakemake-report.html").read_text(encoding="utf-8")


def test_the_products_of_an_instrument_that_is_no_longer_named_go(output, tmp_path):
    rows = [f"2021-01-01 {hour:02}:00,5,2,1,1,0.1\n" for hour in range(9)]
    (tmp_path / "species.csv").write_text("".join(["acsm_utc_time,Org,NO3,SO4,NH4,Chl\n", *rows]))
    (tmp_path / "acsm.yaml").write_text("acsm: {data: species.csv}\n")
    # Longer than the path of a socket may be.
    output = output.rename(output.with_name(150 * "x"))
    (output / ".ionmill" / "python").unlink(missing_ok=True)
    arguments = ["run", tmp_path / "acsm.yaml", "--out", output, "--", "acsm/runs.nc"]
    losses = r" \d\d products in sam/ that this configuration does not make"
    assert re.search(f"would remove{losses}", ionmill(*arguments, "-n").stderr)
    assert (output / TABLE).exists()
    assert not (output / ".ionmill" / "python").exists()
    assert re.search(f"removing{losses}", ionmill(*arguments).stderr)
    assert not (output / "sam").exists()
    assert not (output / "report.html").exists()
    if sys.platform == "linux":
        # Only a warm job's benchmark lacks these columns.
        assert "\tNA\t" in (output / "logs" / "acsm_read.tsv").read_text()


def test_a_product_that_the_run_writes_is_refused_as_input(small_run, output):
    (config := output / "c.yaml").write_text("sam: {archive: sam/experiments.csv}\n")
    done = ionmill("run", config, "--out", output, check=False)
    assert "experiments.csv is input, but this run writes it" in done.stderr
    assert carbon_dioxide(output) == {0.95}
