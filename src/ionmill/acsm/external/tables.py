"""One file of another instrument as timed columns of numbers."""

import re
import unicodedata
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from ionmill.acsm.external import sizer
from ionmill.acsm.model.ebas_flags import is_invalid_each
from ionmill.acsm.model.intervals import Times
from ionmill.acsm.model.noise import Floats
from ionmill.acsm.model.species import CONCENTRATION_UNITS
from ionmill.acsm.read.names.catalogue import numbers, units_of
from ionmill.acsm.read.names.spelling import CONCENTRATION, key_of, plain, words_of
from ionmill.acsm.read.parts import VOCABULARY
from ionmill.acsm.read.quantities.flags import verdicts
from ionmill.acsm.read.quantities.rows import FILLS, without_fills
from ionmill.acsm.read.quantities.units import factor_of
from ionmill.acsm.read.times import MissingSettingError, Source, TimeAxis, read_time_axis
from ionmill.acsm.read.times.columns import is_time_name, stamp_in
from ionmill.acsm.settings import AcsmSettings
from ionmill.acsm.settings.reading import ReadingSettings
from ionmill.errors import InputError
from ionmill.formats.containers import read_contents
from ionmill.formats.field import Contents, Field
from ionmill.formats.text import says_synthetic

#: The unit of a column that states none.
UNKNOWN_UNITS = "unknown"
VOLUME_UNITS = "um3 cm-3"
_VALID, _FLAG = ({key_of(name) for name in VOCABULARY["others"][key]} for key in ("valid", "flag"))
_VOLUME = re.compile(r"([nu])m\^?3[ _/]*(?:per[ _])?cm\^?-?3")
# A code such as 9999 is missing where it is this many times the column's largest other value.
_CODE_CONTRAST = 3


@dataclass
class Column:
    #: As the file has it.
    title: str
    units: str
    values: Floats


@dataclass
class Table:
    path: Path
    #: Each row's time, and which moment of its interval that is.
    axis: TimeAxis
    #: The starts of the intervals, if the file has them beside their ends.
    starts: Times | None
    #: By a name that netCDF allows.
    columns: dict[str, Column] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    synthetic: bool = False


def read_tables(path: Path, settings: AcsmSettings) -> list[Table]:
    """A table, or one for each sheet with times."""
    own, tables, faults = settings.external_tables, [], []
    reading = settings.model_copy(
        update={
            "timezone": own.timezone or settings.timezone,
            "date_order": own.date_order or settings.date_order,
            "time_stamp": own.time_stamp,
        }
    )

    def is_known(name: str) -> bool:
        return is_time_name(name) or name == own.time or bool(sizer.diameter_of(name))

    for contents in read_contents(path, is_known):
        try:
            tables.append(_table(contents, reading, own.time))
        except InputError as error:
            if isinstance(error, MissingSettingError) and error.key == "columns":
                error = InputError(path, f"{error.reason}; name it in acsm.external_tables.time")
            elif isinstance(error, MissingSettingError):
                raise
            faults.append(error)
    if not tables:
        raise faults[0]
    return tables


def _table(contents: Contents, settings: ReadingSettings, time: str | None) -> Table:
    channels = sizer.channels_of(contents)
    fields = [each for each in contents.fields if each not in channels]
    axis, used = read_time_axis(replace(contents, fields=fields), settings, time)
    fields = [f for f in fields if f not in used and f.values.shape == axis.time.shape]
    table = Table(
        contents.path, axis, _starts(replace(contents, fields=fields), axis, used, settings)
    )
    table.synthetic = says_synthetic(contents.remarks)
    table.warnings = [*contents.warnings, *axis.warnings]
    if lost := len(contents.rows_lost) + int(np.isnat(axis.time).sum()):
        table.warnings.append(f"{lost} row(s) cannot be split or have no time, and are left out")
    flags = {each: subject for each in fields if (subject := _flagged_by(each)) is not None}
    corrupt = 0
    for each in fields:
        is_time = is_time_name(each.name) and (stamp_in(each.name) or "since" in each.content.units)
        if each in flags or is_time:
            continue
        if each.is_text:
            table.warnings.append(f"{each.name} holds text, and is left out")
            continue
        corrupt += int(np.isinf(each.values).sum())
        _add(table, variable_name(each.name), _column(each))
    if channels:
        values = without_fills(np.column_stack([numbers(each) for each in channels]))
        number, volume = sizer.number_and_volume(contents, channels, values)
        title = f"particle volume up to {sizer.LARGEST_DIAMETER:g} nm, from the sizes"
        _add(table, "sizer_number", Column("particle number, from the sizes", "cm-3", number))
        _add(table, "sizer_volume", Column(title, VOLUME_UNITS, volume))
    if corrupt:
        table.warnings.append(f"{corrupt} cell(s) are corrupt, and count as missing")
    for each, subject in flags.items():
        _apply_flag(table, each, subject)
    if not table.columns:
        raise InputError(contents.path, "has times, but no column of numbers")
    return table


