"""Does the data bear out our assumptions?"""

from ionmill.acsm.check.step import check

__all__ = ["check"]
