"""The variables of the products: their dimensions, long names and units."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from ionmill.common.provenance import described

# Stands for the unit of the matrix.
_MASS = "mass"
_RANGE = "among the solutions that fit equally well"
Table = dict[str, tuple[str, str, str]]

# What a window tells of its best fit, and of the criteria.
_STATISTICS: Table = {
    "q": ("", "Q of the best start, by the errors before down-weighting", "1"),
    "q_robust": ("", "Q, where a residual r beyond the outlier limit c counts as c |r|", "1"),
    "q_expected": ("", "number of cells, less that of the fitted values", "1"),
    "converged": ("", "1 if the best start has converged", "1"),
    "agreeing_starts": ("", "starts that reach the least Q", "1"),
    "last_factor_gain": ("", "fall of Q by the last factor, over that by one fitted to noise", "1"),
    "anchor_gain": ("factor", "share by which Q falls when this anchor is freed", "1"),
    "anchor_significance": ("factor", "that fall, over the most that chance gives", "1"),
    "pattern_share": ("", "share of the squared residuals in their strongest pattern", "1"),
    "pattern_significance": ("", "that pattern, over the strongest that noise gives", "1"),
    "runs": ("", "runs that are fitted", "1"),
    "fits": ("", "fits that were tried", "1"),
    "kept": ("", "fits that were kept", "1"),
    "unconverged": ("", "fits that were dropped as not converged", "1"),
    "missed": ("criterion", "fits that miss the criterion", "1"),
    "untested": ("criterion", "fits whose runs cannot test the criterion", "1"),
    "criterion_value": ("criterion", "median of what the criterion tests", "1"),
}
STATISTICS = list(_STATISTICS)


def _with_ranges(name: str, dimensions: str, long_name: str, units: str) -> Table:
    return {
        name: (dimensions, long_name, units),
        f"{name}_low": (dimensions, f"least {long_name} {_RANGE}", units),
        f"{name}_high": (dimensions, f"greatest {long_name} {_RANGE}", units),
        f"{name}_random_error": (
            dimensions,
            f"resampled error (1 sigma) of the {long_name}",
            units,
        ),
    }


#: What the jobs of rolling PMF hand on. All but the variables by `cell` are stacked by window.
WINDOW: Table = {
    **_STATISTICS,
    **_with_ranges("series", "cell factor", "mass", _MASS),
    **_with_ranges("profile", "factor mz", "profile", "1"),
    "share": ("period factor", "share", "1"),
    "share_low": ("period factor partner", "least share of a factor, or of two", "1"),
    "share_high": ("period factor partner", "greatest share of a factor, or of two", "1"),
    "series_variance": ("cell factor", "resampled variance of the mass", f"({_MASS})2"),
    "profile_variance": ("factor mz", "resampled variance of the profile", "1"),
    "share_variance": ("period factor", "resampled variance of the share", "1"),
    "q_by_run": ("cell", "mean squared scaled residual", "1"),
    "q_by_mz": ("mz", "mean squared scaled residual", "1"),
    "first_run": ("", "place of the window's first run", "1"),
}

SOURCES: Table = {
    **_with_ranges("share", "factor", "share of the fitted mass", "1"),
    **_with_ranges("profile", "factor mz", "share of the factor's mass at this m/z", "1"),
    **_with_ranges("series", "factor time", "mass of the factor", _MASS),
    **_with_ranges("seasonal_share", "season factor", "share of the season's fitted mass", "1"),
    **_with_ranges("pair_share", "factor partner", "share of two factors together", "1"),
    **_with_ranges("daily_cycle", "factor hour", "mean mass in this local hour", _MASS),
    **_with_ranges("window_profile", "window factor mz", "profile in this window", "1"),
    **_with_ranges("window_share", "window factor", "share in this window", "1"),
    **{name: (f"window {each[0]}", *each[1:]) for name, each in _STATISTICS.items()},
    "reference": ("factor mz", "anchor, summing to 1 over the m/z that it has", "1"),
    "a": ("factor", "a-value of the anchor", "1"),
    "seasonal_runs": ("season", "runs in the season", "1"),
    "tracer_r": ("factor tracer", "Pearson's correlation of the series with the tracer", "1"),
    "tracer_runs": ("tracer", "runs that have the tracer", "1"),
    "q_by_run": ("time", "mean squared scaled residual of the run", "1"),
    "q_by_mz": ("mz", "mean squared scaled residual at the m/z", "1"),
}

SCAN: Table = {
    **{name: ("factors", *_STATISTICS[name][1:]) for name in ("q", "q_robust", "q_expected")},
    "converged": ("factors", *_STATISTICS["converged"][1:]),
    "q_by_run": ("factors time", *SOURCES["q_by_run"][1:]),
    "q_by_mz": ("factors mz", *SOURCES["q_by_mz"][1:]),
    "profile": ("factors place mz", "profile of each free factor", "1"),
    "parent": (
        "factors place",
        "place of the factor that it splits from, with one factor less",
        "1",
    ),
    "parent_r": ("factors place", "correlation of its series with that of the parent", "1"),
}


def as_dataset(values: Mapping[str, Any], table: Table, units: str) -> xr.Dataset:
    """`units` are those of the matrix."""
    variables = {}
    for name, value in values.items():
        dimensions, long_name, unit = table[name]
        attrs = described(long_name, unit.replace(_MASS, units))
        variables[name] = (dimensions.split(), np.asarray(value, float), attrs)
    return xr.Dataset(variables)
