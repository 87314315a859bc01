"""Ratios and mean rates over the mission, and against time."""

from ionmill.dfms.aggregate.ions import ion_series
from ionmill.dfms.aggregate.step import aggregate

__all__ = ["aggregate", "ion_series"]
