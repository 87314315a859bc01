"""The organics of every run by m/z, from the files' own matrix or from the spectra."""

from dataclasses import dataclass

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from ionmill.acsm.calibrate.sensitivity import response_name
from ionmill.acsm.model.noise import Floats
from ionmill.acsm.quantify.record import column
from ionmill.acsm.settings import AcsmSettings
from ionmill.acsm.signal.corrections import airbeam_and_flow
from ionmill.acsm.signal.setups import combine, setups
from ionmill.common.provenance import note
from ionmill.errors import ConfigError

# As in ACTRIS's export. What a table puts at m/z 19 and 20 are mere isotopes of the water at 18.
_LAST_MZ, _ISOTOPES_OF_WATER = 100, (19, 20)


@dataclass
class Matrix:
    """Run × m/z, in µg m⁻³, for all runs. NaN where there is no value."""

    mz: NDArray[np.int_]
    values: Floats
    errors: Floats
    origin: str
    #: Why an m/z is not wanted, whatever it holds.
    unwanted: dict[int, str]


def choose_matrix(
    runs: xr.Dataset, species: xr.Dataset, settings: AcsmSettings, log: xr.Dataset
) -> Matrix | None:
    covered = {"file": 0, "spectra": 0}
    if "organic" in runs:
        covered["file"] = int(runs["organic"].notnull().any("organic_mz").sum())
    if "mz35" in species:
        covered["spectra"] = int((runs["setup_index"] >= 0).sum())
    source = settings.pmf.source
    if source != "auto" and not covered[source]:
        lacking = "an organic matrix" if source == "file" else "calibrated spectra"
        raise ConfigError(f"acsm.pmf.source is {source}, but no file holds {lacking}")
    if not any(covered.values()):
        return None
    if source == "file" or (source == "auto" and covered["file"] >= covered["spectra"]):
        return _from_files(runs, species, settings)
    return _from_spectra(runs, species, settings, log)


def _from_files(runs: xr.Dataset, species: xr.Dataset, settings: AcsmSettings) -> Matrix:
    """Values and errors are rescaled alike, as Org was, so their ratio stays the vendor's."""
    rescaling = np.nan_to_num(column(species, "Org_rescaling"), nan=1)[:, None]
    values = runs["organic"].transpose("time", "organic_mz")
    errors = runs.get("organic_error", values * np.nan).transpose("time", "organic_mz")
    mz, last = runs["organic_mz"].values.astype(int), settings.pmf.max_mz or np.inf
    unwanted = dict.fromkeys(mz[mz > last].tolist(), "above acsm.pmf.max_mz")
    origin = "the files' own matrix" + (", rescaled as Org is" if (rescaling != 1).any() else "")
    return Matrix(mz, values.values * rescaling, errors.values * rescaling, origin, unwanted)


def _from_spectra(
    runs: xr.Dataset, species: xr.Dataset, settings: AcsmSettings, log: xr.Dataset
) -> Matrix:
    """The error of each m/z is √(F² · error²), and is then scaled like the signal."""
    last = min(settings.pmf.max_mz or _LAST_MZ, settings.fragmentation.max_mz or np.inf)
    mz = np.arange(1, min(int(last) + 1, runs.sizes["mz"]))
    values, errors = np.full((2, runs.sizes["time"], len(mz)), np.nan)
    for setup in setups(runs, settings, log):
        matrices = setup.compiler().matrices(setup.table.columns["Org"])
        combined = combine(setup, {factors: matrix[mz] for factors, matrix in matrices.items()})
        # A column that was not scanned would hold only what other species take off it.
        combined.values[~setup.usable[mz]] = np.nan
        values[setup.rows], errors[setup.rows] = combined.values.T, combined.errors.T
    sensitivity = species[response_name(runs)] * species["rie_Org"] * species["ce_Org"]
    # What this step has to say of the airbeam is already among the species' notes.
    scale = airbeam_and_flow(runs, settings, xr.Dataset()) / sensitivity.values
    values *= scale[:, None]
    errors *= scale[:, None]
    if runs.sizes["mz"] > last + 1:
        note(log, "corrections_applied", f"PMF: the matrix ends at m/z {last} (acsm.pmf.max_mz)")
    unwanted = dict.fromkeys(_ISOTOPES_OF_WATER, "isotopes of water")
    return Matrix(mz, values, errors, "the spectra", unwanted)
