"""What a file's own organic matrix adds to the species."""

import numpy as np
import xarray as xr

from ionmill.acsm.model.noise import Floats
from ionmill.acsm.model.species import TRACERS
from ionmill.acsm.model.weighting import copies_of_44, error_of_sum
from ionmill.acsm.quantify.record import Concentrations, column, store
from ionmill.common.provenance import note

#: A matrix may end before the spectrum does, but its sum should be within this factor of Org.
MATRIX_MISMATCH = 1.5


def _matrix(runs: xr.Dataset, name: str) -> Floats:
    """Run × m/z. Columns that few files have count as zero, so as not to cost the others."""
    values = runs[name].transpose("time", "organic_mz").values.astype(float)
    known = np.isfinite(values)
    rare = known.sum(axis=0) < known.any(axis=1).sum() / 2
    return np.where(rare & ~known, 0, values)


def matrix_sum(runs: xr.Dataset) -> Floats:
    return _matrix(runs, "organic").sum(axis=1)


def use_matrix(species: xr.Dataset, runs: xr.Dataset, found: Concentrations) -> None:
    """Fill in the f values and the errors of Org that are not known otherwise."""
    mz, values = runs["organic_mz"].values, _matrix(runs, "organic")
    total = values.sum(axis=1)
    for name, at in TRACERS.items():
        if at in mz:
            share = values[:, mz == at][:, 0] / np.where(total > 0, total, np.nan)
            known = column(species, name)
            filled = np.where(np.isnan(known), share, known)
            store(species, name, filled, f"share of m/z {at} in the organics")
    rescaling = np.nan_to_num(column(species, "Org_rescaling"), nan=1)
    both = np.isfinite(total + found.values["Org"])
    if not found.values["Org"][both].sum() > 0:
        return
    ratio = (total * rescaling)[both].sum() / found.values["Org"][both].sum()
    species.attrs["matrix_over_organics"] = ratio
    if "organic_error" in runs and 1 / MATRIX_MISMATCH < ratio < MATRIX_MISMATCH:
        errors = error_of_sum(_matrix(runs, "organic_error"), copies_of_44(mz, values)) * rescaling
        lacking = both & np.isnan(found.errors["Org"]) & (errors > 0)
        if lacking.any():
            found.errors["Org"][lacking] = errors[lacking]
            note(species, "calibration", "Random errors of Org: from the file's error matrix")
