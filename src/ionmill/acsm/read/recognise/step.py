"""From the fields of a file to its runs, or to the reason why it has none."""

from functools import partial
from pathlib import Path

import numpy as np

from ionmill.acsm.model.species import SPECIES
from ionmill.acsm.read.catalogue import Catalogue, Columns, meaning_with
from ionmill.acsm.read.parts import VARIABLES, Part, says_synthetic
from ionmill.acsm.read.recognise.housekeeping import add_housekeeping
from ionmill.acsm.read.recognise.species import Rows, add_species
from ionmill.acsm.read.recognise.spectra import add_matrices, has_matrix
from ionmill.acsm.read.recognise.station_flags import add_station_flags
from ionmill.acsm.read.times import find_clock
from ionmill.acsm.read.vocabulary import squashed
from ionmill.acsm.settings.reading import ReadingSettings
from ionmill.errors import InputError
from ionmill.formats.containers import read_contents
from ionmill.formats.field import Contents

_LISTED_NAMES = 40
_BESIDE_RUNS = (*VARIABLES, "ce", "flag", "valid", *(f"{name}_flag" for name in SPECIES))
# The columns of tables that belong under another setting.
_ROLES = {"calibration.counter": {"salt", "diameternm"}, "valve_switching.data": {"valve", "mz35"}}
_ROLE_NAMES = {name for names in _ROLES.values() for name in names}


def is_known(name: str, columns: Columns | None = None) -> bool:
    return meaning_with(columns or {}, name) is not None or squashed(name) in _ROLE_NAMES


def open_file(path: Path, settings: ReadingSettings) -> list[Contents]:
    return read_contents(path, partial(is_known, columns=settings.columns))


def other_role(contents: Contents) -> str | None:
    """The setting that takes a table which is not campaign data."""
    names = {squashed(field.name) for field in contents.fields}
    return next((role for role, columns in _ROLES.items() if columns <= names), None)


def is_result(contents: Contents) -> bool:
    is_product = contents.container == "netCDF" and "\nsource: ionmill" in f"\n{contents.remarks}"
    return is_product or any(field.name == "Chl_default" for field in contents.fields)


def has_runs(catalogue: Catalogue) -> bool:
    """Whether Igor waves have times, and spectra or species to go with them."""
    if not (catalogue.species or has_matrix(catalogue)):
        return False
    return "time" in catalogue or any(
        field.content.units == "dat" for field in catalogue.unknown if not field.folder
    )


def read_part(contents: Contents, catalogue: Catalogue, settings: ReadingSettings) -> Part:
    _check_holds_runs(contents, catalogue, settings)
    clock = find_clock(catalogue, settings, contents.path)
    if clock is None:
        reason = "has no column of times"
        for column in catalogue.candidates("time")[:1]:
            if column.values.size:
                reason += f": {str(column.values.flat[0])[:60]!r} in {column.name} is not"
                reason += " a date and time such as 2015-08-13 02:03"
        raise InputError(contents.path, f"{reason}. {_advice(contents, 'time')}")
    timed = ~np.isnat(clock.time)
    part = Part(contents.path, contents.container, clock, clock.time[timed])
    part.warnings += clock.warnings
    notes = {field.content.note for field in catalogue.taken}
    remarks = "\n".join([contents.remarks, *notes]).strip()
    rows = Rows(catalogue, part, timed, settings, remarks)
    add_matrices(rows)
    if "difference" in part.matrices:
        _add_exported_species(rows)
    else:
        add_species(rows)
    add_housekeeping(rows)
    if settings.station_flags:
        add_station_flags(rows)
    if not part.values and not part.matrices:
        raise InputError(contents.path, f"{_holds_nothing(contents)}. {_advice(contents, 'Org')}")
    part.synthetic = says_synthetic(remarks)
    _give_account(part, contents, catalogue, timed, settings)
    return part


def _add_exported_species(rows: Rows) -> None:
    """Beside spectra they are only a stand-in, so they may be amiss."""
    try:
        add_species(rows)
    except InputError:
        for name in SPECIES:
            rows.part.values.pop(name, None)
            rows.part.account.taken.pop(name, None)


