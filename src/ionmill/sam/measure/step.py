"""From an archive to the signals of every scan of its atmospheric experiments."""

import json
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import xarray as xr

from ionmill.common.provenance import described, inherit, is_synthetic, mark_synthetic, note, reject
from ionmill.errors import InputError
from ionmill.sam.constants import PLAIN_AREA_SCALE
from ionmill.sam.measure import content
from ionmill.sam.measure.detector import (
    USABLE_SHARE,
    detectors_of,
    observe_detector,
    with_dead_time,
)
from ionmill.sam.measure.scans import measure_scans, with_traces
from ionmill.sam.model.periods import Detector, DetectorObservation
from ionmill.sam.read import archive
from ionmill.sam.read.archive import Product
from ionmill.sam.read.telemetry import read_telemetry
from ionmill.sam.settings import SamSettings

_ANYWAY = "list it under sam.include to reprocess it anyway"


@dataclass(frozen=True)
class Run:
    """An experiment's best table. One that is not admitted only helps to fit the dead time."""

    product: Product
    observation: DetectorObservation
    admitted_by: str
    readings: xr.Dataset | None


def measure_archive(
    settings: SamSettings,
    *,
    progress: Callable[[str], None] | None = None,
    heated: Collection[str] = (),
) -> xr.Dataset:
    """Split every atmospheric experiment of an archive into scans, and measure their peaks.

    Parameters
    ----------
    settings : SamSettings
        The archive, and how to correct and integrate its readings.
    progress : callable, optional
        It is called with a line of text after every ten experiments.
    heated : collection of str, optional
        The files of evolved-gas runs, by their paths from the archive. They are passed over.

    Returns
    -------
    xarray.Dataset
        The scans of all experiments, end to end along `scan`. `signal` (counts/s, by `scan` and
        `mass`) is the rate in a unit scan and the peak area in a fractional one, corrected for dead
        time but not for background. `start` and `end` are seconds from the experiment's first
        reading. Without a usable experiment there are no variables. The attribute `rejected` lists
        the files that were left out.
    """
    products, unnamed = archive.find_products(settings.archive)
    experiments = archive.best_first(product for product in products if product.level != "2")
    remarks = xr.Dataset()
    reject(remarks, [(name, reason) for name, reason in unnamed if name not in heated])
    numbers = {*settings.include, *(one for one in settings.exclude if isinstance(one, int))}
    for number in sorted(numbers - experiments.keys()):
        unknown = f"sam.include or exclude names {number}, which has no level 1 file"
        note(remarks, "warnings", unknown)
    runs = []
    for count, files in enumerate(experiments.values(), start=1):
        is_heated = any(file.name in heated for file in files)
        if run := _read_run(files, settings, remarks, is_heated=is_heated):
            runs.append(run)
        if progress and count % 10 == 0:
            progress(f"SAM: {count} of {len(experiments)} experiments")
    measured = {}
    # The testbed has a detector of its own.
    for venue in {run.product.venue for run in runs}:
        own = [run for run in runs if run.product.venue == venue]
        for run, detector in zip(own, detectors_of([run.observation for run in own]), strict=True):
            if run.readings is not None:
                measured[run.product.experiment] = _measure_run(run, detector, settings)
    _note_admissions([run for run in runs if run.product.name not in heated], settings, remarks)
    parameters = _parameters([run.product for run in runs if run.admitted_by], remarks)
    parts = [measured[number] for number in sorted(measured)]
    signals = inherit(join(parts, "scan"), [remarks, *parts])
    return signals.assign_attrs(
        rejected=remarks.attrs["rejected"],
        area_scale=settings.area_scale or PLAIN_AREA_SCALE,
        analysis_parameters=json.dumps(parameters),
    )


def measure_table(
    readings: xr.Dataset, name: str, level: str, detector: Detector, settings: SamSettings
) -> tuple[xr.Dataset, xr.Dataset]:
    """One table's scans, and the readings behind them, corrected for dead time if we know how."""
    note(readings, "inputs", name)
    readings, dead_time = with_dead_time(readings, name, level, detector, settings.dead_time)
    scans = measure_scans(
        readings,
        integration_time=settings.integration_time,
        saturation_rate=settings.saturation_rate or USABLE_SHARE * detector.ceiling,
        peak_half_width=settings.peak_half_width,
        area_scale=settings.area_scale or PLAIN_AREA_SCALE,
    )
    labels = {
        "file": (name, described("table that holds the scan", None)),
        "dead_time": (dead_time, described("dead-time correction", None)),
    }
    return labelled(scans, labels), readings


def labelled(scans: xr.Dataset, labels: Mapping[str, tuple[object, dict[str, str]]]) -> xr.Dataset:
    """The scans with variables, given as value and attributes, that are the same for them all."""
    count = scans.sizes["scan"]
    return scans.assign(
        {name: ("scan", np.full(count, value), attrs) for name, (value, attrs) in labels.items()}
    )


