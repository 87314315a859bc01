"""One experiment: from its measured scans to the estimates of its scans, regions and modes."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import xarray as xr

from ionmill.sam.constants import PLAIN_AREA_SCALE, ConstantSet, on_area_scale
from ionmill.sam.measure import content
from ionmill.sam.measure.continuum import with_continuum
from ionmill.sam.measure.flags import flag_beyond_correction, flag_folds, flag_scans
from ionmill.sam.measure.intervals import find_intervals
from ionmill.sam.measure.net import net_signals
from ionmill.sam.measure.scans import ScanKind, with_area_factor
from ionmill.sam.model.estimates import Estimate, NetSignals, estimate, widened_by_scatter
from ionmill.sam.model.names import FRACTIONAL, M22, MARKERS, MASSES
from ionmill.sam.retrieve.remarks import why_no_result
from ionmill.sam.retrieve.results import Retrieval, experiments_dataset, with_scan_results
from ionmill.sam.settings import Intervals, IsotopeRatios

#: The calibration cell holds neither O2 nor CO.
CELL_MARKERS = (14, 22, 40)


@dataclass(frozen=True)
class Prepared:
    """An experiment, as far as it can be taken before an interpretation is chosen."""

    scans: xr.Dataset
    #: By position in MODES.
    net: dict[int, NetSignals]
    drift_correction: bool
    m36_error: float


def admission(scans: xr.Dataset) -> str:
    """Why a run was measured. The first release did not say."""
    return str(scans.admitted_by.values[0]) if "admitted_by" in scans else content.BY_NAME


def prepare(
    scans: xr.Dataset,
    constants: ConstantSet,
    intervals: Intervals | None = None,
    drift_correction: bool = True,
    isotopes: IsotopeRatios | None = None,
) -> Prepared:
    """Find an experiment's intervals, flag its scans and take the background off."""
    scans, isotopes = find_intervals(scans, intervals), isotopes or IsotopeRatios()
    if admission(scans) == content.AS_CELL:
        scans = with_continuum(flag_scans(scans, CELL_MARKERS))
    else:
        scans = flag_folds(with_continuum(flag_scans(scans, MARKERS)), constants, isotopes)
        scans = content.flag_other_gas(scans, admission(scans))
    options = (drift_correction, isotopes.ar40_ar36_error)
    return Prepared(scans, _net_with_gas(scans, *options), *options)


def _net_with_gas(
    scans: xr.Dataset, drift_correction: bool, m36_error: float
) -> dict[int, NetSignals]:
    by_mode = net_signals(scans, drift_correction=drift_correction, m36_error=m36_error)
    columns = [M22, MASSES.index(40)]
    return {mode: one for mode, one in by_mode.items() if (one.net[:, columns] > 0).all()}


def pooled_results(
    experiments: Sequence[Prepared], constants: ConstantSet, measured_scale: float
) -> xr.Dataset:
    """A trial of a set of constants: each experiment's results, and none of regions or scans."""
    scale = constants.area_scale or measured_scale
    on_measured = on_area_scale(constants, measured_scale)
    results = []
    for one in experiments:
        pooled = {mode: _pooled(net, on_measured.values[mode])[0] for mode, net in one.net.items()}
        if pooled:
            results.append(Retrieval(one.scans, pooled))
    if not results:
        return xr.Dataset()
    m22 = np.full((len(results), 2), np.nan)
    for row, one in enumerate(one for one in experiments if one.net):
        for mode, net in one.net.items():
            m22[row, mode] = net.net[:, M22].mean()
    m22[:, FRACTIONAL] *= scale / measured_scale
    trial = experiments_dataset(results, on_measured)
    return trial.assign(m22_signal=(("experiment", "scan_mode"), m22)).assign_attrs(
        area_scale=scale
    )


def _pooled(signals: NetSignals, constants: np.ndarray) -> tuple[Estimate, list[Estimate]]:
    """The estimate of all the scans, and that of each."""
    singles = [estimate(signals.select([row]), constants) for row in range(len(signals.scans))]
    return widened_by_scatter(estimate(signals, constants), singles), singles


def finish(
    prepared: Prepared, constants: ConstantSet, measured_scale: float = PLAIN_AREA_SCALE
) -> Retrieval:
    """An experiment's results, with its peak areas brought to the scale of the constants."""
    factor = (constants.area_scale or measured_scale) / measured_scale
    scans = with_area_factor(prepared.scans, factor)
    scans = flag_beyond_correction(scans, constants.values[:, 0])
    result = Retrieval(scans)
    by_scan: dict[int, Estimate] = {}
    for mode, signals in _net_with_gas(
        scans, prepared.drift_correction, prepared.m36_error
    ).items():
        values = constants.values[mode]
        result.pooled[mode], singles = _pooled(signals, values)
        by_scan |= dict(zip(signals.scans.tolist(), singles, strict=True))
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
