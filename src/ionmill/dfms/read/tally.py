"""What became of the DFMS files that gave no spectrum."""

from dataclasses import dataclass, field

from ionmill.errors import NoUsableInputError


@dataclass
class Tally:
    #: File and reason.
    rejected: list[tuple[str, str]] = field(default_factory=list)
    other_modes: int = 0

    def nothing_usable(self) -> NoUsableInputError:
        modes = f"; {self.other_modes} products are of other modes than dfms.read.modes"
        what = f"dfms.archive holds no usable spectrum{modes if self.other_modes else ''}"
        return NoUsableInputError(what, sorted(self.rejected))
