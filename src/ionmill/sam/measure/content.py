"""Tell the atmosphere from other gas by what the scans hold: the files' names can mislead."""

import numpy as np
import xarray as xr

from ionmill.sam.constants import load_constants, published
from ionmill.sam.measure.flags import ScanFlag, flag_scans, with_flag
from ionmill.sam.measure.hidden import region_means
from ionmill.sam.measure.intervals import Role, find_intervals
from ionmill.sam.model.names import GASES, Floats
from ionmill.sam.model.ratios import quantities

#: Why a run is measured: the values of the variable `admitted_by`.
BY_NAME, BY_CONTENT, BY_SETTING, AS_CELL = "name", "content", "setting", "calibration cell"
#: A run that is named atmospheric is believed if it has this much CO2.
LEAST_CO2 = 0.5
#: Any other must also have Ar and N2 within this factor of Table 3, and no more O2 than this.
MARS_FACTOR, MOST_O2 = 5.0, 0.02


def flag_other_gas(scans: xr.Dataset, admitted_by: str) -> xr.Dataset:
    """Flagged scans, with a flag on each region that does not hold the atmosphere."""
    if admitted_by not in (BY_NAME, BY_CONTENT):
        return scans
    kind, role, region = scans.kind.values, scans.role.values, scans.region.values
    is_other = np.zeros(len(kind), dtype=bool)
    constants = load_constants().values
    for number in np.unique(region[role == Role.SAMPLE]):
        mode = np.bincount(kind[region == number]).argmax()
        members = (region == number) & (kind == mode)
        net, _ = region_means(scans, members, (role == Role.BACKGROUND) & (kind == mode))
        # This needs no m/z 22 correction.
        with np.errstate(invalid="ignore", divide="ignore"):
            vmr = quantities(net, np.zeros(()), constants[mode])[: len(GASES)]
        is_denied = vmr[0] < LEAST_CO2 if admitted_by == BY_NAME else not _is_like_mars(vmr)
        is_other[region == number] = is_denied
    return with_flag(scans, ScanFlag.NOT_ATMOSPHERE, is_other)


def _is_like_mars(vmr: Floats) -> bool:
    found, mars = dict(zip(GASES, vmr, strict=True)), published("franz2015")
    factors = [found[gas] / mars[gas][0] for gas in ("Ar", "N2")]
    is_near = all(1 / MARS_FACTOR < factor < MARS_FACTOR for factor in factors)
    return bool(is_near and found["CO2"] > LEAST_CO2 and found["O2"] < MOST_O2)


def holds_atmosphere(scans: xr.Dataset) -> bool:
    """Whether a run, whatever its name, has a steady ingest of gas like that of Mars."""
    flagged = flag_other_gas(flag_scans(find_intervals(scans)), BY_CONTENT)
    is_air = flagged.qc.values & ScanFlag.NOT_ATMOSPHERE == 0
    return bool((is_air & (flagged.role.values == Role.SAMPLE)).any())
