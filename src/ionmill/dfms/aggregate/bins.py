"""The ratios in bins of time, of distance and of heliocentric distance, and a moving average."""

import numpy as np
import pandas as pd
import xarray as xr

from ionmill.common.provenance import described
from ionmill.dfms.aggregate.measurements import sums
from ionmill.dfms.aggregate.orbit import heliocentric_distance
from ionmill.dfms.aggregate.ratios import Paired
from ionmill.dfms.aggregate.windows import ClusterSums, Windows
from ionmill.dfms.model.arrays import Floats, Times
from ionmill.dfms.settings import DfmsSettings

#: What the ratios are binned by, and the column that has the mean of it.
AXES = {"time": "time", "distance": "distance_km", "heliocentric_distance": "heliocentric_au"}
MOVING = "moving_average"

_EPOCH, _DAY = np.datetime64(0, "s"), np.timedelta64(86_400, "s")
_DESCRIPTIONS = {
    "ratio": ("ratio", None),
    "by": (f"{', '.join(AXES)} or {MOVING}", None),
    "start": ("start of a bin of time, or of the moving window", None),
    "end": ("its end, which is not in it", None),
    "low": ("lower edge of a bin of distance, in km, or of heliocentric distance, in au", "1"),
    "high": ("its upper edge, which is not in it", "1"),
    "time": ("mean time of the pairs", None),
    "distance_km": ("mean distance of the pairs from the comet's centre", "km"),
    "heliocentric_au": ("mean distance of the pairs from the Sun", "au"),
    "n": ("pairs of spectra", "1"),
    "counts": ("ratio of the summed areas", "1"),
    "counts_error": ("random error of counts", "1"),
    "wla": ("weighted logarithmic average of the ratios of areas", "1"),
    "wla_error": ("Poisson error of wla", "1"),
    "factor": ("transmission and yield factor, from a ratio of areas to one of abundances", "1"),
}
_TIMES = ("start", "end", "time")


class Timeline:
    """When and where each cluster was measured, and each ratio's sums over the clusters."""

    def __init__(self, paired: Paired, rates: xr.Dataset) -> None:
        measured = paired.measured
        self.paired = paired
        self.sums = {name: ClusterSums(paired, name) for name in paired.ratios}
        #: In days from 1970, in km and in au.
        self.day = self._mean(days_of(measured.time))
        self.distance = self._mean(rates.distance.values[measured.spectrum])
        self.heliocentric = heliocentric_distance(times_of(self.day))

    def _mean(self, values: Floats) -> Floats:
        cluster, known = self.paired.measured.cluster, np.isfinite(values)
        with np.errstate(invalid="ignore"):
            return sums(cluster, np.where(known, values, 0), 1) / sums(cluster, known * 1.0, 1)


def days_of(times: Times) -> Floats:
    return (times - _EPOCH) / _DAY


def times_of(days: Floats) -> Times:
    return _EPOCH + np.rint(86_400 * days).astype("timedelta64[s]")


def binned_ratios(timeline: Timeline, settings: DfmsSettings) -> xr.Dataset:
    """The content of binned_ratios.nc: a record for each ratio and bin that has pairs."""
    bins, dates = settings.bins, np.unique(np.floor(timeline.day[np.isfinite(timeline.day)]))
    # Only the bins that hold a cluster are made, however narrow they are.
    first = dates[0] if len(dates) else 0.0
    numbers = np.unique((timeline.day[np.isfinite(timeline.day)] - first) // bins.days)
    half = settings.average.moving_average_days / 2
    distances, heliocentric = np.array(bins.distance_km), np.array(bins.heliocentric_au)
    axes = {
        "time": (timeline.day, first + numbers * bins.days, first + (numbers + 1) * bins.days),
        "distance": (timeline.distance, distances[:-1], distances[1:]),
        "heliocentric_distance": (timeline.heliocentric, heliocentric[:-1], heliocentric[1:]),
        MOVING: (timeline.day, dates + 0.5 - half, dates + 0.5 + half),
    }
    tables = []
    for by, (values, lows, highs) in axes.items():
        windows, edges = Windows.between(values, lows, highs), np.array([lows, highs])
        is_timed = values is timeline.day
        start, end = times_of(edges if is_timed else np.nan * edges)
        low, high = np.nan * edges if is_timed else edges
        labels = {"by": by, "start": start, "end": end, "low": low, "high": high}
        tables += [_bins_of(timeline, name, windows) | labels for name in timeline.sums]
    table = pd.concat(map(pd.DataFrame, tables)).query("n > 0")
    variables = {
        name: ("bin", table[name].to_numpy(str if name in ("ratio", "by") else None), described(*d))
        for name, d in _DESCRIPTIONS.items()
    }
    binned = xr.Dataset(variables, attrs={"moving_average_days": 2 * half})
    return binned.set_coords(["ratio", "by", *_TIMES])


def binned_table(binned: xr.Dataset) -> pd.DataFrame:
    """The columns of `binned_ratios.csv`."""
    table = _records(binned)
    return table[table["by"] != MOVING].reset_index(drop=True)


def moving_average(binned: xr.Dataset) -> pd.DataFrame:
    """The columns of `moving_average.csv`: a window about noon of each day that has spectra."""
    table = _records(binned)
    table = table[table["by"] == MOVING].reset_index(drop=True)
    table["time"] = (table["start"] + (table["end"] - table["start"]) / 2).dt.round("h")
    return table[["ratio", "time", "wla", "wla_error", "counts", "n", "counts_error"]]


def _records(binned: xr.Dataset) -> pd.DataFrame:
    return pd.DataFrame({name: binned[name].values for name in _DESCRIPTIONS})


def _bins_of(timeline: Timeline, name: str, windows: Windows) -> dict[str, object]:
    of_ratio, response = timeline.sums[name], timeline.paired.ratios[name].response
    counts, (wla, wla_error) = of_ratio.counts(windows), of_ratio.wla(windows)
    is_detected = np.isfinite(counts.value)

    def mean(values: Floats) -> Floats:
        pairs = of_ratio.n * np.isfinite(values)
        with np.errstate(invalid="ignore"):
            return windows.sum(pairs * np.nan_to_num(values)) / windows.sum(pairs)

    return {
        "ratio": name,
        "time": times_of(mean(timeline.day)),
        "distance_km": mean(timeline.distance),
        "heliocentric_au": mean(timeline.heliocentric),
        "n": counts.n.astype(np.int32),
        "counts": counts.value,
        "counts_error": counts.error,
        "wla": np.where(is_detected, wla, np.nan),
        "wla_error": np.where(is_detected, wla_error, np.nan),
        "factor": response.factor if response else np.nan,
    }
