"""One job of the workflow: its settings, its products, and how it fails."""

import gc
import json
import sys
import traceback
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, TypeVar

import xarray as xr

from ionmill.common import provenance
from ionmill.common.checks import Check, checks_of
from ionmill.common.files import write_text
from ionmill.common.settings import Settings
from ionmill.common.summary import PLANTED_FILE, Summary
from ionmill.common.tables import write_checks
from ionmill.errors import IonmillError
from ionmill.products import open_product, write_product
from ionmill.workflow.freshness.records import write_record
from ionmill.workflow.lock import ERRORS_FOLDER

Section = TypeVar("Section", bound=Settings)


class Job:
    """Whatever a job writes inherits the provenance and settings of the products that it read."""

    def __init__(self, snakemake: Any) -> None:
        self.snakemake = snakemake
        self._declared = json.loads(snakemake.params.job)
        self._config = snakemake.config
        self._lineage = xr.Dataset()
        self._configuration: dict[str, Any] = {}
        if self._declared["synthetic"]:
            provenance.mark_synthetic(self._lineage)

    @property
    def synthetic(self) -> bool:
        """Whether anything that the job has read or written so far is simulated."""
        return provenance.is_synthetic(self._lineage)

    @property
    def checks(self) -> list[Check]:
        """The checks of all that the job has read or written so far."""
        return checks_of(self._lineage)

    def settings(self, model: type[Section]) -> Section:
        """The instrument's settings. Reading one that the rule does not declare is an error."""
        settings = model.parse(self._config[self._declared["section"]], "configuration")
        for key in model.model_fields.keys() - self._declared["settings"].keys():
            del settings.__dict__[key]
        return settings

    def read(self, path: str, *, lazy: bool = False) -> xr.Dataset:
        product = open_product(path, lazy=lazy)
        self._configuration |= json.loads(product.attrs["configuration"])
        self._take_notes(product)
        return product

    def write(self, dataset: xr.Dataset, path: str, title: str) -> None:
        self._take_notes(dataset)
        product = provenance.inherit(dataset.copy(), [self._lineage])
        write_product(product, path, title, self._configuration | self._declared["settings"])

    def write_summary(self, summary: Summary, path: str) -> None:
        """Write `summary.json`, and `checks.csv` beside it."""
        summary.synthetic |= self.synthetic
        summary.checks = list(
            {each.name: each for each in (*self.checks, *summary.checks)}.values()
        )
        write_checks(summary.checks, Path(path).with_name("checks.csv"), synthetic=self.synthetic)
        for topic in provenance.TOPICS:
            lines = [*provenance.notes(self._lineage, topic), *summary.notes.get(topic, [])]
            summary.notes[topic] = list(dict.fromkeys(lines))
        if self._config.get("simulate"):
            summary.add_planted(Path("simulated", self._declared["section"], PLANTED_FILE))
        summary.write(Path(path))

    @staticmethod
    def progress(line: str) -> None:
        """A line that `ionmill run` shows while a long step runs."""
        print(f"ionmill: progress: {line}", file=sys.stderr, flush=True)

    def _take_notes(self, dataset: xr.Dataset) -> None:
        self._lineage = provenance.inherit(xr.Dataset(), [self._lineage, dataset])


@contextmanager
def running(snakemake: Any) -> Iterator[Job]:
    """Run a script's body. A failure leaves its cause in the log, and for `ionmill run` to show."""
    # The imported libraries live to the end; searching them for garbage slows every short job.
    gc.freeze()
    log = Path(snakemake.log[0])
    try:
        yield Job(snakemake)
        write_record(snakemake)
        write_text(log, "done\n")
        return
    except IonmillError as error:
        cause = details = str(error)
    except MemoryError:
        cause = details = f"rule {snakemake.rule} ran out of memory"
    except Exception as error:
        cause = f"a bug in rule {snakemake.rule}: {error!r}. Please report it with {log.absolute()}"
        details = traceback.format_exc()
    print(f"ionmill: error: {cause}", file=sys.stderr)
    with suppress(IonmillError):  # The disk may be full.
        write_text(log, details + "\n")
        write_text(ERRORS_FOLDER / f"{snakemake.rule}-{log.stem}.txt", cause)
    sys.exit(1)
