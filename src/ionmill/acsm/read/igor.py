"""Find a campaign among Igor waves."""

import re
from collections.abc import Iterable
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from ionmill.acsm.read.parts import (
    MAX_MZ,
    SPECIES,
    VARIABLES,
    Part,
    as_end,
    check_air_peak,
    from_igor_seconds,
    from_mz_zero,
    says_synthetic,
)
from ionmill.acsm.read.text import to_utc
from ionmill.acsm.settings import AcsmSettings
from ionmill.errors import InputError
from ionmill.formats.dates import DateError, parse_times
from ionmill.formats.field import Field

_TIMES = ("acsm_utc_time", "t_stop", "acsm_local_time")
_MATRICES = ("mssopen_mzcorr", "mssclosed_mzcorr", "msso", "mssc", "mssd")
_CURVES = {"default": "ion_transmission_correction", "measured": "averageritfit"}
_RIE_ORDER = ("Org", "NH4", "SO4", "NO3", "Chl")
_PER_RUN = re.compile(r"mx_(open|close|diff)_(.+)")
_FOR_FLAGS_ONLY = (
    "airbeam",
    "inlet_pressure",
    "vaporizer_temperature",
    "chamber_temperature",
    "status",
    "pressure_alarm",
    "airbeam_alarm",
)
# Where ACSM Local and the ToF's software keep their waves. Add-ons make copies elsewhere.
_HOME_FOLDERS = (
    "",
    "acsm",
    "acsm_incoming",
    "diagnostics",
    "frag",
    "nativets",
    "rit",
    "time_series",
    "timeseries_corrections",
)
KNOWN_WAVES = frozenset(
    name.casefold()
    for name in (
        *(_TIMES + _MATRICES + SPECIES),
        *_CURVES.values(),
        *("RIE", "Masscalib_nitrate"),
        *(spelling for *_, spellings in VARIABLES.values() for spelling in spellings),
    )
)


def is_known(wave: Field) -> bool:
    name = wave.name.casefold()
    return name in KNOWN_WAVES or name.startswith("frag_") or bool(_PER_RUN.fullmatch(name))


class Waves:
    """Waves by name, in any case. The `spare` ones serve for names that the others lack."""

    def __init__(self, waves: Iterable[Field], spare: "Waves | None" = None) -> None:
        self.named: dict[str, list[Field]] = {}
        for wave in waves:
            self.named.setdefault(wave.name.casefold(), []).append(wave)
        self.named = (spare.named if spare else {}) | self.named
        #: Spare waves that other files take too, so that they cannot hold values for each run.
        self.shared: set[str] = set()
        #: The files from which a wave was taken.
        self.used: set[Path] = set()

    def __contains__(self, name: str) -> bool:
        return name.casefold() in self.named

    def __getitem__(self, name: str) -> Field:
        waves = self.named[name.casefold()]
        at_home = [wave for wave in waves if wave.folder.rpartition(":")[2] in _HOME_FOLDERS]
        first, *others = at_home or waves
        for other in others:
            same = first.values.shape == other.values.shape and first.is_text == other.is_text
            if not (same and np.array_equal(first.values, other.values, not first.is_text)):
                places = " and ".join(f"{w.path.name} {w.folder}".strip() for w in (first, other))
                raise InputError(first.path, f"two different waves are named {name}: in {places}")
        self.used |= {wave.path for wave in (first, *others)}
        return first

    def numbers(self, name: str, dimensions: int = 1) -> NDArray[np.float64]:
        wave = self[name]
        if wave.is_text or wave.values.ndim != dimensions:
            expected = "a matrix" if dimensions == 2 else "a column"
            raise InputError(wave.path, f"wave {wave.name} is not {expected} of numbers")
        return wave.values

    @property
    def has_runs(self) -> bool:
        """Whether there are times, and spectra or species to go with them."""
        has_data = any(name in self for name in (*_MATRICES, *SPECIES))
        has_time = any(name in self for name in _TIMES)
        return (has_data and has_time) or any(map(_PER_RUN.fullmatch, self.named))


def is_of_other_runs(loose: list[Field], whole: list[Field]) -> bool:
    """Whether loose waves are what is left of another campaign: their times or spectra differ."""
    own = {wave.name.casefold(): wave for wave in whole}
    for wave in loose:
        name = wave.name.casefold()
        if name in (*_TIMES, *_MATRICES) and name in own:
            if wave.is_text or own[name].is_text:
                return True
            if not np.array_equal(wave.values, own[name].values, equal_nan=True):
                return True
    return False


def no_campaign(path: Path, waves: list[Field]) -> str:
    """Why a readable Igor file is of no use."""
    if "scandata" in (folder.casefold() for folder in path.parts):
        return (
            "is raw ScanData, whose layout we do not know; load it in ACSM Local and save "
            "acsm_utc_time, mssOpen_mzcorr and mssClosed_mzcorr as Igor text"
        )
    names = ", ".join(wave.name[:40] for wave in waves[:4]) + (", ..." if waves[4:] else "")
    return (
        f"is an Igor file, but holds no ACSM campaign: its waves are {names or 'none'}. Needed are "
        "acsm_utc_time with mssOpen_mzcorr and mssClosed_mzcorr, or t_stop with MSSD, "
        "or a time with the five species"
    )


