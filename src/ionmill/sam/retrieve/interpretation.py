"""A likelihood-ratio test between the two interpretations of the paper's m/z 22 correction.

Each line of evidence gives a chi-square under either interpretation. Δχ² is the first one's minus
the second one's, which is twice the logarithm of the odds for the second.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from ionmill.sam.constants import (
    INTERPRETATIONS,
    PLAIN_AREA_SCALE,
    ConstantSet,
    distance_from,
    on_area_scale,
    paper_slopes,
    published,
    under_interpretation,
)
from ionmill.sam.model.names import FRACTIONAL, MODES, UNIT, Floats
from ionmill.sam.retrieve import comparisons
from ionmill.sam.settings import IsotopeRatios

#: The lines of evidence. The last three are variants of the first: they can show a conflict, but
#: do not enter the sum.
LINES = {
    "isotopes": "m/z 22 against m/z 45 and 46",
    "modes": "the agreement of the scan modes",
    "level2": "level 2",
    "size": "the size of the correction",
    "isotopes_stable": "m/z 45 and 46 with a stable share of CO2++",
    "isotopes_unit": "m/z 45 and 46 in unit scans",
    "isotopes_fractional": "m/z 45 and 46 in fractional scans",
}
COUNTED = ("isotopes", "modes", "level2", "size")
#: A Δχ² of DECISIVE means odds of 20 to 1. One below INCONCLUSIVE favours neither.
DECISIVE, INCONCLUSIVE = 6.0, 2.0
#: A choice with this Δχ² is safe if it is decisive for a stable share of CO2++. A shift of that
#: share could imitate it, but m/z 45 and 46 would then confirm the CO2 that it gives all the same.
LIKELY = 4.0
#: The evidence conflicts if two lines favour different interpretations, each by this Δχ².
CONFLICT = 5.0
#: The size of the correction also depends on the count rate, so a weak signal can imitate the other
#: interpretation. Its Δχ² is therefore capped. The second number is the σ of its logarithm.
SIZE_WEIGHT, SIZE_SPREAD = 2.0, 0.3
#: A correction follows an interpretation if their logarithms are this near. The two are 1.6 apart.
SAME_CORRECTION = 0.5
OWN = "own"


@dataclass(frozen=True)
class ModelComparison:
    #: By line: the chi-square under each of INTERPRETATIONS, or NaN where the data do not have it.
    chi_squares: Mapping[str, Floats]

    @property
    def deltas(self) -> dict[str, float]:
        known = {line: pair for line, pair in self.chi_squares.items() if np.isfinite(pair).all()}
        return {line: float(first - second) for line, (first, second) in known.items()}

    @property
    def total(self) -> float:
        return sum(self.deltas.get(line, 0) for line in COUNTED)

    @property
    def stable_margin(self) -> float:
        """The Δχ² for the favoured interpretation, if the tuning does not move CO2++."""
        deltas = self.deltas
        total = self.total - deltas.get("isotopes", 0) + deltas.get("isotopes_stable", 0)
        return total if self.total >= 0 else -total

    @property
    def is_firm(self) -> bool:
        is_confirmed = abs(self.total) >= LIKELY and self.stable_margin >= DECISIVE
        return (abs(self.total) >= DECISIVE or is_confirmed) and not self.is_conflicting

    @property
    def favoured(self) -> str:
        """With no evidence at all, the second is the likelier."""
        return INTERPRETATIONS[self.total >= 0]

    @property
    def is_conflicting(self) -> bool:
        deltas = [0, *self.deltas.values()]
        return max(deltas) >= CONFLICT and min(deltas) <= -CONFLICT

    def lines_for(self, interpretation: str, least: float = 1.0) -> list[str]:
        """The lines that prefer an interpretation, in words: the strongest first."""
        sign = 1 if interpretation == INTERPRETATIONS[1] else -1
        strengths = {line: sign * delta for line, delta in self.deltas.items()}
        ranked = sorted(strengths, key=lambda line: -strengths[line])
        shown = [line for line in ranked if line in COUNTED or self.is_conflicting]
        return [LINES[line] for line in shown if strengths[line] >= least]


def compare(
    trials: Mapping[str, xr.Dataset], level2: xr.Dataset, isotopes: IsotopeRatios
) -> ModelComparison:
    """The evidence, from the experiments' results under each interpretation."""
    theirs = comparisons.level2_by_experiment(level2, trials[INTERPRETATIONS[0]])
    by_line: dict[str, list[float]] = {line: [] for line in LINES}
    for results in (trials[interpretation] for interpretation in INTERPRETATIONS):
        differences = {
            "isotopes_stable": comparisons.co2_differences(results, isotopes),
            "modes": comparisons.mode_differences(results, "to_argon", "CO2"),
            "level2": comparisons.level2_differences(results, theirs, "to_argon", "CO2"),
            "isotopes_unit": comparisons.co2_differences(results, isotopes, (UNIT,)),
            "isotopes_fractional": comparisons.co2_differences(results, isotopes, (FRACTIONAL,)),
        }
        for line, found in differences.items():
            by_line[line].append(found.chi_square())
        # On the testbed the tuning moves the share of CO2++ more than the interpretations differ.
        by_line["isotopes"].append(
            differences["isotopes_stable"].mixture_deviance(isotopes.m22_scatter)
        )
        by_line["size"].append(_size_misfit(results))
    chi_squares = {line: np.array(pair) for line, pair in by_line.items()}
    chi_squares["size"] = np.minimum(chi_squares["size"] - min(by_line["size"]), SIZE_WEIGHT)
    return ModelComparison(chi_squares)


def _size_misfit(results: xr.Dataset) -> float:
    """How far the usual fractional correction lies from the paper's 5 to 8 %.

    Without fractional scans, a real flight peak's shape tells what area the heights would have.
    """
    signal = results.m22_signal.values
    areas = signal[:, FRACTIONAL]
    if np.isnan(areas).all():
        areas = signal[:, UNIT] * published("m22_sum_over_height") * results.attrs["area_scale"]
    share = -paper_slopes()[FRACTIONAL] * np.nanmedian(areas)
    low, high = published("usual_corrections")["m22"]
    return float(np.log(share / np.clip(share, low, high)) / SIZE_SPREAD) ** 2


def constants_for(
    constants: ConstantSet, interpretation: str, area_scale: float | None, *, is_given: bool
) -> ConstantSet:
    """The constants under an interpretation. An `a` or an area scale of the user's is kept."""
    meant = under_interpretation(constants, interpretation)
    is_own = own_modes(constants)
    values = np.where(is_own[:, None], constants.values, meant.values)
    usual = PLAIN_AREA_SCALE if is_own[FRACTIONAL] and not is_given else meant.area_scale
    scale = area_scale or constants.area_scale or usual or PLAIN_AREA_SCALE
    return on_area_scale(replace(constants, values=values), scale)


def own_modes(constants: ConstantSet) -> np.ndarray:
    """By mode: whether `a` is not simply the paper's."""
    return np.isin(MODES, constants.own_a) | (constants.values[:, 0] != paper_slopes())


def follows(constants: ConstantSet, interpretation: str) -> np.ndarray:
    """By mode: whether a set's m/z 22 correction is that of an interpretation."""
    return distance_from(constants, interpretation) < SAME_CORRECTION
