"""What the name of a column or wave means, by `resources/acsm/vocabulary.yaml`."""

import re
import unicodedata
from dataclasses import dataclass, replace
from functools import cache, lru_cache
from typing import Any

from ionmill.common.resources import load_resource

VOCABULARY: dict[str, Any] = load_resource("acsm/vocabulary.yaml")
#: Mass per volume, in a text that `plain` has been through: ug/m3, ng m-3, ug N/m3, ug_sm3.
CONCENTRATION = re.compile(
    r"(?:(?<![\w.])(?:1e|10[ ^*(]*)(?P<power>[-+]\d\d?)\)? *)?"
    r"(?<![a-z])(?P<prefix>u|micro|n|nano|m|milli|k|kilo|p|pico)?[ -]?g(?:rams?)?"
    r"[ _]*(?P<element>[nsc](?=[ _]*(?:/|per)|[ _]+m))?[ _.*·]*(?:/|per)?[ _]*"
    r"(?P<standard>s|(?<=/)n|std[ _.]*)?"
    r"(?:m[ _.^*]*(?:-?3|\(-?3\))|cubic met(?:er|re)s?)(?!\d)"
)
#: How many standard deviations an error is: 2 sigma, 2σ, k=2.
SIGMAS = re.compile(r"(?<![a-z\d.])([123])[ _-]?(?:sigma|σ)|(?<![a-z])k ?= ?([123])(?![\d.])")
_BRACKETS = re.compile(r"[(\[]([^()\[\]]*)[)\]]")
# Igor numbers a matrix's columns by their index: mssOpen_mzcorr[][35].
_INDEXED = re.compile(r"(\w+)\[\]\[(\d{1,4})\]")
_CHANNEL = re.compile(
    r"(.*?)[ _.:=-]*(?:(?<![a-z])(?:m[/_. ]?[zq]|amu|mass|m|x)[ _.:=]*)?(\d{1,4})(?:\.0+)?"
    r"(?: ?(?:th|amu|da))?"
)
# What a column of a spectrum holds may also follow its m/z: mz35_open, m/Q 35 (error).
_ROLE_BEHIND = re.compile(r"(.*\d)[ _.(\[]+([a-z]+)[)\]]?")
_ERRORS = re.compile(r"err(?:ors?)?(?![a-z])|(?<![a-z])(?:error|uncert|uncs?(?![a-z]))")
_TIME_WORDS = re.compile(
    r"time|date|epoch|(?<!o)utc|gmt|stamp|datum|zeit|fecha|heure"
    r"|^(?:t[ _]?)?(?:series|wave|start|stop|end|begin|mid)$|^(?:t|from|to)$"
)


@dataclass(frozen=True)
class Meaning:
    #: Such as `Org`, `Org_error`, `Org_flag`, `flow`, `difference` or `time`.
    quantity: str
    #: Of several names for one quantity, that of the lowest rank is taken.
    rank: tuple[int, ...] = ()
    #: The unit that the name states.
    units: str = ""
    #: For one column of a matrix.
    mz: int | None = None
    analyser: str = ""
    is_corrected: bool = False
    is_standard: bool = False


@lru_cache(maxsize=4096)
def plain(text: str) -> str:
    """Lower case, with u for µ and plain digits, also where an encoding has garbled them."""
    text = unicodedata.normalize("NFKC", text.replace("Â", "")).casefold()
    text = re.sub(r"\\mu ?|(?<![a-z])mc(?=g)", "u", text)
    # Igor's labels raise an exponent between \\S and \\M; LaTeX and HTML have their own marks.
    text = re.sub(r"\\+[sm]", "", text) if "\\m" in text else text
    text = re.sub(r"[${}]|</?su[pb]>", "", text).replace("\u2013", "-")
    text = re.sub(r"[μ\ufffd?](?=g)", "u", text).replace("\u2212", "-")
    return re.sub(r"(?<=/m)[\ufffd?]", "3", text).strip(" \t\"'#")


@lru_cache(maxsize=65_536)
def squashed(text: str) -> str:
    return re.sub(r"[\W_]+", "", plain(text))


@cache
def _meanings() -> dict[str, Meaning]:
    """By squashed name."""
    lists = {name: entry["names"] for name, entry in VOCABULARY["variables"].items()}
    lists |= VOCABULARY["species"] | VOCABULARY["matrices"] | VOCABULARY["others"]
    lists["time"] = list(VOCABULARY["times"])
    meanings = {}
    for quantity, names in lists.items():
        for index, name in enumerate(names):
            analyser = VOCABULARY["matrices"].get(quantity, {}).get(name) or ""
            meanings[squashed(name)] = Meaning(quantity, (1, 0, index), analyser=analyser)
    return meanings


@lru_cache(maxsize=65_536)
def words_of(name: str) -> tuple[tuple[str, ...], str]:
    """The words of a name, and the unit that it states. Other remarks in brackets are dropped."""
    text, units = re.sub(r"pm[ _]?2[._]5", "pm25", plain(name[:200])), ""
    text = re.sub(r"(?<![a-z])ce[ _-]?corr(?:ected)?", "cdce", text)
    # Chemists write a concentration as [NO3].
    text = re.sub(r"^\[([a-z]\w*)\]", r"\1 ", text)
    text = SIGMAS.sub(" ", text) if _ERRORS.search(text) else text
    if concentration := CONCENTRATION.search(text):
        text, units = text.replace(concentration[0], " "), concentration[0]
    elif mass := re.search(r"[ _(\[]([nu]g)[)\]]?$", text):
        text, units = text[: mass.start()], f"{mass[1]}/m3"
    known = {word for words in VOCABULARY["words"].values() for word in words}
    for remark in _BRACKETS.finditer(text):
        if not set(re.findall(r"[^\W_]+", remark[1])) <= known or "%" in remark[1]:
            text, units = text.replace(remark[0], " "), units or remark[1].strip()
    return tuple(re.findall(r"[^\W_]+", text)), units


