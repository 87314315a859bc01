"""The ratios that are taken, the pairs of spectra behind each, and the split of m/z 38."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from ionmill.dfms.aggregate.estimators import ESTIMATORS, Estimate, Estimator
from ionmill.dfms.aggregate.gain_steps import StepErrors, step_errors
from ionmill.dfms.aggregate.measurements import Measurements, measurements
from ionmill.dfms.aggregate.pairs import Pairs, pair
from ionmill.dfms.aggregate.weights import noise_weights
from ionmill.dfms.flag.by_mass import find_signal
from ionmill.dfms.model.ions import (
    BLEND_38,
    CL,
    CS2,
    GAMMA_35,
    GAMMA_37,
    HCL,
    PAPER_SIGNALS,
    Ion,
    listed_ratios,
)
from ionmill.dfms.model.response import (
    EXTRAPOLATED,
    Response,
    UnknownResponseError,
    response,
    response_of,
)
from ionmill.dfms.settings import SUBSETS, DfmsSettings


@dataclass(frozen=True)
class Ratio:
    #: The fitted signals behind it: numerator, denominator, and any that is taken off m/z 38.
    signals: tuple[str, ...]
    pairs: Pairs
    #: None where the paper's physics does not give it.
    response: Response | None
    #: Those of the paper, the widest first.
    subsets: tuple[str, ...]


@dataclass(frozen=True)
class Paired:
    """What the averages, the series and the checks start from."""

    measured: Measurements
    ratios: dict[str, Ratio]
    #: By estimator and ratio: the multiple of another ion that is taken off m/z 38.
    coefficients: dict[str, dict[str, Estimate]]
    step_errors: StepErrors
    hcl_to_cs2: float
    #: Those of `dfms.periods`: the start, and the end, which is not in the period.
    periods: Mapping[str, tuple[np.datetime64, np.datetime64]]
    warnings: list[str]

    def quantities(self, ratios: Iterable[str]) -> tuple[str, ...]:
        """What a fault of some ratios puts in doubt: they, and either ion of each."""
        names = (each for name in ratios for each in (name, *self.ratios[name].signals[:2]))
        return tuple(dict.fromkeys(names))


def pair_up(rates: xr.Dataset, settings: DfmsSettings) -> Paired:
    average, listed = settings.average, listed_ratios(settings.ratios)
    signal_of = {
        ion: find_signal(ion.name, rates.ion.values) or ion.name
        for ions in listed.values()
        for ion in ions
    }
    measured = measurements(rates, [*PAPER_SIGNALS, *signal_of.values()], average.pairing_minutes)

    ratios, warnings = _paper_ratios(measured), []
    for name, ions in listed.items():
        signals = signal_of[ions[0]], signal_of[ions[1]]
        known, remark = _listed_response(ions, signals, list(rates.ion.values), settings)
        pairs = pair(measured, *signals)
        pairs = pairs.take(pairs.numerator != pairs.denominator)
        ratios[name] = Ratio(signals, pairs, known, SUBSETS[:2])
        warnings += [f"{name} {remark}"] if remark else []
    # The rates of an earlier release, which have no modes, give the averages that they gave then.
    if average.weigh_by_noise and "mode" in rates:
        for name, ratio in ratios.items():
            weighted = replace(ratio.pairs, weight=noise_weights(measured, ratio.pairs))
            ratios[name] = replace(ratio, pairs=weighted)

    coefficients = {name: split_38(measured, ratios, each) for name, each in ESTIMATORS.items()}
    steps = step_errors(measured, (each.pairs for each in ratios.values()), average.step_gain_error)
    periods = {
        name: (np.datetime64(start, "us"), np.datetime64(end, "us"))
        for name, (start, end) in settings.periods.items()
    }
    return Paired(measured, ratios, coefficients, steps, average.hcl_to_cs2, periods, warnings)


def split_38(
    measured: Measurements, ratios: dict[str, Ratio], average: Estimator
) -> dict[str, Estimate]:
    """Appendix A: 37Cl+/35Cl+ implies H37Cl+/H35Cl+; the rest of m/z 38 gives r = CS2++/CS2+."""
    chlorine = average(measured, ratios[CL].pairs, None)
    if chlorine is None:
        return {}
    implied = chlorine.times(response_of(CL).factor / response_of(HCL).factor)
    r = average(measured, ratios[CS2].pairs, implied)
    return {CS2: implied, HCL: r, GAMMA_37: r} if r else {CS2: implied}


def _paper_ratios(measured: Measurements) -> dict[str, Ratio]:
    # Where CS2++ is most of m/z 38, what is left for H37Cl+ only gives back what r assumed.
    only_hcl = ("hcl_dominated",)
    taken = {
        CL: (("37Cl+", "35Cl+"), SUBSETS),
        HCL: ((BLEND_38, "H35Cl+", "CS2+"), only_hcl),
        GAMMA_35: (("35Cl+", "H35Cl+"), SUBSETS),
        GAMMA_37: (("37Cl+", BLEND_38, "CS2+"), only_hcl),
        CS2: ((BLEND_38, "CS2+", "H35Cl+"), ("all",)),
    }
    return {
        name: Ratio(signals, pair(measured, *signals), response_of(name), subsets)
        for name, (signals, subsets) in taken.items()
    }


def _listed_response(
    ions: tuple[Ion, Ion], signals: tuple[str, str], fitted: list[str], settings: DfmsSettings
) -> tuple[Response | None, str]:
    """The response of a ratio of `dfms.ratios`, and what a user must know of it."""
    if missing := [signal for signal in signals if signal not in fitted]:
        advice = "see ions.csv for those that were, or add it to dfms.ions"
        return None, f"has no value, as {' or '.join(missing)} was not found: {advice}"
    if blends := [signal for signal in signals if " & " in signal]:
        return None, f"is a ratio of areas only, and of a sum: DFMS cannot separate {blends[0]}"
    try:
        known = response(*ions, settings.average.yield_coefficients)
    except UnknownResponseError as reason:
        return None, f"is given as a ratio of areas only: {reason}"
    if EXTRAPOLATED not in known.errors:
        return known, ""
    return known, (
        "uses the yield formula outside the paper's range of m/z 35 to 38, where it is not known "
        f"to hold; its error has {known.errors[EXTRAPOLATED]:.1%} more for that"
    )
