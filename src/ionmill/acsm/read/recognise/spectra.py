"""Spectra and organic matrices, from a matrix or from one column for each m/z."""

import re
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ionmill.acsm.model.species import MAX_MZ
from ionmill.acsm.read.catalogue import Catalogue, numbers, same_values
from ionmill.acsm.read.recognise.species import (
    FEWEST_FOR_A_MATRIX,
    Rows,
    Values,
    factor_to_micrograms,
    without_fills,
)
from ionmill.acsm.read.vocabulary import CONCENTRATION, VOCABULARY, names_errors, plain
from ionmill.errors import InputError
from ionmill.formats.field import Field

SPECTRA = ("difference", "open", "closed")
# No fragmentation table gives these m/z to the organics, and every one gives them these.
_NOT_ORGANIC, _ORGANIC = (35, 36, 39, 40, 46), (43, 44)
# A Q-ACSM's currents are below 1e-6 A, and a ToF's count rates are above 1e-3 per second.
_LARGEST_CURRENT = 1e-5
_FURTHEST_FROM_WHOLE = 0.3


@dataclass
class Matrix:
    #: By row of the file, and column.
    values: Values
    mz: NDArray[np.int_]
    #: The field, or the first of its columns.
    field: Field
    name: str


def has_matrix(catalogue: Catalogue) -> bool:
    """Whether there are spectra or an organic matrix."""
    named = (field for name in VOCABULARY["matrices"] for field in catalogue.candidates(name))
    if any(_may_be_matrix(field, catalogue) for field in named):
        return True
    wide = any(_is_matrix(catalogue, name) for name in catalogue.channels)
    return wide or ("mz" in catalogue and bool(catalogue.unknown) and not catalogue.species)


def _is_matrix(catalogue: Catalogue, quantity: str) -> bool:
    """A few tracer ions beside the species do not make a spectrum."""
    channels = catalogue.channels.get(quantity, {})
    if quantity in ("unnamed", "organic") and catalogue.species:
        return len(channels) >= FEWEST_FOR_A_MATRIX
    return len(channels) > (quantity == "unnamed")


def add_matrices(rows: Rows) -> None:
    found = {}
    for quantity in (*VOCABULARY["matrices"], "unnamed"):
        try:
            if matrix := _find(rows, quantity):
                found[quantity] = matrix
        except InputError as error:
            if quantity in SPECTRA or not (found or rows.catalogue.species):
                raise
            rows.part.warnings.append(f"{error.reason}, so it is not used")
    unnamed = [found.pop("unnamed")] if "unnamed" in found else []
    if not found and not unnamed and not rows.catalogue.species:
        unnamed = _beside_their_mz(rows)
    for matrix in unnamed:
        found.setdefault(_by_content(matrix, unnamed, rows), matrix)
    if any(name in found for name in SPECTRA):
        _add_spectra(rows, found)
    for quantity in ("organic", "organic_error"):
        if matrix := found.get(quantity):
            units = rows.catalogue.units(found.get("organic", matrix).field)
            is_mass = CONCENTRATION.search(plain(units)) or not units
            factor = factor_to_micrograms(rows, matrix.field, "Org", units) if is_mass else 1.0
            if not is_mass:
                rows.part.warnings.append(f"{matrix.name} is in {units}, and is kept as it is")
            _store(rows, quantity, _cleaned(rows, matrix.values) * factor, matrix)


def _find(rows: Rows, quantity: str) -> Matrix | None:
    catalogue = rows.catalogue
    if _is_matrix(catalogue, quantity):
        channels = dict(sorted(catalogue.channels[quantity].items()))
        first, last = channels[min(channels)], channels[max(channels)]
        if max(channels) > MAX_MZ:
            raise InputError(first.path, f"has an m/z above the limit of {MAX_MZ}")
        if any(field.values.shape != rows.timed.shape for field in channels.values()):
            raise InputError(
                first.path, f"{first.name} and its like do not have a value for each time"
            )
        for one, other in catalogue.rival_channels:
            if one in channels.values() and not same_values(one, other):
                reason = f"has two different columns for one m/z, {one.name} and {other.name}"
                raise InputError(one.path, f"{reason}; remove one set of them")
        catalogue.taken.update(channels.values())
        values = np.column_stack([numbers(field) for field in channels.values()])
        return Matrix(values, np.array(list(channels)), first, f"{first.name} to {last.name}")
    # A column may be called `sample` or `filter` for other reasons.
    fields = [field for field in catalogue.candidates(quantity) if _may_be_matrix(field, catalogue)]
    field = rows.take(quantity) if fields else None
    return _with_mz(rows, field) if field else None


def _may_be_matrix(field: Field, catalogue: Catalogue) -> bool:
    return bool(catalogue.meaning(field).analyser) or field.values.ndim != 1


