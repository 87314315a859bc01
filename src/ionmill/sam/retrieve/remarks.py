"""Why an experiment gave no result, and the warnings about one that did."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from ionmill.sam.constants import ConstantSet, published
from ionmill.sam.measure.flags import ScanFlag
from ionmill.sam.measure.intervals import Role
from ionmill.sam.measure.scans import ScanKind
from ionmill.sam.model.names import GASES, MARKERS, MODES
from ionmill.sam.model.ratios import QUANTITIES
from ionmill.sam.retrieve.results import Retrieval

#: Two results further apart than this many σ get a warning.
DISAGREEMENT_SIGMAS = 4.0
#: The paper's range is rough: its own Table 3 gives 29 % (fractional) and 25 % (unit scans).
M32_MARGIN = 0.2
#: The seasons move Ar and N2 by far less than this factor.
IMPLAUSIBLE_FACTOR = 2.0
_OVERRIDE = "look at figures/intervals, and set sam.intervals if they are wrong"


def why_no_result(scans: xr.Dataset, mode: int) -> str:
    """The first reason why the flagged scans of a mode leave nothing to work with."""
    if not (scans.kind == mode).any():
        unread = np.isnan(scans.centre_rate.sel(mass=list(MARKERS)).values).all(0)
        which = f"m/z {_listed(unread)} is never read, and " if unread.any() else ""
        return f"missing marker: {which}no scan spans m/z {min(MARKERS)} to {max(MARKERS)}"
    own = scans.isel(scan=scans.kind.values == mode)
    sample = own.isel(scan=own.role.values == Role.SAMPLE)
    background = own.isel(scan=own.role.values == Role.BACKGROUND)
    if not sample.sizes["scan"]:
        return f"no sample: no scans stand above the background; {_OVERRIDE}"
    raised = np.bitwise_and.reduce(sample.qc.values)
    if raised & ScanFlag.NOT_ATMOSPHERE:
        return "not an atmospheric experiment: its gas is unlike the air of Mars; see sam.include"
    if raised & ScanFlag.FOLDED_MARKER:
        which = _listed(sample.saturated.sel(peak=list(MARKERS)).values.any(0))
        return (
            f"saturated marker: m/z {which} reads far less than the weaker ions of its gas imply, "
            "so it has folded over, or else sam.isotope_ratios is wrong"
        )
    for part, where in ((sample, "sample"), (background, "background")):
        saturated = part.saturated.sel(peak=list(MARKERS)).values == 1
        unusable = np.isnan(part.signal.sel(mass=list(MARKERS)).values)
        if not part.sizes["scan"]:
            return f"no background: no scans of the empty instrument were found; {_OVERRIDE}"
        if unusable.any(1).all() and saturated.any():
            return f"saturated marker: m/z {_listed(saturated.any(0))} in the {where} scans"
        if unusable.any(1).all():
            return f"missing marker: m/z {_listed(unusable.any(0))} in the {where} scans"
    if (sample.qc.values & ScanFlag.BEYOND_M22_CORRECTION).any():
        return "m/z 22 is far beyond the signals for which equation 2 holds"
    if (sample.qc.values == 0).any():
        return f"no sample: m/z 22 or 40 is not above the background; {_OVERRIDE}"
    return f"no background or no sample: their scans disagree with one another; {_OVERRIDE}"


def _listed(markers: np.ndarray) -> str:
    return ", ".join(str(mass) for mass, chosen in zip(MARKERS, markers, strict=True) if chosen)


def experiment_warnings(one: Retrieval, constants: ConstantSet) -> Iterator[str]:
    role = one.scans.role.values
    if np.argmax(role == Role.BACKGROUND) > np.argmax(role == Role.SAMPLE):
        yield "its background was taken after the sample, and may hold some of the gas"
    if not (one.scans.spectrum.values[role == Role.BACKGROUND] > 0).any():
        yield "its background reads zero at every m/z; was the filament off?"
    for mode, reason in one.failures.items():
        yield f"{MODES[mode]} scans give no result: {reason}"
    for region in np.unique(one.scans.region.values[role == Role.SAMPLE]).tolist():
        own = one.scans.isel(scan=np.isin(one.scans.region.values, [0, region]))
        for mode in one.pooled:
            is_read = (own.kind.values == mode) & (own.region.values == region)
            if is_read.any() and (region, mode) not in one.by_region:
                reason = why_no_result(own, mode)
                yield f"region {region} gives no result in {MODES[mode]} scans: {reason}"
    for mode, result in one.pooled.items():
        for marker, (low, high) in published("usual_corrections").items():
            share = result.value[QUANTITIES.index(f"{marker}_correction")]
            margin = M32_MARGIN if marker == "m32" else 0
            # The paper gives the size of the m/z 22 correction for fractional scans alone.
            is_known = marker == "m32" or mode == ScanKind.FRACTIONAL
            if is_known and not low * (1 - margin) <= round(share, 2) <= high * (1 + margin):
                yield (
                    f"the m/z {marker[1:]} correction removes {100 * share:.1f} % in {MODES[mode]} "
                    f"scans, where {100 * low:.0f}–{100 * high:.0f} % is usual on Mars"
                )
        for gas in ("Ar", "N2"):
            factor = result.value[GASES.index(gas)] / published("franz2015")[gas][0]
            if not 1 / IMPLAUSIBLE_FACTOR < factor < IMPLAUSIBLE_FACTOR:
                yield f"{gas} is {factor:.2g} times its value on Mars in {MODES[mode]} scans"
        if negative := [gas for gas, vmr in zip(GASES, result.value, strict=False) if vmr < 0]:
            yield f"{', '.join(negative)} comes out negative in {MODES[mode]} scans"
    if len(one.pooled) == len(MODES):
        difference = one.pooled[0].value - one.pooled[1].value
        variance = sum(
            (result.random + result.systematic(constants.covariance[mode])).diagonal()
            for mode, result in one.pooled.items()
        )
        apart = abs(difference) > DISAGREEMENT_SIGMAS * np.sqrt(np.maximum(variance, 0))
        if gases := [gas for gas, is_apart in zip(GASES, apart, strict=False) if is_apart]:
            yield f"unit and fractional scans disagree on {', '.join(gases)}"
