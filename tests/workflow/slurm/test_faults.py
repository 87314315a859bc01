"""A Slurm that refuses, strands or kills jobs. The messages are those of Slurm 22.05."""

import os
import re
import subprocess
from unittest.mock import MagicMock

import pytest
import yaml
from snakemake.settings.types import RemoteExecutionSettings
from support import BIN, CHECKOUT, ionmill, run_workflow

from snakemake_executor_plugin_ionmill_slurm import Executor
from snakemake_executor_plugin_ionmill_slurm.advice import ending, explain

REFUSAL = "sbatch: error: Batch job submission failed: "


def stand_in_slurm(folder, **programs):
    """An environment in which Slurm's commands are these shell scripts."""
    quiet = dict.fromkeys(["sacct", "sacctmgr", "scancel", "scontrol", "squeue", "sshare"], "")
    (folder / "bin").mkdir()
    for name, script in (quiet | {"sinfo": "echo 'main*'"} | programs).items():
        (folder / "bin" / name).write_text(f"#!/bin/sh\n{script}\n")
        (folder / "bin" / name).chmod(0o755)
    return os.environ | {"PATH": f"{folder / 'bin'}{os.pathsep}{os.environ['PATH']}"}


def test_a_refused_group_of_steps_ends_the_run_with_slurms_reason(small_run, tmp_path):
    reason = f"{REFUSAL}Invalid account or account/partition combination specified"
    slurm = stand_in_slurm(tmp_path, sbatch=f"echo '{reason}' >&2; exit 1")
    arguments = ["run", small_run.config, "--", "--profile=slurm"]
    done = ionmill(*arguments, cwd=tmp_path, env=slurm, check=False, timeout=100)
    assert done.returncode == 1
    assert reason in done.stderr
    assert "--default-resources slurm_account=NAME" in done.stderr


def test_a_job_that_can_never_start_is_cancelled_under_plain_snakemake(small_run, tmp_path):
    slurm = stand_in_slurm(
        tmp_path,
        sbatch="echo 7",
        # At the first look, neither command answers.
        sacct="exit 1",
        squeue=f"mkdir '{tmp_path}/asked' || echo '7|PENDING|PartitionTimeLimit'",
        scancel=f"echo $@ >> '{tmp_path}/cancelled'",
    )
    command = [BIN / "snakemake", "--configfile", small_run.config]
    command += ["--config", f"output={tmp_path}/out", "--profile", "workflow/profiles/slurm"]
    command += ["--slurm-init-seconds-before-status-checks", "1"]
    done = subprocess.run(
        command, cwd=CHECKOUT, env=slurm, capture_output=True, text=True, timeout=100
    )
    assert done.returncode == 1
    assert "Slurm can never start job 7: PartitionTimeLimit" in done.stderr
    assert "runtime=MINUTES" in done.stderr
    assert (tmp_path / "cancelled").read_text() == "7\n"


@pytest.mark.parametrize("is_requeued", [False, True])
def test_a_preempted_job_ends_the_run_unless_it_is_requeued(small_run, tmp_path, is_requeued):
    # The requeued job later runs out of time, which shows that it was waited for.
    later = "PREEMPTED PENDING PENDING RUNNING TIMEOUT" if is_requeued else "PREEMPTED"
    (tmp_path / "states").write_text("\n".join(["RUNNING", *later.split()]) + "\n")
    queue = f"""cd '{tmp_path}'; echo "7|$(head -1 states)|None"; sed -i '1{{$!d}}' states"""
    slurm = stand_in_slurm(tmp_path, sbatch="echo 7", squeue=queue)
    options = ["--profile=slurm", "--slurm-init-seconds-before-status-checks", "1"]
    done = ionmill("run", small_run.config, "--", *options, cwd=tmp_path, env=slurm, check=False)
    assert done.returncode == 1
    assert f"Slurm job 7 ended as {later.split()[-1]}" in done.stderr


def test_the_watch_on_the_queue_outlives_a_slow_start():
    class SlowToStart(Executor):
        def __post_init__(self):
            self.wait_thread.join(1)

    workflow = MagicMock()
    workflow.remote_execution_settings = RemoteExecutionSettings()
    workflow.executor_plugin.common_settings.init_seconds_before_status_checks = 0
    workflow.executor_settings.init_seconds_before_status_checks = 1
    executor = SlowToStart(workflow, MagicMock())
    is_watching = executor.wait_thread.is_alive()
    executor.wait = False
    assert is_watching


def test_the_memory_that_is_asked_for_follows_the_input(tmp_path):
    with (tmp_path / "spectra.itx").open("wb") as ten_years:
        ten_years.truncate(2500 * 2**20)
    plan = run_workflow({"acsm": {"data": "spectra.itx"}}, tmp_path, "-n").stdout
    asked = re.search(r"rule acsm_quantify:.*?mem_mb=(\d+)", plan, re.DOTALL)
    assert int(asked[1]) > 3600


@pytest.mark.parametrize(
    ("reason", "remedy"),
    [
        (f"{REFUSAL}Invalid partition name specified", "`sinfo` lists"),
        (f"{REFUSAL}Requested time limit is invalid (missing or exceeds some limit)", "less time"),
        ("sbatch: error: Memory specification can not be satisfied", "less memory"),
        (ending("7", "SLURM status is: 'TIMEOUT'", ""), "longer: --set-resources fit:runtime="),
        (ending("7", "SLURM status is: 'OUT_OF_MEMORY'", ""), "more memory"),
        (
            ending(
                "7", "SLURM status is: 'FAILED'", "slurmstepd: error: Detected 1 oom-kill event"
            ),
            "more memory: --set-resources fit:mem_mb=",
        ),
    ],
)
def test_each_reason_has_its_remedy(reason, remedy):
    said = explain(reason, ["fit"], {"runtime": 20, "mem_mb": 1500})
    assert said.startswith(reason)
    assert "runtime=20, mem_mb=1500" in said
    assert remedy in said


def test_rolling_pmf_can_be_planned_with_the_groups(tmp_path):
    ionmill("simulate", "sources", "--out", tmp_path / "in")
    arguments = ["run", tmp_path / "in/config.yaml", "--", "--profile=slurm", "--dry-run"]
    done = ionmill(*arguments, cwd=tmp_path, env=stand_in_slurm(tmp_path, sbatch="exit 1"))
    assert re.search(r"^acsm_roll +2$", done.stdout + done.stderr, re.MULTILINE)


def test_every_short_step_has_a_group():
    profile = yaml.safe_load((CHECKOUT / "workflow/profiles/slurm/config.yaml").read_text())
    text = "".join(path.read_text() for path in (CHECKOUT / "workflow" / "rules").iterdir())
    rules = set(re.findall(r"^ *rule (\w+):", text, re.MULTILINE))
    # These grow with the archive, or run on the login node.
    alone = {"dfms_read", "dfms_calibrate", "dfms_fit", "acsm_quantify", "acsm_roll"}
    alone |= {"prepare", "report"}
    simulating = {rule for rule in rules if rule.endswith("_simulate")}
    assert profile["groups"].keys() == rules - alone - simulating
