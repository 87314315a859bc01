"""Spectra and organic matrices, from a matrix or from one column for each m/z."""

import re
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ionmill.acsm.model.species import MAX_MZ
from ionmill.acsm.read.names.catalogue import Catalogue, numbers, same_values, units_of
from ionmill.acsm.read.names.spelling import CONCENTRATION, names_errors, plain
from ionmill.acsm.read.names.vocabulary import MATRICES
from ionmill.acsm.read.quantities.rows import Rows, Values, without_fills
from ionmill.acsm.read.quantities.species import FEWEST_FOR_A_MATRIX
from ionmill.acsm.read.quantities.units import to_micrograms
from ionmill.acsm.read.times import MissingSettingError
from ionmill.errors import InputError
from ionmill.formats.field import Container, Field

SPECTRA = ("difference", "open", "closed")
# No fragmentation table gives these m/z to the organics, and every one gives them these.
_NOT_ORGANIC, _ORGANIC = (35, 36, 39, 40, 46), (12, 13, 43, 44)
# A Q-ACSM's currents are below 1e-6 A, and a ToF's count rates are above 1e-3 per second.
_LARGEST_CURRENT = 1e-5
_FURTHEST_FROM_WHOLE = 0.3


class Matrix(NamedTuple):
    #: By row of the file, and column.
    values: Values
    mz: NDArray[np.int_]
    #: The field, or the first of its columns.
    field: Field
    name: str


def has_matrix(catalogue: Catalogue) -> bool:
    """Whether there are spectra or an organic matrix."""
    if "mz" in catalogue and catalogue.unknown and not catalogue.species:
        return True
    named = (name for name in MATRICES if name in catalogue and _is_field(catalogue, name))
    return any(named) or any(_is_columns(catalogue, name) for name in catalogue.channels)


def may_lack_times(catalogue: Catalogue) -> bool:
    """Only an organic matrix is of use without them."""
    has_spectra = any(name in catalogue or name in catalogue.channels for name in SPECTRA)
    return has_matrix(catalogue) and not (catalogue.species or has_spectra)


def _is_field(catalogue: Catalogue, quantity: str) -> bool:
    """A column may be called `sample` or `filter` for other reasons."""
    fields = catalogue.candidates(quantity)
    return any(catalogue.meanings[field].analyser or field.values.ndim != 1 for field in fields)


def _is_columns(catalogue: Catalogue, quantity: str) -> bool:
    """A few tracer ions beside the species do not make a spectrum."""
    count = len(catalogue.channels.get(quantity, ()))
    if count and quantity in ("unnamed", "organic") and catalogue.species:
        return count >= FEWEST_FOR_A_MATRIX
    return count > (quantity == "unnamed")


def take_matrices(rows: Rows) -> None:
    catalogue, found = rows.catalogue, dict[str, Matrix]()
    for quantity in (*MATRICES, "unnamed") if has_matrix(catalogue) else ():
        with rows.optional(unless=quantity in SPECTRA or not (found or catalogue.species)):
            if _is_columns(catalogue, quantity):
                found[quantity] = _from_columns(rows, catalogue.channels[quantity])
            elif _is_field(catalogue, quantity) and (field := rows.take(quantity)):
                found[quantity] = _from_field(rows, field)
    unnamed = [found.pop("unnamed")] if "unnamed" in found else []
    if not found and not unnamed and not catalogue.species:
        unnamed = _beside_their_mz(rows)
    for matrix in unnamed:
        found.setdefault(_by_content(matrix, unnamed, rows), matrix)
    if any(name in found for name in SPECTRA):
        _store_spectra(rows, found)
        _take_setup(rows)
    for quantity in (name for name in ("organic", "organic_error") if name in found):
        matrix, factor = found[quantity], 1.0
        units = units_of(found.get("organic", matrix).field)
        if CONCENTRATION.search(plain(units)) or not units:
            factor = to_micrograms(rows, matrix.field, "Org", units)
        else:
            rows.part.warn(f"{matrix.name} is in {units}, and is kept as it is")
        _store(rows, quantity, _cleaned(rows, matrix) * factor, matrix)


def _from_columns(rows: Rows, channels: dict[int, list[Field]]) -> Matrix:
    mz, path = sorted(channels), rows.part.path
    columns = [channels[each][0] for each in mz]
    if mz[-1] > MAX_MZ:
        raise InputError(path, f"has an m/z above the limit of {MAX_MZ}")
    for first, *twins in channels.values():
        if first.values.shape != rows.timed.shape:
            raise InputError(path, f"{first.name} does not have a value for each time")
        if other := next((twin for twin in twins if not same_values(first, twin)), None):
            reason = f"has two different columns for one m/z, {first.name} and {other.name}"
            raise InputError(path, f"{reason}; remove one set of them")
    rows.catalogue.taken.update(columns)
    values = np.column_stack([numbers(field) for field in columns])
    return Matrix(values, np.array(mz), columns[0], f"{columns[0].name} to {columns[-1].name}")


