"""Learn the detector, the optics and the ions from the archive itself.

The work is bounded: it rests on a sample of each mass, spread evenly over the archive.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from ionmill.common.checks import record_checks
from ionmill.common.provenance import described, inherit, note
from ionmill.common.resources import load_resource
from ionmill.dfms.calibrate import naming, product, readout, review, sliding
from ionmill.dfms.calibrate.learn import FEW_SPECTRA, Lesson, Task, learn
from ionmill.dfms.calibrate.shape import Weights
from ionmill.dfms.calibrate.track import Rough, find_track
from ionmill.dfms.model.arrays import Floats, Mask, Times
from ionmill.dfms.model.detector import ROWS
from ionmill.dfms.model.gain import GainModel
from ionmill.dfms.model.instrument import DEAD, HOT, Instrument, Mass, Readout
from ionmill.dfms.model.ions import MassGroup, by_mass, mass_groups, parse_ion
from ionmill.dfms.model.offset import OffsetModel
from ionmill.dfms.settings import DfmsSettings
from ionmill.dfms.signal.gain_tables import gain_model
from ionmill.dfms.signal.prepared import Batch, Raw, fetch, filled_temperature, prepare, select
from ionmill.errors import IonmillError, NoUsableInputError

# Without a survey, so many further masses serve to learn the detector.
_HELPING_MASSES = 14
# A mass that is not listed needs so many spectra to be of help, and gets this share of the sample.
_FEWEST_SPECTRA, _UNLISTED_SHARE = 8, 1 / 4
# The significance that a row's listed ions must reach together. Noise can be lined up to less.
_CLEAR_SIGNAL = 10.0
# The scatter of p0, in pixels, that the first rounds allow for.
_START_SCATTER = 1.5


@dataclass
class _Archive:
    parts: Sequence[xr.Dataset]
    gain: GainModel
    records: pd.DataFrame


def calibrate(
    parts: Sequence[xr.Dataset], gains: xr.Dataset, settings: DfmsSettings, threads: int = 1
) -> xr.Dataset:
    """The offset's pattern, the bad pixels, the peaks' position and shape, and each mass's ions."""
    gain = gain_model(gains, settings.fit.mcp_correction)
    selection = select(parts, gain.level, None)
    archive = _Archive(parts, gain, selection.records)
    records = archive.records
    records["known_temperature"] = filled_temperature(
        records, records["time"].to_numpy(), records["temperature"].to_numpy()
    )
    anchors, listed = _listed_groups(set(records["commanded_mass"]), settings)
    if not listed:
        masses = ", ".join(f"{group.mass:g}" for group in mass_groups(settings.ions))
        reason = f"the archive has no level {gain.level} spectrum at m/z {masses}"
        raise NoUsableInputError(reason, selection.rejected)
    sample = _sample(archive, {group.mass for group in listed}, settings)
    look, start = _first_look(sample, settings)
    rough = _find_track(archive, sample, anchors, start, settings)
    instrument = _first_instrument(rough, start, sample, listed, settings)
    weights = Weights.at_start(look.is_outer, look.noise)
    task = Task(settings, look, rough.track.segment, threads, weights, start.pattern.copy())
    lesson = learn(instrument, sample, task)
    is_identified = rough.is_identified & _has_signal(lesson)
    if lesson is None or not is_identified.any():
        low, high = settings.fit.p0_range
        raise IonmillError(
            f"dfms: the peaks cannot be identified with p0 between pixels {low:g} and {high:g}. "
            "The spectra are too weak, their gain steps have no gain, they cover too few masses, "
            "or p0 lies elsewhere. `ionmill inspect` on a strong one shows where the peaks are; "
            "set dfms.fit.p0_range to suit"
        )
    calibration = _dataset(instrument, lesson, gain.level, settings)
    segments = np.column_stack([rough.track.segment] * len(ROWS)).astype(np.int32)
    calibration["segment"] = ("epoch", "row"), segments, described("steps of p0 so far")
    clear = described("1 where only one p0 explains the peaks")
    calibration["is_identified"] = ("epoch", "row"), is_identified.astype(np.int8), clear
    _describe(calibration, instrument, sum(len(raw.times) for raw in sample))
    _describe_temperatures(calibration, records[records["commanded_mass"].isin(instrument.masses)])
    return inherit(calibration, [*parts, gains])


