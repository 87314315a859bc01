"""What became of the DFMS files that gave no spectrum."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field

from ionmill.errors import NoUsableInputError

_OTHER_MODE = "not among dfms.read.modes"


@dataclass
class Tally:
    #: File and reason, of those that should have been usable.
    rejected: list[tuple[str, str]] = field(default_factory=list)
    #: The number of files that were not opened, by reason.
    passed_over: Counter[str] = field(default_factory=Counter)

    @property
    def other_modes(self) -> int:
        return sum(n for reason, n in self.passed_over.items() if reason.endswith(_OTHER_MODE))

    def pass_over_mode(self, mode: int) -> None:
        self.passed_over[f"of mode {mode}, which is {_OTHER_MODE}"] += 1

    def counts(self, left_out: Iterable[tuple[str, str]] = ()) -> dict[str, int]:
        """The number of files for each reason, with those that a later step has left out."""
        unread = Counter({"cannot be read; see rejected.csv": len(self.rejected)})
        total = self.passed_over + unread + Counter(reason for _, reason in left_out)
        return dict(sorted(total.items()))

    def nothing_usable(self) -> NoUsableInputError:
        modes = f"; {self.other_modes} products are of other modes than dfms.read.modes"
        what = f"dfms.archive holds no usable spectrum{modes if self.other_modes else ''}"
        return NoUsableInputError(what, sorted(self.rejected))
