"""The end of each run in UTC, from whichever column holds the time."""

from ionmill.acsm.read.times.choose import find_clock, move_to_ends
from ionmill.acsm.read.times.decode import UnsettledError, read_times

__all__ = ["UnsettledError", "find_clock", "move_to_ends", "read_times"]
