"""Both estimators over many windows at once, such as bins of time or of distance.

The formulae are those of `estimators`. They are written here as sums over clusters, so that the
pairs are gone through once however many windows there are.
"""

from dataclasses import dataclass

import numpy as np

from ionmill.dfms.aggregate.averages import in_subset
from ionmill.dfms.aggregate.estimators import DETECTION_SIGMA, MAX_LEVERAGE, Estimate
from ionmill.dfms.aggregate.measurements import Measurements, sums
from ionmill.dfms.aggregate.pairs import Pairs
from ionmill.dfms.aggregate.ratios import Paired
from ionmill.dfms.model.arrays import Floats, Indices


@dataclass(frozen=True)
class Windows:
    """Sets of clusters, which may overlap: a cluster and its window at each position."""

    window: Indices
    cluster: Indices
    size: int

    @classmethod
    def between(cls, values: Floats, lows: Floats, highs: Floats) -> "Windows":
        """The clusters with low ≤ value < high. A cluster whose value is NaN is in none."""
        order = np.argsort(values, kind="stable")
        first, end = (np.searchsorted(values[order], edges) for edges in (lows, highs))
        window = np.repeat(np.arange(len(lows)), end - first)
        place = np.arange(len(window)) - np.searchsorted(window, window) + first[window]
        return cls(window, order[place], len(lows))

    def sum(self, by_cluster: Floats) -> Floats:
        return sums(self.window, by_cluster[self.cluster], self.size)


@dataclass(frozen=True)
class Averages:
    """A ratio of areas by window. It is NaN where the denominator is not detected."""

    value: Floats
    n: Floats
    #: The error from counting and the fits, and that from the scatter between clusters.
    propagated: Floats
    scatter: Floats
    #: By window and source: what 1σ of each error that all windows share does to the value.
    shared: Floats
    #: The relative error of the summed denominator.
    precision: Floats

    @property
    def error(self) -> Floats:
        random = np.maximum(self.propagated, self.scatter)
        return np.hypot(random, np.linalg.norm(self.shared, axis=1))


@dataclass(frozen=True)
class _Side:
    """The numerator or the denominator of `counts`, summed by cluster."""

    rate: Floats
    variance: Floats
    #: By cluster and column; and by column and source of shared error. Their product is what 1σ of
    #: each source does to the sum.
    exposure: Floats
    loadings: Floats


