"""How far chance alone may take a measurement."""

import math
from statistics import NormalDist

#: For each check. A run has a dozen, which together may raise one false alarm in twenty runs.
FALSE_ALARMS = 0.002


def significance(comparisons: int, sides: int = 2) -> float:
    """The σ that the largest of so many comparisons seldom exceeds (Bonferroni)."""
    return -NormalDist().inv_cdf(FALSE_ALARMS / sides / max(comparisons, 1))


def chi2_significance(chi2: float, freedom: int) -> float:
    """The σ of a two-sided normal test that is as unlikely as this χ².

    scipy.stats has the distribution, but takes longer to import than a small job takes to run.
    """
    # The upper incomplete gamma function, by Q(a + 1, x) = Q(a, x) + xᵃ e⁻ˣ / Γ(a + 1).
    half, is_odd = chi2 / 2, freedom % 2
    chance = math.erfc(math.sqrt(half)) if is_odd else 0.0
    for order in (index + is_odd / 2 for index in range(freedom // 2)):
        chance += half**order * math.exp(-half) / math.gamma(order + 1)
    # Beyond the range of floating point, the two are alike.
    return -NormalDist().inv_cdf(min(chance, 1.0) / 2) if chance > 1e-300 else math.sqrt(chi2)
