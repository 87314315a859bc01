"""What Snakemake starts in place of Python: `launch.py SERVER ARGUMENT...`.

It lives as long as the job, and ends as the job does. It imports next to nothing, to start at once.
"""

import os
import signal
import socket
import sys


def run_on_server(name: str, script: str) -> int | None:
    """The exit status of the script, negative for a signal. None if there is no server."""
    with socket.socket(socket.AF_UNIX, socket.SOCK_SEQPACKET) as server:
        try:
            server.connect(f"\0{name}")
            server.send(os.fsencode(f"{os.getcwd()}\0{script}"))  # noqa: PTH109
        except OSError:
            return None
        try:
            return int(server.recv(16))
        except (OSError, ValueError):
            return -signal.SIGKILL


def main(name: str, arguments: list[str]) -> None:
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    is_script = len(arguments) == 1 and arguments[0].endswith(".py")
    status = run_on_server(name, arguments[0]) if is_script else None
    if status is None:
        os.execv(sys.executable, [sys.executable, *arguments])
    if status < 0:
        os.kill(os.getpid(), -status)
    os._exit(status)


if __name__ == "__main__":
    main(sys.argv[1], sys.argv[2:])