def _listed_groups(
    present: set[float], settings: DfmsSettings
) -> tuple[list[MassGroup], list[MassGroup]]:
    """The ions by which p0 is sought, and all that are fitted unasked, at the masses present."""
    main = mass_groups(settings.ions)
    listed = mass_groups(settings.ions, companions=settings.fit.learn.isotopic_companions)
    if settings.survey and not any(group.mass in present for group in listed):
        names = load_resource("dfms/companions.yaml")["anchors"]
        main = listed = by_mass([parse_ion(name) for name in names])
    main, listed = ([g for g in groups if g.mass in present] for groups in (main, listed))
    # The places of heavy ions are not known until their dispersion is.
    light = [group for group in main if group.mass < settings.fit.dispersion_break_mz]
    return light or main, listed


def _sample(archive: _Archive, listed: set[float], settings: DfmsSettings) -> list[Raw]:
    """Each mass's spectra in an order of which every beginning is spread over the archive."""
    rows_of = archive.records.groupby("commanded_mass").indices
    others = sorted(rows_of.keys() - listed)
    if not settings.survey:
        others = [mass for mass in others if len(rows_of[mass]) >= _FEWEST_SPECTRA]
        others.sort(key=lambda mass: abs(mass - np.median(list(listed))))
        others = others[:_HELPING_MASSES]
    sample = []
    for mass in sorted([*listed, *others]):
        size = settings.fit.sample_spectra * (1 if mass in listed else _UNLISTED_SHARE)
        golden = np.arange(len(rows_of[mass])) * (np.sqrt(5) - 1) / 2 % 1
        chosen = rows_of[mass][np.argsort(golden)[: max(int(size), _FEWEST_SPECTRA)]]
        sample.append(fetch(archive.parts, archive.records.iloc[chosen], archive.gain))
    return sample


def _first_look(sample: list[Raw], settings: DfmsSettings) -> tuple[readout.FirstLook, Readout]:
    """Hot pixels first, since one among the offset's own pixels bends the cubic."""
    switches, start = settings.fit.learn, Readout()

    def look_once() -> readout.FirstLook:
        offset = OffsetModel(settings.offset_pixels, start)
        batches = (prepare(raw.head(4 * FEW_SPECTRA), offset) for raw in sample)
        return readout.first_look([readout.mean_spectrum(batch) for batch in batches], offset.used)

    look = look_once()
    if switches.bad_pixels and look.spikes.any():
        start.faults[look.spikes > 0], start.faults[look.spikes < 0] = HOT, DEAD
        look = look_once()
    if switches.offset_pattern:
        start.pattern = look.pattern.copy()
    return look, start


def _find_track(
    archive: _Archive,
    sample: list[Raw],
    anchors: list[MassGroup],
    start: Readout,
    settings: DfmsSettings,
) -> Rough:
    offset, records = OffsetModel(settings.offset_pixels, start), archive.records
    offsets = {group.mass: Mass.listed(group).offsets for group in anchors}

    def spectra(span: tuple[np.datetime64, np.datetime64] | None) -> Iterator[Batch]:
        raws = (raw for raw in sample if raw.mass in offsets)
        if span is not None:
            within = records["time"].between(*span, inclusive="left")
            groups = records[within & records["commanded_mass"].isin(offsets)]
            by_mass = groups.groupby("commanded_mass")
            raws = (fetch(archive.parts, each, archive.gain) for _, each in by_mass)
        return (prepare(raw, offset) for raw in raws)

    return find_track(spectra, offsets, settings.fit.p0_range, _archive_p0(records))


def _archive_p0(records: pd.DataFrame) -> tuple[Times, Floats]:
    """Level 3's own p0 of row A, where there is one."""
    known = records.loc[records["archive_p0_a"].between(100, 412), ["time", "archive_p0_a"]]
    return known["time"].to_numpy(), known["archive_p0_a"].to_numpy(float)


def _first_instrument(
    rough: Rough, start: Readout, sample: list[Raw], listed: list[MassGroup], settings: DfmsSettings
) -> Instrument:
    masses = {raw.mass: Mass(raw.mass) for raw in sample}
    masses |= {group.mass: Mass.listed(group) for group in listed}
    main = {name for group in mass_groups(settings.ions) for name in group.signals}
    for peak in (peak for mass in masses.values() for peak in mass.peaks):
        peak.home_mz = None if peak.signal in main else peak.mz
    p0 = rough.track.level[:, None] + np.array([0, rough.row_distance])
    return Instrument(
        masses=masses,
        readout=start,
        reference_temperature=rough.reference_temperature,
        epoch_start=rough.epoch_start,
        p0=p0,
        p0_error=np.full(p0.shape, 0.5),
        p0_by_temperature=np.outer([rough.track.slope, 0], np.ones(len(ROWS))),
        p0_scatter=_START_SCATTER,
        row_scatter=0.5,
        beam_width=settings.fit.beam_width_px or Instrument.beam_width,
    )


