"""The checks of the atmospheric experiments. Each check pools them all."""

from collections.abc import Mapping

import numpy as np
import xarray as xr
from scipy.special import ndtri

from ionmill.common.checks import Check, Status, checks_of, grade
from ionmill.sam.check import biases
from ionmill.sam.constants import published
from ionmill.sam.measure.detector import UNCORRECTED
from ionmill.sam.measure.intervals import Role
from ionmill.sam.measure.net import background_trends, used_scans
from ionmill.sam.model.background import background_changes
from ionmill.sam.model.differences import Differences
from ionmill.sam.model.names import GASES, MARKERS, MASSES, MODES, Floats
from ionmill.sam.retrieve import comparisons
from ionmill.sam.retrieve.remarks import M32_MARGIN
from ionmill.sam.retrieve.tuning import LEVEL2
from ionmill.sam.settings import IsotopeRatios

#: In σ. Among many comparisons the limits rise, so that chance passes them no more often than
#: in these shares of the runs.
WARN_SIGMAS, FAIL_SIGMAS = 3.0, 4.0
WARN_CHANCE, FAIL_CHANCE = 0.01, 0.002
#: Shares of the signal past which a correction, or the background, decides the result.
LARGEST_M22, LARGEST_M32 = 0.25, 0.9
BACKGROUND_WARN, BACKGROUND_FAIL = 0.25, 0.6
#: Shares of a net signal that a moving background, or the dead time's error, may change.
DRIFT_WARN, DRIFT_FAIL = 0.005, 0.02
DEAD_TIME_WARN, DEAD_TIME_FAIL = 0.003, 0.01
#: The gases that a fault at each marker moves. CO2 is in the sum that normalises them all.
_GASES_OF = {12: ("CO",), 14: ("N2",), 22: GASES, 32: ("O2",), 40: ("Ar",)}
_NAMES = (
    *("scan modes agree", "two CO2 agree", "closure with level 2", "m/z 22 correction size"),
    *("m/z 32 correction size", "background small", "background steady", "dead time known"),
)
MODES_AGREE, TWO_CO2, CLOSURE, M22_SIZE, M32_SIZE, SMALL, STEADY, DEAD_TIME = _NAMES


def run_checks(
    scans: xr.Dataset,
    results: xr.Dataset,
    level2: xr.Dataset | None = None,
    isotopes: IsotopeRatios | None = None,
) -> list[Check]:
    """All checks of what `retrieve` gave, that of the interpretation first."""
    if "scan" not in scans.dims:
        return []
    if "vmr" not in results:
        lack = "It needs an experiment with a result."
        names = (*_NAMES, *biases.NAMES)
        return [*checks_of(results), *(Check(name, "not_run", advice=lack) for name in names)]
    return [
        *checks_of(results),
        _modes_agree(results),
        _two_co2_agree(results, isotopes or IsotopeRatios()),
        _closure(results, xr.Dataset() if level2 is None else level2),
        _correction_size(results, 22),
        _correction_size(results, 32),
        *_background(scans),
        _dead_time(scans),
        *biases.check_biases(scans, results),
    ]


def _agreement(name: str, by_gas: Mapping[str, Differences], advice: str, lack: str) -> Check:
    """The mean of each gas over the experiments, and each experiment alone, against its error."""
    findings = []
    for gas, differences in by_gas.items():
        if len(differences):
            number, value, error = differences.worst()
            findings.append((abs(value) / error, gas, f" in {number}", value, error))
            value, error = differences.pooled()
            findings.append((abs(value) / error, gas, "", value, error))
    if not findings:
        return Check(name, "not_run", advice=lack)
    sigmas, gas, where, value, error = max(findings, key=lambda finding: finding[0])
    tails = 2 * sum(len(differences) + 1 for differences in by_gas.values())
    warn = max(WARN_SIGMAS, -ndtri(WARN_CHANCE / tails))
    fail = max(FAIL_SIGMAS, -ndtri(FAIL_CHANCE / tails))
    status = grade(sigmas, warn=warn, fail=fail)
    failed = {finding[1] for finding in findings if finding[0] > fail}
    measured = f"{gas} {100 * value:+.2g} ± {100 * error:.2g} %{where} ({sigmas:.1f}σ)"
    # A fault of CO2 or of its ratio to Ar moves every gas.
    touches = () if failed - set(GASES[1:]) else tuple(gas for gas in GASES if gas in failed)
    limit = f"{fail:.2g}σ"
    return Check(name, status, measured, limit, "" if status == "pass" else advice, touches)


def _modes_agree(results: xr.Dataset) -> Check:
    by_gas = {gas: comparisons.mode_differences(results, "vmr", gas) for gas in GASES}
    advice = (
        "Fractional and unit scans give different results, so the quadrupole's tuning may have "
        "changed. Compare them in experiments.csv, and check sam.peak_half_width and sam.constants."
    )
    return _agreement(MODES_AGREE, by_gas, advice, "It needs an experiment in both scan modes.")


def _two_co2_agree(results: xr.Dataset, isotopes: IsotopeRatios) -> Check:
    advice = (
        "The CO2 from m/z 22 differs from the CO2 from m/z 45 and 46. Look at co2.csv and "
        "figures/m22_correction, and check sam.reading and sam.isotope_ratios."
    )
    by_gas = {"CO2/Ar": comparisons.co2_differences(results, isotopes)}
    return _agreement(TWO_CO2, by_gas, advice, "It needs m/z 45 or 46, read and not saturated.")


