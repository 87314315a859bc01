"""The detector's constants: pixels to masses, counts to electrons."""

from typing import Any

import numpy as np

from ionmill.common.resources import load_resource

_DETECTOR = load_resource("dfms/detector.yaml")
_ELEMENTARY_CHARGE = 1.602176634e-19  # C, exact in the SI

ROWS = ["A", "B"]
PIXELS: int = _DETECTOR["pixels"]
NOMINAL_ZOOM: float = _DETECTOR["zoom"]
INTEGRATION_TIME: float = _DETECTOR["integration_time_s"]
DEGRADATION_ERROR: float = _DETECTOR["degradation_error"]

#: U_ADC c_LEDA / e of equation 1 of Dhooghe et al. 2021.
ELECTRONS_PER_COUNT: float = (
    _DETECTOR["adc_range_volts"]
    / (2 ** _DETECTOR["adc_bits"] - 1)
    * _DETECTOR["leda_capacitance_farads"]
    / _ELEMENTARY_CHARGE
)


def pixels_from_p0(mz: Any, commanded: Any, zoom: Any = NOMINAL_ZOOM) -> Any:
    """p − p0, from m(p) = m0 exp[(p − p0) x / (Z d)] (Dhooghe et al. 2021, section 2.1)."""
    return np.log(mz / commanded) * zoom * _DETECTOR["dispersion_um"] / _DETECTOR["pixel_pitch_um"]
