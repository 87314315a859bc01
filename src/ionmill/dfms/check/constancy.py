"""Is each isotope ratio the same at all times, as Dhooghe et al. 2021 find (section 3.1)?"""

from dataclasses import astuple, dataclass

import numpy as np
import pandas as pd

from ionmill.common.checks import Check
from ionmill.dfms.aggregate.bins import Timeline, days_of, times_of
from ionmill.dfms.aggregate.windows import Averages, ClusterSums, Windows
from ionmill.dfms.check.chance import chi2_significance, significance
from ionmill.dfms.model.arrays import Floats
from ionmill.dfms.model.detector import DEGRADATION_ERROR
from ionmill.dfms.model.response import isotope_ratio

NAME = "constant isotope ratios"

# Few periods show a lasting change best, and many a short one.
_NUMBERS_OF_PERIODS = (2, 4, 8, 16)
# A period is compared only if it is large enough for its error to be Gaussian.
_FEWEST_PAIRS, _DENOMINATOR_PRECISION = 8, 0.1
# Half of each ion's degradation error is random (section 2.4), and may last for a whole period.
_PERIOD_ERROR = np.sqrt(2) * DEGRADATION_ERROR / 2
_COLUMNS = ("ratio", "test", "result", "sigma", "limit", "constant")


@dataclass(frozen=True)
class _Comparison:
    ratio: str
    test: str
    result: str
    #: How unlikely the result is for a constant ratio, as the σ of a two-sided normal test.
    sigma: float


@dataclass(frozen=True)
class _Periods:
    """A ratio in some periods, over its mean, with the covariance."""

    day: Floats
    value: Floats
    covariance: Floats

    def fit(self, design: Floats) -> tuple[Floats, Floats, float]:
        """Generalised least squares: the parameters, their errors, and χ²."""
        weights = np.linalg.inv(self.covariance)
        covariance = np.linalg.inv(design.T @ weights @ design)
        parameters = covariance @ design.T @ weights @ self.value
        residuals = self.value - design @ parameters
        return parameters, np.sqrt(np.diag(covariance)), float(residuals @ weights @ residuals)


def constancy_table(timeline: Timeline) -> pd.DataFrame:
    """Each test of each isotope ratio, and whether the ratio passes it."""
    comparisons = [
        comparison
        for name in timeline.sums
        if isotope_ratio(name)[0]
        for comparison in _comparisons(timeline, name)
    ]
    limit = significance(len(comparisons))
    rows = [(*astuple(each), limit, each.sigma <= limit) for each in comparisons]
    return pd.DataFrame(rows, columns=list(_COLUMNS)).round(2)


def ratios_are_constant(timeline: Timeline) -> Check:
    table = constancy_table(timeline)
    if table.empty:
        lacking = f"No isotope ratio has two periods of {_FEWEST_PAIRS} or more strong pairs."
        return Check(NAME, "not_run", advice=lacking)
    findings, changing = [], []
    for name, tests in table.groupby("ratio", sort=False):
        worst, trend = tests.loc[tests["sigma"].idxmax()], tests[tests["test"] == "trend"]
        shown = [f"trend {result}" for result in trend["result"]]
        if worst["constant"]:
            findings.append(
                f"{name} is constant within its errors ({', '.join(shown) or worst['result']})"
            )
            continue
        shown += [] if worst["test"] == "trend" else [f"{worst['test']}: {worst['result']}"]
        findings.append(f"{name} is not constant, at {worst['sigma']:.1f}σ ({', '.join(shown)})")
        changing.append(name)
    advice = (
        "Either the coma or the instrument has changed, and the mission's mean holds for no one "
        "period. See binned_ratios.csv and the co-added spectra of the periods that differ; name "
        "them in dfms.periods, or leave them out with dfms.excluded_periods."
    )
    return Check(
        NAME,
        "fail" if changing else "pass",
        "; ".join(findings),
        f"{table['limit'].iloc[0]:.1f}σ",
        advice if changing else "",
        timeline.paired.quantities(changing),
    )


def _comparisons(timeline: Timeline, name: str) -> list[_Comparison]:
    of_ratio, day = timeline.sums[name], timeline.day
    measured = np.sort(day[of_ratio.n > 0])
    whole = of_ratio.counts(Windows.between(day, np.array([-np.inf]), np.array([np.inf])))
    if not whole.value[0] > 0:
        return []
    found, finest = [], None
    for number in (number for number in _NUMBERS_OF_PERIODS if number <= len(measured)):
        # Each period has as many clusters as the others.
        starts = measured[np.arange(number) * len(measured) // number]
        windows = Windows.between(day, starts, np.append(starts[1:], np.inf))
        periods = _periods(of_ratio, windows, day, whole)
        if len(periods.day) > max(number / 2, 1):
            found.append(_homogeneity(name, periods))
            finest = periods
    if finest is not None:
        found.append(_trend(name, finest, measured[-1] - measured[0]))
    for label, edges in timeline.paired.periods.items():
        start, end = days_of(np.array(edges))
        outside = ((day < start) | (day >= end)).astype(np.intp)
        periods = _periods(of_ratio, Windows(outside, np.arange(len(day)), 2), day, whole)
        if len(periods.day) == 2:
            (_, step), (_, error), _ = periods.fit(np.array([[1.0, 1.0], [1.0, 0.0]]))
            found.append(_change(name, f"{label} against the rest", step, error))
    return found


def _periods(of_ratio: ClusterSums, windows: Windows, day: Floats, whole: Averages) -> _Periods:
    """Those of the windows that can be compared."""
    each, mean = of_ratio.counts(windows), whole.value[0]
    used = (each.n >= _FEWEST_PAIRS) & (each.precision <= _DENOMINATOR_PRECISION)
    # A short period cannot tell its own scatter, and is given the typical excess at least. That of
    # the whole mission would hold the very change that is sought.
    excess = np.median((each.scatter / each.propagated)[used]) if used.any() else 1.0
    random = np.maximum(each.propagated * max(excess, 1.0), each.scatter)[used] / mean
    shared = each.shared[used] / mean
    covariance = np.diag(random**2 + _PERIOD_ERROR**2) + shared @ shared.T
    middle = windows.sum(of_ratio.n * day)[used] / each.n[used]
    return _Periods(middle, each.value[used] / mean, covariance)


def _homogeneity(name: str, periods: _Periods) -> _Comparison:
    size = len(periods.day)
    (mean,), _, chi2 = periods.fit(np.ones((size, 1)))
    farthest = np.argmax(np.abs(periods.value - mean) / np.sqrt(np.diag(periods.covariance)))
    date = np.datetime_as_string(times_of(periods.day)[farthest], "D")
    result = f"χ² = {chi2:.1f}, {100 * (periods.value[farthest] - mean):+.1f} % around {date}"
    return _Comparison(name, f"{size} periods", result, chi2_significance(chi2, size - 1))


def _trend(name: str, periods: _Periods, span: float) -> _Comparison:
    """A straight line, as the change from the first pair to the last."""
    elapsed = (periods.day - periods.day.mean()) / span
    (_, slope), (_, error), _ = periods.fit(np.column_stack([np.ones(len(elapsed)), elapsed]))
    return _change(name, "trend", slope, error)


def _change(name: str, test: str, size: float, error: float) -> _Comparison:
    return _Comparison(name, test, f"{100 * size:+.1f} ± {100 * error:.1f} %", abs(size) / error)
