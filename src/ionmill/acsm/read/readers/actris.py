"""ACTRIS's text exports: a file for each run in real time, or one for a year.

The station's flags are in a second file, whose name has `_FLAGS_` in it. `IE_NO3` is a Q-ACSM's
response factor or a ToF-ACSM's ionization efficiency, which their size tells apart.
"""

from ionmill.acsm.read.format import Format
from ionmill.acsm.read.times import Source, TimeConvention
from ionmill.acsm.settings.reading import flag_files_beside

FORMAT = Format(
    "ACTRIS",
    # The end of a run in real-time files, and its start in some stations' annual ones.
    times={"ACSM_time": TimeConvention("UTC", stamp_source=Source.AMBIGUOUS, is_igor=True)},
    companions=flag_files_beside,
)
