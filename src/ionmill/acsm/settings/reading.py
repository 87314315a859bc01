"""The keys of the `acsm` section that say how its files are read."""

from typing import Literal

from ionmill.common.settings import DateOrder, InputPath, Settings, Zone


class ReadingSettings(Settings):
    data: InputPath
    """A file, folder or glob of one instrument's exports. Formats are recognised by content."""
    date_order: DateOrder | None = None
    """How to read 02/09/2022 where the file itself does not show it."""
    timezone: Zone | None = None
    """Zone of the times that are not marked as UTC: Tofware's, `acsm_local_time` and `time`."""
    time_stamp: Literal["start", "end"] | None = None
    """Whether the files stamp a run with its start or its end. Default: the start for Tofware,
    else the end."""
