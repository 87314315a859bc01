"""The output folder over the course of a run: checked, locked, cleared, and left in order."""

import os
import shutil
import sys
from functools import cache
from pathlib import Path
from typing import Any

from ionmill.common.files import write_text
from ionmill.config import is_simulated
from ionmill.errors import IonmillError
from ionmill.workflow.freshness.stale import Verdict, force_unless_fresh, judge
from ionmill.workflow.freshness.sweep import describe_losses, removable, spare_real_results, sweep
from ionmill.workflow.freshness.watched import paths_in
from ionmill.workflow.lock import ERRORS_FOLDER, LOCK_HELD_VARIABLE, lock_folder
from ionmill.workflow.plan import Plan, exit_on_error
from ionmill.workflow.report.guard import ReportGuard
from ionmill.workflow.slurm.executor import use_watchful_executor
from ionmill.workflow.warm.start import escape_python_path, send_jobs_to_server
from ionmill.workflow.warm.usage import correct_benchmarks


class Keeper:
    """Made once all rules are known. It has Snakemake make again whatever is out of date."""

    def __init__(self, plan: Plan, workflow: Any) -> None:
        self._plan, self._workflow = plan, workflow
        self._verdict = Verdict()
        self._report_guard = ReportGuard(plan.output / "report.html")
        escape_python_path()
        if not plan.is_main_process:
            return
        self._verdict = judge(workflow.rules)
        self._report_guard.watch()
        use_watchful_executor()
        # Not before a job is planned, so that `--lint` and the like work in any folder.
        force_unless_fresh(workflow, self._verdict.fresh, cache(self._check_folder))

    def start(self) -> None:
        """Before the first job: take the folder, and clear it of what is out of date."""
        workflow = self._workflow
        with exit_on_error():
            if LOCK_HELD_VARIABLE not in os.environ:
                lock_folder(Path.cwd())
            for path, text in self._plan.hand_over.items():
                write_text(path, text)
            shutil.rmtree(ERRORS_FOLDER, ignore_errors=True)
            if workflow.touch:
                return
            sweep(self._verdict, self._announce_removals("removing"))
            if workflow.local_exec and not workflow.deployment_settings.deployment_method:
                send_jobs_to_server()

    def finish(self) -> None:
        """After the last job, whether or not all went well."""
        correct_benchmarks()
        self._report_guard.keep()

    def _check_folder(self) -> None:
        with exit_on_error():
            if self._plan.config.simulate:
                spare_real_results(self._plan.output)
            self._spare_input()
            if self._workflow.dryrun:
                self._announce_removals("a run would remove")

    def _spare_input(self) -> None:
        """A table that one run wrote may be given to the next, but not where it lies."""
        for path in paths_in(self._plan.config):
            name = os.path.relpath(path.resolve())
            is_made = any(rule.is_producer(name) for rule in self._workflow.rules)
            if is_made and not is_simulated(path):
                raise IonmillError(f"{path} is input, but this run writes it; name a copy of it")

    def _announce_removals(self, verb: str) -> list[Path]:
        products = removable(self._verdict, paths_in(self._plan.config))
        if losses := describe_losses(products, self._workflow.rules):
            print(f"ionmill: note: {verb} {losses}", file=sys.stderr, flush=True)
        return products
