"""Free solutions with one number of factors after another, to choose among."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import xarray as xr

from ionmill.acsm.settings.sources import MAX_FACTORS
from ionmill.acsm.sources.analysis import Analysis
from ionmill.acsm.sources.average import with_axes
from ionmill.acsm.sources.criteria import correlation
from ionmill.acsm.sources.diagnostics import Statistics, residual_statistics
from ionmill.acsm.sources.solver import Fit, one_blas_thread
from ionmill.acsm.sources.starts import from_starts, ordered, ordering_column, unanchored
from ionmill.acsm.sources.variables import SCAN, as_dataset
from ionmill.common.provenance import described
from ionmill.errors import ConfigError

# Of a longer matrix, every second or third run is taken, and so on.
_MOST_RUNS = 5000
_MOST_STARTS = 5


def scan_factors(analysis: Analysis, threads: int = 1) -> xr.Dataset:
    """Without anchors, so that Q shows what the data carry by themselves."""
    settings, column = analysis.settings, ordering_column(analysis)
    analysis = analysis.of_runs(slice(None, None, -(-len(analysis.time) // _MOST_RUNS)))
    problem, columns = analysis.problem, len(analysis.mz)
    fewest, most = settings.scan or (1, min(settings.factors + 2, MAX_FACTORS))
    if not (counts := [count for count in range(fewest, most + 1) if problem.can_carry(count)]):
        raise ConfigError(f"sources.scan starts at {fewest} factors, more than the data carry")

    def best_fit(factors: int) -> Fit:
        random = np.random.default_rng([settings.seed, 0, factors])
        starts = min(settings.starts, _MOST_STARTS)
        fits = from_starts(problem, unanchored(factors, columns), starts, random)
        return ordered(fits[0], 0, column)

    with one_blas_thread(), ThreadPoolExecutor(threads) as pool:
        fits = list(pool.map(best_fit, counts))
        rows = [
            residual_statistics(analysis, fit) | _factors_of(fit, before, counts[-1])
            for fit, before in zip(fits, [None, *fits], strict=False)
        ]
    scan = as_dataset({name: [row[name] for row in rows] for name in rows[0]}, SCAN, analysis.units)
    places = np.arange(1, counts[-1] + 1, dtype=np.int32)
    return with_axes(scan, analysis).assign_coords(
        factors=("factors", np.array(counts, np.int32), described("number of factors")),
        place=("place", places, described("place of a factor in its solution")),
    )


def _factors_of(fit: Fit, before: Fit | None, most: int) -> Statistics:
    """A factor's parent is that of the solution before whose series it follows most closely."""
    count, columns = fit.profiles.shape
    profiles, (parent, parent_r) = np.full((most, columns), np.nan), np.full((2, most), np.nan)
    profiles[:count] = fit.profiles
    if before:
        r = [[correlation(own, other) for other in before.series.T] for own in fit.series.T]
        known = np.nan_to_num(r, nan=0)
        parent[:count], parent_r[:count] = known.argmax(axis=1) + 1, known.max(axis=1)
    splits = {"profile": profiles, "parent": parent, "parent_r": parent_r}
    return {"converged": float(fit.converged), **splits}
