"""The name of `ionmill.acsm.check.diagnose` in release 0.1.0."""

from ionmill.acsm.check.diagnose import diagnose

__all__ = ["diagnose"]
