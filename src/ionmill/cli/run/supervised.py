"""Snakemake, started so that it and its local jobs die with the `ionmill run` behind them.

Its arguments are the descriptor of a pipe from that command, and a `Request` as JSON.
"""

import argparse
import gc
import json
import os
import signal
import sys
import tempfile
import threading
from pathlib import Path

import yaml

from ionmill.cli.run.follow import Request
from ionmill.common.files import write_text
from ionmill.common.resources import ROOT
from ionmill.config import DEMO_CONFIG, load_config
from ionmill.errors import IonmillError
from ionmill.workflow.freshness.origin import spare_real_results
from ionmill.workflow.lock import STATE_FOLDER, take_folder
from snakemake_logger_plugin_ionmill import send


def _run_snakemake(request: Request, scratch: Path) -> bool:
    config = load_config(request.config_file or DEMO_CONFIG)
    output = Path(request.output or config.output or "results").absolute()
    send("configured", output=str(output), instruments=config.instruments)
    if config.simulate:
        spare_real_results(output)

    from snakemake.cli import args_to_api, parse_args

    arguments = ["--snakefile", str(ROOT / "Snakefile"), "--cores", str(request.cores)]
    arguments += map(_with_profile_path, request.options, ["", *request.options])
    sys.argv = ["snakemake", *arguments]
    try:
        output.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise IonmillError(f"{output}: cannot be written: {error.strerror}") from None
    os.chdir(output)
    parser, given = parse_args(arguments)
    # These go through the motions of a run, and Snakemake's own words are their result.
    if not (given.dryrun or given.touch or given.executor in ("dryrun", "touch")):
        take_folder(output)
        # Cluster jobs must find the configuration too.
        scratch = output / STATE_FOLDER
        given.logger = [*given.logger, "ionmill"]
        if given.targets and request.strict:
            given.targets = [*given.targets, *(f"{n}/summary.json" for n in config.instruments)]
    if given.report == Path("report.html"):
        given.report = Path("snakemake-report.html")
        sys.argv = [word for word in sys.argv if word != "--report"]
    # Snakemake reads only clean UTF-8, so it gets the checked configuration, not the user's file.
    sections = config.model_dump(mode="json") | {"output": str(output)}
    text = yaml.safe_dump({key: value for key, value in sections.items() if value})
    write_text(scratch / "config.yaml", text)
    given.configfile = [scratch / "config.yaml", *(given.configfile or [])]
    send("parsed", whole=_makes_everything(given))
    return bool(args_to_api(given, parser))


def _with_profile_path(option: str, before: str) -> str:
    """Snakemake starts in the output folder. `--profile slurm` finds the profile that we ship."""
    flags = ("--profile", "--workflow-profile")
    flag, equals, name = option.partition("=")
    if equals and flag in flags:
        return f"{flag}={_with_profile_path(name, flag)}"
    if before not in flags:
        return option
    candidates = (Path(option).absolute(), ROOT / option, ROOT / "workflow" / "profiles" / option)
    return next((str(path) for path in candidates if path.exists()), option)


def _makes_everything(given: argparse.Namespace) -> bool:
    targets = {os.path.relpath(target) for target in given.targets}
    limits = (given.until, given.omit_from, given.batch, given.allowed_rules, given.target_jobs)
    reaches_report = not targets or bool(targets & {"all", "report", "report.html"})
    return reaches_report and not any(limits) and not given.immediate_submit


def _die_with_parent(lifeline: int) -> None:
    # Nothing is ever written to this pipe: the read returns when the parent's end closes.
    os.read(lifeline, 1)
    os.killpg(0, signal.SIGKILL)


def main(lifeline: str, request: str) -> int:
    # Python's default would spend a fifth of Snakemake's start on searching for garbage.
    gc.set_threshold(50_000)
    threading.Thread(target=_die_with_parent, args=[int(lifeline)], daemon=True).start()
    try:
        with tempfile.TemporaryDirectory(prefix="ionmill-") as scratch:
            return 0 if _run_snakemake(Request(**json.loads(request)), Path(scratch)) else 1
    except (IonmillError, OSError) as error:
        send("refused", cause=str(error))
    except Exception as error:
        from snakemake.exceptions import print_exception

        print_exception(error)
    finally:
        # Python would search for garbage once more as it ends.
        gc.freeze()
    return 1


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
