"""Learn p0, zoom and peak shape from the archive itself, against magnet temperature and time."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from ionmill.common.provenance import inherit, note
from ionmill.dfms.calibrate.refine import RowCalibration
from ionmill.dfms.calibrate.search import START_SHAPE, Track, follow, pattern_scores
from ionmill.dfms.calibrate.stacks import Stacks, stack
from ionmill.dfms.model.arrays import Floats
from ionmill.dfms.model.detector import ROWS
from ionmill.dfms.model.optics import SHAPE_NAMES
from ionmill.dfms.settings import DfmsSettings
from ionmill.dfms.signal.prepared import Prepared
from ionmill.errors import IonmillError

# Spectra are stacked within an epoch and a bin of temperature.
_EPOCH = "6h"
_TEMPERATURE_BIN = 0.5
# The log likelihood by which a p0 must beat every other reading of the peaks.
_CLEAR_MARGIN = 10.0

_SHAPE_LONG_NAMES = {
    "zoom": "zoom factor",
    "core_width": "width w of the narrow Gaussian exp(-(x/w)^2), in pixels",
    "wing_width": "width w of the wide Gaussian, in pixels",
    "wing_share": "share of a peak's area in the wide Gaussian",
}


def calibrate(parts: Sequence[xr.Dataset], gains: xr.Dataset, settings: DfmsSettings) -> xr.Dataset:
    """The position and shape of the peaks for every time, temperature and LEDA row."""
    source = Prepared(parts, gains, settings)
    low, high = settings.fit.p0_range
    survey = _Survey(source, np.arange(np.floor(low), np.ceil(high) + 1))
    if steps := survey.steps_within_epochs():
        survey.divide(steps)
    rows = []
    for row, track in enumerate(survey.tracks):
        arguments = survey.stacks, row, survey.epoch, survey.warming, track
        rows.append(RowCalibration(source, *arguments, settings.fit.beam_width_px))
        if rows[-1].is_measurable:
            rows[-1].refine()
    calibration = _dataset(source, survey, rows)
    if not calibration.is_identified.any():
        raise IonmillError(
            f"dfms: the peaks cannot be identified with p0 between pixels {low:g} and {high:g}. "
            "The spectra are too weak, their gain steps have no gain, they cover too few masses, "
            "or p0 lies elsewhere. `ionmill inspect` on a strong one shows where the peaks are; "
            "set dfms.fit.p0_range to suit"
        )
    _describe(calibration, source, survey)
    return inherit(calibration, [*parts, gains])


class _Survey:
    """The stacks, and the rough track of p0 through them for each row."""

    def __init__(self, source: Prepared, trials: Floats) -> None:
        self._source, self._trials = source, trials
        self._times = source.records["time"].to_numpy()
        self._temperature = source.records["known_temperature"].to_numpy()
        self.reference_temperature = float(np.round(np.median(self._temperature)))
        self.divide([])

    def divide(self, steps: list[np.datetime64]) -> None:
        """Stack and search anew, with epochs that also begin at the given times."""
        regular = self._source.records["time"].dt.floor(_EPOCH).to_numpy()
        edges = np.union1d(regular, np.array(steps, dtype=regular.dtype))
        used, self._epoch_of_record = np.unique(
            np.searchsorted(edges, self._times, "right") - 1, return_inverse=True
        )
        self.starts = edges[used]
        _, bins = np.unique(self._temperature // _TEMPERATURE_BIN, return_inverse=True)
        blocks = self._epoch_of_record * (bins.max() + 1) + bins
        self.stacks: Stacks = stack(self._source, np.arange(len(blocks)), blocks)
        self.epoch = self.stacks.block // (bins.max() + 1)
        self.warming = self.stacks.temperature - self.reference_temperature
        self.tracks: list[Track] = [
            follow(self._scores(self.stacks, row), self.epoch, self.warming, self._trials)
            for row in range(len(ROWS))
        ]

    def steps_within_epochs(self) -> list[np.datetime64]:
        """The first spectrum after each step of p0, where it does not begin an epoch already."""
        steps = []
        for row, track in enumerate(self.tracks):
            for before in np.flatnonzero(np.diff(track.segment)):
                indices = np.flatnonzero(np.isin(self._epoch_of_record, [before, before + 1]))
                singles = stack(self._source, indices, np.arange(len(indices)))
                warming = singles.temperature - self.reference_temperature
                p0 = track.level[before : before + 2] + track.slope * warming[:, None]
                trial = np.clip(np.rint(p0 - self._trials[0]).astype(int), 0, len(self._trials) - 1)
                old, new = np.take_along_axis(self._scores(singles, row), trial, axis=1).T
                first = indices[min(int(np.argmax(np.cumsum(old - new))) + 1, len(indices) - 1)]
                if self._epoch_of_record[first] == self._epoch_of_record[first - 1]:
                    steps.append(self._times[first])
        return steps

    def _scores(self, stacks: Stacks, row: int) -> NDArray[np.float32]:
        return pattern_scores(self._source, stacks, row, self._trials, START_SHAPE)


def _dataset(source: Prepared, survey: _Survey, rows: list[RowCalibration]) -> xr.Dataset:
    def by_row(
        dims: tuple[str, ...], values: list[Any], long_name: str, units: str = "1"
    ) -> xr.Variable:
        return xr.Variable(
            (*dims, "row"), np.stack(values, axis=-1), {"long_name": long_name, "units": units}
        )

    def by_stack(values: Floats, long_name: str, units: str) -> xr.Variable:
        return xr.Variable("stack", values, {"long_name": long_name, "units": units})

    identified = [
        (track.margin[track.segment] > _CLEAR_MARGIN) & row.is_measurable & row.explains_the_peaks()
        for track, row in zip(survey.tracks, rows, strict=True)
    ]
    known = [np.where(np.isfinite(row.measured.p0_variance), 1.0, np.nan) for row in rows]
    each = list(zip(rows, known, strict=True))
    variables = {
        "reference_temperature": xr.Variable(
            (),
            survey.reference_temperature,
            {"long_name": "magnet temperature at which the values hold", "units": "degC"},
        ),
        "p0": by_row(("epoch",), [row.level for row in rows], "pixel of the commanded mass"),
        "p0_error": by_row(("epoch",), [row.level_error for row in rows], "error of p0"),
        "segment": by_row(
            ("epoch",), [t.segment.astype(np.int32) for t in survey.tracks], "steps of p0 so far"
        ),
        "is_identified": by_row(
            ("epoch",),
            [i.astype(np.int8) for i in identified],
            "1 where only one p0 explains the peaks",
        ),
        "p0_slope": by_row(
            (), [row.by_temperature[0] for row in rows], "term of p0 in temperature", "K-1"
        ),
        "p0_curvature": by_row(
            (), [row.by_temperature[1] for row in rows], "term of p0 in temperature squared", "K-2"
        ),
        "p0_offset": by_row(
            ("commanded_mass",), [row.offset for row in rows], "term of p0 by mass"
        ),
        "width_factor": by_row(
            ("commanded_mass",),
            [np.exp(row.log_width) for row in rows],
            "factor of both widths by mass",
        ),
        "beam_width": by_row(
            (), [row.beam_width(row.shape) for row in rows], "width w of the ion beam, in pixels"
        ),
        "stack_temperature": by_stack(
            survey.stacks.temperature, "magnet temperature of a sum of spectra", "degC"
        ),
        "stack_mass": by_stack(survey.stacks.mass, "commanded mass of a sum of spectra", "1"),
        "stack_p0": by_row(
            ("stack",), [row.measured.p0 * k for row, k in each], "p0 of a sum of spectra"
        ),
        "stack_p0_error": by_row(
            ("stack",),
            [np.sqrt(row.measured.p0_variance) * k for row, k in each],
            "error of its p0",
        ),
        "stack_width_factor": by_row(
            ("stack",),
            [
                np.where(
                    np.isfinite(row.measured.log_width_variance),
                    np.exp(row.measured.log_width),
                    np.nan,
                )
                for row in rows
            ],
            "width of a sum of spectra over the calibrated one, without the factor by mass",
        ),
    }
    for index, name in enumerate(SHAPE_NAMES):
        variables[name] = by_row(
            (), [np.exp(row.shape[index]) for row in rows], _SHAPE_LONG_NAMES[name]
        )
        slopes: list[Any] = [row.shape[4 + index] for row in rows]
        variables[f"{name}_slope"] = by_row(
            (), slopes, f"relative change of {name} with temperature", "K-1"
        )
    mass = {"long_name": "commanded mass over charge, in u/e", "units": "1"}
    coordinates = {
        "row": ("row", ROWS, {"long_name": "LEDA row"}),
        "commanded_mass": ("commanded_mass", list(source.groups), mass),
        "epoch_start": (
            "epoch",
            survey.starts,
            {"long_name": "time from which an epoch's p0 holds"},
        ),
        "stack_time": ("stack", survey.stacks.time, {"long_name": "mean time of a sum of spectra"}),
    }
    return xr.Dataset(variables, coordinates)


def _describe(calibration: xr.Dataset, source: Prepared, survey: _Survey) -> None:
    note(
        calibration,
        "calibration",
        f"p0, zoom and peak shape learned from {len(source.records)} spectra",
    )
    for index, row in enumerate(ROWS):
        level = calibration.p0.values[:, index]
        for before in np.flatnonzero(np.diff(survey.tracks[index].segment)):
            when = np.datetime_as_string(survey.starts[before + 1], "m")
            step = level[before + 1] - level[before]
            note(
                calibration, "calibration", f"p0 of row {row} steps by {step:+.1f} pixels by {when}"
            )
        if not calibration.is_identified.values[:, index].all():
            text = (
                f"at times the peaks of row {row} cannot be identified; those spectra are flagged"
            )
            note(calibration, "warnings", text)
    if source.lacking_temperature == len(source.records):
        text = "no spectrum has a magnet temperature, so the calibration follows time alone"
        note(calibration, "warnings", f"{text}; see dfms.read.temperature_rows")
    elif source.lacking_temperature:
        text = (
            f"{source.lacking_temperature} spectra have no magnet temperature; it is interpolated"
        )
        note(calibration, "warnings", text)
