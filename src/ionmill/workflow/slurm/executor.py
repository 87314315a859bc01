"""Snakemake's Slurm executor, made watchful.

The plugin's own waits for ever on a job that can never start, and on all jobs once `sacct` has
failed. It pauses for up to three minutes, and drops the reason when a group of steps fails.
"""

import asyncio
import subprocess
import sys
import time
from collections.abc import AsyncIterator
from contextlib import suppress
from pathlib import Path
from typing import Any

from snakemake_executor_plugin_slurm import Executor
from snakemake_interface_executor_plugins.registry import ExecutorPluginRegistry

from ionmill.common.files import write_text
from ionmill.errors import IonmillError
from ionmill.workflow.lock import ERRORS_FOLDER
from ionmill.workflow.slurm.advice import HOPELESS, ending, explain, refusal

_MAX_PAUSE_SECONDS = 30
_QUEUE_TIMEOUT_SECONDS = 60
_FAILED = ("BOOT_FAIL", "CANCELLED", "DEADLINE", "FAILED", "OUT_OF_MEMORY", "TIMEOUT")
_USUAL_WAITS = ("None", "Priority", "Resources", "Dependency", "BeginTime")
_CAUSE = ERRORS_FOLDER / "slurm.txt"


def use_watchful_executor() -> None:
    plugin: Any = ExecutorPluginRegistry().get_plugin("slurm")
    plugin.executor = WatchfulExecutor


class WatchfulExecutor(Executor):
    def __init__(self, workflow: Any, logger: Any) -> None:
        self._giving_up = False
        self._told: set[str] = set()
        self._ended: set[str] = set()
        super().__init__(workflow, logger)

    async def check_active_jobs(self, active_jobs: list[Any]) -> AsyncIterator[Any]:
        queue = _queue(self.run_uuid) if active_jobs else {}
        others = [job for job in active_jobs if not self._follow(job, queue)]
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

    def _follow(self, job: Any, queue: dict[str, tuple[str, str]]) -> bool:
        """Act on what the queue shows of a job. False if the plugin must find out."""
        state, reason = queue.get(job.external_jobid, ("", ""))
        if state == "COMPLETED":
            self.report_job_success(job)
            if not self.workflow.executor_settings.keep_successful_logs:
                _log_of(job).unlink(missing_ok=True)
        elif state in _FAILED:
            self.report_job_error(job, msg=f"SLURM status is: '{state}'. ")
        elif state == "PENDING" and HOPELESS.fullmatch(reason):
            self.cancel_jobs([job])
            self._give_cause(job.job, f"Slurm can never start job {job.external_jobid}: {reason}")
            self.report_job_error(job, msg=f"It could never start: {reason}. ")
        elif state == "PENDING" and reason not in (*_USUAL_WAITS, *self._told):
            self._told.add(reason)
            print(f"ionmill: note: a job waits in Slurm's queue: {reason}", file=sys.stderr)
        return state in ("PENDING", "RUNNING", "COMPLETING", "COMPLETED", *_FAILED)

    def report_job_success(self, job_info: Any) -> None:
        self._ended.add(job_info.external_jobid)
        super().report_job_success(job_info)

    def report_job_error(self, job_info: Any, msg: str | None = None, **details: Any) -> None:
        self._ended.add(job_info.external_jobid)
        if job_info.external_jobid is None:
            self._give_cause(job_info.job, refusal(msg or ""))
        elif not any(ERRORS_FOLDER.glob("*.txt")):
            # No step has left a cause of its own.
            log, text = _log_of(job_info), ""
            with suppress(OSError):
                text = log.read_text(errors="replace")
            reason = ending(job_info.external_jobid, msg or "", text)
            self._give_cause(job_info.job, reason, f"\n  Its log is {log}")
        super().report_job_error(job_info, msg=msg, **details)

    def _give_cause(self, job: Any, reason: str, footer: str = "") -> None:
        if self._giving_up or job.restart_times >= job.attempt:
            return
        self._giving_up = not self.workflow.execution_settings.keep_going
        rules = sorted(job.rules) if job.is_group() else [job.rule.name]
        cause = explain(reason, list(dict.fromkeys(rules)), dict(job.resources.items())) + footer
        print(f"ionmill: error: {cause}", file=sys.stderr)
        with suppress(IonmillError):
            write_text(_CAUSE, cause)

    async def sleep(self) -> None:
        end = time.monotonic() + min(self.next_seconds_between_status_checks, _MAX_PAUSE_SECONDS)
        while True:
            await asyncio.sleep(0.2)
            if self._giving_up or not self.wait or time.monotonic() > end:
                return


def _log_of(job: Any) -> Path:
    return Path(job.aux["slurm_logfile"])


def _queue(run_name: str) -> dict[str, tuple[str, str]]:
    """The state of each of the run's jobs and its reason, by id. Empty if squeue cannot say."""
    command = ["squeue", "--noheader", "--states=all", "--name", run_name, "--format=%i|%T|%r"]
    try:
        said = subprocess.run(
            command, capture_output=True, text=True, timeout=_QUEUE_TIMEOUT_SECONDS
        ).stdout
    except (OSError, subprocess.TimeoutExpired):
        return {}
    rows = (line.strip().split("|", 2) for line in said.splitlines())
    return {row[0]: (row[1], row[2]) for row in rows if len(row) == 3}
