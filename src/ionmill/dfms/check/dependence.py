"""A ratio must not depend on the LEDA row, the count rate, gain step, temperature or mode."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from ionmill.common.checks import STATUSES, Check, Status
from ionmill.dfms.aggregate.estimators import Estimate, counts
from ionmill.dfms.aggregate.measurements import Measurements
from ionmill.dfms.aggregate.ratios import Paired, Ratio
from ionmill.dfms.check.chance import significance
from ionmill.dfms.model.arrays import Floats, Indices, Mask
from ionmill.dfms.model.detector import DEGRADATION_ERROR
from ionmill.dfms.model.ions import CS2, GAMMA_37, HCL
from ionmill.dfms.model.response import isotope_ratio

# The budget allows each of a ratio's two ions the error of the degradation correction.
_WARN, _FAIL = DEGRADATION_ERROR, 2 * DEGRADATION_ERROR
# A part of the pairs is compared only if it is large enough for its error to be Gaussian.
_FEWEST_PAIRS, _DENOMINATOR_PRECISION = 8, 0.1
_MOST_GROUPS = 8

#: What is compared, in words, and the pairs on either side.
Split = tuple[str, Mask, Mask]
Splitter = Callable[[Measurements, Ratio], Iterator[Split]]


@dataclass(frozen=True)
class _Difference:
    ratio: str
    sides: str
    #: Relative to the ratio over all pairs.
    size: float
    error: float

    def status(self, sigmas: float, *, may_be_real: bool) -> Status:
        if abs(self.size) <= max(sigmas * self.error, _WARN):
            return "pass"
        return "fail" if abs(self.size) > _FAIL and not may_be_real else "warn"


def dependence_checks(paired: Paired, temperature: Floats) -> list[Check]:
    """`temperature` runs over spectra."""
    wholes = {
        name: whole
        for name, ratio in paired.ratios.items()
        # These two only give back what 37Cl+/35Cl+ and CS2++/CS2+ put in.
        if name not in (HCL, GAMMA_37)
        if (whole := counts(paired.measured, ratio.pairs, paired.coefficients["counts"].get(name)))
    }
    check = partial(_check, paired, wholes)
    real = " A ratio of unlike ions may also change with the coma: see binned_ratios.csv."
    return [
        check(
            "rows agree",
            _by_row,
            "The rows see the same gas, so one row's gain, offset or peak shape is wrong. See the "
            "figure `pooled`, dfms.pixel_gain, and rows A and B in ratios.csv.",
        ),
        check(
            "count rate",
            _by_count_rate,
            "Something adds to a weak ion, or takes from a strong one: a background, a neighbour, "
            f"the offset or saturation. See the figure `pooled`, and dfms.background.{real}",
            follows_the_coma=True,
        ),
        check(
            "gain step",
            _by_gain_steps,
            "The gains of these steps do not fit each other. Mend dfms.gain_steps; "
            "error_budget.csv has what the difference adds to the error.",
        ),
        check(
            "temperature",
            partial(_by_temperature, temperature),
            "The peaks' position or shape is not followed over temperature. See the figure "
            f"`calibration`.{real}",
            follows_the_coma=True,
        ),
        check(
            "mode",
            _by_mode,
            "The modes do not give the same ratio. Choose among them with dfms.read.modes.",
        ),
    ]


def _check(
    paired: Paired,
    wholes: dict[str, Estimate],
    name: str,
    splitter: Splitter,
    advice: str,
    *,
    follows_the_coma: bool = False,
) -> Check:
    differences = [
        difference
        for ratio, whole in wholes.items()
        for split in splitter(paired.measured, paired.ratios[ratio])
        if (difference := _compare(paired, ratio, whole, split))
    ]
    if not differences:
        lacking = f"There are no two groups of {_FEWEST_PAIRS} or more pairs to compare."
        return Check(name, "not_run", advice=lacking)
    sigmas = significance(len(differences))
    graded = []
    for each in differences:
        is_constant = each.ratio == CS2 or isotope_ratio(each.ratio)[0]
        graded.append((each.status(sigmas, may_be_real=follows_the_coma and not is_constant), each))
    status, worst = min(
        graded, key=lambda item: (STATUSES.index(item[0]), -abs(item[1].size) / item[1].error)
    )
    return Check(
        name,
        status,
        f"{worst.ratio}, {worst.sides}: {100 * worst.size:+.1f} ± {100 * worst.error:.1f} %",
        f"{sigmas:.1f}σ, or {_WARN:.0%}",
        "" if status == "pass" else advice,
        paired.quantities(each.ratio for grade, each in graded if grade == "fail"),
    )


def _compare(paired: Paired, ratio: str, whole: Estimate, split: Split) -> _Difference | None:
    measured, pairs = paired.measured, paired.ratios[ratio].pairs
    sides, *chosen = split
    parts = []
    for part in map(pairs.take, chosen):
        total = measured.rate[part.denominator].sum()
        noise = np.linalg.norm(measured.error[part.denominator])
        estimate = counts(measured, part, paired.coefficients["counts"].get(ratio))
        if not estimate or len(part) < _FEWEST_PAIRS or noise > _DENOMINATOR_PRECISION * total:
            return None
        parts.append(estimate)
    first, second = parts
    assert first.scatter is not None and second.scatter is not None
    gradient = first.gradient - second.gradient
    counting = np.linalg.norm(gradient * measured.error)
    scatter = np.linalg.norm(first.scatter - second.scatter)
    # A small part cannot tell its own scatter, and is given that of all pairs at least.
    random = max(counting * max(excess_scatter(measured, whole), 1), scatter)
    error = np.hypot(random, measured.shared_error(gradient))
    scale = max(abs(whole.value), whole.error)
    return _Difference(ratio, sides, (first.value - second.value) / scale, error / scale)


def excess_scatter(measured: Measurements, estimate: Estimate) -> float:
    """The error of `counts` from the scatter between clusters, over that from counting and fits."""
    assert estimate.scatter is not None
    propagated = np.linalg.norm(estimate.gradient * measured.error)
    return float(np.linalg.norm(estimate.scatter) / propagated)


def _by_row(measured: Measurements, ratio: Ratio) -> Iterator[Split]:
    row = measured.row[ratio.pairs.numerator]
    yield "row B against A", row == 1, row == 0


def _by_count_rate(measured: Measurements, ratio: Ratio) -> Iterator[Split]:
    """By the other row's rates: a pair's own noise would sort high denominators to one side."""
    others = [
        measured.nearest(signal, at, other_row=True)
        for signal, at in zip(
            ratio.signals, (ratio.pairs.numerator, ratio.pairs.denominator), strict=False
        )
    ]
    known = (others[0] >= 0) & (others[1] >= 0)
    strength = np.where(known, measured.rate[others[0]] + measured.rate[others[1]], np.nan)
    yield from _halves("weak half against strong", strength)


def _by_temperature(temperature: Floats, measured: Measurements, ratio: Ratio) -> Iterator[Split]:
    at_pairs = temperature[measured.spectrum[ratio.pairs.numerator]]
    yield from _halves("cold half against warm", at_pairs)


def _by_gain_steps(measured: Measurements, ratio: Ratio) -> Iterator[Split]:
    above = measured.gain_step[ratio.pairs.numerator]
    below = measured.gain_step[ratio.pairs.denominator]
    yield from _groups(1000 * above + below, lambda both: f"steps {both // 1000}/{both % 1000}")


def _by_mode(measured: Measurements, ratio: Ratio) -> Iterator[Split]:
    yield from _groups(measured.mode[ratio.pairs.numerator], lambda mode: f"mode {mode}")


def _halves(sides: str, values: Floats) -> Iterator[Split]:
    if np.isfinite(values).any():
        middle = np.nanmedian(values)
        yield sides, values <= middle, values > middle


def _groups(labels: Indices, describe: Callable[[int], str]) -> Iterator[Split]:
    """The larger groups, each against the largest."""
    distinct, sizes = np.unique(labels, return_counts=True)
    by_size = distinct[np.argsort(-sizes, kind="stable")][:_MOST_GROUPS]
    for other in by_size[1:]:
        sides = f"{describe(other)} against {describe(by_size[0])}"
        yield sides, labels == other, labels == by_size[0]
