"""The output folder over a run: what is out of date, and that nothing of it is lost."""

import json
import os
import sys
import time
from collections.abc import Iterable
from itertools import pairwise
from pathlib import Path

from ionmill.common.files import find_files
from ionmill.common.files.state import content_digest
from ionmill.common.files.trees import link, remove
from ionmill.common.layout import SIMULATED_FOLDER
from ionmill.common.settings import paths_in
from ionmill.config import is_simulated
from ionmill.errors import IonmillError
from ionmill.workflow import previous
from ionmill.workflow.freshness.origin import products_without_records, spare_real_results
from ionmill.workflow.freshness.records import (
    RECORDS,
    Record,
    fresh_jobs,
    read_records,
    record_path,
    stamp_path,
)
from ionmill.workflow.lock import ERRORS_FOLDER, take_folder
from ionmill.workflow.plan import Plan, exit_on_error


class Keeper:
    """Made once all rules are known. It changes nothing before `start`.

    `products` are the files that a whole run makes, from where Snakemake works.
    """

    def __init__(self, plan: Plan, products: Iterable[str]) -> None:
        self._plan, self._output = plan, plan.folder.absolute()
        self._planned = {os.path.relpath(name, plan.folder) for name in products}
        with exit_on_error():
            stamps = {path: text() for path, text in plan.stamps.items()}
            self._records = self._read_records()
            fresh = fresh_jobs(self._output, stamps, self._records)
            # Snakemake looks for a missing product only if a job that needs it is to run.
            if not all((self._output / name).exists() for name in self._planned):
                fresh.discard(stamp_path("report"))
            own = {part: self._own_files(part) for part in (*plan.instruments, previous.REPORT)}
        #: The text of each stamp that must be written, since its job is out of date.
        self.due = {str(path): text for path, text in stamps.items() if path not in fresh}
        sound = {str(path) for stamp in fresh for path in (stamp, record_path(stamp))}
        sound.update(name for stamp in fresh for name in self._records[record_path(stamp)].outputs)
        inputs = self._inputs()
        self._parts = {
            part: {"keep": sorted(names), "stale": sorted(names - sound - inputs)}
            for part, names in own.items()
        }
        self._kept: dict[str, Path] = {}

    def orders(self, scratch: Path) -> str:
        """The input of the rule `prepare`. It lies elsewhere, so that a dry run changes nothing."""
        with exit_on_error():
            if self._plan.config.simulate:
                spare_real_results(self._output)
            if clash := sorted(self._named_inputs() & self._planned):
                path = self._output / clash[0]
                raise IonmillError(f"{path} is input, but this run writes it; name a copy of it")
            path = scratch / "orders.json"
            orders = {"output": str(self._output), "stamps": self.due, "parts": self._parts}
            path.write_text(json.dumps(orders))
            # Newer than all that it replaces, by the clock of the disk, which may not be ours.
            files = [self._output / name for name in (*self.due, *self._planned)]
            newest = max((file.stat().st_mtime for file in files if file.exists()), default=0)
            os.utime(path, 2 * (max(newest + 0.001, time.time() - 60),))
        return str(path)

    def start(self) -> None:
        """Before the first job. Snakemake may also be told to replace what is not out of date."""
        with exit_on_error():
            take_folder(self._output)
            if self._read_records() != self._records:
                raise IonmillError(f"{self._output} was changed by another run; start again")
            for part, files in self._parts.items():
                self._kept[part] = previous.keep(self._output, part, files["keep"])

    def succeed(self) -> None:
        with exit_on_error():
            for part in self._parts:
                if (self._output / part).exists() and previous.is_finished(self._output, part):
                    previous.forget(self._output, part)

    def fail(self) -> None:
        """If the input was refused before any job had a result, the folder is left as it was."""
        with exit_on_error():
            is_refused = any((self._output / ERRORS_FOLDER).glob("*.refused"))
            if is_refused and all(
                self._records.get(p) == r for p, r in self._read_records().items()
            ):
                self._put_back()
        for line in previous.whereabouts(self._output, self._plan.instruments):
            print(line, file=sys.stderr)

    def _put_back(self) -> None:
        for stamp in self.due:
            remove(self._output / stamp, up_to=self._output)
        for part, place in self._kept.items():
            for name in self._parts[part]["keep"]:
                if (place / name).exists() and not (self._output / name).exists():
                    link(place / name, self._output / name)
            previous.drop_if_same(self._output, part)

    def _read_records(self) -> dict[Path, Record]:
        return read_records(self._output, [*self._plan.instruments, SIMULATED_FOLDER, "."])

    def _own_files(self, part: str) -> set[str]:
        """What ionmill has written there, or is going to write over. The rest is the user's."""
        if part == previous.REPORT:
            return {part} if (self._output / part).exists() else set()
        records = [record for path, record in self._records.items() if path.parts[0] == part]
        names = {name for name in self._planned if name.startswith(f"{part}/")}
        for name, digest in (item for record in records for item in record.outputs.items()):
            if content_digest(self._output / name) == digest:
                names.add(name)
        if not records:
            names.update(products_without_records(self._output, part))
        paths = find_files(self._output / part / RECORDS)
        names.update(str(path.relative_to(self._output)) for path in paths)
        return {name for name in names if (self._output / name).exists()}

    def _named_inputs(self) -> set[str]:
        paths = (path for path in paths_in(self._plan.config) if not is_simulated(path))
        return {os.path.relpath(path.resolve(), self._output.resolve()) for path in paths}

    def _inputs(self) -> set[str]:
        """An earlier product that the configuration names as input stays where it is."""
        inside = [name for name in self._named_inputs() if name[0] != "."]
        files = (file for name in inside for file in find_files(self._output / name))
        return {str(file.relative_to(self._output)) for file in files} - self._planned


def refuse_report_over_ours(plan: Plan, arguments: list[str]) -> None:
    """Snakemake's own report is called report.html too, unless it is given a name."""
    for option, name in pairwise([*arguments, "-"]):
        if option == "--report" and (name.startswith("-") or name == previous.REPORT):
            with exit_on_error():
                if plan.folder == Path():
                    advice = "name it: --report snakemake-report.html"
                    raise IonmillError(f"Snakemake's report would replace ionmill's; {advice}")
