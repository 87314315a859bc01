"""Analyse a simulated mission in memory, to hold the results against its truth."""

import tempfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import xarray as xr

from ionmill.dfms.aggregate.step import aggregate
from ionmill.dfms.calibrate.step import calibrate
from ionmill.dfms.fit.step import fit_spectra
from ionmill.dfms.flag.locate import locate
from ionmill.dfms.flag.step import flag_spectra
from ionmill.dfms.model.ions import CL, COMA, CS2, GAMMA_35
from ionmill.dfms.settings import DfmsSettings
from ionmill.dfms.signal.gain_tables import find_gains
from ionmill.simulate.dfms import as_spectra, write_tables
from ionmill.simulate.dfms_mission import Day, Mission, simulate_day


@dataclass
class Trial:
    mission: Mission
    days: list[Day]
    calibration: xr.Dataset
    rates: xr.Dataset
    ratios: xr.Dataset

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


def run_trial(mission: Mission, seed: int, days: list[Day] | None = None, **options: Any) -> Trial:
    """Every step after the reader, calibration included. `options` are further settings."""
    days = days or [simulate_day(mission, day, seed) for day in range(mission.days)]
    parts = [as_spectra(days)]
    with tempfile.TemporaryDirectory() as folder:
        write_tables(Path(folder), mission, [day.geometry for day in days])
        tables = {
            name: Path(folder, f"{name}.csv") for name in ("geometry", "gain_steps", "pixel_gain")
        }
        settings = DfmsSettings.parse({"archive": folder, **tables, **options}, "trial")
        gains = find_gains(parts, settings)
        calibration = calibrate(parts, gains, settings)
        fits, _ = fit_spectra(parts, gains, calibration, settings)
        rates = flag_spectra(fits, locate(fits, settings), settings)
    return Trial(mission, days, calibration, rates, aggregate(rates, settings))
