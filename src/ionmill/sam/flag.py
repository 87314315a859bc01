"""The faults of the archive's level 2 values, found by rule. The values are kept."""

from enum import IntFlag
from pathlib import Path

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from ionmill.flags import flag_variable
from ionmill.sam.constants import published
from ionmill.sam.model.names import GASES
from ionmill.sam.read.archive import DIRECT_ATMOSPHERE
from ionmill.sam.read.level2 import read_compositions

LARGE_RELATIVE_ERROR = 0.5
# The seasons move no gas by more than a factor of four.
IMPLAUSIBLE_FACTOR = 5.0
SUM_TOLERANCE = 0.01
#: N2/Ar of the constant of 2017 stays within this factor of its annual mean.
N2_AR_FACTOR = 1.15


class Level2Flag(IntFlag):
    NOT_DIRECT_ATMOSPHERE = 1
    SOL_OUT_OF_ORDER = 2
    LARGE_ERROR = 4
    IMPLAUSIBLE_VALUE = 8
    SUM_NOT_ONE = 16
    INCOMPLETE = 32
    AR_N2_SWAPPED = 64
    CO_REPEATS_O2 = 128


def read_level2(archive: str | Path) -> xr.Dataset:
    """Read the SAM team's mixing ratios from every level 2 `atmcomp` file under a folder.

    Parameters
    ----------
    archive : str or pathlib.Path
        A folder, searched at any depth, or one file. The files must have their PDS names.

    Returns
    -------
    xarray.Dataset
        `vmr` and `vmr_error` (mole fractions, 0 to 1, unchanged from the files) by `entry` and
        `gas`, with the quality flags `qc`. An entry is one region of an experiment, and has a `sol`
        and a solar longitude `ls` (degrees). Without a usable file there are no variables. The
        attribute `rejected` lists the files that could not be read.
    """
    level2 = read_compositions(archive)
    return flag_level2(level2) if "vmr" in level2 else level2


def is_sound(level2: xr.Dataset) -> xr.DataArray:
    """By entry and gas: whether no flag speaks against the value. A file's name alone does not."""
    return level2.qc & ~Level2Flag.NOT_DIRECT_ATMOSPHERE.value == 0


def flag_level2(level2: xr.Dataset) -> xr.Dataset:
    vmr = level2.vmr
    factor = vmr / xr.DataArray([published("franz2015")[gas][0] for gas in GASES], dims="gas")
    sols = dict(sorted(zip(level2.experiment.values, level2.sol.values, strict=True)))
    misplaced = np.array(list(sols))[_out_of_order(np.array(list(sols.values())))]
    raised = {
        Level2Flag.NOT_DIRECT_ATMOSPHERE: level2.sequence != DIRECT_ATMOSPHERE,
        Level2Flag.SOL_OUT_OF_ORDER: level2.experiment.isin(misplaced),
        Level2Flag.LARGE_ERROR: level2.vmr_error > LARGE_RELATIVE_ERROR * vmr,
        Level2Flag.IMPLAUSIBLE_VALUE: (factor > IMPLAUSIBLE_FACTOR)
        | (factor < 1 / IMPLAUSIBLE_FACTOR),
        Level2Flag.SUM_NOT_ONE: abs(vmr.sum("gas", skipna=False) - 1) > SUM_TOLERANCE,
        Level2Flag.INCOMPLETE: (vmr + level2.vmr_error).isnull().any("gas"),
        Level2Flag.AR_N2_SWAPPED: _look_swapped(level2) & level2.gas.isin(["Ar", "N2"]),
        Level2Flag.CO_REPEATS_O2: (vmr == vmr.sel(gas="O2", drop=True)) & (level2.gas == "CO"),
    }
    return level2.assign(qc=flag_variable(Level2Flag, vmr, raised).variable)


def _look_swapped(level2: xr.Dataset) -> xr.DataArray:
    """Where Ar/N2 has the value that N2/Ar should have, and the other experiments' has not.

    Under the constants of 2015 the two gases are alike, so that a swap cannot be seen.
    """
    annual = published("trainer2019")
    usual = annual["N2"][0] / annual["Ar"][0]
    with np.errstate(invalid="ignore", divide="ignore"):
        factor = level2.vmr.sel(gas="Ar", drop=True) / level2.vmr.sel(gas="N2", drop=True) / usual
    is_inverse = (factor < N2_AR_FACTOR) & (factor > 1 / N2_AR_FACTOR)
    experiments = level2.experiment.values
    odd, total = len(set(experiments[is_inverse.values])), len(set(experiments))
    return is_inverse & (odd == 1 or 2 * odd <= total)


def _out_of_order(sols: NDArray[np.int32]) -> NDArray[np.bool_]:
    """Which sols are missing from some longest run that rises with the experiment number."""

    def longest_run_ending_at(values: NDArray[np.int32]) -> NDArray[np.int64]:
        length = np.ones(len(values), dtype=np.int64)
        for at, value in enumerate(values):
            length[at] += length[:at][values[:at] <= value].max(initial=0)
        return length

    before, after = longest_run_ending_at(sols), longest_run_ending_at(-sols[::-1])[::-1]
    in_some = before + after - 1 == before.max()
    rivals = np.bincount(before[in_some], minlength=before.max() + 1)
    return ~in_some | (rivals[before] > 1)
