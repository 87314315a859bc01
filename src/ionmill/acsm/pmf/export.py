"""Write the organic matrix as tables for EPA PMF and esat, and as Igor text for SoFi."""

from collections.abc import Iterable
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from ionmill.common.checks import checks_of, failed_for
from ionmill.common.files import atomic_path
from ionmill.common.provenance import is_synthetic
from ionmill.common.tables import with_failed_checks, write_csv
from ionmill.products import SYNTHETIC_LABEL

#: The variable behind each table.
TABLES = {
    "organics.csv": "organics",
    "errors.csv": "organics_random_error",
    "weighted_errors.csv": "weighted_error",
}
# SoFi down-weights by itself, so it gets the plain errors.
_WAVES = {"organics": "Org_Specs", "organics_random_error": "OrgSpecs_err"}
_COLUMNS = ("mean", "signal_to_noise", "copy_of_44", "downweighting")
_SHOWN = ("Org", "errors")
_IGOR_EPOCH = np.datetime64("1904-01-01")


def write_matrices(matrix: xr.Dataset, folder: Path) -> None:
    """The three `TABLES`, `organics.itx`, `columns.csv` and `left_out.csv`.

    Solvers take every column of a matrix for a species, so those tables have no column `origin`.
    """
    has_matrix = "organics" in matrix
    time = matrix["time"].values if has_matrix else np.array([], "datetime64[s]")
    mz = matrix["mz"].values.tolist() if has_matrix else []
    stamps = np.datetime_as_string(pd.DatetimeIndex(time).round("s").to_numpy(), "s")
    with (
        atomic_path(folder / "organics.itx") as scratch,
        scratch.open("w", encoding="ascii", newline="\r\n") as igor,
    ):
        igor.writelines(["IGOR\n", *(f"X // {remark}\n" for remark in _remarks(matrix))])
        for name, variable in TABLES.items():
            rows = _as_text(matrix[variable]) if has_matrix else []
            _write_table(folder / name, mz, stamps, rows)
            if has_matrix and variable in _WAVES:
                declaration = f"WAVES/N=({len(time)},{len(mz)})\t{_WAVES[variable]}"
                igor.writelines(_wave(declaration, (row.replace(",", "\t") for row in rows)))
        if has_matrix:
            seconds = (time - _IGOR_EPOCH) / np.timedelta64(1, "s")
            igor.writelines(_wave("WAVES\tamus", (f"\t{each}\n" for each in mz)))
            igor.writelines(_wave("WAVES/D\tacsm_utc_time", (f"\t{s:.3f}\n" for s in seconds)))
            igor.write('X SetScale d 0,0,"dat", acsm_utc_time\n')
    write_csv(_columns(matrix), folder / "columns.csv", synthetic=is_synthetic(matrix))
    write_csv(_left_out(matrix), folder / "left_out.csv", synthetic=is_synthetic(matrix))


def _remarks(matrix: xr.Dataset) -> list[str]:
    failed = [f"FAILED CHECK: {name}" for name in failed_for(_SHOWN, checks_of(matrix))]
    return [SYNTHETIC_LABEL, *failed] if is_synthetic(matrix) else failed


def _as_text(values: xr.DataArray) -> list[str]:
    """Each run as `,1.5,2.5`. One format for a whole row is several times faster than pandas."""
    line = ",%.7g" * values.sizes["mz"] + "\n"
    return [line % tuple(row.tolist()) for row in values.transpose("time", "mz").values]


def _write_table(path: Path, mz: list[int], stamps: Iterable[str], rows: list[str]) -> None:
    with atomic_path(path) as scratch, scratch.open("w", encoding="ascii", newline="\n") as file:
        file.write(",".join(["time", *map(str, mz)]) + "\n")
        file.writelines(f"{stamp}Z{row}" for stamp, row in zip(stamps, rows, strict=True))


def _wave(declaration: str, rows: Iterable[str]) -> Iterable[str]:
    yield f"{declaration}\nBEGIN\n"
    yield from rows
    yield "END\n"


def _columns(matrix: xr.Dataset) -> pd.DataFrame:
    if "organics" not in matrix:
        return pd.DataFrame(columns=["mz", *_COLUMNS])
    table = matrix[list(_COLUMNS)].to_dataframe().reset_index()
    return with_failed_checks(table, checks_of(matrix), _SHOWN)


def _left_out(matrix: xr.Dataset) -> pd.DataFrame:
    """A row names either an m/z or a time."""
    table = pd.DataFrame(
        {"mz": pd.Series(dtype="Int64"), "time": pd.Series(dtype="datetime64[us]")}
    )
    parts = [table.assign(reason=pd.Series(dtype=str))]
    for axis in ("mz", "time"):
        if (name := f"left_out_{axis}") in matrix:
            part = {axis: matrix[name].values, "reason": matrix[f"{name}_reason"].values}
            parts.append(pd.DataFrame(part))
    return pd.concat(parts, ignore_index=True)
