"""A station's submission to the EBAS data base: levels 0a, 1 and 2, as NASA Ames files."""

from ionmill.acsm.ebas.files import write_files
from ionmill.acsm.ebas.hours import level2
from ionmill.acsm.ebas.requirements import look_ahead, require_inputs

__all__ = ["level2", "look_ahead", "require_inputs", "write_files"]
