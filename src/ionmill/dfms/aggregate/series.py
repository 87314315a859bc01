"""The ratios against time: each pair of spectra, and a moving average."""

import numpy as np
import pandas as pd
import xarray as xr

from ionmill.dfms.aggregate.averages import in_subset
from ionmill.dfms.aggregate.estimators import Estimate, remainder_error
from ionmill.dfms.aggregate.ratios import Paired
from ionmill.dfms.model.arrays import Floats, Indices
from ionmill.dfms.model.detector import DEGRADATION_ERROR
from ionmill.dfms.model.ions import GAMMA_37, HCL

REFERENCE_DISTANCE_KM = 10.0

_DESCRIPTIONS = {
    "ratio_index": ("position of the pair's ratio among the ratio labels, from 0", "1"),
    "row_index": ("LEDA row: 0 for A, 1 for B", "1"),
    "numerator": ("rate of the numerator, at m/z 38 less the other ion there", "s-1"),
    "denominator": ("rate of the denominator, likewise", "s-1"),
    "poisson_relative_error": (
        "relative Poisson error of the ratio; none unless both rates are positive",
        "1",
    ),
    "total_relative_error": (
        "relative error with the systematic ones, as after equations 12, 14, 19 and 20",
        "1",
    ),
    "distance": ("distance from the comet's centre", "km"),
    "scale_to_10km": (
        "factor that takes a rate to 10 km from the comet, by an inverse square law",
        "1",
    ),
    "hcl_dominated": ("1 where H35Cl+/CS2+ in this row is above the threshold", "1"),
}


def pair_series(paired: Paired) -> xr.Dataset:
    """Each unflagged pair of spectra. m/z 38 is split with the `wla` averages, as in the paper."""
    measured, tables = paired.measured, []
    for index, (name, ratio) in enumerate(paired.ratios.items()):
        r = paired.coefficients["wla"].get(name)
        pairs = ratio.pairs.take(np.full(len(ratio.pairs), bool(r) or ratio.pairs.removed is None))
        x, y = pairs.ions(measured, r.value if r else 0.0)
        errors = [np.where(ions > 0, ions, np.nan) ** -0.5 for ions in (x, y)]
        poisson = np.hypot(*errors)
        if name == HCL and r:
            errors[0] = np.fmax(errors[0], _h37cl_error(x, measured.ions[pairs.numerator], r))
        if name == GAMMA_37 and r:
            errors[1] = np.fmax(errors[1], _h37cl_error(y, measured.ions[pairs.denominator], r))
        systematic = ratio.response.pair_error if ratio.response else DEGRADATION_ERROR
        distance = measured.distance[pairs.numerator]
        columns = {
            "time": measured.time[pairs.numerator],
            "ratio_index": np.full(len(pairs), index, np.int16),
            "row_index": measured.row[pairs.numerator].astype(np.int8),
            "numerator": x / measured.seconds,
            "denominator": y / measured.seconds,
            "poisson_relative_error": poisson,
            "total_relative_error": systematic + errors[0] + errors[1],
            "distance": distance,
            "scale_to_10km": (distance / REFERENCE_DISTANCE_KM) ** 2,
            "hcl_dominated": in_subset(paired, pairs, "hcl_dominated", "wla").astype(np.int8),
        }
        tables.append(pd.DataFrame(columns))
    table = pd.concat(tables)
    return xr.Dataset(
        {
            name: ("pair", table[name].to_numpy(), {"long_name": long_name, "units": units})
            for name, (long_name, units) in _DESCRIPTIONS.items()
        },
        coords={"time": ("pair", table["time"].to_numpy()), "ratio": list(paired.ratios)},
        attrs={"integration_time_s": measured.seconds},
    )


def _h37cl_error(h37cl: Floats, whole: Floats, r: Estimate) -> Floats:
    with np.errstate(all="ignore"):
        alpha = np.where((h37cl > 0) & (whole > h37cl), h37cl / (whole - h37cl), np.nan)
        # The degradation error is among the systematic ones already.
        return remainder_error(alpha, whole**-0.5, 0.0, r.value, r.error)


def pairs_of(series: xr.Dataset, ratio: str) -> pd.DataFrame:
    """The pairs of one ratio that its averages use, by time."""
    chosen = series.ratio_index.values == list(series.ratio.values).index(ratio)
    if ratio in (HCL, GAMMA_37):
        chosen &= series.hcl_dominated.values == 1
    table = pd.DataFrame({name: series[name].values[chosen] for name in ("time", *_DESCRIPTIONS)})
    return table.sort_values("time", kind="stable")


def moving_average(series: xr.Dataset, days: float) -> pd.DataFrame:
    """The ratio of areas over both rows, in a window about noon of each day that has pairs."""
    tables = []
    for ratio in series.ratio.values:
        pairs = pairs_of(series, ratio)
        times = pairs["time"].to_numpy()
        noons = np.unique(times.astype("datetime64[D]")) + np.timedelta64(12, "h")
        half = np.timedelta64(round(days * 43200), "s")
        bounds = np.searchsorted(times, noons - half), np.searchsorted(times, noons + half)
        x, y = pairs["numerator"].to_numpy(), pairs["denominator"].to_numpy()
        with np.errstate(all="ignore"):
            weight = np.nan_to_num(pairs["poisson_relative_error"].to_numpy() ** -2)
            terms = np.array([x, y, weight, np.where(weight > 0, weight * np.log(x / y), 0)])
            sum_x, sum_y, weights, logarithms = _window_sums(terms, *bounds)
            average = np.exp(logarithms / weights)
            columns = {
                "wla": average,
                "wla_error": average / np.sqrt(weights),
                "counts": np.where(sum_y > 0, sum_x / sum_y, np.nan),
                "n": bounds[1] - bounds[0],
            }
        tables.append(
            pd.DataFrame({"ratio": ratio, "time": noons.astype("datetime64[s]"), **columns})
        )
    return pd.concat(tables, ignore_index=True)


def _window_sums(terms: Floats, first: Indices, end: Indices) -> Floats:
    running = np.concatenate([np.zeros((len(terms), 1)), np.cumsum(terms, axis=1)], axis=1)
    return running[:, end] - running[:, first]
