"""SAM on simulated archives: the m/z 22 interpretation, false alarms, dead time and folds.

    python -m benchmarks.sam_statistics [TRIALS]

Each trial draws its atmosphere and brightness. Its instrument's constants and its isotope ratios
are drawn from their stated errors, so it is sound, but never exactly as ionmill assumes.
"""

import sys
from dataclasses import replace
from itertools import product
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import pandas as pd

from ionmill.common.provenance import rejections
from ionmill.sam.check import run_checks
from ionmill.sam.constants import INTERPRETATIONS, load_constants
from ionmill.sam.flag import read_level2
from ionmill.sam.measure import measure_archive
from ionmill.sam.retrieve import retrieve
from ionmill.sam.settings import IsotopeRatios, SamSettings
from ionmill.simulate.sam import MARS, with_level2_noise, write_experiment, write_level2
from ionmill.simulate.sam_qms import (
    EARLY,
    LATE,
    SENSITIVITY,
    Counter,
    Run,
    by_second_interpretation,
)

#: Times the brightness that the interpretation expects on Mars.
BRIGHTNESS = {"dim": (0.25, 0.7), "Mars": (0.7, 1.4), "bright": (1.4, 2.5)}
MODES = {"both": (0, 1), "unit": (0,), "fractional": (1,)}
LABELS = ("reading", "brightness", "modes", "level 2", "case")
#: Sol and levels. The ceiling rises between the third and the fourth.
MISSION = {100: "1a 1b", 900: "1b", 1800: "1a", 2100: "1a", 2600: "1a 1b", 3300: "1b"}


def drawn_run(random: np.random.Generator, interpretation: str, brightness: float) -> Run:
    minor = {gas: MARS[gas] * random.uniform(0.6, 1.6) for gas in list(MARS)[1:]}
    expected = IsotopeRatios()
    isotopes = {
        "45/44": expected.m45_m44 * random.normal(1, expected.error),
        "46/44": expected.m46_m44 * random.normal(1, expected.error),
        "40Ar/36Ar": random.normal(1900, 300),
    }
    gas = {"CO2": 1 - sum(minor.values()), **minor}
    run = Run(gas, (brightness,), sample_cycles=8, isotope_ratios=isotopes)
    run = by_second_interpretation(run) if interpretation == "second" else run
    return replace(run, constants=random.normal(run.constants, load_constants().errors))


def judged(archive: Path, run: Run, interpretation: str, *, force: bool) -> dict[str, Any]:
    settings, level2 = SamSettings(archive=archive), read_level2(archive)
    signals = measure_archive(settings)
    scans, results = retrieve(signals, load_constants(), settings, level2)
    checks = run_checks(scans, results, level2)
    failed = [check.name for check in checks if check.status == "fail"]
    if "vmr" not in results:
        return {"lost": 1.0, "failed": [f"no result: {rejections(results)[0][1][:40]}"]}
    pulls = ((results.vmr - list(run.gas.values())) / results.vmr_error).values[:, list(run.modes)]
    is_right = results.attrs["reading"] == interpretation
    row = {
        "right": is_right,
        "alarm": bool(failed),
        "wrong, unmarked": not is_right and not failed,
        "lost": np.isnan(pulls).mean() + 1 - len(pulls) / len(np.unique(signals.experiment)),
        "within 3": np.mean(abs(pulls[np.isfinite(pulls)]) < 3),
        "mean square": np.nanmean(pulls**2),
        "failed": failed,
        "warned": [check.name for check in checks if check.status == "warn"],
    }
    if force:
        (wrong,) = set(INTERPRETATIONS) - {interpretation}
        forced = retrieve(
            signals, load_constants(), SamSettings(archive=archive, reading=wrong), level2
        )
        row["forced fails"] = any(check.status == "fail" for check in run_checks(*forced, level2))
    return row


