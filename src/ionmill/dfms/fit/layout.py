"""The rates as variables by spectrum, row and ion."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from ionmill.common.blocks import Block, blocks_of, from_blocks
from ionmill.common.provenance import described
from ionmill.dfms.model.arrays import Indices, Singles
from ionmill.dfms.model.detector import DEGRADATION_ERROR, ROWS
from ionmill.dfms.model.instrument import Mass

# By variable: its long name, and its ions from a peak's ions and their variance in the fit.
_RATES: dict[str, tuple[str, Callable[[Singles, Singles], Singles]]] = {
    "rate": (
        "ions detected per second, R of equation 1 summed over the peak",
        lambda ions, _: ions,
    ),
    "rate_counting_error": (
        "Poisson error of the rate",
        lambda ions, _: np.sqrt(np.maximum(ions, 0)),
    ),
    "rate_fit_error": (
        "error of the rate from readout noise, the position and neighbouring peaks",
        lambda _, variance: np.sqrt(variance),
    ),
    "rate_random_error": (
        "counting and fit errors together",
        lambda ions, variance: np.sqrt(np.maximum(ions, 0) + variance),
    ),
    "rate_systematic_error": (
        "error of the MCP degradation correction",
        lambda ions, _: np.float32(DEGRADATION_ERROR) * np.abs(ions),
    ),
}


@dataclass(frozen=True)
class Areas:
    """By peak and row. A spectrum's peaks follow each other, from its `first`."""

    ions: Singles
    variance: Singles
    first: Indices


def rate_variables(
    spectra: xr.Dataset, get_areas: Callable[[], Areas], masses: list[Mass], calibration: xr.Dataset
) -> dict[str, Any]:
    """The rates and their errors, and what the calibration knows of each ion."""
    commanded, seconds = spectra.commanded_mass.values, spectra.integration_time.values
    present = set(np.unique(commanded).tolist())
    mass_of = {name: m.mass for m in masses if m.mass in present for name in m.signals}
    names, blocks = list(mass_of), blocks_of(commanded, np.array(list(mass_of.values())))

    def rates(in_ions: Callable[[Singles, Singles], Singles], block: Block) -> Singles:
        areas = get_areas()
        peaks = areas.first[block.spectra, None] + np.arange(len(block.ions))
        ions = in_ions(areas.ions.take(peaks, 0), np.maximum(areas.variance.take(peaks, 0), 0))
        return ions.swapaxes(1, 2) / seconds[block.spectra, None, None].astype(np.float32)

    variables: dict[str, Any] = {"ion": ("ion", names, {"long_name": "ion, or a blend of ions"})}
    shape = len(commanded), len(ROWS), len(names)
    for name, (long_name, in_ions) in _RATES.items():
        attrs = described(long_name, "s-1")
        variables[name] = from_blocks(shape, blocks, partial(rates, in_ions), attrs)
    # A calibration from an earlier release says nothing of ions.
    if "ion" in calibration.dims:
        known = calibration.sel(ion=names).data_vars
        for name in map(str, known):
            if name.startswith(("ion_", "learned_")):
                variables[name] = known[name].variable
    return variables
