"""Ratios over the mission, and against time."""

from ionmill.dfms.aggregate.step import aggregate

__all__ = ["aggregate"]
