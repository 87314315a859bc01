"""Signals to mixing ratios."""

from ionmill.sam.retrieve.step import retrieve

__all__ = ["retrieve"]
