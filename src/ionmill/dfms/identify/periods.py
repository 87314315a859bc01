"""Co-add the listed masses period by period. A fault of some months hides in the mission's sum."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple, Self

import numpy as np

from ionmill.dfms.model.arrays import Floats, Indices, Times
from ionmill.dfms.model.detection import NEIGHBOURING, PLACES, nearest
from ionmill.dfms.model.instrument import Instrument
from ionmill.dfms.model.offset import OffsetModel
from ionmill.dfms.model.satellites import EARLIEST, LATEST, span_text
from ionmill.dfms.settings import DfmsSettings
from ionmill.dfms.signal.coadd import CoaddedModel, binned, coadd_rows, robust_weights
from ionmill.dfms.signal.peaks import PeakFit, fit_peaks
from ionmill.dfms.signal.prepared import Batch, Raw, prepare

# Periods of two months each, in a mission of two years; but each with so many spectra of a mass.
_PERIODS, _FEWEST_SPECTRA = 12, 8


class Period(NamedTuple):
    """The co-added spectrum of one mass and row in one period."""

    number: int
    model: CoaddedModel
    #: The mean pixel gain, by LEDA pixel.
    gain: Floats


class Residual(NamedTuple):
    significance: float
    where: str


@dataclass(frozen=True)
class ByPeriod:
    instrument: Instrument
    #: By listed mass: its spectra, their fits and their robust weights.
    fits: dict[float, tuple[Batch, PeakFit, Floats]]
    #: The start of each period, and the end of the last.
    edges: Times

    @classmethod
    def of(cls, instrument: Instrument, spectra: Sequence[Raw], settings: DfmsSettings) -> Self:
        offset, fits = OffsetModel(settings.offset_pixels, instrument.readout), {}
        for raw in (raw for raw in spectra if instrument.masses[raw.mass].is_listed):
            batch = prepare(raw, offset, with_previous=True)
            fit = fit_peaks(batch, instrument, settings.fit, designs=_FEWEST_SPECTRA)
            fits[raw.mass] = batch, fit, robust_weights(batch, fit, settings.fit.linear_counts)
        times = np.concatenate([batch.times for batch, _, _ in fits.values()])
        count = min(len(times) // len(fits) // _FEWEST_SPECTRA, _PERIODS)
        known = [time for each in instrument.satellites for time in (each.start, each.end)]
        return cls(instrument, fits, np.unique([EARLIEST, LATEST, *known, *splits(times, count)]))

    @property
    def times(self) -> Times:
        return np.concatenate([batch.times for batch, _, _ in self.fits.values()])

    @cached_property
    def periods(self) -> dict[float, list[Period]]:
        """By mass, of those that have spectra to co-add."""
        found: dict[float, list[Period]] = {}
        for mass, (batch, fit, robust) in self.fits.items():
            period = np.searchsorted(self.edges, batch.times, "right") - 1
            for number, rows in coadd_rows(batch, fit, robust, period).items():
                for data in rows:
                    model = CoaddedModel(data, self.instrument.masses[mass], self.instrument)
                    gain = batch.gains[batch.gain_table[period == number, data.row]].mean(axis=0)
                    found.setdefault(mass, []).append(Period(number, model, gain))
        return found

    @cached_property
    def spans(self) -> tuple[Indices, Indices]:
        """Every run of periods, by the edges at which it starts and ends."""
        first, last = np.triu_indices(len(self.edges), 1)
        return first, last

    def span_sums(self, periods: list[Period], values: Floats) -> Floats:
        """From values by co-added spectrum (the first axis), their sum over each of the `spans`."""
        first, last = (edge[:, None] for edge in self.spans)
        numbers = np.array([period.number for period in periods])
        return np.tensordot(1.0 * ((first <= numbers) & (numbers < last)), values, 1)

    def largest_residuals(self) -> dict[float, Residual]:
        """By mass: the peak or dip beside a listed ion by which some span differs most from the
        rest of the archive. A matched filter, as in the calibration's search."""
        largest = {}
        for mass, periods in self.periods.items():
            peaks = self.instrument.masses[mass]
            listed = peaks.offsets[~peaks.is_found]
            places = PLACES[nearest(PLACES, listed) < NEIGHBOURING]
            if len({period.number for period in periods}) < 2 or not len(places):
                continue
            filtered = np.array([_matched(period.model, places) for period in periods])
            match, power = self.span_sums(periods, filtered).swapaxes(0, 1)
            whole_match, whole_power = filtered.sum(axis=0)
            fraction = power / whole_power
            variance = power * (1 - fraction) + 1e-6 * whole_power
            significance = np.abs(match - fraction * whole_match) / np.sqrt(variance)
            span, place = np.unravel_index(significance.argmax(), significance.shape)
            start, end = self.edges[[edge[span] for edge in self.spans]]
            when = span_text(start, end)
            largest[mass] = Residual(significance.max(), f"{places[place]:+d} px from p0{when}")
        return largest


def splits(times: Times, count: int) -> list[np.datetime64]:
    """The times that divide spectra into about equal parts, each after the longest gap nearby."""
    times = np.sort(times)
    if count < 2 or len(times) <= count:
        return []
    limits = np.rint((np.arange(count) + 0.5) * (len(times) - 1) / count).astype(int)
    gaps = np.diff(times)
    return [
        times[low + 1 + gaps[low:high].argmax()] for low, high in pairwise(limits) if low < high
    ]


def _matched(model: CoaddedModel, places: Indices) -> tuple[Floats, Floats]:
    peaks = model.unit_peaks(places)
    weighted = model.projection.precision @ peaks
    return binned(model.data.residual) @ weighted, (peaks * weighted).sum(axis=0)
