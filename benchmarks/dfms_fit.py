"""From spectra in memory to ion rates, beside SciPy, lmfit and batched NumPy."""

import tempfile
import time
from dataclasses import replace
from pathlib import Path

import numpy as np

from benchmarks.dfms_peers import fit_batch_with_numpy, fit_with_lmfit, fit_with_scipy
from benchmarks.dfms_scripts import Calibration, Spectra
from benchmarks.timing import microseconds_each
from ionmill.dfms.calibrate import calibrate
from ionmill.dfms.fit import fit_spectra
from ionmill.dfms.settings import DfmsSettings
from ionmill.dfms.signal.gain_tables import find_gains
from ionmill.simulate.dfms import as_spectra, write_tables
from ionmill.simulate.dfms_effects import EFFECTS
from ionmill.simulate.dfms_mission import Mission, simulate_days

MISSION = Mission(days=20, span_days=100, scans_per_day=128, scan_minutes=10, faults=False)
BATCH, PEER_SPECTRA = 64, 20


def main() -> None:
    mission = replace(MISSION, chlorine_ions=60, effects=EFFECTS["sulfur ions"])
    days = simulate_days(mission, 0)
    spectra, given = as_spectra(days), Calibration(mission)
    spectra = spectra.sortby("commanded_mass")
    with tempfile.TemporaryDirectory() as folder:
        write_tables(Path(folder), mission, [day.geometry for day in days])
        tables = {name: Path(folder, f"{name}.csv") for name in ("gain_steps", "pixel_gain")}
        settings = DfmsSettings(archive=folder, **tables)
        gains = find_gains([spectra], settings)
    calibration, count = calibrate([spectra], gains, settings), spectra.sizes["spectrum"]

    def batch(start: int, size: int) -> Spectra:
        part = spectra.isel(spectrum=slice(start, start + size))
        arrays = (part[name].values for name in ("time", "gain_step", "temperature"))
        return Spectra(float(part.commanded_mass[0]), *arrays, part.signal.values.astype(float))

    batches = [batch(start, BATCH) for start in range(0, count, BATCH)]
    few = [batch(start, PEER_SPECTRA) for start in range(0, count, count // len(mission.masses))]

    def ours(threads: int = 1) -> object:
        return fit_spectra([spectra], gains, calibration, settings, threads)[0]

    def one_by_one(fit: object) -> list[object]:
        return [fit(*row) for each in few for row in zip(*given.problems(each), strict=True)]

    times = microseconds_each(
        {
            "ionmill": (ours, count),
            "NumPy": (lambda: [fit_batch_with_numpy(*given.problems(b)) for b in batches], count),
            "SciPy": (lambda: one_by_one(fit_with_scipy), len(few) * PEER_SPECTRA),
            "lmfit": (lambda: one_by_one(fit_with_lmfit), len(few) * PEER_SPECTRA),
        },
        repeats=3,
    )
    own = times.pop("ionmill")
    print(f"Offset, gain and fit of both rows: ionmill takes {own:.1f} µs a spectrum")
    for name, each in times.items():
        print(f"  {name}: {each:.0f} µs, {each / own:.1f}× ours")
    at_35 = [fit_batch_with_numpy(*given.problems(b))[0][:, 0] for b in batches if b.mass == 35]
    ions = {
        "arrived": np.mean([day.arrived["35Cl+"] for day in days]),
        "ionmill": float(ours().rate.sel(ion="35Cl+").mean()) * 19.66,
        "NumPy": np.mean(at_35),
    }
    print("  mean ions of 35Cl+: " + ", ".join(f"{name} {n:.2f}" for name, n in ions.items()))
    by_cores = {str(cores): (lambda cores=cores: ours(cores), 1) for cores in (1, 2)}
    wall = microseconds_each(by_cores, time.perf_counter)
    print(f"  two threads against one: {wall['1'] / wall['2']:.2f}×")


if __name__ == "__main__":
    main()
