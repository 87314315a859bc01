"""The species, and the range of a spectrum."""

from enum import IntFlag

SPECIES = ("Org", "NO3", "SO4", "NH4", "Chl")
COLUMNS = (*SPECIES, "Chl_default")
CONCENTRATION_UNITS = "ug m-3"
MAX_MZ = 2000
#: g/mol, rounded as in Middlebrook et al. 2012, Aerosol Sci. Technol. 46, 258.
MOLAR_MASS = {"NH4": 18, "NO3": 62, "SO4": 96, "Chl": 35.45}
#: A response factor is about 1e-11 A per µg m⁻³, an ionization efficiency about 100 ions per pg.
LARGEST_RESPONSE_FACTOR = 1e-3
#: The shares of organics at m/z 43, 44 and 60.
TRACERS = {"f43": 43, "f44": 44, "f60": 60}
#: What a check touches if it puts the organic matrix in doubt.
MATRIX = "organic matrix"
#: A detection limit is this many standard deviations of a blank.
DETECTION_SIGMAS = 3


class SpeciesBit(IntFlag):
    """For masks that say something of each species of a run."""

    Org = 1
    NO3 = 2
    SO4 = 4
    NH4 = 8
    Chl = 16
    Chl_default = 32
