"""The species, and the range of a spectrum."""

SPECIES = ("Org", "NO3", "SO4", "NH4", "Chl")
COLUMNS = (*SPECIES, "Chl_default")
CONCENTRATION_UNITS = "ug m-3"
MAX_MZ = 2000
#: g/mol, rounded as in Middlebrook et al. 2012, Aerosol Sci. Technol. 46, 258.
MOLAR_MASS = {"NH4": 18, "NO3": 62, "SO4": 96, "Chl": 35.45}
