"""The comet's distance from the Sun."""

import numpy as np

from ionmill.common.resources import load_resource
from ionmill.dfms.model.arrays import Floats, Times

# Newton's method has converged to rounding by then, at any mean anomaly.
_ITERATIONS = 10


def heliocentric_distance(times: Times) -> Floats:
    """In au, by Kepler's equation M = E − e sin E with the osculating elements at perihelion."""
    orbit = load_resource("dfms/references.yaml")["orbit"]
    eccentricity = orbit["eccentricity"]
    elapsed = (times - np.datetime64(orbit["perihelion_time"])) / np.timedelta64(1, "D")
    mean_anomaly = 2 * np.pi * (elapsed / orbit["period_days"] % 1)
    anomaly = np.full(len(times), np.pi)
    for _ in range(_ITERATIONS):
        excess = anomaly - eccentricity * np.sin(anomaly) - mean_anomaly
        anomaly -= excess / (1 - eccentricity * np.cos(anomaly))
    semi_major_axis = orbit["perihelion_au"] / (1 - eccentricity)
    return semi_major_axis * (1 - eccentricity * np.cos(anomaly))
