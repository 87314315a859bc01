"""Import each script's modules once, and hand its jobs to workers forked from that state.

The server ends, and ends its workers, when the run that started it does, however that ends.
"""

import ast
import ctypes
import gc
import os
import select
import signal
import socket
import struct
import sys
from contextlib import suppress
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path
from typing import NoReturn

from ionmill.common.files import MB
from ionmill.workflow.warm.worker import MAX_REQUEST_BYTES, work

_MAX_IDLE_WORKERS = 1
_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3
# Most runs need these, so they are imported whenever no job is waiting.
_COMMON_MODULES = (
    "xarray",
    "ionmill.workflow.job",
    "netCDF4",
    "snakemake.iocontainers",
    "matplotlib",
    "matplotlib.axes",
    "ionmill.workflow.figures",
    "matplotlib.backends.backend_pdf",
)


@dataclass
class Worker:
    pid: int
    script_name: str
    channel: socket.socket
    #: The launcher that waits for the running job.
    launcher: socket.socket | None = None


class _Server:
    def __init__(self, listener: socket.socket, lifeline: socket.socket) -> None:
        self._listener, self._lifeline = listener, lifeline
        self._workers: list[Worker] = []
        self._chores = list(_COMMON_MODULES)

    def run(self) -> None:
        try:
            while self._lifeline not in (ready := self._wait()):
                for worker in list(self._workers):
                    if worker.launcher in ready:
                        # A launcher says nothing more: it was killed, and so must its job be.
                        self._end(worker, kill=True)
                    elif worker.channel in ready:
                        self._hear(worker)
                if self._listener in ready:
                    self._accept()
        finally:
            for worker in list(self._workers):
                self._end(worker, kill=True)

    def _wait(self) -> list[socket.socket]:
        """The sockets that have something to say. Until then, prepare for later jobs."""
        while self._chores:
            if ready := select.select(self._sockets(), [], [], 0)[0]:
                return ready
            _preload([self._chores.pop(0)])
        return select.select(self._sockets(), [], [])[0]

    def _sockets(self) -> list[socket.socket]:
        launchers = [worker.launcher for worker in self._workers if worker.launcher]
        channels = [worker.channel for worker in self._workers]
        return [self._lifeline, self._listener, *launchers, *channels]

    def _accept(self) -> None:
        launcher, _ = self._listener.accept()
        request = launcher.recv(MAX_REQUEST_BYTES) if _user_of(launcher) == os.geteuid() else b""
        if not request:
            launcher.close()
            return
        script = Path(*os.fsdecode(request).split("\0"))
        # Snakemake copies a script to tmpXXXX.<its name>.
        name = script.name.partition(".")[2]
        idle = [worker for worker in self._workers if not worker.launcher]
        worker = next((worker for worker in idle if worker.script_name == name), None)
        if worker is None:
            for oldest in idle[:-_MAX_IDLE_WORKERS]:
                self._end(oldest, kill=True)
            _preload(_imports_of(script))
            worker = self._fork(name, launcher)
        worker.launcher = launcher
        with suppress(OSError):  # If it has just died, that is heard next.
            worker.channel.send(request)

    def _fork(self, script_name: str, launcher: socket.socket) -> Worker:
        ours, theirs = socket.socketpair(socket.AF_UNIX, socket.SOCK_SEQPACKET)
        pid = os.fork()
        if pid == 0:
            for inherited in (*self._sockets(), ours, launcher):
                inherited.close()
            work(theirs)
        theirs.close()
        self._workers.append(Worker(pid, script_name, ours))
        return self._workers[-1]

    def _hear(self, worker: Worker) -> None:
        with suppress(OSError):
            if worker.channel.recv(16):
                _answer(worker, 0)
                return
        self._end(worker, kill=False)

    def _end(self, worker: Worker, *, kill: bool) -> None:
        if kill:
            os.kill(worker.pid, signal.SIGKILL)
        _, status = os.waitpid(worker.pid, 0)
        _answer(worker, os.waitstatus_to_exitcode(status))
        worker.channel.close()
        self._workers.remove(worker)


def _answer(worker: Worker, status: int) -> None:
    if worker.launcher:
        with worker.launcher, suppress(OSError):
            worker.launcher.send(str(status).encode())
        worker.launcher = None


def _user_of(peer: socket.socket) -> int:
    """The socket has no file, and so no permissions: any user of the machine can reach it."""
    credentials = peer.getsockopt(socket.SOL_SOCKET, socket.SO_PEERCRED, struct.calcsize("iII"))
    _pid, user, _group = struct.unpack("iII", credentials)
    return int(user)


def _imports_of(script: Path) -> list[str]:
    modules: list[str] = []
    with suppress(OSError, SyntaxError):
        for node in ast.parse(script.read_bytes()).body:
            if isinstance(node, ast.Import):
                modules += [alias.name for alias in node.names]
            elif isinstance(node, ast.ImportFrom) and node.module:
                modules += [node.module, *(f"{node.module}.{alias.name}" for alias in node.names)]
    return modules


def _preload(modules: list[str]) -> None:
    # Modules live to the end: searching them for garbage would only take time.
    gc.disable()
    for module in modules:
        with suppress(Exception):  # Not a module, or a fault that the job will meet and report.
            import_module(module)
    if jit := sys.modules.get("ionmill.common.jit"):
        with suppress(Exception):
            jit.before_fork()
    gc.freeze()
    gc.enable()


def _reuse_freed_arrays() -> None:
    """glibc gives each large array back to the system, and fresh pages are slow to get."""
    with suppress(OSError, AttributeError):
        mallopt = ctypes.CDLL(None).mallopt
        mallopt(_M_MMAP_THRESHOLD, 32 * MB)
        mallopt(_M_TRIM_THRESHOLD, 128 * MB)


def serve(listener: socket.socket, lifeline: socket.socket) -> NoReturn:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    # Python's default would spend a tenth of a short job on searching for garbage.
    gc.set_threshold(20_000)
    _reuse_freed_arrays()
    try:
        _Server(listener, lifeline).run()
    finally:
        os._exit(0)


if __name__ == "__main__":
    serve(*(socket.socket(fileno=int(number)) for number in sys.argv[1:]))
