"""The tables of the station's other instruments, averaged onto the ACSM's runs."""

from ionmill.acsm.external.step import average_external

__all__ = ["average_external"]