def _with_mz(rows: Rows, field: Field) -> Matrix:
    runs, values, axis = len(rows.timed), field.values, 1
    if values.ndim == 1 and runs == 1:
        values, axis = values[None], 0
    if field.is_text or values.ndim != 2:
        raise InputError(field.path, f"{field.name} is not a matrix of numbers")
    rows.catalogue.check_not_shared(field)
    dimensions = field.attributes.get("dimensions", ("time",))
    is_by_mz = rows.catalogue.named(dimensions[0]) in rows.catalogue.candidates("mz")
    if (len(values) != runs or is_by_mz) and values.shape[1] == runs:
        values, axis = values.T, 0
    if len(values) != runs:
        raise InputError(field.path, f"{field.name} has {len(values)} rows for {runs} times")
    mz = _mz_of(rows.catalogue, field, values, axis)
    if mz.max() > MAX_MZ:
        raise InputError(field.path, f"{field.name} goes beyond the limit of m/z {MAX_MZ}")
    return Matrix(values, mz.astype(int), field, field.name)


def _mz_of(catalogue: Catalogue, field: Field, values: Values, axis: int) -> NDArray:
    """By the wave's scale, else by a wave of m/z, else by the custom of the instrument."""
    count, (start, step) = values.shape[1], field.scale(axis)
    if step != 1 or start % 1 != 0 or start < 0:
        reason = f"is not in whole m/z: it starts at {start:g}, by {step:g}"
        raise InputError(field.path, f"{field.name} {reason}")
    analyser = catalogue.meaning(field).analyser
    customary = (start or VOCABULARY["first_mz"].get(analyser, 0)) + np.arange(count)
    waves = [wave for wave in catalogue.candidates("mz") if wave.values.shape == (count,)]
    # An experiment may have a wave of m/z that belongs to another matrix.
    if not waves or (analyser and _air_peak(values, customary) == 28):
        if not (start or analyser):
            reason = f"comes without its m/z: save a wave amus of {count} values with it"
            raise InputError(field.path, f"{field.name} {reason}")
        return customary
    mz = numbers(waves[0])
    whole = np.round(np.nan_to_num(mz, nan=-1, posinf=-1, neginf=-1))
    if (
        (whole < 0).any()
        or len(set(whole)) < count
        or (abs(mz - whole) > _FURTHEST_FROM_WHOLE).any()
    ):
        raise InputError(field.path, f"{waves[0].name} does not give each whole m/z once")
    catalogue.taken.add(waves[0])
    return whole


def _beside_their_mz(rows: Rows) -> list[Matrix]:
    """Matrices of any name that fit the times and a wave of m/z: one, or one and its errors."""
    sizes = [
        sorted((len(rows.timed), wave.values.size)) for wave in rows.catalogue.candidates("mz")
    ]
    fields = [
        field for field in rows.catalogue.unknown if sizes and sorted(field.values.shape) in sizes
    ]
    values = [field for field in fields if not names_errors(field.name)]
    if len(values) > 1 or len(fields) > 2:
        names = ", ".join(field.name for field in fields[:10])
        advice = "name one in acsm.columns as difference, open, closed or organic"
        raise InputError(rows.part.path, f"has several matrices, {names}; {advice}")
    rows.catalogue.taken.update(fields)
    return [_with_mz(rows, field) for field in fields]


def _by_content(matrix: Matrix, together: list[Matrix], rows: Rows) -> str:
    """What a matrix with no telling name is. An organic one has nothing at the inorganic ions."""
    values = next((other for other in together if not names_errors(other.name)), matrix)
    filled = set(values.mz[(np.nan_to_num(values.values) != 0).any(axis=0)].tolist())
    is_organic = filled.isdisjoint(_NOT_ORGANIC) and not filled.isdisjoint((*_ORGANIC, 12, 13))
    title = f"{rows.part.path.stem} {rows.part.container}" if len(together) == 1 else ""
    is_error = names_errors(matrix.name) or (
        names_errors(title) and not (matrix.values < 0).any() and is_organic
    )
    return ("organic" if is_organic else "difference") + "_error" * bool(is_error)


