"""The species and their errors, in µg/m³, with fill values as NaN."""

import re
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ionmill.acsm.model.species import MOLAR_MASS, SPECIES
from ionmill.acsm.read.catalogue import Catalogue, numbers
from ionmill.acsm.read.parts import Part
from ionmill.acsm.read.vocabulary import CONCENTRATION, SIGMAS, VOCABULARY, plain
from ionmill.acsm.settings.reading import ReadingSettings
from ionmill.errors import InputError
from ionmill.formats.field import Field

Values = NDArray[np.float64]

_TO_MICROGRAMS = {"p": 1e-6, "n": 1e-3, "u": 1.0, "micro": 1.0, "m": 1e3, "": 1e6, "k": 1e9}
_OTHER_UNIT = re.compile(
    r"/|%|\bpp[mbt]|\bhz\b|ions|mol|counts|\bamp|^[pn]?a$|-\d|percent|\b[nmp]g"
)
# In µg/m³. No outdoor air stays above this, but ng/m³ do.
_LARGEST_TYPICAL = {"Org": 500.0, "NO3": 200.0, "SO4": 200.0, "NH4": 200.0, "Chl": 200.0}
_MOST_NINES = 12
# In µg/m³. A fire or fireworks can bring a true 999, but then other runs are high too.
_DOUBTFUL_CODE, _HIGH_CONCENTRATION = 999.0, 100.0
#: Columns of m/z that stand beside the species. Fewer are tracer ions.
FEWEST_FOR_A_MATRIX = 20


def _nines(fewest: int, smallest: float) -> list[float]:
    """Numbers such as 99.999 and 9999, from `fewest` nines on."""
    counts = range(fewest, _MOST_NINES + 1)
    codes = [(10**count - 1) / 10**places for count in counts for places in range(count + 1)]
    return [code for code in codes if code >= smallest]


def _ranges_around(codes: list[float]) -> Values:
    """The edges of a range around each code, and around huge numbers."""
    edges = [-np.inf, -1e18, 1e18, np.inf]
    for code in codes:
        # Single precision moves a short code. A long one lies too near a power of ten for that.
        width = 1e-7 if f"{code:.15g}".count("9") < 7 else 1e-14
        edges += [code * (1 - width), code * (1 + width)]
    return np.sort(edges)


_NEGATIVE_CODES = [-7777.0, -8888.0, -32767.0, -32768.0, *(-code for code in _nines(3, 99))]
_ONLY_NEGATIVE_FILLS = _ranges_around(_NEGATIVE_CODES)
FILLS = _ranges_around([*_NEGATIVE_CODES, -99.0, *_nines(4, 99)])
_ALL_NINES = _ranges_around([999.0, *_nines(4, 0.9)])


def without_fills(values: Values, codes: Values = _ONLY_NEGATIVE_FILLS) -> Values:
    is_fill = codes.searchsorted(values) % 2 == 1
    return np.where(is_fill, np.nan, values)


@dataclass
class Rows:
    """Takes the fields of one file, for the rows that have a time."""

    catalogue: Catalogue
    part: Part
    timed: NDArray[np.bool_]
    settings: ReadingSettings
    remarks: str

    def take(self, quantity: str) -> Field | None:
        field = self.catalogue.take(quantity)
        if field is None and quantity in self.catalogue:
            name = self.catalogue.candidates(quantity)[0].name
            self.part.warnings.append(
                f"{name} is empty, so there is no {quantity.replace('_', ' ')}"
            )
        return field

    def per_run(self, field: Field, *, or_constant: bool = True) -> Values:
        values = numbers(field)
        if values.ndim > 1 and values.size == max(values.shape):
            values = values.ravel()
        if values.size > 1:
            self.catalogue.check_not_shared(field)
        if values.shape == self.timed.shape:
            return self.part.account.counted(values[self.timed])
        if values.size == 1 and or_constant:
            return self.constant(values.item())
        size = " × ".join(map(str, values.shape))
        raise InputError(field.path, f"{field.name} has {size} values for {len(self.timed)} times")

    def constant(self, value: float) -> Values:
        return self.part.account.counted(np.full(len(self.part.time), value))

    def store(self, quantity: str, values: Values, field: Field) -> None:
        self.part.values[quantity] = values
        self.part.account.taken[quantity] = field.name

    def warn_once(self, text: str) -> None:
        if text not in self.part.warnings:
            self.part.warnings.append(text)

    def without_stray(self, values: Values, field: Field, code: float, near: float) -> Values:
        """A code that could be a true value stays where the column's other values reach `near`."""
        is_code = np.abs(values - code) < 1e-7 * code
        if not is_code.any():
            return values
        others = values[~is_code & np.isfinite(values)]
        if (others >= near).any():
            return values
        if not len(others):
            self.part.warnings.append(f"{field.name} is {code:g} throughout: see if that is a code")
            return values
        text = f"{code:g} in {field.name} is taken as missing, as its other values are far lower"
        self.part.warnings.append(text)
        return np.where(is_code, np.nan, values)


