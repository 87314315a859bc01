"""All checks of an ACSM run."""

import xarray as xr

from ionmill.acsm.check import inputs, results
from ionmill.acsm.check.closure import mass_closure
from ionmill.acsm.settings import AcsmSettings
from ionmill.common.checks import Check


def check(
    runs: xr.Dataset, species: xr.Dataset, settings: AcsmSettings, closure: xr.Dataset | None = None
) -> list[Check]:
    """`species` are the flagged species of the `runs`, and `closure` is from `compare_masses`."""
    return [
        inputs.air_peaks(runs, species),
        inputs.corrupt_cells(runs, species),
        inputs.overlap(runs),
        inputs.calibration_range(species, settings.limits),
        results.total_mass(species),
        results.ion_balance(species, settings.limits),
        mass_closure(closure, species, settings.closure),
        results.random_errors(species),
        results.filtered_air(species),
        results.organic_matrix(species),
    ]
