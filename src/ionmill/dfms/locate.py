"""The name of `ionmill.dfms.flag.locate` in release 0.1.0."""

from ionmill.dfms.flag.locate import locate

__all__ = ["locate"]
