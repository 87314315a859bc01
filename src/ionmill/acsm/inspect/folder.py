"""The settings for the ACSM files under a folder, and those that the user must add."""

from collections import Counter
from contextlib import suppress
from pathlib import Path
from typing import Any

from ionmill.acsm.inspect.recognise import read_provisionally, role_of
from ionmill.acsm.logbook import is_logbook
from ionmill.acsm.read.folders import NoCampaignError
from ionmill.acsm.read.parts import Holding, Part
from ionmill.common.files import MB, walk
from ionmill.common.files.archive_root import archive_root
from ionmill.errors import InputError

_SUFFIXES = (
    *(".itx", ".ibw", ".pxp", ".txt", ".csv", ".tsv", ".dat", ".cdf", ".nc", ".nc4"),
    *(".xlsx", ".xlsm", ".xls", ".ods", ".nas", ".na", ".ict"),
)
# Of each suffix in one folder, so that a large archive of another instrument costs little.
_SNIFFED = 40
# How much is read whole, to see what the files leave open. The first file always is.
_READ_BYTES = 64 * MB


def discover(folder: Path) -> dict[str, Any]:
    """A value of None is one that the files cannot give."""
    found = _files_by_role(folder)
    if "data" not in found:
        return {}
    files = sorted([*found["data"], *found.get("waves", [])])
    settings: dict[str, Any] = {"data": _covering(folder, files)}
    findings, open_keys = read_provisionally(_sample(files))
    settings |= dict.fromkeys(open_keys)
    unnamed = [path for path, e in findings.rejected.items() if isinstance(e, NoCampaignError)]
    if set(found["data"]) & {*unnamed, *findings.lacking("columns")}:
        settings["columns"] = None
    advised = (key for part in findings.parts for key in part.report.warnings.values() if key)
    settings |= dict.fromkeys(advised)
    has_spectra = any(part.holds is Holding.SPECTRA for part in findings.parts)
    if has_spectra:
        settings |= lacking_calibration(findings.parts) | {"rie_chl_revised": None}
    if "logbook" in found:
        settings["logbook"] = _covering(folder, found["logbook"])
    for role in ("calibration.counter", "valve_switching.data"):
        section, _, key = role.partition(".")
        if role in found and (section != "calibration" or has_spectra):
            settings[section] = {key: _covering(folder, found[role])}
    return settings


def lacking_calibration(parts: list[Part]) -> dict[str, Any]:
    """The settings without which these spectra give no concentrations, or no NH4."""
    given = {name for part in parts for name in part.values}
    is_tof = any(part.analyser == "tof" for part in parts)
    needed = {"response_factor": "response_factor"}
    if is_tof:
        needed = {"ionization_efficiency": "ionization_efficiency", "flow": "flow_ccs"}
    lacking: dict[str, Any] = {key: None for name, key in needed.items() if name not in given}
    return lacking if "rie_NH4" in given else lacking | {"rie": {"NH4": None}}


def _files_by_role(folder: Path) -> dict[str, list[Path]]:
    sniffed: Counter[tuple[Path, str]] = Counter()
    found: dict[str, list[Path]] = {}
    for entry in walk(folder):
        if entry.name.lower().endswith(_SUFFIXES):
            path = Path(entry.path)
            sniffed[path.parent, path.suffix] += 1
            if sniffed[path.parent, path.suffix] <= _SNIFFED and (role := _role_of(path)):
                found.setdefault(role, []).append(path)
    return found


def _role_of(path: Path) -> str | None:
    with suppress(InputError, OSError):
        if path.stat().st_size < MB and is_logbook(path):
            return "logbook"
    return role_of(path)


def _sample(files: list[Path]) -> list[Path]:
    sample, size = [], 0
    for file in files[: 4 * _SNIFFED]:
        if size < _READ_BYTES or file.stat().st_size < MB:
            sample.append(file)
            size += file.stat().st_size
    return sample


def _covering(folder: Path, files: list[Path]) -> Path:
    """The narrowest path or glob that takes these files in."""
    if len(files) == 1 and files[0].suffix.lower() != ".ibw":
        return files[0]
    common = archive_root(folder, [file.parent for file in files])
    suffixes = {file.suffix for file in files}
    if len(suffixes) > 1 or all(entry.name.endswith(tuple(suffixes)) for entry in walk(common)):
        return common
    is_flat = all(file.parent == common for file in files)
    return common / f"{'' if is_flat else '**/'}*{suffixes.pop()}"
