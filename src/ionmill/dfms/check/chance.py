"""How far chance alone may take a measurement."""

from statistics import NormalDist

#: For each check. A run has a dozen, which together may raise one false alarm in twenty runs.
FALSE_ALARMS = 0.002


def significance(comparisons: int, sides: int = 2) -> float:
    """The σ that the largest of so many comparisons seldom exceeds (Bonferroni)."""
    return -NormalDist().inv_cdf(FALSE_ALARMS / sides / max(comparisons, 1))
