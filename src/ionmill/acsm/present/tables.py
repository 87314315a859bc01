"""The tables of an ACSM run."""

import json

import numpy as np
import pandas as pd
import xarray as xr

from ionmill.acsm.calibrate.sensitivity import mean_and_spread
from ionmill.acsm.flag.validity import is_valid, mask_exported
from ionmill.acsm.model.intervals import overlaps, run_starts, seconds
from ionmill.acsm.model.species import COLUMNS, SPECIES, TRACERS, SpeciesBit
from ionmill.acsm.quantify.record import column
from ionmill.acsm.settings import AcsmSettings
from ionmill.common.checks import checks_of, failed_for
from ionmill.common.resources import load_resource
from ionmill.common.tables import with_error, with_failed_checks

CAPTIONS = {
    "statistics": "The valid runs, in µg m⁻³; detection limit and random error are a run's median.",
    "diagnosis": "The chloride diagnosis, beside the paper's values for Krakow.",
    "table1": "The chloride entries of the fragmentation table (Table 1 of Tobler et al. 2020).",
    "calibration": "Mean and standard deviation of the calibrations; for one, its standard error.",
    "switching": "Response of m/z 35 and 36 to the filter valve, and sample less filter.",
}
CALIBRATED = {
    "response_factor": "RF (A per µg m⁻³)",
    "ionization_efficiency": "IE (ions per pg)",
    "rie_NH4": "RIE NH₄",
    "rie_SO4": "RIE SO₄",
    "rie_Chl": "RIE Chl, default",
    "rie_Chl_revised": "RIE Chl, revised",
    "recovery_NO3": "ACSM/counter, NH₄NO₃",
    "recovery_SO4": "ACSM/counter, (NH₄)₂SO₄",
    "recovery_Chl": "ACSM/counter, NH₄Cl",
}


def published() -> dict:
    return load_resource("acsm/published.yaml")


def species_table(species: xr.Dataset) -> pd.DataFrame:
    """`chloride` says what `Chl` is: `revised`, `exported`, or `none` where it is empty."""
    table = species[[*COLUMNS, "qc"]].to_dataframe().reset_index()
    kind = np.where(species.get("exported", 0), "exported", species.attrs["chloride"])
    table["chloride"] = np.where(table["Chl"].isna(), "none", kind)
    for name in (*(f"{each}_random_error" for each in COLUMNS), *TRACERS):
        table[name] = column(species, name)
    if "below_detection_limit" in species:
        table["below_detection_limit"] = _named(species["below_detection_limit"])
    for name in (f"{each}{suffix}" for suffix in ("_qc", "_flag") for each in SPECIES):
        if name in species:
            table[name] = species[name].values
    return with_failed_checks(table, checks_of(species), (*COLUMNS, *TRACERS, "errors"))


def means_table(means: xr.Dataset) -> pd.DataFrame:
    """The columns of the errors come last, so that the others keep their places."""
    table = means.to_dataframe().reset_index()
    table["below_detection_limit"] = _named(means["below_detection_limit"])
    last = [name for name in table if name.endswith(("_n", "_random_error", "_detection_limit"))]
    last += [name for name in table if name.endswith("_flag")]
    table = table[[*(name for name in table if name not in last), *last]]
    return with_failed_checks(table, checks_of(means), (*COLUMNS, "errors"))


def logbook_table(species: xr.Dataset) -> pd.DataFrame:
    """Each entry with the runs that it covers, and those in which it changed what is valid."""
    columns = ["start", "end", "flag", "species", "reason", "runs", "removed", "restored"]
    table = pd.DataFrame(json.loads(species.attrs.get("logbook", "[]")), columns=columns)
    return table.astype({"start": "datetime64[us]", "end": "datetime64[us]"})


def _named(mask: xr.DataArray) -> np.ndarray:
    """The species of each mask, such as `NH4 Chl`."""
    names = [
        " ".join(str(bit.name) for bit in SpeciesBit(code)) for code in range(2 ** len(COLUMNS))
    ]
    return np.array(names)[mask.values]


def statistics_table(species: xr.Dataset, settings: AcsmSettings) -> pd.DataFrame:
    """Of the valid runs. Values under the detection limit stay in: leaving them out is a bias."""
    species, rows = mask_exported(species), []
    for name in COLUMNS:
        counted = is_valid(species, name) & np.isfinite(species[name].values)
        values, errors, limits = (
            pd.Series(column(species, f"{name}{suffix}")[counted])
            for suffix in ("", "_random_error", "_detection_limit")
        )
        limits = limits.fillna(getattr(settings.limits.detection, name.removesuffix("_default")))
        rows.append(
            {
                "species": name,
                "n": len(values),
                "mean": values.mean(),
                "std": values.std(),
                **{f"p{share}": values.quantile(share / 100) for share in (5, 50, 95)},
                "negative": int((values < 0).sum()),
                "below_detection_limit": int((values < limits).sum()),
                "detection_limit": limits.median(),
                "random_error": errors.dropna().median(),
            }
        )
    return with_failed_checks(pd.DataFrame(rows), checks_of(species), "species")


