"""A wave of Igor Pro, whichever kind of file held it."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

from numpy.typing import NDArray

from ionmill.common.files import MB

MAX_FILE_BYTES = 8192 * MB
MAX_WAVE_POINTS = 2**28
MAX_WAVES = 500_000


@dataclass
class Content:
    #: Double-precision numbers, or an object array of strings.
    values: NDArray
    single_precision: bool = False
    #: Start and step of each scaled dimension, by its number.
    scales: dict[int, tuple[float, float]] = field(default_factory=dict)
    note: str = ""


@dataclass
class Wave:
    """The content is read when it is first used: an experiment holds much that nobody needs."""

    name: str
    path: Path
    load: Callable[[], Content]
    #: The data folder below `root`, in lower case, such as `acsm_incoming`.
    folder: str = ""

    @cached_property
    def content(self) -> Content:
        return self.load()

    @property
    def values(self) -> NDArray:
        return self.content.values

    @property
    def is_text(self) -> bool:
        return self.values.dtype.kind == "O"

    def scale(self, dimension: int) -> tuple[float, float]:
        """The start and step of a dimension's index."""
        return self.content.scales.get(dimension, (0.0, 1.0))
