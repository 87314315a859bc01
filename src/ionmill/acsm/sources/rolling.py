"""The windows of rolling PMF, and their results side by side. One solution is a single window."""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import xarray as xr

from ionmill.acsm.sources.analysis import Analysis
from ionmill.acsm.sources.criteria import measure_of
from ionmill.acsm.sources.diagnostics import Statistics
from ionmill.acsm.sources.solver import one_blas_thread
from ionmill.acsm.sources.starts import ordering_column
from ionmill.acsm.sources.variables import WINDOW, as_dataset
from ionmill.acsm.sources.window import apportion_window
from ionmill.errors import ConfigError

#: A window with fewer runs for each factor is passed over.
FEWEST_RUNS_PER_FACTOR = 10


def windows_of(analysis: Analysis) -> list[slice]:
    """The runs of each window. The first starts with the first run, and the last has the last."""
    settings, runs = analysis.settings, len(analysis.time)
    if not settings.window_days:
        return [slice(0, runs)]
    if analysis.local_time is None:
        raise ConfigError("sources.window_days needs runs with times, and these are only numbered")
    time = pd.DatetimeIndex(analysis.time)
    if not time.is_monotonic_increasing:
        raise ConfigError("sources.window_days needs runs in the order of their times")
    days = ((time - time[0]) / pd.Timedelta(days=1)).to_numpy()
    shifts = max(np.floor((days[-1] - settings.window_days) / settings.shift_days) + 1, 0)
    starts = settings.shift_days * np.arange(shifts + 1)
    edges = np.searchsorted(days, [starts, starts + settings.window_days])
    edges[1, -1] = runs
    fewest = FEWEST_RUNS_PER_FACTOR * settings.factors
    windows = [slice(int(first), int(last)) for first, last in edges.T if last - first >= fewest]
    windows = [w for w in windows if analysis.problem.of_runs(w).can_carry(settings.factors)]
    if not windows:
        raise ConfigError(
            f"No window of {settings.window_days:g} days has the {fewest} runs that "
            f"{settings.factors} factors need; raise sources.window_days, or leave it out"
        )
    return windows


def fit_windows(
    analysis: Analysis,
    threads: int = 1,
    chunk: tuple[int, int] = (0, 1),
    progress: Callable[[str], None] = lambda line: None,
) -> xr.Dataset:
    """The results of the windows of one `chunk`, which is its number and that of all chunks.

    What each window gives for its runs lies end to end along `cell`.
    """
    windows, column = windows_of(analysis), ordering_column(analysis)
    numbers = np.array_split(np.arange(len(windows)), chunk[1])[chunk[0]].tolist()
    # A wrong name should not wait for the first fits.
    for criterion in analysis.settings.criteria:
        measure_of(criterion, analysis)

    def fit(number: int) -> xr.Dataset:
        runs = windows[number]
        results: Statistics = apportion_window(analysis.of_runs(runs), number, column)
        results |= {"first_run": runs.start, "runs": runs.stop - runs.start}
        progress(f"PMF window {number + 1} of {len(windows)}")
        return as_dataset(results, WINDOW, analysis.units)

    pool = ThreadPoolExecutor(threads)
    try:
        with one_blas_thread():
            return joined(list(pool.map(fit, numbers)))
    finally:
        pool.shutdown(cancel_futures=True)


def joined(parts: Sequence[xr.Dataset]) -> xr.Dataset:
    """Windows, or chunks of them, in their order."""
    parts = [part for part in parts if part.data_vars]
    together = xr.Dataset()
    for name, variable in parts[0].variables.items() if parts else ():
        each = [part.variables[name] for part in parts]
        together[name] = xr.Variable.concat(each, "cell" if "cell" in variable.dims else "window")
    return together
