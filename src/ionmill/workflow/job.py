"""One job of the workflow: what it is told, where it writes, and how it fails."""

import argparse
import gc
import json
import os
import sys
import traceback
from collections.abc import Callable
from contextlib import suppress
from functools import cached_property
from pathlib import Path
from typing import Any, NoReturn, TypeVar

from ionmill.common.files import write_text
from ionmill.common.layout import SIMULATED_FOLDER
from ionmill.common.processes import end_with_parent
from ionmill.common.settings import Settings
from ionmill.common.summary import PLANTED_FILE, Summary
from ionmill.common.tables import checks_table, write_csv
from ionmill.errors import ConfigError, InputError, IonmillError, NoUsableInputError
from ionmill.store import FolderStore
from ionmill.workflow.freshness.records import RECORDS, record_path, write_record
from ionmill.workflow.lock import ERRORS_FOLDER

Section = TypeVar("Section", bound=Settings)


class Job:
    """It works in the output folder, and names its files from there."""

    def __init__(self, stamp: Path, inputs: list[Path], outputs: list[Path], threads: int) -> None:
        self.inputs, self.outputs, self.threads = inputs, outputs, threads
        #: The content of the stamp: see `Plan.stamp`.
        self.told: dict[str, Any] = json.loads(stamp.read_bytes())
        self.folder = Path(self.told["rule"].partition("_")[0])

    @cached_property
    def store(self) -> FolderStore:
        """It starts with the netCDF products among the rule's inputs."""
        names = [path.relative_to(self.folder) for path in self.inputs if path.suffix == ".nc"]
        known = [name.with_suffix("").as_posix() for name in names]
        return FolderStore(self.folder, known, self.told["settings"], self.told["synthetic"])

    def inputs_in(self, folder: str) -> list[Path]:
        return [path for path in self.inputs if path.is_relative_to(self.folder / folder)]

    def settings(self, model: type[Section]) -> Section:
        """The instrument's settings. Reading one that the rule does not declare is an error."""
        required = {key: "." for key, field in model.model_fields.items() if field.is_required()}
        settings = model.parse(required | self.told["settings"], "configuration")
        for key in model.model_fields.keys() - self.told["settings"].keys():
            del settings.__dict__[key]
        return settings

    def write_summary(self, summary: Summary) -> None:
        """Write `summary.json` and `checks.csv`."""
        checks = checks_table(summary.checks)
        write_csv(checks, self.folder / "checks.csv", synthetic=summary.synthetic)
        if self.told["simulated"]:
            summary.add_planted(SIMULATED_FOLDER / self.folder / PLANTED_FILE)
        summary.write(self.folder / "summary.json")

    def figures(self) -> dict[str, list[Path]]:
        """The files of each figure that the rule makes."""
        files = [path for path in self.outputs if path.parent.name == "figures"]
        return {path.stem: [each for each in files if each.stem == path.stem] for path in files}

    @staticmethod
    def progress(line: str) -> None:
        """A line that `ionmill run` shows while a long step runs."""
        print(f"ionmill: progress: {line}", file=sys.stderr, flush=True)


def run_job(work: Callable[[Job], None], *, recorded: bool = True) -> NoReturn:
    """Run a script. A failure leaves its cause in the log, and for `ionmill run` to show."""
    # The imported libraries live to the end; searching them for garbage slows every short job.
    gc.freeze()
    gc.set_threshold(50_000)
    end_with_parent()
    stamp, log, job = _from_command_line()
    kind = "failed"
    try:
        if recorded:
            record_path(stamp).unlink(missing_ok=True)
        work(job)
        if recorded:
            write_record(stamp, job.inputs, job.outputs)
        write_text(log, "done\n")
        _exit(0)
    except IonmillError as error:
        cause = details = str(error)
        if isinstance(error, ConfigError | InputError | NoUsableInputError):
            kind = "refused"
    except MemoryError:
        cause = details = f"step {stamp.name} ran out of memory"
    except Exception as error:
        cause = f"a bug in step {stamp.name}: {error!r}. Please report it with {log}"
        details = traceback.format_exc()
    print(f"ionmill: error: {cause}", file=sys.stderr)
    with suppress(IonmillError):  # The disk may be full.
        write_text(log, details + "\n")
        write_text(ERRORS_FOLDER / f"{stamp.name}.{kind}", cause)
    _exit(1)


def _from_command_line() -> tuple[Path, Path, Job]:
    parser = argparse.ArgumentParser()
    parser.add_argument("--threads", type=int, default=1)
    parser.add_argument("--log", type=Path, required=True)
    parser.add_argument("--input", type=Path, nargs="+", required=True)
    parser.add_argument("--output", type=Path, nargs="+", required=True)
    given = parser.parse_args()
    log = given.log.absolute()
    output = given.log.parents[1]
    inputs, outputs = (
        [p.relative_to(output) for p in each] for each in (given.input, given.output)
    )
    os.chdir(output)
    (stamp,) = (path for path in inputs if RECORDS in path.parts)
    return stamp, log, Job(stamp, inputs, outputs, given.threads)


def _exit(status: int) -> NoReturn:
    """Every file is closed by now, and unloading the libraries would take a quarter of a second."""
    sys.stdout.flush()
    sys.stderr.flush()
    os._exit(status)
