"""Which values are valid, and which lie below their detection limit."""

from ionmill.acsm.flag.step import flag
from ionmill.acsm.flag.validity import NEGATIVE, AcsmFlag

__all__ = ["NEGATIVE", "AcsmFlag", "flag"]
