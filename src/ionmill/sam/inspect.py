"""What a SAM file holds, and which of our assumptions it bears out."""

from collections.abc import Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from ionmill.common.checks import checks_of
from ionmill.common.files import walk
from ionmill.common.files.archive_root import archive_root
from ionmill.common.inspection import Assumption, Inspection
from ionmill.common.plotting import (
    BLACK,
    BLUE,
    TWO_COLUMNS,
    VERMILION,
    new_figure,
    plain,
    save_figure,
)
from ionmill.common.provenance import is_synthetic, notes
from ionmill.common.tables import as_printed, with_error, write_csv
from ionmill.errors import InputError
from ionmill.flags import flag_masks
from ionmill.formats.pds3.labelled_table import header_columns
from ionmill.formats.text import first_lines
from ionmill.sam.constants import PLAIN_AREA_SCALE, load_constants, published
from ionmill.sam.evolved.run import known, oven_of
from ionmill.sam.evolved.step import analyse_table
from ionmill.sam.flag import read_level2
from ionmill.sam.measure.detector import USABLE_SHARE, lone_detector
from ionmill.sam.measure.scans import ScanKind, measure_scans, with_traces
from ionmill.sam.measure.step import labelled
from ionmill.sam.model.names import GASES, LABELS, MARKERS
from ionmill.sam.model.ratios import QUANTITIES
from ionmill.sam.model.season import solar_longitude
from ionmill.sam.present.evidence_tables import trace_table
from ionmill.sam.present.evolved_gas import mass_label, release_table, run_table
from ionmill.sam.present.figure_evolved_gas import raw_thermograms, thermograms
from ionmill.sam.present.figure_intervals import add_key, draw_intervals
from ionmill.sam.present.tables import interval_table
from ionmill.sam.read.archive import (
    DIRECT_ATMOSPHERE,
    Product,
    may_hold_evolved_gas,
    oven_table,
    parse_name,
)
from ionmill.sam.read.level2 import level2_columns, read_level2_file
from ionmill.sam.read.telemetry import read_telemetry, scan_numbers, telemetry_columns
from ionmill.sam.retrieve.choice import Choice, choose_interpretation
from ionmill.sam.retrieve.experiment import finish, prepare
from ionmill.sam.retrieve.results import Retrieval
from ionmill.sam.settings import TRACED, SamSettings


def discover(folder: Path) -> dict[str, Any]:
    """The `archive` setting, if the folder holds SAM products or evolved-gas runs at any depth."""
    paths = (Path(entry.path) for entry in walk(folder))
    places = [path.parent for path in paths if parse_name(path) or _is_testbed_run(path)]
    return {"archive": archive_root(folder, places, r"eid\d+|level\w+")} if places else {}


def _is_testbed_run(path: Path) -> bool:
    is_candidate = path.suffix.lower() == ".csv" and may_hold_evolved_gas(path)
    return bool(is_candidate and header_columns(first_lines(path), telemetry_columns))


def inspect_file(path: Path) -> Inspection | None:
    """A level 1A, 1B or 2 table, or its label; None for any other file."""
    if path.suffix.lower() in (".lbl", ".xml"):
        tables = (path.with_suffix(suffix) for suffix in (".tab", ".TAB", ".csv", ".CSV"))
        table = next((table for table in tables if parse_name(table) and table.exists()), None)
        return inspect_file(table) if table else None
    product, head = parse_name(path), first_lines(path)
    if product.level == "2" if product else header_columns(head, level2_columns):
        return _inspect_level2(path, product)
    if product or header_columns(head, telemetry_columns):
        return _inspect_telemetry(path, product)
    return None


def _named(kind: str, product: Product | None) -> Inspection:
    found = "" if product else "a run would not use it as part of sam.archive"
    inspection = Inspection(
        kind, checks=[Assumption("The name is the archive's", bool(product), found)]
    )
    if product:
        inspection.facts = {
            "experiment": f"{product.experiment}, sequence {product.sequence}",
            "sol": f"{product.sol} (Ls {float(solar_longitude(product.sol)):.1f}°)",
            "level": f"{product.level.upper()}, version {product.version}",
        }
    return inspection