def _from_field(rows: Rows, field: Field) -> Matrix:
    runs, values, axis = len(rows.timed), field.values, 1
    if values.ndim == 1 and runs == 1:
        values, axis = values[None], 0
    if field.is_text or values.ndim != 2:
        raise InputError(field.path, f"{field.name} is not a matrix of numbers")
    rows.check_fits(field)
    waves = rows.catalogue.candidates("mz")
    is_by_mz = any(field.dimensions[:1] == m.dimensions for m in waves if m.dimensions)
    if (len(values) != runs or is_by_mz) and values.shape[1] == runs:
        values, axis = values.T, 0
    if len(values) != runs:
        raise InputError(field.path, f"{field.name} has {len(values)} rows for {runs} times")
    if (mz := _mz_of(rows.catalogue, field, values, axis)).max() > MAX_MZ:
        raise InputError(field.path, f"{field.name} goes beyond the limit of m/z {MAX_MZ}")
    return Matrix(values, mz.astype(int), field, field.name)


def _mz_of(catalogue: Catalogue, field: Field, values: Values, axis: int) -> NDArray:
    """By the wave's scale, else by a wave of m/z, else by the custom of the instrument."""
    count, (start, step), meaning = values.shape[1], field.scale(axis), catalogue.meanings[field]
    if step != 1 or start % 1 != 0 or start < 0:
        reason = f"is not in whole m/z: it starts at {start:g}, by {step:g}"
        raise InputError(field.path, f"{field.name} {reason}")
    customary = (start or meaning.first_mz) + np.arange(count)
    waves = [wave for wave in catalogue.candidates("mz") if wave.values.shape == (count,)]
    if not (waves or start or meaning.analyser):
        reason = f"comes without its m/z: save a wave amus of {count} values with it"
        raise InputError(field.path, f"{field.name} {reason}")
    # An experiment may have a wave of m/z that belongs to another matrix.
    if not waves or (meaning.analyser and _air_peak(values, customary) == 28):
        return customary
    mz = numbers(waves[0])
    whole = np.round(np.nan_to_num(mz, nan=-1, posinf=-1, neginf=-1))
    if whole.min() < 0 or len(set(whole)) < count or abs(mz - whole).max() > _FURTHEST_FROM_WHOLE:
        raise InputError(field.path, f"{waves[0].name} does not give each whole m/z once")
    catalogue.taken.add(waves[0])
    return whole


def _beside_their_mz(rows: Rows) -> list[Matrix]:
    """Matrices of any name that fit the times and a wave of m/z: one, or one and its errors."""
    catalogue = rows.catalogue
    sizes = [sorted((len(rows.timed), wave.values.size)) for wave in catalogue.candidates("mz")]
    fields = [each for each in catalogue.unknown if sizes and sorted(each.values.shape) in sizes]
    if sum(not names_errors(field.name) for field in fields) > 1 or len(fields) > 2:
        reason = f"has several matrices, {', '.join(field.name for field in fields[:10])}"
        advice = "name one in acsm.columns as difference, open, closed or organic"
        raise MissingSettingError(rows.part.path, f"{reason}; {advice}", "columns")
    catalogue.taken.update(fields)
    return [_from_field(rows, field) for field in fields]


def _by_content(matrix: Matrix, together: list[Matrix], rows: Rows) -> str:
    """What a matrix with no telling name is. An organic one has nothing at the inorganic ions."""
    values = next((other for other in together if not names_errors(other.name)), matrix)
    filled = set(values.mz[(np.nan_to_num(values.values) != 0).any(axis=0)].tolist())
    is_organic = filled.isdisjoint(_NOT_ORGANIC) and not filled.isdisjoint(_ORGANIC)
    # A workbook of data and errors may be named after both.
    has_sheet = any(map(names_errors, rows.catalogue.contents.sheets))
    is_titled = len(together) == 1 and names_errors(
        rows.part.sheet if has_sheet else rows.part.path.stem
    )
    is_error = names_errors(matrix.name) or (
        is_titled and is_organic and not (matrix.values < 0).any()
    )
    return ("organic" if is_organic else "difference") + "_error" * is_error


