"""The fields of a file by what they mean, and which of them were taken."""

import re
from collections.abc import Iterable

import numpy as np

from ionmill.acsm.model.species import MAX_MZ, SPECIES
from ionmill.acsm.read.names.spelling import squashed, words_of
from ionmill.acsm.read.names.vocabulary import NAMED_BY_USER, Meaning, Vocabulary
from ionmill.acsm.read.parts import VOCABULARY
from ionmill.acsm.read.times import MissingSettingError
from ionmill.formats.field import CORRUPT, Contents, Field

_VERDICTS = {"valid", "invalid", "good", "bad", "ok"}


class Catalogue:
    """The `spare` fields, from other files, serve for what the file's own lack."""

    def __init__(self, contents: Contents, vocabulary: Vocabulary, spare: Iterable[Field]) -> None:
        self.contents, self.vocabulary, self.taken = contents, vocabulary, set[Field]()
        self.meanings = {f: vocabulary.meaning(f.name, f.folder) for f in contents.fields}
        if not any(meaning.quantity == "Org" for meaning in self.meanings.values()):
            self.meanings |= vocabulary.by_affix(self.unknown)
        self._add_flags_by_content()
        own = {meaning.quantity for meaning in self.meanings.values()} - {""}
        for field in (field for field in spare if not contents.named(field.name)):
            if (meaning := vocabulary.meaning(field.name, field.folder)).quantity not in own:
                self.meanings[field] = meaning
        #: By quantity, from the best to the worst.
        self.found: dict[str, list[Field]] = {}
        #: The columns of a table that make a matrix together, by their m/z.
        self.channels: dict[str, dict[int, list[Field]]] = {}
        for field, meaning in self.meanings.items():
            if meaning.mz is not None:
                channels = self.channels.setdefault(meaning.quantity, {})
                channels.setdefault(meaning.mz, []).append(field)
            elif meaning.quantity:
                self.found.setdefault(meaning.quantity, []).append(field)
        for fields in (fields for fields in self.found.values() if len(fields) > 1):
            fields.sort(key=self._order)
        self.species = [name for name in SPECIES if name in self.found]

    def _add_flags_by_content(self) -> None:
        """A status in words, and the flags that a netCDF variable of a species links to."""
        linked = {
            name.rpartition("/")[2]: f"{meaning.quantity}_flag"
            for field, meaning in self.meanings.items()
            if meaning.quantity in SPECIES
            for name in str(field.attributes.get("ancillary_variables", "")).split()
        }
        for field, meaning in self.meanings.items():
            is_words = meaning.quantity == "status" and field.is_text
            if is_words and not _VERDICTS.isdisjoint(map(squashed, field.values.ravel())):
                self.meanings[field] = Meaning("flag", (1, 1))
            elif not meaning.quantity and "flag_meanings" in field.attributes:
                self.meanings[field] = Meaning(linked.get(field.name, ""), (1, 1))

    def __contains__(self, quantity: str) -> bool:
        return quantity in self.found

    @property
    def unknown(self) -> list[Field]:
        return [field for field in self.contents.fields if not self.meanings[field].quantity]

    def candidates(self, quantity: str) -> list[Field]:
        return self.found.get(quantity, [])

    def _order(self, field: Field) -> tuple[bool, bool, tuple[int, ...]]:
        rank = self.meanings[field].rank
        return rank != NAMED_BY_USER, is_a_copy(field), rank

    def take(self, quantity: str) -> Field | None:
        """The best field that holds anything."""
        for field in (fields := self.candidates(quantity)):
            if field.values.size:
                return self.take_among(field, fields)
        return None

    def take_among(self, best: Field, rivals: list[Field]) -> Field:
        """Those that are as good must agree."""
        for other in rivals:
            if other is not best and self._order(other) == self._order(best):
                if other.values.size and not same_values(best, other):
                    places = (
                        f"{f.folder} {f.name} in {f.path.name}".strip() for f in (best, other)
                    )
                    what = f"{self.meanings[best].quantity or 'waves'}, {' and '.join(places)}"
                    reason = f"has two different {what}; name one in acsm.columns"
                    raise MissingSettingError(best.path, reason, "columns")
                self.taken.add(other)
        self.taken.add(best)
        return best

    def named(self, name: str) -> Field | None:
        """Take the field of just this name, whether the vocabulary knows it or not."""
        fields = [field for field in self.meanings if field.name.casefold() == name]
        return self.take_among(min(fields, key=self._order), fields) if fields else None

    def fragmentation(self) -> dict[str, dict[int, str]]:
        """The `frag_*` text waves. Row 0 is m/z 1."""
        names = dict.fromkeys(field.name.casefold() for field in self.meanings)
        return {
            wave.name: {mz: text for mz, text in enumerate(wave.values[:MAX_MZ], 1) if text.strip()}
            for wave in (self.named(name) for name in names if name.startswith("frag_"))
            if wave and wave.is_text and wave.values.ndim == 1
        }


def is_a_copy(field: Field) -> bool:
    return field.folder.rpartition(":")[2] not in VOCABULARY["folders"]


def units_of(field: Field) -> str:
    """A row of units may hold a dash. Only `ebas_unit` says that ug/m3 are those of nitrogen."""
    own = str(field.attributes.get("ebas_unit", field.content.units))
    return own if own and re.search(r"[\w%]", own) else words_of(field.name)[1]


def same_values(one: Field, other: Field) -> bool:
    is_alike = one.is_text == other.is_text
    return is_alike and np.array_equal(one.values, other.values, equal_nan=not one.is_text)


def numbers(field: Field) -> np.ndarray:
    """Where numbers are expected, a word is a corrupt cell."""
    return np.where(field.values == "", np.nan, CORRUPT) if field.is_text else field.values
