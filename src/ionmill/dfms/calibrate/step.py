"""Draw a sample of the archive, make an initial estimate, fit the instrument, and describe it."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr

from ionmill.common.provenance import inherit, note
from ionmill.common.resources import load_resource
from ionmill.dfms.calibrate.coarse import Templates, Track, find_track
from ionmill.dfms.calibrate.fit import SUBSAMPLE, FitResult, fit_instrument
from ionmill.dfms.calibrate.readout import estimate_readout
from ionmill.dfms.calibrate.result.dataset import calibration_dataset
from ionmill.dfms.model.arrays import Floats, Mask
from ionmill.dfms.model.detector import NOMINAL_ZOOM, PIXELS, ROWS
from ionmill.dfms.model.instrument import Instrument, Mass, Readout
from ionmill.dfms.model.ions import Ion, MassGroup, by_mass, mass_groups, parse_ion
from ionmill.dfms.model.offset import OffsetModel
from ionmill.dfms.settings import DfmsSettings, FitSettings
from ionmill.dfms.signal.gain_tables import gain_model
from ionmill.dfms.signal.prepared import Batch, Raw, fetch, filled_temperature, prepare, select
from ionmill.errors import IonmillError, NoUsableInputError

# Without a survey, so many further masses show the pixels that the listed ions cover.
_FURTHER_MASSES = 14
# A further mass needs so many spectra for robust weights. Its sample is this much smaller.
_FEWEST_SPECTRA, _UNLISTED_FRACTION = 8, 1 / 4
# The significance that a row's listed ions must reach together. Noise can be lined up to less.
_CLEAR_SIGNAL = 10.0
# A wing that is three times as wide as the core and a tenth as high has this share of the area.
_WING_SHARE = 0.23
# In pixels: the error of a track of whole pixels, and the scatter that is allowed for at first.
_TRACK_ERROR, _INITIAL_SCATTER, _INITIAL_ROW_SCATTER = 0.5, 1.5, 0.5
# The baseline is a sum of so many Gaussians: twice, and seven times, as wide as a peak.
_NARROW_FUNCTIONS, _WIDE_FUNCTIONS = 25, 9
# Level 3's own p0 is known to so many pixels; and a window must fit on the row.
_ARCHIVE_P0_REACH, _POSSIBLE_P0 = 15, (100, 412)


def calibrate(
    parts: Sequence[xr.Dataset], gains: xr.Dataset, settings: DfmsSettings, threads: int = 1
) -> xr.Dataset:
    """Fit the offset, the bad pixels, the peaks' position and shape, and each mass's ions.

    Parameters
    ----------
    parts : sequence of xarray.Dataset
        The spectra, from `read_archive`. A sample of bounded size is used.
    gains : xarray.Dataset
        From `find_gains`.
    settings : DfmsSettings
        Its `fit`, `ions`, `masses`, `offset_pixels` and `survey` are used.
    threads : int, optional
        The number of masses that are fitted at once.

    Returns
    -------
    xarray.Dataset
        The content of calibration.nc, with its checks. Positions and widths are in pixels, slopes
        per kelvin, the offset in ADC counts, and the co-added spectra in ions per pixel.

    Raises
    ------
    IonmillError
        If no spectrum is at a listed mass, or the peaks cannot be identified.
    """
    gain = gain_model(gains, settings.fit.mcp_correction)
    selection = select(parts, gain.level, None)
    records = selection.records
    known = records["time"].to_numpy(), records["temperature"].to_numpy()
    records = records.assign(known_temperature=filled_temperature(records, *known))
    anchors, listed = _listed_groups(set(records["commanded_mass"]), settings)
    if not listed:
        masses = ", ".join(f"{group.mass:g}" for group in mass_groups(settings.ions))
        reason = f"the archive has no level {gain.level} spectrum at m/z {masses}"
        raise NoUsableInputError(reason, selection.rejected)
    chosen = _sample(records, {group.mass for group in listed}, settings)
    sample = [fetch(parts, of_mass, gain) for of_mass in chosen]

    detector, noise, needed = _initial_readout(sample, settings)
    offset = OffsetModel(settings.offset_pixels, detector)

    def track_by(groups: list[MassGroup]) -> Track:
        templates = _templates(records, groups, settings.fit)

        def spectra(span: tuple[np.datetime64, np.datetime64] | None) -> Iterator[Batch]:
            raws = iter(sample)
            if span is not None:
                within = records[records["time"].between(*span, inclusive="left")]
                raws = (fetch(parts, each, gain) for _, each in within.groupby("commanded_mass"))
            return (prepare(raw, offset) for raw in raws if raw.mass in templates.offsets)

        return find_track(spectra, templates)

    track = _best_track(anchors, track_by)
    by_mz = _masses(sample, listed, settings)
    initial = _initial_estimate(track, offset, noise, by_mz, settings.fit)
    result = fit_instrument(initial, sample, settings, threads)
    if not result or not (is_identified := track.is_identified & _has_signal(result)).any():
        low, high = settings.fit.p0_range
        raise IonmillError(
            f"dfms: the peaks cannot be identified with p0 between pixels {low:g} and {high:g}. "
            "The spectra are too weak, their gain steps have no gain, they cover too few masses, "
            "or p0 lies elsewhere. `ionmill inspect` on a strong one shows where the peaks are; "
            "set dfms.fit.p0_range to suit"
        )
    result = replace(result, needed=result.needed | needed)
    calibration = calibration_dataset(result, is_identified, gain.level, settings)
    lacking = records["temperature"][records["commanded_mass"].isin(initial.masses)].isna()
    if lacking.all():
        text = "no spectrum has a magnet temperature, so the calibration follows time alone"
        note(calibration, "warnings", f"{text}; see dfms.read.temperature_rows")
    elif lacking.any():
        text = f"{lacking.sum()} spectra have no magnet temperature; it is interpolated"
        note(calibration, "warnings", text)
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
    if water := _water_ions(settings):
        ions = [ion for group in listed for ion in group.ions]
        listed = by_mass(list(dict.fromkeys([*ions, *water])))
    main, listed = ([g for g in groups if g.mass in present] for groups in (main, listed))
    # The places of heavy ions are not known until their dispersion is.
    light = [group for group in main if group.mass < settings.fit.dispersion_break_mz]
    return light or main, listed


def _best_track(anchors: list[MassGroup], track_by: Callable[[list[MassGroup]], Track]) -> Track:
    """By the masses of ions.yaml, unless the user's further ones identify more epochs.

    An ion that a user lists may be absent, and then draws the track towards a strong neighbour.
    """
    usual_masses = {group.mass for group in mass_groups([])}
    usual = [group for group in anchors if group.mass in usual_masses]
    if not 1 < len(usual) < len(anchors):
        return track_by(anchors)
    track = track_by(usual)
    if track.is_identified.all():
        return track
    return max(track, track_by(anchors), key=lambda each: each.is_identified.mean())


def _water_ions(settings: DfmsSettings) -> list[Ion]:
    """The ions of m/z 19 that are too close for the search, wherever D/H can be asked for."""
    ions = [parse_ion(name) for name in load_resource("dfms/companions.yaml")["water"]]
    return ions if settings.survey or parse_ion("HDO+") in map(parse_ion, settings.ions) else []


def _sample(
    records: pd.DataFrame, listed: set[float], settings: DfmsSettings
) -> Iterator[pd.DataFrame]:
    """The records of each mass, in an order of which every beginning is spread over the archive."""
    rows_of = records.groupby("commanded_mass").indices
    asked = (rows_of.keys() & settings.masses) - listed
    others = sorted(rows_of.keys() - listed - asked)
    if not settings.survey:
        others = [mass for mass in others if len(rows_of[mass]) >= _FEWEST_SPECTRA]
        others = sorted(others, key=lambda m: abs(m - np.median(list(listed))))[:_FURTHER_MASSES]
    for mass in sorted([*listed, *asked, *others]):
        size = settings.fit.sample_spectra * (1 if mass in listed else _UNLISTED_FRACTION)
        # Multiples of the golden ratio are a low-discrepancy sequence.
        order = np.argsort(np.arange(len(rows_of[mass])) * (np.sqrt(5) - 1) / 2 % 1)
        yield records.iloc[rows_of[mass][order[: max(int(size), _FEWEST_SPECTRA)]]]


def _initial_readout(sample: list[Raw], settings: DfmsSettings) -> tuple[Readout, float, set[str]]:
    """The detector as far as it is switched on, its noise, and the switches that it needs."""

    def estimate(without: Readout) -> tuple[Readout, float]:
        offset = OffsetModel(settings.offset_pixels, without)
        batches = (prepare(raw.head(4 * SUBSAMPLE), offset) for raw in sample)
        return estimate_readout(batches, offset.used)

    (found, noise), start = estimate(Readout()), Readout()
    needed = {"bad_pixels"} if found.faults.any() else set()
    if needed and settings.fit.learn.bad_pixels:
        # A hot pixel among the offset's own bends the cubic, and so the pattern.
        start = Readout(faults=found.faults)
        found, noise = estimate(start)
    if found.pattern_variance[found.good].any():
        needed.add("offset_pattern")
    is_on = settings.fit.learn.offset_pattern
    return replace(found, faults=start.faults) if is_on else start, noise, needed


def _templates(records: pd.DataFrame, anchors: list[MassGroup], settings: FitSettings) -> Templates:
    known = records.loc[records["archive_p0_a"].between(*_POSSIBLE_P0), ["time", "archive_p0_a"]]
    times, p0 = known["time"].to_numpy(), known["archive_p0_a"].to_numpy(float)
    low, high = settings.p0_range
    if len(p0):
        lowest, highest = np.quantile(p0, [0.02, 0.98])
        low, high = min(low, lowest - _ARCHIVE_P0_REACH), max(high, highest + _ARCHIVE_P0_REACH)
    trials = np.arange(np.floor(low), np.ceil(high) + 1)
    shape = *settings.initial_widths_px, _WING_SHARE
    return Templates({g.mass: Mass.listed(g).offsets for g in anchors}, shape, trials, (times, p0))


def _masses(
    sample: list[Raw], listed: list[MassGroup], settings: DfmsSettings
) -> dict[float, Mass]:
    """With their listed peaks. Those of the isotopic companions remember their exact m/z."""
    main = {name for group in mass_groups(settings.ions) for name in group.signals}
    main |= {ion.name for ion in _water_ions(settings)}
    masses = {raw.mass: Mass(raw.mass) for raw in sample}
    for mass in map(Mass.listed, listed):
        peaks = (p if p.signal in main else replace(p, exact_mz=p.mz) for p in mass.peaks)
        masses[mass.mass] = replace(mass, peaks=tuple(peaks))
    heavy_from = settings.fit.dispersion_break_mz
    return {mz: replace(mass, is_heavy=mz >= heavy_from) for mz, mass in masses.items()}


def _initial_estimate(
    track: Track, offset: OffsetModel, noise: float, masses: dict[float, Mass], fit: FitSettings
) -> Instrument:
    p0 = track.level[:, None] + np.array([0, track.row_distance])
    return Instrument(
        masses=masses,
        reference_temperature=track.reference_temperature,
        epoch_start=track.epoch_start,
        segment=track.segment,
        p0=p0,
        p0_error=np.full(p0.shape, _TRACK_ERROR),
        p0_by_temperature=np.outer([track.slope, 0], np.ones(len(ROWS))),
        initial_shape=np.c_[[NOMINAL_ZOOM, *fit.initial_widths_px, _WING_SHARE]],
        p0_scatter=_INITIAL_SCATTER,
        row_scatter=_INITIAL_ROW_SCATTER,
        beam_width=fit.beam_width_px or Instrument.beam_width,
        detector=offset.readout,
        narrow_basis=noise * _baseline_basis(offset.used, _NARROW_FUNCTIONS),
        wide_basis=noise * _baseline_basis(offset.used, _WIDE_FUNCTIONS),
        narrow_baseline=np.zeros((len(ROWS), _NARROW_FUNCTIONS)),
        wide_baseline=np.zeros((len(ROWS), _WIDE_FUNCTIONS)),
    )


def _baseline_basis(is_empty: Mask, count: int) -> Floats:
    """Gaussians that fill the widest gap between the offset's own pixels, and are 0 on those."""
    empty = np.flatnonzero(is_empty)
    gap = np.diff(empty).argmax()
    centres, width = np.linspace(empty[gap], empty[gap + 1], count, retstep=True)
    return ~is_empty * np.exp(
        -np.minimum(((np.arange(PIXELS) - centres[:, None]) / width) ** 2, 50)
    )


def _has_signal(result: FitResult) -> Mask:
    """By row: whether its co-added spectra show the listed ions."""
    chi2 = np.zeros(len(ROWS))
    for model in (model for fit in result.masses if fit.mass.is_listed for model in fit.coadded):
        ions = np.maximum(model.data.ions, 0)
        chi2[model.data.row] += (ions**2 / model.projection.ion_variance).max()
    return chi2 > _CLEAR_SIGNAL**2