def _add_spectra(rows: Rows, found: dict[str, Matrix]) -> None:
    part, difference = rows.part, found.get("difference")
    sample, closed = found.get("open"), found.get("closed")
    first = difference or sample or closed
    assert first
    is_pair = sample and closed and np.array_equal(sample.mz, closed.mz)
    if difference is None and not is_pair:
        if sample and closed:
            raise InputError(part.path, "its sample and filter spectra cover different m/z")
        lacking = "closed" if sample else "open"
        names = ", ".join(VOCABULARY["matrices"][lacking])
        raise InputError(part.path, f"holds {first.name}, but no {lacking} spectra ({names})")
    _check_air_peak(rows, sample or first)
    values = _filled(rows, difference) if difference else None
    if sample and closed and is_pair and np.array_equal(first.mz, closed.mz):
        background = _filled(rows, closed)
        from_pair = _filled(rows, sample) - background
        values = from_pair if values is None else np.where(np.isnan(values), from_pair, values)
        with np.errstate(over="ignore"):
            _store(rows, "closed", background.astype(np.float32), closed)
    assert values is not None
    _store(rows, "difference", values, first)
    if not difference:
        part.account.taken["open"] = part.account.taken.pop("difference")
    sources = [difference] if difference else [sample, closed]
    is_spoiled = np.any([np.isinf(matrix.values) for matrix in sources if matrix], axis=0)
    part.spoiled = np.zeros(first.mz.max() + 1, dtype=int)
    part.spoiled[first.mz] = (is_spoiled[rows.timed] & np.isnan(values)).sum(axis=0)
    part.analyser = rows.catalogue.meaning(first.field).analyser or _analyser_by_size(values)
    if error := found.get("difference_error"):
        _store(rows, "difference_error", _cleaned(rows, error.values), error)
    if CONCENTRATION.search(plain(rows.catalogue.units(first.field))):
        text = "the spectra are in units of mass, but are calibrated here as ion signals"
        part.warnings.append(f"{text}; export them in amperes or ions per second")
    _add_setup(rows)


def _cleaned(rows: Rows, values: Values) -> Values:
    values = rows.part.account.counted(values if rows.timed.all() else values[rows.timed])
    has_fills = (values <= -99).any() or (values > 1e18).any()
    return without_fills(values) if has_fills else values


def _filled(rows: Rows, matrix: Matrix) -> Values:
    """Rows are made ahead of the runs that fill them. Zeros there are not clean air."""
    values = _cleaned(rows, matrix.values)
    is_filled = np.asarray(((values > 0) | (values < 0)).any(axis=1))
    if is_filled.all() or not is_filled.any():
        return values
    return np.where(is_filled[:, None], values, np.nan)


def _store(rows: Rows, quantity: str, values: NDArray, matrix: Matrix) -> None:
    """With the column's index as its m/z."""
    if not np.array_equal(matrix.mz, np.arange(len(matrix.mz))):
        by_mz = np.full((len(values), matrix.mz.max() + 1), np.nan, dtype=values.dtype)
        by_mz[:, matrix.mz] = values
        values = by_mz
    rows.part.matrices[quantity] = values
    rows.part.account.taken[quantity] = matrix.name


def _analyser_by_size(spectra: Values) -> str:
    sizes = np.abs(spectra[:1000])
    sizes = sizes[sizes > 0]
    return "tof" if len(sizes) and np.median(sizes) > _LARGEST_CURRENT else "quadrupole"


def _air_peak(values: Values, mz: NDArray) -> int | None:
    """The m/z of nitrogen, which dwarfs its neighbours; None if no peak near 28 does."""
    near = np.flatnonzero((mz >= 26) & (mz <= 30))
    if len(near) < 5:
        return None
    level = np.median(np.nan_to_num(values[:, near], posinf=0, neginf=0), axis=0)
    peak = int(np.argmax(level))
    stands_out = level[peak] / 20 > np.abs(np.delete(level, peak)).max()
    return int(mz[near[peak]]) if stands_out and 27 <= mz[near[peak]] <= 29 else None


def _check_air_peak(rows: Rows, matrix: Matrix) -> None:
    peak = _air_peak(matrix.values, matrix.mz)
    if peak not in (None, 28):
        raise InputError(
            rows.part.path,
            f"its air peak is at m/z {peak}, not 28, so its columns are not where we assume; "
            "give the m/z of the first with SetScale/P y before saving",
        )
    rows.part.air_peak_confirmed = peak == 28


def _add_setup(rows: Rows) -> None:
    """The transmission curves, the fragmentation table, and the waves that it names."""
    part, catalogue = rows.part, rows.catalogue
    mz = np.arange(part.matrices["difference"].shape[1])
    for curve in ("default", "measured"):
        if (field := rows.take(f"transmission_{curve}")) and field.values.ndim == 1:
            start, step = field.scale(0)
            at = start + step * np.arange(len(field.values))
            values = part.account.counted(numbers(field))
            part.transmission[curve] = np.interp(mz, at, values, left=np.nan, right=np.nan)
            part.account.taken[f"{curve} transmission"] = field.name
    part.fragmentation = catalogue.fragmentation() if part.container == "Igor" else {}
    entries = " ".join(entry for column in part.fragmentation.values() for entry in column.values())
    if part.fragmentation:
        part.account.taken["fragmentation table"] = f"{len(part.fragmentation)} frag_* waves"
    for name in sorted(set(re.findall(r"[a-z_]\w*", entries.casefold()))):
        if not name.startswith("frag_") and (field := catalogue.named(name)):
            rows.store(f"series_{name}", rows.per_run(field), field)
            catalogue.taken.add(field)