def _closure(results: xr.Dataset, level2: xr.Dataset) -> Check:
    if results.attrs.get("tuned_to") == LEVEL2:
        why = "The constants were fitted to level 2, so agreement with it is not a test."
        return Check(CLOSURE, "not_run", advice=why)
    theirs = comparisons.level2_by_experiment(level2, results)
    # The N2 constant of 2017 is known to differ from the paper's.
    is_comparable = ~(theirs.revised_n2_constant & (theirs.gas == "N2"))
    theirs["vmr"] = theirs.vmr.where(is_comparable)
    by_gas = {gas: comparisons.level2_differences(results, theirs, "vmr", gas) for gas in GASES}
    advice = (
        "Our results differ from the SAM team's. Look at figures/closure, and check sam.intervals, "
        "sam.reading and sam.constants."
    )
    return _agreement(CLOSURE, by_gas, advice, "It needs an experiment in both level 1 and 2.")


def _correction_size(results: xr.Dataset, mass: int) -> Check:
    """The paper gives both sizes for fractional scans. In unit scans only an excess is judged."""
    name, largest = (M22_SIZE, LARGEST_M22) if mass == 22 else (M32_SIZE, LARGEST_M32)
    margin = M32_MARGIN if mass == 32 else 0
    low, high = published("usual_corrections")[f"m{mass}"]
    shares = results[f"m{mass}_correction"]
    mode = MODES[bool(shares.sel(scan_mode="fractional").notnull().any())]
    usual, most = float(np.nanmedian(shares.sel(scan_mode=mode))), float(np.nanmax(shares))
    is_low = round(usual, 2) < low * (1 - margin) and (mode == "fractional" or mass == 32)
    is_odd = is_low or round(usual, 2) > high * (1 + margin)
    status: Status = "fail" if most > largest else "warn" if is_odd else "pass"
    advice = {
        22: "The signals are not of the paper's size, or sam.reading is wrong.",
        32: "O2 is not as on Mars, or `c` of sam.constants or the background is wrong.",
    }
    return Check(
        name,
        status,
        f"{100 * usual:.1f} % in {mode} scans; at most {100 * most:.1f} %",
        f"{100 * low:.0f}–{100 * high:.0f} % in fractional scans; fails over {100 * largest:.0f} %",
        "" if status == "pass" else advice[mass],
        _GASES_OF[mass],
    )


def _background(scans: xr.Dataset) -> list[Check]:
    """By experiment and marker: its share of the signal, and the change that its trend implies."""
    numbers = np.unique(scans.experiment.values)
    shares, changes, net = np.full((3, len(numbers), len(MODES), len(MASSES)), np.nan)
    for row, number in enumerate(numbers):
        own = scans.isel(scan=scans.experiment.values == number)
        trends = background_trends(own)
        for mode in list(trends):
            sample, background = used_scans(own, mode)
            level, total = trends[mode].level, own.signal.values[sample].mean(0)
            with np.errstate(invalid="ignore", divide="ignore"):
                shares[row, mode], net[row, mode] = level / total, total - level
            if background.sum() == 1:
                del trends[mode]
        if trends:
            changes[row, list(trends)] = background_changes(list(trends.values()))
    markers = [MASSES.index(mass) for mass in MARKERS]
    shares, drifts = shares[..., markers], abs(changes[..., markers] / net[..., markers])
    advice = "Look at figures/intervals. Choose another background with sam.intervals."
    return [
        _by_marker(
            SMALL, numbers, shares, "of the signal", BACKGROUND_WARN, BACKGROUND_FAIL, advice
        ),
        _by_marker(STEADY, numbers, drifts, "of the net signal", DRIFT_WARN, DRIFT_FAIL, advice),
    ]


def _dead_time(scans: xr.Dataset) -> Check:
    if "signal_dead_time_error" not in scans:
        return Check(DEAD_TIME, "not_run", advice="It needs signals measured by this version.")
    is_used = (scans.role.values == Role.SAMPLE) & (scans.qc.values == 0)
    used = scans.isel(scan=is_used).sel(mass=list(MARKERS))
    shares = (used.signal_dead_time_error / used.signal).values[:, None]
    advice = "Add a level 1B table of that period (see detector.csv), or set sam.dead_time."
    # Without a curve the error is itself a guess, so it never passes.
    warn = 0.0 if UNCORRECTED in used.dead_time.values else DEAD_TIME_WARN
    numbers = used.experiment.values
    return _by_marker(DEAD_TIME, numbers, shares, "of the signal", warn, DEAD_TIME_FAIL, advice)


def _by_marker(
    name: str, numbers: np.ndarray, shares: Floats, of: str, warn: float, fail: float, advice: str
) -> Check:
    """Judge the largest of `shares`, which are row by mode by marker. `numbers` names the rows."""
    if np.isnan(shares).all():
        return Check(name, "not_run", advice="It needs two background scans of one mode.")
    row, _, marker = np.unravel_index(np.nanargmax(shares), shares.shape)
    largest = float(np.nanmax(shares))
    status = grade(largest, warn=warn, fail=fail)
    where = f" at m/z {MARKERS[marker]} in {numbers[row]}" if largest else ""
    failed = np.array(MARKERS)[(shares > fail).any((0, 1))]
    touches = tuple(dict.fromkeys(gas for mass in failed for gas in _GASES_OF[mass]))
    measured = f"{100 * largest:.2g} % {of}{where}"
    return Check(
        name, status, measured, f"{100 * fail:g} %", "" if status == "pass" else advice, touches
    )
