"""Tofware's exports of a ToF-ACSM: text with `Org_11000` and the like, or its Igor waves."""

from ionmill.acsm.read.format import Format
from ionmill.acsm.read.times import Source, TimeConvention

# The start of a run, by the PC's clock.
_START = TimeConvention(stamp="start", stamp_source=Source.CONVENTION, is_igor=True)
_SPECTRA = {"MSSO": "open", "MSSC": "closed", "MSSD": "difference"}

FORMAT = Format(
    "Tofware",
    marks=["Org_11000", *_SPECTRA],
    times={"t_start_Buf": _START, "t_base": _START, "t_stop": TimeConvention("UTC", is_igor=True)},
    names=_SPECTRA | {"MSSD_orgPMF": "organic", "MSSD_orgerr": "organic_error"},
    analyser="tof",
    first_mz=1,
)
