"""Write the organic matrix as tables for EPA PMF and esat, and as Igor text for SoFi."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TextIO

import numpy as np
import pandas as pd
import xarray as xr

from ionmill.acsm.model.species import MATRIX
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
_SHOWN = ("Org", "errors", MATRIX)
_RUNS_AT_ONCE = 4096
_IGOR_EPOCH = np.datetime64("1904-01-01")


def write_matrices(matrix: xr.Dataset, folder: Path) -> None:
    """The three `TABLES`, `organics.itx`, `columns.csv` and `left_out.csv`.

    Solvers take every column of a matrix for a species, so those tables have no column `origin`.
    """
    with _text_file(folder / "organics.itx", "\r\n") as igor:
        igor.writelines(["IGOR\n", *(f"X // {remark}\n" for remark in _remarks(matrix))])
        for name, variable in TABLES.items():
            with _text_file(folder / name, "\n") as table:
                if variable in matrix:
                    _write_matrix(matrix[variable], table, igor)
                else:
                    table.write("time\n")
        if "organics" in matrix:
            _write_axes(matrix, igor)
    write_csv(_columns(matrix), folder / "columns.csv", synthetic=is_synthetic(matrix))
    write_csv(_left_out(matrix), folder / "left_out.csv", synthetic=is_synthetic(matrix))


def _remarks(matrix: xr.Dataset) -> list[str]:
    failed = [f"FAILED CHECK: {name}" for name in failed_for(_SHOWN, checks_of(matrix))]
    return [SYNTHETIC_LABEL, *failed] if is_synthetic(matrix) else failed


@contextmanager
def _text_file(path: Path, line_end: str) -> Iterator[TextIO]:
    with (
        atomic_path(path) as scratch,
        scratch.open("w", encoding="ascii", newline=line_end) as file,
    ):
        yield file


def _write_matrix(values: xr.DataArray, table: TextIO, igor: TextIO) -> None:
    """Turning numbers into text takes the time, so both files share it."""
    runs, columns = values.sizes["time"], values.sizes["mz"]
    wave = _WAVES.get(str(values.name))
    table.write(",".join(["time", *map(str, values["mz"].values)]) + "\n")
    if wave:
        igor.write(f"WAVES/N=({runs},{columns})\t{wave}\nBEGIN\n")
    row_format = ",%.7g" * columns + "\n"
    for first in range(0, runs, _RUNS_AT_ONCE):
        piece = values.isel(time=slice(first, first + _RUNS_AT_ONCE)).load().transpose("time", "mz")
        rows = [row_format % tuple(row.tolist()) for row in piece.values]
        stamps = np.datetime_as_string(piece["time"].dt.round("s").values, "s")
        table.writelines(f"{stamp}Z{row}" for stamp, row in zip(stamps, rows, strict=True))
        if wave:
            igor.write("".join(rows).replace(",", "\t"))
    if wave:
        igor.write("END\n")


def _write_axes(matrix: xr.Dataset, igor: TextIO) -> None:
    seconds = (matrix["time"].values - _IGOR_EPOCH) / np.timedelta64(1, "s")
    for declaration, values in (("\tamus", matrix["mz"].values), ("/D\tacsm_utc_time", seconds)):
        igor.write(f"WAVES{declaration}\nBEGIN\n")
        igor.writelines(f"\t{value:.13g}\n" for value in values.tolist())
        igor.write("END\n")
    igor.write('X SetScale d 0,0,"dat", acsm_utc_time\n')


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
