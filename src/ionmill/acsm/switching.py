"""The name of `ionmill.acsm.calibrate.switching` in release 0.1.0."""

from ionmill.acsm.calibrate.switching import analyse_switching

__all__ = ["analyse_switching"]
