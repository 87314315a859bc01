"""Readings to the peak signals of each scan."""

from ionmill.sam.measure.step import measure_archive

__all__ = ["measure_archive"]
