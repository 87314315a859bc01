"""Signals, or exported species, to mass concentrations with their errors."""

from ionmill.acsm.quantify.step import quantify

__all__ = ["quantify"]
