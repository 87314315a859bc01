"""The time and memory of the DFMS steps after the fit, for a survey of a whole mission's size.

python -m benchmarks.dfms_results [--spectra 1000000]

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
from ionmill.dfms.aggregate.series import moving_average
from ionmill.dfms.flag import flag_spectra
from ionmill.dfms.flag.locate import locate
from ionmill.dfms.model.ions import PAPER_SIGNALS, parse_ion
from ionmill.dfms.run.averages import add_averages
from ionmill.dfms.run.figures import drawing_of
from ionmill.dfms.run.tables import summary_of
from ionmill.dfms.settings import DfmsSettings
from ionmill.products import write_product
from ionmill.simulate.dfms_coma import sensitivity_table
from ionmill.store import FolderStore

MASSES, IONS_PER_MASS, SECONDS = np.arange(12, 112), 5, 19.66
RATIOS = ["HDO+/H2O+", "H2[18O]+/H2O+", "O2+/H2O+"]


def ion_names() -> list[str]:
    """Five to a mass: those that the ratios and densities need, and peaks of no formula."""
    named = {*PAPER_SIGNALS, "HDO+", "H2[18O]+", *sensitivity_table()["ion"]}
    names = []
    for mass in MASSES:
        own = sorted(name for name in named if parse_ion(name.split(" & ")[0]).nominal_mz == mass)
        names += own + [f"m/z {mass}.0{n}" for n in range(IONS_PER_MASS - len(own))]
    return names


def make_fits(folder: Path, size: int) -> None:
    random, names = np.random.default_rng(0), ion_names()
    spectrum = np.arange(size, dtype=np.int32).repeat(IONS_PER_MASS)
    ion = np.arange(len(spectrum), dtype=np.int32) % len(names)
    level = np.where(np.isin(names, PAPER_SIGNALS), 30, 300)
    ions = random.poisson(level[ion, None], (len(ion), 2)).astype(np.float32)
    by_peak = {
        "rate": ions,
        "rate_counting_error": np.sqrt(ions),
        "rate_fit_error": np.ones_like(ions),
        "rate_random_error": np.sqrt(ions + 1),
        "rate_systematic_error": ions / 50,
    }
    by_row = {"reduced_chi2": 1, "shift": 0, "width_factor": 1, "noise": 0.5, "offset_step": 0}
    by_row |= {"days_outside_gains": 0, "is_identified": 1, "peak_counts": 6e4, "shift_prior": 1}
    by_spectrum = {"level": 2, "gain_step": 16.0, "temperature": 0.0, "label_quality": 3}
    by_spectrum |= {"label_distance": 30.0, "mode": 222, "integration_time": SECONDS}
    ion_mass = MASSES.repeat(IONS_PER_MASS).astype(float)
    variables = {
        **{name: (("peak", "row"), each / np.float32(SECONDS)) for name, each in by_peak.items()},
        **{k: (("spectrum", "row"), np.full((size, 2), v, np.float32)) for k, v in by_row.items()},
        **{name: ("spectrum", np.full(size, value)) for name, value in by_spectrum.items()},
        "commanded_mass": ("spectrum", np.resize(MASSES, size).astype(float)),
        "peak_spectrum": ("peak", spectrum),
        "peak_ion": ("peak", ion),
        **dict.fromkeys(("ion_mz", "ion_mass"), ("ion", ion_mass)),
        **dict.fromkeys(("ion_source", "ion_candidates", "ion_note"), ("ion", [""] * len(names))),
        "learned_offset_error": (
            ("ion", "row", "offset_mode"),
            np.full((len(names), 2, 400), 1e-3),
        ),
        "learned_leak_error": (("ion", "row", "shape_mode"), np.full((len(names), 2, 400), 1e-5)),
    }
    times = np.datetime64("2014-08-08", "us") + np.arange(size) * np.timedelta64(30, "s")
    files = [f"RO-C-ROSINA-2/DATA/MTP06/DFMS/MC/MC_20140808_{n:09d}_M0222.TAB" for n in range(size)]
    fits = xr.Dataset(
        {name: (*each, described(name)) for name, each in variables.items()},
        {
            "time": ("spectrum", times),
            "file": ("spectrum", np.array(files, dtype=object), described("file", None)),
            "row": ["A", "B"],
            "ion": names,
        },
        {"integration_time_s": SECONDS},
    )
    write_product(fits, folder / "fits.nc", "made rates")
    sensitivity_table().to_csv(folder / "sensitivities.csv", index=False)


def stored(folder: Path) -> FolderStore:
    return FolderStore(folder, [path.stem for path in folder.glob("*.nc")])


def flag(folder: Path, settings: DfmsSettings) -> None:
    store = stored(folder)
    rates = flag_spectra(store["fits"], locate(store["fits"], settings), settings)
    store.add("ion_rates", rates, "rates")


def aggregate(folder: Path, settings: DfmsSettings) -> None:
    store = stored(folder)
    add_averages(store, settings)
    summary_of(store)
    moving_average(store["pairs"], settings.average.moving_average_days)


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
    parser.add_argument("--spectra", type=int, default=1_000_000)
    size, rows = parser.parse_args().spectra, {}
    with (
        tempfile.TemporaryDirectory() as name,
        ProcessPoolExecutor(1, max_tasks_per_child=1) as pool,
    ):
        pool.submit(make_fits, Path(name), size).result()
        for step in (flag, aggregate, figures):
            seconds, megabytes = pool.submit(measured, step, Path(name)).result()
            rows[step.__name__] = seconds, 1e6 * seconds / size, megabytes
    print(pd.DataFrame(rows, ["CPU s", "µs a spectrum", "MB"]).T.round(1))


if __name__ == "__main__":
    main()
