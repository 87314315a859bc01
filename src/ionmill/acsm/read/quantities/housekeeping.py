"""Calibration values and the instrument's state, for each run."""

import numpy as np

from ionmill.acsm.model.species import SPECIES
from ionmill.acsm.read.names.catalogue import units_of
from ionmill.acsm.read.names.spelling import plain
from ionmill.acsm.read.parts import VOCABULARY, Holding
from ionmill.acsm.read.quantities.rows import FILLS, Rows, Values, positive, without_fills
from ionmill.formats.field import Field

# A response factor is near 1e-11 A per µg/m³, and an ionization efficiency near 100 ions per pg.
# Between these limits lies an AMS's efficiency, near 1e-7 ions per molecule.
_LARGEST_RESPONSE_FACTOR, _SMALLEST_EFFICIENCY = 1e-8, 1e-4
# No collection efficiency is this large, unless it is in per cent.
_SMALLEST_PERCENTAGE = 10
# A saturated sensor shows 99.9 too, but not in a line that is otherwise dry.
_AMBIGUOUS_HUMIDITY, _HUMID = 99.9, 80.0
_FLOW_NOT_MEASURED = -9999.0


def take_housekeeping(rows: Rows) -> None:
    for name, entry in VOCABULARY["variables"].items():
        if name in rows.catalogue:
            with rows.optional(unless=entry.get("scales", False)):
                if field := rows.take(name):
                    store_variable(rows, name, rows.per_run(field), field)
    for name in SPECIES:
        # A corrected species has its own efficiency in it, and not the file's plain CE.
        field = rows.take("ce_corrected" if (corrected := is_corrected(rows, name)) else "ce")
        if field and (corrected or f"ce_{name}" not in rows.part.values):
            store_variable(rows, f"ce_{name}", rows.per_run(field), field)


def is_corrected(rows: Rows, species: str) -> bool:
    """Whether the runs rest on a variable that is corrected for its collection efficiency."""
    best = rows.catalogue.candidates(species)
    is_best = bool(best) and rows.catalogue.meanings[best[0]].is_corrected
    return is_best and rows.part.holds is Holding.SPECIES


def store_variable(rows: Rows, name: str, values: Values, field: Field) -> None:
    """One of the vocabulary's `variables`, without its fill values and in its unit."""
    entry = VOCABULARY["variables"][name]
    cleaned = positive(values) if entry.get("positive") else without_fills(values, FILLS)
    if name in ("response_factor", "ionization_efficiency"):
        _store_response(rows, cleaned, field)
        return
    if name == "flow":
        # A flow that was not measured is a fault, so it must not look like a file without flow.
        cleaned = np.where(np.isnan(cleaned) & ~np.isnan(values), _FLOW_NOT_MEASURED, values)
    elif name == "relative_humidity":
        cleaned = np.where(cleaned <= 100, cleaned, np.nan)
        cleaned = rows.without_code(cleaned, field, _AMBIGUOUS_HUMIDITY, _HUMID)
    elif name.startswith("ce_"):
        cleaned = _as_fraction(rows, cleaned, field)
    conversions = VOCABULARY["conversions"].get(entry.get("units"), {})
    if conversion := conversions and conversions.get(plain(units_of(field))):
        cleaned = cleaned * conversion[0] + conversion[1]
    rows.store(name, cleaned, field)


def _as_fraction(rows: Rows, values: Values, field: Field) -> Values:
    """A whole column may be in per cent. A 99 among fractions, or alone, is a code."""
    is_large = values >= _SMALLEST_PERCENTAGE
    if not is_large.any():
        return values
    known = values[np.isfinite(values)]
    if is_large.sum() == len(known) and known.max() <= 100 and (np.floor(known) != 99).any():
        rows.part.warn(f"{field.name} is read as per cent")
        return values / 100
    rows.part.warn(f"{field.name} has values far above 1, not used")
    return np.where(is_large, np.nan, values)


def _store_response(rows: Rows, values: Values, field: Field) -> None:
    """Files use one name for a Q-ACSM's response and a ToF's, so their size tells them apart."""
    is_factor, is_efficiency = values < _LARGEST_RESPONSE_FACTOR, values >= _SMALLEST_EFFICIENCY
    if (~is_factor & ~is_efficiency & ~np.isnan(values)).any():
        text = "are too large for a response factor and too small for ions per pg"
        rows.part.warn(f"values of {field.name} that {text} are not used")
    for name, fits in (("response_factor", is_factor), ("ionization_efficiency", is_efficiency)):
        if fits.any():
            rows.store(name, np.where(fits, values, rows.part.values.get(name, np.nan)), field)