def _has_signal(lesson: Lesson | None) -> Mask:
    """By row: whether its pools show the listed ions."""
    squares = np.zeros(len(ROWS))
    for models in lesson.evidence.models if lesson else []:
        for model in models:
            if model.pool.mass.is_listed:
                significance = np.maximum(model.pool.ions, 0) / np.sqrt(model.ion_variance)
                squares[model.pool.row] += significance.max() ** 2
    return squares > _CLEAR_SIGNAL**2


def _dataset(
    instrument: Instrument, lesson: Lesson, level: int, settings: DfmsSettings
) -> xr.Dataset:
    """Name the peaks, and store the instrument with its errors, pools and checks."""
    solution, masses = lesson.solution, list(instrument.masses.values())
    fitted = [mass for mass in masses if mass.is_listed or settings.survey]
    naming.tie_masses(
        fitted, solution.zoom_error, solution.offset_spread, settings.fit.dispersion_break_mz
    )
    signals = naming.name_signals(fitted, [mass.mass for mass in fitted], solution.offset_spread)
    is_fitted = np.array([mass.is_listed or settings.survey for mass in masses], np.int8)
    variables = {
        "is_fitted": ("commanded_mass", is_fitted, described("0 if it only served to calibrate")),
        "learned_offset_error": (
            ("ion", "row", "offset_mode"),
            review.offset_errors(lesson, fitted).astype(np.float32),
            described("ions added to each spectrum by independent errors of the learned offset"),
        ),
        "learned_leak_error": (
            ("ion", "row", "shape_mode"),
            review.leak_errors(lesson, fitted).astype(np.float32),
            described("share of a spectrum's ions added by independent errors of shape and place"),
        ),
        **product.signal_variables(signals),
        **product.pooled_variables(lesson, instrument, signals),
        **product.stack_variables(lesson.evidence.sightings, instrument),
    }
    calibration = product.instrument_dataset(instrument, level).assign(variables)
    checks = [
        review.residual_check(lesson, fitted),
        review.corrections_check(lesson, settings.fit.learn),
        review.separation_check(fitted),
        sliding.alignment_check(sliding.liable_masses(instrument, settings.fit)),
    ]
    record_checks(calibration, checks + [review.level3_check(lesson)] * (level == 3))
    for switch, is_on in settings.fit.learn:
        if not is_on:
            note(calibration, "corrections_skipped", f"by dfms.fit.learn.{switch}")
    return calibration.set_coords("stack_time")


def _describe(calibration: xr.Dataset, instrument: Instrument, spectra: int) -> None:
    masses = len(instrument.masses)
    lines = [f"detector, p0, zoom and peak shape learned from {spectra} spectra at {masses} masses"]
    for before in np.flatnonzero(np.diff(calibration.segment.values[:, 0])):
        when = np.datetime_as_string(instrument.epoch_start[before + 1], "m")
        step = instrument.p0[before + 1, 0] - instrument.p0[before, 0]
        lines.append(f"p0 steps by {step:+.1f} pixels by {when}")
    if instrument.p0_scatter:
        lines.append(f"p0 scatters by {instrument.p0_scatter:.2f} pixels between spectra")
    if instrument.tail.any():
        lines.append(f"{instrument.tail.sum():.1%} of a peak's ions enter in its tails")
    for row, faults in zip(ROWS, instrument.readout.faults, strict=True):
        for kind, fault in (("hot", HOT), ("dead", DEAD)):
            if pixels := ", ".join(map(str, np.flatnonzero(faults == fault) + 1)):
                lines.append(f"{kind} pixels of row {row}, which are left out: {pixels}")
    found = calibration.ion.values[calibration.ion_source.values == "found"].tolist()
    if found:
        lines.append(f"{len(found)} ions found{': ' + ', '.join(found) if len(found) < 9 else ''}")
    note(calibration, "calibration", *lines)
    for row, is_identified in zip(ROWS, calibration.is_identified.values.T, strict=True):
        if not is_identified.all():
            text = f"at times the peaks of row {row} cannot be identified"
            note(calibration, "warnings", f"{text}; those spectra are flagged")


def _describe_temperatures(calibration: xr.Dataset, records: pd.DataFrame) -> None:
    lacking = int(records["temperature"].isna().sum())
    if lacking == len(records):
        text = "no spectrum has a magnet temperature, so the calibration follows time alone"
        note(calibration, "warnings", f"{text}; see dfms.read.temperature_rows")
    elif lacking:
        text = f"{lacking} spectra have no magnet temperature; it is interpolated"
        note(calibration, "warnings", text)
