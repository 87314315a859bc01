"""The tables of results."""

import numpy as np
import pandas as pd
import xarray as xr

from ionmill.flags import flag_masks
from ionmill.sam.measure.intervals import Role

_ERRORS = ("error", "random_error", "systematic_error")
MIXING_RATIO_COLUMNS = [
    *("experiment", "sol", "ls", "source", "region", "scan_mode", "gas", "vmr", "error"),
    *("random_error", "systematic_error", "flags"),
]


def _archive_rows(level2: xr.Dataset) -> pd.DataFrame:
    if "vmr" not in level2:
        return pd.DataFrame()
    rows = level2.to_dataframe(["entry", "gas"]).reset_index().dropna(subset="vmr")
    masks = flag_masks(level2.qc)
    rows["flags"] = [
        " ".join(
            [name for name, bit in masks.items() if qc & bit]
            + ["revised_n2_constant"] * bool(revised and gas == "N2")
        )
        for qc, revised, gas in zip(rows.qc, rows.revised_n2_constant, rows.gas, strict=True)
    ]
    return rows.assign(source="archive", error=rows.vmr_error)


def _result_rows(results: xr.Dataset, prefix: str, name: str) -> pd.DataFrame:
    """One row for each value of the variable `prefix + name` that exists."""
    if "vmr" not in results:
        return pd.DataFrame()
    columns = {f"{prefix}{name}": name, f"{prefix}scans": "scans"}
    columns |= {f"{prefix}{name}_{kind}": kind for kind in _ERRORS}
    chosen = results[[*columns, "dead_time"]].rename(columns)
    order = [str(dim) for dim in chosen[name].dims]
    rows = chosen.to_dataframe(order).reset_index().dropna(subset=name)
    is_uncorrected = rows.dead_time == "uncorrected"
    return rows.assign(flags=np.where(is_uncorrected, "dead_time_uncorrected", ""))


def mixing_ratio_table(level2: xr.Dataset, results: xr.Dataset) -> pd.DataFrame:
    """Each region's mixing ratios: ours, then the archive's."""
    ours = _result_rows(results, "region_", "vmr").assign(source="reprocessed")
    parts = [part for part in (ours, _archive_rows(level2)) if len(part)]
    return pd.concat(parts).reindex(columns=MIXING_RATIO_COLUMNS)


def experiment_table(results: xr.Dataset) -> pd.DataFrame:
    """Each experiment's mixing ratios and isotope ratios, with its regions pooled."""
    parts = [
        _result_rows(results, "", name).rename(columns={name: "value", label: "quantity"})
        for name, label in (("vmr", "gas"), ("ratio", "ratio_name"))
    ]
    columns = ["experiment", "sol", "ls", "scan_mode", "quantity", "value", *_ERRORS]
    table = pd.concat(parts).reindex(columns=[*columns, "scans", "flags"])
    return table.sort_values(["experiment", "scan_mode"], kind="stable")


def interval_table(scans: xr.Dataset) -> pd.DataFrame:
    """The background and sample intervals, in the seconds that `sam.intervals` takes."""
    columns = ["experiment", "interval", "start", "end", "scans", "unflagged_scans", "file"]
    if "scan" not in scans.dims:
        return pd.DataFrame(columns=columns)
    rows = scans[["experiment", "role", "region", "start", "end", "qc", "file"]].to_dataframe()
    rows = rows[rows.role != Role.UNUSED].assign(is_good=lambda table: table.qc == 0)
    rows["interval"] = [f"region {region}" if region else "background" for region in rows.region]
    stretch = ((rows.interval != rows.interval.shift()) | (rows.experiment.diff() != 0)).cumsum()
    return rows.groupby(stretch).agg(
        experiment=("experiment", "first"),
        interval=("interval", "first"),
        start=("start", lambda seconds: round(seconds.min(), 2)),
        end=("end", lambda seconds: round(seconds.max(), 2)),
        scans=("qc", "size"),
        unflagged_scans=("is_good", "sum"),
        file=("file", "first"),
    )
