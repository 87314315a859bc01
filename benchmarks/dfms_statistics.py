"""Do the DFMS errors mean what they say, and what does a real detector do to the ratios?

python -m benchmarks.dfms_statistics [TRIAL] [--missions N] [--case NAME] [--table FILE]

rates:    clean missions at three count rates, by both estimators
effects:  missions at 15 ions with all effects on, and the same without
bright:   missions at 100 ions with all effects on, where the model's errors outweigh the noise
each:     every effect alone, against a control with the same ions
switches: all effects on, and one correction off
crowded:  all effects on, with an unlisted ion as large as its neighbour, and twice as large
sources:  all effects on, from level 3 and with recovered gains
changes:  a random change of the peak shape, and memory, at 15 and 100 ions; and sound missions
examples: five such changes of fixed size
widths:   the calibration from half and twice the usual initial widths, against the usual ones
"""

import argparse
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, field, replace
from typing import Any

import pandas as pd

from ionmill.common.checks import failed_for
from ionmill.dfms.check.marks import Marks
from ionmill.dfms.model.ions import COMA, GAMMA_35
from ionmill.dfms.settings.fitting import FitSettings, LearnSettings
from ionmill.errors import IonmillError
from ionmill.simulate.dfms_effects import CHANGES, EFFECTS, NEED_THE_USER, Effects
from ionmill.simulate.dfms_mission import MASSES
from ionmill.simulate.dfms_trial import random_mission, run_trial

# As in the real archive, further masses leave the pixels of chlorine empty.
WITH_FURTHER_MASSES = tuple(sorted((*MASSES, 16, 19, 21, 22, 26, 28, 44, 45)))


@dataclass(frozen=True)
class Case:
    name: str
    effects: Effects = field(default_factory=Effects.all)
    #: The median 35Cl+ ions in a spectrum.
    ions: int = 15
    masses: tuple[int, ...] = WITH_FURTHER_MASSES
    settings: dict[str, Any] = field(default_factory=dict)
    #: The factor on the widths at which the calibration starts.
    start: float = 1.0
    #: Whether each mission draws a change of the peak shape, and a memory.
    changes: bool = False


CLEAN = Case("clean", Effects())
MISSIONS = {"rates": 100, "effects": 300, "each": 4, "switches": 4, "crowded": 40}
MISSIONS |= {"sources": 20, "widths": 20, "changes": 100, "examples": 4, "bright": 100}
EFFECTS_CASES = [CLEAN, Case("all effects"), Case("all effects, six masses", masses=MASSES)]
CASES = {
    "rates": [replace(CLEAN, ions=ions, masses=MASSES) for ions in (15, 50, 200)],
    "effects": EFFECTS_CASES,
    "bright": [Case("all effects", ions=100)],
    "widths": [replace(case, start=factor) for case in EFFECTS_CASES for factor in (1, 0.5, 2)],
    "changes": [
        Case(name, Effects(), ions, MASSES, changes=name == "changed")
        for name in ("changed", "sound")
        for ions in (15, 100)
    ],
    "examples": [Case(*each, ions, MASSES) for each in CHANGES.items() for ions in (15, 100)],
    "each": [CLEAN, *(Case(*each) for each in EFFECTS.items() if each[0] not in NEED_THE_USER)],
    "switches": [
        *(Case(name, settings={"fit": {"learn": {name: False}}}) for name, _ in LearnSettings()),
        *(Case(way, settings={"fit": {"mcp_correction": way}}) for way in ("division", "none")),
    ],
    "crowded": [Case(f"{size}×", replace(Effects.all(), unlisted_ion=size)) for size in (1, 2)],
    "sources": [Case(source, settings={"source": source}) for source in ("level3", "recovered")],
}


def one_mission(case: Case, seed: int) -> list[dict[str, Any]]:
    keys = {"ions": case.ions, "case": case.name, "seed": seed, "start": case.start}
    widths = [case.start * width for width in FitSettings().initial_widths_px]
    fit = case.settings.get("fit", {}) | {"initial_widths_px": widths}
    # Each rate has missions of its own.
    seed += 1000 * case.ions * case.changes
    effects = case.effects.with_random_changes(seed) if case.changes else case.effects
    mission = replace(random_mission(case.ions, seed, effects), masses=case.masses)
    try:
        trial = run_trial(mission, seed, **case.settings | {"fit": fit})
    except IonmillError as error:
        print(f"{keys} gives no result: {error}")
        return []
    checks, marks = trial.checks(), Marks(trial.ratios)
    alarms = [check for check in checks if check.status in ("warn", "fail")]
    keys["alarms"] = ", ".join(f"{check.name} ({check.status})" for check in alarms)
    keys["fails"] = any(check.status == "fail" for check in alarms)
    pairs = trial.ratios["n"].sel(subset="all", row="A+B", estimator="counts").to_series()
    return [
        keys
        | {"estimator": by, "ratio": ratio, "miss": miss, "error": error, "n": pairs[ratio]}
        | {"marked": bool(failed_for(marks.rests_on(ratio), checks))}
        for by in ("counts", "wla")
        for ratio, (miss, error) in trial.deviations(by).items()
    ]


