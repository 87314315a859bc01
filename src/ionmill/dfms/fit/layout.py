"""The rates as variables: by spectrum, row and ion; or, for a survey, by peak and row."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from ionmill.common.provenance import described
from ionmill.dfms.model.arrays import Indices, Singles
from ionmill.dfms.model.detector import DEGRADATION_ERROR, ROWS
from ionmill.dfms.model.instrument import Mass


@dataclass
class Areas:
    """By peak and row. A spectrum's peaks follow each other, from its `first`."""

    ions: Singles
    variance: Singles
    first: Indices


def rate_variables(
    spectra: xr.Dataset,
    areas: Areas,
    masses: list[Mass],
    calibration: xr.Dataset,
    *,
    is_ragged: bool,
) -> dict[str, Any]:
    """The rates and their errors, and what the calibration knows of each ion."""
    commanded = spectra.commanded_mass.values
    present = set(np.unique(commanded).tolist())
    masses = [mass for mass in masses if mass.mass in present]
    names = [name for mass in masses for name in mass.signals]
    signals = np.array([len(mass.signals) for mass in masses])
    mass_of = np.searchsorted([mass.mass for mass in masses], commanded)
    counts = signals[mass_of]
    spectrum = np.repeat(np.arange(len(counts), dtype=np.int32), counts)
    within = np.arange(len(spectrum)) - (np.cumsum(counts) - counts)[spectrum]
    ion = ((np.cumsum(signals) - signals)[mass_of][spectrum] + within).astype(np.int32)
    stored = areas.first[spectrum] + within
    seconds = spectra.integration_time.values.astype(np.float32)[spectrum, None]

    variables: dict[str, Any] = {"ion": ("ion", names, {"long_name": "ion, or a blend of ions"})}
    for name, (ions, long_name) in _with_errors(areas.ions[stored], areas.variance[stored]).items():
        rate, attrs = ions / seconds, described(long_name, "s-1")
        if is_ragged:
            variables[name] = ("peak", "row"), rate, attrs
        else:
            dense = np.full((len(counts), len(ROWS), len(names)), np.nan, np.float32)
            dense[spectrum, :, ion] = rate
            variables[name] = ("spectrum", "row", "ion"), dense, attrs
    if is_ragged:
        variables["peak_spectrum"] = "peak", spectrum, described("position of a peak's spectrum")
        variables["peak_ion"] = "peak", ion, described("position of a peak's ion")
    # A calibration from an earlier release says nothing of ions.
    if "ion" in calibration.dims:
        known = calibration.sel(ion=names).data_vars
        for name in map(str, known):
            if name.startswith(("ion_", "learned_")):
                variables[name] = known[name].variable
    return variables


def _with_errors(ions: Singles, variance: Singles) -> dict[str, tuple[Singles, str]]:
    counted, variance = np.maximum(ions, 0), np.maximum(variance, 0)
    return {
        "rate": (ions, "ions detected per second, R of equation 1 summed over the peak"),
        "rate_counting_error": (np.sqrt(counted), "Poisson error of the rate"),
        "rate_fit_error": (
            np.sqrt(variance),
            "error of the rate from readout noise, the position and neighbouring peaks",
        ),
        "rate_random_error": (np.sqrt(counted + variance), "counting and fit errors together"),
        "rate_systematic_error": (
            np.float32(DEGRADATION_ERROR) * np.abs(ions),
            "error of the MCP degradation correction",
        ),
    }
