"""The fields of a file by what they mean, and which of them were taken."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from ionmill.acsm.model.species import MAX_MZ, SPECIES
from ionmill.acsm.read.vocabulary import (
    VOCABULARY,
    Meaning,
    meaning_of,
    meanings_by_affix,
    split_channel,
    squashed,
    words_of,
)
from ionmill.errors import InputError
from ionmill.formats.field import SPOILED, Content, Field

#: The name of the times that a ToF-ACSM writes into the names of its waves.
TIME_IN_NAMES = "time in the waves' names"
_OF_ONE_RUN = re.compile(r"(.+?)_(\d{10}|\d{4}(?:[-_]?\d\d){2}[-_T ]?\d\d(?:[-_:]?\d\d){1,2})")
# Where ACSM Local and the ToF's software keep their waves. Add-ons make copies elsewhere.
_HOME_FOLDERS = (
    "",
    "acsm",
    "acsm_incoming",
    "diagnostics",
    "frag",
    "nativets",
    "rit",
    "time_series",
    "timeseries_corrections",
)
_NAMED_BY_USER = (-1,)

#: The setting `acsm.columns`.
Columns = Mapping[str, str | None]


def meaning_with(columns: Columns, name: str) -> Meaning | None:
    """What a name means, where the user's word comes before the vocabulary's."""
    meaning = meaning_of(name)
    for quantity, theirs in columns.items():
        if theirs is None:
            continue
        if squashed(theirs) in (squashed(name), "".join(words_of(name)[0])):
            own = meaning if meaning and meaning.quantity == quantity else Meaning(quantity)
            return replace(own, rank=_NAMED_BY_USER, units=words_of(name)[1])
        channel = split_channel(name) if quantity in VOCABULARY["matrices"] else None
        if channel and channel[0] == re.sub(r"^m[zq]?$", "", squashed(theirs)):
            return Meaning(quantity, _NAMED_BY_USER, mz=channel[1])
    return None if meaning and columns.get(meaning.quantity, "") is None else meaning


class Catalogue:
    """The `spare` fields serve for what the file's own lack."""

    def __init__(self, fields: list[Field], columns: Columns, spare: Iterable[Field] = ()) -> None:
        self.own = _with_runs_stacked(fields)
        self.meanings = {field: meaning_with(columns, field.name) for field in self.own}
        self._add_species_by_affix(columns)
        self._add_flags_by_content()
        names = {field.name.casefold() for field in self.own}
        quantities = {meaning.quantity for meaning in self.meanings.values() if meaning}
        for field in (field for field in spare if field.name.casefold() not in names):
            meaning = meaning_with(columns, field.name)
            if not (meaning and meaning.quantity in quantities):
                self.meanings[field] = meaning
        self._found: dict[str, list[Field]] = {}
        #: Further columns for an m/z that has one already, each with that one.
        self.rival_channels: list[tuple[Field, Field]] = []
        #: The columns of a table that make a matrix together, by their m/z.
        self.channels: dict[str, dict[int, Field]] = {}
        for field, meaning in self.meanings.items():
            if meaning and meaning.mz is not None:
                self._add_channel(meaning.quantity, meaning.mz, field)
            elif meaning:
                self._found.setdefault(meaning.quantity, []).append(field)
        #: The names of spare fields that other files take too, so that they are not for each run.
        self.shared: set[str] = set()
        self.taken: set[Field] = set()

    def _add_channel(self, quantity: str, mz: int, field: Field) -> None:
        first = self.channels.setdefault(quantity, {}).setdefault(mz, field)
        if first is not field:
            self.rival_channels.append((first, field))

    def _add_species_by_affix(self, columns: Columns) -> None:
        if any(meaning and meaning.quantity == "Org" for meaning in self.meanings.values()):
            return
        meanings = meanings_by_affix([field.name for field in self.unknown])
        for field in self.unknown:
            if (meaning := meanings.get(field.name)) and meaning.quantity not in columns:
                self.meanings[field] = meaning

    def _add_flags_by_content(self) -> None:
        """A status in words, and the flags that a netCDF variable of a species links to."""
        linked = {
            name: self.meaning(field).quantity
            for field in self.own
            if self.meaning(field).quantity in SPECIES
            for name in str(field.attributes.get("ancillary_variables", "")).split()
        }
        for field, meaning in self.meanings.items():
            if meaning and meaning.quantity == "status" and _is_verdict(field):
                self.meanings[field] = Meaning("flag", (1, 1))
            elif not meaning and field.name in linked and "flag_meanings" in field.attributes:
                self.meanings[field] = Meaning(f"{linked[field.name]}_flag", (1, 1))

    def __contains__(self, quantity: str) -> bool:
        return quantity in self._found

    @property
    def unknown(self) -> list[Field]:
        return [field for field in self.own if self.meanings[field] is None]

    @property
    def species(self) -> list[str]:
        return [name for name in SPECIES if name in self]

    def meaning(self, field: Field) -> Meaning:
        return self.meanings.get(field) or Meaning("")

    def units(self, field: Field) -> str:
        """A row of units may hold a dash where the name has the unit."""
        own = field.content.units
        return own if own and re.search(r"[\w%]", own) else self.meaning(field).units

    def candidates(self, quantity: str) -> list[Field]:
        """From the best to the worst."""
        fields = self._found.get(quantity, [])
        return sorted(fields, key=self._order) if len(fields) > 1 else fields

    def _order(self, field: Field) -> tuple[bool, bool, tuple[int, ...]]:
        rank = self.meaning(field).rank
        return not self.is_named_by_user(field), is_a_copy(field), rank

    def is_named_by_user(self, field: Field) -> bool:
        return self.meaning(field).rank == _NAMED_BY_USER

    def take(self, quantity: str) -> Field | None:
        """The best field that holds anything. Two that are as good must agree."""
        filled = (field for field in self.candidates(quantity) if field.values.size)
        if (best := next(filled, None)) is None:
            return None
        self.take_among(best, self.candidates(quantity))
        return best

    def take_among(self, best: Field, rivals: Iterable[Field]) -> None:
        for other in rivals:
            if other is best or self._order(other) != self._order(best):
                continue
            if other.values.size and not same_values(best, other):
                places = " and ".join(map(_place, (best, other)))
                what = self.meaning(best).quantity or "waves"
                advice = "name one in acsm.columns, or remove the other"
                raise InputError(best.path, f"has two different {what}, {places}; {advice}")
            self.taken.add(other)
        self.taken.add(best)

    def check_not_shared(self, field: Field) -> None:
        if field.name.casefold() in self.shared:
            raise InputError(
                field.path,
                f"{field.name} could belong to the runs of several files; "
                "give each experiment its own folder",
            )

    def named(self, name: str) -> Field | None:
        """The field of just this name, whether the vocabulary knows it or not."""
        fields = [field for field in self.meanings if field.name.casefold() == name.casefold()]
        return min(fields, key=self._order, default=None)

    def fragmentation(self) -> dict[str, dict[int, str]]:
        """The `frag_*` text waves. Row 0 is m/z 1."""
        by_name: dict[str, list[Field]] = {}
        for field in self.meanings:
            if field.name.casefold().startswith("frag_"):
                by_name.setdefault(field.name.casefold(), []).append(field)
        columns = {}
        for waves in by_name.values():
            self.take_among(wave := min(waves, key=self._order), waves)
            if wave.is_text and wave.values.ndim == 1:
                rows = enumerate(wave.values[:MAX_MZ], start=1)
                columns[wave.name] = {mz: text for mz, text in rows if text.strip()}
        return columns


