"""Do the evolved-gas runs bear out what their analysis assumes?"""

import numpy as np
import xarray as xr

from ionmill.common.checks import Check, grade
from ionmill.sam.evolved.releases import ReleaseFlag
from ionmill.sam.model.names import Mask

#: In σ, which holds the error of the isotopologues' assumed ratio.
CLOSURE_WARN, CLOSURE_FAIL = 2.5, 3.0
#: The share of a release's counts by which the dead time leaves them uncertain.
DEAD_TIME_WARN, DEAD_TIME_FAIL = 0.05, 0.10
#: A check names so many runs or releases.
MOST_NAMED = 3


def release_names(releases: xr.Dataset) -> list[str]:
    """How the checks name the releases that they touch."""
    columns = (releases[name].values for name in ("experiment", "mz", "peak_c"))
    return [f"{run} m/z {mz} at {peak:.0f} °C" for run, mz, peak in zip(*columns, strict=True)]


def check_evolved_gas(thermograms: xr.Dataset, releases: xr.Dataset) -> list[Check]:
    return [
        _closure(releases),
        _dead_time(releases),
        _saturation(releases),
        _heating(thermograms, releases),
    ]


def _named(releases: xr.Dataset, chosen: Mask) -> tuple[str, ...]:
    return tuple(release_names(releases.isel(release=chosen)))


def _listed(names: tuple[str, ...]) -> str:
    more = f" and {len(names) - MOST_NAMED} more" if len(names) > MOST_NAMED else ""
    return ", ".join(names[:MOST_NAMED]) + more


def _closure(releases: xr.Dataset) -> Check:
    name = "isotopologue closure"
    sigmas = abs(releases.closure.values - 1) / releases.closure_error.values
    if np.isnan(sigmas).all():
        lack = "It needs a bright or rebuilt release whose weak ions are read."
        return Check(name, "not_run", advice=lack)
    at = int(np.nanargmax(sigmas))
    status = grade(sigmas[at], warn=CLOSURE_WARN, fail=CLOSURE_FAIL)
    measured = (
        f"{release_names(releases)[at]} is {releases.closure.values[at]:.2f} ± "
        f"{releases.closure_error.values[at]:.2f} of what its weak ions imply"
    )
    advice = (
        "The dead time is wrong, another gas adds to the weak ions, or the sample's isotopes are "
        "unusual. Look at figures/thermograms; set sam.dead_time or sam.evolved_gas.parent_ratios."
    )
    touches = _named(releases, sigmas > CLOSURE_FAIL)
    return Check(name, status, measured, f"{CLOSURE_FAIL:g}σ", advice * (status != "pass"), touches)


def _dead_time(releases: xr.Dataset) -> Check:
    name = "dead time of releases"
    if not releases.sizes["release"]:
        return Check(name, "not_run", advice="It needs a release.")
    # Given windows may hold no gas at all.
    size = np.hypot(releases.counts.values, releases.counts_random_error.values)
    shares = releases.counts_dead_time_error.values / np.maximum(size, 1)
    at = int(np.argmax(shares))
    status = grade(shares[at], warn=DEAD_TIME_WARN, fail=DEAD_TIME_FAIL)
    measured = f"leaves {release_names(releases)[at]} uncertain by {100 * shares[at]:.2g} %"
    advice = (
        "Use level 1B, add a testbed run with a bright release of CO2, or set sam.dead_time. "
        "evolved_gas_runs.csv tells how each run was corrected."
    )
    limit, touches = f"{100 * DEAD_TIME_FAIL:g} %", _named(releases, shares > DEAD_TIME_FAIL)
    return Check(name, status, measured, limit, advice * (status != "pass"), touches)


def _saturation(releases: xr.Dataset) -> Check:
    name, limit = "releases unsaturated", "none, unless rebuilt"
    touches = _named(releases, releases.qc.values & ReleaseFlag.SATURATED != 0)
    if not touches:
        return Check(name, "pass", "none is saturated", limit)
    advice = "Their counts are too low, and their peaks false. Use a weaker ion of the same gas."
    return Check(name, "fail", f"saturated: {_listed(touches)}", limit, advice, touches)


def _heating(thermograms: xr.Dataset, releases: xr.Dataset) -> Check:
    name, limit = "heating complete", "the oven holds or cools before the table ends"
    short = tuple(thermograms.experiment.values[thermograms.ends_heating.values == 1].tolist())
    if not short:
        return Check(name, "pass", "no table ends on the ramp", limit)
    is_cut = releases.qc.values & ReleaseFlag.INCOMPLETE != 0
    touches = _named(releases, is_cut & np.isin(releases.experiment.values, short))
    measured = f"cut short while the oven is still heating: {_listed(short)}"
    advice = (
        "Later releases are missing, and one that is under way is too small. Copy the file again."
    )
    return Check(name, "fail" if touches else "warn", measured, limit, advice, touches)
