"""Choose between the two readings of the paper's m/z 22 correction by what the data say.

Each line of evidence gives a chi-square under either reading. Its `preference` is the first's less
the second's: twice the logarithm of the odds for the second.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from ionmill.sam.constants import (
    PLAIN_AREA_SCALE,
    READINGS,
    ConstantSet,
    by_reading,
    distance_from,
    on_area_scale,
    paper_slopes,
    published,
)
from ionmill.sam.model.names import FRACTIONAL, MODES, UNIT, Floats
from ionmill.sam.retrieve import comparisons
from ionmill.sam.settings import IsotopeRatios

#: The lines of evidence. The last two are parts of the first: they can dissent, but add nothing.
LINES = {
    "isotopes": "m/z 22 against m/z 45 and 46",
    "modes": "the agreement of the scan modes",
    "level2": "level 2",
    "size": "the size of the correction",
    "isotopes_unit": "m/z 45 and 46 in unit scans",
    "isotopes_fractional": "m/z 45 and 46 in fractional scans",
}
COUNTED = ("isotopes", "modes", "level2", "size")
#: A preference of SETTLED settles the matter (odds of 20 to 1); one under UNTOLD tells nothing.
SETTLED, UNTOLD = 6.0, 2.0
#: The evidence is split if two lines each prefer another reading by this much.
DISSENT = 5.0
#: The size of the correction follows the brightness as much as the reading, so it counts at most
#: this much; and one error of its logarithm.
SIZE_WEIGHT, SIZE_SPREAD = 2.0, 0.3
#: A correction within this logarithm of a reading's is that reading. The two lie 1.6 or more apart.
SAME_CORRECTION = 0.5
OWN = "own"


@dataclass(frozen=True)
class Evidence:
    #: By line: the chi-square under each of READINGS, or NaN where the data do not have it.
    chi_squares: Mapping[str, Floats]

    @property
    def preferences(self) -> dict[str, float]:
        known = {line: pair for line, pair in self.chi_squares.items() if np.isfinite(pair).all()}
        return {line: float(first - second) for line, (first, second) in known.items()}

    @property
    def total(self) -> float:
        return sum(self.preferences.get(line, 0) for line in COUNTED)

    @property
    def favoured(self) -> str:
        """With no evidence at all, the second is the likelier."""
        return READINGS[self.total >= 0]

    @property
    def is_split(self) -> bool:
        preferences = [0, *self.preferences.values()]
        return max(preferences) >= DISSENT and min(preferences) <= -DISSENT

    def lines_for(self, reading: str, least: float = 1.0) -> list[str]:
        """The lines that prefer a reading, in words: the strongest first."""
        sign = 1 if reading == READINGS[1] else -1
        strengths = {line: sign * preference for line, preference in self.preferences.items()}
        ranked = sorted(strengths, key=lambda line: -strengths[line])
        shown = [line for line in ranked if line in COUNTED or self.is_split]
        return [LINES[line] for line in shown if strengths[line] >= least]


def weigh(
    trials: Mapping[str, xr.Dataset], level2: xr.Dataset, isotopes: IsotopeRatios
) -> Evidence:
    """The evidence, from the experiments' results under each reading."""
    theirs = comparisons.level2_by_experiment(level2, trials[READINGS[0]])
    by_line: dict[str, list[float]] = {line: [] for line in LINES}
    for results in (trials[reading] for reading in READINGS):
        differences = {
            "isotopes": comparisons.co2_differences(results, isotopes),
            "modes": comparisons.mode_differences(results, "to_argon", "CO2"),
            "level2": comparisons.level2_differences(results, theirs, "to_argon", "CO2"),
            "isotopes_unit": comparisons.co2_differences(results, isotopes, (UNIT,)),
            "isotopes_fractional": comparisons.co2_differences(results, isotopes, (FRACTIONAL,)),
        }
        for line, found in differences.items():
            by_line[line].append(found.chi_square())
        by_line["size"].append(_size_misfit(results))
    chi_squares = {line: np.array(pair) for line, pair in by_line.items()}
    chi_squares["size"] = np.minimum(chi_squares["size"] - min(by_line["size"]), SIZE_WEIGHT)
    return Evidence(chi_squares)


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


def settled(
    constants: ConstantSet, reading: str, area_scale: float | None, *, is_given: bool
) -> ConstantSet:
    """The set under a reading, but for an `a` or a scale of areas that the user has given."""
    meant = by_reading(constants, reading)
    is_own = own_modes(constants)
    values = np.where(is_own[:, None], constants.values, meant.values)
    usual = PLAIN_AREA_SCALE if is_own[FRACTIONAL] and not is_given else meant.area_scale
    scale = area_scale or constants.area_scale or usual or PLAIN_AREA_SCALE
    return on_area_scale(replace(constants, values=values), scale)


def own_modes(constants: ConstantSet) -> np.ndarray:
    """By mode: whether `a` is not simply the paper's."""
    return np.isin(MODES, constants.own_a) | (constants.values[:, 0] != paper_slopes())


def follows(constants: ConstantSet, reading: str) -> np.ndarray:
    """By mode: whether a settled set's m/z 22 correction is that of a reading."""
    return distance_from(constants, reading) < SAME_CORRECTION