def _starts(
    others: Contents, axis: TimeAxis, used: list[Field], settings: ReadingSettings
) -> Times | None:
    """A filter may be exposed for one day in three, so the step is not always the length."""
    if bounds := used[0].bounds:
        spans, counts = np.ptp(bounds.values, axis=1), bounds.values.max(axis=1)
        if (extent := np.nanmax(counts) - np.nanmin(counts)) > 0:
            known = axis.time[~np.isnat(axis.time)]
            return axis.time - np.ptp(known) * (spans / extent)
    named = [each for each in others.fields if stamp_in(each.name) == "start"]
    if axis.stamp_source is not Source.STATED or not named:
        return None
    try:
        start, _ = read_time_axis(replace(others, fields=named), settings)
    except InputError:
        return None
    return start.time


def variable_name(title: str) -> str:
    """`BC (ng/m3)` becomes BC, and `PM2.5` PM2_5."""
    text = re.sub(r"\s*[(\[].*", "", unicodedata.normalize("NFKC", title)) or title
    name = re.sub(r"[^A-Za-z0-9]+", "_", text).strip("_")[:60]
    return name if name[:1].isalpha() and name not in ("time", "start") else f"column_{name}"


def _add(table: Table, name: str, column: Column) -> None:
    if np.isfinite(column.values).any():
        taken = sum(bool(re.fullmatch(rf"{name}(_\d+)?", other)) for other in table.columns)
        table.columns[f"{name}_{taken + 1}" if name in table.columns else name] = column


def _column(given: Field) -> Column:
    """Without its codes for missing values. Masses are in µg m⁻³, and volumes in µm³ cm⁻³."""
    values, stated = without_fills(given.values), units_of(given)
    is_code = np.isnan(without_fills(values, FILLS)) & np.isfinite(values)
    largest = np.abs(values[np.isfinite(values) & ~is_code]).max(initial=0)
    values = np.where(is_code & (np.abs(values) > _CODE_CONTRAST * largest), np.nan, values)
    values[np.isinf(given.values)] = np.nan
    if mass := CONCENTRATION.search(plain(stated)):
        return Column(given.name, CONCENTRATION_UNITS, values * factor_of(mass))
    if volume := _VOLUME.search(plain(f"{stated} {given.name}")):
        return Column(given.name, VOLUME_UNITS, values * (1e-9 if volume[1] == "n" else 1))
    # As the file spells it: a name is searched in lower case.
    spelled = re.findall(r"[(\[]([^()\[\]]*)[)\]]", given.name)
    stated = spelled[-1].strip() if spelled and not given.content.units else stated
    return Column(given.name, {"%": "percent", "": UNKNOWN_UNITS}.get(stated, stated), values)


def _flagged_by(column: Field) -> str | None:
    """The key of the column that this one flags; empty for all of them, None if it is no flag."""
    if key_of(column.name) in _VALID | _FLAG:
        return ""
    words = words_of(column.name)[0]
    subject = [word for word in words if word not in VOCABULARY["words"]["flag"]]
    return "".join(subject) if len(subject) < len(words) else None


def _apply_flag(table: Table, flag: Field, subject: str) -> None:
    flagged = [each for each in table.columns.values() if subject in ("", key_of(each.title))]
    packed, rule = verdicts(flag, None, means_valid=key_of(flag.name) in _VALID)
    is_invalid = is_invalid_each(packed)
    for column in flagged:
        column.values = np.where(is_invalid, np.nan, column.values)
    if not flagged:
        table.warnings.append(
            f"{flag.name} seems to be a flag, but names no column; it is not used"
        )
    elif is_invalid.any():
        table.warnings.append(f"{flag.name} leaves rows out, read as: {rule.description}")
