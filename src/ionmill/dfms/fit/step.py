"""Fit every spectrum and LEDA row, with the calibration as its prior."""

from collections.abc import Sequence

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from ionmill.common.provenance import inherit, note
from ionmill.dfms.model.arrays import Floats
from ionmill.dfms.model.detector import DEGRADATION_ERROR, INTEGRATION_TIME, ROWS
from ionmill.dfms.model.optics import epoch_of, optics_at
from ionmill.dfms.read.spectra import describe
from ionmill.dfms.settings import DfmsSettings, FitSettings
from ionmill.dfms.signal.gain_tables import describe_correction
from ionmill.dfms.signal.peaks import baseline_pull, cut_windows, fit_windows
from ionmill.dfms.signal.prepared import Batch, Prepared
from ionmill.dfms.signal.selection import file_names

_BY_ROW = {
    "reduced_chi2": "squared residuals over what noise, counting and a 1 % shape error explain",
    "shift": "pixels from the calibrated position",
    "width_factor": "peak width over the calibrated one",
    "noise": "readout noise in ions per pixel; none if the gain step has no gain",
    "offset_step": "significance of the largest step in the offset, in standard errors",
    "days_outside_gains": "days by which the spectrum lies outside the epochs of the gain tables",
}
_DESCRIPTIONS = (
    "level",
    "commanded_mass",
    "gain_step",
    "temperature",
    "label_quality",
    "label_distance",
)
_DIVISION_WARNING = (
    "the spectra are divided by the pixel gain, which bends a strong peak into its neighbours: on "
    "synthetic data, ratios are 1 % off where H34S+ is 2.5 times 35Cl+, and up to 7 % off where it "
    "is 10 times. Level 2 with the forward model has no such bias"
)


def fit_spectra(
    parts: Sequence[xr.Dataset],
    gains: xr.Dataset,
    calibration: xr.Dataset,
    settings: DfmsSettings,
    threads: int = 1,
) -> tuple[xr.Dataset, list[tuple[str, str]]]:
    """The rate of each ion in each spectrum and row, and the products that were left out."""
    source = Prepared(parts, gains, settings, threads)
    present = set(source.records["commanded_mass"])
    names = [
        name for mass, group in source.groups.items() if mass in present for name in group.signals
    ]
    shape = (len(source.records), len(ROWS))
    results = {name: np.full(shape, np.nan, np.float32) for name in _BY_ROW}
    results |= {
        name: np.full((*shape, len(names)), np.nan, np.float32) for name in ("ions", "variance")
    }
    for batch in source.batches():
        first = names.index(next(iter(batch.group.signals)))
        columns = slice(first, first + len(batch.group.signals))
        for row in range(len(ROWS)):
            for name, values in _fit_row(source, batch, row, calibration, settings.fit).items():
                target = results[name] if values.ndim == 1 else results[name][..., columns]
                target[batch.indices, row] = values
    rates = _dataset(source, names, results)
    identified = calibration.is_identified.values[epoch_of(calibration, rates.time.values)]
    rates["is_identified"] = (("spectrum", "row"), identified, calibration.is_identified.attrs)
    note(
        rates,
        "corrections_applied",
        "LEDA offset, as a cubic in pixel",
        "MCP step gain (equation 1)",
    )
    if correction := describe_correction(source.gain):
        note(rates, "corrections_applied", correction)
    else:
        note(
            rates,
            "corrections_skipped",
            "MCP degradation, by dfms.fit.mcp_correction: ratios may be 10 % off",
        )
    if source.gain.is_divided and correction:
        note(rates, "warnings", _DIVISION_WARNING)
    if source.gain.is_constant and np.ptp(rates.time.values) > np.timedelta64(60, "D"):
        note(rates, "warnings", "the gain tables have one epoch, so the MCP's ageing is ignored")
    if source.at_other_level:
        text = (
            f"{source.at_other_level} spectra are left out, not being of level {source.gain.level}"
        )
        note(rates, "warnings", f"{text}; see dfms.source")
    return inherit(rates, [calibration]), source.rejected()


def _fit_row(
    source: Prepared, batch: Batch, row: int, calibration: xr.Dataset, settings: FitSettings
) -> dict[str, Floats]:
    times = source.records["time"].to_numpy()[batch.indices]
    temperature = source.records["known_temperature"].to_numpy()[batch.indices]
    optics = optics_at(calibration, row, batch.group.mass, times, temperature)
    windows = cut_windows(
        source, batch.group, row, times, optics.p0, batch.ions[:, row], batch.noise[:, row]
    )
    prior = np.hypot(
        settings.shift_prior_px, calibration.p0_error.values[epoch_of(calibration, times), row]
    )
    fit = fit_windows(source, windows, optics, prior, settings.width_prior)
    ions, covariance, blends = fit.ions, fit.ion_covariance, batch.group.signals.values()
    return {
        "ions": np.column_stack([ions[:, blend].sum(axis=1) for blend in blends]),
        "variance": np.column_stack(
            [covariance[:, blend][:, :, blend].sum(axis=(1, 2)) for blend in blends]
        ),
        "reduced_chi2": fit.solution.reduced_chi2,
        "shift": fit.shift,
        "width_factor": np.exp(fit.log_width),
        "noise": windows.noise,
        "offset_step": np.fmax(batch.offset_step[:, row], baseline_pull(windows, fit)),
        "days_outside_gains": batch.days_outside_gains[:, row],
    }


def _dataset(
    source: Prepared, names: list[str], results: dict[str, NDArray[np.float32]]
) -> xr.Dataset:
    ions, variance = results["ions"], np.maximum(results["variance"], 0)
    counted = np.maximum(ions, 0)
    by_ion = {
        "rate": (ions, "ions detected per second, R of equation 1 summed over the peak"),
        "rate_counting_error": (np.sqrt(counted), "Poisson error of the rate"),
        "rate_fit_error": (
            np.sqrt(variance),
            "error of the rate from readout noise and neighbouring peaks",
        ),
        "rate_random_error": (np.sqrt(counted + variance), "counting and fit errors together"),
        "rate_systematic_error": (
            DEGRADATION_ERROR * np.abs(ions),
            "error of the MCP degradation correction",
        ),
    }
    records = source.records
    return xr.Dataset(
        {
            **{
                name: (
                    ("spectrum", "row", "ion"),
                    values / np.float32(INTEGRATION_TIME),
                    {"long_name": long_name, "units": "s-1"},
                )
                for name, (values, long_name) in by_ion.items()
            },
            **{
                name: (("spectrum", "row"), results[name], {"long_name": text, "units": "1"})
                for name, text in _BY_ROW.items()
            },
            **{
                name: ("spectrum", records[name].to_numpy(), describe(name))
                for name in _DESCRIPTIONS
            },
        },
        coords={
            "time": (
                "spectrum",
                records["time"].to_numpy(),
                {"long_name": "start of the integration"},
            ),
            "file": ("spectrum", file_names(source.parts, records), {"long_name": "product file"}),
            "row": ("row", ROWS, {"long_name": "LEDA row"}),
            "ion": ("ion", names, {"long_name": "ion, or ions that DFMS cannot separate"}),
        },
        attrs={"integration_time_s": INTEGRATION_TIME},
    )
