"""Delimited text: the exports of ACSM Local, ACTRIS, ToF-ACSM and Tofware, and spectra."""

import re
from contextlib import suppress
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from ionmill.acsm.read.parts import (
    MAX_MZ,
    SPECIES,
    VARIABLES,
    Part,
    as_end,
    check_air_peak,
    from_igor_seconds,
    says_synthetic,
)
from ionmill.acsm.settings import AcsmSettings
from ionmill.errors import InputError
from ionmill.formats.dates import DateError, DateOrder, parse_times
from ionmill.formats.delimited import Table, column_key

_UTC_COLUMNS = ("acsm_utc_time", "ACSM_time", "t_stop", "time_utc", "utc_time")
_TOFWARE_COLUMNS = ("t_start_Buf", "t_base")
_LOCAL_COLUMNS = ("acsm_local_time", "time")
TIME_COLUMNS = (*_UTC_COLUMNS, "Stop_DOY", *_TOFWARE_COLUMNS, *_LOCAL_COLUMNS)
_OWN_TIME_COLUMNS = tuple(
    name for name in TIME_COLUMNS if name not in ("time", "time_utc", "utc_time")
)
_SPECIES_NAMES = {"Org": "org|om", "NO3": "no3", "SO4": "so4", "NH4": "nh4", "Chl": "chl|cl"}
# mssOpen_mzcorr[][35] is Igor's name of a column, by index; open_35 is by m/z.
_SPECTRUM_COLUMN = re.compile(r"(\w+?)(?:\[\]\[(\d{1,4})\]|_(\d{1,4}))")
_SPECTRUM_NAMES = {
    **dict.fromkeys(["mssopen_mzcorr", "msso", "open", "sample"], "sample"),
    **dict.fromkeys(["mssclosed_mzcorr", "mssc", "closed", "filter"], "filter"),
    **dict.fromkeys(["mssd", "diff", "difference"], "difference"),
}
_DATA_COLUMNS = ("SO4", "diameter_nm", "mz35", *(f"{name}_36" for name in _SPECTRUM_NAMES))
# As `column_key` leaves (µg m-3), [ug/m3] and the like.
_UNITS = r"_?[(\[]?[u\u03bc]g[_/]?m[_^⁻]{0,2}[3³][)\]]?"
_LARGEST_ZONE_OFFSET = np.timedelta64(15, "h")


def open_table(text: str, path: Path) -> Table:
    """A title may hold the word "time", so that alone marks the header only as a last resort."""
    for required in ([TIME_COLUMNS, _DATA_COLUMNS], [_OWN_TIME_COLUMNS], [TIME_COLUMNS]):
        try:
            return Table(text, path, required)
        except InputError as error:
            if "no header line" not in error.reason:
                raise
    known = "acsm_utc_time, ACSM_time, Stop_DOY, t_start_Buf or time"
    raise InputError(path, f"is not an ACSM export: no header line names {known}")


def table_role(table: Table) -> str | None:
    """The setting that takes a table which is not campaign data."""
    if "salt" in table and "diameter_nm" in table:
        return "calibration.counter"
    return "valve_switching.data" if "valve" in table and "mz35" in table else None


def holds_runs(table: Table) -> bool:
    """Whether the columns are those of an ACSM's species, spectra or Tofware housekeeping."""
    has_data = len(_species_columns(table)) > 2 or bool(_spectrum_columns(table))
    return (has_data or "t_base" in table) and "Chl_default" not in table


def read_text_part(table: Table, path: Path, settings: AcsmSettings) -> Part:
    if role := table_role(table):
        raise InputError(path, f"is not campaign data; name it under acsm.{role}")
    if "Chl_default" in table:
        raise InputError(path, "is a table of results, with Chl_default, and not an export")
    spectra, species = _spectrum_columns(table), _species_columns(table)
    others = _variable_columns(table)
    missing = [name for name in SPECIES if name not in species]
    if not spectra and missing and (species or not others):
        raise InputError(path, f"holds no spectra, and has no column {', '.join(missing)}")
    if not len(table):
        raise InputError(path, "has a header but no rows")
    part = Part(path, _kind(table, bool(spectra), bool(species)), _end_times(table, path, settings))
    part.synthetic = says_synthetic(table.preamble)
    names = others if spectra else species | others
    for name, values in zip(
        names, table.matrix(list(names.values()), allow_missing=True).T, strict=True
    ):
        part.add(name, values)
    if spectra:
        _add_spectra(part, table, spectra)
    return part


def _kind(table: Table, has_spectra: bool, has_species: bool) -> str:
    if has_spectra:
        return "spectra as delimited text"
    if not has_species:
        return "housekeeping"
    marks = {
        "Stop_DOY": "ToF-ACSM nativeData",
        "t_start_Buf": "Tofware export",
        "ACSM_time": "ACTRIS export",
        "acsm_utc_time": "ACSM Local export",
        "acsm_local_time": "ACSM Local export",
    }
    return next((kind for column, kind in marks.items() if column in table), "table of species")


def _variable_columns(table: Table) -> dict[str, tuple[str, ...]]:
    """`Inlet P` is `InletP`."""
    columns = {column_key(column).replace("_", ""): column for column in table.columns}
    found = {}
    for name, (*_, spellings) in VARIABLES.items():
        keys = (spelling.casefold().replace("_", "") for spelling in spellings)
        if present := tuple(columns[key] for key in keys if key in columns):
            found[name] = present
    return found


