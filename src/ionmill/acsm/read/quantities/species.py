"""The species and their errors, in µg/m³, and the shares of the organics."""

import numpy as np

from ionmill.acsm.model.species import TRACERS
from ionmill.acsm.read.names.catalogue import units_of
from ionmill.acsm.read.names.spelling import SIGMAS, plain
from ionmill.acsm.read.quantities.rows import FILLS, Rows, Values, positive, without_fills
from ionmill.acsm.read.quantities.units import conditions_of, is_assumed, to_micrograms
from ionmill.errors import InputError
from ionmill.formats.field import Field

# In µg/m³. No outdoor air stays above this, but ng/m³ do.
_LARGEST_TYPICAL = {"Org": 500.0, "NO3": 200.0, "SO4": 200.0, "NH4": 200.0, "Chl": 200.0}
# In µg/m³. A fire or fireworks can bring a true 999, but then other runs are high too.
_AMBIGUOUS_CODE, _HIGH_CONCENTRATION = 999.0, 100.0
#: Columns of m/z that stand beside the species. Fewer are tracer ions.
FEWEST_FOR_A_MATRIX = 20


def take_species(rows: Rows) -> None:
    """A corrected variable comes before the plain one."""
    part, meanings = rows.part, rows.catalogue.meanings
    try:
        taken = {name: field for name in rows.catalogue.species if (field := rows.take(name))}
        found = {name: _concentration(rows, field, name) for name, field in taken.items()}
    except InputError:
        # Beside spectra, the species are only a fallback.
        if "difference" in part.matrices:
            return
        raise
    part.values |= {name: np.full(len(part.time), np.nan) for name in rows.catalogue.species}
    for name, field in taken.items():
        rows.store(name, found[name], field)
        if len(part.time) > 1 and np.isnan(found[name]).all():
            part.warn(f"{field.name} has no values")
        with rows.optional():
            _take_error(rows, name, field)
    if corrected := sorted(f.name for f in taken.values() if meanings[f].is_corrected):
        advice = "name the others in acsm.columns to have those"
        part.warn(f"the corrected {', '.join(corrected)} are taken; {advice}")
    if taken:
        part.report.conditions = conditions_of(rows, min(taken.values(), key=lambda f: f.name))
    _warn_if_too_large(rows, found)
    for name in TRACERS:
        with rows.optional():
            _take_share(rows, name, taken.get("Org"))


def _concentration(rows: Rows, field: Field, species: str) -> Values:
    factor = to_micrograms(rows, field, species)
    values = rows.per_run(field, or_constant=False)
    if factor < 1:
        # 9999 ng/m³ is no more than a hazy day.
        return without_fills(values) * factor
    values = without_fills(values, FILLS)
    if len(values) > 1 and (values == _AMBIGUOUS_CODE).all():
        # A measurement has noise.
        return np.full(len(values), np.nan)
    return rows.without_code(values, field, _AMBIGUOUS_CODE, _HIGH_CONCENTRATION) * factor


def _take_error(rows: Rows, species: str, taken: Field) -> None:
    if (field := rows.take(f"{species}_error")) is None:
        return
    errors, meanings = positive(rows.per_run(field)), rows.catalogue.meanings
    if sigmas := SIGMAS.search(plain(f"{field.name} {field.content.units}")):
        errors = errors / int(sigmas[1] or sigmas[2])
    if plain(units_of(field)) in ("%", "percent"):
        errors = errors / 100 * np.abs(rows.part.values[species])
    else:
        errors = errors * to_micrograms(rows, field, species, units_of(taken))
        # The error may be for the plain species where the corrected one is taken, or the reverse.
        versions = rows.catalogue.candidates(species)
        own = [f for f in versions if meanings[f].is_corrected == meanings[field].is_corrected]
        if own and taken not in own:
            with np.errstate(divide="ignore", invalid="ignore"):
                ratio = np.abs(rows.part.values[species] / _concentration(rows, own[0], species))
            errors = errors * np.where(np.isfinite(ratio), ratio, np.nan)
    if not np.isnan(errors).all():
        rows.store(f"{species}_error", errors, field)


def _warn_if_too_large(rows: Rows, found: dict[str, Values]) -> None:
    for name, values in found.items():
        if 2 * np.count_nonzero(values > _LARGEST_TYPICAL[name]) > len(values):
            advice = "see whether a spreadsheet has moved the decimal marks"
            if is_assumed(rows):
                advice = f"no unit is stated, so if these are ng/m³, set acsm.units; else {advice}"
            text = f"{name} is mostly above {_LARGEST_TYPICAL[name]:g} µg/m³: {advice}"
            rows.part.warn(text, "units" if is_assumed(rows) else None)
            return


def _take_share(rows: Rows, name: str, organics: Field | None) -> None:
    """f44 and the like, as given or from a column such as Org_44."""
    fragments = rows.catalogue.channels.get("organic", {})
    if field := rows.catalogue.take(name):
        rows.store(name, without_fills(rows.per_run(field), FILLS), field)
    elif organics and TRACERS[name] in fragments and len(fragments) < FEWEST_FOR_A_MATRIX:
        field, total = fragments[TRACERS[name]][0], rows.part.values["Org"]
        factor = to_micrograms(rows, field, "Org", units_of(organics))
        signal = without_fills(rows.per_run(field), FILLS) * factor
        rows.store(name, signal / np.where(total == 0, np.nan, total), field)
