"""The Object Description Language of PDS3 labels and format files.

One pass over the text, so no input can make it loop: pvl 1.3 hangs on `OBJECT = X  A = 1 = 2`.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

from ionmill.errors import InputError

MAX_ODL_DEPTH = 16

# A comment runs to its closing mark or, if that does not come before the next, to the line's end.
_TOKEN = re.compile(
    r"""\s+ | /\*(?:(?!/\*)[\s\S])*?\*/ | /\*.*?(?:\*/|$)
    | (?P<quoted>"[^"]*"|'[^'\n]*') | (?P<unit><[^<>\n]*>)
    | (?P<mark>[=(){},]) | (?P<word>(?:[^\s=(){},"<>/]|/(?!\*))+) | (?P<stray>.)""",
    re.VERBOSE | re.MULTILINE,
)

# Values stay text, with any unit after a space: "1024 <BYTES>".
Value = str | list["Value"]


@dataclass
class Block:
    """A label, or one OBJECT or GROUP in it. Keywords and names are in upper case."""

    name: str = ""
    keywords: dict[str, Value] = field(default_factory=dict)
    children: list["Block"] = field(default_factory=list)

    def descendants(self) -> Iterator["Block"]:
        """Every block inside this one, in the order of the text."""
        for child in self.children:
            yield child
            yield from child.descendants()


def parse_odl(text: str, path: str | Path) -> Block:
    """The statements up to END, or up to the end of the text."""
    tokens = _Tokens(text, path)
    open_blocks = [Block()]
    while (keyword := tokens.take_word_or_end().upper()) not in ("", "END"):
        if keyword in ("END_OBJECT", "END_GROUP"):
            if tokens.skip("="):
                tokens.take_value()
            if len(open_blocks) == 1:
                raise tokens.error(f"{keyword} closes nothing")
            open_blocks.pop()
            continue
        if not tokens.skip("="):
            raise tokens.error(f"no '=' after {keyword[:40]!r}")
        value = tokens.take_value()
        if keyword in ("OBJECT", "GROUP"):
            if len(open_blocks) > MAX_ODL_DEPTH:
                raise tokens.error(f"nests deeper than the limit of {MAX_ODL_DEPTH} levels")
            open_blocks[-1].children.append(block := Block(str(value).upper()))
            open_blocks.append(block)
        else:
            open_blocks[-1].keywords[keyword] = value
    if len(open_blocks) > 1:
        raise tokens.error(f"object {open_blocks[-1].name} is never closed; is the file cut short?")
    return open_blocks[0]


class _Tokens:
    def __init__(self, text: str, path: str | Path) -> None:
        self._text, self._path = text, path
        self._matches = (match for match in _TOKEN.finditer(text) if match.lastgroup)
        self._position = 0
        self._advance()

    def _advance(self) -> None:
        match = next(self._matches, None)
        self._kind, self._token = (match.lastgroup, match[0]) if match else (None, "")
        self._position = match.start() if match else len(self._text)

    def error(self, reason: str) -> InputError:
        line = self._text.count("\n", 0, self._position) + 1
        return InputError(self._path, f"label line {line}: {reason}")

    def skip(self, mark: str) -> bool:
        found = self._kind == "mark" and self._token == mark
        if found:
            self._advance()
        return found

    def take_word_or_end(self) -> str:
        word = self._token
        if self._kind not in ("word", None):
            raise self.error(f"expected a keyword, found {word[:40]!r}")
        self._advance()
        return word

    def take_value(self, depth: int = 0) -> Value:
        if self.skip("(") or self.skip("{"):
            if depth >= MAX_ODL_DEPTH:
                raise self.error(f"nests deeper than the limit of {MAX_ODL_DEPTH} levels")
            items = []
            while not (self.skip(")") or self.skip("}")):
                items.append(self.take_value(depth + 1))
                self.skip(",")
            if self._kind == "unit":
                items = [f"{i} {self._token}" if isinstance(i, str) else i for i in items]
                self._advance()
            return items
        if self._kind not in ("word", "quoted"):
            raise self.error(f"expected a value, found {self._token[:40]!r}")
        value = " ".join(self._token[1:-1].split()) if self._kind == "quoted" else self._token
        self._advance()
        if self._kind == "unit":
            value = f"{value} {self._token}"
            self._advance()
        return value
