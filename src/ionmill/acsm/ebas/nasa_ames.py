"""The text of one EBAS file: NASA Ames 1001, with EBAS's tags as its comments."""

import io
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ionmill.acsm.ebas.metadata import Metadata, one_line, parts_of, quoted
from ionmill.acsm.model import ebas_flags
from ionmill.acsm.model.intervals import Times
from ionmill.acsm.model.noise import Floats

_INSTRUMENT_TYPE, _COMPONENT = "aerosol_mass_spectrometer", "chemistry_ACSM"
_DAY, _TIME_DECIMALS = np.timedelta64(86400, "s"), 6
# EBAS's units of time, in seconds. A year and a month are the calendar's means.
_UNITS = {"y": 31_556_952, "mo": 2_629_746, "w": 604_800, "d": 86_400, "h": 3600, "mn": 60, "s": 1}
_CODE_TOLERANCE = 0.03


@dataclass(frozen=True)
class Column:
    title: str
    description: str
    values: Floats
    decimals: int = 6


@dataclass(frozen=True)
class Group:
    """Columns, and the packed flags that hold for all of them."""

    columns: list[Column]
    flags: NDArray[np.int64]


def period_code(seconds: float) -> str:
    """Such as 30mn or 1y: in the largest unit that comes close."""
    for unit, length in _UNITS.items():
        count = round(seconds / length)
        if count and abs(count * length - seconds) <= _CODE_TOLERANCE * seconds:
            return f"{count}{unit}"
    return "1s"


def usual_seconds(steps: NDArray[np.timedelta64]) -> float:
    """The median. Where nearly all steps are of two lengths, EBAS wants the mean of those."""
    seconds = pd.Series(steps / np.timedelta64(1, "s"))
    shares = seconds.value_counts(normalize=True).iloc[:2]
    is_of_two_lengths = len(seconds) > 3 and shares.iloc[0] < 0.75 and shares.sum() >= 0.9
    return float(np.mean(shares.index) if is_of_two_lengths else seconds.median())


def ebas_file(
    level: str,
    starts: Times,
    ends: Times,
    groups: list[Group],
    tags: Metadata,
    revised: np.datetime64,
) -> tuple[str, str]:
    """The file's name and its text. `tags` are the station's metadata, with those of the level."""
    year = starts[0].astype("datetime64[Y]")
    times = [Column("starttime", "", (starts - year) / _DAY, _TIME_DECIMALS)]
    about_end = "end_time of measurement, days from the file reference point"
    times.append(Column("endtime", about_end, (ends - year) / _DAY, _TIME_DECIMALS))
    columns = times + [column for group in groups for column in _with_flags(group)]
    codes = [_missing_code(column) for column in columns]

    tags = _own_tags(level, starts, ends, revised) | tags
    name = _file_name(level, tags)
    comments = [
        f"{tag}: {quoted(one_line(value), ':')}"
        for tag, values in (tags | {"File name": [name]}).items()
        for value in values
        if tag not in ("Organization", "Projects")
    ]
    comments.append(" ".join(column.title for column in columns))
    lines = [
        _names(tags["Originator"]),
        tags["Organization"][0],
        _names(tags["Submitter"]),
        tags["Projects"][0],
        "1 1",
        f"{year} 01 01 {pd.Timestamp(revised):%Y %m %d}",
        _step_in_days(starts),
        "days from file reference point",
        str(len(columns) - 1),
        " ".join("1" * (len(columns) - 1)),
        " ".join(codes[1:]),
        *(column.description for column in columns[1:]),
        "0",
        str(len(comments)),
        *comments,
    ]
    return name, "\n".join([f"{len(lines) + 1} 1001", *lines, _records(columns, codes)])


def _own_tags(level: str, starts: Times, ends: Times, revised: np.datetime64) -> Metadata:
    duration = usual_seconds(ends - starts)
    tags = {
        "Data definition": "EBAS_1.1",
        "Set type code": "TU" if level == "2" else "TI",
        "Timezone": "UTC",
        "File name": "",
        "File creation": f"{pd.Timestamp(revised):%Y%m%d%H%M%S}",
        "Startdate": f"{pd.Timestamp(starts[0]):%Y%m%d%H%M%S}",
        "Revision date": f"{pd.Timestamp(revised):%Y%m%d%H%M%S}",
        "Version": "1",
        "Version description": "initial revision",
        "Data level": level,
        "Period code": period_code(usual_seconds(ends[-1:] - starts[:1])),
        "Resolution code": period_code(
            usual_seconds(np.diff(starts)) if len(starts) > 1 else duration
        ),
        "Sample duration": period_code(duration),
        "Regime": "IMG",
        "Component": _COMPONENT,
        "Unit": "ug/m3",
        "Instrument type": _INSTRUMENT_TYPE,
        "Zero/negative values code": "Zero/negative possible",
        "Zero/negative values": "Noise makes values near the detection limit zero or negative",
    }
    return {tag: [value] for tag, value in tags.items()}


def _step_in_days(starts: Times) -> str:
    """NASA Ames's DX, which is 0 if the steps differ."""
    steps = np.unique(np.diff(starts))
    return f"{steps[0] / _DAY:.{_TIME_DECIMALS}f}" if len(steps) == 1 else "0"


def _file_name(level: str, tags: Metadata) -> str:
    one = {tag: values[0] for tag, values in tags.items()}
    order = ("Station code", "Startdate", "Revision date", "Instrument type", "Component", "Matrix")
    parts = [one[tag] for tag in (*order, "Period code", "Resolution code")]
    parts += [f"{one['Laboratory code']}_{one['Instrument name']}", one["Method ref"]]
    return ".".join([*parts, f"lev{level}", "nas"])


def _names(people: list[str]) -> str:
    names = (", ".join(map(quoted, parts_of(person)[:2])) for person in people)
    return "; ".join(quoted(name, ";") for name in names)


def _with_flags(group: Group) -> list[Column]:
    """A value is missing if, and only if, its flag says so. The flags 456 and 640 are 0.456640."""
    first, flags = group.columns[0], group.flags
    says_missing = ebas_flags.has_any(flags, ebas_flags.NO_VALUE)
    is_missing = says_missing | ~np.isfinite([c.values for c in group.columns]).all(axis=0)
    flags = np.where(is_missing & ~says_missing, ebas_flags.MISSING, flags)
    digits = np.char.str_len(flags.astype(str)).clip(min=3)
    about = f"numflag {first.description.partition(',')[0]}, no unit"
    columns = [
        Column(
            each.title, each.description, np.where(is_missing, np.nan, each.values), each.decimals
        )
        for each in group.columns
    ]
    return [*columns, Column(f"flag_{first.title}", about, flags / 10.0**digits, digits.max())]


def _missing_code(column: Column) -> str:
    """All nines, and at least ten times any value."""
    largest = np.abs(column.values[np.isfinite(column.values)]).max(initial=0)
    is_fraction = column.title.startswith(("flag_", "IE"))
    digits = 1 if is_fraction else max(4, len(f"{largest:.0f}") + 1)
    return f"{'9' * digits}.{'9' * column.decimals}"


def _records(columns: list[Column], codes: list[str]) -> str:
    pairs = list(zip(columns, codes, strict=True))
    table = np.column_stack([np.nan_to_num(c.values, nan=float(code)) for c, code in pairs])
    np.savetxt(text := io.StringIO(), table, [f"%{len(code)}.{c.decimals}f" for c, code in pairs])
    return text.getvalue()
