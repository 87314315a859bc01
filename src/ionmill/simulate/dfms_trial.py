"""Analyse a simulated mission in memory, to hold the results against its truth."""

import tempfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from ionmill.common.checks import Check
from ionmill.dfms.aggregate.step import aggregate
from ionmill.dfms.calibrate.step import calibrate
from ionmill.dfms.check import check_results
from ionmill.dfms.fit.step import fit_spectra
from ionmill.dfms.flag.locate import locate
from ionmill.dfms.flag.step import flag_spectra
from ionmill.dfms.model.ions import CL, COMA, CS2, GAMMA_35
from ionmill.dfms.settings import DfmsSettings
from ionmill.dfms.signal.gain_tables import find_gains
from ionmill.simulate.dfms import as_spectra, write_tables
from ionmill.simulate.dfms_effects import Effects
from ionmill.simulate.dfms_mission import Day, Mission, simulate_days


@dataclass
class Trial:
    mission: Mission
    days: list[Day]
    calibration: xr.Dataset
    rates: xr.Dataset
    ratios: xr.Dataset
    settings: DfmsSettings

    def checks(self) -> list[Check]:
        return check_results(self.rates, self.settings)

    def deviations(self, estimator: str = "counts") -> dict[str, tuple[float, float]]:
        """Each ratio's relative deviation from the truth, and its relative random error."""
        chlorine, found = self.mission.chlorine_ratio, {}
        truths = {
            COMA: chlorine,
            CL: chlorine,
            GAMMA_35: self.mission.cl_to_hcl,
            CS2: self.mission.cs2_ratio,
        }
        for name, truth in truths.items():
            ours = self.ratios.sel(ratio=name, subset="all", row="A+B", estimator=estimator)
            found[name] = float(ours.value) / truth - 1, float(ours.value_random_error) / truth
        return found


def random_mission(ions: float, seed: int, effects: Effects | None = None) -> Mission:
    """A mission of 320 scans, with its own optics, true ratios and places of the effects."""
    random = np.random.default_rng([seed, 1])
    core = random.uniform(2.8, 4.2)
    return Mission(
        days=20,
        span_days=500,
        scans_per_day=16,
        faults=False,
        chlorine_ions=ions,
        h34s_to_chlorine=10 ** random.uniform(-1, 1),
        chlorine_ratio=random.uniform(0.28, 0.38),
        cl_to_hcl=random.uniform(0.4, 0.7),
        p0=random.uniform(270, 300),
        p0_per_degree=random.uniform(-0.6, 0.6),
        core_width=core,
        wing_width=core * random.uniform(2.5, 3.3),
        beam_width=random.uniform(1.2, 2.2),
        effects=(effects or Effects()).elsewhere(seed),
    )


def run_trial(mission: Mission, seed: int, days: list[Day] | None = None, **options: Any) -> Trial:
    """Every step after the reader, calibration included. `options` are further settings.

    With `source` as "level3" or "recovered", the archive has the levels that this needs.
    """
    days = days or simulate_days(mission, seed)
    levels = {"level3": [3], "recovered": [2, 3]}.get(options.get("source", ""), [2])
    parts = [as_spectra(days, level) for level in levels]
    with tempfile.TemporaryDirectory() as folder:
        write_tables(Path(folder), mission, [day.geometry for day in days])
        given = ("geometry", "gain_steps", "pixel_gain") if levels == [2] else ("geometry",)
        tables = {name: Path(folder, f"{name}.csv") for name in given}
        settings = DfmsSettings.parse({"archive": folder, **tables, **options}, "trial")
        gains = find_gains(parts, settings)
        calibration = calibrate(parts, gains, settings)
        fits, _ = fit_spectra(parts, gains, calibration, settings)
        rates = flag_spectra(fits, locate(fits, settings), settings)
    return Trial(mission, days, calibration, rates, aggregate(rates, settings), settings)
