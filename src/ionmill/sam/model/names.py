"""The gases, masses and scan modes, in the order that every array holds them."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Mask = NDArray[np.bool_]
#: Real, or complex while a derivative is taken.
Numbers = NDArray[Any]

GASES = ("CO2", "Ar", "N2", "O2", "CO")
GASES_OF_RATIO = {
    "40Ar/14N": ("Ar", "N2"),
    "40Ar/36Ar": ("Ar",),
    "45/44": ("CO2",),
    "46/44": ("CO2",),
}
RATIOS = tuple(GASES_OF_RATIO)
MODES = ("unit", "fractional")
UNIT, FRACTIONAL = range(len(MODES))
#: Without any one of these masses a scan gives no mixing ratio.
MARKERS = (12, 14, 22, 32, 40)
MASSES = (12, 14, 22, 32, 36, 40, 44, 45, 46)
#: The air of Mars gives no ions at these masses. They lie below and above the change of the
#: quadrupole's frequency at m/z 20.5, across which the flight data's continuum differs.
EMPTY_LOW, EMPTY_HIGH, BAND_EDGE = (9, 10, 11), (21, 24, 35), 20.5
#: CH3+ shows hydrocarbons.
METHYL = 15
MONITORED = (*EMPTY_LOW, METHYL, *EMPTY_HIGH)
M22 = MASSES.index(22)

LABELS = {
    **{"CO2": "CO₂", "Ar": "Ar", "N2": "N₂", "O2": "O₂", "CO": "CO"},
    **{"40Ar/14N": "⁴⁰Ar/¹⁴N", "40Ar/36Ar": "⁴⁰Ar/³⁶Ar", "45/44": "45/44", "46/44": "46/44"},
}
