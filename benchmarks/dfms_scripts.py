"""Two scripts that a scientist might write instead of using ionmill.

Both read level 2 products, take off a cubic offset, divide by the gains, and fit each row with
double Gaussians, a shift, a width and a baseline. Both are given the calibration and the list of
ions for free, and calibrate nothing, check nothing, and make no flags, products or figures.
"""

import re
import shutil
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pdr
from numpy.typing import NDArray

from benchmarks.dfms_peers import fit_batch_with_numpy, fit_with_scipy
from ionmill.dfms.model.detector import ELECTRONS_PER_COUNT, PIXELS, pixels_from_p0
from ionmill.simulate import dfms_detector as detector
from ionmill.simulate.dfms_coma import place_of
from ionmill.simulate.dfms_mission import START, Mission, simulate_day

Floats = NDArray[np.float64]
#: By commanded mass: the ions in each peak, by spectrum, row and peak.
Areas = dict[float, Floats]

_PIXEL = np.arange(1, PIXELS + 1)
_ROW = np.arange(2)
_OUTER = ((_PIXEL >= 10) & (_PIXEL <= 180)) | ((_PIXEL >= 380) & (_PIXEL <= 500))
_POWERS = np.vander(_PIXEL / PIXELS, 4)
_TO_CUBIC = np.linalg.pinv(_POWERS[_OUTER]).T
_MARGIN = 18
# The fastest of 32 to 1,024.
_BATCH = 64
_RECORD = 80
_START_TIME = re.compile(rb"START_TIME *= *(\S+)")
_ROWS = ("SCI_MASS", "SCI_GAIN_OF_SPECTRUM", "SCI_MAG_TEMPERATURE")


@dataclass
class Spectra:
    """Of one mass."""

    mass: float
    times: NDArray[np.datetime64]
    steps: Floats
    temperatures: Floats
    counts: Floats


class Calibration:
    """What the simulator knows."""

    def __init__(self, mission: Mission) -> None:
        self.mission = mission
        self.offsets: dict[float, list[float]] = defaultdict(list)
        places = (place_of(ion, mission.effects) for ion in simulate_day(mission, 0, 0).arrived)
        for mass, mz in sorted(places):
            offset, known = pixels_from_p0(mz, mass, mission.zoom), self.offsets[mass]
            if not known or offset - known[-1] > 2.5:
                known.append(offset)
        last = mission.span_days + 1
        first, later = (detector.pixel_gain(day, _ROW[:, None], _PIXEL) for day in (0, last))
        self.pixel_gain, self.wear_per_day = first, (later - first) / last

    def problems(self, spectra: Spectra) -> tuple[Floats, Floats, Floats]:
        """The windows, peaks and priors of each spectrum and row."""
        mission, offsets = self.mission, np.array(self.offsets[spectra.mass])
        days = ((spectra.times - START) / np.timedelta64(1, "D"))[:, None]
        cubic = spectra.counts[..., _OUTER] @ _TO_CUBIC
        noise = (spectra.counts[..., _OUTER] - cubic @ _POWERS[_OUTER].T).std(axis=-1)
        p0 = mission.p0 + mission.p0_per_degree * (spectra.temperatures[:, None] + 5) + 1.7 * _ROW
        first = (p0 + offsets[0]).astype(int) - _MARGIN
        index = first[..., None] + np.arange(int(np.ptp(offsets)) + 2 * _MARGIN) - 1
        counts = np.take_along_axis(spectra.counts - cubic @ _POWERS.T, index, axis=-1)
        scale = ELECTRONS_PER_COUNT / detector.step_gain(days, _ROW, spectra.steps[:, None])
        row = _ROW[:, None]
        gain = self.pixel_gain[row, index] + self.wear_per_day[row, index] * days[..., None]
        windows = (counts * scale[..., None] / gain).reshape(-1, index.shape[-1])

        wing = mission.wing_height * mission.wing_width
        shape = [0, mission.core_width, mission.wing_width, wing / (wing + mission.core_width)]
        peaks = np.tile(shape, (len(windows), len(offsets), 1))
        peaks[..., 0] = (p0 - first).reshape(-1, 1) + offsets
        noise = (noise * scale).ravel()
        shift = max(0.2, mission.effects.p0_scatter_px)
        return windows, peaks, np.column_stack(np.broadcast_arrays(noise, shift, 0.01, noise / 5))


