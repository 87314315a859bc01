"""Constants from runs of known gas."""

from ionmill.sam.calibrate.step import calibrate

__all__ = ["calibrate"]
