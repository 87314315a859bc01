"""Is a drift of 37Cl/35Cl reported, and do the upper limits of trace ions hold?

python -m benchmarks.dfms_periods [--missions 100] [--cores 2]

Each mission has its own optics, true ratios and rough detector, and is calibrated from its own
spectra. Two trace ions are planted at up to a few σ, where a limit fails most often.
"""

import argparse
import tempfile
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ionmill.dfms.check.constancy import NAME
from ionmill.dfms.model.detector import INTEGRATION_TIME
from ionmill.dfms.read.tally import Tally
from ionmill.dfms.run.results import DfmsResults, process_parts
from ionmill.dfms.settings import DfmsSettings
from ionmill.simulate.dfms import as_spectra, write_tables
from ionmill.simulate.dfms_effects import Effects
from ionmill.simulate.dfms_mission import MASSES, Mission, simulate_days
from ionmill.simulate.dfms_trial import random_mission

#: The 35Cl+ ions in a spectrum, and the drift of 37Cl/35Cl over the mission.
CASES = [(100, 0.3), (100, 0.0), (15, 0.0)]
# One stands clear of other peaks, and one lies 8 pixels from CO2+. By ion: its mass, and the most
# ions in a spectrum.
TRACE_IONS = {"H2[35Cl]+": (37, 1.0), "N2O+": (44, 4.0)}
SPANS = {"mission": None, "five months": ("2015-01-01", "2015-06-01")}


def results_of(mission: Mission, seed: int, folder: Path) -> DfmsResults:
    days = simulate_days(mission, seed)
    write_tables(folder, mission, [day.geometry for day in days])
    tables = {name: folder / f"{name}.csv" for name in ("geometry", "gain_steps", "pixel_gain")}
    settings = DfmsSettings(archive=folder, ions=list(TRACE_IONS), **tables)
    return process_parts([as_spectra(days)], Tally(), settings)


def one_mission(ions: int, drift: float, seed: int) -> tuple[dict[str, Any], list[dict[str, Any]]]:
    random = np.random.default_rng([seed, 2])
    planted = {ion: random.uniform(0, most) for ion, (_, most) in TRACE_IONS.items()}
    mission = replace(
        random_mission(ions, seed, Effects.all()),
        masses=tuple(sorted((*MASSES, 16, 21, 26, 44))),
        chlorine_drift=drift * random.choice([-1, 1]),
        trace_ions=tuple(planted.items()),
    )
    with tempfile.TemporaryDirectory() as folder:
        results = results_of(mission, seed, Path(folder))
    status = results.checks.set_index("check")["status"][NAME]
    limits = []
    for ion, (mass, _) in TRACE_IONS.items():
        for span, period in SPANS.items():
            found = results.coadd(mass, period).ions.set_index("ion").loc[ion]
            truth = planted[ion] / INTEGRATION_TIME
            limits.append(
                {
                    "seed": seed,
                    "ion": ion,
                    "span": span,
                    "holds": found["upper_limit"] >= truth,
                    "detected": found["detected"],
                    "marked": found["failed_checks"] != "",
                    "pull": (found["mean_rate"] - truth) / found["error"],
                }
            )
    return {"ions": ions, "drift": drift, "not constant": status == "fail"}, limits


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--missions", type=int, default=100, help="of each case")
    parser.add_argument("--cores", type=int, default=2)
    arguments = parser.parse_args()
    cases = [(*case, seed) for seed, case in enumerate(CASES * arguments.missions)]
    with ProcessPoolExecutor(arguments.cores) as pool:
        verdicts, limits = zip(*pool.map(one_mission, *zip(*cases, strict=True)), strict=True)

    print("SYNTHETIC DATA. Missions in which an isotope ratio is reported as not constant:")
    print(pd.DataFrame(verdicts).groupby(["ions", "drift"])["not constant"].agg(["sum", "size"]))
    print("\nUpper limits at 95 %; the pull is the measured less the true rate, over its error:")
    table = pd.DataFrame([row for rows in limits for row in rows])
    shares = table.groupby(["ion", "span"])[["holds", "detected", "marked"]].mean()
    pulls = table[~table["marked"]].groupby(["ion", "span"])["pull"].agg(["size", "mean", "std"])
    print(shares.join(pulls.add_prefix("unmarked: pull ")).round(3).to_string())
    print("\nRates that are over 4σ off:")
    print(table[table["pull"].abs() > 4].round(1).to_string(index=False))


if __name__ == "__main__":
    main()
