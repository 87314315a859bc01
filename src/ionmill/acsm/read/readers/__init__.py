"""A module for each format, named as in `acsm.format`. To add one, copy one and list it here."""

from ionmill.acsm.read.readers import (
    acsm_local,
    actris,
    arm,
    ascent,
    ebas,
    generic,
    icartt,
    sofi,
    tof_native,
    tof_real_time,
    tofware,
)

# A file gets the first that it fits: those with the more specific marks come first.
_MODULES = [arm, ebas, icartt, tof_real_time, tof_native, sofi, acsm_local, actris, ascent, tofware]
FORMATS = {each.__name__.rpartition(".")[2]: each.FORMAT for each in (*_MODULES, generic)}