def _is_verdict(field: Field) -> bool:
    """A ToF-ACSM's Status is a number. A station's may be in words."""
    words = {squashed(cell) for cell in field.values.ravel()} if field.is_text else set()
    return not words.isdisjoint(("valid", "invalid", "good", "bad", "ok"))


def is_a_copy(field: Field) -> bool:
    return field.folder.rpartition(":")[2] not in _HOME_FOLDERS


def _place(field: Field) -> str:
    return f"{field.name} in {field.path.name} {field.folder}".strip()


def same_values(one: Field, other: Field) -> bool:
    if one.is_text != other.is_text:
        return False
    return np.array_equal(one.values, other.values, equal_nan=not one.is_text)


def numbers(field: Field) -> NDArray[np.float64]:
    """Where numbers are expected, a word is a spoiled cell."""
    return np.where(field.values == "", np.nan, SPOILED) if field.is_text else field.values


def _with_runs_stacked(fields: list[Field]) -> list[Field]:
    """A ToF-ACSM saves waves for each run, such as Mx_Diff_<time>. They become one for all."""
    stems: dict[str, dict[str, Field]] = {}
    others = []
    for field in fields:
        found = _OF_ONE_RUN.fullmatch(field.name)
        if found and meaning_of(found[1]):
            stems.setdefault(found[1].casefold(), {})[re.sub(r"\D", "", found[2])] = field
        else:
            others.append(field)
    if not stems or any(field.name.casefold() in ("mssd", "msso") for field in others):
        return fields
    stamps = sorted({stamp for runs in stems.values() for stamp in runs})
    path = fields[0].path
    stacked = [
        Field(first.name[: len(stem)], first.path, partial(_stacked, list(map(runs.get, stamps))))
        for stem, runs in stems.items()
        for first in [next(iter(runs.values()))]
    ]
    return [_times_field(stamps, path), *stacked, *others]


def _times_field(stamps: list[str], path: Path) -> Field:
    return Field.of(TIME_IN_NAMES, path, Content(np.array(stamps, dtype=float)))


def _stacked(waves: list[Field | None]) -> Content:
    first = next(wave for wave in waves if wave)
    rows = np.full((len(waves), first.values.size), np.nan)
    for row, wave in zip(rows, waves, strict=True):
        if wave is None or not wave.values.size:
            continue
        if wave.values.shape != row.shape or wave.scale(0) != first.scale(0):
            raise InputError(wave.path, f"{wave.name} covers other m/z than {first.name}")
        row[:] = numbers(wave)
    values = rows[:, 0] if rows.shape[1] == 1 else rows
    return replace(first.content, values=values, scales={1: first.scale(0)})
