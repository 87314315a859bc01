"""The keys of the `acsm` section for a station's other instruments and its submission."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from ionmill.acsm.settings.quality import Positive
from ionmill.common.settings import DateOrder, InputPath, Number, Settings, Zone

#: What air at a station can have. A value in °C, Pa or kPa lies outside.
KELVIN, HECTOPASCAL = (200, 340), (300, 1100)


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


class EbasSettings(Settings):
    metadata: InputPath
    """The YAML form that `ionmill init` writes, or an earlier submission whose header is reused."""
    temperature_k: Annotated[Number, Field(ge=KELVIN[0], le=KELVIN[1])] | None = None
    """The temperature, in K, of the air that the concentrations refer to, where the data have
    none."""
    pressure_hpa: Annotated[Number, Field(ge=HECTOPASCAL[0], le=HECTOPASCAL[1])] | None = None
    """Likewise its pressure, in hPa."""
    least_coverage_percent: Literal[0, 50, 75, 90] = 50
    """An hour of level 2 is flagged as invalid if valid runs cover less of it than this."""


class Densities(Settings):
    Org: Positive = 1.3
    """Of organics, in g cm⁻³."""
    salts: Positive = 1.75
    """Of nitrate, sulfate and ammonium."""
    Chl: Positive = 1.52
    """Of chloride."""
    black_carbon: Positive = 1.77
    """Of black carbon."""


class ClosureSettings(Settings):
    slope: tuple[Positive, Positive] = (0.7, 1.3)
    """The mass closes if the ACSM's over the independent one lies between these."""
    least_step: Positive = 0.15
    """A step in that ratio fails the check only if it is at least this large: 0.15 is 15 %."""
    density: Densities = Densities()
    """For the closure with a particle sizer's volume."""

    @model_validator(mode="after")
    def _check_range(self) -> Self:
        if self.slope[0] >= self.slope[1]:
            raise ValueError("slope must give the lower limit first")
        return self