def against_the_truth(table: pd.DataFrame) -> pd.DataFrame:
    table = table.assign(covered=table["miss"].abs() < table["error"], alarm=table["alarms"] != "")
    groups = table.groupby(["estimator", "ratio", "ions", "case"])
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
    is_control = table["case"] == "clean"
    both = table[~is_control].merge(table[is_control], on=["seed", "ratio"], suffixes=("", "0"))
    both["move"] = (1 + both["miss"]) / (1 + both["miss0"]) - 1
    both["kept"] = both["n"] / both["n0"]
    groups = both.groupby(["case", "ratio"], sort=False)
    shares = {
        "mean move %": groups["move"].mean(),
        "largest move %": groups["move"].agg(lambda moves: moves.abs().max()),
        "fewest pairs kept %": groups["kept"].min(),
    }
    return (100 * pd.DataFrame(shares)).round(1).assign(missions=groups["move"].count())


def against_the_usual_start(table: pd.DataFrame) -> pd.DataFrame:
    table = table[(table["estimator"] == "counts") & table["ratio"].isin([COMA, GAMMA_35])]
    usual = table[table["start"] == 1]
    both = table.drop(usual.index).merge(usual, on=["case", "seed", "ratio"], suffixes=("", "0"))
    both["move"] = ((both["miss"] - both["miss0"]) / both["error0"]).abs()
    groups = both.groupby(["case", "start"], sort=False)
    columns = {
        "median move, in σ": groups["move"].median(),
        "largest move, in σ": groups["move"].max(),
        "a check fails %": 100 * groups["fails"].mean(),
        "from the usual start %": 100 * groups["fails0"].mean(),
    }
    return pd.DataFrame(columns).round(2)


def unmarked_misses(table: pd.DataFrame) -> pd.DataFrame:
    """How far off the ratios are where no check fails, and so none is marked."""
    table = table[(table["estimator"] == "counts") & table["ratio"].isin([COMA, GAMMA_35])]
    unmarked = (table["miss"] / table["error"]).abs().where(~table["fails"])
    groups = table.assign(unmarked=unmarked).groupby("case", sort=False)
    columns = {
        "a check fails %": 100 * groups["fails"].mean(),
        "else the largest miss, in σ": groups["unmarked"].max(),
    }
    return pd.DataFrame(columns).round(1)


def right_or_marked(table: pd.DataFrame) -> pd.DataFrame:
    """What becomes of the two headline ratios. One is right if it lies within 3σ of the truth."""
    table = table[(table["estimator"] == "counts") & table["ratio"].isin([COMA, GAMMA_35])]
    is_right = table["miss"].abs() < 3 * table["error"]
    shares = {
        "right and unmarked %": is_right & ~table["marked"],
        "wrong and unmarked %": ~is_right & ~table["marked"],
        "marked %": table["marked"],
        "truth within 1σ %": table["miss"].abs() < table["error"],
        "a check warns or fails %": table["alarms"] != "",
    }
    groups = (100 * pd.DataFrame(shares)).groupby([table["case"], table["ions"]])
    return groups.mean().round(1).assign(ratios=groups.size())


def main() -> None:
    parser = argparse.ArgumentParser(usage=__doc__)
    parser.add_argument("trial", nargs="?", choices=CASES, default="rates")
    parser.add_argument("--missions", type=int)
    parser.add_argument("--cores", type=int, default=2)
    parser.add_argument("--table", help="a CSV file for the result of each mission")
    parser.add_argument("--case", help="only the case of this name")
    arguments = parser.parse_args()
    seeds = range(arguments.missions or MISSIONS[arguments.trial])
    with ProcessPoolExecutor(arguments.cores) as pool:
        cases = [case for case in CASES[arguments.trial] if arguments.case in (None, case.name)]
        jobs = [pool.submit(one_mission, case, seed) for case in cases for seed in seeds]
        table = pd.DataFrame([row for job in jobs for row in job.result()])
    print("SYNTHETIC DATA. `ions` is the median number of 35Cl+ ions in a spectrum.")
    summaries = {
        "each": against_the_control,
        "switches": unmarked_misses,
        "crowded": unmarked_misses,
        "widths": against_the_usual_start,
        "changes": right_or_marked,
        "examples": right_or_marked,
    }
    print(summaries.get(arguments.trial, against_the_truth)(table).to_string())
    if arguments.table:
        table.to_csv(arguments.table, index=False)
    missions = table.drop_duplicates(["ions", "case", "seed", "start"]).query("alarms != ''")
    print("\nMissions in which checks warn or fail:")
    print(missions.value_counts(["case", "alarms"]).to_string() if len(missions) else "none")


if __name__ == "__main__":
    main()
