"""The whole DFMS workflow at two sizes, beside pdr with SciPy and a careful NumPy script.

python -m benchmarks.dfms_workflow [--files 153600] [--turns 3] [--only chlorine|survey]

Every product is fitted, and lies in the page cache. The archives have all the effects that ionmill
learns. They need 75 kB a file in the temporary folder.
"""

import argparse
import os
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd
import yaml

from benchmarks.dfms_scripts import (
    Areas,
    Calibration,
    careful_numpy,
    in_small_folders,
    pdr_and_scipy,
)
from ionmill.dfms.model.detector import pixels_from_p0
from ionmill.dfms.model.ions import parse_ion
from ionmill.products import open_product
from ionmill.simulate.dfms import simulate
from ionmill.simulate.dfms_effects import Effects
from ionmill.simulate.dfms_mission import MASSES, SURVEY_MASSES, Mission, simulate_days

ARCHIVES = {"chlorine": MASSES, "survey": tuple(sorted(MASSES + SURVEY_MASSES))}
# Eight periods of 28 days.
DAYS, SPAN_DAYS = 32, 223
PDR_FILES = 120
MISSION_FILES, MISSION_PERIODS = 2_000_000, 35


@dataclass
class Cost:
    wall: float
    cpu: float
    #: Of the largest process.
    megabytes: float


@dataclass
class Archive:
    folder: Path
    mission: Mission
    files: list[Path]

    def cache(self) -> None:
        """The system drops idle pages."""
        for file in self.files:
            file.read_bytes()

    def run(self, cores: int, *options: str) -> Cost:
        """`ionmill run`, from nothing to the report."""
        results = self.folder / "results"
        shutil.rmtree(results, ignore_errors=True)
        self.cache()
        program = Path(sys.executable).with_name("ionmill")
        arguments = ["run", self.folder / "config.yaml", "--out", results, "--cores", str(cores)]
        start = time.perf_counter()
        with tempfile.TemporaryFile("w+") as log:
            process = subprocess.Popen([program, *arguments, *options], stdout=log, stderr=log)
            _, status, usage = os.wait4(process.pid, 0)
            if status:
                log.seek(0)
                raise SystemExit(log.read())
        wall = time.perf_counter() - start
        return Cost(wall, usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024)

    def rules(self) -> pd.DataFrame:
        """The jobs of the last run, by rule."""
        logs = (self.folder / "results" / "logs").glob("*.tsv")
        jobs = pd.concat(pd.read_csv(log, sep="\t").assign(rule=log.stem) for log in logs)
        rule = jobs["rule"].str.replace(r"^(dfms_(?:read|fit|draw))_.*", r"\1", regex=True)
        return jobs.groupby(rule).agg(
            jobs=("s", "size"), cpu_s=("cpu_time", "sum"), MB=("max_rss", "max")
        )


def write_archive(folder: Path, kind: str, files: int) -> Archive:
    masses = ARCHIVES[kind]
    scans = max(round(files / DAYS / len(masses)), 1)
    mission = Mission(
        days=DAYS,
        span_days=SPAN_DAYS,
        scans_per_day=scans,
        scan_minutes=1300 / scans,
        masses=masses,
        chlorine_ions=60,
        faults=False,
        # A copy is not fitted, and would flatter the time for a file.
        effects=replace(Effects.all(), copies=0),
    )
    simulate(folder, 0, mission)
    tables = {name: f"{name}.csv" for name in ("geometry", "gain_steps", "pixel_gain")}
    settings = {"archive": "archive", **tables, "survey": kind == "survey"}
    (folder / "config.yaml").write_text(yaml.safe_dump({"dfms": settings}))
    return Archive(folder, mission, sorted(folder.rglob("*.TAB")))


def cpu_seconds(work: Callable[[], object]) -> float:
    start = time.process_time()
    work()
    return time.process_time() - start


def best(costs: list[Cost]) -> Cost:
    """A busy machine only ever adds time."""
    return Cost(
        min(cost.wall for cost in costs),
        min(cost.cpu for cost in costs),
        max(cost.megabytes for cost in costs),
    )


def verdict(is_met: bool) -> str:
    return "met" if is_met else "MISSED"


def compare_results(archive: Archive, areas: Areas, given: Calibration) -> None:
    """The ions that each finds in the unflagged rows, against those that arrived there."""
    mission, rates = archive.mission, open_product(archive.folder / "results/dfms/ion_rates.nc")
    arrived = [day.arrived for day in simulate_days(mission, 0)]
    for name in ("35Cl+", "H35Cl+", "37Cl+"):
        ion = parse_ion(name)
        own = rates.isel(spectrum=rates.commanded_mass.values == ion.nominal_mz)
        own = own.transpose("spectrum", ...)
        is_good = own.qc.values == 0
        truth = np.concatenate([day[name] for day in arrived])[is_good].sum()
        place = pixels_from_p0(ion.mz, ion.nominal_mz, mission.zoom)
        peak = np.abs(np.array(given.offsets[ion.nominal_mz]) - place).argmin()
        script = areas[ion.nominal_mz][..., peak][is_good].sum() / truth - 1
        ours = (own.rate.sel(ion=name) * own.integration_time).values[is_good].sum() / truth - 1
        print(f"  {name} against the truth: {ours:+.1%}; by the NumPy script: {script:+.1%}")


