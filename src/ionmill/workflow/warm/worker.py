"""A process that runs the jobs of one rule, one after another, so that they share its caches."""

import gc
import os
import resource
import signal
import socket
import sys
import time
import traceback
from contextlib import suppress
from pathlib import Path
from typing import Any, NoReturn

from ionmill.workflow.warm.usage import note_usage

MAX_REQUEST_BYTES = 2**14
# A worker that has grown beyond this ends with its job, to give the memory back.
_MAX_KEPT_MB = 400


def work(server: socket.socket) -> NoReturn:
    """Run each script that the server sends. The last job's status is the process's own."""
    signal.signal(signal.SIGINT, signal.default_int_handler)
    status = 1
    try:
        while request := server.recv(MAX_REQUEST_BYTES):
            status = _run(*os.fsdecode(request).split("\0"))
            if status or _peak_mb() > _MAX_KEPT_MB:
                break
            # This closes the files that the script left open.
            gc.collect()
            server.send(b"done")
    finally:
        os._exit(status)


def _run(folder: str, script: str) -> int:
    started = time.process_time()
    names: dict[str, Any] = {"__name__": "__main__", "__file__": script}
    try:
        os.chdir(folder)
        exec(compile(Path(script).read_bytes(), script, "exec"), names)
    except SystemExit as stop:
        return 1 if stop.code else 0
    except Exception:
        traceback.print_exc()
        return 1
    finally:
        sys.stdout.flush()
        sys.stderr.flush()
    with suppress(OSError, KeyError, IndexError):
        note_usage(names["snakemake"].log[0], time.process_time() - started, _peak_mb())
    return 0


def _peak_mb() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
