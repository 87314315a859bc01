"""The ratios against time: each pair of spectra."""

import numpy as np
import pandas as pd
import xarray as xr

from ionmill.common.provenance import described
from ionmill.dfms.aggregate.estimators import Estimate, remainder_error
from ionmill.dfms.aggregate.pairs import hcl_dominated
from ionmill.dfms.aggregate.ratios import Paired
from ionmill.dfms.model.arrays import Floats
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


def pair_series(paired: Paired, rates: xr.Dataset) -> xr.Dataset:
    """Each unflagged pair of spectra. m/z 38 is split with the `wla` averages, as in the paper."""
    table = pd.concat(
        _pair_table(paired, name, rates.distance.values).assign(ratio_index=np.int16(index))
        for index, name in enumerate(paired.ratios)
    )
    series = xr.Dataset(
        {name: ("pair", table[name], described(*text)) for name, text in _DESCRIPTIONS.items()},
        coords={"time": ("pair", table["time"])},
        attrs={"integration_time_s": rates.attrs["integration_time_s"]},
    )
    names = described("ratio, by `ratio_index`", None)
    return series.assign(ratio=("ratio_number", list(paired.ratios), names))


def _pair_table(paired: Paired, name: str, distances: Floats) -> pd.DataFrame:
    measured, ratio, r = paired.measured, paired.ratios[name], paired.coefficients["wla"].get(name)
    pairs = ratio.pairs.take(np.full(len(ratio.pairs), bool(r) or ratio.pairs.removed is None))
    x, y = pairs.rates(measured, r.value if r else 0.0)
    ions = [x * measured.seconds[pairs.numerator], y * measured.seconds[pairs.denominator]]
    errors = [np.where(counted > 0, counted, np.nan) ** -0.5 for counted in ions]
    poisson = np.hypot(*errors)
    if name in (HCL, GAMMA_37) and r:
        side, at_38 = (0, pairs.numerator) if name == HCL else (1, pairs.denominator)
        whole = measured.rate[at_38] * measured.seconds[at_38]
        errors[side] = np.fmax(errors[side], _h37cl_error(ions[side], whole, r))
    systematic = ratio.response.pair_error if ratio.response else DEGRADATION_ERROR
    across = measured.gain_step[pairs.numerator] != measured.gain_step[pairs.denominator]
    steps = across * paired.step_errors.assumed
    distance = distances[measured.spectrum[pairs.numerator]]
    dominated = hcl_dominated(measured, pairs.numerator, paired.hcl_to_cs2, by_other_row=False)
    columns = {
        "time": measured.time[pairs.numerator],
        "row_index": measured.row[pairs.numerator].astype(np.int8),
        "numerator": x,
        "denominator": y,
        "poisson_relative_error": poisson,
        "total_relative_error": systematic + steps + errors[0] + errors[1],
        "distance": distance,
        "scale_to_10km": (distance / REFERENCE_DISTANCE_KM) ** 2,
        "hcl_dominated": dominated.astype(np.int8),
    }
    return pd.DataFrame(columns)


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