def compare(kind: str, small: Archive, large: Archive, turns: int) -> None:
    given = Calibration(large.mission)
    for_pdr = in_small_folders(large.files[:PDR_FILES], large.folder / "pdr")
    runs: list[tuple[Cost, Cost, Cost]] = []
    scipy_times, numpy_times = [], []
    for _ in range(turns):
        runs.append((small.run(2), large.run(1), large.run(2)))
        scipy_times.append(cpu_seconds(lambda: pdr_and_scipy(for_pdr, given)) / len(for_pdr))
        small.cache()
        numpy_cpu = cpu_seconds(lambda: careful_numpy(small.folder / "archive", given))
        numpy_times.append(numpy_cpu / len(small.files))
    few, one_core, many = (best(list(costs)) for costs in zip(*runs, strict=True))
    added_files = len(large.files) - len(small.files)
    ours = (many.cpu - few.cpu) / added_files
    scipy, numpy = min(scipy_times), min(numpy_times)
    speedup, growth = one_core.wall / many.wall, many.wall / few.wall
    megabytes = max(many.megabytes, one_core.megabytes)

    print(f"\n{kind.capitalize()}, {len(ARCHIVES[kind])} masses (SYNTHETIC DATA)")
    for archive, cost in ((small, few), (large, many)):
        files = len(archive.files)
        total = f"{cost.wall:.1f} s on 2 cores, {cost.cpu:.1f} s of CPU"
        peers = f"the NumPy script {files * numpy:.1f} s, pdr with SciPy {files * scipy:.0f} s"
        print(f"  {files} files: {total}; at their pace, {peers}")
    compare_results(small, careful_numpy(small.folder / "archive", given), given)
    if ours <= 0:
        raise SystemExit(
            "The larger archive took less time: the machine is busy, or --files small."
        )
    print(f"  each added file: {1e6 * ours:.0f} µs of CPU")
    for name, peer, target in (("pdr with SciPy", scipy, 200), ("the NumPy script", numpy, 1)):
        ratio = f"{peer / ours:.3g}× ours; target {target}×"
        print(f"  {name}: {1e6 * peer:.0f} µs, {ratio}: {verdict(peer / ours >= target)}")
    print(f"  two cores against one: {speedup:.2f}×; target 1.7×: {verdict(speedup >= 1.7)}")
    times = f"{len(large.files) / len(small.files):.1f}× the files take {growth:.2f}× the time"
    print(f"  {times}; target 11×: {verdict(growth <= 11)}")
    print(f"  largest process: {megabytes:.0f} MB; target 1 GB: {verdict(megabytes <= 1000)}")

    # These are of the last turn alone, and so noisier than the totals.
    rules, before = large.rules(), small.rules()
    rules["µs an added file"] = 1e6 * (rules["cpu_s"] - before["cpu_s"]) / added_files
    print(rules.round(1).to_string())
    estimate_mission(few, many, added_files, rules)
    print(f"  dry run: {large.run(2, '--', '-n').wall:.1f} s")


def estimate_mission(few: Cost, many: Cost, added_files: int, rules: pd.DataFrame) -> None:
    """Linear in the files. On a cluster, only the rules with a job for each period get faster."""
    factor = MISSION_FILES / added_files
    cpu = few.cpu + factor * (many.cpu - few.cpu)
    two_cores = few.wall + factor * (many.wall - few.wall)
    by_period = rules.loc[["dfms_read", "dfms_fit"], "µs an added file"].sum() * MISSION_FILES / 1e6
    cluster = cpu - by_period + by_period / MISSION_PERIODS
    print(
        f"  {MISSION_FILES:,} such files, without the disk: {cpu / 60:.1f} min of CPU; "
        f"{two_cores / 60:.1f} min on two cores; {cluster / 60:.1f} min on {MISSION_PERIODS}"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--files", type=int, default=153_600, help="in the larger archive")
    parser.add_argument("--turns", type=int, default=3)
    parser.add_argument("--only", choices=ARCHIVES)
    arguments = parser.parse_args()
    kinds = [arguments.only] if arguments.only else list(ARCHIVES)
    with tempfile.TemporaryDirectory() as scratch:
        with ProcessPoolExecutor(2) as pool:
            written = {
                (kind, share): pool.submit(
                    write_archive, Path(scratch, f"{kind}{share}"), kind, arguments.files // share
                )
                for share in (1, 10)
                for kind in kinds
            }
        os.sync()
        # This compiles the kernels.
        written[kinds[-1], 10].result().run(2, "--", "dfms/summary.json")
        for kind in kinds:
            compare(kind, written[kind, 10].result(), written[kind, 1].result(), arguments.turns)


if __name__ == "__main__":
    main()
