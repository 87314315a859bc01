"""The executor `ionmill-slurm`: Snakemake's Slurm executor, with a watch on the queue.

That one waits for ever on a job that can never start or was preempted, and on all jobs once `sacct`
has failed. It pauses for up to three minutes, and drops the reason when a group of steps fails.
Every Snakemake in the environment imports this, so it needs nothing of ionmill.
"""

import asyncio
import subprocess
import sys
import time
from collections import Counter
from collections.abc import AsyncIterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import snakemake_executor_plugin_slurm as slurm
from snakemake_interface_executor_plugins.registry import ExecutorPluginRegistry
from snakemake_interface_executor_plugins.settings import ExecutorSettingsBase

from snakemake_executor_plugin_ionmill_slurm.advice import HOPELESS, ending, explain, refusal

common_settings = slurm.common_settings

_MAX_PAUSE_SECONDS = 30
_QUERY_TIMEOUT_SECONDS = 60
# A job that Slurm requeues passes through this state too, but does not stay in it.
_PREEMPTED_LOOKS = 4
_FAILED = ("BOOT_FAIL", "CANCELLED", "DEADLINE", "FAILED", "OUT_OF_MEMORY", "TIMEOUT")
_ALIVE = ("PENDING", "RUNNING", "COMPLETING", "REQUEUED", "SUSPENDED", "PREEMPTED")
_USUAL_WAITS = ("", "None", "Priority", "Resources", "Dependency", "BeginTime")
_OURS = "ionmill: error: "


@dataclass
class ExecutorSettings(ExecutorSettingsBase):
    """It has no options of its own, and takes those that begin with `--slurm-`."""

    def __post_init__(self) -> None:
        from snakemake.cli import parse_args

        _, given = parse_args(sys.argv[1:])
        settings = ExecutorPluginRegistry().get_plugin("slurm").get_settings(given)
        self.__dict__.update(vars(settings))


class Executor(slurm.Executor):
    def __init__(self, workflow: Any, logger: Any) -> None:
        self._giving_up = False
        self._told: set[str] = set()
        self._ended: set[str] = set()
        self._seen_preempted: Counter[str] = Counter()
        super().__init__(workflow, logger)

    async def check_active_jobs(self, active_jobs: list[Any]) -> AsyncIterator[Any]:
        names = [job.external_jobid for job in active_jobs]
        # The first look, at no jobs, may come from its thread before the plugin sets `run_uuid`.
        states = _states(self.run_uuid, names) if names else {}
        others = [job for job in active_jobs if not self._follow(job, states)]
        async for _ in super().check_active_jobs(others):
            pass
        # The plugin forgets the jobs of a query that failed, so its answer is not used.
        waiting = [job for job in active_jobs if job.external_jobid not in self._ended]
        if self._giving_up:
            self.cancel_jobs(waiting)
            for job in waiting:
                self.report_job_error(job, msg="Cancelled, as another job has failed. ")
        else:
            for job in waiting:
                yield job

    def _follow(self, job: Any, states: dict[str, tuple[str, str]]) -> bool:
        """Act on what Slurm shows of a job. False if the plugin must find out."""
        name = job.external_jobid
        state, reason = states.get(name, ("", ""))
        self._seen_preempted[name] = self._seen_preempted[name] + 1 if state == "PREEMPTED" else 0
        if state == "COMPLETED":
            self.report_job_success(job)
            if not self.workflow.executor_settings.keep_successful_logs:
                _log_of(job).unlink(missing_ok=True)
        elif state in _FAILED or self._seen_preempted[name] >= _PREEMPTED_LOOKS:
            self.report_job_error(job, msg=f"SLURM status is: '{state}'. ")
        elif state == "PENDING" and HOPELESS.fullmatch(reason):
            self.cancel_jobs([job])
            self._give_cause(job.job, f"Slurm can never start job {name}: {reason}")
            self.report_job_error(job, msg=f"It could never start: {reason}. ")
        elif state == "PENDING" and reason not in (*_USUAL_WAITS, *self._told):
            self._told.add(reason)
            print(f"ionmill: note: a job waits in Slurm's queue: {reason}", file=sys.stderr)
        elif self._seen_preempted[name] == 1:
            print(f"ionmill: note: job {name} was preempted; is it requeued?", file=sys.stderr)
        return state in (*_ALIVE, "COMPLETED", *_FAILED)

    def report_job_success(self, job_info: Any) -> None:
        self._ended.add(job_info.external_jobid)
        super().report_job_success(job_info)

    def report_job_error(self, job_info: Any, msg: str | None = None, **details: Any) -> None:
        self._ended.add(job_info.external_jobid)
        if job_info.external_jobid is None:
            self._give_cause(job_info.job, refusal(msg or ""))
        else:
            log, text = _log_of(job_info), ""
            with suppress(OSError):
                text = log.read_text(errors="replace")
            # Unless a step has given a cause of its own.
            if _OURS not in text:
                reason = ending(job_info.external_jobid, msg or "", text)
                self._give_cause(job_info.job, reason, f"\n  Its log is {log}")
        super().report_job_error(job_info, msg=msg, **details)

    def _give_cause(self, job: Any, reason: str, footer: str = "") -> None:
        if self._giving_up or job.restart_times >= job.attempt:
            return
        self._giving_up = not self.workflow.execution_settings.keep_going
        rules = sorted(job.rules) if job.is_group() else [job.rule.name]
        cause = explain(reason, list(dict.fromkeys(rules)), dict(job.resources.items())) + footer
        print(f"{_OURS}{cause}", file=sys.stderr)

    async def sleep(self) -> None:
        end = time.monotonic() + min(self.next_seconds_between_status_checks, _MAX_PAUSE_SECONDS)
        while True:
            await asyncio.sleep(0.2)
            if self._giving_up or not self.wait or time.monotonic() > end:
                return


def _log_of(job: Any) -> Path:
    return Path(job.aux["slurm_logfile"])


def _states(run_name: str, jobs: list[str]) -> dict[str, tuple[str, str]]:
    """The state of each job and its reason, by id, as far as Slurm can say."""
    queue = _rows("squeue", "--noheader", "--states=all", "--name", run_name, "--format=%i|%T|%r")
    states = {row[0]: (row[1], row[2]) for row in queue if len(row) == 3}
    if gone := [job for job in jobs if job not in states]:
        # The plugin tells the other fates of a job that has left the queue.
        past = _rows("sacct", "-nXP", "--format=JobIdRaw,State", f"--jobs={','.join(gone)}")
        states |= {
            row[0]: ("PREEMPTED", "") for row in past if row[0] in gone and "PREEMPTED" in row
        }
    return states


def _rows(*command: str) -> list[list[str]]:
    try:
        done = subprocess.run(
            command, capture_output=True, text=True, timeout=_QUERY_TIMEOUT_SECONDS
        )
    except (OSError, subprocess.TimeoutExpired):
        return []
    return [line.strip().split("|", 2) for line in done.stdout.splitlines()]
