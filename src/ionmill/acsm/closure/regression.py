"""Orthogonal regression, with an error that allows for weather lasting more than an hour."""

from dataclasses import dataclass

import numpy as np

from ionmill.acsm.model.noise import Floats

_BLOCKS = 12


@dataclass(frozen=True)
class Regression:
    slope: float
    slope_error: float
    intercept: float
    correlation: float
    #: The sum of y over that of x, which outliers and an offset move less than the slope.
    ratio: float


def orthogonal_slope(x: Floats, y: Floats) -> float:
    """Total least squares: the direction of the first principal axis of the points.

    It takes x and y to be equally noisy.
    """
    (xx, xy), (_, yy) = np.cov(x, y)
    return float(np.tan(np.arctan2(2 * xy, xx - yy) / 2)) if xx > 0 and yy > 0 else np.nan


def regress(x: Floats, y: Floats) -> Regression:
    """The points are in order of time. The error is that of a jackknife over blocks of them."""
    slope = orthogonal_slope(x, y)
    blocks = np.array_split(np.arange(len(x)), min(_BLOCKS, len(x)))
    without = [orthogonal_slope(np.delete(x, block), np.delete(y, block)) for block in blocks]
    error = np.sqrt((len(blocks) - 1) * np.var(without))
    correlation = np.corrcoef(x, y)[0, 1] if np.isfinite(slope) else np.nan
    ratio = y.sum() / x.sum() if x.sum() > 0 else np.nan
    return Regression(slope, error, y.mean() - slope * x.mean(), correlation, ratio)
