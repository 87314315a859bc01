"""A forward model of an evolved-gas run: a sample on an oven's ramp, and a counter that folds."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ionmill.common.files import write_text
from ionmill.simulate.sam_qms import INTEGRATION_SECONDS, STEP_SECONDS, Floats

# All of these are made up, to look like the testbed's data.
#: Each gas's ions, as shares of its parent. The isotopologues are terrestrial.
IONS = {
    "H2O": {18: 1.0, 17: 0.235},
    "O2": {32: 1.0, 16: 0.1, 34: 0.00411},
    "CO2": {44: 1.0, 28: 0.06, 22: 0.006, 45: 0.01187, 46: 0.00413},
    "SO2": {64: 1.0, 48: 0.45, 32: 0.03, 66: 0.0488},
}
BACKGROUND = {17: 1.6e5, 18: 7e5, 28: 2.5e5, 30: 1e4, 32: 5e4, 44: 2e5, 45: 5e3, 46: 2e3, 64: 2e4}
FLOOR = 1500.0
#: observed = n exp(−nτ), with τ = alpha exp(beta × n), in seconds.
DEAD_TIME = {"alpha": 2.1e-8, "beta": 5.5e-8}
START_C, TOP_C, DEGREES_PER_SECOND = 40.0, 900.0, 35 / 60


@dataclass(frozen=True)
class Release:
    """A normal curve in temperature. `counts` are those of the parent ion."""

    gas: str
    peak_c: float
    width_c: float
    counts: float


#: Water, an oxychlorine salt, a sulphate, and a carbonate whose m/z 44 folds over.
SAMPLE = (
    Release("H2O", 230, 45, 2.4e8),
    Release("O2", 410, 20, 6e7),
    Release("SO2", 560, 25, 1.5e8),
    Release("CO2", 720, 24, 1.8e9),
)


@dataclass(frozen=True)
class Heating:
    releases: Sequence[Release] = SAMPLE
    seconds: float = 1700.0
    scan_seconds: float = 3.5
    #: In the order in which a scan reads them.
    masses: Sequence[int] = tuple(range(12, 68))
    #: The share of the background that is pumped away during the run.
    drift: float = 0.3


def heat(run: Heating, random: np.random.Generator) -> dict[str, Floats]:
    """The columns of a testbed table."""
    starts = np.arange(0, run.seconds, run.scan_seconds)
    seconds = (starts[:, None] + STEP_SECONDS * np.arange(len(run.masses))).ravel()
    mz = np.tile(np.array(run.masses, float), len(starts))
    ramp = START_C + DEGREES_PER_SECOND * seconds

    def pattern(rates: Mapping[int, float]) -> Floats:
        return np.tile([rates.get(mass, 0.0) for mass in run.masses], len(starts))

    true = (FLOOR + pattern(BACKGROUND)) * (1 - run.drift) ** (seconds / run.seconds)
    for one in run.releases:
        height = one.counts * DEGREES_PER_SECOND / (one.width_c * np.sqrt(2 * np.pi))
        shape = np.exp(-(((ramp - one.peak_c) / one.width_c) ** 2) / 2)
        true += height * shape * pattern(IONS[one.gas])
    dead_time = DEAD_TIME["alpha"] * np.exp(np.minimum(DEAD_TIME["beta"] * true, 50))
    counts = random.poisson(true * np.exp(-true * dead_time) * INTEGRATION_SECONDS)
    celsius = np.minimum(ramp, TOP_C)
    return {"time": seconds, "temp": celsius, "m/z": mz, "abundance": counts / INTEGRATION_SECONDS}


def write_testbed_table(path: Path, columns: Mapping[str, Floats], note: str) -> None:
    row = ",".join(["%.2f"] + ["%.1f"] * (len(columns) - 1)) + "\n"
    rows = (row % tuple(cells) for cells in np.column_stack(list(columns.values())).tolist())
    write_text(path, f"# {note}\n{','.join(columns)}\n{''.join(rows)}")
