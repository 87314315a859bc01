"""A station's years: how well mass closure finds a step, and five years to all their files."""

import sys
import tempfile
from pathlib import Path

import numpy as np
import xarray as xr
import yaml
from scipy.signal import lfilter

from benchmarks.acsm_campaign import run_workflow
from ionmill.acsm.check.closure import mass_closure
from ionmill.acsm.closure import compare_masses
from ionmill.acsm.closure.change_points import find_steps
from ionmill.acsm.settings.station import ClosureSettings
from ionmill.common.checks import Check
from ionmill.simulate import acsm_station
from ionmill.simulate.acsm import write_table

YEARS = 100


def closure_of(station: acsm_station.Station) -> tuple[xr.Dataset, Check]:
    """Without the files, whose reading would take most of the time."""
    runs = station.runs.rename(columns={"OM": "Org", "Cl": "Chl"})
    time = runs.pop("acsm_utc_time").to_numpy("datetime64[ns]")
    runs = runs.assign(Chl_default=runs["Chl"], qc=0)
    species = xr.Dataset({name: ("time", runs[name]) for name in runs}, {"time": time})
    others = station.others.loc[runs.index]
    about = {"long_name": "PM1", "units": "ug m-3", "step_s": 1800}
    external = xr.Dataset(
        {
            "PM1": ("time", others["PM1 (ug/m3)"], about),
            "BC": ("time", others["BC (ng/m3)"] / 1000),
        },
        attrs={"mass": "PM1", "black_carbon": "BC"},
    )
    closure = compare_masses(species, external, ClosureSettings())
    return closure, mass_closure(closure, species, ClosureSettings())


def trials() -> None:
    sound = [closure_of(acsm_station.make_station(seed, step_factor=1))[1] for seed in range(YEARS)]
    print(f"Of {YEARS} sound years, {sum(c.status != 'pass' for c in sound)} raise an alarm")
    for factor in (0.7, 1 / 1.3, 1.3):
        failed = dated = 0
        for seed in range(YEARS, 2 * YEARS):
            # Not in the gap of the simulated pump, in which no step can be dated.
            day = np.random.default_rng(seed).choice([*range(20, 155), *range(177, 345)])
            closure, check = closure_of(acsm_station.make_station(seed, 365, day, factor))
            errors = closure["step_day"].values - (acsm_station.START + np.timedelta64(day, "D"))
            failed += check.status == "fail"
            dated += bool((abs(errors) <= np.timedelta64(73, "h")).any())
        print(f"A step to {factor:.2f} times: {failed} fail, {dated} are dated within three days")


def other_noise(years: int = 30) -> None:
    """Daily ratios that scatter, wander and follow the seasons otherwise than the simulator's."""
    rng, days = np.random.default_rng(0), np.arange(365)

    def year(scatter: float, correlation: float, seasons: float) -> np.ndarray:
        noise = lfilter([np.sqrt(1 - correlation**2)], [1, -correlation], rng.normal(size=600))
        return scatter * noise[-365:] + seasons * np.sin(days / 58 + rng.uniform(0, 2 * np.pi))

    for noise in (
        (0.15, 0, 0.1),
        (0.1, 0.6, 0.15),
        (0.08, 0.9, 0.1),
        (0.15, 0.7, 0.1),
        (0.05, 0.97, 0.2),
    ):
        alarms = sum(bool(find_steps(days, year(*noise), np.log(1.15))) for _ in range(years))
        found = dated = 0
        for day in rng.integers(20, 345, years):
            steps = find_steps(days, year(*noise) + np.log(0.7) * (days >= day), np.log(1.15))
            found += bool(steps)
            dated += any(abs(step.index - day) <= 3 for step in steps)
        print(
            f"Scatter, correlation, seasons {noise}: {alarms} alarms, {found} found, {dated} dated"
        )


def five_years() -> None:
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        section = acsm_station.simulate(folder, seed=1)
        station = acsm_station.make_station(1, days=5 * 365 + 1, step_factor=1)
        for name, table in (("species", station.runs), ("others", station.others)):
            times = table.iloc[:, 0].to_numpy("datetime64[s]") - np.timedelta64(4 * 365 + 1, "D")
            write_table(folder / f"{name}.csv", [table.assign(**{table.columns[0]: times})])
        section |= {name: str(section[name]) for name in ("data", "logbook", "external")}
        section["ebas"]["metadata"] = str(section["ebas"]["metadata"])
        (folder / "config.yaml").write_text(yaml.safe_dump({"acsm": section}))
        wall, cpu, memory, _ = run_workflow(folder)
        files = len(list(folder.glob("results/acsm/ebas/*.nas")))
        print(
            f"Five years, {files} EBAS files: {wall:.0f} s wall, {cpu:.0f} s CPU, {memory:.0f} MB"
        )


if __name__ == "__main__":
    parts = {part.__name__: part for part in (trials, other_noise, five_years)}
    for name in sys.argv[1:] or parts:
        parts[name]()
