"""`ionmill run`: Snakemake from anywhere, with progress, headline numbers and plain errors."""

import os
import shutil
import sys
from collections.abc import Sequence
from pathlib import Path

import yaml

from ionmill.cli.run.cause import find_cause, own_cause
from ionmill.cli.run.closing import closing_lines, failed_checks
from ionmill.cli.run.follow import Outcome, run_snakemake
from ionmill.cli.terminal import printable
from ionmill.common.files import write_text
from ionmill.common.resources import ROOT
from ionmill.config import DEMO_CONFIG, Config, load_config
from ionmill.errors import IonmillError
from ionmill.workflow.freshness.sweep import spare_real_results
from ionmill.workflow.lock import ERRORS_FOLDER, STATE_FOLDER, lock_folder

_CHECK_FAILED = 3


def run(
    config_file: Path | None, output: Path | None, cores: int, strict: bool, options: Sequence[str]
) -> int:
    """Run the workflow, and return the exit status."""
    config = load_config(config_file or DEMO_CONFIG)
    output = Path(output or config.output or "results").absolute()
    if config.simulate:
        spare_real_results(output)
    summaries = [f"{name}/summary.json" for name in config.instruments]
    results = [output / name for name in (*summaries, "report.html")]
    lock = lock_folder(output)
    try:
        # An earlier run's cause must not be given for a failure that comes before any job.
        shutil.rmtree(output / ERRORS_FOLDER, ignore_errors=True)
        earlier = _times_of(results)
        arguments = _arguments(config, output, cores, options, locked=lock is not None)
        title = f"{_subject(config, config_file)} into {output}"
        outcome = run_snakemake(arguments, summaries if strict else [], output, lock, title)
    finally:
        if lock is not None:
            os.close(lock)
    if not outcome.started:
        return _answer(outcome)
    if outcome.status:
        raise IonmillError(find_cause(output, outcome))
    # After part of a run, only what it wrote is known to be up to date.
    times = _times_of(results)
    current = [path for path in times if outcome.whole or times[path] != earlier.get(path)]
    print(printable("\n".join(closing_lines(current, output))))
    if strict and (failed := failed_checks(list(times))):
        print(printable(f"ionmill: --strict: failed checks: {', '.join(failed)}"), file=sys.stderr)
        return _CHECK_FAILED
    return 0


def _answer(outcome: Outcome) -> int:
    """No job was to run, as with `-n` or `--dag`: Snakemake's own words are the result."""
    if cause := own_cause(outcome):
        raise IonmillError(cause)
    for line in outcome.lines:
        print(printable(line), file=sys.stderr)
    return outcome.status


def _subject(config: Config, config_file: Path | None) -> str:
    names = ", ".join(config.instruments).upper()
    return f"Processing {names}" if config_file else f"Running the demo (synthetic {names} data)"


def _arguments(
    config: Config, output: Path, cores: int, options: Sequence[str], *, locked: bool
) -> list[str]:
    # Snakemake reads only clean UTF-8, so it gets the checked configuration, not the user's file.
    resolved = output / STATE_FOLDER / "config.yaml"
    sections = config.model_dump(mode="json") | {"output": str(output)}
    write_text(resolved, yaml.safe_dump({key: value for key, value in sections.items() if value}))
    return [
        *("--snakefile", str(ROOT / "Snakefile")),
        *("--configfile", str(resolved)),
        *("--cores", str(cores)),
        # Our lock outlives no process; Snakemake's stays behind when it is killed.
        *(["--nolock"] if locked else []),
        "--rerun-incomplete",
        # The default starts a solver for each decision, which takes longer than it saves.
        *("--scheduler", "greedy"),
        *map(_with_profile_path, options, ["", *options]),
    ]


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


def _times_of(paths: Sequence[Path]) -> dict[Path, int]:
    """When each of the files that exist was written."""
    return {path: path.stat().st_mtime_ns for path in paths if path.exists()}
