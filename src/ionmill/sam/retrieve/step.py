"""Mixing ratios for each scan, region and experiment, from the measured scans."""

import numpy as np
import xarray as xr

from ionmill.common.provenance import Topic, inherit, mark_synthetic, note, reject, rejections
from ionmill.errors import ConfigError
from ionmill.sam.constants import ConstantSet, published
from ionmill.sam.measure.flags import flag_scans
from ionmill.sam.measure.intervals import find_intervals
from ionmill.sam.measure.net import net_signals
from ionmill.sam.measure.scans import ScanKind
from ionmill.sam.measure.step import join
from ionmill.sam.model.estimates import Estimate, estimate, widened_by_scatter
from ionmill.sam.model.names import MASSES
from ionmill.sam.retrieve.remarks import oddities, why_no_result
from ionmill.sam.retrieve.results import Retrieval, results_dataset, with_scan_results
from ionmill.sam.settings import Intervals, SamSettings


def retrieve(
    signals: xr.Dataset, constants: ConstantSet, settings: SamSettings
) -> tuple[xr.Dataset, xr.Dataset]:
    """Every scan with its flags and mixing ratios; and the results of regions and experiments."""
    numbers = np.unique(signals.experiment).tolist() if "scan" in signals.dims else []
    remarks = inherit(xr.Dataset(), [signals])
    for number in sorted(settings.intervals.keys() - set(numbers)):
        note(remarks, "warnings", f"sam.intervals names {number}, which was not reprocessed")
    parts, results, rejected = [], [], rejections(signals)
    for number in numbers:
        scans = signals.isel(scan=signals.experiment.values == number)
        given = settings.intervals.get(number)
        one = retrieve_experiment(scans, constants, given, settings.drift_correction)
        parts.append(one.scans)
        if not one.pooled:
            reason = "; ".join(dict.fromkeys(one.failures.values()))
            rejected.append((str(scans.file.values[0]), reason))
            note(remarks, "warnings", f"experiment {number} gives no result: {reason}")
            continue
        results.append(one)
        for warning in oddities(one, constants):
            note(remarks, "warnings", f"experiment {number}: {warning}")
    if results:
        _note_method(remarks, constants, settings.drift_correction)
    in_mean = _chosen_for_mean([int(one.scans.experiment[0]) for one in results], settings.mean_of)
    products = (
        join(parts, "scan"),
        results_dataset(results, constants, in_mean) if results else xr.Dataset(),
    )
    for product in products:
        reject(inherit(product, [remarks]), rejected)
    return products


def retrieve_experiment(
    scans: xr.Dataset,
    constants: ConstantSet,
    intervals: Intervals | None = None,
    drift_correction: bool = True,
) -> Retrieval:
    """One experiment, from its measured scans."""
    scans = flag_scans(find_intervals(scans, intervals), tuple(constants.values[:, 0]))
    result = Retrieval(scans)
    by_scan: dict[int, Estimate] = {}
    for mode, signals in net_signals(scans, drift_correction=drift_correction).items():
        values = constants.values[mode]
        if not (signals.net[:, [MASSES.index(22), MASSES.index(40)]] > 0).all():
            continue
        singles = [estimate(signals.select([row]), values) for row in range(len(signals.scans))]
        by_scan |= dict(zip(signals.scans.tolist(), singles, strict=True))
        result.pooled[mode] = widened_by_scatter(estimate(signals, values), singles)
        for region in np.unique(signals.region).tolist():
            members = signals.region == region
            own = [single for single, inside in zip(singles, members, strict=True) if inside]
            whole = estimate(signals.select(members), values)
            result.by_region[region, mode] = widened_by_scatter(whole, own)
    for mode in np.unique(scans.kind).tolist():
        if mode != ScanKind.PARTIAL and mode not in result.pooled:
            result.failures[mode] = why_no_result(scans, mode)
    if not result.pooled and not result.failures:
        result.failures[0] = why_no_result(scans, 0)
    result.scans = with_scan_results(scans, by_scan, constants)
    return result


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
    if constants.synthetic:
        mark_synthetic(remarks)


def _chosen_for_mean(numbers: list[int], wanted: list[int]) -> list[int]:
    if wanted and not set(wanted) <= set(numbers):
        missing = ", ".join(map(str, sorted(set(wanted) - set(numbers))))
        found = ", ".join(map(str, numbers)) or "none"
        raise ConfigError(f"sam.mean_of names {missing}, without a result; with one: {found}")
    papers = published("franz2015")["experiments"]
    return wanted or (papers if set(papers) <= set(numbers) else numbers)