def _store_spectra(rows: Rows, found: dict[str, Matrix]) -> None:
    part, (difference, sample, closed) = rows.part, map(found.get, SPECTRA)
    first = next(found[name] for name in SPECTRA if name in found)
    pair = [each for each in (sample, closed) if each and np.array_equal(each.mz, first.mz)]
    if not difference and len(pair) < 2:
        lacking = "closed" if sample else "open"
        names = sorted(rows.catalogue.vocabulary.spellings[lacking], key=len, reverse=True)
        reason = f"holds {first.name}, but no {lacking} spectra ({', '.join(names)})"
        raise InputError(part.path, f"{reason} of the same m/z")
    if (peak := _air_peak(*(sample or first)[:2])) not in (None, 28):
        reason = f"its air peak is at m/z {peak}, not 28, so its columns are not where we assume"
        raise InputError(part.path, f"{reason}; give their m/z with SetScale/P y before saving")
    part.air_peak_confirmed = peak == 28
    values = _filled(rows, first)
    if len(pair) == 2:
        background = _filled(rows, pair[1])
        if difference:
            values = np.where(np.isnan(values), _filled(rows, pair[0]) - background, values)
        else:
            values = values - background
        with np.errstate(over="ignore"):
            _store(rows, "closed", background.astype(np.float32), pair[1])
    _store(rows, "difference", values, first)
    part.report.taken["difference" if difference else "open"] = part.report.taken.pop("difference")
    is_corrupt = np.any([np.isinf(each.values) for each in ([first] if difference else pair)], 0)
    part.corrupt = np.zeros(first.mz.max() + 1, dtype=int)
    part.corrupt[first.mz] = (is_corrupt[rows.timed] & np.isnan(values)).sum(axis=0)
    part.analyser = rows.catalogue.meanings[first.field].analyser
    if not part.analyser:
        sizes = np.abs(values[:1000][np.abs(values[:1000]) > 0])
        part.analyser = (
            "tof" if len(sizes) and np.median(sizes) > _LARGEST_CURRENT else "quadrupole"
        )
    if error := found.get("difference_error"):
        _store(rows, "difference_error", _cleaned(rows, error), error)
    if CONCENTRATION.search(plain(units_of(first.field))):
        text = "the spectra are in units of mass, but are calibrated here as ion signals"
        part.warn(f"{text}; export them in amperes or ions per second")


def _cleaned(rows: Rows, matrix: Matrix) -> Values:
    values = rows.counted(matrix.values if rows.timed.all() else matrix.values[rows.timed])
    return without_fills(values) if (values <= -99).any() or (values > 1e18).any() else values


def _filled(rows: Rows, matrix: Matrix) -> Values:
    """Rows are made ahead of the runs that fill them. Zeros there are not clean air."""
    values = _cleaned(rows, matrix)
    is_filled = ((values > 0) | (values < 0)).any(axis=1, keepdims=True)
    return values if is_filled.all() or not is_filled.any() else np.where(is_filled, values, np.nan)


def _store(rows: Rows, quantity: str, values: NDArray, matrix: Matrix) -> None:
    """With the column's index as its m/z."""
    if not np.array_equal(matrix.mz, np.arange(len(matrix.mz))):
        by_mz = np.full((len(values), matrix.mz.max() + 1), np.nan, dtype=values.dtype)
        by_mz[:, matrix.mz] = values
        values = by_mz
    rows.part.matrices[quantity], rows.part.report.taken[quantity] = values, matrix.name


def _air_peak(values: Values, mz: NDArray) -> int | None:
    """The m/z of nitrogen, which dwarfs its neighbours; None if no peak near 28 does."""
    if len(near := np.flatnonzero((mz >= 26) & (mz <= 30))) < 5:
        return None
    level = np.median(np.nan_to_num(values[:, near], posinf=0, neginf=0), axis=0)
    peak = int(np.argmax(level))
    stands_out = level[peak] / 20 > np.abs(np.delete(level, peak)).max()
    return int(mz[near[peak]]) if stands_out and 27 <= mz[near[peak]] <= 29 else None


def _take_setup(rows: Rows) -> None:
    """The transmission curves, the fragmentation table, and the waves that it names."""
    part, mz = rows.part, np.arange(rows.part.matrices["difference"].shape[1])
    for curve in ("default", "measured"):
        if (field := rows.take(f"transmission_{curve}")) and field.values.ndim == 1:
            (start, step), values = field.scale(0), rows.counted(numbers(field))
            at = start + step * np.arange(len(values))
            part.transmission[curve] = np.interp(mz, at, values, left=np.nan, right=np.nan)
            part.report.taken[f"{curve} transmission"] = field.name
    if part.container is Container.IGOR and (table := rows.catalogue.fragmentation()):
        part.fragmentation = table
        part.report.taken["fragmentation table"] = f"{len(table)} frag_* waves"
        entries = " ".join(entry for column in table.values() for entry in column.values())
        for name in sorted(set(re.findall(r"[a-z_]\w*", entries.casefold()))):
            if not name.startswith("frag_") and (field := rows.catalogue.named(name)):
                rows.store(f"series_{name}", rows.per_run(field), field)
