"""The constants that runs of known gas give (Franz et al. 2015, section 3).

Net signals are point by MASSES by trial: the last axis holds many inputs at once.
"""

from ionmill.sam.model.names import M22, MASSES, Floats, Numbers

M45 = MASSES.index(45)


def line_weights(net: Floats, error: Floats) -> Floats:
    """One over the variance of each point's m45/m22."""
    relative_variance = ((error[:, [M22, M45]] / net[:, [M22, M45]]) ** 2).sum(1)
    return 1 / ((net[:, M45] / net[:, M22]) ** 2 * relative_variance)[:, None]


def pressure_line(net: Numbers, spread: Floats, weight: Floats) -> tuple[Numbers, ...]:
    """Slope, intercept and chi-square of m45/m22 against m22: equation 2, but for a factor."""
    x, y = net[:, M22] * spread, net[:, M45] / net[:, M22]
    mean_x, mean_y = ((weight * values).sum(0) / weight.sum() for values in (x, y))
    slope = (weight * (x - mean_x) * y).sum(0) / (weight * (x - mean_x) ** 2).sum(0)
    intercept = mean_y - slope * mean_x
    return slope, intercept, (weight * (y - intercept - slope * x) ** 2).sum(0)


def fragment_constants(pure_co2: Numbers, m44_m22: Numbers) -> tuple[Numbers, Numbers]:
    """c of equation 4, and m22/m12, from summed signals whose m/z 22 is corrected."""
    m12, _, m22, m32, *_ = pure_co2
    return m32 / (m44_m22 * m22), m22 / m12


def gas_constants(
    mixture: Numbers, shares: Numbers, m32_m22: Numbers, m22_m12: Numbers
) -> list[Numbers]:
    """Equation 1, solved for the F of CO2, N2, O2 and CO, from such signals of a mixture."""
    m12, m14, m22, m32, _, m40, *_ = mixture
    co2, argon, n2, o2, co = shares
    markers = (m22, m14, m32 - m32_m22 * m22, m12 - m22 / m22_m12)
    return [x / argon * m40 / marker for x, marker in zip((co2, n2, o2, co), markers, strict=True)]
