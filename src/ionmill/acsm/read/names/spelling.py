"""Names and units, apart from how they are spelled."""

import re
import unicodedata
from collections.abc import Container
from functools import lru_cache

from ionmill.common.resources import load_resource

#: By role, the words that may stand beside the name of a species.
WORDS: dict[str, list[str]] = load_resource("acsm/vocabulary.yaml")["words"]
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
_CHANNEL = re.compile(
    r"(.*?)[ _.:=-]*(?:(?<![a-z])(?:m[/_. ]?[zq]|amu|mass|m|x)[ _.:=]*)?(\d{1,4})(?:\.0+)?"
    r"(?: ?(?:th|amu|da))?"
)
# What a column of a spectrum holds may also follow its m/z: mz35_open, m/Q 35 (error).
_ROLE_BEHIND = re.compile(r"(.*\d)[ _.(\[]+([a-z]+)[)\]]?")
_ERRORS = re.compile(r"err(?:ors?)?(?![a-z])|(?<![a-z])(?:error|uncert|uncs?(?![a-z]))")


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


@lru_cache(maxsize=65_536)
def words_of(name: str) -> tuple[tuple[str, ...], str]:
    """The words of a name, and the unit that it states. Other remarks in brackets are dropped."""
    text, units = re.sub(r"pm[ _]?2[._]5", "pm25", plain(name[:200])), ""
    text = re.sub(r"(?<![a-z])ce[ _-]?corr(?:ected)?", "cdce", text)
    # Chemists write a concentration as [NO3].
    text = re.sub(r"^\[([a-z]\w*)\]", r"\1 ", text)
    text = SIGMAS.sub(" ", text) if _ERRORS.search(text) else text
    if concentration := CONCENTRATION.search(text):
        text, units = re.sub(r"\( +\)", " ", text.replace(concentration[0], " ")), concentration[0]
    elif mass := re.search(r"[ _(\[]([nu]g)[)\]]?$", text):
        text, units = text[: mass.start()], f"{mass[1]}/m3"
    known = {word for words in WORDS.values() for word in words}
    for remark in _BRACKETS.finditer(text):
        if not set(re.findall(r"[^\W_]+", remark[1])) <= known or "%" in remark[1]:
            text, units = text.replace(remark[0], " "), units or remark[1].strip()
    return tuple(re.findall(r"[^\W_]+", text)), units


@lru_cache(maxsize=65_536)
def key_of(name: str) -> str:
    """A name without its letter case, punctuation and unit."""
    return "".join(words_of(name)[0])


def is_called(name: str, folder: str, given: str) -> bool:
    """Whether the user's word means a field. It may start with the field's folder or group."""
    return squashed(given) in (squashed(name), key_of(name), squashed(folder + name))


def names_errors(title: str) -> bool:
    """Whether a file, sheet or wave is called OrgErr or uncertainties, but not Sierra."""
    return bool(_ERRORS.search(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", title).casefold()))


def split_channel(name: str, known: Container[str]) -> tuple[str, int] | None:
    """The squashed name ahead of an m/z, which is empty for `m/Q 35`, and that m/z."""
    text = CONCENTRATION.sub("", plain(name[:200])).rstrip(" _")
    behind = _ROLE_BEHIND.fullmatch(text)
    if behind and behind[2] != "amu" and (behind[2] in WORDS["error"] or behind[2] in known):
        text = f"{behind[2]} {behind[1]}"
    text = _BRACKETS.sub("", text).strip()
    found = _CHANNEL.fullmatch(text)
    if found is None or found[1][-1:].isdigit():
        return None
    return squashed(found[1]), int(found[2])
