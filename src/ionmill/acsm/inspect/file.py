"""What one file holds, how it was interpreted, and which of our assumptions it bears out."""

from functools import partial
from pathlib import Path
from textwrap import fill
from typing import TYPE_CHECKING

import numpy as np

from ionmill.acsm.calibrate.step import read_counter
from ionmill.acsm.calibrate.switching import analyse_switching, series_label
from ionmill.acsm.check.diagnose import negative_stretch
from ionmill.acsm.inspect.folder import lacking_calibration
from ionmill.acsm.inspect.recognise import PROVISIONAL, read_provisionally, role_of
from ionmill.acsm.model.fragmentation import Compiler
from ionmill.acsm.model.species import SPECIES
from ionmill.acsm.read.file import is_known
from ionmill.acsm.read.folders import NoCampaignError
from ionmill.acsm.read.parts import RUN_HOLDINGS, VARIABLES, Holding, Part
from ionmill.acsm.read.report import interpretation, listed, losses
from ionmill.acsm.read.times import MissingSettingError, Source
from ionmill.acsm.read.times.decode import usual_step
from ionmill.acsm.settings import AcsmSettings, FragmentationSettings, SwitchingSettings
from ionmill.acsm.signal.fragmentation_tables import choose_table
from ionmill.common.inspection import Assumption, Inspection
from ionmill.common.provenance import is_synthetic
from ionmill.errors import InputError, IonmillError
from ionmill.formats.containers import read_text_contents
from ionmill.formats.containers.nasa_ames import is_nasa_ames
from ionmill.formats.containers.netcdf import is_netcdf
from ionmill.formats.containers.workbook import is_workbook
from ionmill.formats.field import Field
from ionmill.formats.igor.waves import igor_kind, read_head, read_waves
from ionmill.formats.text import first_lines

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# For each setting that a file may leave open: the assumption, and what is shown in its place.
_OPEN_QUESTIONS = {
    "timezone": ("The times name their zone", "shown here as UTC"),
    "date_order": ("The order of day, month and year can be told", "shown here day first"),
    "run_seconds": ("The end of the run can be told", "shown here at its start"),
}
_WIDTH = 78


def inspect_file(path: Path) -> Inspection | None:
    head = read_head(path)
    role = role_of(path)
    if role == "valve_switching.data":
        return _switching(path)
    if role == "calibration.counter":
        return _counter(path)
    # No other instrument of ours has these containers, so their faults are worth telling.
    is_binary = is_netcdf(head) or is_workbook(path, head)
    if role or is_binary or igor_kind(path, head) or is_nasa_ames(first_lines(path)):
        return _campaign(path)
    return None


def naming_hint(path: Path) -> str:
    """For a table that nobody knows: its columns, and how to tell us what they are."""
    try:
        fields = read_text_contents(first_lines(path), path, is_known).fields
    except InputError:
        return ""
    if sum(not field.is_text and field.values.size > 0 for field in fields) < 3:
        return ""
    columns = listed([field.name for field in fields])
    return f". It has {columns}. If it is an ACSM's, name these in acsm.columns"


def _campaign(path: Path) -> Inspection:
    found, open_keys = read_provisionally([path])
    if not found.parts:
        error = found.rejected[path]
        if isinstance(error, NoCampaignError) and igor_kind(path, read_head(path)):
            return _loose_waves(read_waves(path), error.reason)
        raise error
    part = max(found.parts, key=lambda part: (part.holds in RUN_HOLDINGS, len(part.time)))
    facts = _facts(part, open_keys)
    if len(found.parts) > 1:
        facts["sheets used"] = "; ".join(sheet.kind() for sheet in found.parts)
    checks = [*map(_open_question, open_keys), *_checks(part)]
    if part.holds is Holding.SPECTRA:
        _add_spectra(part, facts, checks)
    elif part.holds is Holding.SPECIES:
        facts["chloride"] = "cannot be corrected: the file holds no spectra"
    draw = partial(_draw, part) if part.holds in RUN_HOLDINGS else None
    return Inspection(f"ACSM, {part.kind()}", facts, checks, draw, part.synthetic)


def _open_question(key: str) -> Assumption:
    assumption, shown = _OPEN_QUESTIONS[key]
    return Assumption(assumption, False, f"set acsm.{key}; {shown}")


def _facts(part: Part, open_keys: list[str]) -> dict[str, str]:
    facts = {"format": part.format, "runs": _span(part.time)}
    if (step := usual_step(part.time)) is not None:
        facts["usual step"] = f"{step / np.timedelta64(1, 's'):.0f} s"
    report = interpretation(part) | {"lost": losses([part])}
    del report["format"]
    if "timezone" in open_keys:
        report["zone"] = "not stated"
    facts |= {key: fill(text, _WIDTH) for key, text in report.items() if text}
    for name, values in part.values.items():
        if name in SPECIES:
            facts[name] = f"{_range(values, 'µg/m³')}, {(values < 0).sum()} negative"
        elif name in VARIABLES:
            facts[name] = _range(values, VARIABLES[name][1])
    if verdicts := [values for name, values in part.values.items() if name.endswith("_invalid")]:
        facts["flagged by the station"] = f"{np.any(verdicts, axis=0).sum()} run(s)"
    if (organic := part.matrices.get("organic")) is not None:
        errors = "with" if "organic_error" in part.matrices else "without"
        facts["organic matrix"] = f"{np.isfinite(organic).any(axis=0).sum()} m/z, {errors} errors"
    return facts