def join(parts: list[xr.Dataset], dim: str) -> xr.Dataset:
    """The parts end to end, without their provenance; empty if there are none."""
    if not parts:
        return xr.Dataset()
    return xr.concat(parts, dim, data_vars="all", join="exact").drop_attrs(deep=False)


def _read_run(
    files: list[Product], settings: SamSettings, remarks: xr.Dataset, *, is_heated: bool
) -> Run | None:
    first = files[0]
    is_included = first.experiment in settings.include
    is_excluded = first.experiment in settings.exclude or (is_heated and not is_included)
    if first.venue != archive.FLIGHT and not is_included:
        why = f"not an atmospheric experiment: its venue is {first.venue}, not Mars; {_ANYWAY}"
        reject(remarks, [] if is_heated else [(first.name, why)])
        return None
    if first.experiment in settings.exclude:
        reject(remarks, [(first.name, "left out by sam.exclude")])
    if is_excluded and len({file.level for file in files}) == 1:
        return None
    tables = _best_of_each_level(files, settings.rate_column, remarks)
    if not tables:
        return None
    product, readings = next(iter(tables.items()))
    seen = observe_detector(
        product.sol, {file.level: table for file, table in tables.items()}, remarks
    )
    if seen.curve:
        note(remarks, "inputs", *(file.name for file in tables))
        if any(map(is_synthetic, tables.values())):
            mark_synthetic(remarks)
    admitted_by = "" if is_excluded else _admission(product, readings, settings)
    if admitted_by and product is not first:
        note(readings, "warnings", f"{product.name} is used instead of a better, unusable file")
    return Run(product, seen, admitted_by, readings if admitted_by else None)


def _best_of_each_level(
    files: list[Product], rate_column: str | None, remarks: xr.Dataset
) -> dict[Product, xr.Dataset]:
    tables: dict[Product, xr.Dataset] = {}
    for product in files:
        if product.level not in (file.level for file in tables):
            try:
                tables[product] = read_telemetry(product.path, rate_column)
            except InputError as error:
                reject(remarks, [(product.name, error.reason)])
    return tables


def _admission(product: Product, readings: xr.Dataset, settings: SamSettings) -> str:
    if product.experiment in settings.include:
        return content.BY_SETTING
    if product.sequence == archive.DIRECT_ATMOSPHERE:
        return content.BY_NAME
    # The ceiling is not known yet; a peak's shape still shows a fold.
    scans = measure_scans(
        readings, integration_time=settings.integration_time, saturation_rate=np.inf
    )
    if content.holds_atmosphere(scans):
        return content.BY_CONTENT
    return content.AS_CELL if product.sequence == archive.CALIBRATION_CELL else ""


def _note_admissions(runs: list[Run], settings: SamSettings, remarks: xr.Dataset) -> None:
    others = []
    for run in runs:
        number, sequence = run.product.experiment, run.product.sequence
        if run.admitted_by == content.BY_CONTENT:
            found = (
                f"experiment {number} is named {sequence}, but holds atmosphere and is processed"
            )
            note(remarks, "warnings", f"{found}; list it under sam.exclude to leave it out")
        elif not run.admitted_by and number not in settings.exclude:
            why = f"its sequence is {sequence}, and no steady ingest in it is like the air of Mars"
            reject(
                remarks, [(run.product.name, f"not an atmospheric experiment: {why}; {_ANYWAY}")]
            )
            others.append(str(number))
    if others:
        note(
            remarks,
            "warnings",
            f"these experiments are not atmospheric, and are left out: {', '.join(others)}",
        )


def _measure_run(run: Run, detector: Detector, settings: SamSettings) -> xr.Dataset:
    product, curve = run.product, detector.curve
    assert run.readings is not None
    scans, readings = measure_table(run.readings, product.name, product.level, detector, settings)
    alpha, beta = (curve.alpha, curve.beta) if curve else (np.nan, np.nan)
    labels: dict[str, tuple[object, dict[str, str]]] = {
        "experiment": (np.int32(product.experiment), described("experiment number")),
        "sol": (np.int32(product.sol), described("mission sol")),
        "admitted_by": (run.admitted_by, described("why the run was measured", None)),
        "period": (np.int32(detector.period), described("period of the detector")),
        "ceiling": (detector.ceiling, described("rate at which the detector folds over", "s-1")),
        "ceiling_basis": (detector.basis, described("what gave the ceiling", None)),
        "fitted_alpha": (alpha, described("dead time of the period at low rates", "s")),
        "fitted_beta": (beta, described("growth of that dead time with the rate", "s")),
        "fitted_form": (curve.form if curve else "none", described("form of that growth", None)),
    }
    return labelled(with_traces(scans, readings, settings.traces), labels)


def _parameters(products: list[Product], remarks: xr.Dataset) -> dict[str, str]:
    texts: dict[str, str] = {}
    for product in products:
        try:
            texts |= archive.read_parameters(product)
        except InputError as error:
            name = Path(product.name).with_name(Path(error.path).name).as_posix()
            reject(remarks, [(name, error.reason)])
    note(remarks, "inputs", *texts)
    return texts
