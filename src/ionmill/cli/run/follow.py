"""Start Snakemake, show its progress, and keep what is needed to say how it ended."""

import json
import os
import signal
import subprocess
import sys
from collections import deque
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from tqdm import tqdm

from ionmill.cli.run.events import received
from ionmill.cli.terminal import printable
from ionmill.workflow.lock import LOCK_HELD_VARIABLE

_PROGRESS = "ionmill: progress: "


@dataclass
class Outcome:
    status: int = 0
    #: False after a dry run, or a question such as `--dag`.
    started: bool = False
    #: Whether the report was asked for, and with it everything.
    whole: bool = False
    failed_rules: list[str] = field(default_factory=list)
    #: Each of Snakemake's errors: the name of its exception, if it has one, and its text.
    errors: list[tuple[str | None, str]] = field(default_factory=list)
    #: The last that Snakemake and its jobs said.
    lines: deque[str] = field(default_factory=lambda: deque(maxlen=2000))


def run_snakemake(
    arguments: Sequence[str],
    further_targets: Sequence[str],
    output: Path,
    lock: int | None,
    title: str,
) -> Outcome:
    """`title` is shown when jobs are about to run."""
    lifeline, our_end = os.pipe()
    supervised = [sys.executable, "-P", "-m", "ionmill.cli.run.supervised"]
    process = subprocess.Popen(
        [*supervised, str(lifeline), json.dumps(further_targets), *arguments],
        cwd=output,
        env=os.environ | {LOCK_HELD_VARIABLE: "1"},
        pass_fds=[lifeline] if lock is None else [lifeline, lock],
        start_new_session=True,
        stdin=subprocess.DEVNULL,
        stderr=subprocess.PIPE,
        text=True,
        errors="replace",
    )
    os.close(lifeline)
    try:
        outcome = _follow(process.stderr or [], title)
        outcome.status = process.wait()
    except KeyboardInterrupt:
        _interrupt(process)
        raise
    finally:
        os.close(our_end)
    return outcome


def _interrupt(process: subprocess.Popen[str]) -> None:
    """Give Snakemake time to cancel its cluster jobs."""
    with suppress(ProcessLookupError, subprocess.TimeoutExpired):
        os.killpg(process.pid, signal.SIGINT)
        process.communicate(timeout=30)


def _follow(lines: Iterable[str], title: str) -> Outcome:
    outcome = Outcome()
    bar = None
    try:
        for line in lines:
            if event := received(line):
                _note(event, outcome)
                if event["kind"] == "started":
                    print(printable(title), file=sys.stderr)
                    bar = tqdm(unit="step", disable=None, leave=False)
                elif bar is not None:
                    _show(event, bar)
            elif line.startswith(_PROGRESS):
                tqdm.write(printable(line.removeprefix(_PROGRESS).rstrip()), file=sys.stderr)
            elif line.startswith("ionmill: note: "):
                tqdm.write(printable(line.rstrip()), file=sys.stderr)
            elif line.strip():
                outcome.lines.append(line.rstrip())
    finally:
        if bar is not None:
            bar.close()
    return outcome


def _note(event: dict[str, Any], outcome: Outcome) -> None:
    match event["kind"]:
        case "parsed":
            outcome.whole = event["whole"]
        case "started":
            outcome.started = True
        case "failed":
            outcome.failed_rules.append(event["rule"])
        case "error":
            outcome.errors.append((event["exception"], event["text"]))
    outcome.lines.extend(event.get("text", "").splitlines())


def _show(event: dict[str, Any], bar: tqdm) -> None:
    match event["kind"]:
        case "planned":
            bar.reset(event["total"])
        case "running":
            bar.set_description(event["rule"])
        case "progress" if bar.disable:
            print(f"{event['done']} of {event['total']} steps done", file=sys.stderr)
        case "progress":
            bar.update(event["done"] - bar.n)
