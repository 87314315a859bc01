"""Do the ACSM's errors cover the truth, and how often is a sound instrument called faulty?

All input is simulated ion by ion, written as Igor text and read as a user's file would be.
"""

import sys
import tempfile
from collections import Counter
from pathlib import Path

import numpy as np
import xarray as xr

from ionmill.acsm.check import check
from ionmill.acsm.check.diagnose import diagnose
from ionmill.acsm.flag import flag
from ionmill.acsm.model.species import SPECIES
from ionmill.acsm.quantify import quantify
from ionmill.acsm.read import read
from ionmill.acsm.settings import AcsmSettings
from ionmill.simulate.acsm import RIE_CHL_REVISED, Campaign, campaign, write_igor_text

CAMPAIGNS, RUNS = 100, 500
#: Times the simulator's air, which has about 20 µg/m³.
LEVELS = {"clean": 0.05, "polluted": 5.0}
#: What is taken from the runs, so that the errors must come from elsewhere.
METHODS = {
    "ion counts": [],
    "filter spectra, no dwell time": ["dwell_time"],
    "scatter alone": ["dwell_time", "closed"],
}


def _read(made: Campaign, folder: Path) -> tuple[xr.Dataset, AcsmSettings]:
    write_igor_text(folder / "campaign.itx", made.waves)
    # The runs with a salt are the simulator's calibrations.
    salts = made.time[made.truth["Org"].isna()].astype(str)
    settings = AcsmSettings(
        data=folder / "campaign.itx",
        rie_chl_revised=RIE_CHL_REVISED,
        excluded=[{"start": time, "end": time, "reason": "salt"} for time in salts],
    )
    return read(settings), settings


def coverage(folder: Path) -> None:
    print("Share of 5,000 runs whose truth lies within 1σ (target: 63 to 73 %)")
    for label, level in LEVELS.items():
        made = campaign(seed=1, runs=5000, level=level)
        runs, settings = _read(made, folder)
        ambient = made.truth["Org"].notna().to_numpy()
        for method, dropped in METHODS.items():
            species, shares = quantify(runs.drop_vars(dropped), settings), []
            for name in SPECIES:
                miss = np.abs(species[name].values - made.truth[name].to_numpy())
                within = miss < species[f"{name}_random_error"].values
                shares.append(f"{name} {100 * within[ambient].mean():.1f}")
            print(f"  {label:9} {method:30} {'  '.join(shares)}")


def false_alarms(folder: Path, campaigns: int) -> None:
    """Without chloride, m/z 35 is noise alone, which is the hardest case."""
    for label, level in {"filtered air": 0.0, "clean air": 0.05, "usual air": 1.0}.items():
        verdicts: dict[str, Counter] = {method: Counter() for method in METHODS}
        alarms: Counter = Counter()
        for seed in range(campaigns):
            runs, settings = _read(campaign(seed, RUNS, level=level, ages=False), folder)
            for method, dropped in METHODS.items():
                given = runs.drop_vars(dropped)
                species = flag(quantify(given, settings), settings)
                verdicts[method][diagnose(species, settings).attrs["verdict"]] += 1
                checks = check(given, species, settings)
                alarms.update(each.name for each in checks if each.status in ("warn", "fail"))
        print(f"{campaigns} sound campaigns of {RUNS} runs in {label} (target: under 5 % affected)")
        for method, counts in verdicts.items():
            print(f"  {method:30} {dict(counts)}")
        print(f"  checks that warned or failed, by all three: {dict(alarms) or 'none'}")


def onsets(folder: Path, campaigns: int) -> None:
    for label, level in {"very clean": 0.01, "clean": 0.05, "usual": 1.0}.items():
        found, inside, delays = 0, 0, []
        for seed in range(campaigns):
            made = campaign(seed, RUNS, level=level)
            runs, settings = _read(made, folder)
            diagnosis = diagnose(flag(quantify(runs, settings), settings), settings)
            if diagnosis.attrs["verdict"] == "affected":
                onset = made.time[np.argmax(made.truth["mz35"] < 0)]
                found += 1
                inside += int(diagnosis["onset_earliest"] <= onset <= diagnosis["onset_latest"])
                delays.append((diagnosis["onset"].values - onset) / np.timedelta64(1, "h"))
        print(
            f"{campaigns} ageing vaporizers in {label} air: {found} found, a median of "
            f"{np.median(delays):.1f} h late; the true onset is in the stated range in {inside}"
        )


def main(campaigns: int = CAMPAIGNS) -> None:
    with tempfile.TemporaryDirectory() as scratch:
        coverage(Path(scratch))
        false_alarms(Path(scratch), campaigns)
        onsets(Path(scratch), max(campaigns // 5, 1))


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
