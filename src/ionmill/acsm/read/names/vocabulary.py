"""What a name means: by the user's word, the formats' own names, and the general vocabulary."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import lru_cache

from ionmill.acsm.model.species import SPECIES
from ionmill.acsm.read.format import FlagRule, Format
from ionmill.acsm.read.names import spelling
from ionmill.acsm.read.names.spelling import WORDS, key_of, split_channel, words_of
from ionmill.acsm.read.parts import VOCABULARY
from ionmill.acsm.read.times import TimeConvention
from ionmill.acsm.read.times.columns import is_time_name
from ionmill.formats.field import Field

MATRICES = tuple(VOCABULARY["matrices"])
NAMED_BY_USER = (-1,)
# Igor numbers a matrix's columns by their index: mssOpen_mzcorr[][35].
_INDEXED = re.compile(r"(\w+)\[\]\[(\d{1,4})\]")


@dataclass(frozen=True)
class Meaning:
    #: Such as `Org`, `Org_error`, `Org_flag`, `flow` or `time`. Empty if it is not known.
    quantity: str = ""
    #: Of several names for one quantity, that of the lowest rank is taken.
    rank: tuple[int, ...] = ()
    #: For one column of a matrix.
    mz: int | None = None
    #: For a matrix whose name gives away the kind of ACSM: see `Format`.
    analyser: str = ""
    first_mz: int = 0
    is_corrected: bool = False
    is_standard: bool = False


class Vocabulary:
    def __init__(self, formats: Iterable[Format], columns: Mapping[str, str | None]) -> None:
        """`columns` is the setting `acsm.columns`."""
        self.columns = columns
        self.times: dict[str, TimeConvention] = {}
        self.flags: dict[str, FlagRule] = {}
        self.spellings: dict[str, list[str]] = {}
        self._names: dict[str, Meaning] = {}
        lists = {name: entry["names"] for name, entry in VOCABULARY["variables"].items()}
        lists |= VOCABULARY["species"] | VOCABULARY["matrices"] | VOCABULARY["others"]
        general = {name: quantity for quantity, names in lists.items() for name in names}
        for format in (*formats, Format("general", names=general)):
            self.times |= {key_of(name): each for name, each in format.times.items()}
            self.flags |= {key_of(name): each for name, each in format.flags.items()}
            for name, quantity in format.names.items():
                self.spellings.setdefault(quantity, []).append(name)
                rank = (1, 0, len(self._names))
                meaning = Meaning(quantity, rank, None, format.analyser, format.first_mz)
                self._names.setdefault(key_of(name), meaning)
        self.meaning = lru_cache(maxsize=65_536)(self._meaning)

    def _meaning(self, name: str, folder: str = "") -> Meaning:
        meaning = self._of_name(name)
        for quantity, given in self.columns.items():
            if given is None:
                continue
            if spelling.is_called(name, folder, given):
                own = meaning if meaning.quantity == quantity else Meaning(quantity)
                return replace(own, rank=NAMED_BY_USER)
            channel = split_channel(name, self._names) if quantity in MATRICES else None
            if channel and channel[0] == re.sub(r"^m[zq]?$", "", spelling.squashed(given)):
                return Meaning(quantity, NAMED_BY_USER, mz=channel[1])
        return Meaning() if self.columns.get(meaning.quantity, "") is None else meaning

    def _of_name(self, name: str) -> Meaning:
        if indexed := _INDEXED.fullmatch(name.strip()):
            matrix = self._names.get(key_of(indexed[1]), Meaning())
            is_placed = matrix.analyser and matrix.quantity in MATRICES
            return replace(matrix, mz=int(indexed[2]) + matrix.first_mz) if is_placed else Meaning()
        words = words_of(name)[0]
        if meaning := self._names.get(key_of(name)) or self._of_species(words):
            return meaning
        if channel := split_channel(name, self._names):
            stem, mz = channel
            matrix = self._names.get(stem, Meaning()) if stem else Meaning("unnamed")
            matrix = Meaning("organic") if matrix.quantity == "Org" and mz < 1000 else matrix
            if matrix.quantity in (*MATRICES, "unnamed"):
                return replace(matrix, mz=mz)
        # The name of a matrix may stand beside a word for errors, as in Mx_org_err.
        matrix = self._names.get("".join(w for w in words if w not in WORDS["error"]), Meaning())
        if f"{matrix.quantity}_error" in MATRICES:
            return replace(matrix, quantity=f"{matrix.quantity}_error", rank=(1, 1))
        return Meaning("time" if is_time_name(name) or key_of(name) in self.times else "")

    def _of_species(self, words: tuple[str, ...]) -> Meaning | None:
        """A species among words that say whether this is its value, its error or its flag."""
        has = {role: not set(words).isdisjoint(WORDS[role]) for role in WORDS}
        beside = {word for role in WORDS if role != "other" for word in WORDS[role]}
        core = "".join(w for w in words if w not in beside and not re.fullmatch(r"\d{5}", w))
        if not core and has["flag"] and not has["error"]:
            return Meaning("flag", (1, 1))
        species = self._names.get(core)
        if species is None and (joined := re.fullmatch(r"(.+?)err(?:or)?", core)):
            species, has["error"] = self._names.get(joined[1]), True
        if species is None or species.quantity not in SPECIES or (has["flag"] and has["error"]):
            return None
        quantity = species.quantity + ("_flag" if has["flag"] else "_error" * has["error"])
        rank = (not has["corrected"], has["neutral"] + has["standard"], species.rank[-1])
        return Meaning(quantity, rank, is_corrected=has["corrected"], is_standard=has["standard"])

    def by_affix(self, fields: list[Field]) -> dict[Field, Meaning]:
        """For just one set of the species whose names share words that we do not know."""
        families: dict[frozenset[str], set[str]] = {}
        not_values = {word for role in ("error", "flag", "other") for word in WORDS[role]}
        for own in (set(words_of(field.name)[0]) for field in fields):
            for word in own if own.isdisjoint(not_values) else ():
                if (species := self._names.get(word)) and species.quantity in SPECIES:
                    families.setdefault(frozenset(own - {word}), set()).add(species.quantity)
        affixes = [affix for affix, names in families.items() if len(names) >= 4 and "Org" in names]
        found = {}
        for field in fields if len(affixes) == 1 else ():
            words = words_of(field.name)[0]
            meaning = self._of_species(tuple(word for word in words if word not in affixes[0]))
            if meaning and affixes[0] <= set(words) and meaning.quantity not in self.columns:
                is_standard = not set(words).isdisjoint(WORDS["standard"])
                found[field] = replace(meaning, is_standard=is_standard)
        return found