def fragmentation_columns(waves: Waves) -> dict[str, dict[int, str]]:
    """The `frag_*` text waves. Row 0 is m/z 1."""
    columns = (waves[name] for name in waves.named if name.startswith("frag_"))
    return {
        wave.name: {row + 1: text for row, text in enumerate(wave.values[:MAX_MZ]) if text.strip()}
        for wave in columns
        if wave.is_text and wave.values.ndim == 1
    }


def read_igor_part(waves: Waves, path: Path, settings: AcsmSettings) -> Part:
    if any(name in waves for name in _MATRICES) or not any(map(_PER_RUN.fullmatch, waves.named)):
        part, timed = _times(waves, path, settings)
        _add_matrices(part, waves, timed)
    else:
        part = _per_run_spectra(waves, path, settings)
        timed = np.ones(len(part.time), dtype=bool)
    if part.difference is None:
        if missing := [name for name in SPECIES if name not in waves]:
            raise InputError(path, f"holds no spectra, and has no wave {', '.join(missing)}")
        part.kind = "species as Igor waves"
        for name in SPECIES:
            part.add(name, _per_run(waves, name, timed, strict=True))
    else:
        _add_setup(part, waves, timed)
    _add_variables(part, waves, timed)
    part.companions = sorted(waves.used - {path})
    return part


def _times(waves: Waves, path: Path, settings: AcsmSettings) -> tuple[Part, NDArray[np.bool_]]:
    name = next((name for name in _TIMES if name in waves), None)
    if name is None:
        raise InputError(path, "holds spectra but no wave acsm_utc_time or t_stop")
    seconds = waves.numbers(name)
    # Waves are made ahead of the runs that fill them.
    timed = np.isfinite(seconds) & (seconds != 0)
    if not timed.any():
        raise InputError(path, f"wave {name} holds no times")
    time = from_igor_seconds(seconds[timed], path)
    if name == "acsm_local_time":
        time = to_utc(time, settings.timezone, path)
    part = Part(path, "spectra as Igor waves", as_end(time, path, settings))
    part.synthetic = says_synthetic(waves[name].content.note)
    if waves[name].content.single_precision:
        part.warnings.append(
            f"{name} was saved in single precision, so its times may be off by up to 128 s"
        )
    return part, timed


def _add_matrices(part: Part, waves: Waves, timed: NDArray[np.bool_]) -> None:
    present = [name for name in _MATRICES if name in waves]
    if not present:
        return
    part.analyser = "quadrupole" if "mzcorr" in present[0] else "tof"
    pair = _MATRICES[:2] if part.analyser == "quadrupole" else _MATRICES[2:4]
    names = ("mssd",) if part.analyser == "tof" and "mssd" in waves else pair
    if missing := [name for name in names if name not in waves]:
        raise InputError(part.path, f"holds {waves[present[0]].name} but no wave {missing[0]}")
    spectra, first_mz = zip(
        *(_matrix(waves, name, len(timed), part.analyser) for name in names), strict=True
    )
    if len({matrix.shape for matrix in spectra}) > 1 or len(set(first_mz)) > 1:
        raise InputError(part.path, "its sample and filter spectra cover different m/z")
    check_air_peak(part, spectra[0], first_mz[0])
    with np.errstate(invalid="ignore", over="ignore"):
        difference = spectra[0] - spectra[1] if len(spectra) == 2 else spectra[0]
    for matrix in spectra:
        # Rows are made ahead of the runs that fill them. Zeros there are not clean air.
        is_filled = ((matrix > 0) | (matrix < 0)).any(axis=1)
        difference[~is_filled & is_filled.any()] = np.nan
    part.difference = from_mz_zero(difference if timed.all() else difference[timed], first_mz[0])


def _matrix(waves: Waves, name: str, runs: int, analyser: str) -> tuple[NDArray[np.float64], int]:
    """Spectra by run and channel, and the m/z of the first channel."""
    values, wave, mz_axis = waves.numbers(name, 2), waves[name], 1
    _check_not_shared(waves, name)
    if len(values) != runs and values.shape[1] == runs:
        values, mz_axis = values.T, 0
    if len(values) != runs:
        raise InputError(wave.path, f"{wave.name} has {len(values)} rows for {runs} times")
    return values, _first_mz(wave, mz_axis, 0 if analyser == "quadrupole" else 1)


def _first_mz(wave: Field, axis: int, default: int) -> int:
    start, step = wave.scale(axis)
    if step != 1 or start % 1 != 0 or start < 0:
        raise InputError(
            wave.path, f"{wave.name} is not in whole m/z: it starts at {start:g}, by {step:g}"
        )
    if start + wave.values.shape[axis] > MAX_MZ:
        raise InputError(wave.path, f"{wave.name} goes beyond the limit of m/z {MAX_MZ}")
    return int(start) or default


