"""The time axis of any table, an ACSM's or not: see `read_time_axis`."""

from ionmill.acsm.read.times.axis import Source, TimeAxis, TimeConvention, read_time_axis
from ionmill.acsm.read.times.decode import MissingSettingError

__all__ = ["MissingSettingError", "Source", "TimeAxis", "TimeConvention", "read_time_axis"]
