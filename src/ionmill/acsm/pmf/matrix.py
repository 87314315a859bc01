"""Choose the runs and columns of the organic matrix, and weigh the columns."""

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from ionmill.acsm.flag.validity import qc_name
from ionmill.acsm.model.noise import Floats, estimated_errors, runs_by_length
from ionmill.acsm.model.species import CONCENTRATION_UNITS
from ionmill.acsm.model.weighting import (
    copies_of_44,
    copy_factors,
    signal_to_noise,
    weakness_factors,
)
from ionmill.acsm.pmf.sources import Matrix, choose_matrix
from ionmill.acsm.settings import AcsmSettings
from ionmill.acsm.settings.quality import PmfSettings
from ionmill.common.provenance import described, inherit, note
from ionmill.flags import flag_masks


def organic_matrix(runs: xr.Dataset, species: xr.Dataset, settings: AcsmSettings) -> xr.Dataset:
    """Prepare the organic matrix and its errors for positive matrix factorisation (PMF).

    Parameters
    ----------
    runs : xarray.Dataset
        The result of `read`, with spectra or the files' own organic matrix.
    species : xarray.Dataset
        The result of `flag` for these runs. Only those with valid organics are kept.
    settings : AcsmSettings
        `pmf` chooses the source of the matrix, its last m/z and the down-weighting.

    Returns
    -------
    xarray.Dataset
        By `mz` and `time`, in µg m⁻³: `organics`; `organics_random_error` (1σ), which is never
        down-weighted; and `weighted_error`, which is that times the factor `downweighting`.
        Without a matrix these are absent, and the attribute `no_matrix` says why.
    """
    product = inherit(xr.Dataset(), [species])
    product.attrs["standard_conditions"] = species.attrs.get("standard_conditions", "not stated")
    if not (matrix := choose_matrix(runs, species, settings, product)):
        return _without_matrix(product, "the files hold neither spectra nor an organic matrix")
    qc = species[qc_name(species, "Org")]
    time, valid = species["time"].values, qc.values == 0
    column_reasons = _column_reasons(matrix, valid)
    columns = column_reasons == ""
    _estimate_missing_errors(matrix, time, valid, columns, product)
    run_reasons = _run_reasons(matrix, qc, columns)
    rows = run_reasons == ""
    _list_left_out(product, "time", time[~rows], run_reasons[~rows])
    _list_left_out(product, "mz", matrix.mz[~columns].astype(np.int32), column_reasons[~columns])
    if not rows.any() or not columns.any():
        return _without_matrix(product, "no run is left; see acsm/pmf/left_out.csv")

    product.coords["time"] = ("time", time[rows], species["time"].attrs)
    product.coords["mz"] = ("mz", matrix.mz[columns].astype(np.int32), described("m/z"))
    values, errors = (each[np.ix_(rows, columns)] for each in (matrix.values, matrix.errors))
    _store_matrix(product, "organics", values, "organics at this m/z")
    long_name = "random error of the organics (1 sigma), not down-weighted"
    _store_matrix(product, "organics_random_error", errors, long_name)
    _weigh(product, values, errors, settings.pmf)
    size = f"{rows.sum()} runs × {columns.sum()} m/z from {matrix.origin}"
    left_out = f"{(~rows).sum()} run(s) and {(~columns).sum()} m/z left out"
    note(product, "corrections_applied", f"PMF: {size}; {left_out}, see acsm/pmf/left_out.csv")
    return product


def _without_matrix(product: xr.Dataset, cause: str) -> xr.Dataset:
    product.attrs["no_matrix"] = cause
    note(product, "corrections_skipped", f"Matrices for PMF: {cause}")
    return product


def _column_reasons(matrix: Matrix, valid: NDArray[np.bool_]) -> NDArray[np.object_]:
    reasons = np.array([matrix.unwanted.get(mz, "") for mz in matrix.mz], dtype=object)
    has_signal = (matrix.values > 0) | (matrix.values < 0)
    reasons[~has_signal[valid if valid.any() else slice(None)].any(axis=0)] = "empty"
    return reasons


