"""Checks for effects that bias one gas, and that no comparison of results would show.

Each effect is measured where it shows, and turned into the false signal that it puts at the
masses of the method. The equations then give each gas's bias, which is held against its error.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
import xarray as xr
from scipy.special import ndtri

from ionmill.common.checks import Check, Status, grade
from ionmill.sam.constants import published
from ionmill.sam.measure.continuum import net_monitors, peak_signals
from ionmill.sam.measure.net import background_drift_error, used_scans
from ionmill.sam.model.estimates import excess_variance
from ionmill.sam.model.names import (
    FRACTIONAL,
    GASES,
    M22,
    MARKERS,
    MASSES,
    METHYL,
    MODES,
    MONITORED,
    Floats,
)
from ionmill.sam.model.ratios import QUANTITIES, quantities

NAMES = (
    *("no hydrocarbons", "peaks centred", "continuum small", "background long enough"),
    *("gases steady", "gases positive"),
)
HYDROCARBONS, CENTRED, CONTINUUM, LONG_BACKGROUND, STEADY, POSITIVE = NAMES
#: An uncorrected bias, in σ of its gas. Below the second, 98 % of the results stay within 3σ.
BIAS_WARN, BIAS_FAIL = 0.7, 1.0
#: A corrected continuum, in σ of its gas. Its own error alone would hold this under 5.
CONTINUUM_WARN, CONTINUUM_FAIL = 2.0, 4.0
#: The error from a background's unseen drift, as a share of a gas whose error it dominates.
DRIFT_WARN, DRIFT_FAIL = 0.1, 0.2
#: A signal at m/z 15, or a negative gas, is real from so many σ on.
REAL_SIGMAS = 4.0
#: The share of sound archives in which chance may give some gas a trend.
TREND_CHANCE = 0.01
#: A peak's centre may lie this far outside the range from the whole m/z to the flight scan's.
CENTRE_TOLERANCE = 0.02
#: CO2 is what the other gases leave, so it has no bias of its own.
_MINOR_GASES = GASES[1:]
_ARGON_RATIO = "40Ar/36Ar"
_JUDGED = (*_MINOR_GASES, _ARGON_RATIO)
_CAUSES = {
    HYDROCARBONS: "hydrocarbons",
    CENTRED: "the peaks' shifts",
    CONTINUUM: "left in, the continuum",
}


@dataclass(frozen=True)
class Case:
    """One experiment in one scan mode."""

    scans: xr.Dataset
    mode: int
    constants: Floats
    #: The mean net signal at each of MASSES.
    net: Floats
    #: The error of each of _JUDGED.
    errors: Floats

    @property
    def place(self) -> str:
        return f"in {int(self.scans.experiment[0])}, {MODES[self.mode]} scans"

    def bias(self, false_signal: Floats) -> tuple[Floats, Floats]:
        """By _JUDGED: the change that a false part of the signals makes, as a share and in σ."""
        pair = np.c_[self.net, self.net - np.nan_to_num(false_signal)]
        with np.errstate(invalid="ignore", divide="ignore"):
            values = quantities(pair, pair[M22] ** 2, self.constants)
            found, true = values[[QUANTITIES.index(name) for name in _JUDGED]].T
            return (found - true) / abs(true), abs(found - true) / self.errors


def check_biases(scans: xr.Dataset, results: xr.Dataset) -> list[Check]:
    cases = list(_cases(scans, results))
    return [
        _judged(
            HYDROCARBONS,
            cases,
            _hydrocarbons,
            "m/z 15 comes with the sample, so hydrocarbons add to other masses. Add it to "
            "sam.traces, and leave out the experiments that have it with sam.exclude.",
            "It needs readings at m/z 15.",
        ),
        _judged(
            CENTRED,
            cases,
            _peak_shifts,
            "The peaks have moved, which harms unit scans most. Look at them with `ionmill "
            "inspect`, and prefer the fractional scans in experiments.csv.",
            "It needs fractional scans.",
        ),
        _judged(
            CONTINUUM,
            cases,
            _continuum,
            "The continuum is subtracted, but it may not be flat. Add m/z 9 and 21 to sam.traces.",
            "It needs readings at an empty mass, such as m/z 9 or 21; without one, a continuum "
            "stays in N2 and 40Ar/36Ar.",
            (CONTINUUM_WARN, CONTINUUM_FAIL),
            _MINOR_GASES,
        ),
        _long_background(cases),
        _steady(cases),
        _positive(results),
    ]


def _cases(scans: xr.Dataset, results: xr.Dataset) -> Iterator[Case]:
    gases = results.vmr_error.sel(gas=list(_MINOR_GASES)).values
    errors = np.concatenate([gases, results.ratio_error.sel(ratio_name=[_ARGON_RATIO])], axis=-1)
    for row, number in enumerate(results.experiment.values):
        own = scans.isel(scan=scans.experiment.values == number)
        signal = peak_signals(own)
        for mode in np.flatnonzero(results.scans.values[row]).tolist():
            sample, background = used_scans(own, mode)
            net = signal[sample].mean(0) - signal[background].mean(0)
            yield Case(own, mode, results.constants.values[mode], net, errors[row, mode])


def _judged(
    name: str,
    cases: list[Case],
    false_signal: Callable[[Case], Floats | None],
    advice: str,
    lack: str,
    limits: tuple[float, float] = (BIAS_WARN, BIAS_FAIL),
    judged: tuple[str, ...] = _JUDGED,
) -> Check:
    """`false_signal` gives None where the scans cannot tell."""
    findings = []
    for case in cases:
        if (signal := false_signal(case)) is not None:
            findings += [
                (sigmas, quantity, f"would move {quantity} by {100 * abs(share):.2g} %", case.place)
                for quantity, share, sigmas in zip(_JUDGED, *case.bias(signal), strict=True)
                if quantity in judged and np.isfinite(sigmas)
            ]
    if not findings:
        return Check(name, "not_run", advice=lack)
    sigmas, _, effect, where = max(findings)
    status = grade(sigmas, warn=limits[0], fail=limits[1])
    touches = tuple(dict.fromkeys(one[1] for one in findings if one[0] > limits[1]))
    measured = (
        f"{_CAUSES[name]} {effect} ({sigmas:.2f}σ) {where}" if sigmas else "no effect is seen"
    )
    return Check(name, status, measured, f"{limits[1]:g}σ", advice * (status != "pass"), touches)


def _hydrocarbons(case: Case) -> Floats | None:
    """The net m/z 15, in the pattern of the flight data."""
    if "monitor" not in case.scans:
        return None
    sample, background = used_scans(case.scans, case.mode)
    net, variance = (
        one[MONITORED.index(METHYL)] for one in net_monitors(case.scans, sample, background)
    )
    if np.isnan(net):
        return None
    beside = MASSES.index(14)
    net -= case.scans.continuum.values[sample, beside].mean()
    noise = np.sqrt(variance + case.scans.continuum_error.values[sample, beside].mean() ** 2)
    pattern = np.array([published("hydrocarbons_over_m15").get(mass, 0) for mass in MASSES])
    return np.asarray(pattern * net * (net > REAL_SIGMAS * noise))


def _peak_shifts(case: Case) -> Floats | None:
    """What each marker would lose if its co-added peak were moved back to its usual centre."""
    sample, background = used_scans(case.scans, FRACTIONAL)
    if not sample.any() or not background.any():
        return None
    mz, spectra = case.scans.mz.values, case.scans.spectrum.values
    profile = np.nan_to_num(spectra[sample].mean(0) - spectra[background].mean(0))
    read_at = np.arange(-4, 5) / 10 if case.mode == FRACTIONAL else np.zeros(1)
    false_signal = np.zeros(len(MASSES))
    for mass in MARKERS:
        near = abs(mz - mass) < 0.65
        peak = profile[near] - profile[near].min()
        if not peak.any():
            continue
        centre = np.average(mz[near] - mass, weights=peak)
        low, high = sorted([0, published("flight_peak_centres")[mass]])
        shift = centre - np.clip(centre, low - CENTRE_TOLERANCE, high + CENTRE_TOLERANCE)
        found, usual = (np.interp(mass + read_at + by, mz, profile).sum() for by in (0, shift))
        at = MASSES.index(mass)
        false_signal[at] = case.net[at] * (1 - usual / found) if found > 0 else 0
    return false_signal


def _continuum(case: Case) -> Floats | None:
    if "monitor" not in case.scans:
        return None
    sample, _ = used_scans(case.scans, case.mode)
    if case.scans.monitor[sample].drop_sel(monitored_mass=METHYL).isnull().all():
        return None
    return np.asarray(-case.scans.continuum.values[sample].mean(0))


def _long_background(cases: list[Case]) -> Check:
    """The drift is in the errors already, but a large one rests on its prior alone."""
    findings = []
    for case in cases:
        sample, _ = used_scans(case.scans, case.mode)
        shares, sigmas = case.bias(background_drift_error(case.scans)[sample].mean(0))
        findings += [
            (abs(share), gas, case.place)
            for gas, share, part in zip(_MINOR_GASES, shares, sigmas, strict=False)
            if part**2 > 0.5
        ]
    limit = f"{100 * DRIFT_FAIL:g} %"
    if not findings:
        return Check(LONG_BACKGROUND, "pass", "an unseen drift dominates no gas's error", limit)
    largest, gas, place = max(findings)
    status = grade(largest, warn=DRIFT_WARN, fail=DRIFT_FAIL)
    measured = f"an unseen drift leaves {gas} uncertain by {100 * largest:.2g} % {place}"
    advice = (
        "The background's scans are too few to show a drift, which makes up most of that gas's "
        "error. Look at figures/intervals, and lengthen the background with sam.intervals."
    )
    touches = tuple(dict.fromkeys(gas for share, gas, _ in findings if share > DRIFT_FAIL))
    return Check(LONG_BACKGROUND, status, measured, limit, advice * (status != "pass"), touches)


def _steady(cases: list[Case]) -> Check:
    """The change of each gas over each region, and over all regions together."""
    changes: dict[str, list[tuple[Floats, Floats]]] = {}
    smallest_error = np.full(len(_MINOR_GASES), np.inf)
    for case in cases:
        sample, _ = used_scans(case.scans, case.mode)
        vmr = case.scans.vmr.values[sample, 1:]
        smallest_error = np.fmin(smallest_error, case.errors[:-1] / abs(vmr.mean(0)))
        for region in np.unique(case.scans.region.values[sample]):
            members = sample & (case.scans.region.values == region)
            if members.sum() >= 3:
                where = f"region {region} of {int(case.scans.experiment[0])}"
                changes.setdefault(where, []).append(_change(case.scans, members))
    if not changes:
        return Check(STEADY, "not_run", advice="It needs a region with three scans of one mode.")
    changes["all regions"] = [one for own in changes.values() for one in own]
    limit = -ndtri(TREND_CHANCE / (2 * len(_MINOR_GASES) * len(changes)))
    findings = []
    for where, own in changes.items():
        values, variances = np.moveaxis(np.array(own), 1, 0)
        error = (1 / variances).sum(0) ** -0.5
        change = (values / variances).sum(0) * error**2
        for gas, value, noise, least in zip(
            _MINOR_GASES, change, error, smallest_error, strict=True
        ):
            is_failed = abs(value) > max(limit * noise, BIAS_FAIL * least)
            text = f"{gas} changes by {100 * value:+.1f} ± {100 * noise:.1f} % over {where}"
            findings.append((is_failed, abs(value) / noise, gas, text))
    touches = tuple(dict.fromkeys(gas for is_failed, _, gas, _ in findings if is_failed))
    status: Status = "fail" if touches else "pass"
    advice = (
        "The gas or its background had not settled. Look at the report's plot of single scans, "
        "and keep only the steady part with sam.intervals."
    )
    rule = f"{limit:.1f}σ, and the gas's error"
    return Check(STEADY, status, max(findings)[-1], rule, advice * bool(touches), touches)


def _change(scans: xr.Dataset, members: np.ndarray) -> tuple[Floats, Floats]:
    """By minor gas: the relative change of a straight line over some scans, and its variance."""
    vmr, error = scans.vmr.values[members, 1:], scans.vmr_random_error.values[members, 1:]
    start = scans.start.values[members]
    progress = (start - start.mean()) / np.ptp(start)
    mean, variance = vmr.mean(0), (error**2).mean(0)
    slope = progress @ vmr / (progress @ progress)
    chi_square = ((vmr - mean - np.outer(progress, slope)) ** 2).sum(0) / variance
    variance = variance * excess_variance(chi_square, len(vmr) - 2) / (progress @ progress)
    return slope / abs(mean), variance / mean**2


def _positive(results: xr.Dataset) -> Check:
    """CO is a small difference, and turns negative if m/z 12 loses sensitivity against m/z 22."""
    sigmas = -results.vmr / results.vmr_error
    worst = sigmas[sigmas.argmax(...)]
    status = grade(float(worst), warn=REAL_SIGMAS / 2, fail=REAL_SIGMAS)
    if status == "pass":
        return Check(POSITIVE, status, "none is 2σ below zero", f"{REAL_SIGMAS:g}σ")
    failed = results.gas.values[(sigmas > REAL_SIGMAS).any(["experiment", "scan_mode"])].tolist()
    # m/z 14 lies in the same band as m/z 12.
    touches = tuple(dict.fromkeys([*failed, *["N2"] * ("CO" in failed)]))
    measured = f"{worst.gas.item()} is {float(worst):.1f}σ below zero in {int(worst.experiment)}"
    advice = (
        "The tuning or the background is not the paper's. Check sam.constants and sam.intervals."
    )
    return Check(POSITIVE, status, measured, f"{REAL_SIGMAS:g}σ", advice, touches)
