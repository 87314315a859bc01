"""Put what the workers used into `logs/*.tsv`, where Snakemake has measured only the launcher."""

import csv
import json
from contextlib import suppress
from pathlib import Path

from ionmill.common.files import write_text
from ionmill.errors import IonmillError
from ionmill.workflow.lock import STATE_FOLDER

_NOTES = STATE_FOLDER / "usage"
_NOT_MEASURED = ("max_vms", "max_uss", "max_pss", "io_in", "io_out", "mean_load", "cpu_usage")


def note_usage(log: str, cpu_seconds: float, peak_mb: float) -> None:
    """Snakemake writes a job's benchmark only after the job, so this must wait."""
    with _NOTES.open("a", encoding="utf-8") as notes:
        notes.write(json.dumps([log, cpu_seconds, peak_mb]) + "\n")


def correct_benchmarks() -> None:
    if not _NOTES.exists():
        return
    for line in _NOTES.read_text(encoding="utf-8").splitlines():
        with suppress(OSError, ValueError, IonmillError):
            log, cpu_seconds, peak_mb = json.loads(line)
            _correct(Path(log).with_suffix(".tsv"), cpu_seconds, peak_mb)
    _NOTES.unlink()


def _correct(benchmark: Path, cpu_seconds: float, peak_mb: float) -> None:
    (row,) = csv.DictReader(benchmark.read_text(encoding="utf-8").splitlines(), delimiter="\t")
    row |= {name: "NA" for name in _NOT_MEASURED if name in row}
    row |= {"cpu_time": f"{cpu_seconds:.2f}", "max_rss": f"{peak_mb:.2f}"}
    write_text(benchmark, "\t".join(row) + "\n" + "\t".join(row.values()) + "\n")
