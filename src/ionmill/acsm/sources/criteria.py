"""What a factor must do to be the source that it is named after."""

from collections.abc import Callable

import numpy as np

from ionmill.acsm.model.noise import Floats
from ionmill.acsm.settings.sources import Criterion
from ionmill.acsm.sources.analysis import Analysis, find_name
from ionmill.acsm.sources.solver import Fit
from ionmill.errors import ConfigError

_FEWEST_FOR_CORRELATION = 10


def correlation(first: Floats, second: Floats) -> float:
    """Pearson's r over the runs that have both. NaN for too few, or for a constant `second`."""
    known = np.isfinite(first) & np.isfinite(second)
    if known.sum() < _FEWEST_FOR_CORRELATION or np.ptp(second[known]) == 0:
        return np.nan
    return float(np.corrcoef(first[known], second[known])[0, 1]) if np.ptp(first[known]) else 0.0


def description(criterion: Criterion) -> str:
    if criterion.tracer is not None:
        test = f"r with {criterion.tracer}"
    elif criterion.hours is not None:
        others = criterion.against_hours or "the others"
        test = f"mean in the hours {criterion.hours} over that in {others}"
    else:
        test = f"share of m/z {criterion.mz:g}"
    return f"{criterion.factor}: {test} ≥ {criterion.at_least:g}"


def measure_of(criterion: Criterion, analysis: Analysis) -> Callable[[Fit], float]:
    """What the criterion tests in a fit. That is NaN where the runs cannot tell."""
    factor = find_name(criterion.factor, analysis.names, "criteria", "factors")
    if criterion.tracer is not None:
        tracers = analysis.tracers
        column = find_name(criterion.tracer, list(map(str, tracers)), "criteria", "tracers")
        tracer = tracers.iloc[:, column].to_numpy(float)
        return lambda fit: correlation(fit.series[:, factor], tracer)

    if criterion.mz is not None:
        if (ion := analysis.column(criterion.mz)) is None:
            raise ConfigError(f"sources.criteria names m/z {criterion.mz:g}, not in the matrix")

        def explained(fit: Fit) -> float:
            signals = fit.shares * fit.profiles[:, ion]
            return _ratio(signals[factor], signals.sum())

        return explained

    if analysis.local_time is None:
        raise ConfigError("sources.criteria names hours, but the runs have no times")
    peak = np.isin(analysis.local_time.hour, criterion.hours or [])
    against = criterion.against_hours
    others = np.isin(analysis.local_time.hour, against) if against else ~peak
    if not (peak.any() and others.any()):
        return lambda fit: np.nan
    return lambda fit: _ratio(fit.series[peak, factor].mean(), fit.series[others, factor].mean())


def _ratio(part: float, whole: float) -> float:
    return part / whole if whole > 0 else np.inf if part > 0 else 0.0