def pdr_and_scipy(files: Iterable[Path], calibration: Calibration) -> Areas:
    """A file at a time, with the field's usual libraries."""
    found = defaultdict(list)
    for file in files:
        product = read_with_pdr(file)
        table = product["DFMS_HK_TABLE"]
        values = dict(zip(table.iloc[:, 0].str.strip(), table.iloc[:, 2], strict=True))
        mass, step, temperature = (np.array([float(values[f"ROSINA_DFMS_{n}"])]) for n in _ROWS)
        time = np.array([product.metaget("START_TIME")], "datetime64[ms]")
        counts = product["MCP_DATA_TABLE"][["LEDA_A", "LEDA_B"]].to_numpy(float).T[None]
        if mass[0] in calibration.offsets:
            problems = calibration.problems(Spectra(mass[0], time, step, temperature, counts))
            fits = [fit_with_scipy(*row)[0][:-3] for row in zip(*problems, strict=True)]
            found[mass[0]].append(fits)
    return {mass: np.array(areas) for mass, areas in found.items()}


def careful_numpy(archive: Path, calibration: Calibration) -> Areas:
    """Assumes the layout, and does all arithmetic on batches of spectra."""
    waiting, found = defaultdict(list), defaultdict(list)

    def fit(mass: float) -> None:
        problems = calibration.problems(parse_batch(mass, waiting.pop(mass)))
        parameters, _ = fit_batch_with_numpy(*problems)
        found[mass].append(parameters[:, :-3].reshape(len(parameters) // 2, 2, -1))

    for file in sorted(map(str, archive.rglob("MC_*.TAB"))):
        mass, *rest = read_assuming_layout(file)
        if mass in calibration.offsets:
            waiting[mass].append(rest)
            if len(waiting[mass]) == _BATCH:
                fit(mass)
    for mass in list(waiting):
        fit(mass)
    return {mass: np.concatenate(areas) for mass, areas in found.items()}


def read_assuming_layout(file: str | Path) -> tuple[float, float, float, bytes, bytes]:
    """Mass, step, temperature, time, and the text of the table, which ends the file."""
    with open(file, "rb", buffering=0) as stream:  # noqa: PTH123
        content = stream.read()
    table = len(content) - PIXELS * _RECORD
    # The value lies 31 bytes after the name's common start.
    starts = (content.rfind(name.encode(), 0, table) + 31 for name in _ROWS)
    mass, step, temperature = (float(content[start : start + 15]) for start in starts)
    time = _START_TIME.search(content)
    assert time
    return mass, step, temperature, time[1], content[table:]


def parse_batch(mass: float, products: list[list[object]]) -> Spectra:
    steps, temperatures, times, tables = zip(*products, strict=True)
    text = np.frombuffer(b"".join(tables), np.uint8).reshape(-1, PIXELS, _RECORD)
    # The low four bits are a digit's value, and 0 for a blank.
    digits = np.stack([text[..., 4:16], text[..., 17:29]], axis=1) & 15
    counts = digits.reshape(-1, 12).astype(np.float32) @ np.logspace(11, 0, 12, dtype=np.float32)
    counts = counts.reshape(-1, 2, PIXELS).astype(float)
    return Spectra(
        mass, np.array(times, "datetime64[ms]"), np.array(steps), np.array(temperatures), counts
    )


def read_with_pdr(path: Path) -> pdr.Data:
    product = pdr.read(path)
    product.load("DFMS_HK_TABLE")
    product.load("MCP_DATA_TABLE")
    return product


def in_small_folders(files: list[Path], folder: Path) -> list[Path]:
    """Copies for pdr, which lists a product's folder as it opens it, and is ten times slower in a
    folder of thousands."""
    shutil.copytree(files[0].parents[4] / "LABEL", folder / "LABEL")
    copies = [folder / "DATA" / str(index) / file.name for index, file in enumerate(files)]
    for file, copy in zip(files, copies, strict=True):
        copy.parent.mkdir(parents=True)
        shutil.copy(file, copy)
    return copies
