"""Read every file of a campaign, whatever its format, into one dataset of runs."""

import os
from collections import Counter
from pathlib import Path

import numpy as np
import xarray as xr

from ionmill.acsm.model.numbering import is_numbered
from ionmill.acsm.read.folders import Findings, read_files
from ionmill.acsm.read.merge import is_near, join, merge, to_dataset
from ionmill.acsm.read.parts import RUN_HOLDINGS, Holding, Part
from ionmill.acsm.read.readers import FORMATS
from ionmill.acsm.read.report import as_text, record_report
from ionmill.acsm.read.times.decode import usual_step
from ionmill.acsm.settings.reading import ReadingSettings
from ionmill.common.files import find_files
from ionmill.common.provenance import reject
from ionmill.errors import NoUsableInputError


def read(settings: ReadingSettings, source: Path | None = None) -> xr.Dataset:
    """Read one instrument's files, in any format, and merge their runs in time.

    Parameters
    ----------
    settings : AcsmSettings
        `data` names the files. `format`, `columns`, `units` and `timezone` say how to read them.
    source : pathlib.Path, optional
        A file, folder or glob to read in place of `settings.data`.

    Returns
    -------
    xarray.Dataset
        What the files hold, by `time`, the end of each run in UTC: species, their errors and the
        `organic` matrix in µg m⁻³; `difference` spectra in A (Q-ACSM) or ions s⁻¹ (ToF-ACSM);
        calibration values and housekeeping. The attributes `rejected`, `conflicts` and `files`
        list, as JSON, the files not used, the times at which two differ, and how each was read.

    Raises
    ------
    NoUsableInputError
        If no file can be used. The message gives the cause for each.
    """
    source = source or settings.data
    files = find_files(source)
    for format in [FORMATS[settings.format]] if settings.format else FORMATS.values():
        files += format.companions(source)
    if not files:
        raise NoUsableInputError(f"{source}: no file found")
    base = os.path.commonpath([file.absolute().parent for file in files])
    names = {file: as_text(file.absolute().relative_to(base).as_posix()) for file in files}
    found = read_files(files, settings)
    metadata = settings.ebas.metadata if settings.ebas else None
    for other in filter(None, (settings.logbook, settings.external, metadata)):
        found.leave_out({path.resolve() for path in find_files(other)})
    parts = _of_one_analyser(found)
    # The best that there is makes the runs. Species fill the times without spectra, and an organic
    # matrix those without either. Every other part only adds to runs that are there.
    used: list[Part] = []
    makers: list[Part] = []
    for holding in RUN_HOLDINGS:
        own = [part for part in parts if part.holds is holding]
        if makers and own:
            time = np.unique(np.concatenate([part.time for part in makers]))
            step = usual_step(time)
            own = [part.rows(~is_near(part, time, step)) for part in own]
        used, makers = used or own, makers + [part for part in own if len(part.time)]
    if not makers:
        for part in parts:
            found.reject(part, f"holds only {part.holds}, and no file with runs goes with it")
        raise NoUsableInputError(f"{source}: no usable ACSM file", _rejected(found, names))
    time, arrays, attributes = merge(makers, [names[part.path] for part in makers])
    others = [part for part in parts if part.holds is not makers[0].holds]
    for part, has_matched in zip(others, join(time, arrays, others), strict=True):
        if has_matched:
            used.append(part)
        else:
            found.reject(part, f"holds {part.holds}, but for none of the runs")
    runs = to_dataset(time, arrays, makers).assign_attrs(attributes)
    record_report(runs, makers, used, names, settings.columns)
    reject(runs, _rejected(found, names))
    return runs


def _of_one_analyser(found: Findings) -> list[Part]:
    """The parts in order, but for spectra of the kind of ACSM that has fewer runs."""
    parts, counts = [], Counter[str]()
    for part in found.parts:
        counts[part.analyser] += len(part.time) if part.analyser else 0
    has_clock = any(p.holds in RUN_HOLDINGS and not is_numbered(p.time) for p in found.parts)
    for part in sorted(found.parts, key=lambda part: part.path):
        if is_numbered(part.time) and (has_clock or part.holds is Holding.SPECTRA):
            found.reject(part, "has no times, which only an organic matrix by itself may lack")
        elif part.analyser in ("", counts.most_common(1)[0][0]):
            parts.append(part)
        else:
            found.reject(part, "holds spectra of another kind of ACSM than the other files")
    return parts


def _rejected(found: Findings, names: dict[Path, str]) -> list[tuple[str, str]]:
    return [
        (names[path], as_text(error.reason if error.path == str(path) else str(error)))
        for path, error in sorted(found.rejected.items())
    ]