def factor_to_micrograms(rows: Rows, field: Field, species: str, otherwise: str = "") -> float:
    """By the field's unit; without one by `otherwise`, the file's title, or the setting."""
    stated = rows.catalogue.units(field) or otherwise or _units_in_column(rows)
    units = CONCENTRATION.search(plain(stated))
    if units is None and _OTHER_UNIT.search(plain(stated)):
        raise InputError(field.path, f"gives {field.name} in {stated!r}, not as mass per volume")
    in_name = CONCENTRATION.search(rows.catalogue.meaning(field).units)
    if units and in_name and not np.isclose(_factor(units) / _factor(in_name), 1):
        raise InputError(
            field.path, f"gives {field.name} the other unit {stated!r} too; remove one"
        )
    units, origin = units or in_name, "stated"
    if units is None:
        units, origin = _unstated_units(rows, field)
    rows.part.account.units[f"{units[0].strip()} ({origin})"] = None
    factor = _factor(units)
    if units["element"]:
        element, molar_mass = VOCABULARY["elements"].get(species, ("", 1))
        if element.casefold() != units["element"]:
            raise InputError(field.path, f"gives {field.name} in {stated!r}, not as its own mass")
        factor *= MOLAR_MASS[species] / molar_mass
    return factor


def _factor(units: re.Match[str]) -> float:
    prefix = units["prefix"] or ""
    factor = _TO_MICROGRAMS.get(prefix) or _TO_MICROGRAMS[prefix[0]]
    return factor * 10.0 ** int(units["power"] or 0)


def _units_in_column(rows: Rows) -> str:
    field = rows.catalogue.take("units")
    if field is None or not field.is_text or field.values.shape != rows.timed.shape:
        return ""
    stated = sorted(set(map(plain, field.values[rows.timed])) - {""})
    if len(stated) > 1:
        reason = f"has rows in {stated[0]} and in {stated[1]}; give each unit its own file"
        raise InputError(field.path, reason)
    return "".join(stated)


def _unstated_units(rows: Rows, field: Field) -> tuple[re.Match[str], str]:
    """The units of a field that has none of its own, and where they come from."""
    setting = CONCENTRATION.search(rows.settings.units)
    assert setting
    if rows.settings.units != "ug/m3":
        return setting, "acsm.units"
    # The same text need not be searched again for the file's next column.
    if "ug/m3 (assumed)" in rows.part.account.units and not field.content.note:
        return setting, "assumed"
    titled = _units_named(field.content.note) or _units_named(rows.remarks)
    if len({_factor(units) for units in titled}) == 1:
        if _factor(titled[0]) != 1:
            rows.warn_once(f"columns with no unit are taken as {titled[0][0]}, by the file's text")
        return titled[0], "by the file's title"
    species = (other for name in SPECIES for other in rows.catalogue.candidates(name)[:1])
    hints = [rows.part.path.stem, *map(rows.catalogue.units, species)]
    others = [units for units in (*titled, *_units_named(" ; ".join(hints))) if _factor(units) != 1]
    if others:
        text = f"columns with no unit are taken as µg/m³, though the file also names {others[0][0]}"
        rows.warn_once(f"{text}; put the unit in each column's name, or set acsm.units")
    return setting, "assumed"


def _units_named(remarks: str) -> list[re.Match[str]]:
    """But for those that belong to a number, as a detection limit's."""
    text = plain(remarks[:20_000])
    return [m for m in CONCENTRATION.finditer(text) if not re.search(r"\d ?$", text[: m.start()])]


def add_species(rows: Rows) -> None:
    """A corrected variable comes before the plain one."""
    for name in rows.catalogue.species:
        rows.part.values[name] = np.full(len(rows.part.time), np.nan)
        if field := rows.take(name):
            values = _concentration(rows, field, name)
            rows.store(name, values, field)
            if len(values) > 1 and np.isnan(values).all():
                rows.part.warnings.append(f"{field.name} has no values")
            _add_error(rows, name, field)
    _say_what_was_taken(rows)
    _add_fractions(rows)


def _concentration(rows: Rows, field: Field, species: str) -> Values:
    factor = factor_to_micrograms(rows, field, species)
    values = rows.per_run(field, or_constant=False)
    if factor < 1:
        # 9999 ng/m³ is no more than a hazy day.
        return without_fills(values) * factor
    values = without_fills(values, FILLS)
    if len(values) > 1 and (values == _DOUBTFUL_CODE).all():
        # A measurement has noise.
        return np.full(len(values), np.nan)
    return rows.without_stray(values, field, _DOUBTFUL_CODE, _HIGH_CONCENTRATION) * factor


