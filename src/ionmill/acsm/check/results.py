"""Checks of what came out: mass, ion balance, errors, blanks and matrix. The limits are our own."""

import numpy as np
import xarray as xr

from ionmill.acsm.check.diagnose import usable_runs
from ionmill.acsm.flag.detection import FEWEST_BLANKS
from ionmill.acsm.flag.step import blank_runs
from ionmill.acsm.model.collection import predicted_ammonium
from ionmill.acsm.model.estimates import ratio_of_sums
from ionmill.acsm.model.noise import FEWEST_FOR_LAW, scatter
from ionmill.acsm.model.species import (
    COLUMNS,
    DETECTION_SIGMAS,
    MATRIX,
    SPECIES,
    TRACERS,
    SpeciesBit,
)
from ionmill.acsm.quantify.organics import MATRIX_MISMATCH
from ionmill.acsm.quantify.record import column
from ionmill.acsm.settings.quality import Limits
from ionmill.common.checks import Check, Status, grade
from ionmill.common.tables import with_error

# µg m⁻³. A value in ng m⁻³, or a lost exponent, is beyond these.
_MASS_WARN, _MASS_FAIL = 400, 1000
_SIGMAS = 3
_FEWEST_FOR_BALANCE = 10
# Times the upper limit of the ion balance.
_EXCESS_FAIL = 1.25
_ERROR_WARN, _ERROR_FAIL = 1.5, 3
# A collection efficiency, an RIE and an airbeam factor left out of a matrix stay below this.
_MATRIX_FAIL = 10


def total_mass(species: xr.Dataset) -> Check:
    name = "total mass"
    masses = np.array([species[each].values for each in SPECIES])
    total = np.nansum(masses, axis=0)[np.isfinite(masses).any(axis=0)]
    median = np.median(total) if len(total) else np.nan
    status = grade(abs(median), warn=_MASS_WARN, fail=_MASS_FAIL)
    advice = "Check the files' units in acsm/files.csv, and the RF or IE"
    limit = f"up to {_MASS_WARN} µg m⁻³; fails above {_MASS_FAIL}"
    advice = "" if status == "pass" else advice
    return Check(name, status, f"median {median:.3g} µg m⁻³", limit, advice, COLUMNS)


def ion_balance(species: xr.Dataset, limits: Limits) -> Check:
    """Air may be acidic, so a lack of ammonium only warns. An excess over the anions can fail."""
    name, runs = "ion balance", usable_runs(species)
    chloride = runs["Chl"].fillna(runs["Chl_default"].clip(min=0)).fillna(0).values
    anions = {"SO4": runs["SO4"].values, "NO3": runs["NO3"].values, "Chl": chloride}
    predicted, measured = predicted_ammonium(anions), runs["NH4"].values
    known = np.isfinite(predicted + measured)
    predicted, measured = predicted[known], measured[known]
    if len(predicted) < _FEWEST_FOR_BALANCE:
        advice = f"Needs NH4, NO3 and SO4 in {_FEWEST_FOR_BALANCE} usable runs"
        return Check(name, "not_run", advice=advice)
    if predicted.mean() <= _SIGMAS * predicted.std() / np.sqrt(len(predicted)):
        return Check(name, "not_run", advice="Needs anions above their noise")
    ratio, error = ratio_of_sums(measured, predicted)
    low, high = limits.ion_balance
    status: Status = grade(ratio - _SIGMAS * error, warn=high, fail=_EXCESS_FAIL * high)
    advice = "There is more NH4 than the anions can neutralise: check acsm.rie.NH4 and acsm.rie.SO4"
    if ratio + _SIGMAS * error < low:
        status = "warn"
        advice = "The air is acidic or holds other salts, or acsm.rie.NH4 or acsm.rie.SO4 is off"
    text = f"measured over predicted NH4 is {with_error(ratio, error)}"
    limit = f"{low:g} to {high:g}; fails above {_EXCESS_FAIL * high:.3g}"
    advice = "" if status == "pass" else f"{advice}; see the figure diagnosis"
    return Check(name, status, text, limit, advice, ("NH4", "SO4", "NO3"))


