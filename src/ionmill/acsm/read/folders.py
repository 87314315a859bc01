"""Read files folder by folder, as Igor's single waves count together with their neighbours."""

from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from itertools import compress, groupby
from pathlib import Path

import numpy as np

from ionmill.acsm.model.species import SPECIES
from ionmill.acsm.read.catalogue import Catalogue, meaning_with, same_values
from ionmill.acsm.read.parts import Part
from ionmill.acsm.read.recognise.species import positive
from ionmill.acsm.read.recognise.spectra import SPECTRA
from ionmill.acsm.read.recognise.step import has_runs, no_campaign, open_file, read_part
from ionmill.acsm.read.times import UnsettledError, move_to_ends
from ionmill.acsm.read.vocabulary import names_errors
from ionmill.acsm.settings.reading import ReadingSettings
from ionmill.errors import InputError
from ionmill.formats.field import Contents, Field


@dataclass
class Findings:
    parts: list[Part] = field(default_factory=list)
    rejected: dict[Path, str] = field(default_factory=dict)
    #: For the rejected files that only lack a setting: its key.
    unsettled: dict[Path, str] = field(default_factory=dict)

    @contextmanager
    def rejecting(self, *paths: Path) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            for path in paths:
                self.rejected[path] = error.reason if error.path == str(path) else str(error)
                if isinstance(error, UnsettledError):
                    self.unsettled[path] = error.key


def read_files(files: list[Path], settings: ReadingSettings) -> Findings:
    """The parts, with the end of each run as its time, and the files that gave none."""
    found = Findings()
    for _, siblings in groupby(sorted(files, key=lambda f: (f.parent, f)), lambda f: f.parent):
        _read_folder(list(siblings), settings, found)
    _read_in_proven_order(found, settings)
    _tell_errors_from_species(found.parts)
    failed = move_to_ends(found.parts, settings)
    found.rejected |= failed
    found.unsettled |= dict.fromkeys(failed, "run_seconds")
    found.parts = [part for part in found.parts if part.path not in failed]
    return found


def _read_in_proven_order(found: Findings, settings: ReadingSettings) -> None:
    """The file of 13 March shows the order of day and month for that of 2 March too."""
    proofs = {(part.clock.column, part.clock.date_order) for part in found.parts}
    orders = {order for _, order in proofs} - {None}
    if len(orders) != 1:
        return
    ordered = settings.model_copy(update={"date_order": (order := orders.pop())})
    for path in [path for path, key in found.unsettled.items() if key == "date_order"]:
        again = Findings()
        _read_folder([path], ordered, again)
        if again.parts and all((part.clock.column, order) in proofs for part in again.parts):
            found.parts += again.parts
            del found.rejected[path], found.unsettled[path]


def _tell_errors_from_species(parts: list[Part]) -> None:
    """A second file or sheet may hold the errors, under the same headers and for the same times."""
    species = [part for part in parts if part.holds == "species"]
    titled = [names_errors(f"{part.path.stem} {part.container}") for part in species]
    if not any(titled):
        return
    plain = [part for part, is_titled in zip(species, titled, strict=True) if not is_titled]
    for part in compress(species, titled):
        names = [name for name in SPECIES if name in part.values]
        has_own_errors = any(f"{name}_error" in part.values for name in names)
        if has_own_errors or not any(_disagree(part, other, names[0]) for other in plain):
            continue
        for name in names:
            part.values[f"{name}_error"] = positive(part.values.pop(name))
            if name in part.account.taken:
                part.account.taken[f"{name}_error"] = part.account.taken.pop(name)


def _disagree(one: Part, other: Part, name: str) -> bool:
    """Whether they share times, and give mostly other values for them."""
    _, own, others = np.intersect1d(one.time, other.time, return_indices=True)
    if name not in other.values:
        return False
    is_same = np.isclose(one.values[name][own], other.values[name][others], equal_nan=True)
    return bool(2 * is_same.sum() < len(own))


def _read_folder(files: list[Path], settings: ReadingSettings, found: Findings) -> None:
    loose: dict[Path, Contents] = {}
    whole: dict[Path, Contents] = {}
    for path in files:
        with found.rejecting(path):
            sheets = open_file(path, settings)
            if sheets[0].container != "Igor":
                found.parts += _read_sheets(sheets, settings)
            elif has_runs(Catalogue(sheets[0].fields, settings.columns)):
                whole[path] = sheets[0]
            else:
                loose[path] = sheets[0]
    used = _read_loose_waves(loose, settings, found)
    lenders = [] if used else [contents.fields for contents in loose.values()]
    used |= _read_whole_files(whole, lenders, settings, found)
    for path in loose.keys() - used:
        found.rejected[path] = no_campaign(loose[path])


def _read_sheets(sheets: list[Contents], settings: ReadingSettings) -> list[Part]:
    """A workbook may have notes and plots beside its data."""
    parts, faults = [], []
    for contents in sheets:
        try:
            parts.append(
                read_part(contents, Catalogue(contents.fields, settings.columns), settings)
            )
        except UnsettledError:
            raise
        except InputError as error:
            faults.append((len(contents.fields), contents.container, error))
    if not parts:
        raise max(faults, key=lambda fault: fault[0])[2]
    for _, container, fault in faults:
        parts[0].warnings.append(f"{container} is not used: it {fault.reason.partition('. ')[0]}")
    return parts


def _read_loose_waves(
    loose: dict[Path, Contents], settings: ReadingSettings, found: Findings
) -> set[Path]:
    """Files of single waves may make a campaign together. Returns those that are of it."""
    waves = [wave for contents in loose.values() for wave in contents.fields]
    catalogue = Catalogue(waves, settings.columns)
    if not has_runs(catalogue):
        return set()
    members = sorted({wave.path for wave in catalogue.own if catalogue.meanings[wave]})
    with found.rejecting(*members):
        found.parts.append(read_part(Contents("Igor", members[0], waves), catalogue, settings))
    return {*members, *(wave.path for wave in catalogue.taken)}


def _read_whole_files(
    whole: dict[Path, Contents],
    lenders: list[list[Field]],
    settings: ReadingSettings,
    found: Findings,
) -> set[Path]:
    """Each takes what it lacks from the files of single waves. Returns those that lent any."""
    holders = Counter(name for contents in whole.values() for name in _names(contents.fields))
    spare = {name for waves in lenders for name in _names(waves)}
    shared = {name for name in spare if len(whole) - holders[name] > 1}
    used: set[Path] = set()
    for path in list(whole):
        with found.rejecting(path):
            # Sample and filter are let go once their difference is taken.
            contents = whole.pop(path)
            fitting = (waves for waves in lenders if not _of_other_runs(waves, contents.fields))
            lent = [wave for waves in fitting for wave in waves]
            catalogue = Catalogue(contents.fields, settings.columns, lent)
            catalogue.shared = shared - _names(contents.fields)
            found.parts.append(read_part(contents, catalogue, settings))
            used |= {wave.path for wave in catalogue.taken}
    return used


def _names(waves: list[Field]) -> set[str]:
    return {wave.name.casefold() for wave in waves}


def _of_other_runs(loose: list[Field], whole: list[Field]) -> bool:
    """Whether loose waves are what is left of another campaign: their times or spectra differ."""
    own = {wave.name.casefold(): wave for wave in whole}
    for wave in loose:
        meaning, twin = meaning_with({}, wave.name), own.get(wave.name.casefold())
        is_telling = meaning and meaning.quantity in ("time", *SPECTRA)
        if twin and is_telling and not same_values(wave, twin):
            return True
    return False
