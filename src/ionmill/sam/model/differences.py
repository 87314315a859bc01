"""Results compared with what they should be, with independent and shared errors."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from ionmill.sam.model.names import Floats, Mask


@dataclass(frozen=True)
class Differences:
    """Relative differences, of which zero is expected."""

    experiment: NDArray[np.int64]
    value: Floats
    #: The error that each has to itself.
    own: Floats
    #: Difference by cause: the change for 1σ of each cause that they share.
    shared: Floats

    def __len__(self) -> int:
        return len(self.value)

    def select(self, chosen: Mask) -> "Differences":
        parts = (self.experiment, self.value, self.own, self.shared)
        return Differences(*(part[chosen] for part in parts))  # type: ignore[arg-type]

    def known(self) -> "Differences":
        return self.select(np.isfinite(self.value + self.own + self.shared.sum(1)))

    @property
    def covariance(self) -> Floats:
        return np.diag(self.own**2) + self.shared @ self.shared.T

    def chi_square(self) -> float:
        """NaN if there is no difference to judge."""
        if not len(self):
            return np.nan
        return float(self.value @ np.linalg.solve(self.covariance, self.value))

    def mixture_deviance(self, scatter: float) -> float:
        """−2 ln L, if a further cause with the σ `scatter` may move the differences.

        It is absent, or the same for all experiments, or each one's own, with equal prior odds.
        Without that cause the result is the chi-square.
        """
        if not len(self):
            return np.nan
        by_experiment = self.experiment[:, None] == np.unique(self.experiment)
        deviances = []
        for cause in (np.zeros(len(self)), np.ones(len(self)), by_experiment):
            model = replace(self, shared=np.c_[self.shared, scatter * cause])
            deviances.append(model.chi_square() + np.linalg.slogdet(model.covariance)[1])
        log_likelihood = np.logaddexp.reduce(-np.array(deviances) / 2) - np.log(len(deviances))
        return float(-2 * log_likelihood - np.linalg.slogdet(self.covariance)[1])

    def pooled(self) -> tuple[float, float]:
        """The mean and its error, in which the shared causes do not average down."""
        weights = 1 / self.covariance.diagonal()
        weights /= weights.sum()
        return float(weights @ self.value), float(np.sqrt(weights @ self.covariance @ weights))

    def worst(self) -> tuple[int, float, float]:
        """The experiment, value and error of the difference that is the most significant."""
        errors = np.sqrt(self.covariance.diagonal())
        at = int(np.argmax(abs(self.value) / errors))
        return int(self.experiment[at]), float(self.value[at]), float(errors[at])
