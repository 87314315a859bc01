"""Mass closure: the species and black carbon against an independent mass or volume."""

from ionmill.acsm.closure.step import compare_masses

__all__ = ["compare_masses"]
