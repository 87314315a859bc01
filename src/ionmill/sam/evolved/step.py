"""From the tables with oven temperatures to the datasets of thermograms and releases."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from enum import IntFlag
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from ionmill.common.checks import record_checks
from ionmill.common.processes import in_processes
from ionmill.common.provenance import (
    Rejection,
    described,
    inherit,
    mark_synthetic,
    note,
    reject,
)
from ionmill.errors import InputError
from ionmill.flags import flag_variable
from ionmill.sam.evolved.checks import check_evolved_gas
from ionmill.sam.evolved.releases import Release, ReleaseFlag, releases_of
from ionmill.sam.evolved.run import Run, gas_of, prepare_run
from ionmill.sam.evolved.thermograms import (
    Correction,
    Source,
    Thermogram,
    choose_correction,
    thermograms_of,
)
from ionmill.sam.read.archive import OvenTable
from ionmill.sam.read.telemetry import read_telemetry
from ionmill.sam.settings import EvolvedGas, SamSettings

#: Starting processes pays from so many runs on.
FEWEST_RUNS_IN_PARALLEL = 8
#: So many runs fill a page of thermograms.
DRAWN_RUNS = 6


class ReadingFlag(IntFlag):
    SATURATED = 1


@dataclass(frozen=True)
class Analysis:
    run: Run
    correction: Correction
    thermograms: dict[int, Thermogram]
    releases: list[Release]


def analyse_archive(
    found: Mapping[str, list[OvenTable]], settings: SamSettings, threads: int = 1
) -> tuple[xr.Dataset, xr.Dataset]:
    """The thermograms and the releases of the tables that `find_oven_tables` has found.

    Without a usable run, both hold attributes only.
    """
    threads = threads if len(found) >= FEWEST_RUNS_IN_PARALLEL else 1
    loaded = in_processes(partial(_load, settings), list(found.values()), threads)
    runs = [run for run, _ in loaded if run]
    pairs = [(run, choose_correction(run, runs, settings)) for run in runs]
    analyses = in_processes(partial(_analyse, settings), pairs, threads)
    products = datasets_of(analyses, settings.evolved_gas)
    named = {*settings.evolved_gas.windows, *settings.evolved_gas.drawn}
    unused = sorted(named - {run.table.experiment for run in runs})
    for product in products:
        reject(product, [one for _, some in loaded for one in some])
        for name in unused:
            note(product, "warnings", f"sam.evolved_gas names {name}, which is not a usable run")
    return products


def analyse_table(
    table: OvenTable, readings: xr.Dataset, settings: SamSettings
) -> tuple[xr.Dataset, xr.Dataset]:
    """The thermograms and the releases of one table, by itself."""
    run = prepare_run(table, readings, settings)
    analysis = _analyse(settings, (run, choose_correction(run, [], settings)))
    return datasets_of([analysis], settings.evolved_gas)


def _load(settings: SamSettings, tables: list[OvenTable]) -> tuple[Run | None, list[Rejection]]:
    """An experiment's best usable table, and why the better ones were not."""
    if tables[0].experiment in map(str, settings.exclude):
        return None, [(tables[0].name, "left out by sam.exclude")]
    rejected: list[Rejection] = []
    column = settings.evolved_gas.temperature_column
    for table in tables:
        try:
            readings = read_telemetry(table.path, settings.rate_column, column)
            if "temperature" in readings:
                return prepare_run(table, readings, settings), rejected
        except InputError as error:
            rejected.append((table.name, error.reason))
    return None, rejected


def _analyse(settings: SamSettings, pair: tuple[Run, Correction]) -> Analysis:
    run, correction = pair
    thermograms = thermograms_of(run, correction, settings)
    return Analysis(run, correction, thermograms, releases_of(run, thermograms, settings))


def datasets_of(
    analyses: Sequence[Analysis], settings: EvolvedGas
) -> tuple[xr.Dataset, xr.Dataset]:
    if not analyses:
        return xr.Dataset(), xr.Dataset()
    thermograms = _thermogram_dataset(analyses).assign(_run_variables(analyses))
    for one in analyses:
        _note_run(thermograms, one, settings)
    thermograms = thermograms.assign(_selection_variables(thermograms, settings))
    releases = _release_dataset(analyses, settings)
    record_checks(thermograms, check_evolved_gas(thermograms, releases))
    return thermograms, inherit(releases, [thermograms])


