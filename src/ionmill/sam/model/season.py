"""The Martian season of a sol."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ionmill.common.resources import load_resource

SECONDS_PER_DAY = 86_400
YEAR_AT_J2000 = 24


def in_sols(seconds: NDArray[np.float64]) -> NDArray[np.float64]:
    days = seconds / SECONDS_PER_DAY
    return days / float(load_resource("sam/mars_orbit.yaml")["days_per_sol"])


def solar_longitude(sol: ArrayLike) -> NDArray[np.float64]:
    """Ls in degrees at local noon of Curiosity's sols, after Allison and McEwen 2000."""
    return _unwrapped_longitude(sol) % 360


def mars_year(sol: ArrayLike) -> NDArray[np.int32]:
    """The Mars year in the usual count, in which Curiosity landed in year 31. It starts at Ls 0."""
    return np.asarray(YEAR_AT_J2000 + _unwrapped_longitude(sol) // 360, np.int32)


def _unwrapped_longitude(sol: ArrayLike) -> NDArray[np.float64]:
    orbit = load_resource("sam/mars_orbit.yaml")
    since_landing = np.asarray(sol, dtype=float) + (12 - orbit["landing_local_hour"]) / 24
    days = orbit["landing_days_after_j2000"] + since_landing * orbit["days_per_sol"]
    anomaly = np.radians(np.polyval(orbit["mean_anomaly"][::-1], days))
    centre = sum(
        amplitude * np.sin(order * anomaly)
        for order, amplitude in enumerate(orbit["equation_of_centre"], start=1)
    )
    return np.asarray(np.polyval(orbit["fictitious_mean_sun"][::-1], days) + centre)
