"""The CPU time of one PMF fit beside esat's, and that of a year of rolling PMF.

    ESAT_PYTHON=/path/to/python python -m benchmarks.pmf_speed [esat] [year]

esat pins its own NumPy, so it runs in the Python that ESAT_PYTHON names.
"""

import json
import os
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from benchmarks.pmf_sets import DATA, published, simulated_year
from ionmill.acsm import apportion
from ionmill.acsm.sources.solver import Problem, solve
from ionmill.acsm.sources.starts import random_start, unanchored

STARTS = 20
# With its own defaults for stopping. Given arrays in C order, it returns unfitted factors.
ESAT = """
import json, sys, time
import numpy as np
from esat.model.sa import SA

values, errors = map(np.asfortranarray, np.load(sys.argv[1]))
model = SA(values, errors, factors=int(sys.argv[2]), method="ls-nmf", seed=1, parallel=False)
start = time.process_time()
model.initialize()
model.train()
seconds = time.process_time() - start
print(json.dumps([seconds, float((((values - model.W @ model.H) / errors) ** 2).sum())]))
"""


def esat_fit(values: np.ndarray, errors: np.ndarray, factors: int) -> list[float]:
    with tempfile.TemporaryDirectory() as folder:
        np.save(path := Path(folder, "matrix.npy"), [values, errors])
        command = [os.environ["ESAT_PYTHON"], "-c", ESAT, path, str(factors)]
        one_core = os.environ | {"RAYON_NUM_THREADS": "1", "PYTHONPATH": ""}
        done = subprocess.run(command, capture_output=True, check=True, env=one_core)
    return json.loads(done.stdout.splitlines()[-1])


def our_fits(problem: Problem, factors: int) -> tuple[float, float]:
    """The mean CPU time of single random starts, and their median Q."""
    bounds, random = unanchored(factors, problem.values.shape[1]), np.random.default_rng(0)
    solve(problem, bounds, random_start(problem, bounds, random))
    start = time.process_time()
    fits = [solve(problem, bounds, random_start(problem, bounds, random)) for _ in range(STARTS)]
    seconds = (time.process_time() - start) / STARTS
    return seconds, float(np.median([(problem.scaled_residuals(fit) ** 2).sum() for fit in fits]))


def beside_esat() -> None:
    if "ESAT_PYTHON" not in os.environ:
        print("Set ESAT_PYTHON to a Python that has esat, to compare with it")
        return
    for name, data in published().items():
        # esat's fast method takes no negative value, so neither solver gets any.
        values, factors = data.values.to_numpy().clip(min=0), data.profiles.shape[1]
        problem = Problem(values, 1 / data.errors, 4.0, 5000)
        expected = problem.expected_q(factors)
        (theirs, their_q), (ours, q) = (
            esat_fit(values, data.errors, factors),
            our_fits(problem, factors),
        )
        print(f"{name}: esat {theirs:.1f} s, Q {their_q / expected:.3f} of the expected")
        print(f"  converged: {1e3 * ours:.1f} ms, Q {q / expected:.3f}: 1/{theirs / ours:.0f}")
        for iterations in (10, 15, 20, 30, 40, 60, 80, 120, 160, 240):
            ours, q = our_fits(Problem(values, 1 / data.errors, 4.0, iterations), factors)
            if q <= their_q:
                print(f"  to esat's Q: {1e3 * ours:.1f} ms: 1/{theirs / ours:.0f}", flush=True)
                break


def year() -> None:
    data, _ = simulated_year()
    cpu, wall = time.process_time(), time.perf_counter()
    keys = {"anchors": data.profiles.iloc[:, :3], "a": 0.4, "window_days": 14, "threads": 2}
    sources = apportion(data.values, data.errors, 5, **keys)
    print(
        f"{sources['fits'].sum():,.0f} resampled fits in {sources.sizes['window']} windows, with "
        f"their starts, ranges and checks: {time.process_time() - cpu:.0f} s of CPU, "
        f"{time.perf_counter() - wall:.0f} s on two threads, "
        f"{resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024:.0f} MB"
    )


if __name__ == "__main__":
    if not DATA.is_dir():
        print(f"The PMF benchmarks need the sample data in {DATA}")
        sys.exit()
    for part in sys.argv[1:] or ("esat", "year"):
        {"esat": beside_esat, "year": year}[part]()
