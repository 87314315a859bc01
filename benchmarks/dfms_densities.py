"""Do the simulated densities of five parents with shared fragments come back within their errors?

python -m benchmarks.dfms_densities [--missions 10]

Each mission is a survey of 24 masses on a detector with every effect, calibrated from its spectra.
"""

import argparse
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from ionmill.dfms.check.fragments import fragments_explained
from ionmill.dfms.densities import neutral_densities
from ionmill.dfms.densities.step import density_table
from ionmill.simulate.dfms_coma import sensitivity_table
from ionmill.simulate.dfms_effects import Effects
from ionmill.simulate.dfms_mission import MASSES, SURVEY_MASSES
from ionmill.simulate.dfms_trial import Trial, random_mission, run_trial


def against_the_truth(trial: Trial, folder: Path) -> pd.DataFrame:
    """Each density of a trial, with the `truth` of its scan and the status of the check."""
    sensitivity_table().to_csv(path := folder / "sensitivities.csv", index=False)
    settings = trial.settings.model_copy(update={"sensitivities": path})
    densities = neutral_densities(trial.rates, settings)
    table = density_table(densities)
    times = pd.concat([day.table for day in trial.days])["time"].to_numpy()
    starts = times[:: len(trial.mission.masses)]
    scan = np.searchsorted(starts, table["time"].to_numpy(), "right") - 1
    truth = pd.concat([pd.DataFrame(day.densities) for day in trial.days])
    table["truth"] = truth.to_numpy()[scan, truth.columns.get_indexer(table["parent"])]
    return table.assign(check=fragments_explained(densities).status, scans=len(starts))


def one_mission(seed: int, folder: Path) -> pd.DataFrame:
    masses = tuple(sorted(MASSES + SURVEY_MASSES))
    mission = replace(random_mission(15, seed, Effects.all()), masses=masses, scans_per_day=6)
    return against_the_truth(run_trial(mission, seed, survey=True), folder).assign(seed=seed)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--missions", type=int, default=10)
    with tempfile.TemporaryDirectory() as folder:
        seeds = range(parser.parse_args().missions)
        table = pd.concat([one_mission(seed, Path(folder)) for seed in seeds], ignore_index=True)
    miss, parent = (table["density"] - table["truth"]).abs(), table["parent"]
    sums = table.groupby(["parent", "seed"])[["density", "truth"]].sum()
    of_mean = (sums["density"] / sums["truth"] - 1).groupby("parent")
    by_mission = table.groupby("seed")[["check", "scans"]].first()
    shares = {
        "scans with a density %": parent.value_counts() / by_mission["scans"].sum(),
        "bias %": of_mean.mean(),
        "worst mission's mean %": of_mean.agg(lambda each: each.abs().max()),
        "random error %": (table["random_error"] / table["truth"]).groupby(parent).median(),
        "within it %": (miss < table["random_error"]).groupby(parent).mean(),
        "total error %": (table["error"] / table["truth"]).groupby(parent).median(),
        "within that %": (miss < table["error"]).groupby(parent).mean(),
    }
    print((100 * pd.DataFrame(shares)).round(2).to_string())
    print("the check `fragments`:", by_mission["check"].value_counts().to_dict())


if __name__ == "__main__":
    main()
