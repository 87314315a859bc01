"""From the fields of one file to its runs, or to the reason why it has none."""

from collections.abc import Collection
from dataclasses import replace
from functools import lru_cache
from pathlib import Path

import numpy as np

from ionmill.acsm.model.numbering import NO_CLOCK, as_times
from ionmill.acsm.model.species import SPECIES
from ionmill.acsm.read.names.catalogue import Catalogue, is_a_copy
from ionmill.acsm.read.names.spelling import key_of, squashed
from ionmill.acsm.read.names.vocabulary import MATRICES, Vocabulary
from ionmill.acsm.read.parts import VARIABLES, Holding, Part
from ionmill.acsm.read.quantities import Rows, take_all
from ionmill.acsm.read.quantities.spectra import has_matrix, may_lack_times
from ionmill.acsm.read.readers import FORMATS
from ionmill.acsm.read.report import listed
from ionmill.acsm.read.times import MissingSettingError, Source, TimeAxis, read_time_axis
from ionmill.acsm.settings.reading import ReadingSettings
from ionmill.errors import InputError
from ionmill.formats.containers import read_contents
from ionmill.formats.field import Container, Contents, Field
from ionmill.formats.row_numbers import row_numbers
from ionmill.formats.text import says_synthetic

Names = Collection[str]
_DEFAULTS = ReadingSettings(data=Path())
_BESIDE_RUNS = (*VARIABLES, "ce", "flag", "valid", *(f"{name}_flag" for name in SPECIES))
# The columns of tables that belong under another setting.
_ROLES = {"calibration.counter": {"salt", "diameternm"}, "valve_switching.data": {"valve", "mz35"}}
_ROLE_NAMES = {name for names in _ROLES.values() for name in names}
_NOTHING_KNOWN = "is not an ACSM export that we know: it names no species, spectra or housekeeping"
_UNKNOWN_HDF5 = (
    "is an HDF5 file with no species or spectra that we know. If it is a ToF-ACSM's raw file, use "
    "nativeData.txt, or save the waves MSSD and t_stop as Igor text"
)


@lru_cache(maxsize=16)
def _vocabulary(*columns: tuple[str, str | None]) -> Vocabulary:
    return Vocabulary(FORMATS.values(), dict(columns))


def is_known(name: str, settings: ReadingSettings = _DEFAULTS) -> bool:
    """Whether a name may be in the header of one of our tables."""
    meaning = _vocabulary(*settings.columns.items()).meaning(name, "")
    return bool(meaning.quantity) or squashed(name) in _ROLE_NAMES


def open_file(path: Path, settings: ReadingSettings = _DEFAULTS) -> list[Contents]:
    return read_contents(path, lambda name: is_known(name, settings))


def catalogue_of(
    contents: Contents, settings: ReadingSettings = _DEFAULTS, spare: Collection[Field] = ()
) -> tuple[Catalogue, str]:
    """With the first format that the file fits. That of `acsm.format` is tried first."""
    whole = replace(contents, fields=[*contents.fields, *spare])
    names = {key_of(field.name) for field in whole.fields}
    for key in [settings.format, *FORMATS] if settings.format else FORMATS:
        format = FORMATS[key]
        if names.intersection(map(key_of, [*format.marks, *format.times])) or format.detect(whole):
            break
    return Catalogue(format.translate(contents), _vocabulary(*settings.columns.items()), spare), key


def other_role(contents: Contents) -> str | None:
    """The setting that takes a table which is not campaign data."""
    names = {squashed(field.name) for field in contents.fields}
    return next((role for role, columns in _ROLES.items() if columns <= names), None)


def is_result(contents: Contents) -> bool:
    is_product = str(contents.attributes.get("source")).startswith("ionmill")
    return is_product or any(field.name == "Chl_default" for field in contents.fields)


def has_runs(contents: Contents, settings: ReadingSettings, *, timed: bool = True) -> bool:
    """Whether Igor waves have spectra or species, and their times if they must be `timed`."""
    catalogue, _ = catalogue_of(contents, settings)
    if not timed and "time" not in catalogue and may_lack_times(catalogue):
        return any(field.values.ndim == 2 for field in contents.fields if not field.folder)
    dated = (field.content.units == "dat" for field in catalogue.unknown if not field.folder)
    return bool(catalogue.species or has_matrix(catalogue)) and ("time" in catalogue or any(dated))


