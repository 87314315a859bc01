"""The last lines of a run: each instrument's results, and what casts doubt on them."""

import csv
from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path

from ionmill.common.checks import STATUSES, Check
from ionmill.common.summary import Headline, Summary

_MAX_NOTES = 5
_COUNTED_AS = {"fail": "failed", "warn": "warned", "pass": "passed", "not_run": "not run"}


def closing_lines(results: Sequence[Path], output: Path) -> Iterator[str]:
    """`results` are the summaries and the report that are up to date."""
    for path in _summaries(results):
        yield from _instrument_lines(Summary.read(path), path.parent)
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


def _instrument_lines(summary: Summary, folder: Path) -> Iterator[str]:
    yield f"\n{summary.title}{' (SYNTHETIC DATA)' if summary.synthetic else ''}"
    for headline in summary.headlines:
        yield _headline_line(headline, summary.doubts(headline))
    yield f"  {summary.records_kept} of {summary.records} {summary.record_name} pass the flags"
    if rejected := _count_rows(folder / "rejected.csv"):
        yield f"  rejected files: {rejected}, listed in {folder / 'rejected.csv'}"
    for topic, label in (("warnings", "warning"), ("corrections_skipped", "skipped")):
        lines = summary.notes.get(topic, [])
        yield from (f"  {label}: {line}" for line in lines[:_MAX_NOTES])
        if len(lines) > _MAX_NOTES:
            yield f"  and {len(lines) - _MAX_NOTES} more, in the report"
    if summary.checks:
        yield from _check_lines(summary.checks, folder / "checks.csv")


def _headline_line(headline: Headline, doubts: Sequence[str]) -> str:
    parts = [f"  {headline.name}: {headline.value}"]
    if doubts:
        parts.append(f"[FAILED CHECK: {', '.join(doubts)}]")
    if headline.planted:
        parts.append(f"planted: {headline.planted}")
    if headline.published:
        parts.append(f"published: {headline.published}")
    return "   ".join(parts)


def _check_lines(checks: Sequence[Check], table: Path) -> Iterator[str]:
    counts = Counter(check.status for check in checks)
    tally = (f"{counts[status]} {_COUNTED_AS[status]}" for status in STATUSES if counts[status])
    yield f"  checks: {', '.join(tally)}, listed in {table}"
    for status, label in (("fail", "FAILED"), ("warn", "warned")):
        for check in (check for check in checks if check.status == status):
            limit = f" (limit: {check.limit})" if check.limit else ""
            yield f"  {label} {check.name}: {check.measured}{limit}"
            if check.advice:
                yield f"    {check.advice}"


def _count_rows(table: Path) -> int:
    if not table.exists():
        return 0
    with table.open(encoding="utf-8", newline="") as file:
        return sum(1 for _ in csv.DictReader(file))
