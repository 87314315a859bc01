"""The unit of a concentration, and the temperature and pressure that it is for."""

import re
from functools import lru_cache

import numpy as np

from ionmill.acsm.read.names.catalogue import units_of
from ionmill.acsm.read.names.spelling import CONCENTRATION, plain, words_of
from ionmill.acsm.read.parts import VOCABULARY, Unit
from ionmill.acsm.read.quantities.rows import Rows
from ionmill.acsm.read.times import Source
from ionmill.errors import InputError
from ionmill.formats.field import Field

_TO_MICROGRAMS = {"p": 1e-6, "n": 1e-3, "u": 1.0, "micro": 1.0, "m": 1e3, "": 1e6, "k": 1e9}
_TO_HPA = {"atm": 1013.25, "kpa": 10, "torr": 1013.25 / 760}
_OTHER_UNIT = re.compile(
    r"/|%|\bpp[mbt]|\bhz\b|ions|mol|counts|\bamp|^[pn]?a$|-\d|percent|\b[nmp]g"
)


def to_micrograms(rows: Rows, field: Field, species: str, otherwise: str = "") -> float:
    """The factor, by the field's unit; without one by `otherwise`, the title or the setting."""
    stated = units_of(field) or otherwise or _units_in_column(rows)
    units = CONCENTRATION.search(plain(stated))
    if stated and units is None and _OTHER_UNIT.search(plain(stated)):
        raise InputError(field.path, f"gives {field.name} in {stated!r}, not as mass per volume")
    in_name = CONCENTRATION.search(words_of(field.name)[1])
    if units and in_name and not np.isclose(factor_of(units) / factor_of(in_name), 1):
        raise InputError(field.path, f"gives {field.name} the other unit {stated!r} too")
    given = units or in_name
    units, source = (given, Source.STATED) if given else _unstated_units(rows, field)
    factor = factor_of(units)
    if units["element"]:
        element, its_mass, ion_mass = VOCABULARY["elements"].get(species, ("", 1, 1))
        if element.casefold() != units["element"]:
            raise InputError(field.path, f"gives {field.name} in {stated!r}, not as its own mass")
        factor *= ion_mass / its_mass
    rows.part.report.units.append(Unit(units[0].strip(), source, factor))
    return factor


def is_assumed(rows: Rows) -> bool:
    return any(unit.source is Source.ASSUMED for unit in rows.part.report.units)


@lru_cache(maxsize=256)
def factor_of(units: re.Match[str]) -> float:
    prefix = units["prefix"] or ""
    factor = _TO_MICROGRAMS.get(prefix) or _TO_MICROGRAMS[prefix[0]]
    return factor * 10.0 ** int(units["power"] or 0)


def _units_in_column(rows: Rows) -> str:
    field = rows.catalogue.take("units")
    if field is None or not field.is_text or field.values.shape != rows.timed.shape:
        return ""
    if len(stated := sorted(set(map(plain, field.values[rows.timed])) - {""})) > 1:
        raise InputError(field.path, f"has rows in {stated[0]} and in {stated[1]}; split the file")
    return "".join(stated)


def _unstated_units(rows: Rows, field: Field) -> tuple[re.Match[str], Source]:
    setting = _units_named(rows.settings.units)[0]
    if factor_of(setting) != 1:
        return setting, Source.SETTING
    # The same text need not be searched again for the file's next column.
    if is_assumed(rows) and not field.content.note:
        return setting, Source.ASSUMED
    titled = _units_named(field.content.note) or _units_named(rows.remarks)
    if len({factor_of(units) for units in titled}) == 1:
        if factor_of(titled[0]) != 1:
            rows.part.warn(f"columns with no unit are taken as {titled[0][0]}, by the file's text")
        return titled[0], Source.TITLE
    species = (rows.catalogue.candidates(name)[0] for name in rows.catalogue.species)
    hints = [rows.part.path.stem, *map(units_of, species)]
    if others := [u for u in (*titled, *_units_named(" ; ".join(hints))) if factor_of(u) != 1]:
        text = f"columns with no unit are taken as µg/m³, though the file also names {others[0][0]}"
        rows.part.warn(f"{text}; put the unit in each column's name, or set acsm.units", "units")
    return setting, Source.ASSUMED


@lru_cache(maxsize=256)
def _units_named(remarks: str) -> list[re.Match[str]]:
    """But for those that belong to a number, as a detection limit's."""
    text = plain(remarks[:20_000])
    return [m for m in CONCENTRATION.finditer(text) if not re.search(r"\d ?$", text[: m.start()])]


def conditions_of(rows: Rows, field: Field) -> str | None:
    """By the field's own description, or else the file's."""
    attributes = (str(field.attributes.get(name, "")) for name in ("long_name", "comment"))
    own = plain(" ".join([units_of(field), *attributes]))
    is_standard = rows.catalogue.meanings[field].is_standard
    for text in filter(None, (own, plain(rows.remarks[:50_000]))):
        state = " ".join(re.findall(r"(?:\bat|stp|standard)\b.*", text))
        temperature = re.search(r"(\d+(?:\.\d+)?) ?(?:°|deg\.?|degrees)? ?([kc])\b", state)
        pressure = re.search(r"(\d+(?:\.\d+)?) ?(hpa|mbar|mb|atm|kpa|torr)\b", state)
        if temperature and pressure:
            kelvin = float(temperature[1]) + 273.15 * (temperature[2] == "c")
            return f"{kelvin:g} K, {float(pressure[1]) * _TO_HPA.get(pressure[2], 1):g} hPa"
        if "ambient conditions" in text and not is_standard:
            return "ambient"
        units = CONCENTRATION.search(text)
        if (units and units["standard"]) or re.search(r"\bstp\b|standard (?:cond|temp)", text):
            is_standard = True
    return "standard, not specified" if is_standard else None
