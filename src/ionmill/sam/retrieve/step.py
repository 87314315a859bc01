"""Mixing ratios for each scan, region and experiment, from the measured scans."""

import numpy as np
import xarray as xr

from ionmill.common.checks import record_checks
from ionmill.common.provenance import (
    Topic,
    described,
    inherit,
    mark_synthetic,
    note,
    reject,
    rejections,
)
from ionmill.errors import ConfigError
from ionmill.sam.constants import ConstantSet, area_scale_of, published
from ionmill.sam.measure.content import AS_CELL
from ionmill.sam.measure.step import join
from ionmill.sam.model.season import in_sols
from ionmill.sam.retrieve import tuning
from ionmill.sam.retrieve.choice import Choice, choose_interpretation, with_both_interpretations
from ionmill.sam.retrieve.comparisons import with_second_co2
from ionmill.sam.retrieve.experiment import Prepared, admission, finish, prepare
from ionmill.sam.retrieve.remarks import experiment_warnings
from ionmill.sam.retrieve.results import Retrieval, results_dataset
from ionmill.sam.settings import SamSettings

_UNUSED_CELL = (
    "not an atmospheric experiment: it is the calibration cell; `constants: cgas` uses it"
)


def retrieve(
    signals: xr.Dataset,
    constants: ConstantSet,
    settings: SamSettings,
    level2: xr.Dataset | None = None,
) -> tuple[xr.Dataset, xr.Dataset]:
    """Work out mixing ratios from peak signals, by equations 1 to 4 of Franz et al. 2015.

    Parameters
    ----------
    signals : xarray.Dataset
        What `measure_archive` returns, or `signals.nc`.
    constants : ConstantSet
        What `load_constants` returns.
    settings : SamSettings
        The intervals, the interpretation of the m/z 22 correction and the expected isotope ratios.
    level2 : xarray.Dataset, optional
        What `read_level2` returns. It helps to choose the interpretation, and `constants: level2`
        fits the constants to it.

    Returns
    -------
    scans : xarray.Dataset
        `signals`, with each scan's role, quality flags and own mixing ratios.
    results : xarray.Dataset
        `vmr` (mole fractions, 0 to 1) and `ratio` (isotope and element ratios) by `experiment` and
        `scan_mode`, with random and systematic errors (1σ). The prefixes `region_` and `mean_` give
        the same for each region and for the mean over experiments. It has no variables if no
        experiment gives a result.

    Raises
    ------
    IonmillError
        If `mean_of` or `constants` asks for an experiment that has no result.
    """
    level2 = xr.Dataset() if level2 is None else level2
    remarks = inherit(xr.Dataset(), [signals])
    reject(remarks, rejections(signals))
    scale = area_scale_of(signals)
    experiments, cells = _prepared(signals, constants, settings, remarks)
    choice = choose_interpretation(experiments, constants, scale, level2, settings)
    constants = choice.constants
    if settings.constants == tuning.CELL:
        constants = tuning.tuned_to_cell(cells, constants, scale, settings.cell_error)
    elif settings.constants == tuning.LEVEL2:
        constants = tuning.tuned_to_level2(experiments, constants, scale, level2)
    retrievals = [finish(one, constants, scale) for one in experiments]
    for one in retrievals:
        _note_experiment(remarks, one, constants)
    scans = join([_with_mission_time(one.scans) for one in retrievals], "scan")
    results = _results([one for one in retrievals if one.pooled], constants, choice, settings)
    record_checks(remarks, [choice.check] if experiments else [])
    if choice.trials:
        _note_interpretation(remarks, choice)
        _note_method(remarks, constants, settings.drift_correction)
        topic: Topic = "corrections_applied" if "continuum" in scans else "corrections_skipped"
        note(remarks, topic, "continuum, as the empty masses show it")
    for product in (scans, results):
        reject(inherit(product, [remarks]), rejections(remarks))
        product.attrs |= {
            "reading": choice.name,
            "reading_reason": choice.reason,
            "area_scale": constants.area_scale,
            "analysis_parameters": signals.attrs.get("analysis_parameters", "{}"),
        }
    return scans, results


