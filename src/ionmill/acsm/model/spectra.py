"""Linear combinations of a spectrum's m/z, with their errors and their gaps."""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import product

import numpy as np
from numpy.typing import NDArray

from ionmill.acsm.model.fragmentation import Factors
from ionmill.acsm.model.noise import Floats

#: Result × m/z, for each product of time series. See `Compiler.matrices`.
Weights = Mapping[Factors, Floats]


@dataclass
class Spectra:
    """m/z × run."""

    #: Zero where there is no value.
    signal: Floats
    #: The cells without a value, at the m/z that were measured.
    gaps: NDArray[np.bool_]
    #: The time series that the weights name.
    series: Mapping[str, Floats]

    def combine(self, weights: Weights) -> Floats:
        """Result × run. A gap costs only the results that use it."""
        results = self._in_time(weights, self.signal)
        results[self.uses(weights, self.gaps)] = np.nan
        return results

    def propagate(self, weights: Weights, variance: Floats) -> Floats:
        """The variance of each result, F² · variance, for independent m/z."""
        squares: dict[Factors, Floats] = {}
        for (one, first), (other, second) in product(weights.items(), repeat=2):
            factors = tuple(sorted(one + other))
            squares[factors] = squares.get(factors, 0) + first * second
        return self._in_time(squares, variance)

    @staticmethod
    def uses(weights: Weights, cells: NDArray[np.bool_]) -> NDArray[np.bool_]:
        """Whether each result of each run rests on any of the cells."""
        is_used = np.any([np.abs(matrix) > 1e-12 for matrix in weights.values()], axis=0)
        channels = cells.any(axis=1)
        return is_used[:, channels].astype(np.float32) @ cells[channels].astype(np.float32) > 0

    def _in_time(self, weights: Weights, values: Floats) -> Floats:
        results = weights[()] @ values
        for factors, matrix in weights.items():
            if factors:
                # A series that has no value costs only the results that name it.
                rows = matrix.any(axis=1)
                in_time = np.prod([self.series[name] for name in factors], axis=0)
                results[rows] += (matrix[rows] @ values) * in_time
        return results
