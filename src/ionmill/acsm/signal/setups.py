"""The spectra of each set-up, corrected for transmission and ready for its fragmentation table."""

import json
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from ionmill.acsm.model.fragmentation import Compiler
from ionmill.acsm.model.noise import Floats, difference_variance
from ionmill.acsm.model.spectra import Spectra, Weights
from ionmill.acsm.settings import AcsmSettings
from ionmill.acsm.signal.corrections import time_series, transmission
from ionmill.acsm.signal.fragmentation_tables import ChosenTable, choose_table
from ionmill.acsm.signal.variance import Noise, noise_of
from ionmill.common.provenance import note

# Long campaigns are worked through in pieces, to spare memory.
_RUNS_AT_ONCE = 8192


@dataclass
class Setup:
    """Runs that share their mass range, transmission and table."""

    rows: NDArray[np.int_]
    runs: xr.Dataset
    table: ChosenTable
    #: By m/z; NaN where an m/z was not measured, or has no transmission.
    transmission: Floats
    series: dict[str, Floats]
    noise: Noise

    @property
    def usable(self) -> NDArray[np.bool_]:
        return np.isfinite(self.transmission)

    def compiler(self, *, revised: bool = False) -> Compiler:
        table = self.table.revised if revised else self.table.default
        return Compiler(table, len(self.transmission), self.series)


@dataclass
class Combined:
    """Result × run."""

    values: Floats
    #: NaN where the noise of the spectra is not known.
    errors: Floats
    #: The errors that filtered air would have.
    blank_errors: Floats | None


def setups(runs: xr.Dataset, settings: AcsmSettings, log: xr.Dataset) -> Iterator[Setup]:
    """What is applied, and what is not, is noted in `log`."""
    for index, own in enumerate(json.loads(runs.attrs["fragmentation_tables"])):
        rows = np.flatnonzero(runs["setup_index"].values == index)
        if not len(rows):
            continue
        its_runs = runs.isel(setup=index)
        if len(rows) < runs.sizes["time"]:
            its_runs = its_runs.isel(time=rows)
        table = choose_table(own, settings.fragmentation)
        note(log, "calibration", f"Fragmentation table: {table.origin}")
        note(log, "warnings", *table.warnings)
        scanned, curve = its_runs["scanned"].values, transmission(its_runs, settings, log)
        curve = np.where(scanned & (curve > 0), curve, np.nan)
        entries = [entry for column in table.default.values() for entry in column.values()]
        series = time_series(its_runs, settings, entries)
        noise = noise_of(its_runs, scanned, settings.random_errors, log)
        if "difference_error" in its_runs and np.isnan(noise.electronic).any():
            note(log, "calibration", "Random errors: the file's own, of the difference spectra")
        yield Setup(rows, its_runs, table, curve, series, noise)


def combine(setup: Setup, weights: Weights, *, with_blank: bool = False) -> Combined:
    """The weighted sums of each run's spectrum, and their errors."""
    shape = len(weights[()]), len(setup.rows)
    combined = Combined(np.empty(shape), np.empty(shape), np.empty(shape) if with_blank else None)
    for first in range(0, len(setup.rows), _RUNS_AT_ONCE):
        piece = slice(first, first + _RUNS_AT_ONCE)
        spectra = _spectra(setup, piece)
        combined.values[:, piece] = spectra.combine(weights)
        combined.errors[:, piece] = _errors(setup, piece, spectra, weights, blank=False)
        if combined.blank_errors is not None:
            combined.blank_errors[:, piece] = _errors(setup, piece, spectra, weights, blank=True)
    combined.errors[np.isnan(combined.values)] = np.nan
    return combined


def _spectra(setup: Setup, piece: slice) -> Spectra:
    signal = setup.runs["difference"].values[:, piece] / setup.transmission[:, None]
    unknown = ~np.isfinite(signal)
    signal[unknown] = 0
    series = {name: values[piece] for name, values in setup.series.items()}
    return Spectra(signal, unknown & setup.usable[:, None], series)


def _errors(
    setup: Setup, piece: slice, spectra: Spectra, weights: Weights, *, blank: bool
) -> Floats | float:
    """The ions are counted behind the quadrupole, so its transmission comes after the root."""
    if (variance := _variance(setup, piece, blank=blank)) is None:
        return np.nan
    variance /= setup.transmission[:, None] ** 2
    unknown = ~np.isfinite(variance)
    variance[unknown] = 0
    total = spectra.propagate(weights, variance)
    total[spectra.uses(weights, unknown & setup.usable[:, None])] = np.nan
    return np.sqrt(np.maximum(total, np.nan_to_num(setup.noise.least_variance[piece])))


def _variance(setup: Setup, piece: slice, *, blank: bool) -> Floats | None:
    runs, noise, variance = setup.runs, setup.noise, None
    if np.isfinite(noise.electronic[piece]).any():
        both = 2 * runs["closed"].values[:, piece].astype(float)
        if not blank:
            both += runs["difference"].values[:, piece]
        law = noise.variance_per_signal[piece], noise.electronic[piece]
        variance = difference_variance(both, *law)
    if "difference_error" in runs and not blank:
        stated = runs["difference_error"].values[:, piece].astype(float) ** 2
        variance = stated if variance is None else np.where(np.isnan(variance), stated, variance)
    return variance