def _inspect_level2(path: Path, product: Product | None) -> Inspection:
    regions, source = read_level2_file(path)
    inspection = _named("SAM level 2 mixing ratios", product)
    inspection.synthetic = source.synthetic
    for region, (values, errors) in regions.items():
        for gas, value, error in zip(GASES, values, errors, strict=True):
            inspection.facts[f"{gas}, region {region}"] = as_printed(value, error)
    if product:
        qc = read_level2(path).qc
        raised = [name for name, bit in flag_masks(qc).items() if (qc.values & bit).any()]
        inspection.checks.append(Assumption("No rule flags a value", not raised, ", ".join(raised)))
    inspection.draw = partial(_draw_level2, regions)
    return inspection


def _draw_level2(regions: dict[int, np.ndarray]) -> Figure:
    figure = new_figure()
    axes = figure.subplots()
    for shift, (region, (values, errors)) in enumerate(regions.items()):
        places = np.arange(len(GASES)) + 0.12 * shift
        axes.errorbar(places, values, errors, fmt="o", label=f"Region {region}")
    axes.set_xticks(range(len(GASES)), [LABELS[gas] for gas in GASES])
    axes.set(yscale="log", ylabel="Volume mixing ratio")
    axes.legend()
    return figure


def write_traces(path: Path, mz: Sequence[float] | None, folder: Path) -> list[Path]:
    """Write and draw chosen m/z of any level 1 table. Returns the files.

    They are drawn against the temperature if an oven heats, and otherwise against time.
    """
    readings, oven = read_telemetry(path), None
    if "temperature" in readings:
        with suppress(InputError):
            oven = oven_of(path, readings)
    usual = [17, *known("gases")] if oven else list(TRACED)
    masses = SamSettings.parse({"archive": path, "traces": mz or usual}, "--mz").traces
    retrieval, _ = _with_defaults(path, readings, masses)
    scans = retrieval.scans
    unread = scans.trace.values[scans.trace_time.isnull().all("scan").values]
    if len(unread) and (mz or len(unread) == len(masses)):
        read = f"it runs from m/z {readings.mz.min():g} to {readings.mz.max():g}"
        raise InputError(
            path, f"has no reading at m/z {', '.join(f'{m:g}' for m in unread)}; {read}"
        )

    table = trace_table(scans).drop(columns="experiment")
    if "temperature" in readings:
        seconds = readings.clock.values - readings.clock.values[0]
        table["temperature"] = np.interp(table.time, seconds, readings.temperature).round(2)

    def draw() -> Figure:
        if oven:
            heating = table[table.time <= oven.time[-1]]
            smoothed = heating.assign(temperature=oven.at(heating.time))
            return raw_thermograms(smoothed, sorted(set(table.mz)), path.name)
        figure = new_figure(TWO_COLUMNS, 3.6)
        draw_intervals(axes := figure.subplots(), scans)
        axes.set(xlabel="Time from the first reading (s)", ylabel="Rate (counts s⁻¹)")
        axes.set_title(plain(path.name), loc="left")
        add_key(figure, scans)
        return figure

    files = [folder / f"{path.stem}_traces.{suffix}" for suffix in ("csv", "png", "pdf")]
    write_csv(table, files[0], synthetic=is_synthetic(readings))
    save_figure(draw, files[1:], synthetic=is_synthetic(readings))
    return files


def _with_defaults(
    path: Path, readings: xr.Dataset, masses: Sequence[float]
) -> tuple[Retrieval, Choice]:
    """What a run with default settings makes of an atmosphere, but for dead time."""
    product = parse_name(path)
    level, sol = (product.level, product.sol) if product else ("1a", 0)
    limit = USABLE_SHARE * lone_detector(readings, level, sol).ceiling
    scans = with_traces(measure_scans(readings, saturation_rate=limit), readings, masses)
    scans = labelled(scans, {"experiment": (1, {}), "sol": (sol, {}), "file": (path.name, {})})
    constants, settings = load_constants(), SamSettings(archive=path)
    prepared = prepare(scans, constants)
    choice = choose_interpretation([prepared], constants, PLAIN_AREA_SCALE, xr.Dataset(), settings)
    return finish(prepared, choice.constants), choice


