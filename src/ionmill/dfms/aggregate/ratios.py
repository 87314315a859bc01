"""The ratios that are taken, the pairs of spectra behind each, and the split of m/z 38."""

from dataclasses import dataclass

import xarray as xr

from ionmill.dfms.aggregate.estimators import ESTIMATORS, Estimate, Estimator
from ionmill.dfms.aggregate.pairs import Measurements, Pairs, pair
from ionmill.dfms.model.ions import BLEND_38, CL, CS2, GAMMA_35, GAMMA_37, HCL, further_ratios
from ionmill.dfms.model.response import Response, UnknownResponseError, response, response_of
from ionmill.dfms.settings import DfmsSettings

SUBSETS = ("all", "oct2014", "hcl_dominated")


@dataclass(frozen=True)
class Ratio:
    pairs: Pairs
    #: None where the paper's physics does not give it.
    response: Response | None
    subsets: tuple[str, ...]


@dataclass(frozen=True)
class Paired:
    """What the averages, the series and the checks start from."""

    measured: Measurements
    ratios: dict[str, Ratio]
    #: By estimator and ratio: the multiple of another ion that is taken off m/z 38.
    coefficients: dict[str, dict[str, Estimate]]
    hcl_to_cs2: float
    warnings: list[str]


def pair_up(rates: xr.Dataset, settings: DfmsSettings) -> Paired:
    measured = Measurements(rates, settings.average.pairing_minutes)
    ratios, warnings = _paper_ratios(measured), []
    for name, (numerator, denominator) in further_ratios(settings.ratios, settings.ions).items():
        try:
            known = response(numerator, denominator, settings.average.yield_coefficients)
        except UnknownResponseError as reason:
            known = None
            warnings.append(f"{name} is given as a ratio of areas only: {reason}")
        ratios[name] = Ratio(pair(measured, numerator.name, denominator.name), known, SUBSETS[:2])
    coefficients = {
        name: split_38(measured, ratios, estimator) for name, estimator in ESTIMATORS.items()
    }
    return Paired(measured, ratios, coefficients, settings.average.hcl_to_cs2, warnings)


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
        CL: (pair(measured, "37Cl+", "35Cl+"), SUBSETS),
        HCL: (pair(measured, BLEND_38, "H35Cl+", "CS2+"), only_hcl),
        GAMMA_35: (pair(measured, "35Cl+", "H35Cl+"), SUBSETS),
        GAMMA_37: (pair(measured, "37Cl+", BLEND_38, "CS2+"), only_hcl),
        CS2: (pair(measured, BLEND_38, "CS2+", "H35Cl+"), ("all",)),
    }
    return {name: Ratio(pairs, response_of(name), sets) for name, (pairs, sets) in taken.items()}
