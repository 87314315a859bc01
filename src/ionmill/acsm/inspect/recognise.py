"""Whether a file is an ACSM's, and what it gives before the user has set anything."""

import re
from pathlib import Path

import numpy as np

from ionmill.acsm.read.file import catalogue_of, is_known, is_result, open_file, other_role
from ionmill.acsm.read.folders import Findings, read_files
from ionmill.acsm.read.names.catalogue import Catalogue
from ionmill.acsm.read.names.spelling import key_of
from ionmill.acsm.read.quantities.spectra import has_matrix
from ionmill.acsm.settings.reading import ReadingSettings
from ionmill.common.files import MB, check_size
from ionmill.errors import InputError
from ionmill.formats.containers import read_text_contents
from ionmill.formats.containers.netcdf import is_netcdf
from ionmill.formats.containers.workbook import is_workbook
from ionmill.formats.field import Container, Content, Contents, Field
from ionmill.formats.igor.waves import igor_kind, read_head, read_waves
from ionmill.formats.text import first_lines

#: The provisional value of each setting that a file may need.
PROVISIONAL = {"timezone": "UTC", "date_order": "day_first", "run_seconds": 1}
# A larger workbook or netCDF file is not opened just to see whose it is.
_LARGEST_OPENED = 256 * MB
_TELLING_WAVES = ("response_factor", "airbeam_factor", "rie", "daq", "transmission_measured")


def role_of(path: Path) -> str | None:
    """The setting that takes a file; `waves` for single Igor waves; None if it is not ours."""
    try:
        head = read_head(path)
        if kind := igor_kind(path, head):
            return _role_of_waves(path, kind)
        if is_netcdf(head) or is_workbook(path, head):
            check_size(path, _LARGEST_OPENED)
            return next(filter(None, map(_role, open_file(path))), None)
        text = first_lines(path)
        # The last line of a long file's head is cut.
        whole_lines = text.rpartition("\n")[0] if len(text) > 30_000 else text
        return None if "\0" in text else _role(read_text_contents(whole_lines, path, is_known))
    except InputError:
        return None


def _role(contents: Contents) -> str | None:
    if is_result(contents):
        return None
    catalogue, _ = catalogue_of(contents)
    has_species = len(catalogue.species) > 2
    may_have_matrix = catalogue.channels or contents.container is Container.NETCDF
    may_be_timed = "time" in catalogue or len(contents.fields) > 20
    has_spectra = may_be_timed and may_have_matrix and has_matrix(catalogue)
    is_ours = has_species or has_spectra or _has_known_time(catalogue)
    return other_role(contents) or ("data" if is_ours else None)


def _has_known_time(catalogue: Catalogue) -> bool:
    return any(key_of(f.name) in catalogue.vocabulary.times for f in catalogue.candidates("time"))


def _role_of_waves(path: Path, kind: str) -> str | None:
    """Of Igor text only the head is read."""
    if kind == "text":
        declared = " ".join(re.findall(r"^\s*WAVES\S*(.*)", first_lines(path), re.I | re.M))
        names = ["".join(name) for name in re.findall(r"'([^']+)'|([^\s,;']+)", declared)]
        waves = [Field(name, path, lambda: Content(np.empty((0, 0)))) for name in names]
    else:
        waves = read_waves(path)
    catalogue, _ = catalogue_of(Contents(Container.IGOR, path, waves))
    if _has_known_time(catalogue) or has_matrix(catalogue) or len(catalogue.species) > 2:
        return "data"
    is_table = any(wave.name.casefold().startswith("frag_") for wave in waves)
    is_ours = is_table or catalogue.species or any(name in catalogue for name in _TELLING_WAVES)
    return "waves" if is_ours else None


def read_provisionally(files: list[Path]) -> tuple[Findings, list[str]]:
    """What the files give, and the settings that needed a provisional value for that."""
    settings = ReadingSettings(data=files[0])
    keys: list[str] = []
    while True:
        found = read_files(files, settings)
        further = sorted(key for key in PROVISIONAL if key not in keys and found.lacking(key))
        if not further:
            return found, keys
        keys += further
        settings = settings.model_copy(update={key: PROVISIONAL[key] for key in further})