def _species_columns(table: Table) -> dict[str, tuple[str, ...]]:
    """Tofware appends a number of five digits. SO4_48_11000 is one fragment, not the species."""
    found: dict[str, tuple[str, ...]] = {}
    for name, pattern in _SPECIES_NAMES.items():
        matches = [
            column
            for column in table.columns
            if re.fullmatch(rf"(?:{pattern})(?:_\d{{5}})?(?:{_UNITS})?", column_key(column))
        ]
        if len(matches) > 1:
            raise InputError(table.path, f"has several columns of {name}: {', '.join(matches)}")
        if matches:
            found[name] = (matches[0],)
    return found


def _spectrum_columns(table: Table) -> dict[str, dict[int, str]]:
    columns: dict[str, dict[int, str]] = {}
    for column in table.columns:
        found = _SPECTRUM_COLUMN.fullmatch(column_key(column))
        if found and found[1] in _SPECTRUM_NAMES:
            tof_index = bool(found[2]) and found[1] in ("msso", "mssc", "mssd")
            mz = int(found[2] or found[3]) + tof_index
            if mz > MAX_MZ:
                raise InputError(table.path, f"has an m/z above the limit of {MAX_MZ}")
            columns.setdefault(_SPECTRUM_NAMES[found[1]], {})[mz] = column
    return columns


def _add_spectra(part: Part, table: Table, columns: dict[str, dict[int, str]]) -> None:
    def spectra(mode: str) -> NDArray[np.float64]:
        values = np.full((len(table), max(columns[mode]) + 1), np.nan)
        names = list(columns[mode].values())
        values[:, list(columns[mode])] = table.matrix(names, allow_missing=True)
        values[values == -9999] = np.nan
        return values

    if "difference" in columns:
        part.difference = spectra("difference")
    elif len(columns) == 2 and columns["sample"].keys() == columns["filter"].keys():
        part.difference = spectra("sample")
        check_air_peak(part, part.difference, 0)
        part.difference -= spectra("filter")
    else:
        raise InputError(part.path, "needs a sample and a filter column at each of its m/z")
    names = {column_key(column)[:4] for mode in columns.values() for column in mode.values()}
    is_tof = ("t_stop", "Stop_DOY", "IE_ionspg") in table or "mssd" in names
    is_tof |= any(re.match(r"mss[oc][_\[]", column_key(column)) for column in table.columns)
    part.analyser = "tof" if is_tof else "quadrupole"


def _end_times(table: Table, path: Path, settings: AcsmSettings) -> NDArray[np.datetime64]:
    if _UTC_COLUMNS in table:
        order = settings.date_order or _order_from_two_clocks(table)
        return as_end(read_times(table, _UTC_COLUMNS, order, "UTC"), path, settings)
    if "Stop_DOY" in table:
        return _from_day_of_year(table)
    stamp = "start" if _TOFWARE_COLUMNS in table else "end"
    columns = (*_TOFWARE_COLUMNS, *_LOCAL_COLUMNS)
    time = read_times(table, columns, settings.date_order, settings.timezone)
    return as_end(time, path, settings, stamp)


def read_times(
    table: Table, columns: tuple[str, ...], order: DateOrder | None, zone: str | None
) -> NDArray[np.datetime64]:
    """UTC times, from dates or from Igor's seconds."""
    if not re.fullmatch(r"\d{10}(?:[.,]\d*)?|\d[.,]\d+e\+?0*9", table.text(columns)[0].lower()):
        return table.times(columns, order=order, zone=zone, section="acsm")
    time = from_igor_seconds(table.numbers(columns), Path(table.path))
    return to_utc(time, zone, Path(table.path))


def to_utc(time: NDArray[np.datetime64], zone: str | None, path: Path) -> NDArray[np.datetime64]:
    if zone is None:
        raise InputError(path, "has local times with no zone; set acsm.timezone")
    try:
        return time if zone == "UTC" else parse_times(time.astype(str).tolist(), None, zone)
    except DateError as error:
        raise InputError(path, str(error)) from None


def _order_from_two_clocks(table: Table) -> DateOrder | None:
    """Read the wrong way round, local and UTC dates across midnight are a month apart."""
    if "acsm_local_time" not in table:
        return None
    orders: tuple[DateOrder, ...] = ("day_first", "month_first")
    possible = []
    for order in orders:
        with suppress(DateError):
            utc = parse_times(table.text(_UTC_COLUMNS), order)
            local = parse_times(table.text("acsm_local_time"), order)
            if (np.abs(utc - local) < _LARGEST_ZONE_OFFSET).all():
                possible.append(order)
    return possible[0] if len(possible) == 1 else None


def _from_day_of_year(table: Table) -> NDArray[np.datetime64]:
    """Day 1.0 is 1 January 00:00."""
    year, day = table.numbers("Year"), table.numbers("Stop_DOY")
    wrong = (year < 1990) | (year > 2200) | (year % 1 != 0) | (day < 1) | (day >= 368)
    if wrong.any():
        row = int(np.argmax(wrong))
        raise table.error(row, f"Year {year[row]:g} with Stop_DOY {day[row]:g} is not a date")
    if "Start_DOY" in table:
        # The run over New Year's midnight may carry either year; the run before it says which.
        for row in np.flatnonzero(
            table.numbers("Start_DOY", allow_missing=True) - day > 300
        ).tolist():
            year[row] = year[row - 1] + 1 if row else year[min(1, len(year) - 1)]
    start = (year.astype(int) - 1970).astype("datetime64[Y]").astype("datetime64[us]")
    return start + np.round((day - 1) * 86400e3).astype("timedelta64[ms]")