@lru_cache(maxsize=65_536)
def meaning_of(name: str) -> Meaning | None:
    if indexed := _INDEXED.fullmatch(name.strip()):
        return _of_index(indexed[1], int(indexed[2]))
    words, units = words_of(name)
    meaning = _meanings().get("".join(words)) or _of_species(words) or _of_channel(name)
    meaning = meaning or _of_matrix_error(words)
    if meaning is None and _TIME_WORDS.search(plain(name)):
        meaning = Meaning("time", (2,))
    return meaning and replace(meaning, units=units)


def _of_species(words: tuple[str, ...]) -> Meaning | None:
    """A species among words that say whether this is its value, its error or its flag."""
    roles = VOCABULARY["words"]
    has = {role: not set(words).isdisjoint(roles[role]) for role in roles}
    beside = {word for role in roles if role != "other" for word in roles[role]}
    core = "".join(
        word for word in words if word not in beside and not re.fullmatch(r"\d{5}", word)
    )
    if not core and has["flag"] and not has["error"]:
        return Meaning("flag", (1, 1))
    species = _meanings().get(core)
    if species is None and (joined := re.fullmatch(r"(.+?)err(?:or)?", core)):
        species, has["error"] = _meanings().get(joined[1]), True
    if species is None or species.quantity not in VOCABULARY["species"]:
        return None
    if has["flag"] and has["error"]:
        return None
    suffix = "_flag" if has["flag"] else "_error" if has["error"] else ""
    rank = (not has["corrected"], has["neutral"] + has["standard"], species.rank[-1])
    return Meaning(
        species.quantity + suffix, rank, is_corrected=has["corrected"], is_standard=has["standard"]
    )


def _of_matrix_error(words: tuple[str, ...]) -> Meaning | None:
    """The name of a matrix beside a word for errors, as in Mx_org_err."""
    core = [word for word in words if word not in VOCABULARY["words"]["error"]]
    matrix = _meanings().get("".join(core)) if len(core) < len(words) else None
    if matrix is None or f"{matrix.quantity}_error" not in VOCABULARY["matrices"]:
        return None
    return replace(matrix, quantity=f"{matrix.quantity}_error", rank=(1, 1))


def names_errors(title: str) -> bool:
    """Whether a file, sheet or wave is called OrgErr or uncertainties, but not Sierra."""
    return bool(_ERRORS.search(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", title).casefold()))


def _of_index(name: str, index: int) -> Meaning | None:
    matrix = _meanings().get(squashed(name))
    if matrix is None or not matrix.analyser:
        return None
    return replace(matrix, mz=index + VOCABULARY["first_mz"][matrix.analyser])


def _of_channel(name: str) -> Meaning | None:
    if (channel := split_channel(name)) is None:
        return None
    stem, mz = channel
    matrix = _meanings().get(stem) if stem else Meaning("unnamed")
    if matrix and matrix.quantity == "Org" and mz < 1000:
        matrix = Meaning("organic")
    if matrix is None or matrix.quantity not in (*VOCABULARY["matrices"], "unnamed"):
        return None
    return replace(matrix, mz=mz)


def split_channel(name: str) -> tuple[str, int] | None:
    """The squashed name ahead of an m/z, which is empty for `m/Q 35`, and that m/z."""
    text = plain(name[:200])
    behind = _ROLE_BEHIND.fullmatch(text)
    if behind and (behind[2] in VOCABULARY["words"]["error"] or behind[2] in _meanings()):
        is_unit = behind[2] == "amu"
        text = text if is_unit else f"{behind[2]} {behind[1]}"
    text = _BRACKETS.sub("", text).strip()
    found = _CHANNEL.fullmatch(text)
    if found is None or found[1][-1:].isdigit():
        return None
    return squashed(found[1]), int(found[2])


def meanings_by_affix(names: list[str]) -> dict[str, Meaning]:
    """What names mean if the species, and just one set of them, share words that we do not know."""
    families: dict[frozenset[str], set[str]] = {}
    not_values = {word for role in ("error", "flag", "other") for word in VOCABULARY["words"][role]}
    for own in (set(words_of(name)[0]) for name in names):
        for word in own if own.isdisjoint(not_values) else ():
            if (species := _meanings().get(word)) and species.quantity in VOCABULARY["species"]:
                families.setdefault(frozenset(own - {word}), set()).add(species.quantity)
    affixes = [affix for affix, family in families.items() if len(family) >= 4 and "Org" in family]
    if len(affixes) != 1:
        return {}
    found = {}
    for name in names:
        words, units = words_of(name)
        meaning = _of_species(tuple(word for word in words if word not in affixes[0]))
        if meaning and affixes[0] <= set(words):
            is_standard = not set(words).isdisjoint(VOCABULARY["words"]["standard"])
            found[name] = replace(meaning, units=units, is_standard=is_standard)
    return found
