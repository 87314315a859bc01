"""Start the server, and make Snakemake send its jobs there."""

import atexit
import os
import re
import secrets
import shlex
import signal
import socket
import sys
from contextlib import suppress
from importlib import import_module
from pathlib import Path

from ionmill.common.files import write_text
from ionmill.workflow.lock import STATE_FOLDER
from ionmill.workflow.warm import server

#: Set this to start a new Python for each job.
COLD_VARIABLE = "IONMILL_COLD_JOBS"
_PYTHON = sys.executable
_SOCKET_NAME = f"ionmill-{secrets.token_hex(16)}"
# Snakemake sets these for each job. The libraries read them when they are imported.
_ONE_THREAD = {f"{name}_NUM_THREADS": "1" for name in ("OMP", "GOTO", "OPENBLAS", "MKL", "NUMEXPR")}
# This process's end of the lifeline, once there is a server.
_lifelines: list[socket.socket] = []


def escape_python_path() -> None:
    """Snakemake puts `sys.executable` into its shell commands as it is, spaces and all."""
    sys.executable = _escaped(_PYTHON)


def start_server_early() -> None:
    """For a process that is about to become Snakemake, and has no threads yet.

    The server is forked after the imports that both need, and makes its own on a second core.
    """
    if _is_possible() and len(os.sched_getaffinity(0)) > 1:
        os.environ.update(_ONE_THREAD)
        import_module("ionmill.config")
        import_module("pandas")
        with suppress(OSError):
            _start_server(fork=True)


def send_jobs_to_server() -> None:
    """Give Snakemake a stand-in for Python. Where that cannot be had, jobs start as usual."""
    if not _is_possible():
        return
    launch = [_PYTHON, "-IS", str(Path(__file__).with_name("launch.py")), _SOCKET_NAME]
    stand_in = STATE_FOLDER / "python"
    write_text(stand_in, f'#!/bin/sh\nexec {shlex.join(launch)} "$@"\n')
    with suppress(OSError):
        stand_in.chmod(0o755)
        if os.access(stand_in, os.X_OK):
            if not _lifelines:
                _start_server(fork=False)
            absolute = str(stand_in.absolute())
            sys.executable = absolute if _escaped(absolute) == absolute else str(stand_in)


def _is_possible() -> bool:
    # Elsewhere, forking is not safe once the numerical libraries are loaded.
    return sys.platform == "linux" and not os.environ.get(COLD_VARIABLE)


def _start_server(*, fork: bool) -> None:
    lifeline, its_end = socket.socketpair()
    with socket.socket(socket.AF_UNIX, socket.SOCK_SEQPACKET) as listener, its_end:
        # A socket in the abstract namespace leaves no file behind.
        listener.bind(f"\0{_SOCKET_NAME}")
        listener.listen(socket.SOMAXCONN)
        pid = os.fork() if fork else _spawn([listener.fileno(), its_end.fileno()])
        if pid == 0:
            lifeline.close()
            server.serve(listener, its_end)
    _lifelines.append(lifeline)
    atexit.register(_stop_server, pid)


def _spawn(descriptors: list[int]) -> int:
    for descriptor in descriptors:
        os.set_inheritable(descriptor, True)
    command = [_PYTHON, "-P", "-m", server.__name__, *map(str, descriptors)]
    return os.posix_spawn(_PYTHON, command, os.environ | _ONE_THREAD)


def _stop_server(pid: int) -> None:
    _lifelines.pop().close()
    if sys.executable in (_PYTHON, _escaped(_PYTHON)):
        # It was sent no job, and may still be importing.
        os.kill(pid, signal.SIGKILL)
    os.waitpid(pid, 0)


def _escaped(path: str) -> str:
    return re.sub(r"[^\w@%+=:,./-]", r"\\\g<0>", path)