def _per_run_spectra(waves: Waves, path: Path, settings: AcsmSettings) -> Part:
    stamps = sorted({found[2] for name in waves.named if (found := _PER_RUN.fullmatch(name))})
    rows = []
    for stamp in stamps:
        names = [f"mx_diff_{stamp}"]
        if names[0] not in waves:
            names = [f"mx_open_{stamp}", f"mx_close_{stamp}"]
        if not all(name in waves for name in names):
            raise InputError(path, f"run {stamp} needs Mx_Diff, or both Mx_Open and Mx_Close")
        for name in names:
            rows.append(from_mz_zero(waves.numbers(name)[None], _first_mz(waves[name], 0, 1))[0])
        if len(rows[-1]) != len(rows[0]) or len(rows[-len(names)]) != len(rows[0]):
            raise InputError(path, f"run {stamp} covers other m/z than the first run")
        if len(names) == 2:
            rows[-2:] = [rows[-2] - rows[-1]]
    part = Part(path, "spectra as Igor waves", as_end(_stamp_times(stamps, path), path, settings))
    part.difference, part.analyser = np.array(rows), "tof"
    check_air_peak(part, part.difference, 0)
    part.synthetic = says_synthetic(waves[names[0]].content.note)
    return part


def _stamp_times(stamps: list[str], path: Path) -> NDArray[np.datetime64]:
    if all(re.fullmatch(r"[0-9]{10}", stamp) for stamp in stamps):
        return from_igor_seconds(np.array(stamps, dtype=float), path)
    try:
        return parse_times([re.sub(r"\D", "", stamp) for stamp in stamps])
    except DateError as error:
        raise InputError(
            path,
            f"the {stamps[error.index]!r} of a wave Mx_Diff_<time> is neither Igor's seconds nor "
            "year, month, day, hour, minute and second; save MSSD and t_stop instead",
        ) from None


def _per_run(
    waves: Waves, name: str, timed: NDArray[np.bool_], *, strict: bool = False
) -> NDArray[np.float64]:
    values = waves.numbers(name)
    if len(values) > 1:
        _check_not_shared(waves, name)
    if len(values) == len(timed):
        return values[timed]
    if len(values) == 1 and not strict:
        return np.full(timed.sum(), values[0])
    wave = waves[name]
    raise InputError(wave.path, f"{wave.name} has {len(values)} values for {len(timed)} times")


def _check_not_shared(waves: Waves, name: str) -> None:
    if name.casefold() in waves.shared:
        raise InputError(
            waves[name].path,
            f"{waves[name].name} could belong to the runs of several files; "
            "give each experiment its own folder",
        )


def _constants(waves: Waves, runs: int) -> dict[str, float]:
    """The calibration values that ACSM Local keeps for a whole experiment."""
    constants: dict[str, float] = {}
    if "RIE" in waves:
        if len(values := waves.numbers("RIE")) < len(_RIE_ORDER):
            raise InputError(waves["RIE"].path, f"RIE needs the values of {', '.join(_RIE_ORDER)}")
        constants |= {f"rie_{name}": value for name, value in zip(_RIE_ORDER, values, strict=False)}
    if "CE" in waves and len(values := waves.numbers("CE")) >= len(_RIE_ORDER):
        # A ToF-ACSM may have one for each run instead.
        is_per_run = len(values) == runs and (runs > len(_RIE_ORDER) or "t_stop" in waves)
        pairs = () if is_per_run else zip(_RIE_ORDER, values, strict=False)
        constants |= {f"ce_{name}": value for name, value in pairs}
    if "Masscalib_nitrate" in waves and len(values := waves.numbers("Masscalib_nitrate")):
        constants["response_factor"] = values[0]
    return constants


def _add_variables(part: Part, waves: Waves, timed: NDArray[np.bool_]) -> None:
    constants = _constants(waves, len(timed))
    for name, (*_, spellings) in VARIABLES.items():
        spelling = next((spelling for spelling in spellings if spelling in waves), None)
        try:
            if name in constants:
                part.add(name, np.full(timed.sum(), constants[name]))
            elif spelling:
                part.add(name, _per_run(waves, spelling, timed))
        except InputError as error:
            if name not in _FOR_FLAGS_ONLY:
                raise
            part.warnings.append(f"{part.path.name}: {error.reason}, so it is not used")


def _add_setup(part: Part, waves: Waves, timed: NDArray[np.bool_]) -> None:
    """The transmission curves, the fragmentation table, and the waves that it names."""
    assert part.difference is not None
    mz = np.arange(part.difference.shape[1])
    for curve, name in _CURVES.items():
        if name in waves and len(values := waves.numbers(name)):
            start, step = waves[name].scale(0)
            at = start + step * np.arange(len(values))
            part.transmission[curve] = np.interp(mz, at, values, left=np.nan, right=np.nan)
    part.fragmentation = fragmentation_columns(waves)
    columns = part.fragmentation.values()
    entries = " ".join(entry for column in columns for entry in column.values()).casefold()
    for name in sorted(set(re.findall(r"[a-z_]\w*", entries)) & waves.named.keys()):
        if not name.startswith("frag_"):
            part.values[f"series_{name}"] = _per_run(waves, name, timed)
