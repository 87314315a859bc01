"""Read every file of a campaign, whatever its format, into one dataset of runs."""

import json
import os
from collections import Counter
from pathlib import Path

import numpy as np
import xarray as xr

from ionmill.acsm.read.account import as_text, record_account
from ionmill.acsm.read.folders import Findings, read_files
from ionmill.acsm.read.merge import join, merge, settle_station_flags, unmatched
from ionmill.acsm.read.parts import HOLDINGS, Part
from ionmill.acsm.settings.reading import ReadingSettings, flag_files_beside
from ionmill.common.files import find_files
from ionmill.common.provenance import reject
from ionmill.errors import NoUsableInputError


def read(settings: ReadingSettings, source: Path | None = None) -> xr.Dataset:
    """The runs under `settings.data`, or under `source`.

    The attributes `rejected`, `conflicts` and `files` list, as JSON, the files that could not be
    used, the times for which two files differ, and what was understood of each file.
    """
    source = source or settings.data
    files = find_files(source) + flag_files_beside(source)
    if not files:
        raise NoUsableInputError(f"{source}: no file found")
    base = os.path.commonpath([file.absolute().parent for file in files])
    names = {file: as_text(file.absolute().relative_to(base).as_posix()) for file in files}
    found = read_files(files, settings)
    main, others = _choose(found)
    if not main:
        raise NoUsableInputError(f"{source}: no usable ACSM file", _rejected(found, names))
    makers = _with_further_runs(main, others)
    runs, conflicts, repeats = merge(makers, [names[part.path] for part in makers])
    used = list(main)
    for part, has_matched in zip(others, join(runs, others), strict=True):
        if has_matched:
            used.append(part)
        else:
            found.rejected[part.path] = f"holds {part.holds}, but for none of the runs"
    settle_station_flags(runs)
    runs.attrs |= {"conflicts": json.dumps(conflicts), "repeats": np.int32(repeats)}
    record_account(runs, makers, used, names, settings)
    reject(runs, _rejected(found, names))
    return runs


def _rejected(found: Findings, names: dict[Path, str]) -> list[tuple[str, str]]:
    return [(names[path], as_text(reason)) for path, reason in sorted(found.rejected.items())]


def _choose(found: Findings) -> tuple[list[Part], list[Part]]:
    """The parts that hold the best that there is, and the others."""
    runs_by_analyser: Counter[str] = Counter()
    for part in found.parts:
        runs_by_analyser[part.analyser] += len(part.time) if part.analyser else 0
    analyser = max(runs_by_analyser, key=runs_by_analyser.__getitem__, default="")
    held = {part.holds for part in found.parts}
    best = next((holding for holding in HOLDINGS if holding in held), None)
    main: list[Part] = []
    others: list[Part] = []
    for part in sorted(found.parts, key=lambda part: part.path):
        if part.analyser not in ("", analyser):
            found.rejected[part.path] = "holds spectra of another kind of ACSM than the other files"
        elif best is None:
            found.rejected[part.path] = (
                f"holds only {part.holds}, and no file with runs goes with it"
            )
        else:
            (main if part.holds == best else others).append(part)
    return main, others


def _with_further_runs(main: list[Part], others: list[Part]) -> list[Part]:
    """Species fill the times without spectra, and an organic matrix those without either."""
    makers = list(main)
    for holding in HOLDINGS:
        makers += unmatched([part for part in others if part.holds == holding], makers)
    return makers
