"""From the organic matrix to its sources."""

from collections.abc import Callable, Sequence

import xarray as xr

from ionmill.acsm.settings.sources import SourcesSettings
from ionmill.acsm.sources.analysis import Analysis, prepare
from ionmill.acsm.sources.inputs import measurements
from ionmill.acsm.sources.rolling import fit_windows, joined
from ionmill.acsm.sources.scan import scan_factors
from ionmill.acsm.sources.step import anchors_of, collect
from ionmill.store import Store


def add_chunk(
    store: Store,
    settings: SourcesSettings,
    name: str,
    chunk: int,
    threads: int,
    progress: Callable[[str], None],
) -> None:
    """Fit one job's part of the rolling windows."""
    windows = fit_windows(_analysis(store, settings), threads, (chunk, settings.jobs), progress)
    store.add(name, windows, "Some windows of rolling PMF", [store["pmf/organics"]])


def add_sources(
    store: Store, settings: SourcesSettings, chunks: Sequence[str] = (), threads: int = 1
) -> None:
    """Add the solution and the scan. The windows are fitted here, unless `chunks` has them."""
    analysis, parents = _analysis(store, settings), [store["pmf/organics"], store.get("external")]
    scan = scan_factors(analysis, threads)
    parts: list[xr.Dataset] = [store[name] for name in chunks] or [fit_windows(analysis, threads)]
    sources = collect(analysis, joined(parts))
    sources.attrs["local_timezone"] = store["species"].attrs.get("local_timezone", "UTC")
    store.add("sources/sources", sources, "Sources of the organic aerosol, by PMF", parents)
    store.add("sources/factor_scan", scan, "PMF with different numbers of factors", parents)


def _analysis(store: Store, settings: SourcesSettings) -> Analysis:
    data = measurements(store["pmf/organics"], store["species"], store.get("external"))
    return prepare(data, anchors_of(settings), settings)
