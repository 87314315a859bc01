"""Mixing ratios for each scan, region and experiment, from the measured scans."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np
import xarray as xr

from ionmill.common.provenance import Topic, inherit, mark_synthetic, note, reject, rejections
from ionmill.errors import ConfigError
from ionmill.sam.constants import ConstantSet
from ionmill.sam.flag import ScanFlag, flag_scans
from ionmill.sam.model.intervals import Role, find_intervals
from ionmill.sam.model.names import GASES, MARKERS, MASSES, MODES
from ionmill.sam.model.net import net_signals
from ionmill.sam.model.published import published
from ionmill.sam.model.ratios import QUANTITIES, Estimate, estimate, widened_by_scatter
from ionmill.sam.model.scans import ScanKind
from ionmill.sam.retrieve.results import ExperimentResult, results_dataset, with_scan_results
from ionmill.sam.settings import Intervals, SamSettings

#: Two results further apart than this many errors get a warning.
DISAGREEMENT_SIGMAS = 4.0
#: The paper's range is rough: its own Table 3 gives 29 % (fractional) and 25 % (unit scans).
M32_MARGIN = 0.2
#: The seasons move Ar and N2 by far less than this factor.
IMPLAUSIBLE_FACTOR = 2.0
_OVERRIDE = "see the intervals figure, and set sam.intervals if it is wrong"


@dataclass
class Retrieval:
    """What one experiment gives. Modes are positions in MODES."""

    scans: xr.Dataset
    pooled: dict[int, Estimate] = field(default_factory=dict)
    by_region: dict[tuple[int, int], Estimate] = field(default_factory=dict)
    #: Why a mode gave nothing.
    failures: dict[int, str] = field(default_factory=dict)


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
        sol, dead_time = int(scans.sol[0]), str(scans.dead_time.values[0])
        results.append(ExperimentResult(number, sol, dead_time, one.pooled, one.by_region))
        for warning in _warnings(one, constants):
            note(remarks, "warnings", f"experiment {number}: {warning}")
    if results:
        _note_method(remarks, constants, settings.drift_correction)
    in_mean = _chosen_for_mean([result.number for result in results], settings.mean_of)
    products = (
        xr.concat(parts, "scan", data_vars="minimal", join="exact") if parts else xr.Dataset(),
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
            result.failures[mode] = (
                f"no sample: m/z 22 or 40 is not above the background; {_OVERRIDE}"
            )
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
            result.failures.setdefault(mode, why_no_result(scans, mode))
    if not result.pooled and not result.failures:
        result.failures[0] = why_no_result(scans, 0)
    result.scans = with_scan_results(scans, by_scan, constants)
    return result


def why_no_result(scans: xr.Dataset, mode: int) -> str:
    """The first reason why the flagged scans of a mode leave nothing to work with."""
    if not (scans.kind == mode).any():
        unread = np.isnan(scans.centre_rate.sel(mass=list(MARKERS)).values).all(0)
        which = f"m/z {_listed(unread)} is never read, and " if unread.any() else ""
        return f"missing marker: {which}no scan spans m/z {min(MARKERS)} to {max(MARKERS)}"
    own = scans.isel(scan=scans.kind.values == mode)
    sample = own.isel(scan=own.role.values == Role.SAMPLE)
    background = own.isel(scan=own.role.values == Role.BACKGROUND)
    if not sample.sizes["scan"]:
        return f"no sample: no scans stand above the background; {_OVERRIDE}"
    for part, where in ((sample, "sample"), (background, "background")):
        saturated = part.saturated.sel(peak=list(MARKERS)).values == 1
        unusable = np.isnan(part.signal.sel(mass=list(MARKERS)).values)
        if not part.sizes["scan"]:
            return f"no background: no scans of the empty instrument were found; {_OVERRIDE}"
        if unusable.any(1).all() and saturated.any():
            return f"saturated marker: m/z {_listed(saturated.any(0))} in the {where} scans"
        if unusable.any(1).all():
            return f"missing marker: m/z {_listed(unusable.any(0))} in the {where} scans"
    if (sample.qc.values & ScanFlag.BEYOND_M22_CORRECTION).any():
        return "m/z 22 is far beyond the signals for which equation 2 holds"
    return f"no background or no sample: their scans disagree with one another; {_OVERRIDE}"


def _listed(markers: np.ndarray) -> str:
    return ", ".join(str(mass) for mass, chosen in zip(MARKERS, markers, strict=True) if chosen)


def _warnings(one: Retrieval, constants: ConstantSet) -> Iterator[str]:
    role = one.scans.role.values
    if np.argmax(role == Role.BACKGROUND) > np.argmax(role == Role.SAMPLE):
        yield "its background was taken after the sample, and may hold some of the gas"
    if not (one.scans.spectrum.values[role == Role.BACKGROUND] > 0).any():
        yield "its background reads zero at every m/z; was the filament off?"
    for mode, reason in one.failures.items():
        yield f"{MODES[mode]} scans give no result: {reason}"
    for region in np.unique(one.scans.region.values[role == Role.SAMPLE]).tolist():
        own = one.scans.isel(scan=np.isin(one.scans.region.values, [0, region]))
        for mode in one.pooled:
            is_read = (own.kind.values == mode) & (own.region.values == region)
            if is_read.any() and (region, mode) not in one.by_region:
                reason = why_no_result(own, mode)
                yield f"region {region} gives no result in {MODES[mode]} scans: {reason}"
    for mode, result in one.pooled.items():
        for marker, (low, high) in published("usual_corrections").items():
            share = result.value[QUANTITIES.index(f"{marker}_correction")]
            margin = M32_MARGIN if marker == "m32" else 0
            if not low * (1 - margin) <= round(share, 2) <= high * (1 + margin):
                yield (
                    f"the m/z {marker[1:]} correction removes {100 * share:.1f} % in {MODES[mode]} "
                    f"scans, where {100 * low:.0f}–{100 * high:.0f} % is usual on Mars"
                )
        for gas in ("Ar", "N2"):
            factor = result.value[GASES.index(gas)] / published("franz2015")[gas][0]
            if not 1 / IMPLAUSIBLE_FACTOR < factor < IMPLAUSIBLE_FACTOR:
                yield f"{gas} is {factor:.2g} times its value on Mars in {MODES[mode]} scans"
        if negative := [gas for gas, vmr in zip(GASES, result.value, strict=False) if vmr < 0]:
            yield f"{', '.join(negative)} comes out negative in {MODES[mode]} scans"
    if len(one.pooled) == len(MODES):
        difference = one.pooled[0].value - one.pooled[1].value
        variance = sum(
            (result.random + result.systematic(constants.covariance[mode])).diagonal()
            for mode, result in one.pooled.items()
        )
        apart = abs(difference) > DISAGREEMENT_SIGMAS * np.sqrt(np.maximum(variance, 0))
        if gases := [gas for gas, is_apart in zip(GASES, apart, strict=False) if is_apart]:
            yield f"unit and fractional scans disagree on {', '.join(gases)}"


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