def _inspect_telemetry(path: Path, product: Product | None) -> Inspection:
    readings, heating = read_telemetry(path), []
    if "temperature" in readings and not (product and product.sequence == DIRECT_ATMOSPHERE):
        try:
            return _inspect_evolved_gas(path, product, readings)
        except InputError as error:
            heating = [Assumption("It is a usable evolved-gas run", False, error.reason)]
    retrieval, choice = _with_defaults(path, readings, TRACED)
    scans = retrieval.scans
    inspection = _named("SAM quadrupole readings", product)
    counts = np.bincount(scans.kind, minlength=len(ScanKind))
    saturated = scans.peak.values[scans.saturated.any("scan").values].tolist()
    inspection.facts |= {
        "columns": readings.attrs["columns"],
        "label": "; ".join([readings.attrs["label"], *notes(readings, "warnings")]),
        "readings": f"{readings.sizes['reading']} in {float(np.ptp(readings.clock.values)):.0f} s",
        "scans": "{} unit, {} fractional, {} partial".format(*counts),
        "saturated m/z": ", ".join(map(str, saturated)) or "none",
    }
    for row in interval_table(scans).head(12).itertuples():
        inspection.facts[f"{row.interval}, from {row.start:.0f} s"] = f"{row.scans} scan(s)"
    markers = [str(mass) for mass in MARKERS if mass in saturated]
    inspection.checks += [
        *heating,
        *_timing_checks(readings, product),
        _centring_check(scans),
        Assumption("No marker is saturated", not markers, ", ".join(markers)),
        *_method_checks(retrieval, choice),
    ]
    inspection.synthetic = is_synthetic(readings)
    inspection.draw = partial(_draw_telemetry, readings, scans)
    return inspection


def _inspect_evolved_gas(path: Path, product: Product | None, readings: xr.Dataset) -> Inspection:
    table = oven_table(path, path.name)
    traces, releases = analyse_table(table, readings, SamSettings(archive=path))
    run = run_table(traces, releases).iloc[0]
    kind = "SAM evolved-gas run"
    inspection = _named(kind, product) if product else Inspection(kind)
    dead_time = run.dead_time
    if run.form != "none":
        dead_time += (
            f" to {run.fitted_to}: alpha {run.alpha:.3g} s, beta {run.beta:.3g} s, {run.form}"
        )
    inspection.facts |= {
        "columns": "; ".join([readings.attrs["columns"], *notes(traces, "warnings")]),
        "readings": f"{readings.sizes['reading']} in {float(np.ptp(readings.clock.values)):.0f} s",
        "oven": f"{float(traces.temperature.min()):.0f} to {run.highest_c:.0f} °C",
        "dead time": dead_time,
        "releases": "\n".join(
            f"{mass_label(row['mz'])} at {row['peak_c']:.0f} °C: "
            f"{with_error(row['counts'], row['error'])} counts  {row['flags']}".rstrip()
            for row in release_table(releases).to_dict("records")
        )
        or "none",
    }
    # The last of the timing checks concerns the atmosphere alone.
    inspection.checks += _timing_checks(readings, product)[:-1]
    for check in checks_of(releases):
        holds = None if check.status == "not_run" else check.status == "pass"
        inspection.checks.append(Assumption(check.name.capitalize(), holds, check.measured))
    inspection.synthetic = is_synthetic(readings)
    inspection.draw = partial(thermograms, traces, releases)
    return inspection


def _timing_checks(readings: xr.Dataset, product: Product | None) -> list[Assumption]:
    steps = np.diff(readings.clock.values)
    step = float(np.median(steps)) if len(steps) else np.nan
    # Dead time changes low rates by far less than one count.
    counts = readings.rate.values[(readings.rate.values > 0) & (readings.rate.values < 3e3)] * 0.017
    whole = float(np.mean(abs(counts - counts.round()) < 0.05)) if len(counts) else np.nan
    is_1b = product.level == "1b" if product else None
    return [
        Assumption("Readings are 0.02 s apart", abs(step - 0.02) < 1e-3, f"{step:.3f} s"),
        Assumption(
            "Rates are whole counts in 0.017 s (sam.integration_time)",
            whole > 0.95 if len(counts) else None,
            f"{100 * whole:.0f} % of the low rates are" if len(counts) else "no low rates",
        ),
        Assumption(
            "Dead time is already corrected",
            is_1b,
            "" if is_1b else "level 1A needs sam.dead_time, or an experiment in both levels",
        ),
    ]


