"""Mission averages of the ion ratios (Dhooghe et al. 2021, section 3), as a dataset."""

import json
from dataclasses import asdict

import numpy as np
import pandas as pd
import xarray as xr

from ionmill.common.provenance import described, inherit, note
from ionmill.dfms.aggregate.averages import ROW_CHOICES, Result, averages
from ionmill.dfms.aggregate.dependencies import ratio_dependencies
from ionmill.dfms.aggregate.estimators import ESTIMATORS
from ionmill.dfms.aggregate.ratios import Paired, pair_up
from ionmill.dfms.model.ions import COMA, HCL
from ionmill.dfms.settings import SUBSETS, DfmsSettings

INDEX = ["ratio", "subset", "row", "estimator"]

_DESCRIPTIONS = {
    "raw": "ratio of areas",
    "raw_random_error": "random error of the ratio of areas",
    "value": "ratio with the transmission and yield factor",
    "value_random_error": "random error",
    "value_systematic_error": "systematic error",
    "value_error": "total error: the random and systematic ones in quadrature",
    "learned_relative_error": (
        "relative error from the calibration and the background; it is part of the random "
        "error of counts, and of the total error of wla"
    ),
    "gain_step_relative_error": (
        "relative error from the table of step gains; it is part of the systematic error"
    ),
    "n": "pairs of spectra",
}
_RESPONSE_NOTE = "transmission and secondary-electron yield, in `value` (sections 2.4 and 2.5)"


def aggregate(rates: xr.Dataset, settings: DfmsSettings) -> xr.Dataset:
    """Pair the unflagged spectra, and average each ratio over the mission.

    Parameters
    ----------
    rates : xarray.Dataset
        From `flag_spectra`, or ion_rates.nc of any release.
    settings : DfmsSettings
        Its `average`, `ratios` and `periods` are used.

    Returns
    -------
    xarray.Dataset
        The content of ratios.nc, by ratio, subset, LEDA row and estimator. `raw` is the ratio of
        areas, and `value` has the transmission and yield factor. Ratios have no unit, and errors
        are 1σ. They are NaN where `n`, the number of pairs, is 0.

    Raises
    ------
    IonmillError
        If a line of `ratios` is not a ratio of two ions.
    """
    return inherit(mission_ratios(pair_up(rates, settings)), [rates])


def mission_ratios(paired: Paired) -> xr.Dataset:
    subsets = [*SUBSETS, *paired.periods]
    labels = [[*paired.ratios, COMA], subsets, list(ROW_CHOICES), list(ESTIMATORS)]
    ratios = xr.Dataset(coords=dict(zip(INDEX, labels, strict=True)))
    shape = [len(names) for names in labels]
    for name, long_name in _DESCRIPTIONS.items():
        empty = np.zeros(shape, np.int32) if name == "n" else np.full(shape, np.nan)
        ratios[name] = (INDEX, empty, described(long_name))
    for estimator in ESTIMATORS:
        for ratio, subset, row, result in averages(paired, estimator):
            place = tuple(map(list.index, labels, (ratio, subset, row, estimator)))
            for name, number in _numbers(result, paired).items():
                ratios.variables[name].values[place] = number

    responses = {key: asdict(each.response) for key, each in paired.ratios.items() if each.response}
    ratios.attrs["responses"] = json.dumps(responses)
    ratios.attrs["rests_on"] = json.dumps(ratio_dependencies(paired))
    note(ratios, "corrections_applied", _RESPONSE_NOTE)
    if HCL in paired.coefficients["counts"]:
        note(ratios, "corrections_applied", "CS2++ removed from m/z 38 (Appendix A)")
    if paired.measured.has_background.any():
        note(ratios, "corrections_applied", "spacecraft background, from dfms.background")
    note(ratios, "warnings", *paired.warnings)
    if lacking := [name for name in paired.ratios if not ratios.n.sel(ratio=name).any()]:
        names = ", ".join(lacking)
        note(ratios, "warnings", f"no unflagged pairs of spectra for {names}, or nothing detected")
    if barren := [name for name in paired.periods if not ratios.n.sel(subset=name).any()]:
        advice = "check the dates, and dfms.flags.start and end"
        note(ratios, "warnings", f"dfms.periods: no ratio in {', '.join(barren)}; {advice}")
    return ratios


def ratio_table(ratios: xr.Dataset) -> pd.DataFrame:
    """The averages that have pairs, with the columns of `ratios.csv`."""
    table = ratios.to_dataframe(INDEX).query("n > 0").reset_index()
    table = table.drop(columns="failed_checks", errors="ignore")
    table = table.rename(columns={"raw_random_error": "raw_error", "value_error": "error"})
    numbers = ["raw", "raw_error", "value", "error", "n"]
    return table[[*INDEX, *numbers, *table.columns.drop([*INDEX, *numbers])]]


def _numbers(result: Result, paired: Paired) -> dict[str, float]:
    raw, value = result.raw, result.value
    size = abs(raw.value) or np.nan
    of_calibration = paired.measured.shared_error(raw.gradient) / size
    steps = paired.step_errors.of(raw, paired.measured) / size
    systematic = abs(value.value) * (result.systematic + np.nan_to_num(steps))
    error = np.hypot(value.error, systematic)
    if raw.scatter is None:
        # The random error of wla stays the paper's, which is Poisson's alone.
        error = np.hypot(error, value.value * of_calibration)
    return {
        "raw": raw.value,
        "raw_random_error": raw.error,
        "value": value.value,
        "value_random_error": value.error,
        "value_systematic_error": systematic,
        "value_error": error,
        "learned_relative_error": of_calibration,
        "gain_step_relative_error": steps,
        "n": raw.n,
    }
