"""Files to datasets."""

from typing import Any


def __getattr__(name: str) -> Any:
    # The Snakefile loads `periods`, and must not wait for numba and xarray.
    if name == "read_archive":
        from ionmill.dfms.read.archive import read_archive

        return read_archive
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
