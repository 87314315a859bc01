"""Read files folder by folder, as Igor's single waves count together with their neighbours."""

from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from itertools import groupby
from pathlib import Path

import numpy as np

from ionmill.acsm.model.species import SPECIES
from ionmill.acsm.read.file import catalogue_of, has_runs, is_known, open_file, read_part
from ionmill.acsm.read.names.catalogue import same_values
from ionmill.acsm.read.names.spelling import names_errors
from ionmill.acsm.read.parts import RUN_HOLDINGS, Holding, Part
from ionmill.acsm.read.quantities.rows import positive
from ionmill.acsm.read.quantities.spectra import SPECTRA
from ionmill.acsm.read.readers import FORMATS
from ionmill.acsm.read.report import listed
from ionmill.acsm.read.times import MissingSettingError
from ionmill.acsm.read.times.decode import usual_step
from ionmill.acsm.settings.reading import ReadingSettings
from ionmill.errors import InputError
from ionmill.formats.field import Container, Contents

_SHARE_AHEAD = {"start": 1.0, "middle": 0.5}


class NoCampaignError(InputError):
    """A readable Igor file has no runs, alone or with its neighbours."""

    def __init__(self, contents: Contents) -> None:
        names = listed([wave.name for wave in contents.fields], 12) or "none"
        reason = (
            f"is an Igor file, but holds no ACSM campaign: its waves are {names}. Needed is a time "
            "with spectra, an organic matrix or the species; name yours in acsm.columns"
        )
        if "scandata" in (folder.casefold() for folder in contents.path.parts):
            reason = (
                "is raw ScanData, whose layout we do not know; load it in ACSM Local and save "
                "acsm_utc_time, mssOpen_mzcorr and mssClosed_mzcorr as Igor text"
            )
        super().__init__(contents.path, reason)


@dataclass
class Findings:
    parts: list[Part] = field(default_factory=list)
    rejected: dict[Path, InputError] = field(default_factory=dict)

    def lacking(self, key: str) -> list[Path]:
        """The files that were rejected for want of a setting."""
        errors = self.rejected.items()
        return [path for path, e in errors if isinstance(e, MissingSettingError) and e.key == key]

    def reject(self, part: Part, reason: str) -> None:
        self.rejected[part.path] = InputError(part.path, reason)

    def leave_out(self, paths: set[Path]) -> None:
        """The files of another setting may lie among the data, unless the runs come from them."""
        makers = {part.path.resolve() for part in self.parts if part.holds in RUN_HOLDINGS}
        if makers and makers.isdisjoint(paths):
            self.parts = [part for part in self.parts if part.path.resolve() not in paths]
            self.rejected = {p: e for p, e in self.rejected.items() if p.resolve() not in paths}

    @contextmanager
    def rejecting(self, *paths: Path) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            # Its traceback would keep the file's content in memory.
            error.__traceback__ = error.__context__ = None
            self.rejected |= dict.fromkeys(paths, error)


def read_files(files: list[Path], settings: ReadingSettings) -> Findings:
    """The parts, with the end of each run as its time, and the files that gave none."""
    found = Findings()
    for _, siblings in groupby(sorted(files, key=lambda f: (f.parent, f)), lambda f: f.parent):
        _read_folder(list(siblings), settings, found)
    _read_in_proven_order(found, settings)
    _tell_errors_from_species(found.parts)
    for format in FORMATS.values():
        format.reconcile(found.parts)
    _move_to_ends(found, settings)
    return found


def _read_in_proven_order(found: Findings, settings: ReadingSettings) -> None:
    """The file of 13 March shows the order of day and month for that of 2 March too."""
    proofs = {(part.axis.column, part.axis.date_order) for part in found.parts}
    orders = {order for _, order in proofs} - {None}
    if len(orders) != 1:
        return
    ordered = settings.model_copy(update={"date_order": (order := orders.pop())})
    for path in found.lacking("date_order"):
        again = Findings()
        _read_folder([path], ordered, again)
        if again.parts and all((part.axis.column, order) in proofs for part in again.parts):
            found.parts += again.parts
            del found.rejected[path]


