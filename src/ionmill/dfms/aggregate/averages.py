"""The average of each ratio over a subset of its pairs, and the coma's 37Cl/35Cl."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ionmill.dfms.aggregate.estimators import ESTIMATORS, Estimate, combine
from ionmill.dfms.aggregate.measurements import Measurements
from ionmill.dfms.aggregate.pairs import hcl_dominated
from ionmill.dfms.aggregate.ratios import Paired, Ratio
from ionmill.dfms.model.arrays import Mask
from ionmill.dfms.model.ions import CL, COMA, HCL

ROW_CHOICES = {"A": [0], "B": [1], "A+B": [0, 1]}
_OCTOBER_2014 = np.datetime64("2014-10-01"), np.datetime64("2014-11-01")


@dataclass(frozen=True)
class Result:
    raw: Estimate
    #: With the transmission and yield factor, and the paper's relative systematic error.
    value: Estimate
    systematic: float


def averages(paired: Paired, estimator: str) -> Iterator[tuple[str, str, str, Result]]:
    """Ratio, subset, row and result, where there are pairs and the denominator is detected."""
    # The subsets of the two ratios that give the coma's value in each subset.
    of_coma = {"all": ("all", "hcl_dominated")} | {name: (name, name) for name in paired.periods}
    for coma_subset, (of_cl, of_hcl) in of_coma.items():
        isotopic: dict[str, list[Result]] = {row: [] for row in ROW_CHOICES}
        for name, ratio in paired.ratios.items():
            for subset in ratio.subsets if coma_subset == "all" else [coma_subset]:
                for row, result in _by_row(paired, name, subset, estimator):
                    yield name, subset, row, result
                    if (name, subset) in ((CL, of_cl), (HCL, of_hcl)) and result.raw.value > 0:
                        isotopic[row].append(result)
        for row, results in isotopic.items():
            if results:
                yield COMA, coma_subset, row, coma_value(paired.measured, results)


def _by_row(paired: Paired, name: str, subset: str, estimator: str) -> Iterator[tuple[str, Result]]:
    ratio, coefficient = paired.ratios[name], paired.coefficients[estimator].get(name)
    factor = ratio.response.factor if ratio.response else np.nan
    systematic = ratio.response.average_error if ratio.response else np.nan
    pairs = ratio.pairs.take(in_subset(paired, ratio, subset, estimator))
    rows = paired.measured.row[pairs.numerator]
    for row, chosen in ROW_CHOICES.items():
        if raw := ESTIMATORS[estimator](
            paired.measured, pairs.take(np.isin(rows, chosen)), coefficient
        ):
            yield row, Result(raw, raw.times(factor), systematic)


def coma_value(measured: Measurements, results: list[Result]) -> Result:
    """Section 3.1. The two ratios share their systematic errors, which so do not average down."""
    weights = [(result.raw.value / result.raw.error) ** 2 for result in results]
    return Result(
        combine(measured, [result.raw for result in results]),
        combine(measured, [result.value for result in results]),
        float(np.average([result.systematic for result in results], weights=weights)),
    )


def in_subset(paired: Paired, ratio: Ratio, subset: str, estimator: str) -> Mask:
    """By pair. A period is a part of the ratio's widest subset."""
    measured, at = paired.measured, ratio.pairs.numerator
    if period := {"oct2014": _OCTOBER_2014, **paired.periods}.get(subset):
        inside = (period[0] <= measured.time[at]) & (measured.time[at] < period[1])
        return inside & in_subset(paired, ratio, ratio.subsets[0], estimator)
    if subset == "hcl_dominated":
        return hcl_dominated(measured, at, paired.hcl_to_cs2, by_other_row=estimator == "counts")
    return np.ones(len(at), dtype=bool)
