"""The time and memory of the DFMS steps after the fit, for a survey of a whole mission's size.

python -m benchmarks.dfms_results [--spectra 2000000]

The rates are made, not fitted: 100 masses of 5 ions each. Every step runs in its own process, and
reads and writes its products as its job does.
"""

import argparse
import resource
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from ionmill.common.provenance import described
from ionmill.dfms.calibrate import calibrate
from ionmill.dfms.model.ions import PAPER_SIGNALS, parse_ion
from ionmill.dfms.read.spectra import VARIABLES
from ionmill.dfms.read.tally import Tally
from ionmill.dfms.run.averages import add_averages
from ionmill.dfms.run.figures import drawing_of
from ionmill.dfms.run.rates import add_rates
from ionmill.dfms.run.tables import summary_of, tables_of
from ionmill.dfms.settings import DfmsSettings
from ionmill.dfms.signal.gain_tables import find_gains
from ionmill.products import open_product
from ionmill.simulate.dfms import as_spectra, write_tables
from ionmill.simulate.dfms_coma import sensitivity_table
from ionmill.simulate.dfms_mission import Mission, simulate_days
from ionmill.store import FolderStore

MASSES, IONS_PER_MASS, PERIODS = np.arange(12, 112), 5, 35
MISSION = Mission(days=2, faults=False)
FILE = "RO-C-ROSINA-2/DATA/MTP06/DFMS/MC/MC_20140808_{:09d}_M0222.TAB"
RATIOS = ["HDO+/H2O+", "H2[18O]+/H2O+", "O2+/H2O+"]


def ion_names() -> list[str]:
    """Five to a mass: those that the ratios and densities need, and peaks of no formula."""
    named = {*PAPER_SIGNALS, "HDO+", "H2[18O]+", *sensitivity_table()["ion"]}
    names = []
    for mass in MASSES:
        own = sorted(name for name in named if parse_ion(name.split(" & ")[0]).nominal_mz == mass)
        names += own + [f"m/z {mass}.0{n}" for n in range(IONS_PER_MASS - len(own))]
    return names


def make_chunks(folder: Path, size: int) -> None:
    """What `fit_chunk` would give for each period, with the gains and a calibration."""
    random, store, names = np.random.default_rng(0), stored(folder), ion_names()
    level = np.where(np.isin(names, PAPER_SIGNALS), 30, 300).reshape(-1, IONS_PER_MASS)
    by_row = {"reduced_chi2": 1, "shift": 0, "width_factor": 1, "noise": 0.5, "offset_step": 0}
    by_row |= {"days_outside_gains": 0, "peak_counts": 6e4, "shift_prior": 1}
    like = as_spectra(simulate_days(MISSION, 0))
    for period, spectra in enumerate(np.array_split(np.arange(size), PERIODS)):
        mass, count = spectra % len(MASSES), len(spectra)
        ions = random.poisson(level[mass].reshape(-1, 1).repeat(2, 1)).astype(np.float32)
        variables = {
            **{name: ("spectrum", like[name].values[:1].repeat(count)) for name in VARIABLES},
            **{k: (("spectrum", "row"), np.full((count, 2), v, "f4")) for k, v in by_row.items()},
            "commanded_mass": ("spectrum", MASSES[mass].astype(float)),
            "peaks": ("spectrum", np.full(count, IONS_PER_MASS, np.int32)),
            "ions": (("peak", "row"), ions),
            "variance": (("peak", "row"), np.ones_like(ions)),
            "time": (
                "spectrum",
                np.datetime64("2014-08-08", "us") + spectra * np.timedelta64(30, "s"),
            ),
            "file": ("spectrum", np.array([FILE.format(n) for n in spectra], dtype=object)),
        }
        units = {name: None if name == "time" else "1" for name in variables}
        chunk = xr.Dataset({k: (*each, described(k, units[k])) for k, each in variables.items()})
        store.add(f"chunk{period:02d}", chunk.assign_attrs(passed_over="{}"), "made ions")

    write_tables(folder, MISSION, [day.geometry for day in simulate_days(MISSION, 0)])
    tables = {name: folder / f"{name}.csv" for name in ("gain_steps", "pixel_gain")}
    settings = DfmsSettings(archive=folder, **tables)
    store.add("gains", find_gains([like], settings), "gains")
    store.add("calibration", with_made_ions(calibrate([like], store["gains"], settings)), "made")
    sensitivity_table().to_csv(folder / "sensitivities.csv", index=False)


def with_made_ions(calibration: xr.Dataset) -> xr.Dataset:
    names, mass = ion_names(), MASSES.repeat(IONS_PER_MASS).astype(float)
    first = dict.fromkeys(("ion", "fitted_peak"), np.zeros(len(names), int))
    made = calibration.isel(first | {"commanded_mass": np.zeros(len(MASSES), int)})
    made = made.isel(offset_mode=np.zeros(400, int), shape_mode=np.zeros(400, int))
    values = {
        **dict.fromkeys(("ion", "fitted_ion"), np.array(names, dtype=object)),
        **dict.fromkeys(("ion_mz", "ion_mass", "fitted_mass"), mass),
        "fitted_mz": mass * np.resize(1 + 3e-4 * np.arange(IONS_PER_MASS), len(mass)),
        "commanded_mass": MASSES.astype(float),
    }
    return made.assign({k: (made[k].dims, each, made[k].attrs) for k, each in values.items()})


def stored(folder: Path) -> FolderStore:
    return FolderStore(folder, [path.stem for path in folder.glob("*.nc")])


def collect_and_flag(folder: Path, settings: DfmsSettings) -> None:
    chunks = (open_product(path, lazy=True) for path in sorted(folder.glob("chunk*.nc")))
    add_rates(stored(folder), chunks, [as_spectra(simulate_days(MISSION, 0))], Tally(), settings)


def aggregate(folder: Path, settings: DfmsSettings) -> None:
    store = stored(folder)
    add_averages(store, settings)
    summary_of(store)
    tables_of(store)


def figures(folder: Path, settings: DfmsSettings) -> None:
    store = stored(folder)
    for name in ("ions", "densities", *(f"figure{n}" for n in (2, 3, 4, 5, 6, 7, "A1"))):
        paths = [folder / f"{name}.{suffix}" for suffix in ("png", "pdf")]
        drawing_of(name, store, settings).save(paths)


def measured(step: Callable[[Path, DfmsSettings], None], folder: Path) -> tuple[float, float]:
    """Seconds of CPU, and the process's peak of memory in MB."""
    table = folder / "sensitivities.csv"
    settings = DfmsSettings(archive=folder, survey=True, ratios=RATIOS, sensitivities=table)
    start = time.process_time()
    step(folder, settings)
    return time.process_time() - start, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--spectra", type=int, default=2_000_000)
    size, rows = parser.parse_args().spectra, {}
    with (
        tempfile.TemporaryDirectory() as name,
        ProcessPoolExecutor(1, max_tasks_per_child=1) as pool,
    ):
        pool.submit(make_chunks, Path(name), size).result()
        for step in (collect_and_flag, aggregate, figures):
            seconds, megabytes = pool.submit(measured, step, Path(name)).result()
            rows[step.__name__] = seconds, 1e6 * seconds / size, megabytes
        print(f"ion_rates.nc has {Path(name, 'ion_rates.nc').stat().st_size / 2**20:.0f} MB")
    print(pd.DataFrame(rows, ["CPU s", "µs a spectrum", "MB"]).T.round(1))


if __name__ == "__main__":
    main()