def two_experiments(
    seed: int, interpretation: str, band: str, modes: str, level2: bool
) -> dict[str, Any]:
    random = np.random.default_rng(seed)
    run = drawn_run(random, interpretation, random.uniform(*BRIGHTNESS[band]))
    run = replace(run, modes=MODES[modes])
    with TemporaryDirectory() as folder:
        for number, sol in ((25012, 45), (25027, 77)):
            pressure = run.pressures[0] * random.uniform(0.9, 1.1)
            write_experiment(Path(folder), number, sol, replace(run, pressures=(pressure,)), random)
            if level2:
                write_level2(Path(folder), number, sol, with_level2_noise(run.gas, random))
        return judged(Path(folder), run, interpretation, force=True)


def mission(seed: int) -> dict[str, Any]:
    """The late runs are brighter: their m/z 40 reaches 6e6 counts/s."""
    random = np.random.default_rng(seed)
    run = drawn_run(random, "second", 1.0)
    with TemporaryDirectory() as folder:
        for sol, levels in MISSION.items():
            late = replace(run, pressures=(random.uniform(7, 12),), counter=LATE)
            own = late if sol > 2000 else run
            write_experiment(Path(folder), 25000 + sol, sol, own, random, levels=(*levels.split(),))
        return judged(Path(folder), run, "second", force=False)


def folded_argon(counter: Counter, level: str, modes: str, height: float) -> dict[str, Any]:
    """A run whose m/z 40 is `height` times the rate at which the detector collapses."""
    random = np.random.default_rng(round(100 * height))
    argon = height * counter.collapse / SENSITIVITY / 8
    gas = MARS | {"Ar": argon, "CO2": MARS["CO2"] + MARS["Ar"] - argon}
    run = by_second_interpretation(Run(gas, (2.0,), modes=MODES[modes], counter=counter))
    sol = 2500 if counter is LATE else 100
    with TemporaryDirectory() as folder:
        dim = replace(run, pressures=(2.0,))
        write_experiment(Path(folder), 25001, sol, dim, random, levels=("1a", "1b"))
        write_experiment(Path(folder), 25002, sol, run, random, levels=(level,))
        settings = SamSettings(archive=folder)
        results = retrieve(measure_archive(settings), load_constants(), settings)[1]
    own = results.sel(gas="Ar").reindex(experiment=[25002])
    pulls = abs(own.vmr - argon) / own.vmr_error
    return {"gives a number": bool(pulls.notnull().any()), "wrong": bool((pulls > 3).any())}


def show(table: pd.DataFrame, *by: str) -> None:
    measures = table.drop(columns=["failed", "warned", *LABELS], errors="ignore").astype(float)
    groups = measures.groupby([table[name] for name in by], sort=False)
    print(groups.mean().assign(runs=groups.size()).round(3).to_string(), "\n")


def main(trials: int) -> None:
    cases = list(product(INTERPRETATIONS, BRIGHTNESS, MODES, (False, True))) * trials
    rows = [
        {"reading": interpretation, "brightness": band, "modes": modes, "level 2": str(level2)}
        | two_experiments(seed, interpretation, band, modes, level2)
        for seed, (interpretation, band, modes, level2) in enumerate(cases)
    ]
    table = pd.DataFrame(rows).assign(case="all")
    for by in (("reading", "brightness"), ("modes",), ("level 2",), ("case",)):
        show(table, *by)
    missions = pd.DataFrame([mission(seed) for seed in range(3 * trials)]).assign(case="mission")
    show(missions, "case")
    for runs in (table, missions):
        print("Failed checks:", runs.failed.explode().value_counts().to_dict())
        print("Warnings:", runs.warned.explode().value_counts().to_dict(), "\n")
    folds = [
        {"case": f"m/z 40 at {height} of the collapse"}
        | folded_argon(counter, level, modes, height)
        for height in (0.3, 0.6, 0.9, 1.03, 1.06, 1.1, 1.15, 1.2, 1.3)
        for counter, level, modes in product((EARLY, LATE), ("1a", "1b"), MODES)
    ]
    show(pd.DataFrame(folds), "case")


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 10)
