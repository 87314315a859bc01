"""The Igor text from which SoFi apportions sources: an organic matrix, its errors, and its m/z."""

from ionmill.acsm.read.format import Format
from ionmill.acsm.read.readers import acsm_local

# Where the errors before down-weighting are saved, those in OrgSpecs_err are down-weighted.
_ERRORS = ("ErrorMatB4DownWeight", "OrgSpecs_err")
_MATRICES = {"Org_Specs": "organic"} | dict.fromkeys(_ERRORS, "organic_error")

# ACSM Local writes these files, with its own times and calibration waves.
FORMAT = Format("SoFi", marks=list(_MATRICES), names=_MATRICES, take=acsm_local.take)
