"""What the reader of one format declares. Whatever it leaves out is done as for any file."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

from ionmill.acsm.read.parts import Part
from ionmill.acsm.read.times import TimeConvention
from ionmill.formats.field import Contents


class FlagRule(NamedTuple):
    description: str
    #: Takes the codes in one cell: `456:100` has two.
    is_invalid: Callable[[list[int]], bool]


@dataclass(frozen=True, eq=False)
class Format:
    """Stations mix formats, so `names`, `times` and `flags` also hold in other formats' files."""

    title: str
    #: A file is of the format if it has one of the `times` or `marks`, or passes `detect`.
    marks: Sequence[str] = ()
    detect: Callable[[Contents], object] = lambda contents: False
    times: Mapping[str, TimeConvention] = field(default_factory=dict)
    #: The quantity of `resources/acsm/vocabulary.yaml` that each of the format's names stands for.
    names: Mapping[str, str] = field(default_factory=dict)
    flags: Mapping[str, FlagRule] = field(default_factory=dict)
    #: `quadrupole` or `tof`, and the m/z of the first column, for the matrices among `names`.
    analyser: str = ""
    first_mz: int = 0
    #: Rewrites what is peculiar to the format as plain fields, before their names are looked up.
    translate: Callable[[Contents], Contents] = lambda contents: contents
    #: Gets the file's `Rows` in place of `quantities.take_all`, which it should call.
    take: Callable[[Any], None] | None = None
    #: Further files that go with those of `acsm.data`.
    companions: Callable[[Path], list[Path]] = lambda source: []
    #: For what one file shows about another. It gets the parts of all files.
    reconcile: Callable[[list[Part]], None] = lambda parts: None
