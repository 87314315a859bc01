"""The ratios against time: each pair of spectra, and a moving average."""

import numpy as np
import pandas as pd
import xarray as xr

from ionmill.common.provenance import inherit
from ionmill.dfms.aggregate.estimators import remainder_error
from ionmill.dfms.aggregate.step import Analysis
from ionmill.dfms.model.arrays import Floats, Indices
from ionmill.dfms.model.detector import DEGRADATION_ERROR
from ionmill.dfms.model.ions import GAMMA_37, HCL
from ionmill.dfms.settings import DfmsSettings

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


def pair_series(rates: xr.Dataset, settings: DfmsSettings) -> xr.Dataset:
    """Each unflagged pair of spectra. m/z 38 is split with the `wla` averages, as in the paper."""
    analysis = Analysis(rates, settings)
    measured, tables = analysis.measured, []
    for index, (name, ratio) in enumerate(analysis.ratios.items()):
        pairs = ratio.pairs.take(np.full(len(ratio.pairs), analysis.can_average(name, "wla")))
        r = analysis.coefficient(name, "wla")
        x, y = pairs.ions(measured, r.value if r else 0.0)
        errors = [np.where(ions > 0, ions, np.nan) ** -0.5 for ions in (x, y)]
        poisson = np.hypot(*errors)
        if name in (HCL, GAMMA_37) and r:
            side = int(pairs.removed_from_denominator)
            remainder, whole = (
                (x, y)[side],
                measured.ions[(pairs.numerator, pairs.denominator)[side]],
            )
            with np.errstate(all="ignore"):
                alpha = np.where(
                    (remainder > 0) & (whole > remainder), remainder / (whole - remainder), np.nan
                )
                # The degradation error is among the systematic ones already.
                errors[side] = np.fmax(
                    errors[side], remainder_error(alpha, whole**-0.5, 0.0, r.value, r.error)
                )
        systematic = ratio.response.pair_error if ratio.response else DEGRADATION_ERROR
        distance = rates.distance.values[measured.spectrum[pairs.numerator]]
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
            "hcl_dominated": analysis.in_subset(pairs, "hcl_dominated", "wla").astype(np.int8),
        }
        tables.append(pd.DataFrame(columns))
    table = pd.concat(tables)
    series = xr.Dataset(
        {
            name: ("pair", table[name].to_numpy(), {"long_name": long_name, "units": units})
            for name, (long_name, units) in _DESCRIPTIONS.items()
        },
        coords={"time": ("pair", table["time"].to_numpy()), "ratio": list(analysis.ratios)},
        attrs={"integration_time_s": measured.seconds},
    )
    return inherit(series, [rates])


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
