"""Checks of what went in: the spectra, the files and the calibration. The limits are our own."""

import numpy as np
import xarray as xr

from ionmill.acsm.calibrate.sensitivity import constants
from ionmill.acsm.model.species import COLUMNS, TRACERS, SpeciesBit
from ionmill.acsm.quantify.record import column
from ionmill.acsm.settings.quality import Limits
from ionmill.common.checks import Check, Status, grade

_ORGANICS = ("Org", *TRACERS)
_NITROGEN_MZ, _BESIDE_NITROGEN = 28, [26, 27, 29, 30]
_AIR_CONTRAST = 10
# Shares of the runs.
_NO_AIR_WARN, _NO_AIR_FAIL = 0.05, 0.25
_LOST_FAIL = 0.1
_OVERLAP_FAIL = 0.05
_INTERLEAVED_RUNS = 3
# How many times a calibration value may lie beyond its range before the check fails.
_RANGE_FAIL = 2


def air_peaks(runs: xr.Dataset, species: xr.Dataset) -> Check:
    """N₂⁺ shows that the columns are the right m/z, and sets what air adds to m/z 16 to 44."""
    name = "air peaks"
    if "mz35" not in species:
        return Check(name, "not_run", advice="Needs spectra")
    limit = f"missing in up to {_NO_AIR_WARN:.0%} of runs; fails above {_NO_AIR_FAIL:.0%}"
    has_spectra = np.isfinite(runs["difference"].values).any(axis=0)
    nitrogen = runs["difference"].reindex(mz=[_NITROGEN_MZ]).values[0]
    is_missing = np.isnan(nitrogen)
    has_filter = np.zeros(len(nitrogen), dtype=bool)
    if "closed" in runs:
        closed = runs["closed"].reindex(mz=[_NITROGEN_MZ, *_BESIDE_NITROGEN]).values
        has_filter = np.isfinite(closed).any(axis=0)
        beside = np.nan_to_num(np.abs(closed[1:])).max(axis=0)
        is_missing |= has_filter & ~(closed[0] > _AIR_CONTRAST * beside)
    share = is_missing[has_spectra].mean()
    status = grade(share, warn=_NO_AIR_WARN, fail=_NO_AIR_FAIL)
    if status != "pass":
        advice = (
            "The organics are unreliable: without the N₂⁺ peak, air's share of m/z 29 and 44 "
            "(CO₂) cannot be taken off, nor that of the ammonium and nitrate ions. Export the "
            "spectra again, with sample and filter, and check that the inlet was open"
        )
        measured = f"m/z 28 is missing, corrupt or no peak in {share:.0%} of runs"
        return Check(name, status, measured, limit, advice, (*_ORGANICS, "NH4", "NO3"))
    if has_filter.any():
        return Check(name, "pass", f"N₂⁺ stands out at m/z 28 in {1 - share:.0%} of runs", limit)
    if any(airbeam in runs for airbeam in ("airbeam", "airbeam_ions", "airbeam_factor")):
        return Check(name, "pass", "air cancels in the difference; the airbeam is logged", limit)
    if runs.attrs.get("air_peak") == "confirmed":
        return Check(name, "pass", "N₂⁺ stands out at m/z 28", limit)
    advice = (
        "Nothing confirms the m/z of the columns, or shows a drift of the sensitivity, and the "
        "organics hold any CO₂ that the filter does not cancel. Export sample and filter spectra, "
        "or the airbeam too"
    )
    return Check(name, "warn", "no air peak, and no airbeam in the files", limit, advice, _ORGANICS)


