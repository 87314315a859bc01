"""An upper limit for an ion that is not seen."""

from statistics import NormalDist

CONFIDENCE = 0.95
# Further below 0, the normal distribution's tail is lost to rounding.
_LOWEST_PULL = -7.0


def upper_limit(mean: float, error: float) -> float:
    """The Bayesian limit for a normal measurement, with a flat prior on rates of 0 or more.

    It is mean + error Φ⁻¹(1 − α Φ(mean / error)), with α = 1 − CONFIDENCE. It is positive however
    low the mean is, and holds at least as often as CONFIDENCE says for any true rate.
    """
    if not error > 0:
        return float("nan")
    normal, pull = NormalDist(), max(mean / error, _LOWEST_PULL)
    return error * (pull - normal.inv_cdf((1 - CONFIDENCE) * normal.cdf(pull)))
