"""The average of each ratio over a subset of its pairs, and the coma's 37Cl/35Cl."""

from dataclasses import dataclass

import numpy as np

from ionmill.dfms.aggregate.estimators import ESTIMATORS, Estimate, combine
from ionmill.dfms.aggregate.measurements import Measurements
from ionmill.dfms.aggregate.pairs import Pairs, hcl_dominated
from ionmill.dfms.aggregate.ratios import Paired
from ionmill.dfms.model.arrays import Mask
from ionmill.dfms.model.ions import CL, COMA, HCL

ROW_CHOICES = {"A": [0], "B": [1], "A+B": [0, 1]}


@dataclass(frozen=True)
class Result:
    raw: Estimate
    #: With the transmission and yield factor, and the paper's relative systematic error.
    value: Estimate
    systematic: float


def averages(paired: Paired, row: str, estimator: str) -> dict[tuple[str, str], Result]:
    """By ratio and subset, where there are pairs and the denominator is detected."""
    results = {}
    for name, ratio in paired.ratios.items():
        factor = ratio.response.factor if ratio.response else np.nan
        systematic = ratio.response.average_error if ratio.response else np.nan
        coefficient = paired.coefficients[estimator].get(name)
        rows = paired.measured.row[ratio.pairs.numerator]
        in_row = ratio.pairs.take(np.isin(rows, ROW_CHOICES[row]))
        for subset in ratio.subsets:
            pairs = in_row.take(in_subset(paired, in_row, subset, estimator))
            if raw := ESTIMATORS[estimator](paired.measured, pairs, coefficient):
                results[name, subset] = Result(raw, raw.times(factor), systematic)
    isotopic = [results.get((CL, "all")), results.get((HCL, "hcl_dominated"))]
    if positive := [result for result in isotopic if result and result.raw.value > 0]:
        results[COMA, "all"] = coma_value(paired.measured, positive)
    return results


def coma_value(measured: Measurements, results: list[Result]) -> Result:
    """Section 3.1. The two ratios share their systematic errors, which so do not average down."""
    weights = [(result.raw.value / result.raw.error) ** 2 for result in results]
    return Result(
        combine(measured, [result.raw for result in results]),
        combine(measured, [result.value for result in results]),
        float(np.average([result.systematic for result in results], weights=weights)),
    )


def in_subset(paired: Paired, pairs: Pairs, subset: str, estimator: str) -> Mask:
    measured, at = paired.measured, pairs.numerator
    if subset == "oct2014":
        return measured.time[at].astype("datetime64[M]") == np.datetime64("2014-10")
    if subset == "hcl_dominated":
        return hcl_dominated(measured, at, paired.hcl_to_cs2, by_other_row=estimator == "counts")
    return np.ones(len(pairs), dtype=bool)
