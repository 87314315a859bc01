"""Mission averages of the ion ratios (Dhooghe et al. 2021, section 3), as a dataset."""

from itertools import product

import numpy as np
import pandas as pd
import xarray as xr

from ionmill.common.provenance import described, inherit, note
from ionmill.dfms.aggregate.averages import ROW_CHOICES, Result, averages
from ionmill.dfms.aggregate.estimators import ESTIMATORS
from ionmill.dfms.aggregate.ratios import SUBSETS, Paired, pair_up
from ionmill.dfms.model.ions import COMA, HCL
from ionmill.dfms.settings import DfmsSettings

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
_RESPONSE_NOTE = "transmission and secondary-electron yield, in `value` (sections 2.4 and 2.5)"


def aggregate(rates: xr.Dataset, settings: DfmsSettings) -> xr.Dataset:
    """Each ratio by subset, LEDA row and estimator. It is NaN where `n` is 0."""
    return inherit(mission_ratios(pair_up(rates, settings)), [rates])


def mission_ratios(paired: Paired) -> xr.Dataset:
    labels = [[*paired.ratios, COMA], list(SUBSETS), list(ROW_CHOICES), list(ESTIMATORS)]
    ratios = xr.Dataset(coords=dict(zip(INDEX, labels, strict=True)))
    shape = [len(names) for names in labels]
    for name, long_name in _DESCRIPTIONS.items():
        empty = np.zeros(shape, np.int32) if name == "n" else np.full(shape, np.nan)
        ratios[name] = (INDEX, empty, described(long_name))
    for row, estimator in product(ROW_CHOICES, ESTIMATORS):
        for (ratio, subset), result in averages(paired, row, estimator).items():
            place = tuple(map(list.index, labels, (ratio, subset, row, estimator)))
            for name, number in _numbers(result).items():
                ratios.variables[name].values[place] = number

    note(ratios, "corrections_applied", _RESPONSE_NOTE)
    if HCL in paired.coefficients["counts"]:
        note(ratios, "corrections_applied", "CS2++ removed from m/z 38 (Appendix A)")
    note(ratios, "warnings", *paired.warnings)
    if lacking := [name for name in paired.ratios if not ratios.n.sel(ratio=name).any()]:
        names = ", ".join(lacking)
        note(ratios, "warnings", f"no unflagged pairs of spectra for {names}, or nothing detected")
    return ratios


def ratio_table(ratios: xr.Dataset) -> pd.DataFrame:
    """The averages that have pairs, with the columns of `ratios.csv`."""
    table = ratios.to_dataframe(INDEX).query("n > 0").reset_index()
    table = table.rename(columns={"raw_random_error": "raw_error", "value_error": "error"})
    numbers = ["raw", "raw_error", "value", "error", "n"]
    return table[[*INDEX, *numbers, "value_random_error", "value_systematic_error"]]


def _numbers(result: Result) -> dict[str, float]:
    systematic = abs(result.value.value) * result.systematic
    return {
        "raw": result.raw.value,
        "raw_random_error": result.raw.error,
        "value": result.value.value,
        "value_random_error": result.value.error,
        "value_systematic_error": systematic,
        "value_error": np.hypot(result.value.error, systematic),
        "n": result.raw.n,
    }
