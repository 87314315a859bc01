"""What one ACSM file holds, for `ionmill inspect`, and what a folder holds, for `ionmill init`."""

import os
import re
from collections import Counter
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ionmill.acsm.calibrate.step import read_counter
from ionmill.acsm.calibrate.switching import analyse_switching, series_label
from ionmill.acsm.check.diagnose import negative_stretch
from ionmill.acsm.model.fragmentation import Compiler
from ionmill.acsm.read.arm import is_netcdf
from ionmill.acsm.read.campaign import read_file
from ionmill.acsm.read.igor import Waves, no_campaign, read_igor_part
from ionmill.acsm.read.parts import SPECIES, VARIABLES, Part, usual_step
from ionmill.acsm.read.text import holds_runs, open_table, table_role
from ionmill.acsm.settings import AcsmSettings, FragmentationSettings, SwitchingSettings
from ionmill.acsm.signal.fragmentation_tables import choose_table
from ionmill.common.files import walk
from ionmill.common.inspection import Assumption, Inspection
from ionmill.common.provenance import is_synthetic
from ionmill.errors import InputError, IonmillError
from ionmill.formats.field import Field
from ionmill.formats.igor.waves import igor_kind, read_head, read_waves
from ionmill.formats.text import first_lines

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_SUFFIXES = (".itx", ".ibw", ".pxp", ".txt", ".csv", ".tsv", ".dat", ".cdf", ".nc")
# Of each suffix in one folder, so that a large archive of another instrument costs little.
_SNIFFED = 40
_SPECTRA_WAVES = re.compile(r"mss(open|closed)_mzcorr|\bmss[ocd]\b|mx_(diff|open)_", re.IGNORECASE)
_TIME_WAVES = re.compile(r"acsm_(utc|local)_time|\bt_stop\b|masscalib_nitrate", re.IGNORECASE)
# The answers that a file may leave open, and what is taken in their place for a first look.
_OPEN_QUESTIONS = {
    "timezone": ("UTC", "The times name their zone", "set acsm.timezone; shown here as UTC"),
    "date_order": (
        "day_first",
        "The order of day and month can be told",
        "set acsm.date_order; shown here day first",
    ),
}


def inspect_file(path: Path) -> Inspection | None:
    head = read_head(path)
    role = "data" if is_netcdf(head) or igor_kind(path, head) else _text_role(path)
    if role is None:
        return None
    if role == "valve_switching.data":
        return _switching(path)
    settings = AcsmSettings(data=path)
    checks: list[Assumption] = []
    while True:
        try:
            found = _campaign(path, settings) if role == "data" else _counter(path, settings)
            found.checks += checks
            return found
        except InputError as error:
            key = next((key for key in _OPEN_QUESTIONS if f"acsm.{key}" in error.reason), None)
            if key is None or getattr(settings, key):
                raise
            stand_in, assumption, advice = _OPEN_QUESTIONS[key]
            setattr(settings, key, stand_in)
            checks.append(Assumption(assumption, False, advice))


def _text_role(path: Path) -> str | None:
    """The setting that takes this table, from its first lines."""
    text = first_lines(path)
    if not re.search("org|om|valve|salt|mss|_35|t_base", text, re.IGNORECASE):
        return None
    try:
        table = open_table(text, path)
        return table_role(table) or ("data" if holds_runs(table) else None)
    except InputError:
        return None


