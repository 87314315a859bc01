"""What a job made, and from what. Its record lies beside its products, and is copied with them.

A record holds no clock time: equal runs leave equal records.
"""

import hashlib
import json
import os
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from ionmill.common.files import MB, walk, write_text
from ionmill.errors import InputError

RECORDS_FOLDER = ".records"
# A larger file is known by its size and by samples, so that a whole mission is checked at once.
_MAX_WHOLE_BYTES = 4 * MB
_SAMPLES, _SAMPLE_BYTES = 16, 2**14
# A folder's many parts grow with the archive, and each is looked at by several jobs.
_MAX_WHOLE_PART_BYTES = _SAMPLES * _SAMPLE_BYTES


@dataclass(frozen=True)
class Record:
    rule: str
    wildcards: dict[str, str]
    #: A digest of the rule's params: its code, its settings and the user's files.
    params: str
    #: The digest of each file, by its path from the output folder.
    inputs: dict[str, str]
    outputs: dict[str, str]


def write_record(snakemake: Any) -> None:
    """Record the job that has just written its products."""
    record = Record(
        rule=snakemake.rule,
        wildcards=dict(snakemake.wildcards.items()),
        params=params_digest(snakemake.params),
        inputs={str(path): content_digest(path) for path in snakemake.input},
        outputs={str(path): content_digest(path) for path in snakemake.output},
    )
    # The instrument's folder, or for the report the output folder itself.
    folder = Path(*Path(snakemake.output[0]).parent.parts[:1])
    path = folder / RECORDS_FOLDER / Path(snakemake.log[0]).stem
    write_text(path, json.dumps(asdict(record), indent=1, sort_keys=True) + "\n")


def read_records() -> dict[Path, Record]:
    """The records in the current folder. One that is damaged vouches for nothing."""
    records = {}
    for pattern in (f"{RECORDS_FOLDER}/[!.]*", f"*/{RECORDS_FOLDER}/[!.]*"):
        for path in sorted(Path().glob(pattern)):
            with suppress(OSError, ValueError, TypeError):
                record = Record(**json.loads(path.read_bytes()))
                if _lies_beside(path, record.outputs):
                    records[path] = record
    return records


def _lies_beside(record: Path, outputs: Mapping[str, str]) -> bool:
    """False for the records of another run's output folder, or of a renamed copy of a folder."""
    folder, paths = record.parent.parent, map(Path, outputs)
    if folder == Path():
        return all(path.parts == (path.name,) and path.name != ".." for path in paths)
    return all(path.is_relative_to(folder) and ".." not in path.parts for path in paths)


def params_digest(params: Iterable[Any]) -> str:
    return hashlib.sha256(json.dumps(list(params), default=str).encode()).hexdigest()[:16]


def content_digest(name: str) -> str:
    """Of a file or a folder. Empty if it cannot be read."""
    digest = hashlib.sha256()
    try:
        if Path(name).is_dir():
            for entry in walk(Path(name)):
                limit = _MAX_WHOLE_PART_BYTES if entry.name.endswith(".nc") else _MAX_WHOLE_BYTES
                digest.update(os.fsencode(entry.path) + _content(entry.path, limit))
        else:
            digest.update(_content(name, _MAX_WHOLE_BYTES))
    except (OSError, InputError):
        return ""
    return digest.hexdigest()[:16]


def _content(name: str, whole_up_to: int) -> bytes:
    with Path(name).open("rb") as file:
        size = os.fstat(file.fileno()).st_size
        if size <= whole_up_to:
            return file.read()
        last_start = size - _SAMPLE_BYTES
        starts = (last_start * index // (_SAMPLES - 1) for index in range(_SAMPLES))
        samples = (os.pread(file.fileno(), _SAMPLE_BYTES, start) for start in starts)
        return str(size).encode() + b"".join(samples)
