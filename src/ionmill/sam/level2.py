"""The name of `ionmill.sam.flag` in release 0.1.0."""

from ionmill.sam.flag import read_level2

__all__ = ["read_level2"]
