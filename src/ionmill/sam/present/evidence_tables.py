"""The tables behind the checks: what was compared, and the detector's fitted parameters."""

import numpy as np
import pandas as pd
import xarray as xr

from ionmill.flags import flag_masks
from ionmill.sam.constants import INTERPRETATIONS
from ionmill.sam.measure.intervals import Role
from ionmill.sam.measure.scans import LAST_MZ, ScanKind
from ionmill.sam.present.tables import is_tuned_to_level2
from ionmill.sam.retrieve.comparisons import level2_by_experiment
from ionmill.sam.retrieve.interpretation import COUNTED, LINES

_OF_EXPERIMENT = ["experiment", "sol", "scan_mode"]


def _rows(dataset: xr.Dataset, names: dict[str, str], order: list[str]) -> pd.DataFrame:
    """Variables as renamed columns, in the rows where the first has a value."""
    table = dataset[list(names)].to_dataframe(order).reset_index()
    return table.dropna(subset=next(iter(names))).rename(columns=names)


def interpretations_table(results: xr.Dataset) -> pd.DataFrame:
    """Each experiment's gases under either interpretation of the m/z 22 correction."""
    columns = ["reading", "taken", *_OF_EXPERIMENT, "gas", "vmr", "error"]
    if "reading_vmr" not in results:
        return pd.DataFrame(columns=columns)
    names = {"reading_vmr": "vmr", "reading_vmr_error": "error"}
    rows = _rows(results, names, ["reading", "experiment", "scan_mode", "gas"])
    rows["taken"] = np.where(rows.reading == results.attrs["reading"], "yes", "no")
    return rows[columns]


def evidence_table(results: xr.Dataset) -> pd.DataFrame:
    """What each line of evidence says of the two interpretations."""
    columns = [
        "evidence",
        *(f"chi_square_{name}" for name in INTERPRETATIONS),
        "favours",
        "counted",
    ]
    rows = []
    for line in results.evidence.values if "evidence" in results.dims else ():
        first, second = results.reading_chi_square.sel(evidence=line).values
        favours = INTERPRETATIONS[int(first > second)] if abs(first - second) >= 1 else "neither"
        counted = "yes" if line in COUNTED else "no: a variant of the first line"
        if np.isfinite(first + second):
            rows.append((LINES[line], round(first, 2), round(second, 2), favours, counted))
    return pd.DataFrame(rows, columns=columns)


def co2_table(results: xr.Dataset) -> pd.DataFrame:
    """CO2 by m/z 22 beside CO2 by m/z 45 and 46."""
    names = {
        "co2_quotient": "quotient",
        "co2_quotient_error": "quotient_error",
        "to_argon": "co2_ar_by_22",
        "isotope_co2_to_argon": "co2_ar_by_45_46",
        "vmr": "vmr_by_22",
        "isotope_co2_vmr": "vmr_by_45_46",
    }
    columns = [*_OF_EXPERIMENT, *names.values()]
    if "co2_quotient" not in results:
        return pd.DataFrame(columns=columns)
    return _rows(results.sel(gas="CO2"), names, ["experiment", "scan_mode"])[columns]


def closure_table(level2: xr.Dataset, results: xr.Dataset) -> pd.DataFrame:
    """Ours against the mean of level 2's unflagged regions, where an experiment has both."""
    columns = [*_OF_EXPERIMENT, "gas", "vmr", "error", "level2", "level2_error"]
    columns += ["ratio", "ratio_error", "errors_apart", "flags"]
    if "vmr" not in results:
        return pd.DataFrame(columns=columns)
    theirs = level2_by_experiment(level2, results)
    both = results.assign(
        level2=theirs.vmr, level2_error=theirs.vmr_error, revised=theirs.revised_n2_constant
    )
    names = {name: name for name in ("vmr", "level2", "level2_error", "revised")}
    rows = _rows(both, names | {"vmr_error": "error"}, ["experiment", "scan_mode", "gas"])
    rows = rows.dropna(subset="level2")
    error = np.hypot(rows.error, rows.level2_error)
    revised = np.where(rows.revised & (rows.gas == "N2"), "revised_n2_constant ", "")
    tuned = "tuned_to_level2" if is_tuned_to_level2(results) else ""
    return rows.assign(
        ratio=rows.vmr / rows.level2,
        ratio_error=error / rows.level2,
        errors_apart=(rows.vmr - rows.level2) / error,
        flags=[(flag + tuned).strip() for flag in revised],
    )[columns]


def detector_table(scans: xr.Dataset) -> pd.DataFrame:
    """The detector as each experiment had it."""
    columns = ["experiment", "sol", "period", "ceiling", "ceiling_basis", "saturation_rate"]
    columns += ["dead_time", "fitted_alpha", "fitted_beta", "fitted_form"]
    if "fitted_form" not in scans:
        return pd.DataFrame(columns=columns)
    rows = scans[columns].to_dataframe().drop_duplicates("experiment")
    return rows.round({"ceiling": -3, "saturation_rate": -3}).sort_values("sol")


def trace_table(scans: xr.Dataset) -> pd.DataFrame:
    """One row for each scan and traced m/z: the reading, and what became of its scan."""
    columns = ["experiment", "scan", "scan_mode", "role", "region", "mz", "time", "rate"]
    columns += ["saturated", "averaged", "flags"]
    if "trace_time" not in scans:
        return pd.DataFrame(columns=columns)
    scan, trace = np.nonzero(np.isfinite(scans.trace_time.values))
    mz, rate = scans.trace.values[trace], scans.trace_rate.values[scan, trace]
    peak = np.rint(mz).astype(int)
    # Past the last judged peak only the height can tell.
    is_judged = (peak >= 1) & (peak <= LAST_MZ)
    by_shape = scans.saturated.values[scan, np.clip(peak, 1, LAST_MZ) - 1] == 1
    is_saturated = np.where(is_judged, by_shape, rate >= scans.saturation_rate.values[scan])
    numbers, qc, masks = scans.experiment.values, scans.qc.values[scan], flag_masks(scans.qc)
    flags = {v: " ".join(name for name, bit in masks.items() if v & bit) for v in np.unique(qc)}
    values = (
        numbers[scan],
        scan - np.searchsorted(numbers, numbers[scan]) + 1,
        np.array([kind.name.lower() for kind in ScanKind])[scans.kind.values[scan]],
        np.array([role.name.lower() for role in Role])[scans.role.values[scan]],
        scans.region.values[scan],
        *(mz, scans.trace_time.values[scan, trace].round(2), rate, is_saturated.astype(int)),
        ((qc == 0) & ~is_saturated).astype(int),
        [flags[value] for value in qc],
    )
    return pd.DataFrame(dict(zip(columns, values, strict=True)))
