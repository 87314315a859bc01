"""A Snakemake logger plugin that passes a run's progress and errors on to `ionmill run`.

Every Snakemake in the environment imports this, so it needs nothing of ionmill.
"""

import json
import logging
import sys
from typing import Any

from snakemake_interface_logger_plugins.base import LogHandlerBase
from snakemake_interface_logger_plugins.common import LogEvent

_MARK = "ionmill: event: "
# The end of a message holds its cause, and a pipe keeps only short writes whole.
_MAX_MESSAGE = 3000


def send(kind: str, **details: Any) -> None:
    # One write, on a line of its own whatever a job has left unfinished.
    sys.stderr.write(f"\n{_MARK}{json.dumps({'kind': kind, **details})}\n")
    sys.stderr.flush()


def received(line: str) -> dict[str, Any] | None:
    try:
        return json.loads(line.removeprefix(_MARK)) if line.startswith(_MARK) else None
    except ValueError:
        return None


class LogHandler(LogHandlerBase):
    writes_to_stream = has_filter = has_formatter = True
    writes_to_file = needs_rulegraph = False

    def emit(self, record: logging.LogRecord) -> None:
        fields = vars(record)
        message = record.getMessage()[-_MAX_MESSAGE:]
        match fields.get("event"):
            case LogEvent.WORKFLOW_STARTED:
                send("started")
            case LogEvent.RUN_INFO if "stats" in fields:
                send("planned", total=fields["stats"]["total"])
            case LogEvent.JOB_INFO:
                send("running", rule=fields["rule_name"])
            case LogEvent.PROGRESS:
                send("progress", done=fields["done"], total=fields["total"])
            case LogEvent.JOB_ERROR:
                send("failed", rule=fields["rule_name"])
            case _ if record.levelno >= logging.ERROR:
                send("error", text=message, exception=fields.get("exception"))
            case None:
                send("said", text=message)