def _centring_check(scans: xr.Dataset) -> Assumption:
    assumption = "Marker peaks lie within 0.1 of the whole m/z"
    fractional = scans.spectrum.values[scans.kind.values == ScanKind.FRACTIONAL]
    total, offsets = np.nansum(fractional, axis=0), {}
    for mass in MARKERS:
        distance = scans.mz.values - mass
        near = abs(distance) < 0.55
        if total[near].sum() > 1e4:
            offsets[mass] = float(np.average(distance[near], weights=total[near]))
    if not offsets:
        return Assumption(assumption, None, "no fractional scan shows them")
    found = ", ".join(f"{mass}: {offset:+z.2f}" for mass, offset in offsets.items())
    return Assumption(assumption, max(map(abs, offsets.values())) < 0.1, found)


def _method_checks(retrieval: Retrieval, choice: Choice) -> list[Assumption]:
    reasons = "; ".join(dict.fromkeys(retrieval.failures.values()))
    checks = [Assumption("It holds a background and a sample", bool(retrieval.pooled), reasons)]
    if retrieval.pooled:
        holds = {"pass": True, "fail": False}.get(choice.check.status)
        assumption = "It decides between the interpretations of the m/z 22 correction"
        checks.append(Assumption(assumption, holds, choice.check.measured))
    if result := retrieval.pooled.get(ScanKind.FRACTIONAL):
        low, high = published("usual_corrections")["m22"]
        share = float(result.value[QUANTITIES.index("m22_correction")])
        assumption = f"That correction is {100 * low:.0f}–{100 * high:.0f} % in fractional scans"
        checks.append(
            Assumption(assumption, low <= round(share, 2) <= high, f"{100 * share:.1f} %")
        )
    return checks


def _draw_telemetry(readings: xr.Dataset, scans: xr.Dataset) -> Figure:
    figure = new_figure(TWO_COLUMNS, 5.6)
    sweeps, history, spectrum = figure.subplots(3)
    seconds = readings.clock.values - readings.clock.values[0]
    kinds = scans.kind.values[scan_numbers(readings)]
    for kind, colour in zip(ScanKind, (VERMILION, BLUE, BLACK), strict=True):
        chosen, name = kinds == kind, kind.name.capitalize()
        mz = readings.mz.values[chosen]
        sweeps.plot(seconds[chosen], mz, ".", ms=1, color=colour, rasterized=True, label=name)
    sweeps.set(xlabel="Time from the first reading (s)", ylabel="m/z")
    sweeps.legend(ncols=3, markerscale=6, loc="lower left", bbox_to_anchor=(0, 1))
    history.sharex(sweeps)
    draw_intervals(history, scans)
    history.set(xlabel="Time from the first reading (s)", ylabel="Rate (counts s⁻¹)")
    add_key(figure, scans)
    is_fractional = scans.kind.values == ScanKind.FRACTIONAL
    shown = int(np.lexsort((np.nansum(scans.spectrum.values, axis=1), is_fractional))[-1])
    scan = scans.isel(scan=shown)
    read = scan.spectrum.dropna("mz")
    spectrum.plot(
        read.mz, np.maximum(read, 10), ".-" if is_fractional[shown] else "o", ms=2, lw=0.5
    )
    for mass in scan.peak.values[scan.saturated.values == 1]:
        spectrum.axvspan(mass - 0.5, mass + 0.5, color=VERMILION, alpha=0.25, linewidth=0)
    spectrum.set(yscale="log", ylim=(8, 2e7), xlabel="m/z", ylabel="Rate (counts s⁻¹)")
    spectrum.set_title(f"Scan at {float(scan.start):.0f} s; shaded peaks are saturated", loc="left")
    return figure
