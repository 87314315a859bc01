"""The arguments of `coadd` and `spectrum`, which are read as the configuration's keys are."""

from collections.abc import Mapping
from datetime import datetime
from typing import Annotated, Any

from pydantic import BeforeValidator

from ionmill.common.settings import DateOrder, Number, Settings, Time
from ionmill.errors import ConfigError

# numpy's times in nanoseconds reach no further.
_EARLIEST, _LATEST = datetime(1700, 1, 1), datetime(2200, 1, 1)


def _listed(value: Any) -> Any:
    return [value] if isinstance(value, str) else value


Names = Annotated[list[str], BeforeValidator(_listed)]


class SpectrumSettings(Settings):
    mass: Number
    time: Time
    ions: Names
    date_order: DateOrder | None


class CoaddSettings(Settings):
    mass: Number
    period: str | int | tuple[Time | None, Time | None] | None
    ions: Names
    mode: int | None
    ignore_flags: Names
    date_order: DateOrder | None

    def edges(self, named: Mapping[str, tuple[datetime, datetime]]) -> tuple[datetime, datetime]:
        """The start of the period, and its end, which is not in it."""
        if isinstance(self.period, str | int):
            if str(self.period) not in named:
                known = ", ".join(named) or "none"
                advice = f"give (start, end), or a name of dfms.periods ({known})"
                raise ConfigError(f"coadd: there is no period {self.period!r:.70}; {advice}")
            return named[str(self.period)]
        start, end = self.period or (None, None)
        return start or _EARLIEST, end or _LATEST