def calibration_table(calibration: xr.Dataset) -> pd.DataFrame:
    """Each calibration with its standard error, then their mean with the standard deviation."""
    rows = []
    days = np.datetime_as_string(calibration["time"].values, "D")
    for name in (name for name in CALIBRATED if name in calibration):
        errors = calibration[f"{name}_random_error"].values
        for day, value, error in zip(days, calibration[name].values, errors, strict=True):
            rows.append((name, day, value, error, 1))
        rows.append((name, "mean", *mean_and_spread(calibration, name)))
    table = pd.DataFrame(rows, columns=["quantity", "calibration", "value", "error", "n"])
    return table.dropna(subset="value")


def calibration_means(calibration: xr.Dataset) -> pd.DataFrame:
    rows = []
    for name, label in CALIBRATED.items():
        if name in calibration:
            mean, spread, count = mean_and_spread(calibration, name)
            paper = published()["calibration"].get(name, "")
            rows.append((label, with_error(mean, spread), count, paper))
    return pd.DataFrame(rows, columns=["quantity", "mean ± spread", "n", "Krakow instrument"])


def switching_table(switching: xr.Dataset) -> pd.DataFrame:
    results = [name for name, variable in switching.items() if variable.dims == ("series", "ion")]
    labels = ["salt", "vaporizer_voltage", "cycles"]
    table = switching[[*labels, *results]].to_dataframe(["series", "ion"]).reset_index()
    return table[[*labels, "ion", *results]].rename(columns={"ion": "mz"})


def switching_overview(switching: xr.Dataset) -> pd.DataFrame:
    """The same for reading: values with their errors, and currents in pA."""
    delay = f"{switching.attrs['delay_s']:g} s"
    return pd.DataFrame(
        {
            "salt": row.salt,
            "vaporizer (V)": row.vaporizer_voltage,
            "m/z": row.mz,
            "rise (s)": _time_constant(row.rise_time, row.rise_time_error),
            "decay (s)": _time_constant(row.decay_time, row.decay_time_error),
            f"predicted at {delay} (pA)": f"{row.predicted_difference * 1e12:.4g}",
            f"measured at {delay} (pA)": with_error(
                row.measured_difference * 1e12, row.measured_difference_error * 1e12
            ),
        }
        for row in switching_table(switching).itertuples()
    )


def _time_constant(value: float, error: float) -> str:
    return "not resolved" if error > value else with_error(value, error)


def diagnosis_table(diagnosis: xr.Dataset) -> pd.DataFrame:
    rows = [("verdict", diagnosis.attrs["verdict"], "", "whether m/z 35 is negative beyond noise")]
    paper = {"default_error_before_onset": f"{published()['default_error_percent'] / 100}"}
    for name, variable in diagnosis.items():
        if variable.dtype.kind == "M":
            value = f"{np.datetime_as_string(variable.values, 's')}Z"
            rows.append((str(name), value, "", variable.long_name))
        elif not variable.dims and np.isfinite(variable):
            value = f"{float(variable):.{10 if 'runs' in str(name) else 4}g}"
            rows.append((str(name), value, paper.get(str(name), ""), variable.long_name))
    for partner, in_paper in published()["r2_with_mz36"].items():
        if "correlation" in diagnosis:
            r = float(diagnosis["correlation"].sel(partner=partner))
            name = f"r2_{partner.replace('m/z ', 'mz')}"
            meaning = f"R2 of m/z 36 with {partner}{' (anticorrelated)' if r < 0 else ''}"
            rows.append((name, f"{r**2:.3f}" if np.isfinite(r) else "", f"{in_paper:.2f}", meaning))
    table = pd.DataFrame(rows, columns=["quantity", "value", "krakow", "meaning"])
    failed = (failed_for(_rests_on(name), checks_of(diagnosis)) for name in table["quantity"])
    return table.assign(failed_checks=["; ".join(names) for names in failed])


def _rests_on(quantity: str) -> list[str]:
    """The species behind a row of the diagnosis. The signal at m/z 35 needs none of them."""
    if quantity.startswith("balance"):
        return ["NH4", "NO3", "SO4"]
    if "default" in quantity or "revised" in quantity:
        return ["Chl", "Chl_default"]
    return [quantity.removeprefix("r2_")]


def coverage_table(species: xr.Dataset) -> pd.DataFrame:
    """For each month, the per cent of its time that valid runs of each species cover."""
    ends = species["time"].values
    starts = species["start"].values if "start" in species else run_starts(ends)
    last = (ends[-1] - np.timedelta64(1, "s")).astype("datetime64[M]")
    months = np.arange(min(starts[0].astype("datetime64[M]"), last), last + 2)
    edges = seconds(months.astype(ends.dtype))
    runs, places, common = overlaps(seconds(starts), seconds(ends), edges[:-1], edges[1:])
    table = pd.DataFrame({"month": np.datetime_as_string(months[:-1])})
    for name in SPECIES:
        own = "Chl_default" if name == "Chl" and species.attrs["chloride"] == "none" else name
        is_counted = (is_valid(species, name) & np.isfinite(species[own].values))[runs]
        covered = np.bincount(places[is_counted], common[is_counted], len(table))
        table[name] = np.round(100 * covered / np.diff(edges), 1)
    return table


def closure_table(closure: xr.Dataset) -> pd.DataFrame:
    names = ["pairs", "slope", "slope_error", "intercept", "correlation", "ratio"]
    if "lacking" in closure.attrs:
        return pd.DataFrame(columns=["period", *names])
    return closure[names].to_dataframe().reset_index()
