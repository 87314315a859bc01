"""A mass whose listed ions have slid onto other peaks.

An ion that is not listed can pass for its listed neighbour: each spectrum then locates itself by
the wrong peak, and a found peak stands in for the one that is left over. The fit is good, and only
the mass's p0, which then lies apart from that of the others, gives it away.
"""

from dataclasses import replace

import numpy as np

from ionmill.common.checks import Check
from ionmill.dfms.calibrate.finding import distance_to_nearest
from ionmill.dfms.model.instrument import Instrument, Mass
from ionmill.dfms.settings import FitSettings

# In pixels. Listed ions lie about 6 apart. A slide by all of that needs no stand-in.
_APART, _FAR_APART = 1.0, 3.0
# A found peak may stand in for a listed one within so many pixels, from this share of the ions on.
_NEAR, _LEAST_SHARE = 11.0, 0.05


def liable_masses(instrument: Instrument, settings: FitSettings) -> list[Mass]:
    """Those whose ions are listed, but for heavy ones, which have optics of their own."""
    masses = instrument.masses.values()
    return [m for m in masses if m.is_listed and m.mass < settings.dispersion_break_mz]


def slid_masses(masses: list[Mass]) -> dict[float, float]:
    """Of those that may have slid: the pixels by which p0 lies above the others' median."""
    slid = {}
    for mass in masses:
        others = [other.p0_offset.mean() for other in masses if other is not mass]
        distance = float(mass.p0_offset.mean() - np.median(others)) if others else 0.0
        if abs(distance) > (_APART if _has_stand_in(mass) else _FAR_APART):
            slid[mass.mass] = distance
    return slid


def put_back(instrument: Instrument, masses: list[Mass], slid: dict[float, float]) -> None:
    """Give the masses one p0 again, and leave those that slid only their listed peaks."""
    instrument.p0 += np.median([mass.p0_offset for mass in masses], axis=0)
    for mass in masses:
        mass.p0_offset = np.zeros_like(mass.p0_offset)
        if mass.mass in slid:
            listed = [peak for peak in mass.peaks if not peak.is_found]
            mass.peaks = [replace(peak, mz=peak.home_mz or peak.mz) for peak in listed]
            mass.dropped.clear()


def alignment_check(masses: list[Mass]) -> Check:
    name = "aligned masses"
    if len(masses) < 2:
        return Check(name, "not_run", advice="It needs listed ions at two light masses.")
    slid = slid_masses(masses)
    measured = "; ".join(f"m/z {mass:g} by {pixels:+.1f} px" for mass, pixels in slid.items())
    return Check(
        name,
        "fail" if slid else "pass",
        f"p0 differs at {measured}" if slid else "no listed ions have slid onto other peaks",
        f"{_FAR_APART:g} px; {_APART:g} px where a peak was found beside a listed ion",
        "An ion that is not listed may pass for a listed one: see the figure `pooled`. "
        "List the ions that it shows in dfms.ions.",
        tuple(f"m/z {mass:g}" for mass in slid),
    )


def _has_stand_in(mass: Mass) -> bool:
    listed = mass.offsets[[not peak.is_found for peak in mass.peaks]]
    found = mass.offsets[[peak.is_found and peak.share > _LEAST_SHARE for peak in mass.peaks]]
    return bool((distance_to_nearest(found, listed) < _NEAR).any())
