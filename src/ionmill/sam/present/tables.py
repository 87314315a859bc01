"""The tables of results."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr

from ionmill.common.checks import Check, checks_of
from ionmill.common.tables import with_failed_checks
from ionmill.flags import flag_masks
from ionmill.sam.measure.detector import UNCORRECTED
from ionmill.sam.measure.intervals import Role
from ionmill.sam.model.names import GASES_OF_RATIO
from ionmill.sam.retrieve.tuning import LEVEL2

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
    flags = np.where(rows.dead_time == UNCORRECTED, "dead_time_uncorrected ", "")
    tuned = "tuned_to_level2" if is_tuned_to_level2(results) else ""
    return rows.assign(flags=[(flag + tuned).strip() for flag in flags])


def is_tuned_to_level2(results: xr.Dataset) -> bool:
    return bool(results.attrs.get("tuned_to") == LEVEL2)


def with_doubts(table: pd.DataFrame, checks: Sequence[Check], column: str) -> pd.DataFrame:
    """The table with `failed_checks`. A ratio is in doubt if one of its gases is."""
    widened = [
        replace(check, touches=(*check.touches, *_ratios_of(check.touches))) for check in checks
    ]
    return with_failed_checks(table, widened, column)


def _ratios_of(gases: tuple[str, ...]) -> list[str]:
    return [ratio for ratio, its in GASES_OF_RATIO.items() if set(its) & set(gases)]


def mixing_ratio_table(level2: xr.Dataset, results: xr.Dataset) -> pd.DataFrame:
    """Each region's mixing ratios: ours, then the archive's."""
    ours = _result_rows(results, "region_", "vmr").assign(source="reprocessed")
    parts = [part for part in (ours, _archive_rows(level2)) if len(part)] or [ours]
    table = pd.concat(parts, ignore_index=True).reindex(columns=MIXING_RATIO_COLUMNS)
    table = with_doubts(table, checks_of(results), "gas")
    # The checks judge our numbers, not the archive's.
    return table.assign(failed_checks=table.failed_checks.where(table.source != "archive", ""))


def experiment_table(results: xr.Dataset) -> pd.DataFrame:
    """Each experiment's mixing ratios and isotope ratios, with its regions pooled."""
    parts = [
        _result_rows(results, "", name).rename(columns={name: "value", label: "quantity"})
        for name, label in (("vmr", "gas"), ("ratio", "ratio_name"))
    ]
    columns = ["experiment", "sol", "ls", "scan_mode", "quantity", "value", *_ERRORS]
    table = pd.concat(parts).reindex(columns=[*columns, "scans", "flags"])
    table = table.sort_values(["experiment", "scan_mode"], kind="stable")
    return with_doubts(table, checks_of(results), "quantity")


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