def read_part(
    given: Contents, settings: ReadingSettings, spare: Collection[Field] = (), shared: Names = ()
) -> Part:
    """For `spare` and `shared`, see `Catalogue` and `Rows`."""
    catalogue, key = catalogue_of(given, settings, spare)
    contents, path, format = catalogue.contents, given.path, FORMATS[key]
    _check_holds_runs(catalogue, key, settings)
    axis, field = _time_axis(catalogue, settings)
    timed = ~np.isnat(axis.time)
    part = Part(path, key, format.title, contents.container, contents.sheet, axis, axis.time[timed])
    # Igor text has its comments in the note of every wave.
    remarks = f"{contents.remarks}\n{field.content.note}".strip()
    part.synthetic, report = says_synthetic(remarks), part.report
    report.warnings = dict.fromkeys([*contents.warnings, *axis.warnings])
    (format.take or take_all)(Rows(catalogue, part, settings, field, timed, remarks, shared))
    if not part.values and not part.matrices:
        raise _unknown_names(contents, _NOTHING_KNOWN, "Org")
    part.companions = sorted({field.path for field in catalogue.taken} - {path})
    report.ignored = [field.name for field in contents.fields if field not in catalogue.taken]
    # Igor's waves are made ahead of the runs that fill them.
    rows = int(np.flatnonzero(timed)[-1]) + 1 if part.container is Container.IGOR else len(timed)
    report.rows = rows + len(contents.rows_lost)
    if untimed := rows - len(part.time):
        report.rows_lost["with no plausible time"] = untimed
    if lost := contents.rows_lost:
        report.rows_lost[f"that cannot be split, as {lost[0]}"] = len(lost)
    if part.holds is Holding.SPECIES:
        for name in (n for n in SPECIES if n not in catalogue and n not in settings.columns):
            part.warn(f"no column of {name} was found; if there is one, set acsm.columns")
        # Only stations with a ToF-ACSM, which has no response factor, are known to give the start.
        if axis.stamp_source is Source.AMBIGUOUS and "response_factor" not in part.values:
            text = f"{axis.column} was taken as the end of each run, but some stations give the"
            part.warn(f"{text} start there; set acsm.time_stamp to say which", "time_stamp")
    return part


def _check_holds_runs(catalogue: Catalogue, key: str, settings: ReadingSettings) -> None:
    contents, path, is_matrix = catalogue.contents, catalogue.contents.path, has_matrix(catalogue)
    if role := other_role(contents):
        raise InputError(path, f"is not campaign data; name it under acsm.{role}")
    if is_result(contents):
        raise InputError(path, "is a result of ionmill, and not an export")
    if settings.format and settings.format != key:
        reason = f"is not in the format {FORMATS[settings.format].title}, which acsm.format names"
        raise InputError(path, f"{reason}. It looks like {key}: set that, or leave the setting out")
    if not (catalogue.species or is_matrix or any(name in catalogue for name in _BESIDE_RUNS)):
        is_hdf5 = path.suffix.lower() in (".h5", ".hdf5")
        raise _unknown_names(contents, _UNKNOWN_HDF5 if is_hdf5 else _NOTHING_KNOWN, "Org")
    known = (field for field in contents.fields if catalogue.meanings[field].quantity)
    if contents.container is not Container.IGOR and not any(field.values.size for field in known):
        raise InputError(path, "has a header but no rows")
    lacking = [n for n in SPECIES if n not in catalogue and settings.columns.get(n, "") is not None]
    # Many stations publish no chloride. Any other gap may be a name that we do not know.
    is_plain_gap = lacking == ["Chl"] or (len(lacking) <= 2 and not catalogue.unknown)
    is_needed = any(name == "Org" or name in settings.columns for name in lacking)
    if catalogue.species and not is_matrix and lacking and (is_needed or not is_plain_gap):
        reason = f"holds no spectra, and has no column {', '.join(lacking)}"
        raise _unknown_names(contents, reason, lacking[0])


def _time_axis(catalogue: Catalogue, settings: ReadingSettings) -> tuple[TimeAxis, Field]:
    """Of several times, that which belongs to the data is taken."""
    data = [field for name in ("Org", *MATRICES) for field in catalogue.candidates(name)[:1]]
    sizes = {size for field in data for size in field.values.shape}
    dimensions = {name for field in data for name in field.dimensions}

    def rank(field: Field) -> tuple[bool, ...]:
        is_apart = bool(dimensions) and dimensions.isdisjoint(field.dimensions)
        return is_apart, is_a_copy(field), len(field.values) not in sizes

    contents, conventions = catalogue.contents, catalogue.vocabulary.times
    fields = [f for f in contents.fields if catalogue.meanings[f].quantity in ("time", "")]
    table, wanted = replace(contents, fields=fields), settings.columns.get("time")
    try:
        axis, (first, *others) = read_time_axis(table, settings, wanted, conventions, rank)
    except MissingSettingError as error:
        if error.key != "columns":
            raise
        others = [] if settings.columns.get("time", "") is None else fields
        if may_lack_times(catalogue) and (rows := row_numbers(contents.fields, others)):
            time = as_times(rows.values)
            return TimeAxis("UTC", column=rows.name, time=time, warnings=[NO_CLOCK]), rows
        raise _unknown_names(contents, error.reason, "time") from None
    twins = [f for f in catalogue.candidates("time") if f.name == first.name]
    catalogue.take_among(first, [twin for twin in twins if twin.dimensions == first.dimensions])
    catalogue.taken.update(others, [first.bounds] if first.bounds else [])
    return axis, first


def _unknown_names(contents: Contents, reason: str, example: str) -> InputError:
    if not (names := list(dict.fromkeys(field.name for field in contents.fields))):
        return InputError(contents.path, f"{reason}. It has no named columns of numbers")
    advice = f"Name yours in acsm.columns, as in {{{example}: its name}}, or null if not measured"
    reason = f"{reason}. It has {listed(names)}. {advice}"
    return MissingSettingError(contents.path, reason, "columns")
