"""Values with their errors."""

import numpy as np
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


def product(one: Estimate, other: Estimate) -> Estimate:
    """Of two independent estimates."""
    return one[0] * other[0], float(np.hypot(one[1] * other[0], one[0] * other[1]))


def ratio_of_sums(top: NDArray[np.float64], bottom: NDArray[np.float64]) -> Estimate:
    """With its error from the scatter. Noise in `bottom` would pull a slope down, but not this."""
    ratio = top.sum() / bottom.sum()
    residuals = top - ratio * bottom
    return float(ratio), float(np.sqrt(residuals @ residuals) / abs(bottom.sum()))
