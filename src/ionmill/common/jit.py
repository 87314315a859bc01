"""Compile numba kernels once, however many jobs start together.

numba's own cache misses changes to called functions, so the cache folder is keyed on a digest of
the kernel's module and of the modules whose helpers it imports by name. A kernel may use helpers
and constants only from those.
"""

import fcntl
import hashlib
import inspect
import os
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numba
from numba.extending import is_jitted
from platformdirs import user_cache_path

# Sums may be reordered, and so vectorised; NaN and infinity keep their meaning.
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    "fastmath": {"reassoc", "contract", "arcp", "nsz"},
}
_compiling = threading.Lock()

#: For the functions that a kernel calls. Unless it is inlined, a helper is optimised twice, and its
#: sums come in another order in the process that compiles it than in those that load the cache.
helper = numba.njit(forceinline=True, **_OPTIONS)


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
                self._compiled = _compile(self._function, self._signature)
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


def _compile(function: Callable[..., Any], signature: str) -> Callable[..., Any]:
    """A cache that is read-only, full or damaged costs only the time to compile."""
    dispatcher = None
    # A fault of the function itself comes up again below.
    with suppress(Exception), _cache_folder_of(function):
        dispatcher = numba.njit(cache=True, **_OPTIONS)(function)
        dispatcher.compile(signature)
    if dispatcher is None or not dispatcher.signatures:
        return numba.njit(signature, **_OPTIONS)(function)
    dispatcher.disable_compile()
    return dispatcher


@contextmanager
def _cache_folder_of(function: Callable[..., Any]) -> Iterator[None]:
    """Point numba at the function's cache folder, and hold it against other processes."""
    sources = b"".join(Path(file).read_bytes() for file in _source_files(function))
    digest = hashlib.sha256(sources + numba.__version__.encode()).hexdigest()[:16]
    root = Path(os.environ.get("NUMBA_CACHE_DIR") or user_cache_path("ionmill"))
    folder = root / digest / function.__name__
    folder.mkdir(parents=True, exist_ok=True)
    with (folder / "seal").open("a+b", buffering=0) as seal:
        with suppress(OSError):  # Without locks, numba still writes atomically.
            fcntl.flock(seal, fcntl.LOCK_EX)
        # numba would run machine code with a few bytes changed.
        seal.seek(0)
        if seal.read() != _cache_digest(folder):
            for file in _cache_files(folder):
                file.unlink()
        config: Any = numba.config
        before, config.CACHE_DIR = config.CACHE_DIR, str(folder)
        try:
            yield
        finally:
            config.CACHE_DIR = before
        seal.truncate(0)
        seal.write(_cache_digest(folder))


def _source_files(function: Callable[..., Any]) -> list[str]:
    helpers = [each.py_func for each in function.__globals__.values() if is_jitted(each)]
    return [__file__, *sorted({inspect.getfile(each) for each in (function, *helpers)})]


def _cache_files(folder: Path) -> list[Path]:
    return sorted(folder.glob("*/*.nb[ic]"))


def _cache_digest(folder: Path) -> bytes:
    return hashlib.sha256(b"".join(file.read_bytes() for file in _cache_files(folder))).digest()
