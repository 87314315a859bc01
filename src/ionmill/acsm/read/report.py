"""The read report: how each file was interpreted, and what was lost."""

import json
from collections import Counter
from collections.abc import Callable, Hashable
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from ionmill.acsm.read.names.spelling import squashed
from ionmill.acsm.read.parts import Part
from ionmill.acsm.read.times import Source
from ionmill.common.provenance import mark_synthetic, note

COLUMNS = (
    *("file", "format", "runs", "time", "zone", "stamp", "taken"),
    *("units", "conditions", "flags", "ignored", "lost"),
)
_NOT_STATED = "not stated"
_LISTED_FILES = 20
_TABULATED_FILES = 50


def as_text(text: str) -> str:
    """A file's name need not be UTF-8. Its other bytes are shown as \\xe9."""
    return text.encode("utf-8", "surrogateescape").decode("utf-8", "backslashreplace")


def files_table(runs: xr.Dataset) -> pd.DataFrame:
    """One row for each file that was used. Of many files, those that were read alike share one."""
    return pd.DataFrame(json.loads(runs.attrs.get("files", "[]")), columns=list(COLUMNS))


def listed(names: list[str], most: int = 40) -> str:
    more = f" and {len(names) - most} more" * (len(names) > most)
    return ", ".join(name[:60] for name in names[:most]) + more


def interpretation(part: Part) -> dict[str, str]:
    """How a file was read. Files of one layout give the same."""
    report, axis = part.report, part.axis
    sources: dict[str, list[str]] = {}
    for quantity, column in report.taken.items():
        sources.setdefault(column, []).append(quantity)
    taken = [
        column if quantities == [column] else f"{column} as {' '.join(quantities)}"
        for column, quantities in sources.items()
    ]
    units = [_with_source(unit.text, unit.source, "units") for unit in report.units]
    return {
        "format": part.kind(),
        "time": axis.column,
        "zone": _with_source(axis.zone, axis.zone_source, "timezone"),
        "stamp": _with_source(axis.stamp, axis.stamp_source, "time_stamp"),
        "taken": ", ".join(taken),
        "units": ", ".join(dict.fromkeys(units)),
        "conditions": (report.conditions or _NOT_STATED) if units else "",
        "flags": "; ".join(dict.fromkeys(report.flags)),
        "ignored": listed(report.ignored, 100),
    }


def _with_source(value: str | None, source: Source, key: str) -> str:
    return f"{value} ({f'acsm.{key}' if source is Source.SETTING else source})"


def losses(parts: list[Part]) -> str:
    rows: Counter[str] = Counter()
    for part in parts:
        rows.update(part.report.rows_lost)
    causes = [f"{count} row(s) {cause}" for cause, count in rows.most_common(3)]
    if corrupt := sum(part.report.corrupt_cells for part in parts):
        cells = sum(part.report.cells for part in parts)
        causes.append(f"{corrupt} of {cells} cells, which are corrupt or could be read two ways")
    return "; ".join(causes)


