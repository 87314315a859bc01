"""The calibration, evaluated for spectra."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from ionmill.dfms.model.arrays import Floats, Indices, Times

#: The logarithms of these are linear in temperature.
SHAPE_NAMES = ("zoom", "core_width", "wing_width", "wing_share")


@dataclass
class Optics:
    """Where the peaks lie and how they look. Each array has a value for each spectrum."""

    p0: Floats
    zoom: Floats
    #: Widths are w in exp(-(x/w)²), in pixels.
    core_width: Floats
    wing_width: Floats
    #: The share of a peak's area that is in the wide Gaussian.
    wing_share: Floats
    beam_width: float


def optics_at(
    calibration: xr.Dataset, row: int, mass: float, times: Times, temperature: Floats
) -> Optics:
    """The calibration, for spectra of one mass."""
    values = {
        name: variable.values[..., row]
        for name, variable in calibration.data_vars.items()
        if "row" in variable.dims
    }
    warming = temperature - float(calibration.reference_temperature)
    at_mass = int(np.searchsorted(calibration.commanded_mass.values, mass))
    p0 = values["p0"][epoch_of(calibration, times)] + values["p0_offset"][at_mass]
    p0 += warming * (values["p0_slope"] + warming * values["p0_curvature"])
    zoom, core, wing, share = (
        values[name] * np.exp(values[f"{name}_slope"] * warming) for name in SHAPE_NAMES
    )
    factor = values["width_factor"][at_mass]
    return Optics(p0, zoom, core * factor, wing * factor, share, float(values["beam_width"]))


def epoch_of(calibration: xr.Dataset, times: Times) -> Indices:
    starts = calibration.epoch_start.values.astype("datetime64[us]")
    return np.maximum(np.searchsorted(starts, times, side="right") - 1, 0)
