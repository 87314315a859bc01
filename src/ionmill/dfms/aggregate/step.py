"""Mission averages of the ion ratios (Dhooghe et al. 2021, section 3 and Appendices A to C)."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from ionmill.common.provenance import inherit, note
from ionmill.dfms.aggregate import estimators
from ionmill.dfms.aggregate.estimators import Estimate
from ionmill.dfms.aggregate.pairs import Measurements, Pairs, hcl_dominated, pair
from ionmill.dfms.model.arrays import Mask
from ionmill.dfms.model.ions import (
    BLEND_38,
    CL,
    COMA,
    CS2,
    GAMMA_35,
    GAMMA_37,
    HCL,
    further_ratios,
    parse_ion,
)
from ionmill.dfms.model.response import Response, UnknownResponseError, response
from ionmill.dfms.settings import DfmsSettings

SUBSETS = ("all", "oct2014", "hcl_dominated")
ROW_CHOICES = ("A", "B", "A+B")
ESTIMATORS = {"wla": estimators.wla, "counts": estimators.counts}
INDEX = ["ratio", "subset", "row", "estimator"]

_DESCRIPTIONS = {
    "raw": "ratio of areas",
    "raw_random_error": "random error of the ratio of areas",
    "value": "ratio with the transmission and yield factor",
    "value_random_error": "random error",
    "value_systematic_error": "systematic error",
    "value_error": "total error: the random and systematic ones in quadrature",
    "n": "pairs of spectra",
}


@dataclass(frozen=True)
class Ratio:
    pairs: Pairs
    #: None where the paper's physics does not give it.
    response: Response | None
    subsets: tuple[str, ...]


class Analysis:
    """The pairs of each ratio, and their averages."""

    def __init__(self, rates: xr.Dataset, settings: DfmsSettings) -> None:
        self.measured = measured = Measurements(rates, settings.average.pairing_minutes)
        self._threshold = settings.average.hcl_to_cs2
        self.warnings: list[str] = []
        # Where CS2++ is most of m/z 38, what is left for H37Cl+ only gives back what r assumed.
        only_hcl = ("hcl_dominated",)
        from_38 = pair(measured, "37Cl+", BLEND_38, "CS2+", removed_from_denominator=True)
        self.ratios = {
            CL: Ratio(pair(measured, "37Cl+", "35Cl+"), _response(CL), SUBSETS),
            HCL: Ratio(pair(measured, BLEND_38, "H35Cl+", "CS2+"), _response(HCL), only_hcl),
            GAMMA_35: Ratio(pair(measured, "35Cl+", "H35Cl+"), _response(GAMMA_35), SUBSETS),
            GAMMA_37: Ratio(from_38, _response(GAMMA_37), only_hcl),
            CS2: Ratio(pair(measured, BLEND_38, "CS2+", "H35Cl+"), _response(CS2), ("all",)),
        }
        for name, (numerator, denominator) in further_ratios(
            settings.ratios, settings.ions
        ).items():
            try:
                known = response(numerator, denominator, settings.average.yield_coefficients)
            except UnknownResponseError as reason:
                known = None
                self.warnings.append(f"{name} is given as a ratio of areas only: {reason}")
            self.ratios[name] = Ratio(
                pair(measured, numerator.name, denominator.name), known, SUBSETS[:2]
            )
        self._coefficients = {name: self._appendix_a(name) for name in ESTIMATORS}

    def coefficient(self, ratio: str, estimator: str) -> Estimate | None:
        """The multiple of another ion that is taken off m/z 38 for a ratio."""
        return self._coefficients[estimator].get(ratio)

    def can_average(self, ratio: str, estimator: str) -> bool:
        return (
            self.ratios[ratio].pairs.removed is None
            or self.coefficient(ratio, estimator) is not None
        )

    def in_subset(self, pairs: Pairs, subset: str, estimator: str) -> Mask:
        if subset == "oct2014":
            return self.measured.time[pairs.numerator].astype("datetime64[M]") == np.datetime64(
                "2014-10"
            )
        if subset == "hcl_dominated":
            return hcl_dominated(
                self.measured, pairs.numerator, self._threshold, by_other_row=estimator == "counts"
            )
        return np.ones(len(pairs), dtype=bool)

    def average(self, ratio: str, subset: str, row: str, estimator: str) -> Estimate | None:
        """None where there are no pairs, or the denominator is not detected."""
        if not self.can_average(ratio, estimator):
            return None
        pairs = self.ratios[ratio].pairs
        if row != "A+B":
            pairs = pairs.take(self.measured.row[pairs.numerator] == ROW_CHOICES.index(row))
        pairs = pairs.take(self.in_subset(pairs, subset, estimator))
        return ESTIMATORS[estimator](self.measured, pairs, self.coefficient(ratio, estimator))

    def _appendix_a(self, estimator: str) -> dict[str, Estimate]:
        """H37Cl+/H35Cl+ as 37Cl+/35Cl+ implies it gives r = CS2++/CS2+, and r gives H37Cl+."""
        average = ESTIMATORS[estimator]
        chlorine = average(self.measured, self.ratios[CL].pairs)
        if chlorine is None:
            return {}
        expected = chlorine.times(_response(CL).factor / _response(HCL).factor)
        r = average(self.measured, self.ratios[CS2].pairs, expected)
        return {CS2: expected} | ({HCL: r, GAMMA_37: r} if r else {})


def aggregate(rates: xr.Dataset, settings: DfmsSettings) -> xr.Dataset:
    """Each ratio by subset, LEDA row and estimator. It is NaN where `n` is 0."""
    analysis = Analysis(rates, settings)
    table = pd.DataFrame(list(_rows(analysis)), columns=[*INDEX, *_DESCRIPTIONS]).set_index(INDEX)
    labels = [[*analysis.ratios, COMA], SUBSETS, ROW_CHOICES, list(ESTIMATORS)]
    full = table.astype(float).reindex(pd.MultiIndex.from_product(labels, names=INDEX))
    full["n"] = full["n"].fillna(0).astype(np.int32)
    shape = [len(names) for names in labels]
    ratios = xr.Dataset(
        {
            name: (INDEX, full[name].to_numpy().reshape(shape), {"long_name": text, "units": "1"})
            for name, text in _DESCRIPTIONS.items()
        },
        coords={name: list(names) for name, names in zip(INDEX, labels, strict=True)},
    )
    note(
        ratios,
        "corrections_applied",
        "transmission and secondary-electron yield, in `value` (sections 2.4 and 2.5)",
    )
    if analysis.coefficient(HCL, "counts"):
        note(ratios, "corrections_applied", "CS2++ removed from m/z 38 (Appendix A)")
    note(ratios, "warnings", *analysis.warnings)
    if lacking := [name for name in analysis.ratios if not ratios.n.sel(ratio=name).any()]:
        note(
            ratios,
            "warnings",
            f"no unflagged pairs of spectra for {', '.join(lacking)}, or nothing detected",
        )
    return inherit(ratios, [rates])


def ratio_table(ratios: xr.Dataset) -> pd.DataFrame:
    """The averages that have pairs, with the columns of `ratios.csv`."""
    table = ratios.to_dataframe(INDEX).query("n > 0").reset_index()
    table = table.rename(columns={"raw_random_error": "raw_error", "value_error": "error"})
    return table[
        [
            *INDEX,
            "raw",
            "raw_error",
            "value",
            "error",
            "n",
            "value_random_error",
            "value_systematic_error",
        ]
    ]


def _rows(analysis: Analysis) -> Iterator[tuple[object, ...]]:
    for estimator in ESTIMATORS:
        for row in ROW_CHOICES:
            isotopic = []
            for name, ratio in analysis.ratios.items():
                for subset in ratio.subsets:
                    if (raw := analysis.average(name, subset, row, estimator)) is None:
                        continue
                    factor, systematic = (
                        (ratio.response.factor, ratio.response.average_error)
                        if ratio.response
                        else (np.nan, np.nan)
                    )
                    yield (
                        name,
                        subset,
                        row,
                        estimator,
                        *_numbers(raw, raw.times(factor), systematic),
                    )
                    if (name, subset) in ((CL, "all"), (HCL, "hcl_dominated")) and raw.value > 0:
                        isotopic.append((raw, raw.times(factor), systematic))
            if isotopic:
                # Section 3.1. The two share their systematic errors, which so do not average down.
                raws, values, errors = zip(*isotopic, strict=True)
                systematic = np.average(
                    errors, weights=[(raw.value / raw.error) ** 2 for raw in raws]
                )
                yield (
                    COMA,
                    "all",
                    row,
                    estimator,
                    *_numbers(estimators.combine(raws), estimators.combine(values), systematic),
                )


def _numbers(raw: Estimate, value: Estimate, relative_systematic: float) -> tuple[float, ...]:
    systematic = abs(value.value) * relative_systematic
    return (
        raw.value,
        raw.error,
        value.value,
        value.error,
        systematic,
        np.hypot(value.error, systematic),
        raw.n,
    )


def _response(name: str) -> Response:
    numerator, denominator = map(parse_ion, name.split("/"))
    return response(numerator, denominator)