def _estimate_missing_errors(
    matrix: Matrix,
    time: NDArray[np.datetime64],
    valid: NDArray[np.bool_],
    columns: NDArray[np.bool_],
    log: xr.Dataset,
) -> None:
    """PMF divides by every error, so one of zero is missing too."""
    lacking = ~(matrix.errors > 0) & np.isfinite(matrix.values) & valid[:, None] & columns
    groups = runs_by_length(time[valid])
    for index in np.flatnonzero(lacking.any(axis=0)):
        estimates = estimated_errors(matrix.values[valid, index], groups)
        matrix.errors[lacking[:, index], index] = estimates[lacking[valid, index]]
    if estimated := int((lacking & (matrix.errors > 0)).sum()):
        text = (
            f"PMF: the errors of {estimated:,} cells are zero or missing. They are estimated from "
            "the scatter from run to run, and so may be too large"
        )
        note(log, "warnings", text)


def _run_reasons(
    matrix: Matrix, qc: xr.DataArray, columns: NDArray[np.bool_]
) -> NDArray[np.object_]:
    reasons = np.full(len(qc), "", dtype=object)
    for lacking, text in (
        (~(matrix.errors > 0) & columns, "no error"),
        (~np.isfinite(matrix.values) & columns, "no value"),
    ):
        for row in np.flatnonzero(lacking.any(axis=1)):
            reasons[row] = f"{text} at m/z {matrix.mz[lacking[row].argmax()]}"
    masks = flag_masks(qc)
    for code in np.unique(qc.values[qc.values != 0]):
        names = [name for name, bit in masks.items() if code & bit]
        reasons[qc.values == code] = f"flagged: {' '.join(names)}"
    return reasons


def _list_left_out(product: xr.Dataset, axis: str, labels: NDArray, reasons: NDArray) -> None:
    if len(labels):
        dimension = "left_out_run" if axis == "time" else "left_out_column"
        product[f"left_out_{axis}"] = (dimension, labels, {"long_name": f"{axis} left out"})
        if axis == "mz":
            product["left_out_mz"].attrs["units"] = "1"
        attrs = described("why it is left out", None)
        product[f"left_out_{axis}_reason"] = (dimension, reasons.astype(str), attrs)


def _store_matrix(product: xr.Dataset, name: str, values: Floats, long_name: str) -> None:
    # CF wants time last.
    attrs = described(long_name, CONCENTRATION_UNITS)
    product[name] = (("mz", "time"), values.T.astype(np.float32), attrs)


def _weigh(product: xr.Dataset, values: Floats, errors: Floats, settings: PmfSettings) -> None:
    ratio = signal_to_noise(values, errors)
    copies = copies_of_44(product["mz"].values, values)
    factors = np.ones(len(ratio))
    if settings.downweight:
        weakness = weakness_factors(ratio, [settings.weak, settings.bad])
        factors = weakness * copy_factors(copies)
        text = (
            f"{(weakness != 1).sum()} weak column(s), and {copies.sum()} that are m/z 44 or copy it"
        )
        note(product, "corrections_applied", f"PMF: down-weighted in weighted_errors.csv: {text}")
    else:
        note(product, "corrections_skipped", "PMF: down-weighting is switched off")
    mean = values.mean(axis=0)
    product["mean"] = ("mz", mean, described("mean of the organics", CONCENTRATION_UNITS))
    product["signal_to_noise"] = ("mz", ratio, described("signal-to-noise ratio, not weighted"))
    product["copy_of_44"] = ("mz", copies, described("m/z 44, or a multiple of it", None))
    product["downweighting"] = ("mz", factors, described("factor on the errors"))
    _store_matrix(product, "weighted_error", errors * factors, "random error, down-weighted")
