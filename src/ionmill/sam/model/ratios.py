"""Equations 1 to 4 of Franz et al. 2015."""

import numpy as np

from ionmill.sam.model.names import GASES, RATIOS, Numbers

#: The shares that the corrections remove, and each gas over Ar, follow the results proper.
QUANTITIES = (*GASES, *RATIOS, "m22_correction", "m32_correction", *(f"{g}/Ar" for g in GASES))


def quantities(signals: Numbers, m22_squared: Numbers, constants: Numbers) -> Numbers:
    """QUANTITIES from net signals by MASSES and CONSTANTS, each along the first axis.

    The signals may be sums over scans; `m22_squared` is then the sum of the squares.
    """
    m12, m14, m22, m32, m36, m40, _, m45, m46 = signals
    a, b, c, f_co2, f_n2, f_o2, f_co, m22_m12, m44_m22 = constants
    m22_corrected = a * m22_squared + b * m22  # Equations 2 and 3
    m44 = m44_m22 * m22_corrected  # Table 2, note c
    m32_corrected = m32 - c * m44  # Equation 4
    m12_corrected = m12 - m22_corrected / m22_m12  # Table 2, note b
    markers = (f_co2 * m22_corrected, m40, f_n2 * m14, f_o2 * m32_corrected, f_co * m12_corrected)
    to_argon = [marker / m40 for marker in markers]  # Equation 1
    total = sum(to_argon)
    return np.array(
        [
            *(ratio / total for ratio in to_argon),
            *(m40 / (2 * f_n2 * m14), m40 / m36, m45 / m44, m46 / m44),
            *(1 - m22_corrected / m22, c * m44 / m32),
            *to_argon,
        ]
    )
