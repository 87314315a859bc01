"""No old number passes for a new one."""

import shutil
import sys
from pathlib import Path

import pandas as pd
from support import CHECKOUT, files_in, ionmill, snakemake, write_level2

TABLE = "sam/mixing_ratios.csv"


def other_archive(folder):
    write_level2(folder / "other", co2=0.94)
    (folder / "other.yaml").write_text("sam: {archive: other}\n")
    return folder / "other.yaml"


def carbon_dioxide(output):
    return set(pd.read_csv(output / TABLE).query("gas == 'CO2'").vmr)


def test_a_change_is_seen_without_snakemakes_records(small_run, output, tmp_path):
    for folder in (".snakemake", ".ionmill", "logs"):
        shutil.rmtree(output / folder)
    (output / "sam" / "figures" / "mine.png").write_text("the user's")
    (output / "sam" / "figures" / "mission.pdf").write_text("annotated by the user")
    before = files_in(output)
    done = ionmill("run", other_archive(tmp_path), "--out", output, "--", TABLE)
    assert carbon_dioxide(output) == {0.94}
    # What this part of a run did not make again is set aside, and the run says so.
    assert not (output / "report.html").exists()
    assert [path.name for path in (output / "sam" / "figures").iterdir()] == ["mine.png"]
    assert f"out of date, and now in {output}/previous" in done.stderr
    del before["sam/figures/mine.png"]
    assert files_in(output / "previous") == before


def test_a_change_is_seen_by_plain_snakemake_that_looks_only_at_times(output, tmp_path):
    (tmp_path / "profile").mkdir()
    (tmp_path / "profile" / "config.yaml").write_text("rerun-triggers: mtime\n")
    # From an installation whose path needs quoting.
    (installation := tmp_path / "Zoë's tools").symlink_to(sys.prefix)
    python = installation / Path(sys.executable).relative_to(sys.prefix)
    options = ["--snakefile", CHECKOUT / "Snakefile", "--profile", "profile", "--cores", 1]
    options += ["--configfile", other_archive(tmp_path)]
    figure = output / "sam" / "figures" / "seasons.png"
    before = figure.read_bytes()
    snakemake("sam/figures/seasons.png", *options, cwd=tmp_path, python=python)
    assert carbon_dioxide(output) == {0.94}
    assert figure.read_bytes() != before

    (changed,) = (tmp_path / "other").glob("sm25801*")
    changed.write_text(changed.read_text().replace("0.94", "0.930"))
    assert "rule sam_retrieve" in snakemake(TABLE, "-n", *options, cwd=tmp_path).stdout


def test_an_edited_product_is_made_again_and_a_copied_one_is_not(small_run, output):
    shutil.rmtree(output / ".snakemake")
    (output / "sam" / "figures" / "seasons.pdf").write_text("an older figure")
    plan = ionmill("run", small_run.config, "--out", output, "--", "-n").stdout
    assert "rule sam_draw" in plan
    assert "rule sam_retrieve" not in plan


def test_a_dry_run_changes_nothing(output, tmp_path):
    def state():
        paths = (path for path in output.rglob("*") if ".snakemake" not in path.parts)
        return {path: path.stat().st_mtime_ns for path in paths}

    before = state()
    plan = ionmill("run", other_archive(tmp_path), "--out", output, "--", "-n").stdout
    assert "rule sam_retrieve" in plan
    assert "What they replace goes to previous/" in plan
    assert state() == before


def test_a_product_that_the_run_writes_is_refused_as_input(small_run, output):
    (config := output / "c.yaml").write_text("sam: {archive: sam/experiments.csv}\n")
    done = ionmill("run", config, "--out", output, check=False)
    assert "experiments.csv is input, but this run writes it" in done.stderr
    assert carbon_dioxide(output) == {0.95}
