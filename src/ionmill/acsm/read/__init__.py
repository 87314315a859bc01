"""Files to one dataset of runs."""

from ionmill.acsm.read.campaign import read

__all__ = ["read"]
