"""Does the archive bear out what the atmospheric method assumes?"""

from ionmill.sam.check.step import run_checks

__all__ = ["run_checks"]
