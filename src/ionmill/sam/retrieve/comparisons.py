"""Compare results with one another, with the CO2 isotopes, and with level 2.

The constants' error is taken as one cause for each scan mode, shared by all experiments.
"""

import numpy as np
import xarray as xr

from ionmill.common.provenance import described
from ionmill.flags import flag_masks
from ionmill.sam.model.differences import Differences
from ionmill.sam.model.names import FRACTIONAL, GASES, MODES, UNIT, Floats
from ionmill.sam.settings import IsotopeRatios

#: The tuning moves a ratio of two peaks by about this much from one experiment to the next.
TUNING_SCATTER = 0.01
#: These flags of level 2 speak of a file's name, not of its values.
_NAME_FLAGS = ("not_direct_atmosphere", "sol_out_of_order")


def _with_errors(results: xr.Dataset, name: str, **labels: object) -> list[Floats]:
    """A variable, its random and its systematic error: each experiment by mode."""
    suffixes = ("", "_random_error", "_systematic_error")
    return [results[name + suffix].sel(labels).values for suffix in suffixes]


def mode_differences(results: xr.Dataset, name: str, gas: str) -> Differences:
    """Fractional minus unit scans, in `vmr` or `to_argon`."""
    value, random, systematic = _with_errors(results, name, gas=gas)
    size = abs(value).mean(1)
    own = np.hypot(*random.T) / size
    if name == "to_argon":
        own = np.hypot(own, TUNING_SCATTER)
    difference = (value[:, FRACTIONAL] - value[:, UNIT]) / size
    shared = systematic / size[:, None] * [-1, 1]
    return Differences(results.experiment.values, difference, own, shared).known()


def _isotope_quotient(results: xr.Dataset, isotopes: IsotopeRatios) -> tuple[Floats, ...]:
    """CO2 by m/z 22 over CO2 by m/z 45 and 46; and its errors from counting, constants, 45 and 46.

    Unlike its inverse, it is linear in the corrected m/z 22, under either interpretation.
    """
    ratio, random, systematic = _with_errors(results, "ratio", ratio_name=["45/44", "46/44"])
    quotients = np.array([isotopes.m45_m44, isotopes.m46_m44]) / ratio
    with np.errstate(invalid="ignore"):
        weights = np.isfinite(quotients) / np.isfinite(quotients).sum(-1, keepdims=True)

    def mean(values: Floats) -> Floats:
        return np.asarray((weights * np.nan_to_num(values)).sum(-1))

    errors = (mean(abs(quotients * error / ratio)) for error in (random, systematic))
    return mean(quotients), *errors, *np.moveaxis(weights * isotopes.error, -1, 0)


def co2_differences(
    results: xr.Dataset, isotopes: IsotopeRatios, modes: tuple[int, ...] = (UNIT, FRACTIONAL)
) -> Differences:
    """CO2 by m/z 22 against CO2 by its isotopes, for each experiment and mode."""
    quotient, random, systematic, *by_isotope = _isotope_quotient(results, isotopes)
    experiment, mode = (index.ravel() for index in np.indices(quotient.shape))
    by_mode = systematic.reshape(-1, 1) * np.eye(len(MODES))[mode]
    differences = Differences(
        results.experiment.values[experiment],
        quotient.ravel() - 1,
        np.hypot(random.ravel(), TUNING_SCATTER),
        np.column_stack([by_mode, *(error.ravel() for error in by_isotope)]),
    )
    return differences.select(np.isin(mode, modes)).known()


def with_second_co2(results: xr.Dataset, isotopes: IsotopeRatios) -> xr.Dataset:
    """The results with the CO2 that m/z 45 and 46 give, where they are read and not saturated."""
    quotient, random, systematic, *by_isotope = _isotope_quotient(results, isotopes)
    error = np.sqrt(sum(part**2 for part in (random, systematic, *by_isotope)))
    first = results.to_argon.sel(gas="CO2").values
    others = results.to_argon.drop_sel(gas="CO2").values.sum(-1)
    second = first / quotient
    variables = {
        "co2_quotient": (quotient, "CO2/Ar by m/z 22 over that by m/z 45 and 46"),
        "co2_quotient_error": (error, "its error, with that of the expected isotope ratios"),
        "isotope_co2_to_argon": (second, "CO2/Ar by m/z 45 and 46"),
        "isotope_co2_vmr": (second / (second + others), "mixing ratio of CO2 by m/z 45 and 46"),
    }
    dims = ("experiment", "scan_mode")
    return results.assign(
        {name: (dims, values, described(meaning)) for name, (values, meaning) in variables.items()}
    )


def level2_by_experiment(level2: xr.Dataset, results: xr.Dataset) -> xr.Dataset:
    """For each experiment of the results: the mean of level 2's sound regions, or NaN.

    The regions share their calibration, so their errors do not average down.
    """
    numbers = results.experiment.values
    means = np.full((2, len(numbers), len(GASES)), np.nan)
    is_revised = np.zeros(len(numbers), dtype=bool)
    if "vmr" in level2:
        faults = sum(bit for name, bit in flag_masks(level2.qc).items() if name not in _NAME_FLAGS)
        is_sound = level2.qc.values & faults == 0
        pairs = np.where(is_sound, [level2.vmr.values, level2.vmr_error.values], 0)
        for row, number in enumerate(numbers):
            own = level2.experiment.values == number
            with np.errstate(invalid="ignore"):
                means[:, row] = pairs[:, own].sum(1) / is_sound[own].sum(0)
            is_revised[row] = level2.revised_n2_constant.values[own].any()
    vmr, error = means
    argon = GASES.index("Ar")
    # Level 2's error of CO2 ignores that the gases sum to 1, and is not that of CO2/Ar.
    relative = np.hypot(error / vmr * (np.array(GASES) != "CO2"), (error / vmr)[:, [argon]])
    to_argon = vmr / vmr[:, [argon]]
    dims = ("experiment", "gas")
    return xr.Dataset(
        {
            "vmr": (dims, vmr),
            "vmr_error": (dims, error),
            "to_argon": (dims, to_argon),
            "to_argon_error": (dims, to_argon * relative),
            "revised_n2_constant": ("experiment", is_revised),
        },
        {"experiment": numbers, "gas": list(GASES)},
    )


def level2_differences(results: xr.Dataset, theirs: xr.Dataset, name: str, gas: str) -> Differences:
    """Ours, with the modes averaged, minus `level2_by_experiment`, in `vmr` or `to_argon`."""
    value, random, systematic = _with_errors(results, name, gas=gas)
    target, error = (theirs[name + suffix].sel(gas=gas).values for suffix in ("", "_error"))
    weights = np.nan_to_num(1 / (random**2 + systematic**2))
    weights /= weights.sum(1, keepdims=True)
    value, random, systematic = (
        weights * np.nan_to_num(part) for part in (value, random, systematic)
    )
    own = np.sqrt((random**2).sum(1) + error**2)
    return Differences(
        results.experiment.values,
        value.sum(1) / target - 1,
        own / target,
        systematic / target[:, None],
    ).known()
