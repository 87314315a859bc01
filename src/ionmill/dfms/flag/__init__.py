"""Geometry, and the quality of each spectrum."""

from ionmill.dfms.flag.step import flag_spectra

__all__ = ["flag_spectra"]