def _checks(part: Part) -> list[Assumption]:
    repeats = len(part.time) - len(np.unique(part.time))
    lost = losses([part])
    checks = [
        Assumption(
            "Each run has its own time", not repeats, f"{repeats} repeat(s)" * bool(repeats)
        ),
        Assumption("Every row and cell can be read", not lost, lost),
        *(Assumption("Nothing else needs a look", None, text) for text in part.report.warnings),
    ]
    if part.axis.stamp_source is not Source.STATED:
        assumption = f"The file's time is the {part.axis.stamp} of a run"
        checks.append(Assumption(assumption, None, "acsm.time_stamp"))
    if (flow := part.values.get("flow")) is not None:
        faults = int((flow <= 0).sum())
        found = f"not in {faults}" * bool(faults)
        checks.append(Assumption("The flow is above zero", not faults, found))
    return checks


def _span(time: np.ndarray) -> str:
    first, last = (np.datetime_as_string(t, "s") for t in (time.min(), time.max()))
    return f"{len(time)}, {first}Z to {last}Z"


def _range(values: np.ndarray, units: str) -> str:
    known = values[np.isfinite(values)]
    if not len(known):
        return "no value"
    text = " to ".join(dict.fromkeys(f"{value:.4g}" for value in (known.min(), known.max())))
    return text if units == "1" else f"{text} {units}"


def _add_spectra(part: Part, facts: dict[str, str], checks: list[Assumption]) -> None:
    difference = part.matrices["difference"]
    scanned = np.flatnonzero(np.isfinite(difference).any(axis=0))
    analyser = "ToF-ACSM" if part.analyser == "tof" else "Q-ACSM"
    facts["spectra"] = f"{analyser}, m/z {scanned[0]} to {scanned[-1]}" if len(scanned) else "empty"
    facts["transmission"] = ", ".join(part.transmission) or "no curve"
    facts["fragmentation table"] = ", ".join(part.fragmentation) or "none; a built-in one is used"
    found = "the air peak is at m/z 28" if part.air_peak_confirmed else "no air peak to go by"
    checks.append(
        Assumption("Columns are at the m/z assumed", part.air_peak_confirmed or None, found)
    )
    has_chloride = 35 in scanned and 36 in scanned
    checks.append(Assumption("m/z 35 and 36 were measured", has_chloride))
    if has_chloride:
        signal = difference[np.argsort(part.time), 35]
        facts["m/z 35"] = f"negative in {(signal < 0).mean():.0%} of runs"
        if stretch := negative_stretch(signal):
            onset = np.datetime_as_string(np.sort(part.time)[stretch[0]], "m")
            facts["m/z 35"] += f", beyond noise from {onset}Z: chloride needs the correction"
    keys = ["rie.NH4" if key == "rie" else key for key in lacking_calibration([part])]
    advice = f"set {', '.join(f'acsm.{key}' for key in keys)}" * bool(keys)
    checks.append(Assumption("The file gives its calibration", not keys, advice))
    if part.fragmentation:
        checks.append(_check_table(part))


def _check_table(part: Part) -> Assumption:
    assumption = "Its fragmentation table compiles"
    series = [name.removeprefix("series_") for name in part.values if name.startswith("series_")]
    try:
        table = choose_table(part.fragmentation, FragmentationSettings())
        for column in table.columns.values():
            Compiler(table.default, 200, series).matrices(column)
    except IonmillError as error:
        return Assumption(assumption, False, str(error))
    return Assumption(assumption, True, "; ".join(table.warnings))


def _loose_waves(waves: list[Field], reason: str) -> Inspection:
    facts = {"waves": str(len(waves))}
    columns = []
    for wave in waves[:20]:
        content = "text" if wave.is_text else _range(wave.values, "1")
        size = " × ".join(map(str, wave.values.shape))
        facts[f"{wave.folder}:{wave.name}".lstrip(":")] = f"{size} points, {content}"
        if not wave.is_text and wave.values.ndim == 1:
            columns.append(wave)
    advice = f"it {reason}. Single waves count with the others of their folder"
    draw = partial(_draw, columns[0]) if columns else None
    return Inspection(
        "Igor file", facts, [Assumption("It is a whole campaign", False, advice)], draw
    )


def _counter(path: Path) -> Inspection:
    settings, checks = AcsmSettings(data=path), []
    while True:
        try:
            counter = read_counter(path, settings)
            break
        except MissingSettingError as error:
            setattr(settings, error.key, PROVISIONAL[error.key])
            checks.append(_open_question(error.key))
    facts = {str(salt): _span(rows["time"].to_numpy()) for salt, rows in counter.groupby("salt")}
    checks += [
        Assumption(f"It has runs with {salt}", salt in facts) for salt in ("NH4NO3", "NH4Cl")
    ]
    kind = "ACSM, particle counter of a calibration"
    return Inspection(kind, facts, checks, synthetic=counter.attrs["synthetic"])


def _switching(path: Path) -> Inspection:
    from ionmill.acsm.present.laboratory_figures import valve_trace

    switching = analyse_switching(SwitchingSettings(data=path))
    facts = {}
    for index in range(switching.sizes["series"]):
        series = switching.isel(series=index)
        rise = series["rise_time"].values
        facts[series_label(str(series["salt"].values), float(series["vaporizer_voltage"]))] = (
            f"{int(series['cycles'])} cycles; rise of m/z 35 {rise[0]:.3g} s, 36 {rise[1]:.3g} s"
        )
    rises = bool((switching["whole_phase_difference"].sel(ion=36) > 0).all())
    checks = [Assumption("m/z 36 is higher in the phase marked as sample", rises)]
    draw = partial(valve_trace, switching)
    return Inspection("ACSM, valve switching", facts, checks, draw, is_synthetic(switching))


def _draw(shown: Part | Field) -> "Figure":
    from ionmill.acsm.inspect.figures import draw_part, draw_wave

    return draw_part(shown) if isinstance(shown, Part) else draw_wave(shown)
