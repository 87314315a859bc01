"""What the supervised Snakemake tells `ionmill run`, in lines among those of its jobs."""

import json
import sys
from typing import Any

_MARK = "ionmill: event: "


def send(kind: str, **details: Any) -> None:
    # One write, on a line of its own whatever a job has left unfinished.
    sys.stderr.write(f"\n{_MARK}{json.dumps({'kind': kind, **details})}\n")
    sys.stderr.flush()


def received(line: str) -> dict[str, Any] | None:
    try:
        return json.loads(line.removeprefix(_MARK)) if line.startswith(_MARK) else None
    except ValueError:
        return None
