"""ICARTT files, from aircraft and field campaigns.

Each team names its variables, so the vocabulary finds them. The times, scale factors and the codes
for values beyond the limits of detection are decoded in `formats.containers.nasa_ames`.
"""

from ionmill.acsm.read.format import Format
from ionmill.formats.field import Container

FORMAT = Format("ICARTT", detect=lambda contents: contents.container is Container.ICARTT)
