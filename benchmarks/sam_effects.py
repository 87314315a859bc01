"""What the effects that the paper leaves out do to SAM's results, at a range of sizes.

    python -m benchmarks.sam_effects [TRIALS]

Each trial is one experiment at the brightness of Mars, by either interpretation, in both scan modes
or in one. Its constants are drawn from their errors, and its level 2 values are not given.
"""

import sys
from dataclasses import replace
from itertools import product
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import pandas as pd

import ionmill
from benchmarks.sam_statistics import MODES, drawn_run
from ionmill.errors import NoUsableInputError
from ionmill.sam.constants import INTERPRETATIONS
from ionmill.simulate.sam import write_experiment
from ionmill.simulate.sam_qms import Effects

#: The sizes of each effect, and the quantities that it biases.
EFFECTS: dict[str, tuple[tuple[float, ...], tuple[str, ...]]] = {
    "hydrocarbons": ((3e3, 1e4, 3e4), ("N2",)),
    "m32_deficit": ((0.1, 0.2, 0.35, 0.6), ("O2",)),
    "peak_shift": ((-0.15, 0.05, 0.1, 0.15, 0.2), ("N2", "CO")),
    "continuum": ((200, 1e3, 4e3), ("N2", "40Ar/36Ar")),
    "low_band_loss": ((0.02, 0.08, 0.16), ("N2", "CO")),
    "pump_down_seconds": ((100, 400), ("O2",)),
    "m22_factor": ((0.8, 0.94, 1.06, 1.2), ("Ar",)),
}


def trial(seed: int, effect: str, size: float, interpretation: str, modes: str) -> dict[str, Any]:
    random = np.random.default_rng(seed)
    run = drawn_run(random, interpretation, random.uniform(0.8, 1.25))
    run = replace(run, modes=MODES[modes], effects=Effects(**{effect: size}))
    if effect == "pump_down_seconds":
        run = replace(run, background_cycles=int(random.integers(1, 4)))
    with TemporaryDirectory() as folder:
        write_experiment(Path(folder), 25012, 45, run, random)
        try:
            table = ionmill.sam.process(archive=folder).tables["experiments"]
        except NoUsableInputError:
            return {"refused": 1.0, "missed": 0.0}
    assert isinstance(table, pd.DataFrame)
    rows = table[table.quantity.isin(EFFECTS[effect][1])]
    truth = rows.quantity.map({**run.gas, **run.isotope_ratios})
    is_marked = rows.failed_checks != ""
    is_missed = (abs(rows.value - truth) > 3 * rows.error) & ~is_marked
    return {
        "refused": 0.0,
        "marked": float(is_marked.any()),
        "missed": float(is_missed.any()),
        "largest miss": abs(rows.value / truth - 1)[is_missed].max(),
    }


def main(trials: int) -> None:
    cases = [
        (effect, size, interpretation, modes)
        for effect, (sizes, _) in EFFECTS.items()
        for size, interpretation, modes, _ in product(sizes, INTERPRETATIONS, MODES, range(trials))
    ]
    table = pd.DataFrame(
        {"effect": case[0], "size": case[1], "modes": case[3]} | trial(seed, *case)
        for seed, case in enumerate(cases)
    )
    print("Shares of the runs. A run is missed if a value is 3σ off and not marked.")
    groups = table.groupby(["effect", "size"], sort=False)
    shares = groups[["refused", "marked", "missed"]].mean()
    by_mode = table.groupby(["effect", "size", "modes"], sort=False).missed.mean().unstack()
    shown = shares.join(by_mode.add_prefix("missed, ")).join(groups["largest miss"].max())
    print(shown.assign(runs=groups.size()).round(2).to_string())


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 3)