def _selection_variables(thermograms: xr.Dataset, settings: EvolvedGas) -> dict[str, Any]:
    """What the figures and the report are to show."""
    is_drawn = np.isin(thermograms.experiment.values, settings.drawn)
    if not is_drawn.any():
        is_drawn[:DRAWN_RUNS] = True
    is_named = np.isin(thermograms.mz.values, settings.mz)
    return {
        "drawn": ("experiment", is_drawn.astype(np.int8), described("1 where the run is drawn")),
        "requested": ("mz", is_named.astype(np.int8), described("1 where the settings name it")),
    }


def _note_run(dataset: xr.Dataset, one: Analysis, settings: EvolvedGas) -> None:
    name, source = one.run.table.experiment, one.correction.source
    note(dataset, "inputs", one.run.table.name)
    note(dataset, "warnings", *one.run.warnings)
    if one.run.synthetic:
        mark_synthetic(dataset)
    if one.run.oven.ends_heating:
        end = f"{one.run.oven.temperature[-1]:.0f} °C, while the oven is still heating"
        note(dataset, "warnings", f"{one.run.table.name} ends at {end}; is it cut short?")
    wanted = {*settings.mz, *settings.sensitivity}
    wanted.update(mz for windows in settings.windows.get(name, []) for mz in windows.mz)
    if unread := ", ".join(map(str, sorted(wanted - one.thermograms.keys()))):
        note(dataset, "warnings", f"{name} reads m/z {unread} too seldom for a thermogram")
    note(dataset, "corrections_applied", "evolved gas: a linear background under each release")
    if source is Source.NONE:
        note(dataset, "corrections_skipped", f"dead time: {one.run.table.name} is uncorrected")
    else:
        note(dataset, "corrections_applied", f"evolved gas: dead time ({source.value})")
    if source in (Source.FITTED, Source.GIVEN):
        origin = one.correction.fitted_to or "sam.dead_time"
        note(dataset, "calibration", f"dead time from {origin}: {one.correction.curve}")
    if any(each.rebuilt.any() for each in one.thermograms.values()):
        note(dataset, "corrections_applied", "evolved gas: folded parents rebuilt from weak ions")


def _thermogram_dataset(analyses: Sequence[Analysis]) -> xr.Dataset:
    """Each m/z has its own time within a scan. A scan that does not read it holds NaN."""
    masses = sorted({mz for one in analyses for mz in one.thermograms})
    count = 1 + max(scans[-1] for one in analyses for scans in one.run.scans.values())
    meanings = {
        "time": described("time from the first reading", "s"),
        "observed_rate": described("count rate, as in the table", "s-1"),
        "rate": described("count rate, corrected for dead time and rebuilt where folded", "s-1"),
        "rate_random_error": described("counting error, widened to the scatter", "s-1"),
        "rate_systematic_error": described("error of the dead time and the rebuilding", "s-1"),
        "background": described("background under a release", "s-1"),
    }
    shape = (len(analyses), len(masses), count)
    values = np.full((len(meanings), *shape), np.nan, np.float32)
    rebuilt, saturated = np.zeros((2, *shape), np.int8)
    temperature = np.full((len(analyses), count), np.nan)
    for row, one in enumerate(analyses):
        for mz, own in one.thermograms.items():
            at = (row, masses.index(mz), one.run.scans[mz])
            background = np.full(len(own.rebuilt), np.nan)
            for release in (release for release in one.releases if release.mz == mz):
                inside = own.trace.within((release.limits.start, release.limits.end))
                background[inside] = release.background[inside]
            columns = (
                *(own.trace.time, one.run.traces[mz].rate, own.trace.rate),
                *(np.sqrt(own.trace.variance), own.dead_time_error + own.rebuilding_error),
                background,
            )
            for variable, column in zip(values, columns, strict=True):
                variable[at] = column
            rebuilt[at], saturated[at] = own.rebuilt, own.saturated
        middle = np.ma.masked_invalid(values[0, row]).mean(0).filled(np.nan)
        temperature[row] = one.run.oven.at(middle)
    dims = ("experiment", "mz", "scan")
    dataset = xr.Dataset(
        {name: (dims, array, meanings[name]) for name, array in zip(meanings, values, strict=True)},
        {
            "experiment": [one.run.table.experiment for one in analyses],
            "mz": ("mz", np.array(masses, np.int32), described("whole m/z")),
        },
    )
    raised = {ReadingFlag.SATURATED: xr.DataArray(saturated, dims=dims)}
    return dataset.assign(
        temperature=(dims[::2], temperature, described("oven temperature (°C)", "degC")),
        rebuilt=(dims, rebuilt, described("1 where the rate is rebuilt from the weak ions")),
        qc=flag_variable(ReadingFlag, dataset.rate, raised),
    ).rename(time="seconds")


