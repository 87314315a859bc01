"""Read every file of a campaign, whatever its format, into one dataset of runs."""

import json
import os
import re
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from itertools import groupby
from pathlib import Path

import numpy as np
import xarray as xr

from ionmill.acsm.read.arm import is_netcdf, read_arm_part
from ionmill.acsm.read.igor import (
    KNOWN_WAVES,
    Waves,
    is_known,
    is_of_other_runs,
    no_campaign,
    read_igor_part,
)
from ionmill.acsm.read.merge import join_housekeeping, merge, without_spectra
from ionmill.acsm.read.parts import Part
from ionmill.acsm.read.text import open_table, read_text_part
from ionmill.acsm.settings import AcsmSettings
from ionmill.common.files import find_files
from ionmill.common.provenance import mark_synthetic, note, reject
from ionmill.errors import InputError, NoUsableInputError
from ionmill.formats.field import Field
from ionmill.formats.igor.text import wave_from_delimited
from ionmill.formats.igor.waves import igor_kind, read_head, read_waves
from ionmill.formats.text import read_text

_LISTED_FILES = 20


@dataclass
class _Findings:
    parts: list[Part] = field(default_factory=list)
    rejected: dict[Path, str] = field(default_factory=dict)

    @contextmanager
    def rejecting(self, *paths: Path) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            for path in paths:
                self.rejected[path] = error.reason if error.path == str(path) else str(error)


def read(settings: AcsmSettings, source: Path | None = None) -> xr.Dataset:
    """The runs under `settings.data`, or under `source`.

    The attributes `rejected` and `conflicts` list, as JSON, the files that could not be used and
    the times for which two files differ.
    """
    source = source or settings.data
    files = find_files(source)
    if not files:
        raise NoUsableInputError(f"{source}: no file found")
    base = os.path.commonpath([file.absolute().parent for file in files])
    names = {file: file.absolute().relative_to(base).as_posix() for file in files}
    found = _Findings()
    for _, siblings in groupby(sorted(files, key=lambda f: (f.parent, f)), lambda f: f.parent):
        _read_folder(list(siblings), settings, found)
    main, others = _choose(found)
    if not main:
        rejected = [(names[path], reason) for path, reason in sorted(found.rejected.items())]
        raise NoUsableInputError(f"{source}: no usable ACSM file", rejected)
    used = list(main)
    main += without_spectra([part for part in others if part.has_species], main)
    runs, conflicts, repeats = merge(main, [names[part.path] for part in main])
    for part in others:
        if join_housekeeping(runs, part) or part.has_species:
            used.append(part)
        else:
            found.rejected[part.path] = "holds housekeeping, but for none of the runs"
    _describe(runs, main, used, names, repeats)
    reject(runs, [(names[path], why) for path, why in sorted(found.rejected.items())])
    runs.attrs["conflicts"] = json.dumps(conflicts)
    return runs


def read_file(path: Path, settings: AcsmSettings) -> Part | list[Field]:
    """The runs of a file, or its waves, which may need those of other files."""
    head = read_head(path)
    if is_netcdf(head):
        return read_arm_part(path, head)
    if igor_kind(path, head):
        return read_waves(path)
    text = read_text(path)
    if wave := _lone_wave(text, path):
        return [wave]
    return read_text_part(open_table(text, path), path, settings)


def _lone_wave(text: str, path: Path) -> Field | None:
    """Igor's Save/J writes bare numbers. The first line, or else the file, names the wave."""
    first = text[:4096].lstrip().partition("\n")[0].strip(" \t,;")
    if first.casefold() in KNOWN_WAVES:
        return wave_from_delimited(first, text.lstrip().partition("\n")[2], path)
    if path.stem.casefold() in KNOWN_WAVES and re.match(r"[-+.\d]|nan\b", first.lower()):
        return wave_from_delimited(path.stem, text, path)
    return None


def _read_folder(files: list[Path], settings: AcsmSettings, found: _Findings) -> None:
    """Files of single waves make a campaign together, or complete the folder's other files."""
    loose: dict[Path, list[Field]] = {}
    whole: dict[Path, list[Field]] = {}
    for path in files:
        with found.rejecting(path):
            content = read_file(path, settings)
            if isinstance(content, Part):
                found.parts.append(content)
            else:
                (whole if Waves(content).has_runs else loose)[path] = content
    spare = Waves(wave for waves in loose.values() for wave in waves)
    used: set[Path] = set()
    if spare.has_runs:
        members = [path for path, waves in loose.items() if any(map(is_known, waves))]
        with found.rejecting(*members):
            found.parts.append(read_igor_part(spare, members[0], settings))
        used |= spare.used | set(members)
    holders = Counter(name for own in whole.values() for name in Waves(own).named)
    shared = {name for name in spare.named if len(whole) - holders[name] > 1}
    lenders = [] if spare.has_runs else list(loose.values())
    for path in list(whole):
        with found.rejecting(path):
            # Sample and filter are let go once their difference is taken.
            own = whole.pop(path)
            lent = (wave for file in lenders if not is_of_other_runs(file, own) for wave in file)
            waves = Waves(own, Waves(lent))
            waves.shared = shared - {wave.name.casefold() for wave in own}
            found.parts.append(read_igor_part(waves, path, settings))
            used |= waves.used
    for path in loose.keys() - used:
        found.rejected[path] = no_campaign(path, loose[path])


def _choose(found: _Findings) -> tuple[list[Part], list[Part]]:
    """The parts with spectra or, if there are none, with species; and the others."""
    runs_by_analyser: Counter[str] = Counter()
    for part in found.parts:
        runs_by_analyser[part.analyser] += len(part.time) if part.analyser else 0
    analyser = max(runs_by_analyser, key=runs_by_analyser.__getitem__, default="")
    main, others = [], []
    for part in sorted(found.parts, key=lambda part: part.path):
        if part.analyser == analyser and (analyser or part.has_species):
            main.append(part)
        elif part.analyser:
            found.rejected[part.path] = "holds spectra of another kind of ACSM than the other files"
        else:
            others.append(part)
    for part in [] if main else others:
        found.rejected[part.path] = "holds only housekeeping, and no file with runs goes with it"
    return main, others


def _describe(
    runs: xr.Dataset, main: list[Part], used: list[Part], names: dict[Path, str], repeats: int
) -> None:
    if len(used) <= _LISTED_FILES:
        note(runs, "inputs", *(f"{names[p.path]}: {p.kind}, {len(p.time)} runs" for p in used))
    else:
        for kind in dict.fromkeys(part.kind for part in used):
            files = [names[part.path] for part in used if part.kind == kind]
            note(runs, "inputs", f"{len(files)} file(s), {files[0]} to {files[-1]}: {kind}")
    if companions := sorted({names[path] for part in used for path in part.companions}):
        more = f" and {len(companions) - _LISTED_FILES} more" * (len(companions) > _LISTED_FILES)
        note(runs, "inputs", f"Further waves: {', '.join(companions[:_LISTED_FILES])}{more}")
    note(runs, "warnings", *(warning for part in used for warning in part.warnings))
    if len(kinds := sorted({part.kind for part in main})) > 1:
        note(runs, "warnings", f"Merged as if from one instrument: {', '.join(kinds)}")
    if repeats:
        note(runs, "corrections_applied", f"{repeats} exact repeat(s) of runs dropped")
    if conflicts := int(np.count_nonzero(runs["conflict"])):
        note(runs, "warnings", f"{conflicts} run(s) have conflicting values; see conflicts.csv")
    if any(part.synthetic for part in used):
        mark_synthetic(runs)
