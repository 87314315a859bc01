"""A 14-month ACSM campaign at 10 minutes, from one Igor text file to every product, PMF's too."""

import multiprocessing
import os
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from contextlib import suppress
from pathlib import Path

import psutil

RUNS = 60_000
CORES = 2
MB = 2**20


def _write_campaign(path: Path, runs: int) -> None:
    from ionmill.simulate.acsm import campaign, write_igor_text

    write_igor_text(path, campaign(seed=1, runs=runs, minutes=10).waves)


def _ours(path: Path, runs: int) -> Callable[[], object]:
    from ionmill.formats.igor.waves import read_waves

    return lambda: read_waves(path)


def _matrix_starts(path: Path) -> list[int]:
    """The peers are told on which lines the two matrices start."""
    with path.open() as file:
        return [number + 2 for number, line in enumerate(file) if "\tmss" in line[:60]]


def _pandas(path: Path, runs: int) -> Callable[[], object]:
    import pandas as pd

    starts = _matrix_starts(path)

    def read(start: int) -> pd.DataFrame:
        with path.open() as file:
            for _ in range(start):
                file.readline()
            return pd.read_csv(file, sep="\t", header=None, nrows=runs)

    return lambda: [read(start) for start in starts]


def _numpy(path: Path, runs: int) -> Callable[[], object]:
    import numpy as np

    starts = _matrix_starts(path)
    return lambda: [np.loadtxt(path, skiprows=start, max_rows=runs) for start in starts]


def _time_reader(prepare: Callable, path: Path, runs: int) -> tuple[float, float]:
    """The better of two tries: wall and CPU seconds."""
    read, tries = prepare(path, runs), []
    for _ in range(2):
        wall, cpu = time.perf_counter(), time.process_time()
        read()
        tries.append((time.perf_counter() - wall, time.process_time() - cpu))
    return min(tries, key=lambda times: times[1])


def _apart(function: Callable, *arguments: object):
    """In a process of its own, whose memory does not count toward the workflow's."""
    with ProcessPoolExecutor(1, mp_context=multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def run_workflow(folder: Path) -> tuple[float, ...]:
    """Wall seconds, CPU seconds, and the peak memory of all its processes together, in MB.

    Jobs are forked and share pages: the first figure counts those once (PSS), the second in each.
    """
    command = [
        Path(sys.executable).with_name("ionmill"),
        "run",
        "config.yaml",
        "--cores",
        str(CORES),
    ]
    start, before = time.perf_counter(), os.times()
    process = subprocess.Popen(
        command, cwd=folder, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True
    )
    peaks = [(0, 0)]

    def watch() -> None:
        while process.returncode is None:
            with suppress(psutil.Error):
                top = psutil.Process(process.pid)
                used = [p.memory_full_info() for p in [top, *top.children(recursive=True)]]
                peaks.append((sum(each.pss for each in used), sum(each.rss for each in used)))
            time.sleep(0.1)

    threading.Thread(target=watch, daemon=True).start()
    _, errors = process.communicate()
    if process.returncode:
        raise RuntimeError(errors)
    wall, after = time.perf_counter() - start, os.times()
    cpu = sum(after[2:4]) - sum(before[2:4])
    return wall, cpu, *(max(kind) / MB for kind in zip(*peaks, strict=True))


def main(runs: int = RUNS) -> None:
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        path = folder / "campaign.itx"
        _apart(_write_campaign, path, runs)
        size = path.stat().st_size / MB
        print(f"ACSM campaign (synthetic): {runs} runs × 151 m/z, sample and filter, {size:.0f} MB")
        readers = {"ionmill": _ours, "numpy.loadtxt": _numpy, "pandas.read_csv": _pandas}
        times = {name: _apart(_time_reader, reader, path, runs) for name, reader in readers.items()}
        for name, (wall, cpu) in times.items():
            ratio = cpu / times["ionmill"][1]
            print(f"  read with {name:16} {wall:5.1f} s wall, {cpu:5.1f} s CPU, {ratio:.2f} × ours")
        (folder / "config.yaml").write_text("acsm: {data: campaign.itx, rie_chl_revised: 0.52}\n")
        wall, cpu, memory, resident = run_workflow(folder)
        with (folder / "results" / "acsm" / "species.csv").open() as table:
            if (rows := sum(1 for _ in table) - 1) != runs:
                raise RuntimeError(f"species.csv has {rows} rows")
        with (folder / "results" / "acsm" / "pmf" / "weighted_errors.csv").open() as table:
            if (rows := sum(1 for _ in table) - 1) < 0.9 * runs:
                raise RuntimeError(f"the matrix for PMF has {rows} rows")
        print(
            f"  file to report on {CORES} cores: {wall:.1f} s wall, {cpu:.1f} s CPU, "
            f"{memory:.0f} MB for all processes together (targets: 60 s, 1024 MB); "
            f"{resident:.0f} MB with shared pages counted in each"
        )
        for log in sorted((folder / "results" / "logs").glob("acsm_*.tsv")):
            seconds, _, rss = log.read_text().splitlines()[1].split("\t")[:3]
            print(f"    {log.stem:30} {float(seconds):5.1f} s wall, {rss} MB")


if __name__ == "__main__":
    main()
