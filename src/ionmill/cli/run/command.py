"""`ionmill run`: Snakemake from anywhere, with progress, headline numbers and plain errors."""

import os
import re
import shutil
import signal
import subprocess
import sys
from collections import deque
from collections.abc import Iterable, Sequence
from contextlib import suppress
from pathlib import Path

import yaml
from tqdm import tqdm

from ionmill.cli.run.cause import ERRORS_FOLDER, find_cause
from ionmill.cli.run.closing import closing_lines, failed_checks
from ionmill.cli.terminal import printable
from ionmill.common.files import write_text
from ionmill.common.resources import ROOT
from ionmill.common.summary import Summary
from ionmill.config import DEMO_CONFIG, INSTRUMENTS, Config, load_config
from ionmill.errors import IonmillError
from ionmill.workflow.lock import LOCK_HELD_VARIABLE, STATE_FOLDER, lock_folder

# With these Snakemake makes no products, and its own words are the result.
_QUERY = re.compile(
    r"-[a-z]*n[a-z]*|-[Slh]|--(dry-?run|dag|rulegraph|filegraph|lint|summary|detailed-summary"
    r"|list.*|report|unlock|help|version|delete-.*-output)(=.*)?"
)
# With these it may stop short of the report.
_PART = re.compile(rf"({'|'.join(INSTRUMENTS)}|simulated)[/_].*|-[UO]|--(until|omit-from)(=.*)?")
_REPORT = "report.html"
_CHECK_FAILED = 3


def run(
    config_file: Path | None, output: Path | None, cores: int, strict: bool, options: Sequence[str]
) -> int:
    """Run the workflow, and return the exit status."""
    config = load_config(config_file or DEMO_CONFIG)
    output = Path(output or config.output or "results").absolute()
    if config_file is None:
        _spare_real_results(output)
    lock = lock_folder(output)
    try:
        command = _command(config, output, cores, options, locked=lock is not None)
        if any(map(_QUERY.fullmatch, options)):
            return _run_snakemake(command, output, lock, show_output=True)
        # An earlier run's cause must not be given for a failure that comes before any job.
        shutil.rmtree(output / ERRORS_FOLDER, ignore_errors=True)
        earlier = _results(config, output) if any(map(_PART.fullmatch, options)) else {}
        print(f"{_subject(config, config_file)} into {output}", file=sys.stderr)
        _run_snakemake(command, output, lock, show_output=False)
    finally:
        if lock is not None:
            os.close(lock)
    # After part of a run, what it did not write may be out of date.
    current = [path for path, time in _results(config, output).items() if time != earlier.get(path)]
    print(printable("\n".join(closing_lines(current, output))))
    if strict and (failed := failed_checks(current)):
        print(printable(f"ionmill: --strict: failed checks: {', '.join(failed)}"), file=sys.stderr)
        return _CHECK_FAILED
    return 0


def _spare_real_results(output: Path) -> None:
    """A forgotten argument must not put the demo in the place of a day's work."""
    summaries = (output / name / "summary.json" for name in INSTRUMENTS)
    if any(path.exists() and not Summary.read(path).synthetic for path in summaries):
        raise IonmillError(
            f"{output} holds results of real data, which the demo would replace; "
            "name your configuration (ionmill run config.yaml), or another folder with --out"
        )


def _subject(config: Config, config_file: Path | None) -> str:
    names = ", ".join(config.instruments).upper()
    return f"Processing {names}" if config_file else f"Running the demo (synthetic {names} data)"


def _command(
    config: Config, output: Path, cores: int, options: Sequence[str], *, locked: bool
) -> list[str]:
    # Snakemake reads only clean UTF-8, so it gets the checked configuration, not the user's file.
    resolved = output / STATE_FOLDER / "config.yaml"
    sections = config.model_dump(mode="json") | {"output": str(output)}
    write_text(resolved, yaml.safe_dump({key: value for key, value in sections.items() if value}))
    options = [
        _profile_path(option, before)
        for before, option in zip(["", *options], options, strict=False)
    ]
    return [
        *("--snakefile", str(ROOT / "Snakefile")),
        *("--configfile", str(resolved)),
        *("--cores", str(cores)),
        # Our lock outlives no process; Snakemake's stays behind when it is killed.
        *(["--nolock"] if locked else []),
        "--rerun-incomplete",
        # The default starts a solver for each decision, which takes longer than it saves.
        *("--scheduler", "greedy"),
        *options,
    ]


def _profile_path(option: str, before: str) -> str:
    """Snakemake starts in the output folder. `--profile slurm` finds the profile that we ship."""
    if before not in ("--profile", "--workflow-profile"):
        return option
    candidates = (Path(option).absolute(), ROOT / option, ROOT / "workflow" / "profiles" / option)
    return next((str(path) for path in candidates if path.is_dir()), option)


def _run_snakemake(
    arguments: list[str], output: Path, lock: int | None, *, show_output: bool
) -> int:
    lifeline, our_end = os.pipe()
    process = subprocess.Popen(
        [sys.executable, "-m", "ionmill.cli.run.supervised", str(lifeline), *arguments],
        cwd=output,
        env=os.environ | {LOCK_HELD_VARIABLE: "1"},
        pass_fds=[lifeline] if lock is None else [lifeline, lock],
        start_new_session=True,
        stdin=subprocess.DEVNULL,
        stdout=None if show_output else subprocess.PIPE,
        stderr=None if show_output else subprocess.STDOUT,
        text=True,
        errors="replace",
    )
    os.close(lifeline)
    try:
        last_lines = _follow(process.stdout) if process.stdout else []
        status = process.wait()
    except KeyboardInterrupt:
        _interrupt(process)
        raise
    finally:
        os.close(our_end)
    if status and not show_output:
        raise IonmillError(find_cause(output, last_lines))
    return status


def _interrupt(process: subprocess.Popen[str]) -> None:
    """Give Snakemake time to cancel its cluster jobs."""
    with suppress(ProcessLookupError, subprocess.TimeoutExpired):
        os.killpg(process.pid, signal.SIGINT)
        process.communicate(timeout=30)


def _follow(lines: Iterable[str]) -> list[str]:
    """Show Snakemake's progress, and return its last lines."""
    last: deque[str] = deque(maxlen=400)
    with tqdm(unit="step", disable=None, leave=False) as bar:
        for line in lines:
            last.append(line.rstrip())
            if total := re.fullmatch(r"total\s+(\d+)\s*", line):
                bar.reset(int(total[1]))
            elif started := re.match(r"\s*(?:local)?rule (\w+):", line):
                bar.set_description(started[1])
            elif line.startswith("ionmill: progress: "):
                bar.write(line.removeprefix("ionmill: progress: ").rstrip(), file=sys.stderr)
            elif done := re.match(r"(\d+) of (\d+) steps", line):
                bar.update(int(done[1]) - bar.n)
                if bar.disable:
                    print(f"{done[1]} of {done[2]} steps done", file=sys.stderr)
    return list(last)


def _results(config: Config, output: Path) -> dict[Path, int]:
    """The summaries and the report that exist, each with the time when it was written."""
    paths = [*(output / name / "summary.json" for name in config.instruments), output / _REPORT]
    return {path: path.stat().st_mtime_ns for path in paths if path.exists()}
