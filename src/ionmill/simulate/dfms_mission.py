"""A made-up Rosetta mission, ion by ion. It shares no peak model with the fit, and takes the
factors between areas and abundances as printed in Dhooghe et al. 2021."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ionmill.dfms.model.arrays import Floats, Indices, Times
from ionmill.dfms.model.detector import ELECTRONS_PER_COUNT, PIXELS, ROWS, pixels_from_p0
from ionmill.dfms.model.ions import parse_ion

START = np.datetime64("2014-08-08T00:00:00", "ms")
MASSES = (34, 35, 36, 37, 38, 76)

_DAY = np.timedelta64(86_400_000, "ms")
_BREAK, _P0_STEP = np.datetime64("2016-01-11"), np.datetime64("2016-01-27")
_PIXEL = np.arange(1.0, PIXELS + 1)
# Like those of the one real spectrum whose housekeeping we have.
_OFFSET_LEVEL, _NOISE = np.array([51_500.0, 57_900.0]), np.array([31.0, 57.0])
_PULSE_HEIGHT_SHAPE = 3.0
# Where ions enter, in standard deviations of the beam, and the share that enters there.
_BEAM = np.linspace(-3.6, 3.6, 11)
_BEAM_SHARES = np.exp(-(_BEAM**2) / 2) / np.exp(-(_BEAM**2) / 2).sum()
_DEPOSIT = np.arange(-40, 41)
#: Each falls in the middle scan of one day, counted from 0.
PLANTED_FAULTS = {
    2: "off_pointing", 5: "dust_detected", 7: "illumination_change", 8: "geometry_missing",
    9: "offset_step", 10: "label_quality", 11: "failed_fit",
}  # fmt: skip


@dataclass(frozen=True)
class Mission:
    days: int = 36
    span_days: float = 570.0
    scans_per_day: int = 6
    scan_minutes: float = 40.0
    masses: tuple[int, ...] = MASSES
    #: The truth, unlike the paper's results so that the two cannot be confused.
    chlorine_ratio: float = 0.31
    cl_to_hcl: float = 0.48
    cs2_ratio: float = 0.16
    #: Of the areas of H2[34S]+ and H2[32S]+.
    sulphur_ratio: float = 0.04
    #: The median 35Cl+ ions in a spectrum, and H34S+ over them.
    chlorine_ions: float = 150.0
    h34s_to_chlorine: float = 1.5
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

    def day_start(self, day: int) -> np.datetime64:
        return START + int(day * self.span_days / max(self.days - 1, 1)) * _DAY


@dataclass
class Day:
    #: By spectrum: time, mass, step, temperature, distance, quality and fault.
    table: pd.DataFrame
    #: By spectrum, row and pixel.
    counts: NDArray[np.int32]
    #: Counts for one ion, likewise: what level 3 divides by.
    counts_per_ion: Floats
    #: By ion: how many arrived, by scan and row.
    arrived: dict[str, NDArray[np.int64]]
    geometry: pd.DataFrame


def step_gain(elapsed_days: Floats | float, row: Indices, step: Indices | int) -> Floats:
    return (1.1e6 - 2e5 * row) * 2.4 ** (step - 16.0) * (1 - elapsed_days / 1500)


def pixel_gain(elapsed_days: Floats | float, row: Indices, pixel: Floats) -> Floats:
    """Two worn places, which deepen linearly in time."""
    wear = 0.55 * np.exp(-(((pixel - 268 - 2 * row) / 15) ** 2)) + 0.4 * np.exp(
        -(((pixel - 297) / 11) ** 2)
    )
    return 1 - wear * (0.1 + elapsed_days / 640)


def gain_tables(mission: Mission) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The step gains and pixel gains, as a user would give them."""
    epochs = np.linspace(0, mission.span_days + 1, 4).round()
    tables = []
    for key, values, gain in (("step", np.arange(1, 17), step_gain), ("pixel", _PIXEL, pixel_gain)):
        day, row, value = (
            grid.ravel() for grid in np.meshgrid(epochs, [0, 1], values, indexing="ij")
        )
        columns = {
            "time": START + day.astype(int) * _DAY,
            "row": np.array(ROWS)[row],
            key: value.astype(int),
        }
        tables.append(pd.DataFrame({**columns, "gain": gain(day, row, value)}))
    return tables[0], tables[1]


