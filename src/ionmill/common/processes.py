"""Spread work over several processes, none of which outlives its parent."""

import multiprocessing
import os
import sys
import threading
import time
from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from typing import TypeVar

from ionmill.errors import IonmillError

Item = TypeVar("Item")
Result = TypeVar("Result")


def in_processes(work: Callable[[Item], Result], items: Sequence[Item], most: int) -> list[Result]:
    """`work` must be picklable, and open its own files."""
    if min(most, len(items)) <= 1:
        return list(map(work, items))
    # A fork spares each worker its imports, but is safe only on Linux.
    context = multiprocessing.get_context("fork" if sys.platform == "linux" else "spawn")
    pool = ProcessPoolExecutor(min(most, len(items)), context, initializer=end_with_parent)
    try:
        return list(pool.map(work, items))
    except BrokenProcessPool:
        raise IonmillError("a process was killed, perhaps for want of memory") from None
    finally:
        pool.shutdown(cancel_futures=True)


def end_with_parent() -> None:
    """After `kill -9`, nothing may go on writing into a folder that the next run has taken."""
    parent = os.getppid()

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.1)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()