def _prepared(
    signals: xr.Dataset, constants: ConstantSet, settings: SamSettings, remarks: xr.Dataset
) -> tuple[list[Prepared], list[Prepared]]:
    """The atmospheric experiments, and the runs of the calibration cell."""
    numbers = np.unique(signals.experiment).tolist() if "scan" in signals.dims else []
    for number in sorted(settings.intervals.keys() - set(numbers)):
        note(remarks, "warnings", f"sam.intervals names {number}, which was not reprocessed")
    experiments, cells = [], []
    for number in numbers:
        scans = signals.isel(scan=signals.experiment.values == number)
        given = settings.intervals.get(number)
        one = prepare(scans, constants, given, settings.drift_correction, settings.isotope_ratios)
        if admission(scans) != AS_CELL:
            experiments.append(one)
        elif settings.constants != tuning.CELL:
            reject(remarks, [(str(scans.file.values[0]), _UNUSED_CELL)])
        elif one.net:
            cells.append(one)
        else:
            reason = "the calibration cell gives no result: it lacks a background or a sample"
            reject(remarks, [(str(scans.file.values[0]), reason)])
    return experiments, cells


def _with_mission_time(scans: xr.Dataset) -> xr.Dataset:
    """An axis on which both the experiments and their scans lie in order."""
    sols = scans.sol.values + in_sols(scans.start.values)
    attrs = described("sol of the experiment, plus the time since its first reading")
    return scans.assign(mission_time=("scan", sols, attrs))


def _results(
    retrievals: list[Retrieval], constants: ConstantSet, choice: Choice, settings: SamSettings
) -> xr.Dataset:
    numbers = [int(one.scans.experiment[0]) for one in retrievals]
    in_mean = _chosen_for_mean(numbers, settings.mean_of)
    if not retrievals:
        return xr.Dataset()
    results = with_second_co2(
        results_dataset(retrievals, constants, in_mean), settings.isotope_ratios
    )
    return with_both_interpretations(results, choice)


def _note_experiment(remarks: xr.Dataset, one: Retrieval, constants: ConstantSet) -> None:
    number = int(one.scans.experiment[0])
    if one.pooled:
        found = experiment_warnings(one, constants)
        note(remarks, "warnings", *(f"experiment {number}: {line}" for line in found))
    else:
        reason = "; ".join(dict.fromkeys(one.failures.values()))
        reject(remarks, [(str(one.scans.file.values[0]), reason)])
        note(remarks, "warnings", f"experiment {number} gives no result: {reason}")


def _note_interpretation(remarks: xr.Dataset, choice: Choice) -> None:
    used = (
        f"area scale {choice.constants.area_scale:g}, unit a {choice.constants.values[0, 0]:.4g} s"
    )
    line = f"{choice.name} interpretation of the m/z 22 correction ({used}): {choice.reason}"
    note(remarks, "calibration", line)
    if choice.check.status == "fail":
        note(remarks, "warnings", line)


def _note_method(remarks: xr.Dataset, constants: ConstantSet, drift_correction: bool) -> None:
    note(remarks, "calibration", f"constants {constants.name}: {constants.source}")
    note(
        remarks,
        "corrections_applied",
        "background subtraction",
        "pressure effect on m/z 22 (equations 2 and 3)",
        "CO2 fragments at m/z 32 (equation 4) and m/z 12",
    )
    topic: Topic = "corrections_applied" if drift_correction else "corrections_skipped"
    note(remarks, topic, "pressure drift between the masses of a scan")
    if constants.tuned_to == tuning.LEVEL2:
        note(
            remarks,
            "warnings",
            "the constants were fitted to level 2, so agreement with level 2 is not a test",
        )
    if constants.synthetic:
        mark_synthetic(remarks)


def _chosen_for_mean(numbers: list[int], wanted: list[int]) -> list[int]:
    if wanted and not set(wanted) <= set(numbers):
        missing = ", ".join(map(str, sorted(set(wanted) - set(numbers))))
        found = ", ".join(map(str, numbers)) or "none"
        raise ConfigError(
            f"sam.mean_of names {missing}, which has no result; these have one: {found}"
        )
    papers = published("franz2015")["experiments"]
    return wanted or (papers if set(papers) <= set(numbers) else numbers)
