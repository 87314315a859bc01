"""Files to one dataset of runs."""

from ionmill.acsm.read.account import files_table
from ionmill.acsm.read.campaign import read

__all__ = ["files_table", "read"]
