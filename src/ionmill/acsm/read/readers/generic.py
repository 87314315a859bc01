"""The reader of last resort: names are guessed by the vocabulary, and the time by its content."""

from ionmill.acsm.read.format import Format

FORMAT = Format("generic", detect=lambda contents: True)
