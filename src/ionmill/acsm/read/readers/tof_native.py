"""The `nativeData.txt` that a ToF-ACSM writes each day."""

from dataclasses import replace

import numpy as np

from ionmill.acsm.read.format import Format
from ionmill.acsm.read.names.catalogue import numbers
from ionmill.acsm.read.times import Source, TimeConvention
from ionmill.acsm.read.times.decode import UNIX_EPOCH, from_day_of_year
from ionmill.formats.field import Content, Contents, Field


def _translate(contents: Contents) -> Contents:
    """The end of a run is its `Year` and `Stop_DOY`."""
    year, start, stop = map(contents.named, ("Year", "Start_DOY", "Stop_DOY"))
    if year is None or stop is None or year.values.shape != stop.values.shape:
        return contents
    years = numbers(year).copy()
    if start and start.values.shape == years.shape:
        for row in np.flatnonzero(numbers(start) > numbers(stop) + 300).tolist():
            # The run over New Year's midnight may carry either year; the run before it says which.
            years[row] = years[row - 1] + 1 if row else years[min(1, len(years) - 1)]
    seconds = (from_day_of_year(years, numbers(stop)) - UNIX_EPOCH) / np.timedelta64(1, "s")
    time = Field.of(stop.name, stop.path, Content(seconds, units="seconds since 1970-01-01"))
    return replace(contents, fields=[time, *(f for f in contents.fields if f not in (year, stop))])


_END = TimeConvention("UTC", stamp_source=Source.STATED)
FORMAT = Format("ToF-ACSM nativeData", times={"Stop_DOY": _END}, translate=_translate)
