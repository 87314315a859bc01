"""The operator's logbook: periods with an EBAS flag, and optionally their species and a reason."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from ionmill.acsm.model import ebas_flags
from ionmill.acsm.model.intervals import Times
from ionmill.acsm.model.species import SPECIES
from ionmill.acsm.read.names.spelling import key_of, plain, squashed
from ionmill.acsm.read.parts import VOCABULARY
from ionmill.acsm.read.times import decode
from ionmill.acsm.settings.reading import ReadingSettings
from ionmill.common.files import find_files
from ionmill.errors import InputError
from ionmill.formats import dates
from ionmill.formats.containers import read_contents
from ionmill.formats.field import Contents, Field

_WHEN = r"(?:date|time|day|stamp|utc|gmt|local|of|period|\d)*"
_COLUMNS = {
    "start": rf"t?{_WHEN}(?:start|begin|beginning|from){_WHEN}",
    "end": rf"t?{_WHEN}(?:end|stop|to|until){_WHEN}",
    "flag": r"(?:ebas|num|qc|error)?(?:flags?|code)(?:code|value|number)?|errorvalue",
    "species": r"(?:affected)?(?:species|components?|variables?|compounds?)(?:affected)?",
    "reason": r"(?:error|flag)?(?:reason|description|comment|remark|note|event|cause)s?",
}
_WORDS = {
    "valid": 0,
    "invalid": ebas_flags.INVALIDATED,
    "calibration": ebas_flags.CALIBRATION,
    "zero": ebas_flags.ZERO_CHECK,
    "missing": ebas_flags.MISSING,
}
_SPECIES = {squashed(name): ours for ours in SPECIES for name in VOCABULARY["species"][ours]}
_SPECIES |= {"organicmass": "Org"}


@dataclass(frozen=True)
class Entry:
    #: In UTC.
    start: np.datetime64
    end: np.datetime64
    #: Empty for a mere remark.
    codes: tuple[int, ...]
    species: tuple[str, ...]
    reason: str

    def covers(self, starts: Times, ends: Times) -> NDArray[np.bool_]:
        """The runs that end in the period, lie mostly in it, or hold all of it."""
        middles = starts + (ends - starts) / 2
        holds_all = (starts <= self.start) & (self.end <= ends)
        return (ends > self.start) & ((middles < self.end) | (ends <= self.end) | holds_all)


def read_logbook(settings: ReadingSettings) -> list[Entry]:
    """An entry that cannot be read is an error: skipped, it would leave bad runs valid."""
    entries = []
    for path in find_files(settings.logbook) if settings.logbook else ():
        sheets = _sheets(path)
        if not (usable := [sheet for sheet in sheets if {"start", "end"} <= set(_columns(sheet))]):
            names = ", ".join(field.name[:40] for field in sheets[0].fields[:12]) or "no columns"
            wanted = "start, end and flag, and optionally species and reason"
            raise InputError(path, f"is not a logbook, which has {wanted}. It has {names}")
        entries += [entry for sheet in usable for entry in _entries(sheet, settings)]
    return entries


def is_logbook(path: Path) -> bool:
    """Whether a table has periods with a flag or a reason, and next to nothing else."""
    for sheet in _sheets(path):
        roles = _columns(sheet)
        others = [f for f in sheet.fields if not _role(f.name) and not f.is_text]
        if {"start", "end"} < set(roles) and not any(np.nansum(f.values % 1) for f in others):
            return len(others) <= 1
    return False


def _sheets(path: Path) -> list[Contents]:
    return read_contents(path, lambda name: bool(_role(name)), may_be_growing=False)


def _role(name: str) -> str | None:
    key = key_of(name)
    return next((role for role, pattern in _COLUMNS.items() if re.fullmatch(pattern, key)), None)


def _columns(sheet: Contents) -> dict[str, list[Field]]:
    columns: dict[str, list[Field]] = {}
    for field in sheet.fields:
        if role := _role(field.name):
            columns.setdefault(role, []).append(field)
    return columns


def _cells(field: Field) -> list[str]:
    if field.is_text:
        return field.values.tolist()
    return field.content.cells or ["" if np.isnan(x) else f"{x:.15g}" for x in field.values]


def _entries(sheet: Contents, settings: ReadingSettings) -> list[Entry]:
    if sheet.rows_lost:
        raise InputError(sheet.path, sheet.rows_lost[0])
    columns = _columns(sheet)
    size = len(columns["start"][0].values)
    cells = {role: [""] * size for role in _COLUMNS}
    for role, fields in columns.items():
        # A date and its time of day may have a column each.
        rows = zip(*map(_cells, fields), strict=True)
        cells[role] = [" ".join(row).strip() for row in rows]
    if "flag" not in columns:
        if others := [f.name for f in sheet.fields if not _role(f.name) and _holds_codes(f)]:
            raise InputError(sheet.path, f"has no column flag; if {others[0]} is, name it so")
        cells["flag"] = ["invalid"] * size
    with decode.naming_settings(sheet.path):
        order = settings.date_order or dates.proven_order(
            [*filter(None, cells["start"] + cells["end"])]
        )
    zones = {
        role: decode.stated_zone(" ".join(field.name for field in columns[role]))
        or settings.timezone
        for role in ("start", "end")
    }
    entries = []
    for row in range(size):
        entry = {role: cells[role][row] for role in _COLUMNS}
        try:
            with decode.naming_settings(sheet.path):
                start, end = (_time(entry[role], role, order, zones[role]) for role in zones)
            if end < start:
                raise ValueError("it ends before it starts")
            codes, species = _codes(entry["flag"]), _species(entry["species"])
        except (ValueError, InputError) as error:
            reason = error.reason if isinstance(error, InputError) else error
            place = f"entry {row + 1}{f' of sheet {sheet.sheet}' if sheet.sheet else ''}"
            raise InputError(sheet.path, f"{place}: {reason}") from None
        entries.append(Entry(start, end, codes, species, " ".join(entry["reason"].split())))
    return entries


def _holds_codes(field: Field) -> bool:
    return any(
        set(ebas_flags.parse_codes(cell)) & (ebas_flags.KNOWN - {0}) for cell in _cells(field)
    )


def _time(text: str, role: str, order: dates.DateOrder | None, zone: str | None) -> np.datetime64:
    """An end that is a date alone takes in the whole of that day."""
    if not text:
        raise ValueError(f"it has no {role}")
    if role == "end" and not dates.has_clock(text):
        midnight = dates.parse_times([text], order) + np.timedelta64(1, "D")
        return decode.to_utc(midnight, zone)[0]
    return dates.parse_times([text], order, zone)[0]


def _codes(cell: str) -> tuple[int, ...]:
    text = plain(cell)
    if text in _WORDS or not text:
        return (_WORDS[text],) if text else ()
    # A spreadsheet shows 0.460 as 0.46, which `parse_codes` allows for.
    codes = [] if cell.startswith("#") else ebas_flags.parse_codes(text)
    if not codes or not set(codes) <= ebas_flags.KNOWN:
        words = ", ".join(_WORDS)
        raise ValueError(f"{cell[:40]!r} is no EBAS flag, such as 456 or 559, nor one of {words}")
    return tuple(codes)


def _species(cell: str) -> tuple[str, ...]:
    words = [squashed(word) for word in re.split(r"[,;/+&|\s]+", cell)]
    words = [word for word in words if word not in ("", "and", "species")]
    if words in ([], ["all"]):
        return SPECIES
    if unknown := [word for word in words if word not in _SPECIES]:
        raise ValueError(f"{unknown[0][:40]!r} is not one of {', '.join(SPECIES)} or all")
    return tuple(name for name in SPECIES if name in map(_SPECIES.get, words))