def _add_error(rows: Rows, species: str, taken: Field) -> None:
    catalogue, values = rows.catalogue, rows.part.values[species]
    try:
        if (field := rows.take(f"{species}_error")) is None:
            return
        errors = positive(rows.per_run(field))
        if sigmas := SIGMAS.search(plain(f"{field.name} {field.content.units}")):
            errors = errors / int(sigmas[1] or sigmas[2])
        if plain(catalogue.units(field)) in ("%", "percent"):
            errors = errors / 100 * np.abs(values)
        else:
            errors = errors * factor_to_micrograms(rows, field, species, catalogue.units(taken))
            errors = errors * _correction(rows, species, taken, field)
    except InputError as error:
        rows.part.warnings.append(f"{error.reason}, so it is not used")
        return
    if not np.isnan(errors).all():
        rows.store(f"{species}_error", errors, field)


def _correction(rows: Rows, species: str, taken: Field, error: Field) -> Values | float:
    """What takes an error from the version of a species that it is for to the one taken."""
    meaning = rows.catalogue.meaning
    if meaning(taken).is_corrected == meaning(error).is_corrected:
        return 1.0
    for other in rows.catalogue.candidates(species):
        if meaning(other).is_corrected == meaning(error).is_corrected:
            with np.errstate(divide="ignore", invalid="ignore"):
                ratio = np.abs(rows.part.values[species] / _concentration(rows, other, species))
            return np.where(np.isfinite(ratio), ratio, np.nan)
    return 1.0


def positive(values: Values) -> Values:
    return np.where(values > 0, without_fills(values, _ALL_NINES), np.nan)


def _say_what_was_taken(rows: Rows) -> None:
    part, catalogue = rows.part, rows.catalogue
    fields = [field for field in catalogue.taken if catalogue.meaning(field).quantity in SPECIES]
    if corrected := sorted(f.name for f in fields if catalogue.meaning(f).is_corrected):
        advice = "name the others in acsm.columns to have those"
        part.warnings.append(f"the corrected {', '.join(corrected)} are taken; {advice}")
    if fields:
        part.account.conditions = _conditions(rows, min(fields, key=lambda field: field.name))
    _warn_if_too_large(part)


def _warn_if_too_large(part: Part) -> None:
    for name, limit in _LARGEST_TYPICAL.items():
        if name in part.values and 2 * np.count_nonzero(part.values[name] > limit) > len(part.time):
            advice = "see whether a spreadsheet has moved the decimal marks"
            if "ug/m3 (assumed)" in part.account.units:
                advice = f"no unit is stated, so if these are ng/m³, set acsm.units; else {advice}"
            part.warnings.append(f"{name} is mostly above {limit:g} µg/m³: {advice}")
            return


def _conditions(rows: Rows, field: Field) -> str:
    """The temperature and pressure of the air that the concentrations are for."""
    attributes = (str(field.attributes.get(name, "")) for name in ("long_name", "comment"))
    own = plain(" ".join([rows.catalogue.units(field), *attributes]))
    is_standard = rows.catalogue.meaning(field).is_standard
    for text in filter(None, (own, plain(rows.remarks[:50_000]))):
        ebas = re.findall(r"volume std\. (?:temperature|pressure)\s*[:=]\s*([^,\n]*)", text)
        state = " ".join(ebas) or " ".join(re.findall(r"(?:\bat|stp|standard)\b.*", text))
        temperature = re.search(r"(\d+(?:\.\d+)?) ?(?:°|deg\.?|degrees)? ?([kc])\b", state)
        pressure = re.search(r"(\d+(?:\.\d+)?) ?(hpa|mbar|mb|atm|kpa|torr)\b", state)
        if temperature and pressure:
            kelvin = float(temperature[1]) + 273.15 * (temperature[2] == "c")
            unit = {"atm": 1013.25, "kpa": 10, "torr": 1013.25 / 760}.get(pressure[2], 1)
            return f"{kelvin:g} K, {float(pressure[1]) * unit:g} hPa"
        is_ambient = re.search("ambient|instrument", " ".join(ebas)) or "ambient conditions" in text
        if is_ambient and not is_standard:
            return "ambient"
        units = CONCENTRATION.search(text)
        if (units and units["standard"]) or re.search(r"\bstp\b|standard (?:cond|temp)", text):
            is_standard = True
    return "standard, not specified" if is_standard else "not stated"


def _add_fractions(rows: Rows) -> None:
    """f44 and the like, as given or from Tofware's Org_44."""
    fragments = rows.catalogue.channels.get("organic", {})
    for mz in (43, 44, 60):
        try:
            if field := rows.catalogue.take(f"f{mz}"):
                rows.store(f"f{mz}", without_fills(rows.per_run(field), FILLS), field)
            elif (
                mz in fragments
                and len(fragments) < FEWEST_FOR_A_MATRIX
                and "Org" in rows.part.values
            ):
                organics = np.where(rows.part.values["Org"] == 0, np.nan, rows.part.values["Org"])
                units = rows.catalogue.units(rows.catalogue.candidates("Org")[0])
                factor = factor_to_micrograms(rows, fragments[mz], "Org", units)
                signal = without_fills(rows.per_run(fragments[mz]), FILLS) * factor
                rows.store(f"f{mz}", signal / organics, fragments[mz])
                rows.catalogue.taken.add(fragments[mz])
        except InputError as error:
            rows.part.warnings.append(f"{error.reason}, so it is not used")
