"""What each job is told, in its stamp, and what it made, in its record.

Both lie beside the job's products, and are copied with them. Neither holds a clock time.
"""

import hashlib
import json
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import asdict, dataclass
from functools import cache
from pathlib import Path

from ionmill.common.files import write_text
from ionmill.common.files.state import content_digest
from ionmill.common.layout import SIMULATED_FOLDER

RECORDS = ".records"


@dataclass(frozen=True)
class Record:
    #: The digest of each file, by its path from the output folder. The stamp is an input.
    inputs: dict[str, str]
    outputs: dict[str, str]


def stamp_path(job: str) -> Path:
    instrument, _, verb = job.partition("_")
    folder = SIMULATED_FOLDER if verb == "simulate" else instrument if verb else ""
    return Path(folder, RECORDS, "stamps", job)


def record_path(stamp: Path) -> Path:
    return stamp.parents[1] / stamp.name


def write_record(stamp: Path, inputs: Iterable[Path], outputs: Iterable[Path]) -> None:
    """Record the job that has just written its products into the current folder."""
    record = Record(*({str(p): content_digest(p) for p in paths} for paths in (inputs, outputs)))
    write_text(record_path(stamp), json.dumps(asdict(record), indent=1, sort_keys=True) + "\n")


def read_records(output: Path, parts: Iterable[str]) -> dict[Path, Record]:
    """Those in some subfolders of the output folder, by their paths. "." has the report's."""
    records = {}
    for part in parts:
        for path in sorted((output / part / RECORDS).glob("[!.]*")):
            # One that is damaged vouches for nothing.
            with suppress(OSError, ValueError, TypeError, KeyError):
                content = json.loads(path.read_bytes())
                record = Record(dict(content["inputs"]), dict(content["outputs"]))
                if all(_lies_in(part, Path(name)) for name in record.outputs):
                    records[path.relative_to(output)] = record
    return records


def _lies_in(part: str, path: Path) -> bool:
    return ".." not in path.parts and path.parent.parts[:1] == Path(part).parts


def fresh_jobs(
    output: Path, stamps: Mapping[Path, str], records: Mapping[Path, Record]
) -> set[Path]:
    """The stamps of the jobs that would do the same again, on input that is itself fresh."""
    digest = cache(lambda name: content_digest(output / name))

    def is_unchanged(stamp: Path, record: Record) -> bool:
        planned = hashlib.sha256(stamps[stamp].encode()).hexdigest()[:16]
        # Simulated input may be edited, as any input: what reads it is then made again.
        files = record.inputs | ({} if stamp.parts[0] == SIMULATED_FOLDER else record.outputs)
        # A missing file casts no doubt on the others. Snakemake makes it again if it is needed.
        return record.inputs.get(str(stamp)) == digest(str(stamp)) == planned and all(
            digest(name) == was for name, was in files.items() if (output / name).exists()
        )

    done = {stamp: records[record_path(stamp)] for stamp in stamps if record_path(stamp) in records}
    fresh = {stamp for stamp, record in done.items() if is_unchanged(stamp, record)}
    while True:
        sound = {name for stamp in fresh for name in (str(stamp), *done[stamp].outputs)}
        undermined = {stamp for stamp in fresh if not sound >= done[stamp].inputs.keys()}
        if not undermined:
            return fresh
        fresh -= undermined
