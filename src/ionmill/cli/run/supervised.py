"""Snakemake, started so that it and its local jobs die with the `ionmill run` behind them.

Arguments: the lifeline's descriptor, the targets that `--strict` needs as JSON, then Snakemake's.
"""

import argparse
import atexit
import gc
import json
import os
import signal
import sys
import threading

from ionmill.cli.run.events import send
from ionmill.workflow.warm.start import start_server_early

_PLUGIN = "ionmill"


def _die_with_parent(lifeline: int) -> None:
    # Nothing is ever written to this pipe: the read returns when the parent's end closes.
    os.read(lifeline, 1)
    os.killpg(0, signal.SIGKILL)


def _run_snakemake(arguments: list[str], further_targets: list[str]) -> bool:
    from snakemake.cli import args_to_api, parse_args
    from snakemake.exceptions import print_exception
    from snakemake_interface_logger_plugins.registry import LoggerPluginRegistry

    from ionmill.cli.run import logger

    registry = LoggerPluginRegistry()
    registry.register_plugin(registry.module_prefix + _PLUGIN, logger)
    try:
        parser, given = parse_args(arguments)
        # These go through the motions of a run, and Snakemake's own words are their result.
        if not (given.dryrun or given.touch or given.executor in ("dryrun", "touch")):
            given.logger = [*given.logger, _PLUGIN]
            if given.targets:
                given.targets = [*given.targets, *further_targets]
        send("parsed", whole=_makes_everything(given))
        return bool(args_to_api(given, parser))
    except Exception as error:
        print_exception(error)
        return False


def _makes_everything(given: argparse.Namespace) -> bool:
    targets = {os.path.relpath(target) for target in given.targets}
    limits = (given.until, given.omit_from, given.batch, given.allowed_rules, given.target_jobs)
    reaches_report = not targets or bool(targets & {"all", "report", "report.html"})
    return reaches_report and not any(limits) and not given.immediate_submit


def main(lifeline: str, further_targets: str, *arguments: str) -> None:
    # Python's default would spend a fifth of Snakemake's start on searching for garbage.
    gc.set_threshold(50_000)
    start_server_early()
    threading.Thread(target=_die_with_parent, args=[int(lifeline)], daemon=True).start()
    sys.argv = ["snakemake", *arguments]
    succeeded = _run_snakemake(list(arguments), json.loads(further_targets))
    # Python would wait up to a second for a timer of Snakemake's scheduler.
    atexit._run_exitfuncs()
    sys.stdout.flush()
    os._exit(0 if succeeded else 1)


if __name__ == "__main__":
    main(*sys.argv[1:])
