"""The keys of the `acsm` section that say how its files are read."""

import re
from datetime import datetime
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field

from ionmill.acsm.settings.station import EbasSettings
from ionmill.common.files import find_files
from ionmill.common.resources import load_resource
from ionmill.common.settings import DateOrder, InputPath, Number, Settings, Time, Zone


def flag_files_beside(source: Path) -> list[Path]:
    """ACTRIS's files of flags that go with those of `source`, but are not among them.

    That of JFJ_2024.txt is JFJ_FLAGS_2024.txt. The workflow lists its inputs without importing
    the readers, so this part of `readers.actris` is here.
    """
    files = set() if source.is_dir() else set(find_files(source))
    return [
        sibling
        for folder in sorted({file.parent for file in files})
        for sibling in sorted(folder.glob("*_[Ff][Ll][Aa][Gg][Ss]*"))
        if sibling not in files and folder / re.sub("(?i)_flags", "", sibling.name) in files
    ]


def _quantities() -> list[str]:
    vocabulary = load_resource("acsm/vocabulary.yaml")
    species = list(vocabulary["species"])
    errors = [f"{name}_error" for name in species]
    others = ["flag", "valid", "ce", "mz", "f43", "f44", "f60"]
    return ["time", *species, *errors, *others, *vocabulary["matrices"], *vocabulary["variables"]]


def _by_quantity(given: Any) -> Any:
    """A pair may be typed either way round."""
    if not isinstance(given, dict) or not given:
        return given
    quantities = {name.casefold(): name for name in _quantities()}
    columns: dict[str, str | None] = {}
    for pair in given.items():
        left, right = (None if side is None else str(side).strip() for side in pair)
        if str(left).casefold() not in quantities:
            left, right = right, left
        quantity = quantities.get(str(left).casefold())
        if quantity is None:
            known = ", ".join(quantities.values())
            raise ValueError(f"neither {pair[0]!r} nor {pair[1]!r} is one of {known}")
        if quantity in columns:
            raise ValueError(f"{quantity} is given twice")
        columns[quantity] = right
    return columns


def _format(given: Any) -> Any:
    """Each reader is a module. Importing them would be slow, so only their names are listed."""
    if not isinstance(given, str):
        return given
    readers = Path(__file__).parents[1] / "read" / "readers"
    known = sorted(path.stem for path in readers.glob("[a-z]*.py"))
    if (key := re.sub(r"[\s-]+", "_", given.strip().casefold())) not in known:
        raise ValueError(f"{given!r} is not one of {', '.join(known)}")
    return key


class ReadingSettings(Settings):
    data: InputPath
    """A file, folder or glob of one instrument's exports. Formats are recognised by content."""
    format: Annotated[str | None, BeforeValidator(_format)] = None
    """The format of the files, such as `arm`, `actris` or `generic`, as `ionmill inspect` names
    it. Files of another format are rejected. Default: recognised for each file."""
    columns: Annotated[dict[str, str | None], BeforeValidator(_by_quantity)] = Field({})
    """Your files' names for what is not recognised: `{time: Zeit, Org: Organik}`. `null` says
    that they have no such column, or that it is not to be used."""
    units: Literal["ug/m3", "ng/m3", "mg/m3"] = "ug/m3"
    """The unit of concentrations whose file states none."""
    date_order: DateOrder | None = None
    """How to read 02/09/2022 or 18/02/19, where the file itself does not show it."""
    timezone: Zone | None = None
    """Zone of the times whose file does not state one, such as Europe/Zurich or +01:00."""
    time_stamp: Literal["start", "middle", "end"] | None = None
    """Which moment of a run its time is, where the file gives no end. Default: the start for
    Tofware and for a column that is named so, else the end."""
    run_seconds: Annotated[Number, Field(gt=0, le=31 * 86400)] | None = None
    """The length of a run, to find its end from its start. Default: the usual step of the times."""
    earliest: Time = datetime(2007, 1, 1)
    """A time before this one, or in the future, is a fault of the clock or the file."""
    station_flags: bool = True
    """Flag the values that the station's own flags call invalid."""
    logbook: InputPath | None = None
    """A table or workbook of `start,end,flag`, and optionally `species` and `reason`. Flags are
    EBAS's, and times follow `timezone` and `date_order`."""
    external: InputPath | None = None
    """A file, folder or glob of other instruments' timed tables: black carbon, mass, particle
    sizes, the dryer's humidity, gases. They are averaged onto the runs."""
    ebas: EbasSettings | None = None
    """Write the files of EBAS's levels 0a, 1 and 2."""
