"""The name of `ionmill.dfms.signal.gain_tables` in release 0.1.0."""

from ionmill.dfms.signal.gain_tables import find_gains

__all__ = ["find_gains"]
