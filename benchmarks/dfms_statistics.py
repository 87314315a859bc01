"""Do the DFMS errors mean what they say, and what does a real detector do to the ratios?

python -m benchmarks.dfms_statistics [rates|effects|each] [--missions N] [--cores 2]

rates:   clean missions at three count rates, by both estimators
effects: missions at 15 ions with all effects on, and the same without
each:    every effect alone, against a control with the same ions
"""

import argparse
from concurrent.futures import ProcessPoolExecutor
from typing import Any

import pandas as pd

from ionmill.dfms.model.ions import COMA, GAMMA_35
from ionmill.errors import IonmillError
from ionmill.simulate.dfms_effects import EFFECTS, NEED_THE_USER, Effects
from ionmill.simulate.dfms_trial import random_mission, run_trial

DETECTORS = {"clean": Effects(), "all effects": Effects.all(), **EFFECTS}
MISSIONS = {"rates": 200, "effects": 100, "each": 4}
#: The median 35Cl+ ions in a spectrum, and the detector.
Case = tuple[int, str]
CASES: dict[str, list[Case]] = {
    "rates": [(15, "clean"), (50, "clean"), (200, "clean")],
    "effects": [(15, "clean"), (15, "all effects")],
    "each": [(15, name) for name in ("clean", *EFFECTS) if name not in NEED_THE_USER],
}


def one_mission(case: Case, seed: int) -> list[dict[str, Any]]:
    ions, detector = case
    keys = {"ions": ions, "detector": detector, "seed": seed}
    try:
        trial = run_trial(random_mission(ions, seed, DETECTORS[detector]), seed)
    except IonmillError as error:
        print(f"{keys} gives no result: {error}")
        return []
    keys["alarms"] = ", ".join(c.name for c in trial.checks() if c.status in ("warn", "fail"))
    pairs = trial.ratios["n"].sel(subset="all", row="A+B", estimator="counts").to_series()
    return [
        keys | {"estimator": by, "ratio": ratio, "miss": miss, "error": error, "n": pairs[ratio]}
        for by in ("counts", "wla")
        for ratio, (miss, error) in trial.deviations(by).items()
    ]


def against_the_truth(table: pd.DataFrame) -> pd.DataFrame:
    table = table.assign(covered=table["miss"].abs() < table["error"], alarm=table["alarms"] != "")
    groups = table.groupby(["estimator", "ratio", "ions", "detector"])
    shares = {
        "bias %": groups["miss"].mean(),
        "± %": groups["miss"].sem(),
        "stated error %": groups["error"].median(),
        "truth within 1σ %": groups["covered"].mean(),
        "a check warns or fails %": groups["alarm"].mean(),
    }
    return (100 * pd.DataFrame(shares)).round(2).assign(missions=groups["miss"].count())


def against_the_control(table: pd.DataFrame) -> pd.DataFrame:
    table = table[(table["estimator"] == "counts") & table["ratio"].isin([COMA, GAMMA_35])]
    is_control = table["detector"] == "clean"
    both = table[~is_control].merge(table[is_control], on=["seed", "ratio"], suffixes=("", "0"))
    both["move"] = (1 + both["miss"]) / (1 + both["miss0"]) - 1
    both["kept"] = both["n"] / both["n0"]
    groups = both.groupby(["detector", "ratio"], sort=False)
    shares = {
        "mean move %": groups["move"].mean(),
        "largest move %": groups["move"].agg(lambda moves: moves.abs().max()),
        "fewest pairs kept %": groups["kept"].min(),
    }
    return (100 * pd.DataFrame(shares)).round(1).assign(missions=groups["move"].count())


def main() -> None:
    parser = argparse.ArgumentParser(usage=__doc__)
    parser.add_argument("trial", nargs="?", choices=CASES, default="rates")
    parser.add_argument("--missions", type=int)
    parser.add_argument("--cores", type=int, default=2)
    arguments = parser.parse_args()
    seeds = range(arguments.missions or MISSIONS[arguments.trial])
    with ProcessPoolExecutor(arguments.cores) as pool:
        cases = CASES[arguments.trial]
        jobs = [pool.submit(one_mission, case, seed) for case in cases for seed in seeds]
        table = pd.DataFrame([row for job in jobs for row in job.result()])
    print("SYNTHETIC DATA. `ions` is the median number of 35Cl+ ions in a spectrum.")
    summarise = against_the_control if arguments.trial == "each" else against_the_truth
    print(summarise(table).to_string())
    missions = table.drop_duplicates(["ions", "detector", "seed"]).query("alarms != ''")
    print("\nMissions in which checks warn or fail:")
    print(missions.value_counts(["detector", "alarms"]).to_string() if len(missions) else "none")


if __name__ == "__main__":
    main()
