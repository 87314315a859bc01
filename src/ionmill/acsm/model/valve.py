"""How a signal follows the filter valve: one exponential, perhaps after a prompt step."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

SHORTEST_PHASE = 6
# The F statistic above which a prompt step is added to the exponential.
_PROMPT_F_STATISTIC = 12


@dataclass(frozen=True)
class Response:
    """level + amplitude × exp(-t / tau), for t after the switch."""

    level: float
    amplitude: float
    tau: float
    tau_error: float
    prompt_share: float

    def at(self, seconds: float) -> float:
        return self.level + self.amplitude * np.nan_to_num(np.exp(-seconds / self.tau))


def _exponential(t: NDArray[np.float64], y: NDArray[np.float64]) -> tuple[float, ...]:
    """Level, amplitude, tau, its error, and the sum of squares. Only tau needs a search."""
    scale = float(np.ptp(y)) or 1.0
    taus = np.geomspace((t[1] - t[0]) / 10, 30 * t[-1], 200)
    for _ in range(3):
        shapes = np.exp(-t / taus[:, None])
        centred = shapes - shapes.mean(axis=1, keepdims=True)
        amplitudes = centred @ y / (centred**2).sum(axis=1)
        squares = ((y - y.mean() - amplitudes[:, None] * centred) ** 2).sum(axis=1)
        best = int(squares.argmin())
        tau, amplitude, shape = taus[best], amplitudes[best], shapes[best]
        taus = np.geomspace(taus[max(best - 1, 0)], taus[min(best + 1, len(taus) - 1)], 200)
    jacobian = np.column_stack([np.ones_like(t), shape, amplitude / scale * shape * t / tau**2])
    variance = np.linalg.pinv(jacobian.T @ jacobian, rcond=1e-30)[2, 2] * squares[best]
    error = np.sqrt(abs(variance) / (len(t) - 3)) / scale
    return y.mean() - amplitude * shape.mean(), amplitude, tau, error, squares[best]


def fit_response(before: float, readings: NDArray[np.float64], step: float) -> Response:
    """The valve moved at the time of the reading `before`, one step ahead of the first reading.

    A prompt step, such as HCl's share of m/z 35, is added where the data call for one.
    """
    y = np.concatenate([[before], readings])
    t = step * np.arange(len(y))
    t, y = t[np.isfinite(y)], y[np.isfinite(y)]
    if len(y) <= SHORTEST_PHASE or t[0] > 0:
        return Response(*[np.nan] * 5)
    *smooth, smooth_squares = _exponential(t, y)
    *stepped, squares = _exponential(t[1:], y[1:])
    is_stepped = smooth_squares - squares > _PROMPT_F_STATISTIC * squares / (len(y) - 4)
    level, amplitude, tau, error = stepped if is_stepped else smooth
    noise = np.sqrt(smooth_squares / (len(y) - 3))
    if np.ptp(y[[0, 1, -1]]) <= 4 * noise:
        return Response(float(y.mean()), 0.0, np.nan, np.nan, np.nan)
    first = level + amplitude * np.exp(-t[1] / tau)
    return Response(level, amplitude, tau, error, (first - before) / (level - before))
