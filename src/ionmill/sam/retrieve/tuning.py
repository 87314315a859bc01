"""Constants fitted to gas whose composition is taken as known: the calibration cell, or level 2."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import xarray as xr

from ionmill.errors import ConfigError
from ionmill.sam.constants import CONSTANTS, ConstantSet
from ionmill.sam.model.estimates import excess_variance
from ionmill.sam.model.names import GASES, MODES, Floats
from ionmill.sam.retrieve.comparisons import level2_by_experiment
from ionmill.sam.retrieve.experiment import Prepared, pooled_results

LEVEL2, CELL = "level2", "cgas"
_F = {"CO2": "f_co2", "N2": "f_n2", "O2": "f_o2", "CO": "f_co"}


def tuned_to_cell(
    cells: Sequence[Prepared], constants: ConstantSet, measured_scale: float, error: float
) -> ConstantSet:
    """F of CO2 and N2 from the cell, which holds equal parts of them and of Ar."""
    ours = pooled_results(cells, constants, measured_scale)
    if "vmr" not in ours:
        raise ConfigError(
            "`constants: cgas` needs a flight run named cgas in sam.archive, with background scans "
            "and then sample scans in which m/z 14, 22 and 40 are not saturated"
        )
    target = np.where(np.isin(GASES, ["CO2", "N2"]), 1.0, np.nan) * np.ones((len(ours.sol), 1))
    return _tuned(constants, ours, target, error * target, measured_scale, CELL)


def tuned_to_level2(
    experiments: Sequence[Prepared],
    constants: ConstantSet,
    measured_scale: float,
    level2: xr.Dataset,
) -> ConstantSet:
    """The four F that bring our ratios to Ar onto level 2's. N2 follows its latest constant."""
    ours = pooled_results(experiments, constants, measured_scale)
    theirs = level2_by_experiment(level2, ours) if "vmr" in ours else None
    if theirs is None or theirs.to_argon.sel(gas="CO2").isnull().all():
        raise ConfigError(
            "`constants: level2` needs an experiment with a result and with unflagged level 2 "
            "values; in a notebook, pass `level2` to retrieve"
        )
    target, is_revised = theirs.to_argon.values, theirs.revised_n2_constant.values
    n2 = target[:, GASES.index("N2")]
    if np.isfinite(n2[is_revised]).any():
        n2[~is_revised] = np.nan
    return _tuned(constants, ours, target, theirs.to_argon_error.values, measured_scale, LEVEL2)


def _tuned(
    constants: ConstantSet,
    ours: xr.Dataset,
    target: Floats,
    target_error: Floats,
    measured_scale: float,
    name: str,
) -> ConstantSet:
    """Equation 1 solved for each F that has a target. Targets are experiment by gas."""
    values, covariance = constants.values.copy(), constants.covariance.copy()
    fitted = []
    for mode, mode_name in enumerate(MODES):
        # How each new constant follows the errors of the old ones, and the variance that it adds.
        carried, added = np.eye(len(CONSTANTS)), np.zeros(len(CONSTANTS))
        for gas, key in _F.items():
            found = ours.sel(scan_mode=mode_name, gas=gas)
            column, at = GASES.index(gas), CONSTANTS.index(key)
            known = np.isfinite(found.to_argon.values + target[:, column])
            if not known.any():
                continue
            factor, error, slopes = _factor(
                found.isel(experiment=known), target[known, column], target_error[known, column]
            )
            if factor > 0:
                values[mode, at] *= factor
                carried[at] = -values[mode, at] * slopes
                carried[at, at], added[at] = 0, (values[mode, at] * error) ** 2
                fitted.append(key)
        if mode_name == "fractional":
            # The trial's derivatives are by the `a` of the measured areas.
            carried[1:, 0] *= (constants.area_scale or measured_scale) / measured_scale
        covariance[mode] = carried @ covariance[mode] @ carried.T + np.diag(added)
    basis = "level 2" if name == LEVEL2 else "the calibration cell"
    source = f"{', '.join(dict.fromkeys(fitted))} fitted to {basis}; otherwise {constants.source}"
    return replace(
        constants, name=name, tuned_to=name, source=source, values=values, covariance=covariance
    )


def _factor(found: xr.Dataset, target: Floats, error: Floats) -> tuple[float, float, Floats]:
    """Target over found; its relative error; and the relative slopes of found by the constants."""
    value, random = found.to_argon.values, found.to_argon_random_error.values
    variance = random**2 + error**2
    weights = 1 / variance
    factor = (weights @ target) / (weights @ value)
    chi_square = np.sum((factor * value - target) ** 2 / variance)
    scatter = (excess_variance(chi_square, len(value) - 1) - 1) * weights.sum()
    noise = np.sqrt(weights**2 @ random**2 + scatter) / (weights @ value)
    # The target's error is that of its calibration, and does not average down.
    relative_error = np.hypot(noise, np.median(error / target))
    slopes = weights @ found.to_argon_sensitivity.values / (weights @ value)
    return float(factor), float(relative_error), slopes
