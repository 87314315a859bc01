"""A made-up Rosetta mission, ion by ion and a day at a time."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ionmill.dfms.model.arrays import Floats, Indices, Times
from ionmill.dfms.model.detector import ELECTRONS_PER_COUNT, PIXELS, ROWS, pixels_from_p0
from ionmill.simulate import dfms_detector as detector
from ionmill.simulate.dfms_coma import UNEXPECTED_IONS, Coma, background, place_of, stream
from ionmill.simulate.dfms_effects import Effects

START = np.datetime64("2014-08-08T00:00:00", "ms")
#: With `Effects.background_ions`, the days in this period hold the background alone.
BACKGROUND_PERIOD = ("2014-05-20", "2014-05-25")
MASSES = (34, 35, 36, 37, 38, 76)
#: Further masses. m/z 21 is empty, and 22 has a doubly charged ion.
SURVEY_MASSES = (12, 15, 16, 17, 18, 19, 20, 21, 22, 26, 28, 29, 31, 32, 33, 44, 45, 60)
USUAL_MODE, OTHER_MODE = 222, 212
#: STOP_TIME less START_TIME.
USUAL_DURATION_S = 20.0
#: Each falls in the middle scan of one day, counted from 0.
PLANTED_FAULTS = {
    2: "off_pointing", 5: "dust_detected", 7: "illumination_change", 8: "geometry_missing",
    9: "offset_step", 10: "label_quality", 11: "failed_fit",
}  # fmt: skip

_DAY = np.timedelta64(86_400_000, "ms")
_BREAK, _P0_STEP = np.datetime64("2016-01-11"), np.datetime64("2016-01-27")
_BACKGROUND_DAYS = 4
_PAUSE_S = 10.125
# The masses with strong peaks are taken at lower gain steps.
_STEPS = {17: 14, 18: 13, 28: 15, 34: 14, 44: 15}
_ROW = np.arange(len(ROWS))

Faults = NDArray[np.object_]


@dataclass(frozen=True)
class Mission:
    days: int = 36
    span_days: float = 570.0
    scans_per_day: int = 6
    scan_minutes: float = 40.0
    masses: tuple[int, ...] = MASSES
    #: The truth, unlike the published results so that the two cannot be confused.
    chlorine_ratio: float = 0.31
    cl_to_hcl: float = 0.48
    cs2_ratio: float = 0.16
    #: The relative change of 37Cl/35Cl from the first day to the last, about `chlorine_ratio`.
    chlorine_drift: float = 0.0
    #: Further ions, each with its constant mean number in a spectrum.
    trace_ions: tuple[tuple[str, float], ...] = ()
    #: Of areas: H2[34S]+ over H2[32S]+, half of HDO+ over H2O+, and H2[18O]+ over H2O+.
    sulphur_ratio: float = 0.04
    deuterium_ratio: float = 4e-4
    oxygen_ratio: float = 2.5e-3
    #: The median 35Cl+ ions in a spectrum, H34S+ over them, and the median H2O+ ions.
    chlorine_ions: float = 150.0
    h34s_to_chlorine: float = 1.5
    water_ions: float = 30_000.0
    p0: float = 287.0
    p0_per_degree: float = 0.45
    #: From 2016-01-27 on.
    p0_step: float = -18.0
    zoom: float = 6.42
    core_width: float = 3.6
    wing_width: float = 10.0
    wing_height: float = 0.09
    beam_width: float = 1.9
    #: The planted faults, and the break of LEDA B/A on 2016-01-11.
    faults: bool = True
    effects: Effects = field(default_factory=Effects)

    @property
    def day_numbers(self) -> range:
        """The days of the background have negative numbers."""
        return range(-_BACKGROUND_DAYS if self.effects.background_ions else 0, self.days)

    def day_start(self, day: int) -> np.datetime64:
        if day < 0:
            return np.datetime64(BACKGROUND_PERIOD[0], "ms") + (day + _BACKGROUND_DAYS) * _DAY
        return START + int(day * self.span_days / max(self.days - 1, 1)) * _DAY


@dataclass
class Day:
    #: By spectrum, scan after scan: time, mass, step, mode, duration, temperature, distance,
    #: quality, fault, the true `p0` of row A, level 3's `archive_p0`, and whether it is `copied`.
    table: pd.DataFrame
    #: By spectrum, row and pixel.
    counts: NDArray[np.int32]
    #: By ion: how many arrived, by scan and row.
    arrived: dict[str, NDArray[np.int64]]
    #: By parent: its density in cm⁻³, by scan.
    densities: dict[str, Floats]
    geometry: pd.DataFrame
    elapsed_days: float
    effects: Effects

    def level3(self) -> Floats:
        """The counts less a cubic, over the tabled step gain and the pixel gain."""
        pixel, step = detector.PIXEL, self.table["step"].to_numpy()[:, None, None]
        outer = ((pixel >= 10) & (pixel <= 180)) | ((pixel >= 380) & (pixel <= 500))
        powers = np.vander(pixel / PIXELS, 4)
        cubic = self.counts[..., outer] @ np.linalg.pinv(powers[outer]).T @ powers.T
        elapsed, row, wear = self.elapsed_days, _ROW[:, None], detector.wear_at(step, self.effects)
        gain = detector.tabled_step_gain(elapsed, row, step, self.effects)
        gain = gain * detector.pixel_gain(elapsed, row, pixel, wear)
        return (self.counts - cubic) * ELECTRONS_PER_COUNT / gain


@dataclass
class _Scans:
    """What was commanded, and the state of the instrument. Arrays are by scan and mass."""

    time: Times
    step: Indices
    mode: Indices
    duration: Floats
    #: Ions, over those of a spectrum of the usual mode and duration.
    exposure: Floats
    p0: Floats
    #: By scan.
    temperature: Floats
    fault: Faults


def simulate_days(mission: Mission, seed: int) -> list[Day]:
    return [simulate_day(mission, day, seed) for day in mission.day_numbers]


def simulate_day(mission: Mission, day: int, seed: int) -> Day:
    scans, coma = _plan_scans(mission, day, seed), Coma(mission, seed, day)
    elapsed, effects = float((mission.day_start(day) - START) / _DAY), mission.effects
    signal, arrived = np.zeros((*scans.time.shape, len(ROWS), PIXELS)), {}
    for ion, mean in _expected_ions(mission, coma, scans.fault, in_coma=day >= 0).items():
        mass, mz = place_of(ion, mission.effects)
        if mass in mission.masses:
            column = mission.masses.index(int(mass))
            entering = _let_in(mission, ion, mean, scans.exposure[:, column], (seed, day))
            if (is_changed := effects.changes_shape(mass, elapsed)) and effects.displaced_share:
                random = stream(seed, day, "displaced", ion)
                entering = entering.displaced(random, effects.displaced_share, effects.displaced_px)
            arrived[ion] = entering.ions.sum(axis=-1)
            from_p0 = pixels_from_p0(mz, mass, mission.zoom) * _dispersion(mission.effects, mass)
            centre = scans.p0[:, column, None] + 1.7 * _ROW + from_p0
            cloud = _cloud(mission, mass, scans.temperature, seed, is_changed)
            wear = detector.wear_at(scans.step[:, column], mission.effects)
            signal[:, column] += detector.amplify(entering, centre, cloud, elapsed, wear)
    counts = _read_out(mission, signal, scans, elapsed, seed, day)
    random = stream(seed, day, "orbit")
    distance = 10 + 290 * np.sin(np.pi * min(elapsed / 800, 1)) ** 6 + random.uniform(0, 20)
    table = _table(mission, scans, distance, stream(seed, day, "archive"))
    geometry = _geometry(random, scans, distance)
    return Day(table, counts, arrived, coma.densities, geometry, elapsed, mission.effects)


def _plan_scans(mission: Mission, day: int, seed: int) -> _Scans:
    random, effects = stream(seed, day, "scans"), mission.effects
    count, mass = mission.scans_per_day, np.array(mission.masses)
    minutes = np.arange(count) * mission.scan_minutes
    temperature = random.uniform(-13, 2) + 0.3 * np.sin(minutes / 200)
    shares = np.array([effects.mode_changes, effects.long_integrations, effects.lower_steps])
    changes_mode, is_long, is_lower = random.random((3, count, 1)) < shares[:, None, None]
    mode = np.where(changes_mode & (mass >= 37), OTHER_MODE, USUAL_MODE)
    duration = USUAL_DURATION_S * np.where(is_long & (mass == 37), 2, 1)
    step = np.array([_STEPS.get(each, detector.HIGHEST_STEP) for each in mission.masses])
    step = step - (is_lower & (mass == 36))
    sensitivity = np.where(mode == OTHER_MODE, effects.mode_sensitivity, 1.0)

    slot = duration + _PAUSE_S
    seconds = 3600 + 60 * minutes[:, None] + np.cumsum(slot, axis=1) - slot
    time = mission.day_start(day) + (1000 * seconds).astype("timedelta64[ms]")
    p0 = mission.p0 + mission.p0_per_degree * (temperature + 5) + random.normal(0, 0.03, count)
    p0 = p0 + mission.p0_step * (time[:, 0] >= _P0_STEP)
    scatter = effects.p0_scatter_px * random.standard_normal((len(mass), count)).T
    fault = np.full(count, "", dtype=object)
    if mission.faults:
        fault[count // 2] = PLANTED_FAULTS.get(day, "")
        fault[time[:, 0] >= _BREAK] = "leda_break"
    exposure = sensitivity * duration / USUAL_DURATION_S
    return _Scans(time, step, mode, duration, exposure, p0[:, None] + scatter, temperature, fault)


def _expected_ions(
    mission: Mission, coma: Coma, fault: Faults, *, in_coma: bool
) -> dict[str, Floats]:
    """By scan and row, with the planted faults."""
    by_scan = coma.expected_ions(dust=np.where(fault == "dust_detected", 25.0, 1.0))
    is_broken, expected = fault == "leda_break", {}
    for ion, mean in by_scan.items():
        row_a = np.where(is_broken, 0.1 if "Cl" in ion else 0.4, 1.0)
        expected[ion] = in_coma * np.column_stack([mean * row_a, mean])
    if (fails := fault == "failed_fit").any():
        overwhelming = 300 * (mission.chlorine_ions + by_scan["H34S+"].max())
        expected |= dict.fromkeys(UNEXPECTED_IONS, np.outer(fails, [overwhelming] * len(ROWS)))
    return expected


def _let_in(
    mission: Mission, ion: str, mean: Floats, exposure: Floats, key: tuple[int, int]
) -> detector.Entering:
    """The ions of a usual spectrum are drawn first, so that the effects only add, drop or move."""
    effects, random = mission.effects, stream(*key, "ions", ion)
    entering = detector.draw_ions(random, mean, mission.beam_width)
    total = mean + background(effects).get(ion, 0.0)
    added = total * np.maximum(exposure, 1)[:, None] - mean
    if added.any():
        entering += detector.draw_ions(random, added, mission.beam_width)
    if (exposure < 1).any():
        entering = entering.thinned(random, np.minimum(exposure, 1)[:, None, None])
    if effects.tail_share:
        entering = entering.with_tail(random, effects.tail_share, effects.tail_px)
    return entering


def _dispersion(effects: Effects, mass: float) -> float:
    return float(np.interp(mass, [70, 76], [1.0, effects.high_mass_dispersion]))


def _cloud(
    mission: Mission, mass: float, temperature: Floats, seed: int, is_changed: bool
) -> detector.Cloud:
    # The widths rise for four masses and fall for four, starting where the seed says.
    by_mass = 1 + mission.effects.width_change * (abs((mass + seed) % 8 - 4) - 2)
    by_mass *= 1 + is_changed * mission.effects.broadening
    core = mission.core_width * by_mass * (1 + 0.004 * (temperature + 5))
    wing = np.full_like(core, mission.wing_width * by_mass)
    return detector.Cloud.of_peak(core, wing, mission.wing_height, mission.beam_width)


def _read_out(
    mission: Mission, signal: Floats, scans: _Scans, elapsed: float, seed: int, day: int
) -> NDArray[np.int32]:
    """From ions by scan, mass, row and pixel, to counts by spectrum, row and pixel."""
    effects = mission.effects
    gain = detector.step_gain(elapsed, _ROW, scans.step[..., None])
    counts = signal * (gain[..., None] / ELECTRONS_PER_COUNT)
    counts[:, 1:] += effects.memory * counts[:, :-1]
    if effects.dead_pixel:
        counts[..., round(mission.p0) + effects.dead_pixel_at - 1] = 0
    counts += detector.offset(stream(seed, "offset"), effects, mission.p0)
    noise = stream(seed, day, "noise").standard_normal(counts.shape, np.float32)
    counts += noise * detector.NOISE[:, None]
    counts[scans.fault == "offset_step", ..., 120:] += 400
    counts = np.rint(np.minimum(counts, detector.SATURATION))
    return counts.astype(np.int32).reshape(-1, len(ROWS), PIXELS)


def _table(
    mission: Mission, scans: _Scans, distance: float, random: np.random.Generator
) -> pd.DataFrame:
    shape = scans.time.shape
    columns = {
        "time": scans.time,
        "mass": np.array(mission.masses),
        "step": scans.step,
        "mode": scans.mode,
        "duration": scans.duration,
        "distance": np.array(distance),
        "temperature": scans.temperature.round(3)[:, None],
        "quality": np.where(scans.fault == "label_quality", 0, 3)[:, None],
        "fault": scans.fault[:, None],
        "p0": scans.p0,
        # The archive's mass scale is rough at these masses.
        "archive_p0": (scans.p0 + random.normal(0, 4)).round(1),
        "copied": random.random(shape) < mission.effects.copies,
    }
    return pd.DataFrame({name: np.broadcast_to(v, shape).ravel() for name, v in columns.items()})


def _geometry(random: np.random.Generator, scans: _Scans, distance: float) -> pd.DataFrame:
    minute = np.timedelta64(1, "m")
    first, last = scans.time[0, 0], scans.time[-1, -1]
    times = np.arange(first - 40 * minute, last + 10 * minute, 5 * minute)
    off_pointing, aspect = random.uniform(0, 4, len(times)), np.full(len(times), 75.0)
    for scan in np.flatnonzero(scans.fault != ""):
        after_start = (times - scans.time[scan, 0]) / minute
        after_end = (times - scans.time[scan, -1]) / minute
        if scans.fault[scan] == "off_pointing":
            off_pointing[(after_start > -6) & (after_end < 7)] = 40.0
        elif scans.fault[scan] == "illumination_change":
            aspect[after_start > -10] = 110.0
        elif scans.fault[scan] == "geometry_missing":
            off_pointing[(after_start > -28) & (after_start < 32)] = np.nan
    columns = {
        "time": times,
        "distance_km": round(distance, 3),
        "off_pointing_deg": off_pointing.round(3),
        "solar_aspect_deg": aspect,
    }
    return pd.DataFrame(columns)
