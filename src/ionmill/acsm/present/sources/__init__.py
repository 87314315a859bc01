"""Tables, headlines and figures of the sources of the organic aerosol."""

from ionmill.acsm.model.species import MATRIX

#: The quantities behind every number of the sources, as checks name them.
RESTS_ON = ("sources", "Org", "errors", MATRIX)
#: The figures that only a run with `acsm.sources` has.
FIGURES = (
    *(f"source_{name}" for name in ("shares", "profiles", "series", "daily_cycles", "tracers")),
    "rolling_profiles",
    "factor_scan",
)