def _run_variables(analyses: Sequence[Analysis]) -> dict[str, Any]:
    rows = []
    for one in analyses:
        run, curve = one.run, one.correction.curve
        chi_square = run.fit[1].reduced_chi_square if run.fit else np.nan
        rows.append(
            {
                "file": run.table.name,
                "temperature_column": run.temperature_column,
                "ends_heating": np.int8(run.oven.ends_heating),
                "dead_time": one.correction.source.value,
                "fitted_to": one.correction.fitted_to or "nothing",
                "form": curve.form if curve else "none",
                "alpha": curve.alpha if curve else np.nan,
                "beta": curve.beta if curve else np.nan,
                "reduced_chi_square": chi_square if curve is not None else np.nan,
            }
        )
    meanings = {
        "file": described("table of the run", None),
        "temperature_column": described("column that gave the temperature", None),
        "ends_heating": described("1 where the table ends while the oven is still heating"),
        "dead_time": described("source of the dead-time correction", None),
        "fitted_to": described("run and m/z to which the dead time was fitted", None),
        "form": described("rate in the exponent of the dead time", None),
        "alpha": described("dead time at low rates", "s"),
        "beta": described("growth of the dead time with the rate", "s"),
        "reduced_chi_square": described("reduced chi-square of the run's own fit of dead time"),
    }
    return {
        name: ("experiment", [r[name] for r in rows], attrs) for name, attrs in meanings.items()
    }


def _release_dataset(analyses: Sequence[Analysis], settings: EvolvedGas) -> xr.Dataset:
    pairs = [(one.run, release) for one in analyses for release in one.releases]
    releases = [release for _, release in pairs]

    def variable(values: Any, meaning: str, units: str | None = "1") -> tuple[Any, ...]:
        return "release", np.array(values, float if units else str), described(meaning, units)

    dataset = xr.Dataset(
        {
            "experiment": variable([run.table.experiment for run, _ in pairs], "run", None),
            "mz": ("release", np.array([r.mz for r in releases], np.int32), described("whole m/z")),
            "gas": variable(
                [gas_of(r.mz) or "unknown" for r in releases], "usual gas of the m/z", None
            ),
            "peak_c": variable([r.peak for r in releases], "temperature of the peak", "degC"),
            "peak_c_error": variable([r.peak_error for r in releases], "its random error", "K"),
            "counts": variable([r.counts for r in releases], "counts, net of the background"),
        }
    )
    dataset.peak_c_error.attrs["units_metadata"] = "temperature: difference"
    for name in ("start", "end"):
        times = [getattr(r.limits, name) for r in releases]
        degrees = [run.oven.at(time) for (run, _), time in zip(pairs, times, strict=True)]
        dataset[f"{name}_c"] = variable(degrees, f"temperature at the {name}", "degC")
        dataset[f"{name}_s"] = variable(times, f"{name}, from the first reading", "s")
    for name, meaning in (
        ("random_error", "counting error, in the release and in its windows"),
        ("systematic_error", "error of the background's course, dead time and rebuilding"),
        ("dead_time_error", "part of the systematic error that is due to dead time"),
    ):
        dataset[f"counts_{name}"] = variable([getattr(r, name) for r in releases], meaning)
    error = np.hypot(dataset.counts_random_error.values, dataset.counts_systematic_error.values)
    dataset["counts_error"] = variable(error, "random and systematic error")
    for name, field, meaning in (
        ("closure", "closure", "unfolded counts over those that the weak ions imply"),
        ("uncalibrated_ratio", "ratio", "counts over the parent's, uncalibrated"),
    ):
        values, errors = np.reshape([getattr(r, field) for r in releases], (-1, 2)).T
        dataset[name], dataset[f"{name}_error"] = (
            variable(values, meaning),
            variable(errors, "its error"),
        )
    if settings.sensitivity:
        counts = dataset.counts.values
        sensitivity = np.array([settings.sensitivity.get(r.mz, np.nan) for r in releases])
        error = np.hypot(error, settings.sensitivity_error * counts)
        dataset["micromoles"] = variable(counts / sensitivity, "amount of gas", "umol")
        dataset["micromoles_error"] = variable(error / sensitivity, "its error", "umol")
    raised = {
        flag: xr.DataArray(np.array([flag in r.flags for r in releases], bool), dims="release")
        for flag in ReleaseFlag
    }
    return dataset.assign(qc=flag_variable(ReleaseFlag, dataset.counts, raised))
