"""SAM's evolved gas: the time and memory of a whole run, and the errors of planted releases.

python -m benchmarks.sam_evolved_gas [RUNS]
"""

import resource
import shutil
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd
import psutil

import ionmill
from ionmill.simulate.sam import NOTE
from ionmill.simulate.sam_oven import Heating, Release, heat, write_testbed_table

#: As many readings as a real testbed run: 127,000.
WHOLE_RUN = Heating(seconds=2620, masses=tuple(range(2, 172)))
DIFFERENT_RUNS = 5
PARENTS = {"H2O": 18, "O2": 32, "SO2": 64, "CO2": 44}


def speed(folder: Path, count: int) -> None:
    random = np.random.default_rng(1)
    paths = [folder / "archive" / f"run{number:03}.csv" for number in range(count)]
    for number, path in enumerate(paths):
        if number < DIFFERENT_RUNS:
            write_testbed_table(path, heat(WHOLE_RUN, random), NOTE)
        else:
            shutil.copy(paths[number % DIFFERENT_RUNS], path)
    start = time.process_time()
    for path in paths:
        pd.read_csv(path, comment="#")
    peer = time.process_time() - start
    (folder / "config.yaml").write_text("sam: {archive: archive}")
    command = [str(Path(sys.executable).with_name("ionmill")), "run", "config.yaml", "--cores", "2"]
    start, memory = time.perf_counter(), 0
    with subprocess.Popen(command, cwd=folder, stdout=subprocess.DEVNULL) as run:
        while run.poll() is None:
            with suppress(psutil.Error):
                family = [parent := psutil.Process(run.pid), *parent.children(recursive=True)]
                memory = max(memory, sum(one.memory_full_info().pss for one in family))
            time.sleep(0.25)
    wall, usage = time.perf_counter() - start, resource.getrusage(resource.RUSAGE_CHILDREN)
    cpu = usage.ru_utime + usage.ru_stime
    assert len(pd.read_csv(folder / "results" / "sam" / "evolved_gas_runs.csv")) == count
    print(f"{count} runs, with figures and report: {wall:.0f} s on two cores, {cpu:.0f} s of CPU")
    print(f"  {memory / 1e6:.0f} MB in all processes together")
    print(f"  {cpu / peer:.1f} times the CPU in which pandas only reads the files ({peer:.1f} s)")


def accuracy(folder: Path, count: int) -> None:
    """Every other run is a blank. The others have one release, which may fold over."""
    random, planted = np.random.default_rng(2), {}
    for number in range(2 * count):
        gas = str(random.choice(list(PARENTS)))
        one = Release(gas, *random.uniform([250, 15], [750, 50]), 10 ** random.uniform(7.5, 9.3))
        planted[f"run{number}"] = [one] * (number % 2)
        run = Heating(planted[f"run{number}"], drift=random.uniform(-0.3, 0.5))
        write_testbed_table(folder / f"run{number}.csv", heat(run, random), NOTE)
    table = ionmill.sam.process(archive=folder).tables["evolved_gas"]
    assert isinstance(table, pd.DataFrame)
    pulls, false = [], 0
    for name, releases in planted.items():
        own = table[table.experiment == name]
        false += not releases and len(own) > 0
        for one in releases:
            for row in own[own.mz == PARENTS[one.gas]].nlargest(1, "counts").to_dict("records"):
                pulls.append(((row["counts"] - one.counts) / row["error"], row["failed_checks"]))
    off = [marks for pull, marks in pulls if abs(pull) > 3]
    print(f"{false} of {count} blanks have a release; {len(pulls)} of {count} releases are found")
    print(
        f"  {len(off)} are over 3σ from the planted counts, of which {off.count('')} are not marked"
    )


if __name__ == "__main__":
    for part in (speed, accuracy):
        with TemporaryDirectory() as scratch:
            part(Path(scratch), int(sys.argv[1]) if sys.argv[1:] else 100)