def corrupt_cells(runs: xr.Dataset, species: xr.Dataset) -> Check:
    """A spreadsheet corrupts numbers by their size, so the runs that remain are a biased sample."""
    name = "spoiled cells"
    if not (read := int(runs.attrs.get("cells_read", 0))):
        return Check(name, "not_run", advice="Needs files whose cells were counted")
    corrupt = int(runs.attrs.get("cells_spoiled", 0))
    limit = f"none; fails for a species that loses over {_LOST_FAIL:.0%} of its runs"
    measured = f"{corrupt:,} of {read:,} cells ({corrupt / read:.1%})"
    if not corrupt:
        return Check(name, "pass", measured, limit)
    lost = {each: _share_lost(species, each) for each in COLUMNS}
    failed = [each for each in COLUMNS if lost[each] > _LOST_FAIL]
    advice = "Export the file again, and do not save it from a spreadsheet; see acsm/files.csv"
    if not failed:
        return Check(name, "warn", measured, limit, advice)
    measured += f"; runs lost: {', '.join(f'{each} {lost[each]:.0%}' for each in failed)}"
    subject = "The organics" if "Org" in failed else f"The values of {' and '.join(failed)}"
    advice = (
        f"{subject} are unreliable: a spreadsheet corrupts numbers by their size, the largest "
        f"peaks among them, so the runs that remain are a biased sample. {advice}"
    )
    touches = (*failed, *(TRACERS if "Org" in failed else ()))
    return Check(name, "fail", measured, limit, advice, touches)


def _share_lost(species: xr.Dataset, name: str) -> float:
    if "mz35" in species:
        return float((species["spoiled"].values & SpeciesBit[name].value > 0).mean())
    missing = np.isnan(species[name].values)
    # A species that is never there was not exported.
    return 0.0 if missing.all() else float(missing.mean())


def overlap(runs: xr.Dataset) -> Check:
    """Two instruments, or two versions of one export, cover the same time with other values."""
    name = "overlap between files"
    conflicts = int(np.count_nonzero(runs["conflict"]))
    interleaved = _interleaved(runs)
    share = (conflicts + interleaved) / runs.sizes["time"]
    measured = f"{conflicts} run(s) differ between files, {interleaved} lie among another file's"
    if repeats := int(runs.attrs.get("repeats", 0)):
        measured += f"; {repeats} exact repeat(s) dropped"
    status = grade(share, warn=0, fail=_OVERLAP_FAIL)
    advice = "Let acsm.data name one export of one instrument; see acsm/conflicts.csv and files.csv"
    limit = f"none; fails above {_OVERLAP_FAIL:.0%} of runs"
    return Check(name, status, measured, limit, "" if status == "pass" else advice)


def _interleaved(runs: xr.Dataset) -> int:
    """How often the series returns to a file that it had left. A filled gap makes it do so once."""
    source = column(runs, "file_index")
    if "setup_index" in runs:
        source = source[runs["setup_index"].values >= 0]
    source = source[np.isfinite(source)]
    blocks = source[np.diff(source, prepend=-1) != 0]
    returns = np.unique(blocks, return_counts=True)[1] - 1
    return int(returns[returns >= _INTERLEAVED_RUNS].sum())


def calibration_range(species: xr.Dataset, limits: Limits) -> Check:
    """A slip in an exponent, or a value under the wrong key, scales a species without a trace."""
    name = "calibration range"
    ranges = constants()["usual_range"] | limits.calibration
    beyond, texts = {}, {}
    for quantity, (low, high) in ranges.items():
        values = column(species, quantity)
        if len(values := values[np.isfinite(values)]):
            factors = np.maximum(low / values, values / high)
            beyond[quantity] = factors.max()
            texts[quantity] = f"{quantity} {values[factors.argmax()]:.3g}", f"{low:g} to {high:g}"
    if not beyond:
        return Check(
            name, "not_run", advice="Needs the RF, IE or RIEs that an export was made with"
        )
    status: Status = grade(max(beyond.values()), warn=1, fail=_RANGE_FAIL)
    if status == "pass":
        return Check(name, status, f"{len(beyond)} values in range", "acsm.limits.calibration")
    outside = [quantity for quantity in beyond if beyond[quantity] > 1]
    worst = [each for each in outside if beyond[each] > _RANGE_FAIL] or outside
    measured, limit = ("; ".join(texts[each][part] for each in outside) for part in (0, 1))
    advice = "Compare with the calibration's record. If it is right, set acsm.limits.calibration"
    touches = tuple(sorted({each for quantity in worst for each in _scaled_by(quantity, species)}))
    return Check(name, status, measured, limit, advice, touches)


def _scaled_by(quantity: str, species: xr.Dataset) -> tuple[str, ...]:
    if quantity == "rie_Chl":
        is_revised = species.attrs["chloride"] != "exported"
        return ("Chl_default",) if is_revised else ("Chl", "Chl_default")
    return (quantity.split("_")[1],) if quantity.startswith("rie_") else COLUMNS
