"""Values with their errors."""

import numpy as np
import xarray as xr
from numpy.typing import NDArray

Estimate = tuple[float, float]


def slope(x: NDArray[np.float64], y: NDArray[np.float64]) -> Estimate:
    """Least squares through the origin, with the standard error from the scatter."""
    known = np.isfinite(x) & np.isfinite(y)
    x, y = x[known], y[known]
    if not (x @ x) > 0:
        return np.nan, np.nan
    value = (x @ y) / (x @ x)
    variance = ((y - value * x) ** 2).sum() / (len(x) - 1) if len(x) > 1 else np.nan
    return float(value), float(np.sqrt(variance / (x @ x)))


def mean_and_spread(calibration: xr.Dataset, name: str) -> tuple[float, float, int]:
    """The standard deviation of several calibrations, or the standard error of a single one."""
    known = np.isfinite(calibration[name].values)
    values, errors = (calibration[n].values[known] for n in (name, f"{name}_random_error"))
    if not len(values):
        return np.nan, np.nan, 0
    return values.mean(), values.std(ddof=1) if len(values) > 1 else errors[0], len(values)
