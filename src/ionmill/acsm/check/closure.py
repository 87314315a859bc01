"""The one test of the calibration that does not come from the ACSM itself."""

import numpy as np
import xarray as xr

from ionmill.acsm.model.species import COLUMNS
from ionmill.acsm.quantify.record import column
from ionmill.acsm.settings.station import ClosureSettings
from ionmill.common.checks import Check, Status
from ionmill.common.tables import with_error

_NAME = "mass closure"
_LEAST_CORRELATION = 0.7
# A month with fewer pairs than this share of the fullest says little.
_LEAST_OF_A_MONTH = 0.3
# Further off than this, no calibration is to blame.
_WRONG_UNIT = 30
_NEAR = np.timedelta64(4, "D")


def mass_closure(
    closure: xr.Dataset | None, species: xr.Dataset, settings: ClosureSettings
) -> Check:
    """It fails on a step, or if both the slope and the ratio of the sums are off."""
    if closure is None or "lacking" in closure.attrs:
        return Check(_NAME, "not_run", advice=closure.lacking if closure is not None else "")
    whole, (low, high) = closure.sel(period="all"), settings.slope
    slope, ratio, r = (float(whole[name]) for name in ("slope", "ratio", "correlation"))
    measured = [
        f"slope {with_error(slope, float(whole['slope_error']))}, ratio {ratio:.3g}, r {r:.2f}"
    ]
    measured += filter(None, [closure.attrs["remarks"]])
    is_tof = np.isfinite(column(species, "ionization_efficiency")).any()
    key = "ionization_efficiency" if is_tof else "response_factor"
    is_off = [not low <= value <= high for value in (slope, ratio)]
    status: Status = "warn"
    if closure.sizes["step"]:
        status, advice = "fail", _advice_on_step(closure, species, key)
        measured.insert(0, _steps(closure))
    elif is_off[1] and (is_off[0] or not r >= _LEAST_CORRELATION):
        status, advice = "fail", _advice_on_level(ratio, key)
    elif not r >= _LEAST_CORRELATION:
        advice = "The two do not follow each other: check acsm.external_tables.timezone and .mass"
    elif any(is_off):
        advice = "One of the two has an offset, or episodes of dust or sea salt weigh on the slope"
    elif months := _months_off(closure, low, high):
        measured.append(f"off in {', '.join(months)}")
        advice = f"Look for dust or sea salt in those months, or give acsm.periods a {key} for them"
    else:
        status, advice = "pass", ""
    limit = f"{low:g} to {high:g}, with no step of {100 * settings.least_step:g} % or more"
    advice = f"{advice}; see the figure closure" if advice else ""
    return Check(_NAME, status, "; ".join(measured), limit, advice, COLUMNS)


def _steps(closure: xr.Dataset) -> str:
    texts = []
    days = (closure[name].values for name in ("day_before_step", "step_day"))
    for factor, before, after in zip(closure["step_factor"].values, *days, strict=True):
        when = f"on {after.astype('datetime64[D]')}"
        if after - before > _NEAR:
            when = f"between {before.astype('datetime64[D]')} and {after.astype('datetime64[D]')}"
        texts.append(f"by {100 * (factor - 1):+.0f} % {when}")
    return f"the ratio steps {' and '.join(texts)}"


def _advice_on_step(closure: xr.Dataset, species: xr.Dataset, key: str) -> str:
    start, end = closure["day_before_step"].values[0] - _NEAR, closure["step_day"].values[0] + _NEAR
    near = species.sel(time=slice(start, end))
    for name in (key, "airbeam_reference", "rie_Org"):
        values = column(near, name)
        if len(values := values[np.isfinite(values)]) and values.max() > 1.05 * values.min():
            change = f"{values[0]:.4g} to {values[-1]:.4g}"
            return f"The {name} changes then, from {change}: check both values in acsm.periods"
    return (
        f"Unless the other instrument was changed then, the ACSM's sensitivity has stepped: give "
        f"acsm.periods the {key} that holds from that day"
    )


def _advice_on_level(ratio: float, key: str) -> str:
    if not 1 / _WRONG_UNIT < ratio < _WRONG_UNIT:
        return "Check the units, in acsm.units and in the external table's header"
    advice = f"Check acsm.{key} and acsm.collection_efficiency"
    advice += ", and that both instruments refer to the same temperature and pressure"
    return advice + (
        ". A mass with coarser particles, such as PM2.5, is larger" if ratio < 1 else ""
    )


def _months_off(closure: xr.Dataset, low: float, high: float) -> list[str]:
    months = closure[["pairs", "slope", "ratio"]].to_dataframe().drop("all")
    months = months[months["pairs"] >= _LEAST_OF_A_MONTH * months["pairs"].max()]
    is_off = ~months["slope"].between(low, high) & ~months["ratio"].between(low, high)
    return list(months.index[is_off])
