"""The two masses side by side, their regression by month, and the steps in their ratio."""

from dataclasses import asdict

import numpy as np
import pandas as pd
import xarray as xr

from ionmill.acsm.closure.change_points import find_steps
from ionmill.acsm.closure.regression import regress
from ionmill.acsm.flag.validity import NEGATIVE, masked
from ionmill.acsm.model.collection import predicted_ammonium
from ionmill.acsm.model.intervals import seconds
from ionmill.acsm.model.species import SPECIES
from ionmill.acsm.settings.station import ClosureSettings, Densities
from ionmill.common.provenance import described

#: The fewest pairs for a regression.
FEWEST_PAIRS = 6
_HOUR_S, _DAY_S = 3600, 86400
# A day counts if it has this share of the usual number of pairs.
_LEAST_OF_A_DAY = 0.25
_STATISTICS = {
    "pairs": "number of pairs",
    "slope": "slope of the orthogonal regression of the ACSM's on the independent value",
    "slope_error": "error of the slope (1 sigma), by a block jackknife",
    "intercept": "intercept of the regression",
    "correlation": "Pearson's correlation",
    "ratio": "sum of the ACSM's values over that of the independent ones",
}


def compare_masses(
    species: xr.Dataset, external: xr.Dataset | None, settings: ClosureSettings
) -> xr.Dataset:
    """Compare the species plus black carbon with an independent mass or, without one, a volume.

    Parameters
    ----------
    species : xarray.Dataset
        The result of `flag`.
    external : xarray.Dataset or None
        The result of `average_external`.
    settings : ClosureSettings
        The densities, and the least step that counts.

    Returns
    -------
    xarray.Dataset
        By `time`, hourly or as coarse as the other instrument: `acsm` and `independent`, in
        µg m⁻³ or µm³ cm⁻³. By `day`: `daily_ratio`. By `period`, which is `all` or a month: the
        orthogonal regression. By `step`: the day and the factor of each step in the ratio. The
        dataset is empty, with the attribute `lacking`, if nothing can be compared.
    """
    role = next((each for each in ("mass", "volume") if external and each in external.attrs), None)
    if external is None or role is None:
        lacking = "Needs an independent mass or volume, in acsm.external and acsm.external_tables"
        return xr.Dataset(attrs={"lacking": lacking})
    independent = external[external.attrs[role]]
    parts, remarks = _parts(species, external, np.isfinite(independent.values))
    if role == "volume":
        parts = parts / _densities(settings.density)[parts.columns]
    both = pd.DataFrame(
        {"acsm": parts.sum(axis=1, skipna=False), "independent": independent.values}
    )
    pairs = _averaged(both.dropna(), independent.attrs["step_s"])
    if len(pairs) < FEWEST_PAIRS:
        lacking = (
            f"Needs {FEWEST_PAIRS} hours with valid Org, NO3 and SO4 and {independent.long_name}"
        )
        return xr.Dataset(attrs={"lacking": lacking})
    closure = xr.Dataset(
        coords={"time": ("time", pairs.index, described("mean end of the runs", None))}
    )
    summed = f"{role} of the species{' and black carbon' * ('black_carbon' in parts)}"
    closure["acsm"] = ("time", pairs["acsm"], described(summed, independent.units))
    about = described(independent.long_name, independent.units)
    closure["independent"] = ("time", pairs["independent"], about)
    _add_regressions(closure, pairs)
    _add_steps(closure, pairs, settings.least_step)
    return closure.assign_attrs(remarks="; ".join(remarks))


def _parts(
    species: xr.Dataset, external: xr.Dataset, is_compared: np.ndarray
) -> tuple[pd.DataFrame, list[str]]:
    """What is summed in each run, in µg m⁻³, and what stands in for a part that is missing."""
    runs = masked(species, ignoring=NEGATIVE)[[*SPECIES, "Chl_default"]].to_dataframe()
    parts, remarks = runs[list(SPECIES)].copy(), []
    parts["Chl"] = runs["Chl"].fillna(runs["Chl_default"]).fillna(0)
    is_compared = is_compared & runs["Org"].notna().to_numpy()
    if parts["NH4"][is_compared].isna().mean() > 0.5:
        remarks.append("NH4 is that which neutralises the anions")
    anions = {name: parts[name].to_numpy() for name in ("NO3", "SO4", "Chl")}
    parts["NH4"] = np.where(parts["NH4"].isna(), predicted_ammonium(anions), parts["NH4"])
    # Taken in only where it is known, black carbon would put steps into the sum.
    name = external.attrs.get("black_carbon")
    if name and np.isfinite(external[name].values[is_compared]).sum() > is_compared.sum() / 2:
        parts["black_carbon"] = external[name].values
    else:
        remarks.append("without black carbon")
    return parts, remarks


def _densities(density: Densities) -> pd.Series:
    """1 µg m⁻³ of a density of 1 g cm⁻³ takes up 1 µm³ cm⁻³."""
    return pd.Series(density.model_dump() | dict.fromkeys(("NO3", "SO4", "NH4"), density.salts))


def _averaged(both: pd.DataFrame, step_s: float) -> pd.DataFrame:
    """By the hour; by the day if the other instrument is slower, as filters are."""
    ends = pd.DatetimeIndex(both.index).round("s")
    length = _HOUR_S if step_s < 2 * _HOUR_S else _DAY_S
    return both.assign(time=ends).groupby(ends.ceil(f"{length}s").values).mean().set_index("time")


def _add_regressions(closure: xr.Dataset, pairs: pd.DataFrame) -> None:
    months = pairs.groupby(pd.DatetimeIndex(pairs.index).strftime("%Y-%m"))
    rows = {
        str(name): asdict(regress(part["independent"].to_numpy(), part["acsm"].to_numpy()))
        | {"pairs": len(part)}
        for name, part in (("all", pairs), *months)
        if len(part) >= FEWEST_PAIRS
    }
    closure.coords["period"] = ("period", list(rows), described("all pairs, or a month", None))
    for name, long_name in _STATISTICS.items():
        units = closure["acsm"].units if name == "intercept" else "1"
        closure[name] = (
            "period",
            [row[name] for row in rows.values()],
            described(long_name, units),
        )


def _add_steps(closure: xr.Dataset, pairs: pd.DataFrame, least: float) -> None:
    by_day = pairs.groupby(pd.DatetimeIndex(pairs.index).floor("D"))
    sums, counts = by_day.sum(), by_day.size()
    sums = sums[(counts >= _LEAST_OF_A_DAY * counts.median()) & (sums > 0).all(axis=1)]
    ratios, days = (sums["acsm"] / sums["independent"]).to_numpy(), sums.index.to_numpy()
    closure.coords["day"] = ("day", days, described("start of the day (UTC)", None))
    closure["daily_ratio"] = ("day", ratios, described("the ACSM's value over the independent one"))
    steps = find_steps(seconds(days) / _DAY_S, np.log(ratios), np.log(1 + least))
    after = np.array([step.index for step in steps], dtype=int)
    closure["step_day"] = ("step", days[after], described("first day after the step", None))
    closure["day_before_step"] = ("step", days[after - 1], described("last day before it", None))
    factors = np.exp([step.size for step in steps])
    closure["step_factor"] = ("step", factors, described("ratio after the step over that before"))
