"""Calibration values and the instrument's state, for each run."""

import numpy as np

from ionmill.acsm.model.species import SPECIES
from ionmill.acsm.read.catalogue import numbers
from ionmill.acsm.read.recognise.species import FILLS, Rows, Values, positive, without_fills
from ionmill.acsm.read.vocabulary import VOCABULARY, plain
from ionmill.errors import InputError
from ionmill.formats.field import Field

# A response factor is near 1e-11 A per µg/m³, and an ionization efficiency near 100 ions per pg.
_LARGEST_RESPONSE_FACTOR = 1e-4
# Values further apart than this factor are not one instrument's response in different runs.
_WIDEST_RESPONSES = 30
# Between the two lies an AMS's efficiency, near 1e-7 ions per molecule.
_SMALLEST_PER_MOLECULE = 1e-8
# No collection efficiency is this large, unless it is in per cent.
_SMALLEST_PERCENTAGE = 10
# A saturated sensor shows 99.9 too, but not in a line that is otherwise dry.
_DOUBTFUL_HUMIDITY, _HUMID = 99.9, 80.0
_FLOW_NOT_MEASURED = -9999.0
_RESPONSES = ("response_factor", "ionization_efficiency")
_SPECIES_ORDER = VOCABULARY["species_order"]


def add_housekeeping(rows: Rows) -> None:
    for name, entry in VOCABULARY["variables"].items():
        if name not in rows.catalogue:
            continue
        try:
            if field := rows.take(name):
                values = _response(rows, field) if name in _RESPONSES else rows.per_run(field)
                values = _believed(rows, name, values, field)
                values = _converted(values, rows.catalogue.units(field), entry)
                rows.store(name, values, field)
        except InputError as error:
            if entry.get("scales"):
                raise
            rows.part.warnings.append(f"{error.reason}, so it is not used")
    _tell_responses_by_size(rows)
    _add_relative_efficiencies(rows)
    _add_collection_efficiency(rows)
    _add_counting_times(rows)


def _believed(rows: Rows, name: str, values: Values, field: Field) -> Values:
    if name == "flow":
        # A flow that was not measured is a fault, so it must not look like a file without flow.
        is_fill = np.isnan(without_fills(values, FILLS)) & ~np.isnan(values)
        return np.where(is_fill, _FLOW_NOT_MEASURED, values)
    if name == "relative_humidity":
        values = np.where(values <= 100, positive(values), np.nan)
        return rows.without_stray(values, field, _DOUBTFUL_HUMIDITY, _HUMID)
    if name.startswith("ce_"):
        return _as_share(rows, positive(values), field)
    is_positive = VOCABULARY["variables"][name].get("positive")
    return positive(values) if is_positive else without_fills(values, FILLS)


def _as_share(rows: Rows, values: Values, field: Field) -> Values:
    """A whole column may be in per cent. A 99 among shares, or alone, is a code."""
    is_large = values >= _SMALLEST_PERCENTAGE
    if not is_large.any():
        return values
    known = values[np.isfinite(values)]
    if is_large.sum() == len(known) and known.max() <= 100 and (np.floor(known) != 99).any():
        outcome, values = "is read as per cent", values / 100
    else:
        outcome, values = "has values far above 1, not used", np.where(is_large, np.nan, values)
    rows.warn_once(f"{field.name} {outcome}")
    return values


def _converted(values: Values, units: str, entry: dict) -> Values:
    conversion = units and VOCABULARY["conversions"].get(entry.get("units"), {}).get(plain(units))
    return values * conversion[0] + conversion[1] if conversion else values


def _response(rows: Rows, field: Field) -> Values:
    """ACSM Local's wave has the response factor first. Exports for SoFi have one for each run."""
    values = numbers(field)
    if plain(field.name) == "masscalib_nitrate" and rows.part.container == "Igor":
        known = values[np.isfinite(values) & (values > 0)]
        is_alike = len(known) > 1 and known.max() < _WIDEST_RESPONSES * known.min()
        if values.shape != rows.timed.shape or not is_alike:
            return rows.constant(values.flat[0])
    return rows.per_run(field)


