"""What one ACSM file holds, for `ionmill inspect`, and what a folder holds, for `ionmill init`."""

from ionmill.acsm.inspect.file import inspect_file, naming_hint
from ionmill.acsm.inspect.folder import discover

__all__ = ["discover", "inspect_file", "naming_hint"]
