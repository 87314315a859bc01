"""Start the server, and make Snakemake send its jobs there."""

import atexit
import os
import re
import secrets
import shlex
import socket
import subprocess
import sys
from functools import cache
from pathlib import Path

from ionmill.common.files import write_text
from ionmill.workflow.lock import STATE_FOLDER

#: Set this to start a new Python for each job.
COLD_VARIABLE = "IONMILL_COLD_JOBS"
_PYTHON = sys.executable
# Snakemake sets these for each job. The libraries read them when they are imported.
_THREAD_VARIABLES = ("OMP", "GOTO", "OPENBLAS", "MKL", "NUMEXPR")


def escape_python_path() -> None:
    """Snakemake puts `sys.executable` into its shell commands as it is, spaces and all."""
    sys.executable = _escaped(_PYTHON)


@cache
def start_server() -> str | None:
    """The name of the server's socket. The server lives no longer than this process."""
    # Elsewhere, forking is not safe once the numerical libraries are loaded.
    if sys.platform != "linux" or os.environ.get(COLD_VARIABLE):
        return None
    name = f"ionmill-{secrets.token_hex(16)}"
    one_thread = {f"{library}_NUM_THREADS": "1" for library in _THREAD_VARIABLES}
    try:
        lifeline, its_end = socket.socketpair()
        with socket.socket(socket.AF_UNIX, socket.SOCK_SEQPACKET) as listener, its_end:
            # A socket in the abstract namespace leaves no file behind.
            listener.bind(f"\0{name}")
            listener.listen(socket.SOMAXCONN)
            descriptors = [listener.fileno(), its_end.fileno()]
            server = subprocess.Popen(
                [_PYTHON, "-P", "-m", "ionmill.workflow.warm.server", *map(str, descriptors)],
                env=os.environ | one_thread,
                stdin=subprocess.DEVNULL,
                pass_fds=descriptors,
            )
    except OSError:
        return None
    atexit.register(_stop, server, lifeline)
    return name


def _stop(server: subprocess.Popen[bytes], lifeline: socket.socket) -> None:
    lifeline.close()
    if sys.executable == _escaped(_PYTHON):
        # It was sent no job, and may still be importing.
        server.kill()
    server.wait()


def send_jobs_to_server() -> None:
    """Give Snakemake a stand-in for Python. Where that cannot be run, jobs start as usual."""
    if not (name := start_server()):
        return
    launch = [_PYTHON, "-IS", str(Path(__file__).with_name("launch.py")), name]
    stand_in = STATE_FOLDER / "python"
    write_text(stand_in, f'#!/bin/sh\nexec {shlex.join(launch)} "$@"\n')
    try:
        stand_in.chmod(0o755)
        subprocess.run([stand_in, "-V"], check=True, capture_output=True)
    except (OSError, subprocess.CalledProcessError):
        return
    absolute = str(stand_in.absolute())
    sys.executable = absolute if _escaped(absolute) == absolute else str(stand_in)


def _escaped(path: str) -> str:
    return re.sub(r"[^\w@%+=:,./-]", r"\\\g<0>", path)
