"""What an instrument hands to the report, and to the last lines of a run."""

import json
import re
from collections import Counter
from pathlib import Path

from pydantic import BaseModel

from ionmill.common.checks import STATUSES, Check, failed_for
from ionmill.common.files import write_text

#: A simulator writes this beside its files: the true values as text, by the names of headlines.
PLANTED_FILE = "planted.json"
# A result as `with_error` prints it, such as `(7.39 ± 0.97) × 10⁻⁴`; and a number with any unit.
_RESULT = re.compile(r"\(?-?\d+\.?(?P<places>\d*) ± [\d.]+\)?(?P<power> × 10(?P<exponent>\S+))?")
_QUANTITY = re.compile(r"(?P<number>-?[\d.]+(?:e[+-]\d+)?)(?P<unit> .*|)")
_SHOWN_HEADLINES, _SHOWN_WARNINGS = 3, 6
_COUNTED_AS = {"fail": "failed", "warn": "warned", "pass": "passed", "not_run": "not run"}
_LOWERED = str.maketrans("⁻⁰¹²³⁴⁵⁶⁷⁸⁹", "-0123456789")


class Headline(BaseModel):
    """One result, as text with its error, beside the published value."""

    name: str
    value: str
    published: str = ""
    remark: str = ""
    #: The true value, where the input was simulated and says what was planted.
    planted: str = ""
    #: The quantities behind the value, as checks name them in `touches`.
    rests_on: list[str] = []


class Series(BaseModel):
    """A long series that the report lets a reader zoom. It is read from a product."""

    title: str
    #: A netCDF file under the instrument's folder.
    product: str
    #: The variable on the horizontal axis, and those plotted against it, by label.
    x: str = "time"
    y: dict[str, str]
    #: Labels to select along the variables' other dimensions. Each label that is left is a line.
    select: dict[str, str | list[str] | list[int]] = {}
    #: The flags of the records, if they have any.
    qc: str | None = "qc"
    logarithmic: bool = False


class Summary(BaseModel):
    title: str
    #: The paper that defines the method.
    reference: str
    #: The most important first.
    headlines: list[Headline]
    checks: list[Check] = []
    #: The name of the one figure that shows the result.
    key_figure: str = ""
    series: list[Series] = []
    #: What the flags count, in the plural: "spectra", "runs".
    record_name: str
    records: int
    #: Records that no flag removed.
    records_kept: int
    flag_counts: dict[str, int]
    #: Small CSV tables for the report to show: caption by path under the instrument's folder.
    tables: dict[str, str] = {}
    synthetic: bool = False
    #: The lines of each provenance topic.
    notes: dict[str, list[str]] = {}

    def doubts(self, headline: Headline) -> list[str]:
        """The names of the failed checks that touch a headline."""
        return failed_for([headline.name, *headline.rests_on], self.checks)

    @property
    def warnings(self) -> list[str]:
        skipped = (f"skipped: {line}" for line in self.notes.get("corrections_skipped", []))
        return [*self.notes.get("warnings", []), *skipped]

    def lines(self, listing: str) -> list[str]:
        """For a terminal: the first headlines and warnings, and each check that failed or warned.

        `listing` says where all the warnings are.
        """
        lines = [f"{self.title}{' (SYNTHETIC DATA)' if self.synthetic else ''}"]
        lines += map(self._headline_line, self.headlines[:_SHOWN_HEADLINES])
        counts = Counter(check.status for check in self.checks)
        tally = [f"{counts[status]} {_COUNTED_AS[status]}" for status in STATUSES if counts[status]]
        kept = f"  {self.records_kept} of {self.records} {self.record_name} pass the flags"
        lines.append(f"{kept}; checks: {', '.join(tally)}" if tally else kept)
        # The demo's warnings are about its planted faults, and would bury the results.
        shown = 0 if self.synthetic else _SHOWN_WARNINGS
        lines += [f"  warning: {line}" for line in self.warnings[:shown]]
        if further := len(self.warnings[shown:]):
            lines.append(f"  {'further ' if shown else ''}warnings: {further}, listed in {listing}")
        for status, label in (("fail", "FAILED"), ("warn", "warned")):
            for check in (check for check in self.checks if check.status == status):
                limit = f" (limit: {check.limit})" if check.limit else ""
                lines.append(f"  {label} {check.name}: {check.measured}{limit}")
                lines += [f"    {check.advice}"] if check.advice else []
        return lines

    def _headline_line(self, headline: Headline) -> str:
        parts = [f"  {headline.name}: {headline.value}"]
        if doubts := self.doubts(headline):
            parts.append(f"[FAILED CHECK: {', '.join(doubts)}]")
        if headline.planted:
            parts.append(f"planted: {headline.planted}")
        if headline.published:
            parts.append(f"published: {headline.published}")
        return "   ".join(parts)

    def add_planted(self, path: Path) -> None:
        """Put a simulator's true values beside the headlines."""
        planted = json.loads(path.read_bytes()) if path.is_file() else {}
        for headline in self.headlines:
            headline.planted = printed_like(planted.get(headline.name, ""), headline.value)

    def write(self, path: Path) -> None:
        write_text(path, self.model_dump_json(indent=1) + "\n")

    @classmethod
    def read(cls, path: Path) -> "Summary":
        return cls.model_validate_json(path.read_bytes())


def printed_like(planted: str, result: str) -> str:
    """A planted value with the decimal places and the power of ten of its result.

    A simulator cannot know the errors, which decide those.
    """
    quantity, form = _QUANTITY.fullmatch(planted), _RESULT.match(result)
    if not quantity or not form:
        return planted
    exponent = int((form["exponent"] or "0").translate(_LOWERED))
    digits = f"{float(quantity['number']) / 10**exponent:.{len(form['places'])}f}"
    return f"{digits}{form['power'] or ''}{quantity['unit']}"