def record_report(
    runs: xr.Dataset, makers: list[Part], used: list[Part], names: dict[Path, str], columns: dict
) -> None:
    """`makers` gave the runs; `used` also has the parts that only added to them."""

    def files(parts: list[Part]) -> str:
        first, last = names[parts[0].path], names[parts[-1].path]
        return first if first == last else f"{len(parts)} files, {first} to {last}"

    reports, rows = [part.report for part in used], []
    for parts in _grouped(used, _TABULATED_FILES, lambda p: tuple(interpretation(p).values())):
        facts = {key: as_text(text) for key, text in interpretation(parts[0]).items()}
        count = sum(len(part.time) for part in parts)
        rows.append({"file": files(parts), "runs": count, **facts, "lost": losses(parts)})
    runs.attrs |= {
        "files": json.dumps(rows),
        "rows_read": np.int64(sum(report.rows for report in reports)),
        "rows_lost": np.int64(sum(sum(report.rows_lost.values()) for report in reports)),
        "cells_read": np.int64(sum(report.cells for report in reports)),
        "cells_spoiled": np.int64(sum(report.corrupt_cells for report in reports)),
    }
    for parts in _grouped(used, _LISTED_FILES, lambda part: (part.kind(), part.axis.stamp)):
        count = sum(len(part.time) for part in parts)
        text = f"{parts[0].kind()}, {count} runs, timed at their {parts[0].axis.stamp}"
        note(runs, "inputs", f"{files(parts)}: {text}")
    if companions := sorted({names[path] for part in used for path in part.companions}):
        note(runs, "inputs", f"Further waves: {listed(companions, _LISTED_FILES)}")
    if units := {unit for report in reports for unit in report.units if unit.to_micrograms != 1}:
        texts = sorted({_with_source(unit.text, unit.source, "units") for unit in units})
        note(runs, "corrections_applied", f"Converted to µg/m³ from {', '.join(texts)}")
    _note_warnings(runs, used, files)
    _note_merging(runs, makers)
    taken = {squashed(name) for p in used for name in (p.axis.column, *p.report.taken.values())}
    for key, name in columns.items():
        if name and not any(squashed(name.rpartition("/")[2]) in column for column in taken):
            note(runs, "warnings", f"acsm.columns gives {name} for {key}, but no file has that")
    if any(part.synthetic for part in used):
        mark_synthetic(runs)


def _grouped(parts: list[Part], most: int, key: Callable[[Part], Hashable]) -> list[list[Part]]:
    """Each part alone or, if there are over `most`, those with the same key together."""
    groups: dict[Hashable, list[Part]] = {}
    for index, part in enumerate(parts):
        groups.setdefault(index if len(parts) <= most else key(part), []).append(part)
    return list(groups.values())


def _note_warnings(runs: xr.Dataset, used: list[Part], files: Callable[[list[Part]], str]) -> None:
    """Each once, however many files it holds for."""
    warned: dict[str, list[Part]] = {}
    for part in used:
        for warning in part.report.warnings:
            warned.setdefault(warning, []).append(part)
    lines = [f"{files(parts)}: {as_text(warning)}" for warning, parts in warned.items()]
    if len(lines) > _TABULATED_FILES:
        lines[_TABULATED_FILES:] = [f"{len(lines) - _TABULATED_FILES} more warnings about files"]
    note(runs, "warnings", *lines)
    if damaged := [part for part in used if part.report.rows_lost or part.report.corrupt_cells]:
        note(runs, "warnings", f"{files(damaged)}: left out {losses(damaged)}")


def _note_merging(runs: xr.Dataset, makers: list[Part]) -> None:
    conditions = sorted({part.report.conditions or _NOT_STATED for part in makers})
    runs.attrs["standard_conditions"] = conditions[0] if len(conditions) == 1 else "mixed"
    if len(conditions) > 1:
        text = "The files give concentrations for different conditions, and none is converted"
        note(runs, "warnings", f"{text}: {'; '.join(conditions)}")
    elif makers[0].report.conditions:
        note(runs, "inputs", f"Concentrations are for these conditions: {conditions[0]}")
    if len(kinds := sorted({part.kind(with_sheet=False) for part in makers})) > 1:
        note(runs, "warnings", f"Merged as if from one instrument: {', '.join(kinds)}")
    if "response_factor" in runs and "ionization_efficiency" in runs:
        text = "Some runs have the response factor of a Q-ACSM, and some the IE of a ToF-ACSM"
        note(runs, "warnings", f"{text}; give acsm.data the files of one instrument")
    if repeats := runs.attrs["repeats"]:
        note(runs, "corrections_applied", f"{repeats} exact repeat(s) of runs dropped")
    if conflicts := int(np.count_nonzero(runs["conflict"])):
        note(runs, "warnings", f"{conflicts} run(s) have conflicting values; see conflicts.csv")
