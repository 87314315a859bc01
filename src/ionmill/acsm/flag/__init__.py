"""Which runs are valid, and which values lie below their detection limit."""

from ionmill.acsm.flag.step import NEGATIVE, AcsmFlag, flag

__all__ = ["NEGATIVE", "AcsmFlag", "flag"]