def random_errors(species: xr.Dataset) -> Check:
    """Modelled errors must match the scatter of the quietest m/z; stated ones not exceed it."""
    name = "random errors"
    ratio = float(species.attrs.get("scatter_over_error", np.nan))
    if np.isfinite(ratio):
        where, misfit = "the quiet m/z scatter", max(ratio, 1 / ratio)
        advice = "Check acsm.random_errors.dwell_s and .gain; PMF's Q is off by this, squared"
    elif ratios := _scatter_over_stated(species):
        quietest = min(ratios, key=ratios.__getitem__)
        ratio = ratios[quietest]
        # A station's errors may well hold its calibration's too, so this never fails.
        where, misfit = f"{quietest} scatters", min(1 / ratio, _ERROR_FAIL)
        advice = "The file's errors are more than the noise, and so are the detection limits"
    else:
        advice = f"Needs {FEWEST_FOR_LAW} runs whose errors are not themselves from the scatter"
        return Check(name, "not_run", advice=advice)
    status = grade(misfit, warn=_ERROR_WARN, fail=_ERROR_FAIL)
    measured = f"{where} by {ratio:.2g} times the error"
    limit = f"within a factor of {_ERROR_WARN}; fails beyond {_ERROR_FAIL}"
    return Check(name, status, measured, limit, "" if status == "pass" else advice, ("errors",))


def _scatter_over_stated(species: xr.Dataset) -> dict[str, float]:
    runs, ratios = usable_runs(species), {}
    for name in SPECIES:
        errors = column(runs, f"{name}_random_error")
        is_stated = (errors > 0) & (runs["error_from_scatter"].values & SpeciesBit[name].value == 0)
        if is_stated.sum() >= FEWEST_FOR_LAW:
            ratios[name] = scatter(runs[name].values[is_stated]) / np.median(errors[is_stated])
    return {name: ratio for name, ratio in ratios.items() if ratio > 0}


def filtered_air(species: xr.Dataset) -> Check:
    """A blank is zero within its noise, unless its period is wrong or a species has an offset."""
    name = "filtered air"
    blanks = species[list(SPECIES)].to_dataframe()[blank_runs(species["qc"])]
    blanks = blanks.loc[:, (blanks.count() >= FEWEST_BLANKS) & (blanks.std() > 0)]
    if blanks.empty:
        return Check(name, "not_run", advice=f"Needs {FEWEST_BLANKS} runs in acsm.filter_periods")
    offsets = (blanks.mean().abs() - _SIGMAS * blanks.sem()) / blanks.std()
    worst = str(offsets.idxmax())
    measured = f"{worst} is {with_error(blanks[worst].mean(), blanks[worst].std())} µg m⁻³"
    limit = f"a mean within 1σ of zero; fails beyond {DETECTION_SIGMAS}σ, the detection limit"
    if (status := grade(offsets[worst], warn=1, fail=DETECTION_SIGMAS)) == "pass":
        return Check(name, status, measured, limit)
    touches = offsets.index[offsets > (DETECTION_SIGMAS if status == "fail" else 1)].tolist()
    advice = (
        "Check acsm.filter_periods, whose times are in UTC. If they are right, the filter leaks or "
        "the species has an offset, such as from air's CO₂ in acsm.fragmentation"
    )
    return Check(name, status, measured, limit, advice, tuple(touches))


def organic_matrix(species: xr.Dataset) -> Check:
    """A file's own matrix should add up to its organics."""
    name = "organic matrix"
    ratio = float(species.attrs.get("matrix_over_organics", np.nan))
    if np.isnan(ratio):
        return Check(name, "not_run", advice="Needs files with their own organic matrix")
    measured = f"sums to {ratio:.2g} times Org"
    limit = f"within a factor of {MATRIX_MISMATCH}; fails beyond {_MATRIX_FAIL}"
    misfit = max(ratio, 1 / ratio) if ratio > 0 else np.inf
    if (status := grade(misfit, warn=MATRIX_MISMATCH, fail=_MATRIX_FAIL)) == "pass":
        return Check(name, status, measured, limit)
    advice = (
        "The matrix is in other units than Org, or some columns are too large: PMF's masses, and "
        "f43, f44 and f60 if taken from it, are in doubt. See the mean spectrum in the figure "
        "organics, and acsm.pmf.max_mz"
    )
    return Check(name, status, measured, limit, advice, (MATRIX, *TRACERS))
