"""Say what was understood of each file, and what was lost."""

import json
import re
from collections import Counter
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from ionmill.acsm.read.parts import Part
from ionmill.acsm.read.recognise.step import listed
from ionmill.acsm.read.vocabulary import squashed
from ionmill.acsm.settings.reading import ReadingSettings
from ionmill.common.provenance import mark_synthetic, note

COLUMNS = (
    *("file", "format", "runs", "time", "zone", "stamp", "taken"),
    *("units", "conditions", "flags", "ignored", "lost"),
)
_LISTED_FILES = 20
_TABULATED_FILES = 50


def as_text(text: str) -> str:
    """A file's name need not be UTF-8. Its other bytes are shown as \\xe9."""
    return text.encode("utf-8", "surrogateescape").decode("utf-8", "backslashreplace")


def files_table(runs: xr.Dataset) -> pd.DataFrame:
    """One row for each file that was used. Of many files, those that were read alike share one."""
    return pd.DataFrame(json.loads(runs.attrs.get("files", "[]")), columns=list(COLUMNS))


def understood(part: Part) -> dict[str, str]:
    """How a file was read. Files of one layout give the same."""
    account, clock = part.account, part.clock
    sources: dict[str, list[str]] = {}
    for quantity, column in account.taken.items():
        sources.setdefault(column, []).append(quantity)
    taken = [
        column if quantities == [column] else f"{column} as {' '.join(quantities)}"
        for column, quantities in sources.items()
    ]
    return {
        "format": part.kind,
        "time": clock.column,
        "zone": clock.zone,
        "stamp": f"{clock.stamp} ({clock.stamp_origin})",
        "taken": ", ".join(taken),
        "units": ", ".join(account.units),
        "conditions": account.conditions if account.units else "",
        "flags": "; ".join(account.flags),
        "ignored": listed(account.ignored, 100),
    }


def losses(parts: list[Part]) -> str:
    rows: Counter[str] = Counter()
    for part in parts:
        rows.update(part.account.rows_lost)
    causes = [f"{count} row(s) {cause}" for cause, count in rows.most_common(3)]
    if spoiled := sum(part.account.cells_spoiled for part in parts):
        cells = sum(part.account.cells for part in parts)
        causes.append(f"{spoiled} of {cells} cells, which are spoiled or could be read two ways")
    return "; ".join(causes)


def record_account(
    runs: xr.Dataset,
    makers: list[Part],
    used: list[Part],
    names: dict[Path, str],
    settings: ReadingSettings,
) -> None:
    """`makers` gave the runs; `used` also has the parts that only added to them."""
    accounts = [part.account for part in used]
    counts = {
        "rows_read": sum(account.rows for account in accounts),
        "rows_lost": sum(sum(account.rows_lost.values()) for account in accounts),
        "cells_read": sum(account.cells for account in accounts),
        "cells_spoiled": sum(account.cells_spoiled for account in accounts),
    }
    runs.attrs |= {name: np.int64(count) for name, count in counts.items()}
    runs.attrs["files"] = json.dumps(_rows(used, names))
    _note_inputs(runs, used, names)
    _note_conditions(runs, makers)
    _note_warnings(runs, used, names)
    _note_merging(runs, makers)
    taken = {
        squashed(name)
        for part in used
        for name in (part.clock.column, *part.account.taken.values())
    }
    for quantity, name in settings.columns.items():
        if name and not any(squashed(name) in column for column in taken):
            note(
                runs, "warnings", f"acsm.columns gives {name} for {quantity}, but no file has that"
            )
    if any(part.synthetic for part in used):
        mark_synthetic(runs)


def _rows(used: list[Part], names: dict[Path, str]) -> list[dict[str, object]]:
    alike: dict[tuple, list[Part]] = {}
    for index, part in enumerate(used):
        own_row = index if len(used) <= _TABULATED_FILES else None
        alike.setdefault((own_row, *understood(part).items()), []).append(part)
    return [
        {"file": _files(parts, names), "runs": sum(len(part.time) for part in parts)}
        | {key: as_text(text) for key, text in facts}
        | {"lost": losses(parts)}
        for (_, *facts), parts in alike.items()
    ]


def _files(parts: list[Part], names: dict[Path, str]) -> str:
    first, last = names[parts[0].path], names[parts[-1].path]
    return first if first == last else f"{len(parts)} files, {first} to {last}"


def _note_inputs(runs: xr.Dataset, used: list[Part], names: dict[Path, str]) -> None:
    alike: dict[tuple, list[Part]] = {}
    for index, part in enumerate(used):
        own_line = index if len(used) <= _LISTED_FILES else None
        alike.setdefault((own_line, part.kind, part.clock.stamp), []).append(part)
    for (_, kind, stamp), parts in alike.items():
        count = sum(len(part.time) for part in parts)
        note(
            runs, "inputs", f"{_files(parts, names)}: {kind}, {count} runs, timed at their {stamp}"
        )
    if companions := sorted({names[path] for part in used for path in part.companions}):
        note(runs, "inputs", f"Further waves: {listed(companions, _LISTED_FILES)}")
    units = {unit for part in used for unit in part.account.units}
    if converted := sorted(
        unit for unit in units if not re.match(r"(u|micro) ?g(?![ _]*[ns][ _/])", unit)
    ):
        note(runs, "corrections_applied", f"Converted to µg/m³ from {', '.join(converted)}")


def _note_conditions(runs: xr.Dataset, makers: list[Part]) -> None:
    conditions = sorted({part.account.conditions for part in makers})
    runs.attrs["standard_conditions"] = conditions[0] if len(conditions) == 1 else "mixed"
    if len(conditions) > 1:
        text = "The files give concentrations for different conditions, and none is converted"
        note(runs, "warnings", f"{text}: {'; '.join(conditions)}")
    elif conditions != ["not stated"]:
        note(runs, "inputs", f"Concentrations are for these conditions: {conditions[0]}")


def _note_warnings(runs: xr.Dataset, used: list[Part], names: dict[Path, str]) -> None:
    """Each once, however many files it holds for."""
    warned: dict[str, list[Part]] = {}
    for part in used:
        for warning in dict.fromkeys(part.warnings):
            warned.setdefault(warning, []).append(part)
    lines = [f"{_files(parts, names)}: {as_text(warning)}" for warning, parts in warned.items()]
    if len(lines) > _TABULATED_FILES:
        lines[_TABULATED_FILES:] = [f"{len(lines) - _TABULATED_FILES} more warnings about files"]
    note(runs, "warnings", *lines)
    if damaged := [part for part in used if part.account.rows_lost or part.account.cells_spoiled]:
        note(runs, "warnings", f"{_files(damaged, names)}: left out {losses(damaged)}")


def _note_merging(runs: xr.Dataset, makers: list[Part]) -> None:
    if len(kinds := sorted({part.kind.partition(", sheet")[0] for part in makers})) > 1:
        note(runs, "warnings", f"Merged as if from one instrument: {', '.join(kinds)}")
    if "response_factor" in runs and "ionization_efficiency" in runs:
        text = "Some runs have the response factor of a Q-ACSM, and some the IE of a ToF-ACSM"
        note(runs, "warnings", f"{text}; give acsm.data the files of one instrument")
    if repeats := runs.attrs["repeats"]:
        note(runs, "corrections_applied", f"{repeats} exact repeat(s) of runs dropped")
    if conflicts := int(np.count_nonzero(runs["conflict"])):
        note(runs, "warnings", f"{conflicts} run(s) have conflicting values; see conflicts.csv")
