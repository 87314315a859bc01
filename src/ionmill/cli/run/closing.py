"""The last lines of a run: each instrument's results, and what casts doubt on them."""

import csv
from collections.abc import Iterator, Sequence
from pathlib import Path

from ionmill.common.summary import Summary


def closing_lines(results: Sequence[Path], output: Path) -> Iterator[str]:
    """`results` are the summaries and the report that are up to date."""
    for path in _summaries(results):
        yield ""
        yield from Summary.read(path).lines("the report")
        if rejected := _count_rows(table := path.with_name("rejected.csv")):
            yield f"  rejected files: {rejected}, listed in {table}"
    report = output / "report.html"
    yield f"\nReport: {report}" if report in results else f"\nDone: {output}"


def failed_checks(results: Sequence[Path]) -> list[str]:
    """Each failed check, named with its instrument."""
    return [
        f"{path.parent.name.upper()} {check.name}"
        for path in _summaries(results)
        for check in Summary.read(path).checks
        if check.status == "fail"
    ]


def _summaries(results: Sequence[Path]) -> list[Path]:
    return [path for path in results if path.name == "summary.json"]


def _count_rows(table: Path) -> int:
    if not table.exists():
        return 0
    with table.open(encoding="utf-8", newline="") as file:
        return sum(1 for _ in csv.DictReader(file))
