"""The whole DFMS workflow on 10,000 to 100,000 products, beside a plain pdr and SciPy script.

It needs 11 GB in the temporary folder. Every product is of a fitted mass, and in the page cache.
"""

import os
import shutil
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import yaml

from benchmarks.dfms_peers import fit_with_scipy
from benchmarks.dfms_read import in_small_folders, read_with_pdr
from ionmill.dfms.model.ions import mass_groups
from ionmill.dfms.signal.peaks import nominal_offsets
from ionmill.simulate.dfms import simulate
from ionmill.simulate.dfms_mission import Mission

SIZES = (10_000, 40_000, 100_000)
# Four periods, so that the largest archive has periods of a real one's size.
DAYS, SPAN_DAYS = 100, 110
PEER_FILES = 300
TURNS = 3


@dataclass
class Cost:
    wall: float
    cpu: float
    #: Of the largest process.
    megabytes: float


def measure(*arguments: object) -> Cost:
    command = [Path(sys.executable).with_name("ionmill"), *map(str, arguments)]
    start = time.perf_counter()
    with tempfile.TemporaryFile("w+") as log:
        _, status, usage = os.wait4(subprocess.Popen(command, stdout=log, stderr=log).pid, 0)
        if status:
            log.seek(0)
            raise SystemExit(log.read())
    return Cost(
        time.perf_counter() - start, usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024
    )


def plain_script(files: list[Path], mission: Mission) -> float:
    """CPU seconds a file for reading, offset and fit alone, with the calibration given for free."""
    offsets = {group.mass: nominal_offsets(group) for group in mass_groups()}
    pixels = np.arange(1, 513)
    outer = ((pixels >= 10) & (pixels <= 180)) | ((pixels >= 380) & (pixels <= 500))
    start = time.process_time()
    for file in files:
        product = read_with_pdr(file)
        table = product["DFMS_HK_TABLE"]
        values = dict(zip(table.iloc[:, 0].str.strip(), table.iloc[:, 2], strict=True))
        warming = float(values["ROSINA_DFMS_SCI_MAG_TEMPERATURE"]) + 5
        centres = (
            mission.p0
            + mission.p0_per_degree * warming
            + offsets[float(values["ROSINA_DFMS_SCI_MASS"])]
        )
        for row, column in enumerate(("LEDA_A", "LEDA_B")):
            counts = product["MCP_DATA_TABLE"][column].to_numpy(float)
            signal = counts - np.polyval(np.polyfit(pixels[outer], counts[outer], 3), pixels)
            first, noise = int(centres[0]) - 18, signal[outer].std()
            peaks = [
                [centre + 1.7 * row - first, mission.core_width, mission.wing_width, 0.2, 0]
                for centre in centres
            ]
            fit_with_scipy(
                signal[first - 1 : int(centres[-1]) + 18],
                np.array(peaks),
                np.array([noise, 0.2, 0.01, 0.2 * noise]),
            )
    return (time.process_time() - start) / len(files)


def write_archive(folder: Path, size: int) -> tuple[list[Path], Mission]:
    scans = round(size / DAYS / 6)
    mission = Mission(
        days=DAYS, span_days=SPAN_DAYS, scans_per_day=scans, scan_minutes=1200 / scans, faults=False
    )
    simulate(folder, 0, mission)
    tables = {name: f"{name}.csv" for name in ("geometry", "gain_steps", "pixel_gain")}
    (folder / "config.yaml").write_text(yaml.safe_dump({"dfms": {"archive": "archive", **tables}}))
    return sorted(folder.rglob("*.TAB")), mission


def run_afresh(folder: Path) -> tuple[Cost, float]:
    """The cost of a whole run, and the seconds of the slower dry run, before it or after."""
    shutil.rmtree(folder / "results", ignore_errors=True)
    # The system drops idle pages, and the peer's few files are cached too.
    for file in folder.rglob("*.TAB"):
        file.read_bytes()
    run = ("run", folder / "config.yaml", "--out", folder / "results", "--cores", 2)
    before, cost, after = measure(*run, "--", "-n"), measure(*run), measure(*run, "--", "-n")
    return cost, max(before.wall, after.wall)


def by_rule(logs: Path) -> pd.DataFrame:
    jobs = pd.concat(
        [pd.read_csv(log, sep="\t").assign(rule=log.stem) for log in logs.glob("*.tsv")]
    )
    rules = jobs.groupby(jobs["rule"].str.replace(r"(_read|_draw)_.*", r"\1", regex=True))
    return rules.agg(jobs=("s", "size"), seconds=("s", "sum"), MB=("max_rss", "max")).round(1)


def main() -> None:
    with tempfile.TemporaryDirectory() as scratch:
        folders = [Path(scratch, str(size)) for size in SIZES]
        archives = [
            write_archive(folder, size) for folder, size in zip(folders, SIZES, strict=True)
        ]
        os.sync()
        files, mission = archives[1]
        for_pdr = in_small_folders(files[:PEER_FILES], Path(scratch, "pdr"))
        # A run's fixed cost varies by more than 30,000 files add, so the best turn counts.
        turns, peer = [], []
        for _ in range(TURNS):
            turns.append([run_afresh(folder) for folder in folders])
            peer.append(plain_script(for_pdr, mission))
        rules = by_rule(folders[-1] / "results" / "logs")
    print(f"Workflow: a plain pdr and SciPy script takes {1e3 * min(peer):.1f} ms a file")
    results = []
    for (files, _), runs in zip(archives, zip(*turns, strict=True), strict=True):
        costs, dry_runs = zip(*runs, strict=True)
        wall, cpu = min(cost.wall for cost in costs), min(cost.cpu for cost in costs)
        results.append((len(files), wall, cpu))
        print(
            f"  {len(files)} files: {wall:.0f} s on two cores; "
            f"CPU {', '.join(f'{cost.cpu:.1f}' for cost in costs)} s; "
            f"largest job {max(cost.megabytes for cost in costs):.0f} MB; "
            f"dry run {min(dry_runs):.1f} to {max(dry_runs):.1f} s"
        )
    least, first_wall, first_cpu = results[0]
    for count, wall, cpu in results[1:]:
        added = (cpu - first_cpu) / (count - least)
        print(
            f"  from {least} to {count} files: {1e6 * added:.0f} µs of CPU for each added file, "
            f"{min(peer) / added:.0f}× less than the script; {wall / first_wall:.2f}× the time"
        )
    print(rules.to_string())


if __name__ == "__main__":
    main()
