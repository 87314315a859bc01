"""The instrument's sensitivity and response time."""

from ionmill.acsm.calibrate.step import calibrate

__all__ = ["calibrate"]