def _check_holds_runs(contents: Contents, catalogue: Catalogue, settings: ReadingSettings) -> None:
    path = contents.path
    if role := other_role(contents):
        raise InputError(path, f"is not campaign data; name it under acsm.{role}")
    if is_result(contents):
        raise InputError(path, "is a result of ionmill, and not an export")
    if not (
        catalogue.species or has_matrix(catalogue) or any(q in catalogue for q in _BESIDE_RUNS)
    ):
        raise InputError(path, f"{_holds_nothing(contents)}. {_advice(contents, 'Org')}")
    if contents.container != "Igor" and not any(field.values.size for field in contents.fields):
        raise InputError(path, "has a header but no rows")
    missing = [name for name in SPECIES if name not in catalogue and name not in settings.columns]
    mapped = [name for name in SPECIES if name not in catalogue and settings.columns.get(name)]
    if not catalogue.species or has_matrix(catalogue):
        return
    # Many stations publish no chloride. Any other gap may be a name that we do not know.
    is_plain_gap = missing == ["Chl"] or (len(missing) <= 2 and not catalogue.unknown)
    if mapped or "Org" in missing or (missing and not is_plain_gap):
        lacking = [name for name in SPECIES if name in (*missing, *mapped)]
        reason = f"holds no spectra, and has no column {', '.join(lacking)}"
        advice = f"{_advice(contents, lacking[0])}, or null for a species that was not measured"
        raise InputError(path, f"{reason}. {advice}")


def _holds_nothing(contents: Contents) -> str:
    if contents.container == "netCDF" and contents.path.suffix.lower() in (".h5", ".hdf5"):
        return (
            "is an HDF5 file with no species or spectra that we know. If it is a ToF-ACSM's raw "
            "file, use nativeData.txt, or save the waves MSSD and t_stop as Igor text"
        )
    return "is not an ACSM export that we know: it names no species, spectra or housekeeping"


def _advice(contents: Contents, example: str) -> str:
    if not contents.fields:
        return "It has no line of column names above rows of numbers"
    setting = f"acsm.columns, as in {{{example}: its name}}"
    return f"It has {listed([field.name for field in contents.fields])}. Name yours in {setting}"


def listed(names: list[str], most: int = _LISTED_NAMES) -> str:
    more = f" and {len(names) - most} more" * (len(names) > most)
    return ", ".join(name[:60] for name in names[:most]) + more


def no_campaign(contents: Contents) -> str:
    """Why a readable Igor file is of no use."""
    if "scandata" in (folder.casefold() for folder in contents.path.parts):
        return (
            "is raw ScanData, whose layout we do not know; load it in ACSM Local and save "
            "acsm_utc_time, mssOpen_mzcorr and mssClosed_mzcorr as Igor text"
        )
    names = listed([wave.name for wave in contents.fields], 12) or "none"
    return (
        f"is an Igor file, but holds no ACSM campaign: its waves are {names}. Needed is a time "
        "with spectra, an organic matrix or the species; name yours in acsm.columns"
    )


def _give_account(
    part: Part,
    contents: Contents,
    catalogue: Catalogue,
    timed: np.ndarray,
    settings: ReadingSettings,
) -> None:
    account = part.account
    account.ignored = [field.name for field in catalogue.own if field not in catalogue.taken]
    # Igor's waves are made ahead of the runs that fill them.
    rows = int(np.flatnonzero(timed)[-1]) + 1 if contents.container == "Igor" else len(timed)
    account.rows = rows + len(contents.rows_lost)
    if untimed := rows - len(part.time):
        account.rows_lost["with no time that can be believed"] = untimed
    if contents.rows_lost:
        account.rows_lost[f"that cannot be split, as {contents.rows_lost[0]}"] = len(
            contents.rows_lost
        )
    part.companions = sorted({field.path for field in catalogue.taken} - {part.path})
    if part.holds == "species":
        for name in (
            name for name in SPECIES if name not in catalogue and name not in settings.columns
        ):
            part.warnings.append(
                f"no column of {name} was found; if there is one, set acsm.columns"
            )
    varies = part.clock.stamp_origin.startswith("assumed,") and "response_factor" not in part.values
    if varies and part.holds == "species":
        text = f"{part.clock.column} was taken as the end of each run, but some stations give the"
        part.warnings.append(f"{text} start there; set acsm.time_stamp to say which")
