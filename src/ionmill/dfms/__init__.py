"""Rosetta ROSINA DFMS, after Dhooghe et al. 2021."""

from ionmill.common.lazy import lazy_names

__getattr__, __dir__ = lazy_names(__name__, process="ionmill.dfms.run.results:process")
