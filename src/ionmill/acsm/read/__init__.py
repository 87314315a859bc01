"""Files to one dataset of runs. `readers` has a module for each known format."""

from ionmill.acsm.read.campaign import read
from ionmill.acsm.read.report import files_table

__all__ = ["files_table", "read"]
