"""Start Snakemake, show its progress, and keep what is needed to say how it ended."""

import json
import os
import signal
import subprocess
import sys
from collections import deque
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

from ionmill.cli.terminal import printable

_PROGRESS = "ionmill: progress: "


@dataclass(frozen=True)
class Request:
    """The arguments of `ionmill run`. A path that was not given is empty."""

    config_file: str
    output: str
    cores: int
    strict: bool
    options: list[str]


@dataclass
class Outcome:
    status: int = 0
    output: Path = Path()
    instruments: list[str] = field(default_factory=list)
    #: The `results` before the run.
    earlier: dict[Path, int] = field(default_factory=dict)
    #: False after a dry run, or a question such as `--dag`.
    started: bool = False
    #: Whether the report was asked for, and with it everything.
    whole: bool = False
    #: Why Snakemake was not started.
    refusal: str = ""
    failed_rules: list[str] = field(default_factory=list)
    #: Each of Snakemake's errors: the name of its exception, if it has one, and its text.
    errors: list[tuple[str | None, str]] = field(default_factory=list)
    #: The last that Snakemake and its jobs said.
    lines: deque[str] = field(default_factory=lambda: deque(maxlen=2000))

    def results(self) -> dict[Path, int]:
        """When each summary, and the report, was written."""
        names = [*(f"{name}/summary.json" for name in self.instruments), "report.html"]
        paths = [self.output / name for name in names]
        return {path: path.stat().st_mtime_ns for path in paths if path.exists()}


def run_snakemake(request: Request, outcome: Outcome) -> None:
    """`outcome` is filled in as the run goes, so that it is of use after Ctrl-C too."""
    lifeline, our_end = os.pipe()
    supervised = [sys.executable, "-P", "-m", "ionmill.cli.run.supervised"]
    process = subprocess.Popen(
        [*supervised, str(lifeline), json.dumps(asdict(request))],
        pass_fds=[lifeline],
        start_new_session=True,
        stdin=subprocess.DEVNULL,
        stderr=subprocess.PIPE,
        text=True,
        errors="replace",
    )
    os.close(lifeline)
    try:
        _follow(process.stderr or [], outcome, is_demo=not request.config_file)
        outcome.status = process.wait()
    except KeyboardInterrupt:
        _interrupt(process)
        raise
    finally:
        os.close(our_end)


def _interrupt(process: subprocess.Popen[str]) -> None:
    """Give Snakemake time to cancel its cluster jobs."""
    with suppress(ProcessLookupError, subprocess.TimeoutExpired):
        os.killpg(process.pid, signal.SIGINT)
        process.communicate(timeout=30)


def _follow(lines: Iterable[str], outcome: Outcome, *, is_demo: bool) -> None:
    # Imported while Snakemake starts.
    from tqdm import tqdm

    from snakemake_logger_plugin_ionmill import received

    bar = None
    try:
        for line in lines:
            if event := received(line):
                _note(event, outcome)
                if event["kind"] == "started":
                    names = ", ".join(outcome.instruments).upper()
                    demo = f"Running the demo (synthetic {names} data)"
                    title = f"{demo if is_demo else f'Processing {names}'} into {outcome.output}"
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


def _note(event: dict[str, Any], outcome: Outcome) -> None:
    match event["kind"]:
        case "configured":
            outcome.output, outcome.instruments = Path(event["output"]), event["instruments"]
            outcome.earlier = outcome.results()
        case "parsed":
            outcome.whole = event["whole"]
        case "refused":
            outcome.refusal = event["cause"]
        case "started":
            outcome.started = True
        case "failed":
            outcome.failed_rules.append(event["rule"])
        case "error":
            outcome.errors.append((event["exception"], event["text"]))
    outcome.lines.extend(event.get("text", "").splitlines())


def _show(event: dict[str, Any], bar: Any) -> None:
    match event["kind"]:
        case "planned":
            bar.reset(event["total"])
        case "running":
            bar.set_description(event["rule"])
        case "progress" if bar.disable:
            print(f"{event['done']} of {event['total']} steps done", file=sys.stderr)
        case "progress":
            bar.update(event["done"] - bar.n)
