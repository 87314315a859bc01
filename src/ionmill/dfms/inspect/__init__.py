"""`ionmill inspect` and `ionmill init` for DFMS."""

from ionmill.dfms.inspect.products import discover, inspect_file

__all__ = ["discover", "inspect_file"]
