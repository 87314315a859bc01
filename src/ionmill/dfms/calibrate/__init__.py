"""What is learned from the archive itself."""

from ionmill.dfms.calibrate.step import calibrate

__all__ = ["calibrate"]
