"""The tables that the ASCENT network publishes, with `organics_ug_m3` and the like."""

from ionmill.acsm.read.format import FlagRule, Format
from ionmill.acsm.read.times import Source, TimeConvention

# 1 is good, 3 is suspect and 4 is bad. It sums up the EBAS codes in the column `flag`.
_OUTCOME = FlagRule("an outcome above 3 is invalid", lambda codes: not set(codes) <= {1, 2, 3})
_START = TimeConvention("UTC", stamp="start", stamp_source=Source.CONVENTION)

FORMAT = Format(
    "ASCENT",
    marks=["qc_outcome"],
    times={"sample_datetime_UTC": _START},
    names={"qc_outcome": "flag"},
    flags={"qc_outcome": _OUTCOME},
)