def _move_to_ends(found: Findings, settings: ReadingSettings) -> None:
    """A file of one run, or of flags for some runs, takes the step of the others."""
    early = [part for part in found.parts if part.axis.stamp in _SHARE_AHEAD]
    with_runs = [part.time for part in early if part.holds in RUN_HOLDINGS]
    common = usual_step(np.concatenate(with_runs)) if with_runs else None
    given = np.timedelta64(round((settings.run_seconds or 0) * 1e6), "us")
    for part in early:
        own = usual_step(part.time)
        if step := given or ((own or common) if part.holds in RUN_HOLDINGS else (common or own)):
            part.time = part.time + step * _SHARE_AHEAD[part.axis.stamp]
        else:
            reason = f"gives the {part.axis.stamp} of a single run; set acsm.run_seconds"
            found.rejected[part.path] = MissingSettingError(part.path, reason, "run_seconds")
    found.parts = [part for part in found.parts if part.path not in found.rejected]


def _tell_errors_from_species(parts: list[Part]) -> None:
    """A second file or sheet may hold the errors, under the same headers and for the same times."""
    species = [part for part in parts if part.holds is Holding.SPECIES]
    titled = [part for part in species if names_errors(f"{part.path.stem} {part.sheet}")]
    plain = list(set(species) - set(titled))
    for part in titled:
        names = [name for name in SPECIES if name in part.values]
        others = (other for other in plain if names[0] in other.values)
        has_own_errors = any(f"{name}_error" in part.values for name in names)
        if has_own_errors or not any(_disagree(part, other, names[0]) for other in others):
            continue
        for name in names:
            part.values[f"{name}_error"] = positive(part.values.pop(name))
            if name in part.report.taken:
                part.report.taken[f"{name}_error"] = part.report.taken.pop(name)


def _disagree(one: Part, other: Part, name: str) -> bool:
    """Whether they share times, and give mostly other values for them."""
    _, own, others = np.intersect1d(one.time, other.time, return_indices=True)
    is_same = np.isclose(one.values[name][own], other.values[name][others], equal_nan=True)
    return bool(2 * is_same.sum() < len(own))


def _read_folder(files: list[Path], settings: ReadingSettings, found: Findings) -> None:
    loose: dict[Path, Contents] = {}
    whole: dict[Path, Contents] = {}
    for path in files:
        with found.rejecting(path):
            sheets = open_file(path, settings)
            if sheets[0].container is not Container.IGOR:
                found.parts += _read_sheets(sheets, settings)
            else:
                (whole if has_runs(sheets[0], settings) else loose)[path] = sheets[0]
    # Files of single waves make a campaign together, or else lend to the whole files.
    waves, used = [wave for each in loose.values() for wave in each.fields], set[Path]()
    together = Contents(Container.IGOR, files[0], waves)
    if waves and has_runs(together, settings, timed=bool(whole)):
        used = {wave.path for wave in waves if is_known(wave.name, settings)} or set(loose)
        with found.rejecting(*used):
            found.parts.append(part := read_part(replace(together, path=min(used)), settings))
            used.update(part.companions)
    lenders = [] if used else list(loose.values())
    holders = Counter(name for contents in whole.values() for name in _names(contents))
    shared = {name for each in lenders for name in _names(each) if len(whole) - holders[name] > 1}
    for path in list(whole):
        with found.rejecting(path):
            # Sample and filter are let go once their difference is taken.
            own = whole.pop(path)
            spare = [w for each in lenders if not _of_other_runs(each, own) for w in each.fields]
            found.parts.append(part := read_part(own, settings, spare, shared - _names(own)))
            used.update(part.companions)
    found.rejected |= {path: NoCampaignError(loose[path]) for path in loose.keys() - used}


def _read_sheets(sheets: list[Contents], settings: ReadingSettings) -> list[Part]:
    """A workbook may have notes and plots beside its data."""
    parts, faults = [], []
    for contents in sheets:
        try:
            parts.append(read_part(contents, settings))
        except InputError as error:
            if isinstance(error, MissingSettingError) and error.key != "columns":
                raise
            faults.append((contents, error))
    if not parts:
        raise max(faults, key=lambda fault: len(fault[0].fields))[1]
    for contents, fault in faults:
        parts[0].warn(f"sheet {contents.sheet} is not used: it {fault.reason.partition('. ')[0]}")
    return parts


def _names(contents: Contents) -> set[str]:
    return {wave.name.casefold() for wave in contents.fields}


def _of_other_runs(loose: Contents, whole: Contents) -> bool:
    """Whether loose waves are what is left of another campaign: their times or spectra differ."""
    meanings = catalogue_of(loose)[0].meanings
    waves = [wave for wave in meanings if meanings[wave].quantity in ("time", *SPECTRA)]
    return any((twin := whole.named(wave.name)) and not same_values(wave, twin) for wave in waves)
