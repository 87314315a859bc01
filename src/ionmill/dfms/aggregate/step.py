"""Mission averages of the ion ratios (Dhooghe et al. 2021, section 3), as a dataset."""

import json
from dataclasses import asdict
from itertools import product

import numpy as np
import pandas as pd
import xarray as xr

from ionmill.common.provenance import described, inherit, note
from ionmill.dfms.aggregate.averages import ROW_CHOICES, Result, averages
from ionmill.dfms.aggregate.estimators import ESTIMATORS
from ionmill.dfms.aggregate.ratios import SUBSETS, Paired, pair_up
from ionmill.dfms.model.ions import CL, COMA, CS2, GAMMA_37, HCL, mass_name
from ionmill.dfms.settings import DfmsSettings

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
        Its `average` and `ratios` are used.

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
    labels = [[*paired.ratios, COMA], list(SUBSETS), list(ROW_CHOICES), list(ESTIMATORS)]
    ratios = xr.Dataset(coords=dict(zip(INDEX, labels, strict=True)))
    shape = [len(names) for names in labels]
    for name, long_name in _DESCRIPTIONS.items():
        empty = np.zeros(shape, np.int32) if name == "n" else np.full(shape, np.nan)
        ratios[name] = (INDEX, empty, described(long_name))
    for row, estimator in product(ROW_CHOICES, ESTIMATORS):
        for (ratio, subset), result in averages(paired, row, estimator).items():
            place = tuple(map(list.index, labels, (ratio, subset, row, estimator)))
            for name, number in _numbers(result, paired).items():
                ratios.variables[name].values[place] = number

    responses = {key: asdict(each.response) for key, each in paired.ratios.items() if each.response}
    ratios.attrs.update(responses=json.dumps(responses), rests_on=json.dumps(_dependencies(paired)))
    note(ratios, "corrections_applied", _RESPONSE_NOTE)
    if HCL in paired.coefficients["counts"]:
        note(ratios, "corrections_applied", "CS2++ removed from m/z 38 (Appendix A)")
    if paired.measured.has_background.any():
        note(ratios, "corrections_applied", "spacecraft background, from dfms.background")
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
    return table[[*INDEX, *numbers, *table.columns.drop([*INDEX, *numbers])]]


def _dependencies(paired: Paired) -> dict[str, list[str]]:
    """By ratio: the ratios, ions and masses that it rests on, as checks name them."""
    own = {}
    for name, ratio in paired.ratios.items():
        masses = [paired.measured.masses.get(signal) for signal in ratio.signals]
        own[name] = [name, *ratio.signals, *(mass_name(mass) for mass in masses if mass)]
    # Appendix A takes 37Cl+/35Cl+ to r, and r to H37Cl+. Where HCl dominates, r matters little.
    own[CS2] += own[CL]
    own[COMA] = [COMA, *own[CL], *own[HCL]]
    own[HCL] += own[CS2]
    own[GAMMA_37] += own[CS2]
    return {name: list(dict.fromkeys(dependencies)) for name, dependencies in own.items()}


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