def _tell_responses_by_size(rows: Rows) -> None:
    """Files use one name for both."""
    values, taken = rows.part.values, rows.part.account.taken
    given = [(values.pop(name), taken.pop(name)) for name in _RESPONSES if name in values]
    for responses, column in given:
        if ((responses >= _SMALLEST_PER_MOLECULE) & (responses < _LARGEST_RESPONSE_FACTOR)).any():
            text = "are too large for a response factor and too small for ions per pg"
            rows.part.warnings.append(f"values of {column} that {text} are not used")
        by_size = {
            "response_factor": responses < _SMALLEST_PER_MOLECULE,
            "ionization_efficiency": responses >= _LARGEST_RESPONSE_FACTOR,
        }
        for name, fits in by_size.items():
            if fits.any():
                values[name] = np.where(fits, responses, values.get(name, np.nan))
                taken[name] = column


def _add_relative_efficiencies(rows: Rows) -> None:
    if (field := rows.take("rie")) is None:
        return
    if field.values.ndim != 1 or len(field.values) < len(_SPECIES_ORDER):
        raise InputError(field.path, f"RIE needs the values of {', '.join(_SPECIES_ORDER)}")
    if rows.part.container == "Igor":
        for name, value in zip(_SPECIES_ORDER, numbers(field), strict=False):
            rows.store(f"rie_{name}", positive(rows.constant(value)), field)


def _add_collection_efficiency(rows: Rows) -> None:
    """A corrected species has its own efficiency in it, and not the file's plain CE."""
    catalogue, part = rows.catalogue, rows.part
    for name in SPECIES:
        taken = catalogue.candidates(name)[:1] if part.holds == "species" else []
        is_corrected = any(catalogue.meaning(field).is_corrected for field in taken)
        field = rows.take("ce_corrected" if is_corrected else "ce")
        if field is None or (f"ce_{name}" in part.values and not is_corrected):
            continue
        if _is_by_species(rows, field):
            values = rows.constant(numbers(field)[_SPECIES_ORDER.index(name)])
        else:
            values = rows.per_run(field)
        rows.store(f"ce_{name}", _as_share(rows, positive(values), field), field)


def _is_by_species(rows: Rows, field: Field) -> bool:
    """ACSM Local keeps five values. A ToF-ACSM and exports for SoFi have one for each run."""
    count = field.values.size
    if rows.part.container != "Igor" or field.values.ndim != 1 or count < len(_SPECIES_ORDER):
        return False
    if count != len(rows.timed):
        return True
    responses = rows.catalogue.candidates("response_factor")
    has_response_per_run = any(response.values.size == count for response in responses)
    is_tof = plain(rows.part.clock.column) == "t_stop"
    return count == len(_SPECIES_ORDER) and not (is_tof or has_response_per_run)


def _add_counting_times(rows: Rows) -> None:
    """What ACTRIS's error model takes from a Q-ACSM's DAQ_matrix."""
    columns = VOCABULARY["daq"]
    if "difference" not in rows.part.matrices or (field := rows.take("daq")) is None:
        return
    matrix = numbers(field)
    if matrix.ndim != 2 or len(matrix) != len(rows.timed) or matrix.shape[1] <= columns["scans"]:
        text = f"{field.name} is not {len(rows.timed)} runs by over {columns['scans']} columns"
        rows.part.warnings.append(f"{text}, so it is not used")
        return
    rows.catalogue.check_not_shared(field)

    def column(name: str) -> Values:
        values = matrix[rows.timed, columns[name]]
        return np.where(np.isfinite(values) & (values > 0), values, np.nan)

    seconds_per_mz = column("scan_speed") / 1000
    rows.store("dwell_time", 2 * columns["mz_window"] * seconds_per_mz * column("scans"), field)
    if matrix.shape[1] > columns["reference_pressure"]:
        rows.store("pressure_ratio", column("reference_pressure") / column("pressure"), field)