def _campaign(path: Path, settings: AcsmSettings) -> Inspection:
    content = read_file(path, settings)
    if not isinstance(content, Part):
        waves = Waves(content)
        if not waves.has_runs:
            return _loose_waves(path, content)
        content = read_igor_part(waves, path, settings)
    part, step = content, usual_step(content.time)
    facts = {"runs": _span(part.time)}
    if step is not None:
        facts["usual step"] = f"{step / np.timedelta64(1, 's'):.0f} s"
    for name, values in part.values.items():
        units = "µg/m³" if name in SPECIES else VARIABLES.get(name, ("", "1"))[1]
        negative = f", {(values < 0).sum()} negative" if name in SPECIES else ""
        facts[name] = _range(values, units) + negative
    repeats = len(part.time) - len(np.unique(part.time))
    checks = [
        Assumption(
            "Each run has its own time", not repeats, f"{repeats} repeat(s)" * bool(repeats)
        ),
        *(Assumption("Its waves are as we expect", False, warning) for warning in part.warnings),
    ]
    if part.kind not in ("ARM netCDF", "ToF-ACSM nativeData"):
        stamp = "start" if part.kind in ("Tofware export", "housekeeping") else "end"
        checks.append(
            Assumption(f"The file's time is the {stamp} of a run", None, "acsm.time_stamp")
        )
    if (flow := part.values.get("flow")) is not None:
        faults = int((flow <= 0).sum())
        checks.append(
            Assumption("The flow is above zero", not faults, f"not in {faults}" * bool(faults))
        )
    if part.difference is not None:
        _add_spectra(part, facts, checks)
    elif part.has_species:
        facts["chloride"] = "cannot be corrected: the file holds no spectra"
    has_plot = part.has_species or part.difference is not None
    draw = partial(_draw_part, part) if has_plot else None
    return Inspection(f"ACSM, {part.kind}", facts, checks, draw, part.synthetic)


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
    assert part.difference is not None
    scanned = np.flatnonzero(np.isfinite(part.difference).any(axis=0))
    analyser = "ToF-ACSM" if part.analyser == "tof" else "Q-ACSM"
    facts["spectra"] = f"{analyser}, m/z {scanned[0]} to {scanned[-1]}" if len(scanned) else "empty"
    facts["transmission"] = ", ".join(part.transmission) or "no curve"
    facts["fragmentation table"] = ", ".join(part.fragmentation) or "none; a built-in one is used"
    evidence = "the air peak is at m/z 28" if part.air_peak_confirmed else "no air peak to go by"
    checks.append(
        Assumption("Columns are at the m/z assumed", part.air_peak_confirmed or None, evidence)
    )
    has_chloride = 35 in scanned and 36 in scanned
    checks.append(Assumption("m/z 35 and 36 were measured", has_chloride))
    if has_chloride:
        signal = part.difference[np.argsort(part.time), 35]
        facts["m/z 35"] = f"negative in {(signal < 0).mean():.0%} of runs"
        if stretch := negative_stretch(signal):
            onset = np.datetime_as_string(np.sort(part.time)[stretch[0]], "m")
            facts["m/z 35"] += f", beyond noise from {onset}Z: chloride needs the correction"
    response = "ionization_efficiency" if part.analyser == "tof" else "response_factor"
    for name, key in ((response, response), ("rie_NH4", "rie.NH4")):
        is_there = name in part.values
        advice = "" if is_there else f"set acsm.{key}"
        checks.append(Assumption(f"The file gives the {VARIABLES[name][0]}", is_there, advice))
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


def _loose_waves(path: Path, waves: list[Field]) -> Inspection:
    facts = {"waves": str(len(waves))}
    columns = []
    for wave in waves[:20]:
        content = "text" if wave.is_text else _range(wave.values, "1")
        size = " × ".join(map(str, wave.values.shape))
        facts[f"{wave.folder}:{wave.name}".lstrip(":")] = f"{size} points, {content}"
        if not wave.is_text and wave.values.ndim == 1:
            columns.append(wave)
    advice = f"it {no_campaign(path, waves)}. Single waves count with the others of their folder"
    draw = partial(_draw_wave, columns[0]) if columns else None
    return Inspection(
        "Igor file", facts, [Assumption("It is a whole campaign", False, advice)], draw
    )


def _counter(path: Path, settings: AcsmSettings) -> Inspection:
    counter = read_counter(path, settings)
    facts = {str(salt): _span(rows["time"].to_numpy()) for salt, rows in counter.groupby("salt")}
    checks = [Assumption(f"It has runs with {salt}", salt in facts) for salt in ("NH4NO3", "NH4Cl")]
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


