"""Densities of neutral parents, from the rates of their ions."""

from ionmill.dfms.densities.step import neutral_densities

__all__ = ["neutral_densities"]