class ClusterSums:
    """What the averages of one ratio need of each cluster, over both rows."""

    def __init__(self, paired: Paired, name: str) -> None:
        self._paired, self._name, self._measured = paired, name, paired.measured
        self._clusters = paired.measured.cluster.max(initial=0) + 1
        pairs, coefficient = self._pairs("counts")
        #: The pairs of `counts` in each cluster.
        self.n = self._by_cluster(pairs, np.ones(len(pairs)))
        self._sides = [self._side(pairs, coefficient, below) for below in (False, True)]
        self._wla_terms: list[Floats] = []

    def counts(self, windows: Windows) -> Averages:
        above, below = self._sides
        x, y = windows.sum(above.rate), windows.sum(below.rate)
        x_variance, y_variance = windows.sum(above.variance), windows.sum(below.variance)
        x_shared, y_shared = (
            np.column_stack([windows.sum(column) for column in side.exposure.T]) @ side.loadings
            for side in self._sides
        )
        y_error = np.sqrt(y_variance + (y_shared**2).sum(axis=1))
        y = np.where(y > DETECTION_SIGMA * y_error, y, np.nan)
        value = x / y

        own_x, own_y = above.rate[windows.cluster], below.rate[windows.cluster]
        leverage = np.clip(own_y / y[windows.window], 0, MAX_LEVERAGE)
        squares = (own_x - value[windows.window] * own_y) ** 2 / (1 - leverage)
        return Averages(
            value=value,
            n=windows.sum(self.n),
            propagated=np.sqrt(x_variance + value**2 * y_variance) / y,
            scatter=np.sqrt(sums(windows.window, squares, windows.size)) / y,
            shared=(x_shared - value[:, None] * y_shared) / y[:, None],
            precision=y_error / y,
        )

    def wla(self, windows: Windows) -> tuple[Floats, Floats]:
        """The weighted logarithmic average and its Poisson error (Appendix C)."""
        self._wla_terms = self._wla_terms or self._logarithms()
        weights, logarithms = map(windows.sum, self._wla_terms)
        weights = np.where(weights > 0, weights, np.nan)
        value = np.exp(logarithms / weights)
        return value, value / np.sqrt(weights)

    def _logarithms(self) -> list[Floats]:
        pairs, coefficient = self._pairs("wla")
        x, y = pairs.rates(self._measured, coefficient.value if coefficient else 0.0)
        positive = (x > 0) & (y > 0)
        pairs, x, y = pairs.take(positive), x[positive], y[positive]
        seconds = self._measured.seconds
        weight = 1 / (1 / (x * seconds[pairs.numerator]) + 1 / (y * seconds[pairs.denominator]))
        return [self._by_cluster(pairs, term) for term in (weight, weight * np.log(x / y))]

    def _pairs(self, estimator: str) -> tuple[Pairs, Estimate | None]:
        """Those of the ratio's widest subset. m/z 38 is split with the mission's coefficient."""
        ratio = self._paired.ratios[self._name]
        coefficient = self._paired.coefficients[estimator].get(self._name)
        usable = in_subset(self._paired, ratio, ratio.subsets[0], estimator)
        if ratio.pairs.removed is not None and coefficient is None:
            usable = np.zeros_like(usable)
        return ratio.pairs.take(usable), coefficient

    def _side(self, pairs: Pairs, coefficient: Estimate | None, is_denominator: bool) -> _Side:
        """The last source of shared error is the random error of the mission's coefficient."""
        side = self._term(pairs, pairs.denominator if is_denominator else pairs.numerator)
        is_split = is_denominator == pairs.removed_from_denominator
        if pairs.removed is None or coefficient is None or not is_split:
            return side
        taken = self._term(pairs, pairs.removed)
        shared = self._measured.shared_errors(coefficient.gradient)
        random = np.sqrt(np.maximum(coefficient.error**2 - shared @ shared, 0))
        of_coefficient = -np.append(shared, random)
        return _Side(
            rate=side.rate - coefficient.value * taken.rate,
            variance=side.variance + coefficient.value**2 * taken.variance,
            exposure=np.column_stack([side.exposure, taken.exposure, taken.rate]),
            loadings=np.vstack(
                [side.loadings, -coefficient.value * taken.loadings, of_coefficient]
            ),
        )

    def _term(self, pairs: Pairs, at: Indices) -> _Side:
        """The weighted sum of one ion's measurements."""
        measured = self._measured
        # A spectrum that serves in several pairs has the same error in each.
        whole_weight = sums(at, pairs.weight)[at]
        exposure, loadings = _shared_errors(measured, pairs, at, self._clusters)
        return _Side(
            rate=self._by_cluster(pairs, pairs.weight * measured.rate[at]),
            variance=self._by_cluster(pairs, pairs.weight * whole_weight * measured.error[at] ** 2),
            exposure=exposure,
            loadings=np.pad(loadings, ((0, 0), (0, 1))),
        )

    def _by_cluster(self, pairs: Pairs, values: Floats) -> Floats:
        return sums(self._measured.cluster[pairs.denominator], values, self._clusters)


def _shared_errors(
    measured: Measurements, pairs: Pairs, at: Indices, clusters: int
) -> tuple[Floats, Floats]:
    """`exposure` and `loadings` of one ion, for the errors of `Measurements.shared_errors`."""
    cluster, row = measured.cluster[pairs.denominator], measured.row[at]
    ion = measured.ion[at[0]] if len(at) else 0

    def by_cluster(values: Floats, column: Indices, columns: int) -> Floats:
        place = cluster * columns + column
        return sums(place, pairs.weight * values[at], clusters * columns).reshape(clusters, columns)

    offset, leak = measured.calibration.offset[ion], measured.calibration.leak[ion]
    exposures = [
        by_cluster(measured.rate_per_offset_ion, row, 2),
        by_cluster(measured.total, row, 2),
    ]
    blocks = [offset, leak]
    if len(modes := measured.background_modes):
        columns = 2 * len(modes)
        column = measured.background_source[at] % columns
        exposures.append(by_cluster(measured.background_error, column, columns))
        blocks.append(np.eye(columns, columns * len(measured.names), columns * ion))
    return np.hstack(exposures), _block_diagonal(blocks)


def _block_diagonal(blocks: list[Floats]) -> Floats:
    """As scipy.linalg.block_diag, whose import takes longer than a small job."""
    ends = np.cumsum([block.shape[1] for block in blocks])
    margins = [
        (end - block.shape[1], ends[-1] - end) for block, end in zip(blocks, ends, strict=True)
    ]
    return np.vstack([np.pad(b, ((0, 0), m)) for b, m in zip(blocks, margins, strict=True)])