def _draw_part(part: Part) -> "Figure":
    from ionmill.acsm.present.figures import ION_COLOURS, MASS, SPECIES_STYLE
    from ionmill.common.plotting import PURPLE, TWO_COLUMNS, new_figure

    figure = new_figure(TWO_COLUMNS, 4)
    upper, lower = figure.subplots(2, sharex=part.difference is None)
    if part.difference is None:
        for name, (label, colour) in SPECIES_STYLE.items():
            upper.plot(part.time, part.values[name], ".", color=colour, label=label)
        upper.set_ylabel(f"Mass ({MASS})")
        lower.plot(part.time, part.values["Chl"], ".", color=PURPLE)
        lower.set_ylabel(f"Chloride ({MASS})")
    else:
        label = f"Sample less filter ({'ions/s' if part.analyser == 'tof' else 'A'})"
        mean = pd.DataFrame(part.difference).mean()
        upper.vlines(mean.index, 0, mean, lw=0.8)
        upper.set(xlabel=r"$\mathit{m/z}$", ylabel=label, title="Mean spectrum")
        for mz, colour in ION_COLOURS.items():
            if mz < len(mean):
                signal = part.difference[:, mz]
                lower.plot(part.time, signal, ".", ms=1.5, color=colour, label=f"m/z {mz}")
        lower.set_ylabel(label)
    lower.axhline(0, color="black", lw=0.5)
    lower.set_xlabel("Time (UTC)")
    figure.legend(loc="outside lower center", ncols=4, markerscale=2)
    return figure


def _draw_wave(wave: Field) -> "Figure":
    from ionmill.common.plotting import TWO_COLUMNS, new_figure, plain

    figure = new_figure(TWO_COLUMNS)
    axes = figure.subplots()
    start, step = wave.scale(0)
    axes.vlines(start + step * np.arange(len(wave.values)), 0, wave.values, lw=0.8)
    axes.set(xlabel="Scaled index", ylabel=plain(wave.name))
    return figure


def _role(path: Path) -> str | None:
    """`spectra`, `data`, the setting that takes the file, or None. Only its head is read."""
    try:
        head = read_head(path)
        kind = igor_kind(path, head)
        names = " ".join(w.name for w in read_waves(path)) if kind == "experiment" else None
    except InputError:
        return None
    text = names or first_lines(path)
    if is_netcdf(head):
        is_arm = "total_organics" in text or "acsm" in path.name.casefold()
        return "data" if is_arm and "ionmill" not in text else None
    if not kind:
        role = _text_role(path)
        return "spectra" if role == "data" and re.search(r"_35\b|\[\]\[35\]", text) else role
    return "spectra" if _SPECTRA_WAVES.search(text) or _TIME_WAVES.search(text) else None


def discover(folder: Path) -> dict[str, Any]:
    sniffed: Counter[tuple[Path, str]] = Counter()
    found: dict[str, list[Path]] = {}
    for path in (
        Path(entry.path) for entry in walk(folder) if entry.name.lower().endswith(_SUFFIXES)
    ):
        sniffed[path.parent, path.suffix] += 1
        if sniffed[path.parent, path.suffix] <= _SNIFFED and (role := _role(path)):
            found.setdefault(role, []).append(path)
    files = [*found.get("spectra", []), *found.get("data", [])]
    if not files:
        return {}
    settings: dict[str, Any] = {"data": _covering(files)}
    if "spectra" in found:
        settings["rie_chl_revised"] = None
    if any(re.search("t_start_buf", first_lines(path, 4096), re.IGNORECASE) for path in files[:50]):
        settings["timezone"] = None
    for role in ("calibration.counter", "valve_switching.data"):
        section, _, key = role.partition(".")
        if role in found and (section != "calibration" or "spectra" in found):
            settings[section] = {key: _covering(found[role])}
    return settings


def _covering(files: list[Path]) -> Path:
    """The narrowest path or glob that takes these files in."""
    if len(files) == 1 and files[0].suffix.lower() != ".ibw":
        return files[0]
    common = Path(os.path.commonpath([file.parent for file in files]))
    suffixes = {file.suffix for file in files}
    if len(suffixes) > 1 or all(entry.name.endswith(tuple(suffixes)) for entry in walk(common)):
        return common
    is_flat = all(file.parent == common for file in files)
    return common / f"{'' if is_flat else '**/'}*{suffixes.pop()}"
