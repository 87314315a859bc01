"""Snakemake, started so that it and its local jobs die with the `ionmill run` behind them."""

import os
import signal
import sys
import threading

from snakemake.cli import main


def _die_with_parent(lifeline: int) -> None:
    # Nothing is ever written to this pipe: the read returns when the parent's end closes.
    os.read(lifeline, 1)
    os.killpg(0, signal.SIGKILL)


if __name__ == "__main__":
    threading.Thread(target=_die_with_parent, args=[int(sys.argv.pop(1))], daemon=True).start()
    sys.argv[0] = "snakemake"
    main(sys.argv[1:])
