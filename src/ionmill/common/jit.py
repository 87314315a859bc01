"""Compile numba kernels once, however many jobs start together.

numba's own cache misses changes to called functions, so the cache folder is keyed on a digest of
the kernel's module. A kernel may therefore call only functions of its own module.
"""

import fcntl
import hashlib
import inspect
import os
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

import numba
from platformdirs import user_cache_path

# Sums may be reordered, and so vectorised; NaN and infinity keep their meaning.
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    "fastmath": {"reassoc", "contract", "arcp", "nsz"},
}
_compiling = threading.Lock()

#: For the functions that a kernel calls.
helper = numba.njit(**_OPTIONS)


class Kernel:
    """A function that is compiled, or loaded from the cache, at its first call."""

    def __init__(self, function: Callable[..., Any], signature: str) -> None:
        self._function, self._signature = function, signature
        self._compiled: Callable[..., Any] | None = None
        self.__doc__ = function.__doc__

    def __call__(self, *arguments: Any) -> Any:
        return (self._compiled or self.compiled())(*arguments)

    def compiled(self) -> Callable[..., Any]:
        with _compiling:
            if self._compiled is None:
                with _cache_folder_of(self._function):
                    compile_ = numba.njit(self._signature, cache=True, **_OPTIONS)
                    self._compiled = compile_(self._function)
        return self._compiled


def kernel(signature: str) -> Callable[[Callable[..., Any]], Kernel]:
    """One fixed signature, so that no caller sets off a second compilation."""
    return lambda function: Kernel(function, signature)


def in_threads(run: Kernel, threads: int, records: list[Any], *shared: Any) -> None:
    """Call a kernel on slices of the `records` arrays, followed by the `shared` arguments."""
    size = len(records[0])
    step = max(256, -(-size // (8 * threads)))
    if threads == 1 or size <= step:
        run(*records, *shared)
        return

    def run_slice(start: int) -> None:
        run(*(array[start : start + step] for array in records), *shared)

    with ThreadPoolExecutor(threads) as pool:
        list(pool.map(run_slice, range(0, size, step)))


@contextmanager
def _cache_folder_of(function: Callable[..., Any]) -> Iterator[None]:
    """Point numba at the function's cache folder, and hold it against other processes."""
    sources = Path(inspect.getfile(function)).read_bytes() + Path(__file__).read_bytes()
    digest = hashlib.sha256(sources + numba.__version__.encode()).hexdigest()[:16]
    folder = Path(os.environ.get("NUMBA_CACHE_DIR") or user_cache_path("ionmill")) / digest
    config: Any = numba.config
    before = config.CACHE_DIR
    with ExitStack() as stack:
        # Without a home folder or locks, numba still finds a place, and writes atomically.
        with suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            config.CACHE_DIR = str(folder)
            fcntl.flock(stack.enter_context((folder / "lock").open("a")), fcntl.LOCK_EX)
        try:
            yield
        finally:
            config.CACHE_DIR = before
