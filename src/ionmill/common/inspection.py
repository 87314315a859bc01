"""What `ionmill inspect` finds in one file."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class Assumption:
    """One of our assumptions, held against the file. `holds` is None where the file cannot tell."""

    assumption: str
    holds: bool | None
    found: str = ""


@dataclass
class Inspection:
    kind: str
    facts: dict[str, str] = field(default_factory=dict)
    checks: list[Assumption] = field(default_factory=list)
    draw: "Callable[[], Figure] | None" = None
    synthetic: bool = False