def simulate_day(mission: Mission, day: int, seed: int) -> Day:
    random = np.random.default_rng([seed, day])
    scans, start = mission.scans_per_day, mission.day_start(day)
    scan_times = start + (3_600_000 + np.arange(scans) * mission.scan_minutes * 60_000).astype(
        "timedelta64[ms]"
    )
    elapsed = float((start - START) / _DAY)
    fault = np.full(scans, "", dtype=object)
    if mission.faults:
        fault[scans // 2] = PLANTED_FAULTS.get(day, "")
        fault[scan_times >= _BREAK] = "leda_break"
    temperature = random.uniform(-13, 2) + 0.3 * np.sin(
        np.arange(scans) * mission.scan_minutes / 200
    )
    distance = 10 + 290 * np.sin(np.pi * min(elapsed / 800, 1)) ** 6 + random.uniform(0, 20)
    expected = _expected_ions(mission, random, fault)

    rows = np.arange(len(ROWS))
    p0 = mission.p0 + 1.7 * rows + mission.p0_per_degree * (temperature[:, None] + 5)
    p0 = (
        p0
        + mission.p0_step * (scan_times[:, None] >= _P0_STEP)
        + random.normal(0, 0.03, (scans, 1))
    )
    signal = np.zeros((scans, len(mission.masses), len(ROWS), PIXELS))
    arrived = {}
    for name, mean in expected.items():
        ion = parse_ion(name)
        if ion.nominal_mz in mission.masses:
            centre = p0 + pixels_from_p0(ion.mz, ion.nominal_mz, mission.zoom)
            target = signal[:, mission.masses.index(int(ion.nominal_mz))]
            arrived[name] = _deposit(mission, random, target, mean, centre, temperature, elapsed)

    steps = np.where(np.array(mission.masses) == 34, 14, 16)
    per_ion = step_gain(elapsed, rows, steps[:, None])[..., None] / ELECTRONS_PER_COUNT
    x = _PIXEL / PIXELS
    offset = _OFFSET_LEVEL[:, None] - 550 * x + 800 * x**2 - 400 * x**3
    counts = (
        signal * per_ion
        + offset
        + random.standard_normal(signal.shape, np.float32) * _NOISE[:, None]
    )
    counts[fault == "offset_step", ..., 120:] += 400
    times = scan_times[:, None] + np.arange(len(mission.masses)) * np.timedelta64(30_125, "ms")
    table = pd.DataFrame(
        {
            "time": times.ravel(),
            "mass": np.tile(mission.masses, scans),
            "step": np.tile(steps, scans),
        }
    )
    by_scan = {
        "temperature": temperature.round(3),
        "quality": np.where(fault == "label_quality", 0, 3),
        "fault": fault,
    }
    table = table.assign(
        distance=distance, **{key: values.repeat(len(steps)) for key, values in by_scan.items()}
    )
    counts_per_ion = np.tile(per_ion * pixel_gain(elapsed, rows[:, None], _PIXEL), (scans, 1, 1))
    whole = np.rint(counts).astype(np.int32).reshape(-1, len(ROWS), PIXELS)
    return Day(
        table, whole, counts_per_ion, arrived, _geometry(random, scan_times, fault, distance)
    )


def _expected_ions(
    mission: Mission, random: np.random.Generator, fault: NDArray[np.object_]
) -> dict[str, Floats]:
    """By scan and row."""

    def varying(median: float) -> Floats:
        return (
            median
            * np.exp(random.normal(0, 0.5) + random.normal(0, 0.25, (len(fault), 1)))
            * np.ones(len(ROWS))
        )

    dust = np.where(fault == "dust_detected", 25.0, 1.0)[:, None]
    level = mission.chlorine_ions
    chlorine, cs2, carbon = dust * varying(level), dust * varying(1.8 * level), varying(0.6 * level)
    hcl, h34s = chlorine * 0.993 / mission.cl_to_hcl, varying(level * mission.h34s_to_chlorine)
    expected = {
        "H2S+": 2.2 * h34s / mission.sulphur_ratio,
        "35Cl+": chlorine,
        "H34S+": h34s,
        "H35Cl+": hcl,
        "H2[34S]+": 2.2 * h34s,
        "C3+": 0.3 * carbon,
        "37Cl+": chlorine * mission.chlorine_ratio / 1.180,
        "C3H+": carbon,
        "H37Cl+": hcl * mission.chlorine_ratio / 1.176,
        "CS2++": cs2 * mission.cs2_ratio,
        "C3H2+": 1.2 * carbon,
        "CS2+": cs2,
        "C6H4+": 0.1 * carbon,
    }
    for name, ions in expected.items():
        expected[name] = ions = ions.copy()
        ions[fault == "leda_break", 0] *= 0.1 if "Cl" in name else 0.4
    # Ions that no fit expects, one at each mass.
    for name in ("PH3+", "H3S+", "H3[33S]+", "H3[34S]+", "C2N+", "C2H4OS+"):
        expected[name] = np.outer(fault == "failed_fit", [1, 1]) * 300 * (level + h34s.max())
    return expected


def _deposit(
    mission: Mission,
    random: np.random.Generator,
    signal: Floats,
    mean: Floats,
    centre: Floats,
    temperature: Floats,
    elapsed: float,
) -> NDArray[np.int64]:
    """Let ions enter, amplify each by the gain there, and add its electron cloud to the signal."""
    if not mean.any():
        return np.zeros(mean.shape, dtype=np.int64)
    entry = centre[..., None] + _BEAM * mission.beam_width / np.sqrt(2)
    ions = random.poisson(mean[..., None] * _BEAM_SHARES)
    pulses = random.gamma(ions * _PULSE_HEIGHT_SHAPE, 1 / _PULSE_HEIGHT_SHAPE)
    pulses *= pixel_gain(elapsed, np.arange(len(ROWS))[:, None], entry)
    pixels = np.rint(centre).astype(int)[..., None] + _DEPOSIT
    squares = ((pixels[..., None, :] - entry[..., None]) ** 2).astype(np.float32)
    core = mission.core_width * (1 + 0.004 * (temperature[:, None, None, None] + 5))
    share = 1 / (1 + core / (mission.wing_height * mission.wing_width))
    cloud = np.zeros_like(squares)
    for width, area in ((core, 1 - share), (mission.wing_width, share)):
        spread = np.float32(width**2 - mission.beam_width**2)
        cloud += np.float32(area / np.sqrt(np.pi * spread)) * np.exp(
            -np.minimum(squares / spread, 60)
        )
    before = np.take_along_axis(signal, pixels - 1, axis=-1)
    np.put_along_axis(
        signal, pixels - 1, before + (pulses[..., None] * cloud).sum(axis=-2), axis=-1
    )
    return ions.sum(axis=-1)


def _geometry(
    random: np.random.Generator,
    scan_times: Times,
    fault: NDArray[np.object_],
    distance: float,
) -> pd.DataFrame:
    minute = np.timedelta64(1, "m")
    times = np.arange(scan_times[0] - 40 * minute, scan_times[-1] + 10 * minute, 5 * minute)
    off_pointing, aspect = random.uniform(0, 4, len(times)), np.full(len(times), 75.0)
    for time, kind in zip(scan_times, fault, strict=True):
        minutes = (times - time) / minute if kind else times[:0]
        if kind == "off_pointing":
            off_pointing[abs(minutes - 2) < 8] = 40.0
        elif kind == "illumination_change":
            aspect[minutes > -10] = 110.0
        elif kind == "geometry_missing":
            off_pointing[abs(minutes - 2) < 30] = np.nan
    columns = {
        "distance_km": distance,
        "off_pointing_deg": off_pointing,
        "solar_aspect_deg": aspect,
    }
    return pd.DataFrame({"time": times, **columns}).round(dict.fromkeys(columns, 3))
