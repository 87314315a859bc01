"""Do the DFMS errors mean what they say, and how biased is each estimator?

python -m benchmarks.dfms_statistics [--missions 200] [--cores 2]
"""

import argparse
from concurrent.futures import ProcessPoolExecutor

import pandas as pd

from ionmill.simulate.dfms_trial import random_mission, run_trial

# Median 35Cl+ ions in a spectrum, and the share of the missions that is run at that rate.
RATES = {15: 1.0, 50: 0.25, 200: 1.0}


def deviations(ions: float, seed: int) -> list[tuple[float, str, str, float, float]]:
    trial = run_trial(random_mission(ions, seed), seed)
    return [
        (ions, estimator, ratio, *found)
        for estimator in ("counts", "wla")
        for ratio, found in trial.deviations(estimator).items()
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--missions", type=int, default=200)
    parser.add_argument("--cores", type=int, default=2)
    arguments = parser.parse_args()
    rates = [
        ions for ions, share in RATES.items() for _ in range(round(share * arguments.missions))
    ]
    with ProcessPoolExecutor(arguments.cores) as pool:
        rows = [row for rows in pool.map(deviations, rates, range(len(rates))) for row in rows]
    table = pd.DataFrame(rows, columns=["ions", "estimator", "ratio", "deviation", "error"])
    table["covered"] = table["deviation"].abs() < table["error"]
    groups = table.groupby(["estimator", "ratio", "ions"])
    percent = {
        "bias %": groups["deviation"].mean(),
        "± %": groups["deviation"].sem(),
        "stated error %": groups["error"].median(),
        "truth within 1σ %": groups["covered"].mean(),
    }
    print("SYNTHETIC DATA. `ions` is the median number of 35Cl+ ions in a spectrum.")
    print((100 * pd.DataFrame(percent)).round(2).assign(missions=groups.size()).to_string())


if __name__ == "__main__":
    main()
