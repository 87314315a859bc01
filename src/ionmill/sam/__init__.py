"""Curiosity SAM quadrupole mass spectrometer, after Franz et al. 2015."""

from ionmill.common.lazy import lazy_names

__getattr__, __dir__ = lazy_names(__name__, process="ionmill.sam.run.results:process")
