"""The keys of the `acsm` section for a station's other instruments and its submission."""

from typing import Literal

from ionmill.common.settings import DateOrder, Settings, Zone


class ExternalTables(Settings):
    timezone: Zone | None = None
    """Zone of the external tables' times, where they state none. Default: `timezone`."""
    date_order: DateOrder | None = None
    """Their order of day and month, where they do not show it. Default: `date_order`."""
    time_stamp: Literal["start", "middle", "end"] | None = None
    """Which moment of its interval a row's time is. Default: by the column's name; else a reading
    at that time or, if rows are longer than runs, the end."""
    time: str | None = None
    """The column of times, where it is not recognised."""
    black_carbon: str | None = None
    """The column of black carbon, or `none`. Default: one with a name such as BC, eBC or BC6."""
    mass: str | None = None
    """The column of the independent mass, or `none`. Default: one such as PM1, else PM2.5."""
    volume: str | None = None
    """The column of the particles' volume, or `none`. Default: the sum over a sizer's channels."""
    humidity: str | None = None
    """The column of the humidity behind the dryer, or `none`. Default: one such as RHDry."""
