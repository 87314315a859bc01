"""Has a spectrum given a strong peak to the wrong ion?

Each spectrum finds its own p0. Where one peak dominates, it can be taken for a neighbour that is
fitted but absent. The fit is then perfect, so only the spectra before and after it can tell.
"""

import numpy as np
import xarray as xr

from ionmill.common.checks import Check
from ionmill.dfms.flag.by_mass import MassRates, by_mass, modes
from ionmill.dfms.model.arrays import Floats, Indices, Mask, Times
from ionmill.dfms.model.ions import mass_name

NAME = "peaks keep their ions"
# Assumed: within this time the coma does not raise one ion and lower another by this factor.
_REACH, _FACTOR = np.timedelta64(6, "h"), 4.0
# In σ, of either change; and the factor within which the sum of the two ions stays.
_CLEAR, _STEADY = 4.0, 2.0
# The share of an ion's counts that may lie in such spectra. Those of a faint ion do no harm until
# they exceed so many σ of its sum, too.
_LARGEST_SHARE, _HARMLESS = 0.02, 2.0


def peaks_keep_their_ions(rates: xr.Dataset) -> Check:
    is_good = rates.qc.transpose("spectrum", "row").values == 0
    times, mode = rates.time.values, modes(rates)
    shares: dict[str, float] = {}
    unseen = []
    for block in (block for block in by_mass(rates) if len(block.ions) > 1):
        at = block.spectra
        swapped = _swapped_shares(block, is_good[at], times[at], mode[at])
        if swapped is None:
            unseen.append(mass_name(block.mass))
        else:
            shares.update(zip(block.ions, swapped, strict=True))
    if not shares:
        advice = f"It needs a mass with two ions, and spectra of it under {_REACH} apart."
        return Check(NAME, "not_run", advice=advice)
    wrong = [ion for ion, share in shares.items() if share > _LARGEST_SHARE]
    worst = max(shares, key=shares.__getitem__)
    measured = f"{shares[worst]:.1%} of {worst} lies in spectra where it replaces a neighbour"
    if not shares[worst]:
        measured = "no ion gains much by replacing a neighbour from one spectrum to the next"
    if unseen:
        measured += f"; not tested at {', '.join(unseen)}, with no spectra under {_REACH} apart"
    return Check(
        NAME,
        "fail" if wrong else "pass",
        measured,
        f"{_LARGEST_SHARE:.0%} of an ion, and {_HARMLESS:g}σ of its sum",
        "Some spectra take a strong peak for its neighbour. If you have listed a weak ion there, "
        "take it off the list, name its mass in dfms.masses, and see whether the search finds it.",
        tuple(wrong),
    )


def _swapped_shares(block: MassRates, is_good: Mask, times: Times, mode: Indices) -> Floats | None:
    """By ion: the share of its counts in spectra where it has taken the place of the strongest.

    None if no two spectra are close enough in time to tell.
    """
    swapped, whole, variance = np.zeros((3, len(block.ions)))
    can_tell = False
    for row in range(is_good.shape[1]):
        kept = np.flatnonzero(is_good[:, row] & np.isfinite(block.rate[:, row]).all(axis=1))
        kept = kept[np.argsort(mode[kept], kind="stable")]
        rate, error = block.rate[kept, row], block.error[kept, row]
        strongest = rate.argmax(axis=1)
        is_close = (np.diff(mode[kept]) == 0) & (np.diff(times[kept]) < _REACH)
        can_tell |= bool(is_close.any())
        first = np.flatnonzero(is_close & (np.diff(strongest) != 0))
        second = first + 1

        is_swap, sums = np.ones(len(first), bool), []
        for high, low in ((first, second), (second, first)):
            ion = strongest[high]
            change = rate[high, ion] - rate[low, ion]
            is_swap &= change > _CLEAR * np.hypot(error[high, ion], error[low, ion])
            is_swap &= rate[high, ion] > _FACTOR * rate[low, ion]
            sums.append(rate[high, ion] + rate[high, strongest[low]])
        is_swap &= np.maximum(*sums) < _STEADY * np.minimum(*sums)

        either = np.union1d(first[is_swap], second[is_swap])
        swapped += np.bincount(strongest[either], rate[either, strongest[either]], len(swapped))
        whole += rate.sum(axis=0)
        variance += (error**2).sum(axis=0)
    if not can_tell:
        return None
    swapped[swapped < _HARMLESS * np.sqrt(variance)] = 0
    return np.divide(swapped, np.maximum(whole, swapped), out=swapped, where=swapped > 0)
