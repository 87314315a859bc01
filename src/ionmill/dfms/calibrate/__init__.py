"""The calibration of the detector, the ion optics and the list of ions on the archive itself."""

from ionmill.dfms.calibrate.step import calibrate

__all__ = ["calibrate"]
